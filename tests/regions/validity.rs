//! The run-time test passes on ordinary calls, and never where the model would be wrong.

use std::collections::HashMap;

use doall::budget::Budget;
use doall::check::interpret::{Call, walk};
use doall::layout::Offset;
use doall::region::{ArrayId, Node, Region, Storage};
use doall::sets::{Affine, Constraint, Int, Var};
use doall::tree::Test;
use doall::validity::{Unprovable, Validity};
use fastrand::Rng;

use crate::layout::{nest, updates};
use crate::support::builder::{Builder, Cell};
use crate::support::generate::Case;
use crate::support::operations::{U32, U64};
use crate::support::seeds;

fn validity(builder: &Builder) -> Result<Validity, Unprovable> {
    Validity::new(&builder.finish().unwrap(), &Budget::new(1_000_000))
}

fn passes(validity: &Validity, params: &[Int], bases: &[Int]) -> bool {
    Call { params: params.to_vec(), bases: bases.to_vec() }.passes(&validity.test)
}

/// Whether, by looking at every instance, the assumptions hold and no written byte has two names.
fn model_is_right(region: &Region, call: &Call) -> bool {
    let mut right = true;
    let mut owners: HashMap<Int, (ArrayId, Vec<Int>, bool, bool)> = HashMap::new();
    walk(region, &call.params, |node, point| match node {
        Node::Assume(constraint) => right &= constraint.holds(|var| point.var(var)),
        Node::Access(id)
            if region[region[*id].array].storage == Storage::Memory && region[*id].displacement.is_none() =>
        {
            let access = &region[*id];
            let subscripts: Vec<Int> = access.subscripts.iter().map(|form| point.form(form)).collect();
            let start = call.bases[access.array.0 as usize] + point.offset(*id);
            for address in start..start + Int::from(access.ty.bytes) {
                let owner = owners.entry(address).or_insert_with(|| (access.array, subscripts.clone(), false, false));
                let (array, cell, written, renamed) = owner;
                *written |= access.writes();
                *renamed |= *array != access.array || *cell != subscripts;
                right &= !(*written && *renamed);
            }
        }
        _ => {}
    });
    right
}

#[test]
fn the_test_implies_the_model() {
    let (mut right, mut passed, mut wrong) = (0, 0, 0);
    let seeds = seeds(200);
    for seed in seeds.clone() {
        let (case, mut rng) = (Case::new(seed), Rng::with_seed(seed));
        let validity = Validity::new(&case.region, &Budget::new(10_000_000));
        if seeds.end - seeds.start == 1 {
            println!("{}\n{:?}", case.region, validity.as_ref().map(|validity| validity.test.to_string()));
        }
        assert_ne!(validity.as_ref().err(), Some(&Unprovable::Exhausted), "seed {seed}");
        for _ in 0..4 {
            let call = case.call(&mut rng);
            let passes = validity.as_ref().is_ok_and(|validity| call.passes(&validity.test));
            let is_right = model_is_right(&case.region, &call);
            assert!(is_right || !passes, "seed {seed}, {call:?}");
            *(if is_right { &mut right } else { &mut wrong }) += 1;
            passed += i32::from(passes);
        }
    }
    println!("the model was wrong in {wrong} calls and right in {right}, of which {passed} passed");
    assert!(right < 400 || (wrong * 20 > right && passed * 3 > right * 2));
}

#[test]
fn whole_rows_and_constant_shapes_are_proved() {
    for builder in [
        updates("1..n-1, 1..m-1", "m", &["i, j", "i+1, j-1", "i, j+1"]),
        updates("0..n, 0..i, 0..j", "n", &["i, j", "i, k", "k, j"]),
        updates("0..n, 0..m, 0..p", "m, p", &["i, j, k"]),
        updates("1..n+1, 1..m+1", "m+1", &["i, j", "i-1, j-1"]),
        updates("0..100, 0..1200", "1200", &["i, j", "j, i"]),
    ] {
        let validity = validity(&builder).unwrap();
        assert!(!validity.assumes_about(ArrayId(0)) && validity.assumptions.is_empty(), "{}", validity.test);
        assert!(passes(&validity, &[500, 600, 700, 0], &[0]));
    }
    assert_eq!(validity(&updates("0..100, 0..1200", "1200", &["i, j"])).unwrap().test, Test::TRUE);
}

#[test]
fn a_leading_dimension_must_hold_the_row() {
    let validity = validity(&updates("0..n, 0..m", "p", &["i, j", "i, j-1"])).unwrap();
    assert!(validity.assumes_about(ArrayId(0)));
    assert_eq!(validity.assumptions, ["the subscripts of 'a' stay inside their rows"]);
    assert_eq!([11, 10, 0, -11].map(|row| passes(&validity, &[5, 10, row, 0], &[0])), [true, false, false, false]);
}

#[test]
fn a_row_that_always_overruns_is_refused() {
    assert_eq!(
        validity(&updates("0..n, 0..m+1", "m", &["i, j", "i+1, 0"])).unwrap_err(),
        Unprovable::CellsCoincide("a".into())
    );
}

#[test]
fn alternate_cells_fit_a_row_of_odd_length() {
    let mut builder = Builder::default();
    let n = builder.param("n");
    let (a, half) = (builder.array("a", U64, &[n.clone(), n.clone()]), builder.quotient(n.clone() + 1, 2));
    builder.nest([&n, &half, &half], |builder, [i, j, k]| builder.update(&a.at(&[i, j * 2, k * 2])));
    let validity = validity(&builder).unwrap();
    assert!((1..9).all(|n| passes(&validity, &[n], &[0])), "{}", validity.test);
}

