//! A recipe reads back as it prints and gives the same program again. One with a slip in it keeps memory or is refused.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use doall::Verified;
use doall::check::interpret::verify_call;
use doall::hls::Costs;
use doall::host::{BackEnd, Choice, Choosing, Outcome, Request, Settings, Version, plan};
use doall::region::{LoopId, Region};
use doall::target::Target;
use fastrand::Rng;

use crate::optimize::random_target;
use crate::support::builder::Builder;
use crate::support::generate::Case;
use crate::support::operations::{Op, U64};
use crate::support::seeds;

/// How many spoilt copies of each recipe are tried.
const SLIPS: usize = 6;

fn random_settings(seed: u64) -> Settings<'static> {
    let rng = &mut Rng::with_seed(seed);
    let back_end = [BackEnd::Gpu, BackEnd::Hls(Costs::default())].get(rng.usize(..10)).copied().unwrap_or(BackEnd::Cpu);
    let choosing = [Choosing::ByCost, Choosing::Noisy(seed), Choosing::AtRandom(seed), Choosing::AtRandom(seed)];
    let (target, threads) = (random_target(rng), back_end == BackEnd::Cpu && rng.bool());
    Settings { back_end, target, threads, choosing: choosing[rng.usize(..4)], ..Settings::default() }
}

/// The new code that the search finds, the loop that its recipe starts at, and the recipe's steps.
fn searched(region: &Region, settings: &Settings) -> Option<(Box<Version>, LoopId, String)> {
    let Outcome::Replace(version) = plan(region, settings) else { return None };
    let (nest, recipe) = version.recipes[0].clone();
    let text = Request { function: None, choice: Choice::Position(1), recipe }.to_string();
    Some((version, nest, text["*:#1:".len()..].to_owned()))
}

/// What some steps make of a region, or why they make nothing.
fn replayed(region: &Region, settings: &Settings, nest: LoopId, steps: &str) -> Result<Box<Version>, String> {
    let request: Request = format!("*:#1:{steps}").parse()?;
    let requests = vec![(nest, &request.recipe)];
    match plan(region, &Settings { requests, choosing: Choosing::ByCost, ..settings.clone() }) {
        Outcome::Replace(version) => Ok(version),
        Outcome::Keep(findings) => Err(format!("{:?}", findings[0].reason())),
        Outcome::Split(_) | Outcome::Descend => unreachable!("the host has not offered smaller regions"),
    }
}

/// Splits at the commas outside parentheses.
fn split(steps: &str) -> Vec<String> {
    let mut depth = 0;
    let is_cut = |letter: char| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == ',' && depth == 0
    };
    steps.split(is_cut).map(str::to_owned).collect()
}

#[test]
fn a_recipe_gives_the_same_program_again() {
    let (seeds, mut moves) = (seeds(200), BTreeSet::new());
    let count = seeds.end - seeds.start;
    for seed in seeds {
        let (region, settings) = (Case::new(seed).region, random_settings(seed));
        let Some((found, nest, steps)) = searched(&region, &settings) else { continue };
        let again = replayed(&region, &settings, nest, &steps).unwrap_or_else(|why| panic!("seed {seed}: {why}"));
        assert_eq!(again.recipes[0].1.to_string(), steps, "seed {seed}");
        assert_eq!(again.program.to_string(), found.program.to_string(), "seed {seed}: {steps}");
        moves.extend(split(&steps).iter().map(|step| step.split('(').next().unwrap().to_owned()));
    }
    for name in ["split", "on", "permute", "strip", "index", "cut", "jam", "vector", "pack", "parallel", "guard"] {
        assert!(count < 200 || moves.contains(name), "no recipe has `{name}`, only {moves:?}");
    }
}

