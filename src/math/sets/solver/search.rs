//! The complete search for an integer point.

use super::eliminate::{Impasse, Shadow};
use super::number::{Number, Stop};
use super::system::{Column, Limits, System};

/// A value for each column.
pub type Point<N> = Vec<N>;

/// The values of one row that a case split goes through: `count` of them from `first`, upwards or downwards.
struct Slices<N> {
    row: usize,
    first: N,
    count: N,
    upwards: bool,
}

/// How to go on where exact elimination stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// By shadows and splinters, which is quickest on the nearly unimodular systems of loop nests.
    Shadows,
    /// By linear programming from the centroid, whose cost grows far less with the rows and their coefficients.
    Centroid,
    /// By shadows for a short while, then from the centroid.
    Both,
}

/// What [`Method::Both`] spends on shadows.
const SHADOW_STEPS: u64 = 1500;

impl<N: Number> System<'_, N> {
    /// Whether the system has an integer point.
    pub fn decide(mut self) -> Result<bool, Stop> {
        let impasse = self.eliminate_exactly(0)?;
        Ok(self.search(impasse, Method::Both)?.is_some())
    }

    /// A point of the present rows, which may lack trailing zeros.
    fn search(&self, impasse: Impasse, method: Method) -> Result<Option<Point<N>>, Stop> {
        let column = match impasse {
            Impasse::None => return Ok((!self.contradictory).then(Vec::new)),
            Impasse::Stride(_, column) | Impasse::Shadows(column) | Impasse::Growth(column) => column,
        };
        match method {
            Method::Shadows => self.split(column),
            Method::Centroid => self.search_from_centroid(),
            Method::Both => match self.budget.lend(SHADOW_STEPS, |budget| self.fork_on(budget)?.split(column)) {
                Err(Stop::Exhausted) => self.search_from_centroid(),
                found => found,
            },
        }
    }

    /// An integer point of the system, if it has one. Small values are preferred.
    pub fn solve(mut self, method: Method) -> Result<Option<Point<N>>, Stop> {
        let impasse = self.eliminate_exactly(0)?;
        let Some(mut point) = self.search(impasse, method)? else { return Ok(None) };
        point.resize(self.columns as usize, N::zero());
        self.budget.spend(self.trail.len() as u64 / 2)?;
        for step in self.trail.chunk_by(|a, b| a.0 == b.0).rev() {
            let mut range = Limits::ALL;
            for (column, row) in step {
                range.intersect(self.allowed(row, *column, &point)?);
            }
            assert!(!range.is_empty(), "an exact elimination leaves a value for its variable");
            point[step[0].0 as usize] = range.nearest(N::zero());
        }
        Ok(Some(point))
    }

    /// A point of the present rows, where `column` has no exact elimination.
    fn split(&self, column: Column) -> Result<Option<Point<N>>, Stop> {
        let mut real = self.fork()?;
        real.cast_shadow(column, Shadow::Real)?;
        real.trail.clear();
        let Some(mut point) = real.solve(Method::Shadows)? else { return Ok(None) };

        // Most points of the real shadow do have an integer above them.
        let mut range = Limits::ALL;
        for row in self.rows.iter().filter(|row| self.coefficient(row, column).is_some()) {
            range.intersect(self.allowed(row, column, &point)?);
        }
        if !range.is_empty() {
            point[column as usize] = range.nearest(N::zero());
            return Ok(Some(point));
        }

        let mut dark = self.fork()?;
        dark.cast_shadow(column, Shadow::Dark)?;
        if let Some(point) = dark.solve(Method::Shadows)? {
            return Ok(Some(point));
        }
        self.search_slices(self.fewest_slices(column)?)
    }

    /// The smallest set of hyperplanes that holds every point outside the dark shadow of `column`: those close to its
    /// lower bounds, those close to its upper bounds, or all values of the narrowest row.
    fn fewest_slices(&self, column: Column) -> Result<Vec<Slices<N>>, Stop> {
        let mut choices = vec![self.splinters(column, true)?, self.splinters(column, false)?];
        for (index, row) in self.rows.iter().enumerate() {
            if let (Some(first), Some(width)) = (row.range.low.clone(), row.range.width()?) {
                choices.push(vec![Slices { row: index, first, count: width.plus(&N::one())?, upwards: true }]);
            }
        }
        let mut best: Option<(N, Vec<Slices<N>>)> = None;
        for choice in choices {
            let total = choice.iter().try_fold(N::zero(), |total, slices| total.plus(&slices.count))?;
            if best.as_ref().is_none_or(|best| total < best.0) {
                best = Some((total, choice));
            }
        }
        Ok(best.map_or_else(Vec::new, |best| best.1))
    }

    /// Pugh's splinters: outside the dark shadow, some bound `a*x >= l` has `a*x - l <= (a*m - a - m) / m`, where `m`
    /// is the greatest coefficient of an opposite bound.
    fn splinters(&self, column: Column, lower: bool) -> Result<Vec<Slices<N>>, Stop> {
        let bounds = || {
            self.rows.iter().enumerate().filter_map(move |(index, row)| {
                let coefficient = self.coefficient(row, column)?;
                let upwards = coefficient.is_positive() == lower;
                Some((index, coefficient.abs(), upwards, row.range.sides(upwards)))
            })
        };
        let opposite = bounds().filter(|(.., sides)| sides.1.is_some()).map(|(_, size, ..)| size).max();
        let steepest = opposite.unwrap_or_else(N::one);
        let mut all = Vec::new();
        for (row, size, upwards, (near, _)) in bounds() {
            let Some(first) = near.clone() else { continue };
            let mut count = size.minus(&size.div_ceil(&steepest))?;
            if let Some(width) = self.rows[row].range.width()? {
                count = count.min(width.plus(&N::one())?);
            }
            all.push(Slices { row, first, count, upwards });
        }
        Ok(all)
    }

    fn search_slices(&self, all: Vec<Slices<N>>) -> Result<Option<Point<N>>, Stop> {
        for Slices { row, first, count, upwards } in all {
            let mut offset = N::zero();
            while offset < count {
                let value = if upwards { first.plus(&offset)? } else { first.minus(&offset)? };
                let mut slice = self.fork()?;
                slice.narrow(row, Limits::point(value));
                if let Some(point) = slice.solve(Method::Shadows)? {
                    return Ok(Some(point));
                }
                offset = offset.plus(&N::one())?;
            }
        }
        Ok(None)
    }
}
