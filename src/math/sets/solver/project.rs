//! Projection, and the extreme values that follow from it.

use super::eliminate::{Impasse, Shadow};
use super::number::{Number, Stop};
use super::search::Method;
use super::system::{Column, Limits, System};
use crate::math::sets::Extreme;

/// What a projection may spend on proving one elimination exact.
const PROOF_STEPS: u64 = 20_000;

/// With more rows than this on a variable, redundant ones are removed before they multiply.
const FEW_ROWS: usize = 8;

impl<N: Number> System<'_, N> {
    /// Eliminates all variables from column `kept` on, and tells whether the rows left are known to be exactly the
    /// image of the integer points.
    pub fn project(&mut self, kept: Column) -> Result<bool, Stop> {
        let mut exact = true;
        loop {
            match self.eliminate_exactly(kept)? {
                Impasse::None => return Ok(exact || self.contradictory),
                Impasse::Stride(index, column) => {
                    self.substitute(index, column)?;
                    exact = false;
                }
                impasse @ (Impasse::Shadows(column) | Impasse::Growth(column)) => {
                    if self.rows.iter().filter(|row| self.coefficient(row, column).is_some()).count() > FEW_ROWS {
                        self.prune()?;
                    }
                    exact = exact && (impasse == Impasse::Growth(column) || self.shadows_agree(column)?);
                    self.cast_shadow(column, Shadow::Real)?;
                }
            }
        }
    }

    /// Whether a short search proves that the dark shadow of `column` holds each integer point of the real one.
    fn shadows_agree(&self, column: Column) -> Result<bool, Stop> {
        let proof = self.budget.lend(PROOF_STEPS, |budget| {
            let (mut real, mut dark) = (self.fork_on(budget)?, self.fork_on(budget)?);
            real.cast_shadow(column, Shadow::Real)?;
            dark.cast_shadow(column, Shadow::Dark)?;
            real.lies_in(&dark)
        });
        if proof == Err(Stop::Exhausted) { Ok(false) } else { proof }
    }

    /// Whether each integer point is known to satisfy `other`.
    fn lies_in(&self, other: &Self) -> Result<bool, Stop> {
        if other.contradictory {
            return Ok(false);
        }
        for row in &other.rows {
            let form = other.terms(row);
            if self.rows.iter().any(|own| own.range == row.range && self.terms(own) == form) {
                continue;
            }
            let outer = row.range.moved(&N::one().negated(), &N::one())?;
            for outside in [Limits { low: None, high: outer.low }, Limits { low: outer.high, high: None }] {
                if !outside.is_all() {
                    let mut violation = self.fork()?;
                    violation.add(form.iter().cloned(), outside)?;
                    if violation.decide()? {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }

    /// The least and the greatest value of column 0, each only if it is `wanted`.
    pub fn extremes(mut self, wanted: [bool; 2]) -> Result<[Extreme; 2], Stop> {
        let impasse = self.eliminate_exactly(1)?;
        if self.contradictory {
            return Ok([Extreme::Empty; 2]);
        }
        let mut bounds = [None, None];
        if impasse == Impasse::None {
            let Limits { low, high } = self.rows.pop().map_or(Limits::ALL, |row| row.range);
            bounds = [low.filter(|_| wanted[0]), high.filter(|_| wanted[1])];
        } else {
            let Some(point) = self.fork()?.solve(Method::Both)? else { return Ok([Extreme::Empty; 2]) };
            // A set with an integer point is unbounded in just the directions in which its relaxation is.
            let (mut tableau, _) = self.relaxation()?;
            tableau.make_feasible()?;
            for up in [false, true].into_iter().filter(|&up| wanted[usize::from(up)]) {
                let Some((value, scale)) = tableau.optimum(0, up)? else { continue };
                let bound = if up { value.div_floor(&scale) } else { value.div_ceil(&scale) };
                bounds[usize::from(up)] = Some(self.bisect(bound, point[0].clone(), !up)?);
            }
        }
        let extreme = |bound: &Option<N>| match bound {
            None => Ok(Extreme::Unbounded),
            Some(value) => value.to_int().map(Extreme::Finite).ok_or(Stop::Exhausted),
        };
        Ok([extreme(&bounds[0])?, extreme(&bounds[1])?])
    }

    /// The extreme value of column 0, given a `bound` on it and a value that is `reached`.
    fn bisect(&self, mut bound: N, mut reached: N, least: bool) -> Result<N, Stop> {
        let two = N::from_int(2)?;
        let inwards = if least { N::one() } else { N::one().negated() };
        // The bound itself is the likeliest answer.
        let mut probe = bound.clone();
        while bound != reached {
            let mut half = self.fork()?;
            let ends = (Some(bound.clone()), Some(probe.clone()));
            let (low, high) = if least { ends } else { (ends.1, ends.0) };
            half.add([(0, N::one())], Limits { low, high })?;
            match half.solve(Method::Both)? {
                Some(point) => reached = point[0].clone(),
                None => bound = probe.plus(&inwards)?,
            }
            probe = bound.plus(&(reached.minus(&bound)? / two.clone()))?;
        }
        Ok(reached)
    }
}
