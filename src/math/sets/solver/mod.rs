//! Exact integer linear arithmetic, after Pugh's Omega test.
//!
//! Equations go first, by unimodular changes of variable. Inequalities go by Fourier elimination for as long as that
//! is exact for integers; where it is not, the search goes through the real shadow, the dark shadow and the slices
//! between them. If that drags on, it starts again from the centroid, by linear programming. Each question is put in
//! 64-bit arithmetic, and again in 128-bit and unbounded arithmetic if a value overflows.

mod centroid;
mod eliminate;
mod number;
mod project;
mod search;
mod simplex;
mod system;

use num_bigint::BigInt;
use num_rational::BigRational;
use smallvec::SmallVec;

use self::number::{Number, Stop};
use self::search::Method;
use self::simplex::Tableau;
use self::system::{Column, Limits, System};
use super::{Affine, Constraint, Extreme, Int, Projection, RationalRange, Set, Var};
use crate::math::budget::{Budget, Exhausted};
use crate::textbook::matrix::{Matrix, Vector};

/// Calls a function that is generic over [`Number`] with ever wider numbers, until nothing overflows.
macro_rules! widening {
    ($function:ident($($argument:expr),*)) => {{
        let mut result = $function::<i64>($($argument),*);
        if matches!(result, Err(Stop::Overflow)) {
            result = $function::<i128>($($argument),*);
        }
        if matches!(result, Err(Stop::Overflow)) {
            result = $function::<BigInt>($($argument),*);
        }
        result.map_err(|_| Exhausted)
    }};
}

/// A conjunction given in pieces, so that a caller need not copy them into one set.
pub type Parts<'a> = &'a [&'a [Constraint]];

/// The variable of each column, in order of appearance.
struct Columns {
    vars: SmallVec<[Var; 32]>,
    /// The column last seen for each hash of a variable.
    hints: [u8; 256],
    /// The number of the first column.
    first: Column,
}

impl Columns {
    fn starting_at(first: Column) -> Self {
        Self { vars: SmallVec::new(), hints: [0; 256], first }
    }

    #[inline]
    fn of(&mut self, var: Var) -> Column {
        let (offset, number) = match var {
            Var::Param(n) => (0, n),
            Var::Loop(n) => (36, n),
            Var::Quotient(n) => (72, n),
            Var::Level(n) => (108, n),
            Var::SinkLoop(n) => (144, n),
            Var::SinkQuotient(n) => (180, n),
            Var::SinkLevel(n) => (216, n),
        };
        let hint = &mut self.hints[usize::from((number as u8).wrapping_add(offset))];
        let mut index = usize::from(*hint);
        if self.vars.get(index) != Some(&var) {
            index = self.vars.iter().position(|known| *known == var).unwrap_or(self.vars.len());
            if index == self.vars.len() {
                self.vars.push(var);
            }
            *hint = index as u8;
        }
        self.first + index as Column
    }

    #[inline]
    fn convert<N: Number>(&mut self, form: &Affine, terms: &mut Vec<(Column, N)>) -> Result<N, Stop> {
        for &(var, coefficient) in form.terms() {
            terms.push((self.of(var), N::from_int(coefficient)?));
        }
        Ok(N::from_int(form.constant())?.negated())
    }

    /// The system of `parts`. If there is an `objective`, column 0 equals it.
    fn load<'a, N: Number>(
        &mut self,
        parts: Parts,
        objective: Option<&Affine>,
        budget: &'a Budget,
    ) -> Result<System<'a, N>, Stop> {
        budget.spend(4)?;
        let mut system = System::new(parts.iter().map(|part| part.len()).sum(), budget);
        let mut terms = Vec::with_capacity(8);
        if let Some(form) = objective {
            terms.push((0, N::one().negated()));
            let value = self.convert(form, &mut terms)?;
            system.add(terms.drain(..), Limits::point(value))?;
        }
        // The last constraints are the likeliest to contradict each other.
        for constraint in parts.iter().copied().flatten().rev() {
            let low = self.convert(&constraint.form, &mut terms)?;
            let high = constraint.equality.then(|| low.clone());
            system.add(terms.drain(..), Limits { low: Some(low), high })?;
            if system.contradictory {
                break;
            }
        }
        system.columns = self.first + self.vars.len() as Column;
        Ok(system)
    }
}

/// Whether there is an integer point.
pub fn is_feasible(parts: Parts, budget: &Budget) -> Result<bool, Exhausted> {
    #[cfg(feature = "record")]
    crate::record::note(|| crate::record::Question::Feasible(parts.concat()));
    fn attempt<N: Number>(parts: Parts, budget: &Budget) -> Result<bool, Stop> {
        Columns::starting_at(0).load::<N>(parts, None, budget)?.decide()
    }
    widening!(attempt(parts, budget))
}

/// An integer point, if there is one.
pub fn sample(parts: Parts, budget: &Budget) -> Result<Option<Vec<(Var, BigInt)>>, Exhausted> {
    fn attempt<N: Number>(parts: Parts, budget: &Budget) -> Result<Option<Vec<(Var, BigInt)>>, Stop> {
        let mut columns = Columns::starting_at(0);
        let point = columns.load::<N>(parts, None, budget)?.solve(Method::Both)?;
        Ok(point.map(|point| columns.vars.iter().copied().zip(point.iter().map(N::to_big)).collect()))
    }
    widening!(attempt(parts, budget))
}

