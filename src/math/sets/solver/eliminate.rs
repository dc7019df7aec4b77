//! The removal of one variable: by an equation, or by Fourier's method.
//!
//! A lower bound `a*x >= l` and an upper bound `b*x <= u` leave room for a rational `x` where `a*u - b*l >= 0`: the
//! *real shadow*. They leave room for an integer at least where `a*u - b*l >= (a - 1)*(b - 1)`: the *dark shadow*.
//! Where the two agree, as they do if `a` or `b` is 1, the elimination is exact.

use smallvec::{SmallVec, smallvec};

use super::number::{Number, Stop};
use super::system::{Column, Limits, Row, System};

/// The most inequalities that an elimination may add before it is worth looking for another way.
const MODEST_GROWTH: i64 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shadow {
    Real,
    Dark,
}

/// What stands in the way of further exact elimination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Impasse {
    /// Nothing: the variables are gone, or the system is contradictory.
    None,
    /// The equation at this index makes a multiple of the variable equal to a form in kept variables.
    Stride(usize, Column),
    /// This variable is the cheapest to eliminate, and its shadows may differ.
    Shadows(Column),
    /// This variable is the cheapest to eliminate exactly, but that would add many rows.
    Growth(Column),
}

/// How the rows bound one variable.
#[derive(Clone, Copy, Default)]
struct Usage {
    lower: u32,
    upper: u32,
    /// The bounds with a coefficient other than 1.
    steep_lower: u32,
    steep_upper: u32,
    /// Whether a row defines it as a quotient: its range holds a multiple of the coefficient wherever it lies.
    quotient: bool,
}

impl Usage {
    fn is_exact(&self) -> bool {
        let steep = (self.steep_lower, self.steep_upper);
        steep.0 == 0 || steep.1 == 0 || (steep == (1, 1) && self.quotient)
    }

    /// How many more inequalities there are after the elimination, at most.
    fn growth(&self) -> i64 {
        let (lower, upper) = (i64::from(self.lower), i64::from(self.upper));
        lower * upper - lower - upper
    }
}

