//! Transformations picked by hand keep memory, run each iteration once in the promised order, or are refused.

use doall::check::interpret::{Call, Width, verify_call, walk};
use doall::matrix::{BigInt, Matrix, vector};
use doall::region::Region;
use doall::request::Request;
use doall::sets::{Affine, Constraint, Int};
use doall::tree::{Step, Test};
use doall::{Optimized, Options, Verified, optimize};
use fastrand::Rng;

use crate::support::builder::Builder;
use crate::support::generate::Case;
use crate::support::operations::{Op, U64};
use crate::support::seeds;

fn request(region: &Region, text: &str, threads: bool) -> Result<Optimized, String> {
    let options = Options { requests: vec![text.parse().unwrap()], threads, ..Options::default() };
    optimize(region, &options).map_err(|refusal| refusal.remarks[0].message.clone())
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

fn random_matrix(rng: &mut Rng, depth: usize) -> Matrix {
    let mut draw = || Matrix::from_rows((0..depth).map(|_| Vec::from_iter((0..depth).map(|_| rng.i8(-2..=3)))));
    std::iter::repeat_with(&mut draw).find(|matrix| matrix.rank() == depth).unwrap()
}

fn matrix_step(matrix: &Matrix) -> String {
    format!("matrix({})", list(matrix.rows().iter().map(|row| format!("[{}]", list(row)))))
}

fn random_step(rng: &mut Rng) -> String {
    let depth = rng.usize(1..=3);
    match rng.u8(..11) {
        0 => {
            let mut order = Vec::from_iter(1..=depth.max(2));
            rng.shuffle(&mut order);
            format!("permute({})", list(order))
        }
        1 => format!("reverse({depth})"),
        2 => format!("skew({},{})", ["2,1", "1,2", "3,1"][rng.usize(..3)], rng.i8(-2..=2)),
        3 => matrix_step(&random_matrix(rng, depth.min(2))),
        4 => "outer-parallel".into(),
        5 => "wavefront".into(),
        6 => "partition".into(),
        7 | 8 => "distribute".into(),
        9 => format!("tile({})", list((0..depth).map(|_| rng.u8(1..=4)))),
        _ => format!("parallel({depth})"),
    }
}

#[test]
fn random_requests_keep_memory_or_are_refused() {
    let (mut ran, mut illegal) = (0, 0);
    let seeds = seeds(600);
    let count = seeds.end - seeds.start;
    for seed in seeds {
        let (case, rng) = (Case::new(seed), &mut Rng::with_seed(!seed));
        let position = if rng.bool() { 1 } else { rng.usize(1..=case.region.loops.len().max(1)) };
        let text = format!("*:#{position}:{}", list((0..rng.u8(1..=3)).map(|_| random_step(rng))));
        if count == 1 {
            println!("{}\n{text}", case.region);
        }
        let program = match request(&case.region, &text, rng.bool()) {
            Ok(optimized) => optimized.program,
            Err(reason) => {
                let is_own_fault =
                    ["malformed", "each iteration once", "internal"].iter().any(|word| reason.contains(word));
                assert!(
                    !is_own_fault && (text.contains("parallel(") || !reason.contains("would carry")),
                    "seed {seed}: {reason}"
                );
                illegal += u64::from(reason.contains("then iteration"));
                continue;
            }
        };
        if count == 1 {
            println!("{program}");
        }
        let calls: Vec<Call> = (0..3).map(|_| case.call(rng)).filter(|call| call.passes(&program.valid)).collect();
        for call in &calls {
            let outcome = verify_call(&case.region, &program, call);
            assert_eq!(outcome, Ok(Verified::Compared { calls: 1 }), "seed {seed}, after {text} on {call:?}");
        }
        ran += u64::from(!calls.is_empty());
    }
    assert!(count < 100 || (ran > count / 8 && illegal > count / 20), "{ran} ran and {illegal} were illegal");
}

/// Appends the subscripts of each store that `steps` run.
fn stores(steps: &[Step], call: &Call, indices: &mut Vec<(u32, Int)>, cells: &mut Vec<Vec<Int>>) {
    let value = |expr, indices: &[(u32, Int)]| call.value(expr, Width::Exact64, indices).unwrap();
    let outer = indices.len();
    for step in steps {
        match step {
            Step::For(each) => {
                for index in (value(&each.lower, indices)..=value(&each.upper, indices)).step_by(each.step as usize) {
                    indices.push((each.index, index));
                    stores(&each.body, call, indices, cells);
                    indices.pop();
                }
            }
            Step::If(test, then, otherwise) => {
                let holds = call.holds(test, Width::Exact64, indices).unwrap();
                stores(if holds { then } else { otherwise }, call, indices, cells);
            }
            Step::Let(index, named) => indices.push((*index, value(named, indices))),
            Step::Store(_, place) => cells.push(place.subscripts.iter().map(|it| value(it, indices)).collect()),
            _ => {}
        }
    }
    indices.truncate(outer);
}

/// A nest with random slanted bounds and guards that stores to the cell of its own indices.
fn random_polytope(rng: &mut Rng, depth: usize) -> Region {
    let mut builder = Builder::default();
    let mut scope = vec![builder.param("n")];
    let grid = builder.array("x", U64, &vec![Affine::from(64); depth - 1]);
    let mut form = |scope: &[Affine]| {
        scope.iter().fold(Affine::from(rng.i128(0..8)), |sum, var| sum.plus_multiple(var, rng.i128(-2..=2)))
    };
    let mut open = Vec::new();
    for _ in 0..depth {
        let (index, header) = builder.open_loop(vec![0.into(), form(&scope) - 9], vec![7.into(), form(&scope) + 5]);
        scope.push(index);
        open.push(header);
    }
    let third = builder.quotient(form(&scope), 3);
    open.push(builder.open_guard(vec![Constraint::at_least(form(&scope) + third, -4)]));
    let value = builder.input(U64);
    builder.store(&grid.at(&scope[1..]), value);
    open.into_iter().rev().for_each(|open| builder.close(open));
    builder.finish().unwrap()
}

#[test]
fn generated_loops_visit_each_point_once_in_the_requested_order() {
    let (seeds, mut visited) = (seeds(300), 0);
    let count = seeds.end - seeds.start;
    for seed in seeds {
        let rng = &mut Rng::with_seed(seed);
        let depth = rng.usize(1..=3);
        let (region, matrix) = (random_polytope(rng, depth), random_matrix(rng, depth));
        // After a matrix with strides, tiles are measured in iterations rather than in its indices.
        let sizes: Vec<u8> = (0..depth).filter(|_| matrix.is_unimodular()).map(|_| rng.u8(2..=5)).collect();
        let tile = if sizes.is_empty() { String::new() } else { format!(",tile({})", list(&sizes)) };
        let text = format!("*:#1:{}{tile}", matrix_step(&matrix));
        let call = Call { params: vec![rng.i128(-1..=3)], bases: vec![0] };

        let mut expected = Vec::new();
        walk(&region, &call.params, |_, point| {
            let value = |form| point.form(form);
            expected.push((
                Vec::from_iter(region.loops.iter().map(|it| value(&it.counter))),
                Vec::from_iter(region.accesses[0].subscripts.iter().map(value)),
            ));
        });
        expected.sort_by_key(|(indices, _)| {
            let image = matrix.apply(&vector(indices.clone()));
            let tiles = image
                .iter()
                .zip(&sizes)
                .map(|(index, &size)| num_integer::Integer::div_floor(index, &BigInt::from(size)));
            (Vec::from_iter(tiles), image)
        });
        let program = match request(&region, &text, false) {
            Ok(optimized) => optimized.program,
            Err(reason) => {
                // About one in two thousand has too many slanted bounds, or too steep ones.
                assert!(
                    expected.is_empty() || reason.contains("step budget") || reason.contains("64 bits"),
                    "seed {seed}: {reason}"
                );
                continue;
            }
        };
        assert_eq!(program.worthwhile, Test::TRUE, "a request holds at any size");
        if call.passes(&program.valid) {
            let mut actual = Vec::new();
            stores(&program.body, &call, &mut Vec::new(), &mut actual);
            assert!(
                actual.iter().eq(expected.iter().map(|(_, cell)| cell)),
                "seed {seed}: {text}\n{region}\n{program}"
            );
            visited += u64::from(!actual.is_empty());
        }
    }
    assert!(count < 100 || visited > count * 2 / 3, "only {visited} nests had a point");
}

/// `x[i][j] = x[i - a][j - b] + ...` for each distance `(a, b)`.
fn recurrence(distances: &[[Int; 2]]) -> Region {
    let mut builder = Builder::default();
    let (n, grid) = (builder.param("n"), builder.array("x", U64, &[100.into()]));
    builder.nest([&n, &Affine::from(80)], |builder, [i, j]| {
        let loads = distances.iter().map(|&[a, b]| builder.load(&grid.at(&[i.clone() + 9 - a, j.clone() + 9 - b])));
        let sum = Vec::from_iter(loads).into_iter().reduce(|a, b| builder.compute(Op::Mix, U64, &[a, b])).unwrap();
        builder.store(&grid.at(&[i + 9, j + 9]), sum);
    });
    builder.finish().unwrap()
}

#[test]
fn remarks_tell_what_a_step_found_or_what_forbids_it() {
    let check = |distances: &[[Int; 2]], steps: &str, expected: &str| {
        let outcome = request(&recurrence(distances), &format!("*:#1:{steps}"), false);
        let message = outcome.map_or_else(|reason| reason, |optimized| optimized.remarks[0].message.clone());
        assert!(message.contains(expected), "{message}");
    };
    check(&[[0, 1], [2, -3], [3, -7]], "wavefront", "wavefront is matrix([3,1],[1,0]); the loops are now do doall S1");
    check(&[[2, 4], [3, 6]], "outer-parallel", "matrix([2,-1],[1,0]); the loops are now doall do S1");
    check(&[[1, 1], [1, -1]], "partition", "leaves 2 classes; the loops are now doall do doall S1");
    check(&[[1, 0], [0, 1]], "tile(8,8),wavefront(2)", "the loops are now do doall do do S1");
    check(&[[1, 0], [0, 1]], "matrix([1,1],[-1,1])", "the strides are 1, 2; the loops are now do doall S1");
    check(&[[1, 0], [0, 1]], "partition", "there is one class");
    check(&[[1, 0], [0, 1]], "outer-parallel", "no matrix makes an outer loop parallel");
    check(&[[1, 0], [0, 1]], "parallel(2)", "the parallel loop would carry the flow dependence on `x`");
    check(&[[1, -1]], "permute(2,1)", "iteration (0, 1) writes x[9][10], then iteration (1, 0) reads it, when n=2");
    check(&[[1, -1]], "tile(4,4)", "it would reverse the flow dependence on `x`");
    check(&[[1, -1]], "reverse(1),reverse(1)", "the loops are now do doall S1");
    check(&[[1, -1]], "permute(3,1,2)", "needs 3 perfectly nested loops, and there are 2");
    check(&[[1, 0]], &["skew(2,1,1000),skew(1,2,1000)"; 2].join(","), "a coefficient beyond");
}

#[test]
fn a_request_reads_back_as_it_is_written() {
    for text in [
        "ns::f:12:permute(2,1,3),reverse(2),skew(2,1,-3),matrix([1,1],[0,2])",
        "*:#2:outer-parallel,wavefront(2),partition,distribute,tile(32,8),parallel(1)",
    ] {
        assert_eq!(text.parse::<Request>().unwrap().to_string(), text);
    }
    assert_eq!(
        " f : 3 : tile( 2 , 4 ) , wavefront ".parse::<Request>().unwrap().to_string(),
        "f:3:tile(2,4),wavefront"
    );
}

#[test]
fn a_malformed_request_is_shown_the_right_form() {
    let whole = ["", "f:3", ":3:distribute", "f:0:distribute", "f:#x:distribute", "f:3:", "f:3:distribute,,distribute"];
    let steps = [
        ("interchange(1,2)", "permute(2,1,3), reverse(2)"),
        ("permute(1,1)", "permute(2,1,3)"),
        ("permute(0,1)", "permute(2,1,3)"),
        ("reverse", "reverse(2)"),
        ("reverse(17)", "reverse(2)"),
        ("reverse(1", "reverse(2)"),
        ("skew(1,1,1)", "skew(2,1,3)"),
        ("skew(2,1,99999999999999999999)", "skew(2,1,3)"),
        ("matrix([1,2],[2,4])", "matrix([1,1],[0,1])"),
        ("matrix([1,2],[2])", "matrix([1,1],[0,1])"),
        ("matrix([])", "matrix([1,1],[0,1])"),
        ("matrix", "matrix([1,1],[0,1])"),
        ("wavefront(0)", "wavefront(2)"),
        ("distribute(1)", "`distribute`"),
        ("tile(-4)", "tile(32,32)"),
    ];
    let whole = whole.map(|text| (text.to_owned(), "FUNCTION:LOOP:STEP"));
    for (text, form) in whole.into_iter().chain(steps.map(|(step, form)| (format!("f:3:{step}"), form))) {
        let message = text.parse::<Request>().unwrap_err().to_string();
        assert!(message.contains(form), "{text}: {message}");
    }
}