fn random_step(rng: &mut Rng) -> String {
    let (place, other, statement, size) = (rng.u8(1..=3), rng.u8(1..=3), rng.u8(1..=3), rng.u8(2..=5));
    let rewrites = ["if-convert", "centre", "untile", "join", "privatize", "unroll(27)", "pair", "stage", "peel"];
    let choices = [
        format!("jam({place},{size})"),
        format!("vector({place},{},{other})", 2 << rng.u8(..3)),
        format!("wave({place},4)"),
        format!("pack({place})"),
        format!("fuse({place})"),
        format!("strip({place},{size},{})", other.min(place)),
        format!("on(S{statement})"),
        format!("split({place},S2,S1)"),
        format!("specialize({place},{size})"),
        "distribute".to_owned(),
        format!("cut(S{statement},i{place}<i{other}+{size})"),
        format!("index({place},(i1+{other}*i2)/{size})"),
        format!("index({place},S1=i1,i1+i{other})"),
        format!("permute({})", ["2,1", "1,3,2", "3,1,2"][rng.usize(..3)]),
        format!("reindex({})", ["[0,1],[1,0]", "[1,1],[0,1]", "[-1,0],[0,1]"][rng.usize(..3)]),
        rewrites[rng.usize(..rewrites.len())].to_owned(),
    ];
    rng.choice(choices).unwrap()
}

/// Some steps with one dropped, moved or added, or with another digit.
fn with_slip(steps: &str, rng: &mut Rng) -> String {
    let mut steps = split(steps);
    steps.retain(|step| step != "guard");
    let (at, end) = (rng.usize(..steps.len().max(1)), steps.len());
    match rng.u8(..6) {
        0 if end > 1 => drop(steps.remove(at)),
        1 if end > 1 => steps.swap(at, rng.usize(..end)),
        2 | 3 if end > 0 => {
            let digits = Vec::from_iter(steps[at].match_indices(|it: char| it.is_ascii_digit()).map(|it| it.0));
            if let Some(digit) = rng.choice(digits) {
                steps[at].replace_range(digit..=digit, &rng.u8(1..=4).to_string());
            }
        }
        4 => steps = (0..rng.u8(1..=3)).map(|_| random_step(rng)).collect(),
        _ => steps.insert(rng.usize(..=end), random_step(rng)),
    }
    steps.join(",")
}

#[test]
fn a_recipe_with_a_slip_keeps_memory_or_is_refused() {
    let (seeds, mut ran, mut illegal) = (seeds(120), 0, 0);
    let count = seeds.end - seeds.start;
    for seed in seeds {
        let (case, rng) = (Case::new(seed), &mut Rng::with_seed(!seed));
        let target = Target { vector_bytes: 32, vector_registers: 16, ..random_target(rng) };
        let (threads, choosing) = (rng.bool(), Choosing::AtRandom(seed));
        let settings = Settings { target, threads, choosing, ..Settings::default() };
        let Some((_, nest, right)) = searched(&case.region, &settings) else { continue };
        for steps in Vec::from_iter((0..SLIPS).map(|_| with_slip(&right, rng))) {
            if count == 1 {
                println!("{}\n{steps}", case.region);
            }
            let outcome = catch_unwind(AssertUnwindSafe(|| replayed(&case.region, &settings, nest, &steps)));
            let program = match outcome.unwrap_or_else(|_| panic!("seed {seed}: {steps}")) {
                Ok(version) => version.program,
                Err(why) => {
                    illegal += u64::from(why.contains("dependence"));
                    continue;
                }
            };
            let calls = Vec::from_iter((0..3).map(|_| case.call(rng)).filter(|call| call.passes(&program.valid)));
            for call in &calls {
                let outcome = verify_call(&case.region, &program, call);
                ran += u64::from(outcome == Ok(Verified::Compared { calls: 1 }));
                assert!(outcome.is_ok(), "seed {seed}: {steps}\n{call:?}\n{outcome:?}");
            }
        }
    }
    assert!(count < 100 || (ran > 2 * count && illegal > count / 10), "{ran} ran and {illegal} were illegal");
}