/// The least and the greatest value of `form`. One that is not `wanted` may be given as unbounded.
pub fn extremes(parts: Parts, form: &Affine, wanted: [bool; 2], budget: &Budget) -> Result<[Extreme; 2], Exhausted> {
    #[cfg(feature = "record")]
    crate::record::note(|| crate::record::Question::Extremes(parts.concat(), form.clone(), wanted));
    fn attempt<N: Number>(
        parts: Parts,
        form: &Affine,
        wanted: [bool; 2],
        budget: &Budget,
    ) -> Result<[Extreme; 2], Stop> {
        Columns::starting_at(1).load::<N>(parts, Some(form), budget)?.extremes(wanted)
    }
    widening!(attempt(parts, form, wanted, budget))
}

/// The projection on the variables that pass `keep`.
pub fn project(set: &Set, keep: &dyn Fn(Var) -> bool, budget: &Budget) -> Result<Projection, Exhausted> {
    fn attempt<N: Number>(set: &Set, kept: &[Var], budget: &Budget) -> Result<Projection, Stop> {
        let mut columns = Columns::starting_at(0);
        columns.vars.extend_from_slice(kept);
        let mut system = columns.load::<N>(&[&set.constraints], None, budget)?;
        let mut exact = system.project(kept.len() as Column)?;
        if system.contradictory {
            return Ok(Projection { set: Set::nothing(), exact });
        }
        let mut constraints = Vec::with_capacity(2 * system.rows.len());
        for row in system.rows.iter().rev() {
            let equality = row.range.is_point();
            let sides = [(row.range.low.as_ref(), false), (row.range.high.as_ref().filter(|_| !equality), true)];
            for (bound, upper) in sides {
                let Some(bound) = bound else { continue };
                let signed =
                    |value: &N| -> Option<Int> { if upper { value.negated() } else { value.clone() }.to_int() };
                let form = signed(&bound.negated()).map(Affine::from).and_then(|mut form| {
                    for (column, coefficient) in system.terms(row) {
                        form.add_term(kept[*column as usize], signed(coefficient)?);
                    }
                    Some(form)
                });
                // A constraint too large for an `Affine` is left out, which only adds points.
                exact &= form.is_some();
                constraints.extend(form.map(|form| Constraint { form, equality }));
            }
        }
        Ok(Projection { set: Set { constraints }, exact })
    }
    let mut kept = set.vars();
    kept.retain(|&var| keep(var));
    widening!(attempt(set, &kept, budget))
}

/// The least and the greatest value of `form` over the rational points, or `None` if there is no such point.
pub fn rational_extremes(set: &Set, form: &Affine, budget: &Budget) -> Result<Option<RationalRange>, Exhausted> {
    fn attempt<N: Number>(set: &Set, form: &Affine, budget: &Budget) -> Result<Option<RationalRange>, Stop> {
        let mut columns = Columns::starting_at(0);
        let mut rows = Vec::new();
        for form in set.constraints.iter().map(|constraint| &constraint.form).chain([form]) {
            let mut terms = Vec::new();
            rows.push((columns.convert::<N>(form, &mut terms)?, terms));
        }
        let mut tableau = Tableau::new(columns.vars.len(), budget);
        for (index, (low, terms)) in rows.into_iter().enumerate() {
            let range = set.constraints.get(index).map_or(Limits::ALL, |constraint| Limits {
                high: constraint.equality.then(|| low.clone()),
                low: Some(low),
            });
            tableau.add_row(terms.into_iter().map(|(column, value)| (column as usize, value)), range);
        }
        if !tableau.make_feasible()? {
            return Ok(None);
        }
        let objective = tableau.ranges.len() - 1;
        let ends = [tableau.optimum(objective, false)?, tableau.optimum(objective, true)?];
        let whole =
            |(value, scale): (N, N)| BigRational::new(value.to_big(), scale.to_big()) + BigInt::from(form.constant());
        Ok(Some(ends.map(|end| end.map(whole))))
    }
    widening!(attempt(set, form, budget))
}

/// An integer vector `t` with `steps * t + offsets >= 0`, if there is one, searched for from the centroid.
pub fn search_from_centroid(steps: &Matrix, offsets: &[BigInt], budget: &Budget) -> Result<Option<Vector>, Exhausted> {
    fn attempt<N: Number>(steps: &Matrix, offsets: &[BigInt], budget: &Budget) -> Result<Option<Vector>, Stop> {
        let mut system = System::new(offsets.len(), budget);
        system.columns = steps.width().max(1) as Column;
        for (row, offset) in steps.rows().iter().zip(offsets) {
            let row = row.iter().map(N::from_big).collect::<Result<Vec<_>, _>>()?;
            let range = Limits { low: Some(N::from_big(offset)?.negated()), high: None };
            system.add((0..).zip(row).filter(|term| !term.1.is_zero()), range)?;
        }
        let point = if system.contradictory { None } else { system.search_from_centroid()? };
        Ok(point.map(|point| point[..steps.width()].iter().map(N::to_big).collect()))
    }
    widening!(attempt(steps, offsets, budget))
}
