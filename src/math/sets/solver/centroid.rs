//! The geometric search for an integer point: near the centre first, then slice by slice.
//!
//! Subhlok and Kennedy look around the centroid of the bounding box, and cut the region where that fails. Here the
//! cuts follow whichever variable or row takes the fewest values. That makes the search complete on unbounded regions
//! too: if no row is bounded on both sides, the region holds cubes of every size, and so an integer point.

use super::number::{Number, Stop};
use super::search::{Method, Point};
use super::simplex::Tableau;
use super::system::{Column, Limits, System};

/// The most dimensions in which both integers next to the centroid are tried.
const CORNER_DIMENSIONS: usize = 5;

impl<N: Number> System<'_, N> {
    /// A point of the present rows, if there is one.
    pub fn search_from_centroid(&self) -> Result<Option<Point<N>>, Stop> {
        let (mut tableau, unknowns) = self.relaxation()?;
        if !tableau.make_feasible()? {
            return Ok(None);
        }
        let mut ranges = (0..unknowns.len()).map(|var| tableau.integer_range(var)).collect::<Result<Vec<_>, _>>()?;
        if ranges.iter().any(Limits::is_empty) {
            return Ok(None);
        }
        if let Some(point) = self.near_centroid(&unknowns, &ranges)? {
            return Ok(Some(point));
        }
        if let Some(point) = self.in_unit_cube(&unknowns, tableau.clone())? {
            return Ok(Some(point));
        }

        for row in 0..self.rows.len() {
            ranges.push(tableau.integer_range(unknowns.len() + row)?);
        }
        let widths = ranges.iter().map(Limits::width).collect::<Result<Vec<_>, _>>()?;
        let bounded = widths.into_iter().enumerate().filter_map(|(var, width)| Some((width?, var)));
        let (width, narrowest) = bounded.min().expect("a region with no unit cube is bounded along some row");
        let low = ranges[narrowest].low.clone().unwrap_or_else(N::zero);
        let middle = low.plus(&width.div_floor(&N::from_int(2)?))?;
        let (mut offset, mut tried) = (N::zero(), N::zero());
        while tried <= width {
            let value = Limits::point(middle.plus(&offset)?);
            let mut slice = self.fork()?;
            match unknowns.get(narrowest) {
                Some(&column) => slice.add([(column, N::one())], value)?,
                None => slice.narrow(narrowest - unknowns.len(), value),
            }
            if let Some(point) = slice.solve(Method::Centroid)? {
                return Ok(Some(point));
            }
            offset = if offset.is_positive() { offset.negated() } else { N::one().minus(&offset)? };
            tried = tried.plus(&N::one())?;
        }
        Ok(None)
    }

    /// An integer neighbour of the centroid of the box `ranges` that satisfies all rows.
    fn near_centroid(&self, unknowns: &[Column], ranges: &[Limits<N>]) -> Result<Option<Point<N>>, Stop> {
        let mut centre = vec![N::zero(); self.columns as usize];
        let mut between = Vec::new();
        for (&column, range) in unknowns.iter().zip(ranges) {
            centre[column as usize] = match (&range.low, &range.high) {
                (Some(low), Some(high)) => {
                    let (half, odd) = low.plus(high)?.div_mod_floor(&N::from_int(2)?);
                    between.extend((odd.is_one() && between.len() < CORNER_DIMENSIONS).then_some(column as usize));
                    half
                }
                _ => range.nearest(N::zero()),
            };
        }
        for corner in 0..1u32 << between.len() {
            let mut point = centre.clone();
            for (_, &column) in between.iter().enumerate().filter(|(bit, _)| corner >> bit & 1 == 1) {
                point[column] = point[column].plus(&N::one())?;
            }
            if self.holds_at(&point)? {
                return Ok(Some(point));
            }
        }
        Ok(None)
    }

    /// The integer point nearest to the centre of a unit cube that fits in the region, if one fits.
    fn in_unit_cube(&self, unknowns: &[Column], mut tableau: Tableau<N>) -> Result<Option<Point<N>>, Stop> {
        let two = N::from_int(2)?;
        for (row, range) in self.rows.iter().zip(&mut tableau.ranges[unknowns.len()..]) {
            // Rounding moves a row's value by at most half the sum of its coefficients, and the result is an integer.
            let reach = self.terms(row).iter().try_fold(N::zero(), |sum, term| sum.plus(&term.1.abs()))?;
            let margin = reach.div_floor(&two);
            *range = range.moved(&margin, &margin.negated())?;
        }
        if !tableau.make_feasible()? {
            return Ok(None);
        }
        let mut point = vec![N::zero(); self.columns as usize];
        for (var, &column) in unknowns.iter().enumerate() {
            let (value, scale) = tableau.value(var)?;
            point[column as usize] = value.plus(&scale.div_floor(&two))?.div_floor(&scale);
        }
        Ok(Some(point))
    }

    fn holds_at(&self, point: &[N]) -> Result<bool, Stop> {
        for row in &self.rows {
            self.budget.spend(point[0].weight())?;
            let mut terms = self.terms(row).iter();
            let value = terms.try_fold(N::zero(), |sum, (column, a)| sum.plus(&a.times(&point[*column as usize])?))?;
            if row.range.nearest(value.clone()) != value {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
