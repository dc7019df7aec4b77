//! Guesses at whether columns stay inside their row, made by trying large values of the parameters.
//!
//! Nothing here has to be right: a wrong guess only makes the run-time test fail.

use super::range::{Ranges, ValueRange};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::AccessId;

/// The value of every parameter in a sample, but for one that is [`DOMINANCE`] times as large.
const LARGE: Int = 1 << 24;
const DOMINANCE: Int = 1 << 10;

/// How well the columns of all accesses fit in one row. The better comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    /// They fit in every sample.
    Always,
    /// It depends on the parameters. The number tells how fast the columns spread as the parameters grow.
    Maybe(Int),
    /// They fit in no sample.
    Never,
}

/// The least column, the greatest column and the length of a row, in one sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub least: Int,
    pub greatest: Int,
    pub row: Int,
}

/// Samples the hull of some accesses' columns. There is no sample if none of them ever runs.
pub(super) fn samples(
    ranges: &mut Ranges,
    accesses: &[AccessId],
    columns: &[Affine],
    row: &Affine,
) -> Result<Vec<Sample>, Exhausted> {
    let mut found: Vec<ValueRange> = Vec::new();
    for (&access, column) in accesses.iter().zip(columns) {
        found.extend(ranges.of(access, column)?);
    }
    let forms = found.iter().flat_map(|range| range.lower.iter().chain(&range.upper));
    let params = ranges.fixed_vars(forms.chain([row])).into_iter().filter(|var| var.is_param());
    let sample = |dominant: Option<Var>| {
        // The others change too, or the lesser of two parameters would look like a constant.
        let others = if dominant.is_some() { LARGE + LARGE / 8 } else { LARGE };
        let param = |number| if dominant == Some(Var::Param(number)) { LARGE * DOMINANCE } else { others };
        let value = |form| ranges.evaluate(form, &param);
        let least = found.iter().filter_map(|range| range.lower.iter().map(value).max()).min()?;
        let greatest = found.iter().filter_map(|range| range.upper.iter().map(value).min()).max()?;
        Some(Sample { least, greatest, row: value(row) })
    };
    Ok([None].into_iter().chain(params.map(Some)).filter_map(sample).collect())
}

impl Fit {
    /// The fit where each column is `width` wide.
    pub fn of(samples: &[Sample], width: Int) -> Fit {
        let fits = |sample: &Sample| sample.greatest - sample.least + width <= sample.row;
        if samples.iter().all(fits) {
            return Fit::Always;
        }
        let widest = samples.iter().map(|sample| sample.greatest - sample.least).max().unwrap_or(0);
        let growth = (widest + LARGE * DOMINANCE / 2) / (LARGE * DOMINANCE);
        // A row of constant length holds a range that grows, as long as the parameters are small enough.
        let row_is_constant = samples.iter().all(|sample| sample.row == samples[0].row);
        if samples.iter().any(fits) || (row_is_constant && samples.len() > 1 && widest >= LARGE / 2) {
            Fit::Maybe(growth)
        } else {
            Fit::Never
        }
    }
}

impl Sample {
    /// The least and the greatest column, each if it is the same in all samples.
    pub fn constant_ends(samples: &[Sample]) -> [Option<Int>; 2] {
        let ends: [fn(&Sample) -> Int; 2] = [|sample| sample.least, |sample| sample.greatest];
        ends.map(|end| samples.first().map(end).filter(|&first| samples.iter().all(|sample| end(sample) == first)))
    }
}

/// How unlike a programmer's subscripts the forms are. Each term counts, and one that runs against its loop's counter
/// counts more.
pub(super) fn oddness<'f>(ranges: &Ranges, forms: impl IntoIterator<Item = &'f Affine>) -> usize {
    let weight = |&(var, coefficient): &(Var, Int)| match var {
        Var::Loop(number) if ranges.region.loops[number as usize].counter.coefficient(var) * coefficient < 0 => 3,
        Var::Param(_) => 0,
        _ => 1,
    };
    forms.into_iter().flat_map(Affine::terms).map(weight).sum()
}
