//! Scratch memory stays within tile sizes and the data, and nests with wide scalars still get new code.

use doall::budget::{Budget, DEFAULT_STEPS};
use doall::check::interpret::{Call, Width};
use doall::region::{ArrayId, Region, Storage};
use doall::sets::{Affine, Int};
use doall::tree::{Expr, Program};
use doall::validity::Reach;
use doall::{Options, Verified, optimize, verify};
use fastrand::Rng;

use crate::support::builder::Builder;
use crate::support::generate::Case;
use crate::support::operations::{Op, U64};
use crate::support::seeds;

const TILE: Int = 1 << 20;
const ALLOWANCE: Int = 4 << 20;

fn call(region: &Region, params: &[Int]) -> Call {
    Call { params: params.to_vec(), bases: (0..region.arrays.len() as Int).map(|array| array << 56).collect() }
}

fn value(call: &Call, expr: &Expr) -> Int {
    call.value(expr, Width::Wrapping128, &[]).unwrap()
}

/// The bytes of all scratch but tile buffers, or of the private part of it.
fn scratch_bytes(program: &Program, call: &Call, only_private: bool) -> Int {
    let sizes = program.scratch.iter().filter(|scratch| scratch.private || !only_private).map(|scratch| {
        scratch.extents.iter().fold(Expr::Constant(scratch.ty.bytes.into()), |size, extent| size * extent.clone())
    });
    sizes.filter(|size| size.as_constant().is_none_or(|bytes| bytes > TILE)).map(|size| value(call, &size)).sum()
}

/// The bytes from the first to the last that the region touches in each array.
fn data_bytes(region: &Region, call: &Call) -> Int {
    let arrays = (0..region.arrays.len() as u32).map(ArrayId).filter(|&it| region[it].storage == Storage::Memory);
    let asked: Vec<_> = arrays.map(|array| (array, false)).collect();
    let reaches = Reach::of(region, &asked, &Budget::new(DEFAULT_STEPS)).unwrap().unwrap();
    reaches.iter().map(|reach| (value(call, &reach.bytes[1]) - value(call, &reach.bytes[0])).max(0)).sum()
}

#[test]
fn random_programs_keep_to_the_bound_at_large_sizes() {
    let (seeds, mut past_allowance) = (seeds(300), 0);
    for seed in seeds.clone() {
        let (case, mut rng) = (Case::new(seed), Rng::with_seed(seed));
        // A request to distribute expands scalars as far as they go, with no planner to hold it back.
        let requests = Vec::from_iter(rng.bool().then(|| "*:#1:distribute".parse().unwrap()));
        let options = Options { threads: true, force: Some(seed), requests, ..Options::default() };
        let Ok(program) = optimize(&case.region, &options).map(|optimized| optimized.program) else { continue };
        for _ in 0..8 {
            let sizes = [(); 3].map(|()| [4, 30, 3000, 300_000][rng.usize(..4)]);
            let call = call(&case.region, &[&sizes[..], &[50, sizes.iter().max().unwrap() * 2 + 9]].concat());
            if !call.passes(&program.valid) {
                continue;
            }
            let bytes = scratch_bytes(&program, &call, false);
            past_allowance += u32::from(bytes > ALLOWANCE);
            assert!(bytes <= ALLOWANCE + 2 * data_bytes(&case.region, &call), "seed {seed}: {bytes} bytes, {call:?}");
            if program.threaded.as_ref().is_some_and(|threaded| call.passes(threaded)) {
                assert!(scratch_bytes(&program, &call, true) <= ALLOWANCE, "seed {seed}, for each thread: {call:?}");
            }
        }
    }
    assert!(seeds.count() < 300 || past_allowance > 10, "only {past_allowance} calls had much scratch");
}

/// A sum over `d` terms for each of `n` by `m` pairs of points, which is folded into the cell that `result` picks.
fn all_pairs(result: fn([Affine; 2]) -> Affine) -> Region {
    let mut builder = Builder::default();
    let [n, m, d] = ["n", "m", "d"].map(|name| builder.param(name));
    let [a, b] = ["a", "b"].map(|name| builder.array(name, U64, std::slice::from_ref(&d)));
    let (best, sum) = (builder.array("best", U64, &[]), builder.local(U64));
    builder.nest([&n, &m], |builder, [i, j]| {
        let zero = builder.input(U64);
        builder.store(&sum, zero);
        builder.nest([&d], |builder, [k]| {
            let operands = [&sum, &a.at(&[&i, &k]), &b.at(&[&j, &k])].map(|cell| builder.load(cell));
            let value = builder.compute(Op::Fused, U64, &operands);
            builder.store(&sum, value);
        });
        let cell = best.at(&[result([i, j])]);
        let operands = [builder.load(&cell), builder.load(&sum)];
        let value = builder.compute(Op::Mix, U64, &operands);
        builder.store(&cell, value);
    });
    builder.finish().unwrap()
}

#[test]
fn a_scalar_for_each_pair_of_points_is_kept_in_tiles() {
    let results: [fn([Affine; 2]) -> Affine; 3] = [|[i, _]| i, |[_, j]| j, |_| 0.into()];
    for (region, threads) in results.into_iter().flat_map(|it| [false, true].map(|threads| (all_pairs(it), threads))) {
        let program = optimize(&region, &Options { threads, ..Options::default() }).unwrap().program;
        assert!(matches!(verify(&region, &program), Ok(Verified::Compared { .. })));
        for sizes in [[8000, 8000, 8], [1_000_000, 64, 4], [64, 1_000_000, 8]] {
            assert!(call(&region, &sizes).passes(&program.valid), "{sizes:?} are left to the source:\n{program}");
        }
    }
}

#[test]
fn a_requested_expansion_runs_only_within_the_bound() {
    let region = all_pairs(|[i, _]| i);
    let options = Options { requests: vec!["*:#1:distribute".parse().unwrap()], ..Options::default() };
    let program = optimize(&region, &options).unwrap().program;
    let sizes = [[700, 700, 8], [8000, 8000, 8], [8000, 8000, 4000]];
    assert_eq!(sizes.map(|sizes| call(&region, &sizes).passes(&program.valid)), [true, false, true]);
}
