//! Splits offsets at strides that depend on parameters: `8*n*i + 8*n - 8` into `[i][n - 1]`.

use std::collections::BTreeSet;

use num_integer::Integer;

use super::fit::{Fit, oddness, samples};
use super::range::{Ranges, content, exact_quotient};
use super::{Dimension, Offset};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::AccessId;

/// What may be added to a parameter to make a factor of a longer product, as in `(n + 2) * (m + 2)`.
const PADDING: std::ops::RangeInclusive<Int> = -2..=8;

/// The most factors that are tried for one split.
const CANDIDATES: usize = 16;

/// One way to write each offset as `row * factor + column`.
struct Division {
    factor: Affine,
    rows: Vec<Offset>,
    columns: Vec<Offset>,
}

/// Dimensions whose affine subscripts, times their `factors`, add up to each of `offsets`. All have `bytes` 1.
pub(super) fn split(
    ranges: &mut Ranges,
    accesses: &[AccessId],
    offsets: &[Offset],
) -> Result<Vec<Dimension>, Exhausted> {
    if let Some(subscripts) = offsets.iter().map(Offset::as_affine).collect() {
        return Ok(vec![Dimension { bytes: 1, factors: Vec::new(), subscripts }]);
    }
    let mut best = None;
    for (factor, lead) in factors(offsets) {
        ranges.budget.spend(offsets.len() as u64)?;
        let (rows, columns): (Vec<_>, Vec<_>) = offsets.iter().map(|offset| offset.divide(&factor, lead)).unzip();
        if columns.iter().flat_map(Offset::scaling_params).any(|param| param == lead) {
            continue;
        }
        let fine = Division { factor, rows, columns };
        let coarse = fine.with_longer_rows();
        // Dividing `8*n` by `2*n + 1` leaves a row and a column that are both fractions of a cell.
        let fine = (coarse.is_none() || fine.factor.coefficient(Var::Param(lead)) == 1).then_some(fine);
        for mut division in fine.into_iter().chain(coarse) {
            let fit = division.place(ranges, accesses)?;
            let rank = (fit, division.preference(ranges, fit));
            if best.as_ref().is_none_or(|(least, _)| rank < *least) {
                best = Some((rank, division));
            }
        }
    }
    let (_, Division { factor, rows, columns }) = best.expect("a parameter on its own always divides");
    let mut dimensions = split(ranges, accesses, &rows)?;
    dimensions.iter_mut().for_each(|dimension| dimension.factors.push(factor.clone()));
    dimensions.extend(split(ranges, accesses, &columns)?);
    Ok(dimensions)
}

/// The forms that may be the length of a row, each with a parameter of its own to divide by.
fn factors(offsets: &[Offset]) -> Vec<(Affine, u32)> {
    let params: BTreeSet<u32> = offsets.iter().flat_map(Offset::scaling_params).collect();
    let mut found: Vec<(Affine, u32)> = params.iter().map(|&param| (Var::Param(param).into(), param)).collect();
    found.truncate(CANDIDATES / 2);
    let mut steps: BTreeSet<Offset> = offsets.iter().flat_map(Offset::coefficients).collect();
    // A row that a parameter picks, as in `a[k * (n + 1) + j]`, shows its length only as that parameter's coefficient.
    for &param in &params {
        let steps_of_param = offsets.iter().map(|offset| offset.divide(&Var::Param(param).into(), param).0);
        steps.extend(steps_of_param.filter(Offset::is_invariant));
    }
    for step in steps {
        if let Some(form) = step.as_affine() {
            let Some(&(Var::Param(lead), sign)) = form.terms().first() else { continue };
            for form in [form.part(|_| true), form] {
                found.push((exact_quotient(&form, content(&form).gcd(&form.constant()) * sign.signum()), lead));
            }
        } else {
            for lead in step.scaling_params().collect::<BTreeSet<_>>() {
                let padded = PADDING.map(|padding| Affine::from(Var::Param(lead)) + padding);
                found.extend(
                    padded.filter(|form| step.divide(form, lead).1 == Offset::default()).map(|form| (form, lead)),
                );
            }
        }
    }
    let mut seen = BTreeSet::new();
    found.retain(|(form, lead)| params.contains(lead) && seen.insert(form.clone()));
    found.truncate(CANDIDATES);
    found
}

