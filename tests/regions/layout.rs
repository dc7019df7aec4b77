//! Flat offsets come out as the subscripts that a programmer wrote.

use doall::check::interpret::walk;
use doall::layout::{LayoutError, Offset};
use doall::region::{Node, Storage};
use doall::sets::{Affine, Constraint, Var};
use fastrand::Rng;

use crate::support::builder::{Builder, Cell, Grid};
use crate::support::generate::Case;
use crate::support::operations::{U8, U32, U64};
use crate::support::seeds;

/// Parses a sum such as `2i - n + 1`. The indices are `i`, `j`, `k`, `l`, `h` and the parameters `n`, `m`, `p`, `q`.
fn form(text: &str) -> Affine {
    let text = text.replace(' ', "").replace('-', "+-");
    let term = |term: &str| {
        let letter = term.chars().last().unwrap();
        let index = "ijklh".find(letter).map(|at| Var::Loop(at as u32));
        let Some(var) = index.or("nmpq".find(letter).map(|at| Var::Param(at as u32))) else {
            return Affine::from(term.parse::<i128>().unwrap());
        };
        let digits = &term[..term.len() - 1];
        Affine::from(var) * digits.parse().or(format!("{digits}1").parse()).unwrap()
    };
    text.split('+').filter(|term| !term.is_empty()).map(term).fold(Affine::default(), |sum, term| sum + term)
}

fn forms(text: &str) -> Vec<Affine> {
    text.split(',').filter(|text| !text.is_empty()).map(form).collect()
}

/// A nest over `loops`, such as `0..n, i..m`, around `body`, which gets an array of doubles with the inner extents.
pub fn nest(loops: &str, extents: &str, body: impl FnOnce(&mut Builder, &Grid)) -> Builder {
    let mut builder = Builder::default();
    let _ = ["n", "m", "p", "q"].map(|name| builder.param(name));
    let grid = builder.array("a", U64, &forms(extents));
    let ranges = loops.split(',').map(|range| range.split_once("..").unwrap());
    let opened: Vec<_> = ranges.map(|(first, end)| builder.open_loop(vec![form(first)], vec![form(end) - 1])).collect();
    body(&mut builder, &grid);
    opened.into_iter().rev().for_each(|(_, open)| builder.close(open));
    builder
}

/// A nest that updates each of `cells`.
pub fn updates(loops: &str, extents: &str, cells: &[&str]) -> Builder {
    nest(loops, extents, |builder, grid| cells.iter().for_each(|cell| builder.update(&grid.at(&forms(cell)))))
}

#[track_caller]
fn check_as(loops: &str, extents: &str, cells: &[&str], expected: &[&str]) {
    let region = updates(loops, extents, cells).finish().unwrap();
    let found: Vec<_> = region.accesses.iter().step_by(2).map(|access| access.subscripts.clone()).collect();
    assert_eq!(found, expected.iter().copied().map(forms).collect::<Vec<_>>(), "\n{region}");
}

#[track_caller]
fn check(loops: &str, extents: &str, cells: &[&str]) {
    check_as(loops, extents, cells, cells);
}

#[test]
fn parametric_rows() {
    check("0..n, 0..m", "m", &["i, j"]);
    check("0..n, 0..m", "p", &["i, j", "j, i"]);
    check("1..n, 1..n-1", "n", &["i, j", "i+1, j-1", "i-1, j+1", "i, n-1", "i, 0", "i, i", "n-1, j", "i, n-1-j"]);
    check("0..n, 0..m", "p", &["q, j", "i, q", "n-1-i, j+q"]);
    check("0..n", "n", &["i, i"]);
    check("0..n", "n", &["p, i", "q, i"]);
    check("0..n, 0..n-i", "n", &["i, i+j", "i+j, i"]);
    check("0..n, 0..n-i", "p", &["i, i+j", "i+j, i"]);
}

#[test]
fn padded_rows() {
    check("1..n+1, 1..m+1", "m+1", &["i, j", "i-1, j-1", "i, m"]);
    check("1..n+1, 1..n+1", "n+2", &["i, j", "i, j+1", "i, n+1", "i, i", "j, 0"]);
    check("0..n, 0..m", "p+1", &["i, j"]);
    check("0..n, 0..n", "2n+1", &["i, j", "i, n+j"]);
    check("0..n, 0..m", "n+m", &["i, j", "i, n+j"]);
    check("0..n+1", "n+1", &["p, i", "p-1, i"]);
    check("0..n, 0..2n", "2n", &["i, j", "i, n"]);
}

