//! Diagonalisation and the Smith normal form.

use num_integer::Integer;
use num_traits::{One, Zero};

use super::{BigInt, Elementary, Matrix, Vector};

/// A matrix `A` made diagonal by unimodular operations on both sides: `left * A * right == form`.
///
/// The diagonal starts with the positive *invariants*, each of which divides the next, and ends with zeros.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Smith {
    /// The diagonal matrix.
    pub form: Matrix,
    /// The product of the row operations.
    pub left: Matrix,
    /// The product of the column operations.
    pub right: Matrix,
}

impl Smith {
    /// The diagonal entries that are not zero.
    pub fn invariants(&self) -> Vector {
        let diagonal = (0..self.form.height().min(self.form.width())).map(|k| self.form[(k, k)].clone());
        diagonal.take_while(|entry| !entry.is_zero()).collect()
    }

    /// Alternates row and column reductions. Each round shrinks the first pivot that is not alone, or isolates it.
    fn diagonalise(&mut self) {
        let off_diagonal = |form: &Matrix| {
            let mut rows = form.rows().iter().enumerate();
            rows.any(|(row, entries)| entries.iter().enumerate().any(|(column, x)| column != row && !x.is_zero()))
        };
        loop {
            let rows = self.form.echelon();
            let columns = rows.form.column_echelon();
            *self = Smith {
                left: &rows.transform * &self.left,
                right: &self.right * &columns.transform,
                form: columns.form,
            };
            if !off_diagonal(&self.form) {
                return;
            }
        }
    }
}

impl Matrix {
    /// The Smith normal form.
    pub fn smith(&self) -> Smith {
        let mut smith =
            Smith { form: self.clone(), left: Matrix::identity(self.height()), right: Matrix::identity(self.width) };
        loop {
            smith.diagonalise();
            let Some(k) = smith.invariants().windows(2).position(|pair| !pair[1].is_multiple_of(&pair[0])) else {
                return smith;
            };
            // With both in one column, the next row reduction leaves their gcd in the first place.
            let merge = Elementary::Skew { target: k, source: k + 1, factor: BigInt::one() };
            smith.form.change_columns(&merge);
            smith.right.change_columns(&merge);
        }
    }
}