impl<N: Number> System<'_, N> {
    /// Eliminates variables from column `kept` on for as long as that keeps the integer points' image exactly.
    pub fn eliminate_exactly(&mut self, kept: Column) -> Result<Impasse, Stop> {
        while !self.contradictory {
            if let Some((index, column, alone)) = self.best_pivot(kept) {
                if self.coefficient(&self.rows[index], column).is_some_and(N::is_unit) {
                    self.substitute(index, column)?;
                } else if alone {
                    return Ok(Impasse::Stride(index, column));
                } else {
                    self.reduce_equation(index, column, kept)?;
                }
                continue;
            }
            let usage = self.usage()?;
            let used = || (kept..).zip(&usage[kept as usize..]).filter(|(_, usage)| usage.lower + usage.upper > 0);
            let mut dropped = false;
            for (column, _) in used().filter(|(_, usage)| usage.lower == 0 || usage.upper == 0) {
                self.retire(column);
                dropped = true;
            }
            if dropped {
                continue;
            }
            match used().min_by_key(|(_, usage)| (!usage.is_exact(), usage.growth())) {
                None => break,
                Some((column, usage)) if !usage.is_exact() => return Ok(Impasse::Shadows(column)),
                Some((column, usage)) if usage.growth() > MODEST_GROWTH => return Ok(Impasse::Growth(column)),
                Some((column, _)) => self.cast_shadow(column, Shadow::Real)?,
            }
        }
        Ok(Impasse::None)
    }

    /// An equation, its variable with the least coefficient, and whether that is its only one to eliminate.
    fn best_pivot(&self, kept: Column) -> Option<(usize, Column, bool)> {
        let mut best: Option<((bool, N), usize, Column)> = None;
        for (index, row) in self.rows.iter().enumerate().filter(|(_, row)| row.range.is_point()) {
            let candidates = || self.terms(row).iter().filter(|term| term.0 >= kept);
            let Some((column, least)) = candidates().min_by_key(|term| term.1.abs()) else { continue };
            if least.is_unit() {
                return Some((index, *column, false));
            }
            // A stride goes first: reducing another equation would undo it, and so on for ever.
            let key = (candidates().count() > 1, least.abs());
            if best.as_ref().is_none_or(|best| key < best.0) {
                best = Some((key, index, *column));
            }
        }
        best.map(|((shared, _), index, column)| (index, column, !shared))
    }

    fn usage(&self) -> Result<SmallVec<[Usage; 32]>, Stop> {
        self.budget.spend(1 + (self.rows.len() as u64 + u64::from(self.columns)) / 8)?;
        let mut all: SmallVec<[Usage; 32]> = smallvec![Usage::default(); self.columns as usize];
        let slots = all.as_mut_slice();
        for row in &self.rows {
            for (column, coefficient) in self.terms(row) {
                let usage = &mut slots[*column as usize];
                let (low, high) = row.range.sides(coefficient.is_positive());
                let (lower, upper) = (u32::from(low.is_some()), u32::from(high.is_some()));
                usage.lower += lower;
                usage.upper += upper;
                if !coefficient.is_unit() {
                    usage.steep_lower += lower;
                    usage.steep_upper += upper;
                    usage.quotient |= spans(&row.range, coefficient)?;
                }
            }
        }
        Ok(all)
    }

    /// Removes `column` from all rows by the equation at `index`. This is exact if its coefficient there is a unit.
    pub fn substitute(&mut self, index: usize, column: Column) -> Result<(), Stop> {
        let equation = self.rows.swap_remove(index);
        self.substitute_row(equation, column)
    }

    fn substitute_row(&mut self, equation: Row<N>, column: Column) -> Result<(), Stop> {
        let pivot = self.factor(&equation, column);
        let start = self.retire(column);
        while self.trail.len() > start {
            let Some((_, row)) = self.trail.pop() else { break };
            let factor = self.factor(&row, column).negated();
            self.add_combination((&pivot, &row), (&factor, &equation), None)?;
        }
        self.trail.push((column, equation));
        Ok(())
    }

    /// One round of Euclid's algorithm on an equation: a unimodular change of `column` for a new variable that leaves
    /// the other coefficients at most half of this one.
    fn reduce_equation(&mut self, index: usize, column: Column, kept: Column) -> Result<(), Stop> {
        let pivot = self.factor(&self.rows[index], column);
        let half = pivot.div_floor(&N::from_int(2)?);
        let mut change: SmallVec<[(Column, N); 8]> = smallvec![(self.new_column(), N::one().negated())];
        for (other, coefficient) in self.terms(&self.rows[index]).iter().filter(|term| term.0 >= kept) {
            let nearest = if *other == column { N::one() } else { coefficient.plus(&half)?.div_floor(&pivot) };
            if !nearest.is_zero() {
                change.push((*other, nearest));
            }
        }
        let definition = self.store(change, Limits::point(N::zero()));
        self.substitute_row(definition, column)
    }

    /// Replaces the rows that use `column` by one of its shadows.
    pub fn cast_shadow(&mut self, column: Column, shadow: Shadow) -> Result<(), Stop> {
        let start = self.retire(column);
        for i in start..self.trail.len() {
            let first = self.trail[i].1.clone();
            let a = self.factor(&first, column);
            if shadow == Shadow::Dark && first.range.width()?.is_some() && !spans(&first.range, &a)? {
                self.contradictory = true;
            }
            self.budget.spend((i - start) as u64 / 4)?;
            for j in start..i {
                if self.contradictory {
                    return Ok(());
                }
                let second = self.trail[j].1.clone();
                let b = self.factor(&second, column);
                let margin = match shadow {
                    Shadow::Real => None,
                    Shadow::Dark => Some(a.abs().minus(&N::one())?.times(&b.abs().minus(&N::one())?)?),
                };
                self.add_combination((&b, &first), (&a.negated(), &second), margin)?;
            }
        }
        Ok(())
    }

    /// The coefficient of `column` in `row`.
    pub fn factor(&self, row: &Row<N>, column: Column) -> N {
        self.coefficient(row, column).cloned().unwrap_or_else(N::zero)
    }
}

/// Whether `range` has two bounds and holds at least `|step|` integers.
fn spans<N: Number>(range: &Limits<N>, step: &N) -> Result<bool, Stop> {
    let least = step.abs().minus(&N::one())?;
    Ok(range.width()?.is_some_and(|width| width >= least))
}