#[test]
fn many_dimensions() {
    check("0..p, 0..n, 0..m", "n, m", &["i, j, k", "i, n-1, m-1", "i+1, 0, k"]);
    check("1..n+1, 1..n+1, 1..n+1", "n+2, n+2", &["i, j, k", "i-1, j+1, k-1", "i, n+1, k"]);
    check("0..n, 0..m", "n+2, m+2", &["i, 1, j"]);
    check("0..n, 0..n, 0..m, 0..p, 0..q", "n, m, p, q", &["i, j, k, l, h"]);
    check("0..n, 0..m, 0..3", "m, 3", &["i, j, k", "i, m-1, 2"]);
    check("0..n, 0..4, 0..m", "4, m", &["i, j, k"]);
}

#[test]
fn constant_rows() {
    for loops in ["1..999, 1..1199", "1..n-1, 1..m-1"] {
        check(loops, "1200", &["i, j", "i-1, j+1", "i+1, j-1", "i, 1199", "i, 0", "i, i", "999-i, j", "i, 1199-j"]);
    }
    check("0..n, 0..n", "1200", &["n-1-i, j", "i, n-1", "p, j", "i, p-1"]);
    check("0..n, 0..n-i, 0..i", "1200", &["i, i+j", "i, k", "k, i+j"]);
    check("0..1200, 0..1200-i, 0..i", "1200", &["i, i+j", "i, k", "k, i+j"]);
    check("0..n, 0..n-i", "1200", &["i, i+j", "i+j, i"]);
    check("1..n, 1..n, 1..n", "120, 120", &["i, j, k", "i-1, j, k+1", "i, j-1, k-1"]);
    check("0..n, 0..1200", "1200", &["i, j-1"]);
}

#[test]
fn fields_and_windows() {
    check("0..n", "3", &["i, 0", "i, 1", "i+1, 2"]);
    check("0..n, 0..2", "2", &["i, j"]);
    check("0..n, 0..m", "", &["2i+j"]);
    check("0..n, 0..5", "", &["2i+j"]);
    check("0..n", "", &["2i", "i"]);
    check_as("0..10, 0..101", "100", &["i, j"], &["100i+j"]);
    check_as("0..n", "", &["0"], &[""]);
}

#[test]
fn guards_keep_a_column_in_its_row() {
    let builder = nest("0..100, 0..100", "100", |builder, grid| {
        builder.update(&grid.at(&forms("i, j")));
        builder.guard(Constraint::at_least(form("j"), 1), |builder| builder.update(&grid.at(&forms("i, j-1"))));
    });
    assert_eq!(builder.finish().unwrap().accesses[2].subscripts, forms("i, j-1"));
}

#[test]
fn unrelated_strides() {
    let offset = Offset::term(&[2], form("j")) + Offset::term(&[3], form("i"));
    let region = nest("0..n, 0..m", "", |builder, grid| builder.update(&grid.at_byte(offset))).finish().unwrap();
    assert_eq!(region.accesses[0].subscripts, forms("i, j"));
}

#[test]
fn accesses_that_share_some_bytes_are_refused() {
    let outcome = |fields: &[(&str, _)]| {
        let update = |builder: &mut Builder, grid: &Grid| {
            fields.iter().for_each(|&(offset, ty)| builder.update(&Cell { ty, ..grid.at_byte(form(offset)) }));
        };
        nest("0..n", "", update).finish().map(drop)
    };
    for fields in
        [&[("4i", U64)][..], &[("4i", U32), ("4i+6", U8)], &[("8i", U64), ("8i", U32)], &[("8i", U64), ("n", U64)]]
    {
        assert!(matches!(outcome(fields), Err(LayoutError::PartialOverlap { .. })), "{fields:?}");
    }
    assert_eq!(outcome(&[("16i", U64), ("16i+8", U32), ("16i+12", U32)]), Ok(()));
    assert_eq!(outcome(&[("0", U32), ("8i+8", U64)]), Ok(()));
}

#[test]
fn huge_offsets_are_refused() {
    for offset in [Offset::from(form("i") * (1 << 63)), Offset::term(&[0; 9], form("i"))] {
        let builder = nest("0..n", "", |builder, grid| builder.update(&grid.at_byte(offset)));
        assert_eq!(builder.finish().unwrap_err(), LayoutError::TooLarge("a".into()));
    }
}

#[test]
fn subscripts_times_strides_give_the_offset() {
    for seed in seeds(300) {
        let case = Case::new(seed);
        let mut rng = Rng::with_seed(seed);
        let params: Vec<i128> = case.region.params.iter().map(|_| rng.i128(2..8)).collect();
        walk(&case.region, &params, |node, point| {
            if let &Node::Access(id) = node
                && case.region[case.region[id].array].storage == Storage::Memory
            {
                assert_eq!(point.offset(id), case.offsets[id.0 as usize].evaluate(|var| point.var(var)), "seed {seed}");
            }
        });
    }
}
