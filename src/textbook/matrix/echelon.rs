//! Echelon reduction, and what follows from it: rank, determinant, inverse, null space and completion.

use num_integer::Integer;
use num_traits::{One, Signed, Zero};

use super::{BigInt, Elementary, Matrix};

/// A matrix `A` reduced by unimodular row operations: `transform * A == form` and `A == inverse * form`. The second
/// equation is Banerjee's *modified* echelon reduction.
///
/// `form` is the Hermite normal form. Each row's first entry that is not zero, its *pivot*, stands to the right of the
/// pivot above and is positive; the entries above a pivot are smaller and not negative; zero rows come last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Echelon {
    /// The reduced matrix.
    pub form: Matrix,
    /// The product of the operations.
    pub transform: Matrix,
    /// The inverse of `transform`.
    pub inverse: Matrix,
    /// The column of each pivot. Their number is the rank.
    pub pivots: Vec<usize>,
    /// Whether the determinant of `transform` is -1.
    flips: bool,
}

impl Echelon {
    fn apply(&mut self, operation: Elementary) {
        self.flips ^= !matches!(operation, Elementary::Skew { .. });
        self.form.change_rows(&operation);
        self.transform.change_rows(&operation);
        self.inverse.change_columns(&operation.inverse_on_columns());
    }

    /// Leaves in `column` of each of `rows` its remainder by the entry of row `source`.
    fn reduce(&mut self, rows: std::ops::Range<usize>, source: usize, column: usize) {
        for target in rows {
            let factor = -self.form[(target, column)].div_floor(&self.form[(source, column)]);
            if !factor.is_zero() {
                self.apply(Elementary::Skew { target, source, factor });
            }
        }
    }

    /// Euclid's algorithm on the entries of `column` that lie below the pivots found so far.
    fn clear(&mut self, column: usize) {
        let (top, height) = (self.pivots.len(), self.form.height());
        loop {
            let entries = (top..height).filter(|&row| !self.form[(row, column)].is_zero());
            let Some(least) = entries.min_by_key(|&row| self.form[(row, column)].magnitude()) else { return };
            if least != top {
                self.apply(Elementary::Interchange(top, least));
            }
            if self.form[(top, column)].is_negative() {
                self.apply(Elementary::Reverse(top));
            }
            self.reduce(top + 1..height, top, column);
            if (top + 1..height).all(|row| self.form[(row, column)].is_zero()) {
                self.reduce(0..top, top, column);
                return self.pivots.push(column);
            }
        }
    }

    /// The rows of `form` that are not zero: the canonical basis of the lattice that the rows of `A` generate.
    pub fn basis(&self) -> Matrix {
        self.form.slice(0..self.pivots.len())
    }
}

impl Matrix {
    /// The reduction by row operations.
    pub fn echelon(&self) -> Echelon {
        let identity = Matrix::identity(self.height());
        let mut echelon = Echelon {
            form: self.clone(),
            transform: identity.clone(),
            inverse: identity,
            pivots: vec![],
            flips: false,
        };
        (0..self.width).for_each(|column| echelon.clear(column));
        echelon
    }

    /// The reduction by column operations: `A * transform == form`, `A == form * inverse`, and `pivots` are rows.
    pub fn column_echelon(&self) -> Echelon {
        let Echelon { form, transform, inverse, pivots, flips } = self.transposed().echelon();
        Echelon {
            form: form.transposed(),
            transform: transform.transposed(),
            inverse: inverse.transposed(),
            pivots,
            flips,
        }
    }

    /// The number of independent rows.
    pub fn rank(&self) -> usize {
        self.echelon().pivots.len()
    }

    /// The determinant, if the matrix is square.
    pub fn determinant(&self) -> Option<BigInt> {
        (self.height() == self.width).then(|| {
            let echelon = self.echelon();
            let size: BigInt = (0..self.width).map(|k| &echelon.form[(k, k)]).product();
            if echelon.flips { -size } else { size }
        })
    }

    /// Whether the matrix is square with determinant 1 or -1.
    pub fn is_unimodular(&self) -> bool {
        self.determinant().is_some_and(|determinant| determinant.magnitude().is_one())
    }

    /// The inverse, if it is an integer matrix: that is, if this one is unimodular.
    pub fn inverse(&self) -> Option<Matrix> {
        let echelon = self.echelon();
        (echelon.form == Matrix::identity(self.width)).then_some(echelon.transform)
    }

    /// A basis, in rows, of the integer vectors `x` with `A * x == 0`.
    pub fn null_space(&self) -> Matrix {
        let echelon = self.transposed().echelon();
        echelon.transform.slice(echelon.pivots.len()..self.width).echelon().form
    }

    /// A unimodular matrix whose first rows are those of this one, if there is one. For one row there is just when its
    /// gcd is 1. The added rows are unit vectors, in order, wherever those will do.
    pub fn completed(&self) -> Option<Matrix> {
        let complement = |rows: &Matrix| {
            let echelon = rows.column_echelon();
            let primitive =
                echelon.pivots.len() == rows.height() && (0..rows.height()).all(|k| echelon.form[(k, k)].is_one());
            primitive.then(|| echelon.inverse.slice(rows.height()..rows.width))
        };
        let (mut known, mut rest) = (self.clone(), complement(self)?);
        let identity = Matrix::identity(self.width);
        for unit in 0..self.width {
            let longer = known.stacked(&identity.slice(unit..unit + 1));
            if let Some(shorter) = complement(&longer) {
                (known, rest) = (longer, shorter);
            }
        }
        Some(known.stacked(&rest))
    }
}
