//! Splits affine offsets into dimensions with constant strides: `9600*i + 8*j - 8` into `[i][j - 1]`.

use std::collections::BTreeSet;

use num_integer::Integer;

use super::Dimension;
use super::fit::{Fit, Sample, oddness, samples};
use super::range::{Ranges, content, exact_quotient};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Int};
use crate::model::region::AccessId;

/// A loop with a parametric bound is not expected to stay inside a row of at most this many cells: in `x[2*i + k]`
/// the windows overlap.
const SHORT_ROW: Int = 8;

/// The most row lengths that are tried for one split.
const CANDIDATES: usize = 12;

/// The most cells by which a row is expected to start before column 0.
const HALO: Int = 8;

/// The dimensions, outermost first, whose subscripts times their `bytes` add up to each of `forms`.
pub(super) fn split(ranges: &mut Ranges, accesses: &[AccessId], forms: &[Affine]) -> Result<Vec<Dimension>, Exhausted> {
    let unit = forms.iter().fold(0, |unit: Int, form| unit.gcd(&content(form)).gcd(&form.constant()));
    if unit == 0 {
        return Ok(Vec::new());
    }
    let cells: Vec<Affine> = forms.iter().map(|form| exact_quotient(form, unit)).collect();
    let mut dimensions = split_cells(ranges, accesses, cells)?;
    dimensions.iter_mut().for_each(|dimension| dimension.bytes *= unit);
    Ok(dimensions)
}

fn split_cells(ranges: &mut Ranges, accesses: &[AccessId], cells: Vec<Affine>) -> Result<Vec<Dimension>, Exhausted> {
    let lengths: BTreeSet<Int> = cells.iter().flat_map(Affine::terms).map(|term| term.1.abs()).collect();
    let mut best = None;
    for length in lengths.into_iter().filter(|&length| length > 1).take(CANDIDATES) {
        let (mut rows, mut columns) = (Vec::new(), Vec::new());
        for (&access, cell) in accesses.iter().zip(&cells) {
            let row = row_of(ranges, access, cell, length)?;
            columns.push(cell.clone().plus_multiple(&row, -length));
            rows.push(row);
        }
        let fit = Fit::of(&samples(ranges, accesses, &columns, &length.into())?, 1);
        let rank = (fit, oddness(ranges, rows.iter().chain(&columns)));
        let plausible = fit == Fit::Always || (fit != Fit::Never && length > SHORT_ROW);
        if plausible && best.as_ref().is_none_or(|(least, _, _, _)| rank < *least) {
            best = Some((rank, length, rows, columns));
        }
    }
    let Some((_, length, rows, columns)) = best else {
        return Ok(vec![Dimension { bytes: 1, factors: Vec::new(), subscripts: cells }]);
    };
    let mut dimensions = split(ranges, accesses, &rows)?;
    dimensions.iter_mut().for_each(|dimension| dimension.bytes *= length);
    dimensions.extend(split_cells(ranges, accesses, columns)?);
    Ok(dimensions)
}

/// The row that holds `cell`, if rows have `length` cells.
fn row_of(ranges: &mut Ranges, access: AccessId, cell: &Affine, length: Int) -> Result<Affine, Exhausted> {
    let nearest = |value: Int| (2 * value + length).div_euclid(2 * length);
    let whole_rows = |step: Int| if 4 * step.abs() <= 3 * length { 0 } else { nearest(step) };
    let row = Affine::new(cell.terms().iter().map(|&(var, step)| (var, whole_rows(step))), 0);
    let column = cell.clone().plus_multiple(&row, -length);
    let halo = HALO.min(length / 4);
    let carry = match Sample::constant_ends(&samples(ranges, &[access], std::slice::from_ref(&column), &length.into())?)
    {
        [Some(least), Some(greatest)] => (least + greatest).div_euclid(2 * length),
        [Some(least), None] => (least + halo).div_euclid(length),
        [None, Some(greatest)] => (greatest - halo).div_euclid(length),
        [None, None] => nearest(column.constant()),
    };
    Ok(row + carry)
}
