//! The three operations that generate the unimodular matrices.

use super::{BigInt, Matrix};

/// An invertible operation on the rows, or the columns, of a matrix. On loops they are interchange, reversal and
/// skewing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Elementary {
    /// Exchanges two rows.
    Interchange(usize, usize),
    /// Negates a row.
    Reverse(usize),
    /// Adds a multiple of one row to another.
    Skew {
        /// The row that changes.
        target: usize,
        /// The row that is added. It is not `target`.
        source: usize,
        /// How many times it is added.
        factor: BigInt,
    },
}

impl Elementary {
    /// The matrix of the given size that performs the operation on rows when it multiplies from the left.
    pub fn matrix(&self, size: usize) -> Matrix {
        let mut matrix = Matrix::identity(size);
        matrix.change_rows(self);
        matrix
    }

    /// The operation on columns that multiplies from the right by the inverse of [`Elementary::matrix`].
    pub(super) fn inverse_on_columns(&self) -> Self {
        match self {
            Self::Skew { target, source, factor } => Self::Skew { target: *source, source: *target, factor: -factor },
            other => other.clone(),
        }
    }
}

impl Matrix {
    /// Performs an operation on the rows.
    pub fn change_rows(&mut self, operation: &Elementary) {
        match operation {
            Elementary::Interchange(a, b) => self.rows.swap(*a, *b),
            Elementary::Reverse(row) => self.rows[*row].iter_mut().for_each(|entry| *entry = -&*entry),
            Elementary::Skew { target, source, factor } => {
                let [target, source] = self.rows.get_disjoint_mut([*target, *source]).expect("two rows of the matrix");
                target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * &*source);
            }
        }
    }

    /// Performs an operation on the columns.
    pub fn change_columns(&mut self, operation: &Elementary) {
        for row in &mut self.rows {
            match operation {
                Elementary::Interchange(a, b) => row.swap(*a, *b),
                Elementary::Reverse(column) => row[*column] = -&row[*column],
                Elementary::Skew { target, source, factor } => {
                    let [target, source] = row.get_disjoint_mut([*target, *source]).expect("two columns of the matrix");
                    *target += factor * &*source;
                }
            }
        }
    }
}
