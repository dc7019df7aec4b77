//! The interpreter finds each kind of fault in a program, and says when it could not compare.

use doall::check::interpret::Fault;
use doall::region::{ArrayId, Region};
use doall::sets::{Affine, Constraint};
use doall::tree::{Buffer, Execution, Expr, Program, Step, Test};
use doall::{Options, Verified, gpu, optimize, verify};

use crate::support::builder::{Builder, Cell};
use crate::support::operations::{Op, TRUTH, U64};

/// `c[i][j] += a[i][k] * b[k][j]` with a leading dimension, for sizes that are parameters unless one is given.
fn product(size: Option<i128>) -> Region {
    let mut builder = Builder::default();
    let [n, m, depth] = ["n", "m", "depth"].map(|name| size.map_or(builder.param(name), Affine::from));
    let row = builder.param("ld");
    let [a, b, c] = ["a", "b", "c"].map(|name| builder.array(name, U64, std::slice::from_ref(&row)));
    builder.nest([&n, &m, &depth], |builder, [i, j, k]| {
        let operands = [c.at(&[&i, &j]), a.at(&[&i, &k]), b.at(&[&k, &j])].map(|cell| builder.load(&cell));
        let sum = builder.compute(Op::Fused, U64, &operands);
        builder.store(&c.at(&[&i, &j]), sum);
    });
    builder.region.may_overlap = vec![(a.id, c.id), (b.id, c.id)];
    builder.finish().unwrap()
}

fn program(region: &Region) -> Program {
    optimize(region, &Options { threads: true, ..Options::default() }).unwrap().program
}

fn change_steps(steps: &mut [Step], change: &impl Fn(&mut Step)) {
    for step in steps {
        change(step);
        match step {
            Step::For(inner) => change_steps(&mut inner.body, change),
            Step::If(_, then, otherwise) => [then, otherwise].into_iter().for_each(|it| change_steps(it, change)),
            _ => {}
        }
    }
}

/// The fault that is found in a region's program once it has been spoilt.
fn fault_of(region: &Region, mut program: Program, spoil: impl FnOnce(&mut Program)) -> Fault {
    assert!(matches!(verify(region, &program), Ok(Verified::Compared { calls: 3.. })));
    spoil(&mut program);
    verify(region, &program).unwrap_err().fault
}

fn fault_in_product(spoil: impl FnOnce(&mut Program)) -> Fault {
    let region = product(None);
    fault_of(&region, program(&region), spoil)
}

fn fault_in_steps(change: impl Fn(&mut Step)) -> Fault {
    fault_in_product(|program| change_steps(&mut program.body, &change))
}

#[test]
fn swapped_operands_and_lost_iterations_change_the_result() {
    let swap = |step: &mut Step| {
        if let Step::Compute(_, _, operands) = step {
            operands.swap(1, 2);
        }
    };
    assert_eq!(fault_in_steps(swap), Fault::Result);
    assert_eq!(fault_in_product(|program| program.body.clear()), Fault::Result);
}

#[test]
fn idle_lanes_may_not_touch_memory() {
    let unmask_loads = |step: &mut Step| {
        if let Step::Load(_, place) = step {
            place.active_lanes = None;
        }
    };
    let unmask_stores = |step: &mut Step| match step {
        Step::Store(_, place) if matches!(place.buffer, Buffer::Array(_)) => place.active_lanes = None,
        _ => {}
    };
    assert_eq!(fault_in_steps(unmask_loads), Fault::InventedLoad);
    assert_eq!(fault_in_steps(unmask_stores), Fault::InventedStore);
}

