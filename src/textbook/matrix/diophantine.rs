//! Linear equations in integers.

use num_integer::Integer;
use num_traits::{One, Zero};

use super::{BigInt, Matrix, Vector, dot};

/// A greatest common divisor as a combination of the values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bezout {
    /// The gcd, which is 0 if all values are.
    pub gcd: BigInt,
    /// A factor for each value, such that the products add up to the gcd.
    pub factors: Vector,
}

/// The gcd of `values`, with Bézout's coefficients.
pub fn bezout(values: &[BigInt]) -> Bezout {
    let echelon = Matrix::new(values.len(), vec![values.to_vec()]).transposed().echelon();
    let factors = echelon.transform.rows().first().cloned().unwrap_or_default();
    Bezout { gcd: dot(&factors, values), factors }
}

/// All integer solutions of a system: `particular` plus any integer combination of the rows of `basis`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Solutions {
    /// One solution.
    pub particular: Vector,
    /// A basis of the solutions of the homogeneous system.
    pub basis: Matrix,
}

impl Matrix {
    /// The integer solutions of `A * x == rhs`, if there are any.
    ///
    /// ```
    /// use doall::matrix::{Matrix, vector};
    ///
    /// let equation = Matrix::from_rows([[4, 6]]);
    /// assert_eq!(equation.solve(&vector([7])), None);
    /// let solutions = equation.solve(&vector([8])).unwrap();
    /// assert_eq!(equation.apply(&solutions.particular), vector([8]));
    /// assert_eq!(solutions.basis, Matrix::from_rows([[3, -2]]));
    /// ```
    pub fn solve(&self, rhs: &[BigInt]) -> Option<Solutions> {
        self.solve_scaled(rhs).filter(|(multiplier, _)| multiplier.is_one()).map(|(_, solutions)| solutions)
    }

    /// The least positive `d` for which `A * x == d * rhs` has integer solutions, and those solutions, as in
    /// Blankinship's algorithm 288. There is none if the system has no rational solution.
    pub fn solve_scaled(&self, rhs: &[BigInt]) -> Option<(BigInt, Solutions)> {
        assert_eq!(rhs.len(), self.height(), "each equation needs a right-hand side");
        // Among the null vectors `(d, x)` of `[-rhs | A]` in echelon form, only the first can have `d != 0`.
        let rows = self.rows().iter().zip(rhs).map(|(row, value)| [&[-value], &row[..]].concat());
        let null = Matrix::new(self.width + 1, rows.collect()).null_space();
        let (first, others) = null.rows().split_first().filter(|(first, _)| !first[0].is_zero())?;
        let basis = Matrix::new(self.width, others.iter().map(|row| row[1..].to_vec()).collect());
        Some((first[0].clone(), Solutions { particular: first[1..].to_vec(), basis }))
    }

    /// Whether `point` is an integer combination of the rows.
    pub fn generates(&self, point: &[BigInt]) -> bool {
        let echelon = self.echelon();
        let mut rest = point.to_vec();
        for (row, &pivot) in echelon.form.rows().iter().zip(&echelon.pivots) {
            let times = rest[pivot].div_floor(&row[pivot]);
            rest.iter_mut().zip(row).for_each(|(rest, entry)| *rest -= &times * entry);
        }
        rest.iter().all(BigInt::is_zero)
    }
}