#[test]
fn fields_of_different_sizes_fill_a_row() {
    let builder = nest("0..n, 0..m", "m, 2", |builder, grid| {
        let record = grid.at(&[Var::Loop(0).into(), Var::Loop(1).into(), Affine::from(0)]);
        for (bytes, ty) in [(0, U64), (8, U32), (12, U32)] {
            builder.update(&Cell { ty, ..grid.at_byte(record.offset.clone() + bytes) });
        }
    });
    assert!(!validity(&builder).unwrap().assumes_about(ArrayId(0)));
}

#[test]
fn unrelated_strides_pass_in_either_order() {
    let offset = Offset::term(&[2], Var::Loop(0)) + Offset::term(&[3], Var::Loop(1));
    let validity = validity(&nest("0..n, 0..m", "", |builder, grid| builder.update(&grid.at_byte(offset)))).unwrap();
    let strides = [[56, 8], [8, 40], [48, 8], [8, 32], [56, 4], [0, 8]];
    assert_eq!(strides.map(|[p, q]| passes(&validity, &[5, 7, p, q], &[0])), [true, true, false, false, false, false]);
}

/// `a[i][j] = b[i][j]` for `i < n` and `j < m`, with rows of `p` and of `q` cells.
fn copy(displaced: bool) -> Builder {
    nest("0..n, 0..m", "p", |builder, a| {
        let (b, at) = (builder.array("b", U64, &[Var::Param(3).into()]), [Var::Loop(0), Var::Loop(1)]);
        let displacement = displaced.then(|| builder.input(U64));
        let value = builder.load(&Cell { displacement, ..b.at(&at) });
        builder.store(&a.at(&at), value);
        builder.region.may_overlap.push((a.id, b.id));
    })
}

#[test]
fn adjacent_arrays_pass_and_overlapping_ones_fail() {
    let validity = validity(&copy(false)).unwrap();
    assert!(validity.assumes_about(ArrayId(1)) && validity.assumptions.contains(&"'a' does not overlap 'b'".into()));
    let outcomes = [280, 279, 0, -279, -280].map(|distance| passes(&validity, &[5, 7, 7, 7], &[0, distance]));
    assert_eq!(outcomes, [true, false, false, false, true]);
    assert!(!passes(&validity, &[5, 7, 7, -7], &[0, 280]), "rows that run backwards reach the other array");
}

#[test]
fn blocks_of_one_matrix_pass_unless_they_touch() {
    let (region, validity) = (copy(false).finish().unwrap(), validity(&copy(false)).unwrap());
    for distance in -500..500 {
        let call = |other_row| Call { params: vec![4, 3, 8, other_row], bases: vec![0, distance] };
        assert_eq!(call(8).passes(&validity.test), model_is_right(&region, &call(8)), "{distance}");
        assert!(!call(9).passes(&validity.test) || model_is_right(&region, &call(9)), "{distance}");
    }
}

#[test]
fn a_displaced_read_may_reach_anything() {
    assert_eq!(validity(&copy(true)).unwrap_err(), Unprovable::UnknownReach { read: "b".into(), written: "a".into() });
}

#[test]
fn assumptions_become_tests_on_parameters() {
    let assuming = |loops, most| {
        validity(&nest(loops, "", |builder, grid| {
            builder.assume(Constraint::at_most(Affine::from(Var::Loop(0)) + Var::Param(1), most));
            builder.update(&grid.at(&[Var::Loop(0)]));
        }))
    };
    let validity = assuming("0..n", 255).unwrap();
    assert!(validity.assumes_about(ArrayId(0)));
    let sizes = [[156, 100], [157, 100], [0, 300]];
    assert_eq!(sizes.map(|[n, m]| passes(&validity, &[n, m, 0, 0], &[0])), [true, false, true]);
    assert_eq!(assuming("0..n", 1 << 32).unwrap().test, Test::TRUE);
    assert_eq!(assuming("0..10", -(1 << 32)).unwrap_err(), Unprovable::AlwaysWraps);
}

#[test]
fn huge_values_fail_without_wrapping() {
    let mut builder = updates("0..n, 0..m, 0..p, 0..q, 0..q", "m, p, q, q", &["i, j, k, l, h"]);
    builder.region.params.iter_mut().for_each(|param| (param.least, param.greatest) = (i64::MIN, i64::MAX));
    let validity = validity(&builder).unwrap();
    assert!(!validity.assumes_about(ArrayId(0)) && passes(&validity, &[1 << 20, 100, 100, 100], &[0]));
    for power in 12..63 {
        assert!(!passes(&validity, &[1 << power; 4], &[0]), "2^{power}");
    }
    assert!(!passes(&validity, &[i64::MIN.into(), 1, 1, 1], &[0]));
}

#[test]
fn huge_coefficients_are_refused() {
    let builder = nest("0..n", "", |builder, grid| {
        let far = Constraint::less(Affine::from(Var::Loop(0)) * (1 << 54), Var::Param(1));
        builder.guard(far, |builder| builder.update(&grid.at(&[Var::Loop(0)])));
    });
    assert_eq!(validity(&builder).unwrap_err(), Unprovable::TooLarge);
}