#[test]
fn scratch_must_be_large_enough_and_private_to_its_thread() {
    let shrink = |program: &mut Program| program.scratch.iter_mut().for_each(|it| it.extents.fill(Expr::Constant(1)));
    assert_eq!(fault_in_product(shrink), Fault::ScratchBounds);

    let mut builder = Builder::default();
    let n = builder.param("n");
    let (a, first) = (builder.array("a", U64, std::slice::from_ref(&n)), builder.local(U64));
    builder.nest([&n], |builder, [i]| {
        let value = builder.load(&a.at(&[i.clone(), 0.into()]));
        builder.store(&first, value);
        builder.nest([&n], |builder, [j]| {
            let operands = [builder.load(&first), builder.load(&a.at(&[&i, &j]))];
            let value = builder.compute(Op::Mix, U64, &operands);
            builder.store(&a.at(&[&i, &j]), value);
        });
    });
    let region = builder.finish().unwrap();
    let options = Options { requests: vec!["*:#1:parallel(1)".parse().unwrap()], threads: true, ..Options::default() };
    let share = |program: &mut Program| program.scratch.iter_mut().for_each(|it| it.private = false);
    assert_eq!(fault_of(&region, optimize(&region, &options).unwrap().program, share), Fault::Race);
}

#[test]
fn a_loop_that_is_wrongly_parallel_races() {
    let claim = |step: &mut Step| match step {
        Step::For(inner) if inner.execution == Execution::Serial => inner.execution = Execution::Parallel,
        _ => {}
    };
    assert_eq!(fault_in_steps(claim), Fault::Race);
}

#[test]
fn only_a_whole_object_has_an_address_in_the_body() {
    let name_address = |program: &mut Program| program.body.push(Step::Let(1 << 20, Expr::Address(ArrayId(0))));
    assert_eq!(fault_in_product(name_address), Fault::Malformed);
}

#[test]
fn a_dangling_register_is_an_error_and_no_panic() {
    assert_eq!(fault_in_product(|program| program.registers.truncate(1)), Fault::Malformed);
}

/// `for j, for i from 1: a[i][j] = f(p[i][j] ? a[0][j] : x)`, which may never read row 0, and assumes few rows.
fn reads_first_row_conditionally() -> Region {
    let mut builder = Builder::default();
    let (n, width) = (builder.param("n"), Affine::from(64));
    let [a, flags] = ["a", "p"].map(|name| builder.array(name, U64, std::slice::from_ref(&width)));
    builder.nest([&width, &n], |builder, [j, i]| {
        builder.assume(Constraint::at_most(&i, 20));
        let (cell, other) = ([i + 1, j.clone()], builder.input(U64));
        let flag = builder.load(&flags.at(&cell));
        let test = builder.compute(Op::Less, TRUTH, &[flag, other]);
        let first = builder.load(&Cell { predicate: Some(test), ..a.at(&[0.into(), j]) });
        let value = builder.compute(Op::Select, U64, &[test, first, other]);
        builder.store(&a.at(&cell), value);
    });
    builder.region.logic.selects = vec![(U64, Op::Select.with_result(U64))];
    builder.region.logic.whole_objects = vec![a.id];
    builder.finish().unwrap()
}

#[test]
fn a_conditional_load_inside_its_object_keeps_its_predicate() {
    let region = reads_first_row_conditionally();
    let speculate = |step: &mut Step| {
        if let Step::Load(_, place) = step {
            place.predicate = None;
        }
    };
    assert_eq!(fault_of(&region, program(&region), |it| change_steps(&mut it.body, &speculate)), Fault::InventedLoad);
}

#[test]
fn the_test_must_cover_the_assumptions() {
    let region = reads_first_row_conditionally();
    assert_eq!(fault_of(&region, program(&region), |program| program.valid = Test::TRUE), Fault::Assumption);
}

#[test]
fn programs_for_a_gpu_are_compared_too() {
    let region = product(None);
    let program = gpu::optimize(&region, &Options::default()).unwrap().optimized.program;
    assert_eq!(fault_of(&region, program, |program| program.body.clear()), Fault::Result);
}

#[test]
fn what_is_not_compared_says_why() {
    let (large, region) = (product(Some(1000)), product(None));
    assert_eq!(verify(&large, &program(&large)), Ok(Verified::TooLarge));
    assert_eq!(verify(&region, &Program { valid: Test::FALSE, ..program(&region) }), Ok(Verified::NoValidSizes));
}
