//! A program and its run-time test grow in proportion to the region.

use doall::budget::{Budget, DEFAULT_STEPS};
use doall::check::interpret::Call;
use doall::region::Region;
use doall::sets::Int;
use doall::validity::Validity;
use doall::{Options, Verified, optimize, verify};

use crate::support::builder::Builder;
use crate::support::operations::{Op, U32, U64};

/// One loop that updates each of some arrays, any two of which may overlap.
fn many_arrays(count: usize) -> Region {
    let mut builder = Builder::default();
    let n = builder.param("n");
    let arrays: Vec<_> = (0..count).map(|_| builder.array("", U64, &[])).collect();
    builder.nest([&n], |builder, [i]| arrays.iter().for_each(|array| builder.update(&array.at(&[&i]))));
    for (at, second) in arrays.iter().enumerate() {
        builder.region.may_overlap.extend(arrays[..at].iter().map(|first| (first.id, second.id)));
    }
    builder.finish().unwrap()
}

fn validity(region: &Region) -> Validity {
    Validity::new(region, &Budget::new(DEFAULT_STEPS)).unwrap()
}

#[test]
fn the_test_of_many_arrays_does_not_grow_with_their_pairs() {
    let [small, large] =
        [32, 128].map(|count| format!("{:?}", validity(&many_arrays(count)).test).matches("Address").count());
    assert!(large < 6 * small, "{small} addresses become {large}");
}

#[test]
fn many_arrays_pass_in_order_and_fail_if_any_two_overlap() {
    const COUNT: usize = 21;
    let test = validity(&many_arrays(COUNT)).test;
    let passes = |bases: Vec<Int>| Call { params: vec![10], bases }.passes(&test);
    for step in [80, -80] {
        let bases: Vec<Int> = (0..COUNT as Int).map(|array| array * step).collect();
        assert!(passes(bases.clone()));
        for (moved, onto) in (0..COUNT * COUNT).map(|pair| (pair / COUNT, pair % COUNT)).filter(|(a, b)| a != b) {
            let mut spread: Vec<Int> = bases.iter().map(|base| base * 3).collect();
            spread[moved] = spread[onto] + 79;
            assert!(!passes(spread), "array {moved} lies on array {onto}");
        }
    }
}

/// One nest with some products that share their second operand.
fn many_products(count: usize) -> Region {
    let mut builder = Builder::default();
    let n = builder.param("n");
    let mut matrix = || builder.array("", U32, std::slice::from_ref(&n));
    let (b, others) = (matrix(), (0..count).map(|_| [matrix(), matrix()]).collect::<Vec<_>>());
    builder.nest([&n, &n, &n], |builder, [i, j, k]| {
        for [a, c] in &others {
            let operands = [c.at(&[&i, &j]), a.at(&[&i, &k]), b.at(&[&k, &j])].map(|cell| builder.load(&cell));
            let sum = builder.compute(Op::Fused, U32, &operands);
            builder.store(&c.at(&[&i, &j]), sum);
        }
    });
    builder.finish().unwrap()
}

#[test]
fn many_products_share_a_ration_of_code() {
    let loops = |count: usize| {
        let region = many_products(count);
        let program = optimize(&region, &Options::default()).unwrap().program;
        assert!(matches!(verify(&region, &program), Ok(Verified::Compared { .. })));
        program.to_string().matches("for c").count()
    };
    let (one, many) = (loops(1), loops(48));
    assert!(many < 12 * one, "one product has {one} loops, and 48 have {many}");
}