impl Division {
    fn row_forms(&self) -> impl Iterator<Item = &Affine> {
        self.rows.iter().flat_map(Offset::terms).map(|term| term.1)
    }

    /// The multiple of the factor that all rows are apart.
    fn pitch(&self) -> Int {
        self.row_forms().fold(0, |pitch: Int, form| pitch.gcd(&content(form)).gcd(&form.constant()))
    }

    /// Reads `[2*i + 1][j]` as `[2*i][n + j]`, for rows that are a multiple of the factor long.
    fn with_longer_rows(&self) -> Option<Division> {
        let pitch = self.row_forms().fold(0, |pitch: Int, form| pitch.gcd(&content(form)));
        if pitch <= self.pitch() {
            return None;
        }
        let mut longer =
            Division { factor: self.factor.clone(), rows: self.rows.clone(), columns: self.columns.clone() };
        (0..self.rows.len()).for_each(|at| longer.borrow(at, self.rows[at].evaluate(|_| 0).rem_euclid(pitch)));
        Some(longer)
    }

    /// Moves `count` times the factor from an access's row to its column.
    fn borrow(&mut self, at: usize, count: Int) {
        self.rows[at] = std::mem::take(&mut self.rows[at]) - count;
        self.columns[at] = std::mem::take(&mut self.columns[at]) + self.factor.clone() * count;
    }

    /// Moves the columns that lie before their row into the row before, and tells how well all then fit.
    fn place(&mut self, ranges: &mut Ranges, accesses: &[AccessId]) -> Result<Fit, Exhausted> {
        let Some(mut columns) = self.columns.iter().map(Offset::as_affine).collect::<Option<Vec<_>>>() else {
            return Ok(Fit::Maybe(Int::MAX));
        };
        let pitch = self.pitch();
        let length = self.factor.clone() * pitch;
        for at in 0..accesses.len() {
            let found = samples(ranges, &accesses[at..=at], &columns[at..=at], &length)?;
            if !found.is_empty() && found.iter().all(|sample| sample.least < 0 && sample.greatest <= 0) {
                self.borrow(at, pitch);
                columns[at] = columns[at].clone() + &length;
            }
        }
        let fit = Fit::of(&samples(ranges, accesses, &columns, &length)?, 1);
        if fit == Fit::Always {
            return Ok(fit);
        }
        // A column that has wrapped round, as `j + 1 - n`, looks like one that lies past the end of the row before.
        let mut wrapped = Vec::new();
        for at in 0..accesses.len() {
            let found = samples(ranges, &accesses[at..=at], &columns[at..=at], &length)?;
            if !found.is_empty() && found.iter().all(|sample| sample.least >= sample.row) {
                columns[at] = columns[at].clone() - &length;
                wrapped.push(at);
            }
        }
        let unwrapped = Fit::of(&samples(ranges, accesses, &columns, &length)?, 1);
        if unwrapped != Fit::Always {
            return Ok(fit);
        }
        wrapped.into_iter().for_each(|at| self.borrow(at, -pitch));
        Ok(unwrapped)
    }

    /// Decides between divisions that fit equally well. The least is taken.
    fn preference(&self, ranges: &Ranges, fit: Fit) -> impl Ord + use<> {
        // Where either works, `n*i + i` is a diagonal and not a row of `n + 1`.
        let padded = fit == Fit::Always && self.factor.constant() != 0;
        let forms = || self.rows.iter().chain(&self.columns).flat_map(Offset::terms).map(|term| term.1);
        // Of strides that have nothing in common, the one that the outer loop takes is likely to be the larger.
        let outermost = self.row_forms().flat_map(Affine::vars).min();
        (padded, oddness(ranges, forms()), forms().count(), outermost.is_none(), outermost)
    }
}