#[test]
fn a_scalar_may_live_in_a_loop_that_the_outer_ones_decide() {
    let mut builder = Builder::default();
    let (n, scalar) = (builder.param("n"), builder.local(U64));
    let [from, to] = ["x", "y"].map(|name| builder.array(name, U64, &[]));
    builder.nest([&n], |builder, [i]| {
        let (from, to) = (from.at(std::slice::from_ref(&i)), to.at(&[i]));
        let old = builder.load(&from);
        builder.store(&scalar, old);
        builder.update(&from);
        let saved = builder.load(&scalar);
        builder.store(&to, saved);
    });
    let version = replayed(&builder.finish().unwrap(), &Settings::default(), LoopId(0), "index(2,i1)").unwrap();
    assert!(matches!(version.verify(), Ok(Verified::Compared { .. })));
}

#[test]
fn a_step_that_cannot_be_kept_is_refused_with_its_reason() {
    // for t { y[t] = x[1]; for j x[j] = x[j] + y[t]; }
    let mut builder = Builder::default();
    let n = builder.param("n");
    let [x, y] = ["x", "y"].map(|name| builder.array(name, U64, &[]));
    builder.nest([&n], |builder, [t]| {
        let (first, cell) = (builder.load(&x.at(&[1])), y.at(&[t]));
        builder.store(&cell, first);
        builder.nest([&n], |builder, [j]| {
            let terms = [builder.load(&x.at(std::slice::from_ref(&j))), builder.load(&cell)];
            let sum = builder.compute(Op::Mix, U64, &terms);
            builder.store(&x.at(&[j]), sum);
        });
    });
    let region = builder.finish().unwrap();
    let divisions = |count: u32| Vec::from_iter((2..count).map(|size| format!("i1/{size}"))).join("+");
    for (steps, reason) in [
        ("index(1,S1=i1,S2=i1+i2),distribute".to_owned(), "a cycle of dependences that no loop holds"),
        ("on(S2),vector(1,4),reverse(1)".to_owned(), "put those steps last"),
        ("on(S2),pack(1,S1=1)".to_owned(), "S1 is not inside"),
        (format!("index(1,{})", divisions(100)), "more than 24 divisions"),
        (format!("index(1,{})", divisions(10_000)), "more than 1024 different divisions"),
    ] {
        let why = replayed(&region, &Settings::default(), LoopId(0), &steps).err().unwrap();
        assert!(why.contains(reason), "{why}");
    }
}

#[test]
fn the_example_of_each_move_parses_and_reads_back() {
    let message = "f:1:unknown".parse::<Request>().err().unwrap();
    let examples = split(message.split_once("by example: ").unwrap().1);
    assert!(examples.len() > 30, "{message}");
    for text in examples.iter().map(|example| format!("f:1:{}", example.trim())) {
        let printed = text.parse::<Request>().unwrap().to_string();
        assert_eq!(printed.split('(').next(), text.split('(').next());
        assert_eq!(printed.parse::<Request>().map(|it| it.to_string()), Ok(printed));
    }
}

#[test]
fn a_malformed_move_is_shown_the_right_form() {
    let deep = format!("index(1,{}i1{})", "(".repeat(50_000), ")".repeat(50_000));
    let long = vec!["reverse(1)"; 5000].join(",");
    for (steps, expected) in [
        ("jam(1)", "jam(1,4)"),
        ("jam(1,1000)", "from 2 to 32"),
        ("vector(1,3)", "a power of two"),
        ("strip(1,8,2)", "no further in"),
        ("index(1,i1*i2)", "index(1,S1=i1,S2=i1+1)"),
        ("index(1,i1/0)", "index(1,S1=i1,S2=i1+1)"),
        ("index(1,99999999999999999999999999999999999999999*i1)", "index(1,S1=i1,S2=i1+1)"),
        (&deep, "index(1,S1=i1,S2=i1+1)"),
        ("cut(S0,i1<3)", "cut(S1,i2<i1)"),
        ("on(S1..)", "on(S2..S4)"),
        ("take(0)", "take(2)"),
        ("guard(1)", "nothing"),
        ("jam(1,2),privatize", "must come before"),
        (&long, "more than 4096 steps"),
    ] {
        let message = format!("f:1:{steps}").parse::<Request>().err().unwrap();
        assert!(message.contains(expected), "{message}");
    }
}
