//! Linear equations in non-negative integers.

use super::solver::search_from_centroid;
use crate::math::budget::{Budget, Exhausted};
use crate::textbook::matrix::{BigInt, Matrix, Solutions, Vector};

impl Matrix {
    /// A solution of `A * x == rhs` in non-negative integers, if there is one, by Subhlok and Kennedy's method: the
    /// general solution turns `x >= 0` into inequalities in its parameters, which are searched from their centroid.
    pub fn solve_non_negative(&self, rhs: &[BigInt], budget: &Budget) -> Result<Option<Vector>, Exhausted> {
        let Some(Solutions { particular, basis }) = self.solve(rhs) else { return Ok(None) };
        let steps = basis.transposed();
        let parameters = search_from_centroid(&steps, &particular, budget)?;
        Ok(parameters.map(|t| steps.apply(&t).into_iter().zip(particular).map(|(step, x)| step + x).collect()))
    }
}
