//! Whatever `optimize` makes of a random region leaves the same memory.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use doall::budget::{Budget, DEFAULT_STEPS};
use doall::check::interpret::{Width, verify_call};
use doall::normalize::without_predicates;
use doall::region::Region;
use doall::target::Target;
use doall::tree::Program;
use doall::{Options, Verified, optimize, verify};
use fastrand::Rng;

use crate::layout::updates;
use crate::support::generate::Case;
use crate::support::seeds;

const CALLS: usize = 4;
/// One seed in this many also runs at the sizes that `verify` picks, which are larger.
const VERIFIED_SEEDS: u64 = 8;

pub fn random_target(rng: &mut Rng) -> Target {
    let (vector_bytes, vector_registers, masked_access) =
        [(0, 0, false), (16, 16, false), (16, 32, false), (32, 16, true), (32, 16, true), (64, 32, true)]
            [rng.usize(..6)];
    // Tiny caches make tiles that small problems can fill.
    let (l1_bytes, l2_bytes) = [(32 << 10, 512 << 10), (512, 2048), (1024, 8192)][rng.usize(..3)];
    Target { vector_bytes, vector_registers, masked_access, l1_bytes, l2_bytes, ..Target::default() }
}

/// The parts of [`doall::region::Logic`] that a program was made with the help of.
fn logic_used(region: &Region, program: &Program) -> Vec<&'static str> {
    let body = format!("{:?}", program.body);
    let predicates = |region: &Region| {
        let plainer = without_predicates(region, &Budget::new(DEFAULT_STEPS)).unwrap();
        plainer.as_ref().unwrap_or(region).accesses.iter().filter(|access| access.predicate.is_some()).count()
    };
    let mut without_truths = region.clone();
    without_truths.logic.truths.clear();
    let uses = [
        ("whole_objects", body.contains("Address")),
        ("pairs", region.logic.pairs.as_ref().is_some_and(|pairs| body.contains(&format!("{:?}", pairs.dot)))),
        ("truths", predicates(region) < predicates(&without_truths)),
    ];
    uses.into_iter().filter(|it| it.1).map(|it| it.0).collect()
}

/// What the seed reached: whether the region was transformed, whether a call ran the new code, and with which logic.
fn check(seed: u64, forced: bool, verbose: bool) -> Vec<&'static str> {
    let case = Case::new(seed);
    let mut rng = Rng::with_seed(2 * seed + u64::from(forced));
    let target = random_target(&mut rng);
    let options = Options { target, threads: rng.bool(), force: forced.then_some(seed), ..Options::default() };
    let show = |text: std::fmt::Arguments| verbose.then(|| println!("{text}"));
    show(format_args!("{}\n{options:?}", case.region));
    let optimized = match optimize(&case.region, &options) {
        Ok(optimized) => optimized,
        Err(refusal) => {
            show(format_args!("{:#?}", refusal.remarks));
            assert!(!refusal.remarks.is_empty(), "a refusal gives no reason");
            // The checker keeps a wrong schedule from doing harm, but proposing one is a fault all the same.
            let rejected = refusal.remarks.iter().find(|remark| remark.name.contains("Rejected"));
            assert!(rejected.is_none(), "{rejected:?}");
            return Vec::new();
        }
    };
    let program = &optimized.program;
    show(format_args!("{:#?}\n{program}", optimized.remarks));
    let mut ran = false;
    for _ in 0..CALLS {
        let call = case.call(&mut rng);
        // The body must be right however the test of worth comes out.
        let (worthwhile, valid) =
            (call.holds(&program.worthwhile, Width::Wrapping64, &[]).unwrap(), call.passes(&program.valid));
        show(format_args!("{call:?}, worthwhile: {worthwhile}, valid: {valid}"));
        if valid {
            assert_eq!(verify_call(&case.region, program, &call), Ok(Verified::Compared { calls: 1 }), "{call:?}");
            ran = true;
        }
    }
    let mut reached = vec!["transformed"];
    if ran {
        reached.extend(["ran"].into_iter().chain(logic_used(&case.region, program)));
    }
    if seed.is_multiple_of(VERIFIED_SEEDS) {
        let verified = verify(&case.region, program).unwrap_or_else(|mismatch| panic!("{mismatch}"));
        assert!(!ran || matches!(verified, Verified::Compared { .. }), "{verified}");
    }
    reached
}

/// Checks all seeds, and that at least some share of them reach each of some things.
fn check_all(forced: bool, least_shares: &[(&str, f64)]) {
    let seeds = seeds(200);
    let count = seeds.end - seeds.start;
    let (mut reached, mut failed) = (BTreeMap::<_, u32>::new(), Vec::new());
    for seed in seeds {
        match catch_unwind(AssertUnwindSafe(|| check(seed, forced, count == 1))) {
            Ok(names) => names.into_iter().for_each(|name| *reached.entry(name).or_default() += 1),
            Err(_) => {
                eprintln!("seed {seed} failed");
                failed.push(seed);
            }
        }
    }
    println!("{count} regions, forced: {forced}; {reached:?}");
    assert!(failed.is_empty(), "these seeds fail, and DOALL_SEEDS=N shows one: {failed:?}");
    for (name, least) in least_shares.iter().filter(|_| count >= 200) {
        let share = f64::from(reached.get(name).copied().unwrap_or(0)) / count as f64;
        assert!(share >= *least, "too few regions reach `{name}` for the test to mean much");
    }
}

#[test]
fn chosen_transformations_keep_memory() {
    check_all(false, &[("ran", 0.1)]);
}

#[test]
fn forced_transformations_keep_memory() {
    check_all(true, &[("ran", 0.5), ("whole_objects", 0.005), ("pairs", 0.01), ("truths", 0.02)]);
}

#[test]
fn cells_far_apart_get_tiles_of_several_iterations() {
    for row in ["20", "1200"] {
        let region = updates("0..n, 0..m", row, &["i, 0"]).finish().unwrap();
        for seed in 0..30 {
            let outcome = optimize(&region, &Options { force: Some(seed), ..Options::default() });
            assert!(outcome.is_ok(), "rows of {row}, seed {seed}: {:?}", outcome.err());
        }
    }
}
