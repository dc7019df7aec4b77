//! Integer matrices, their normal forms, and linear Diophantine systems.
//!
//! Entries are unbounded integers, so nothing here can overflow. A square matrix is *unimodular* if its determinant
//! is 1 or -1; these are the products of [`Elementary`] operations, and the linear bijections of the integer points.
//!
//! ```
//! use doall::matrix::Matrix;
//!
//! let skew = Matrix::from_rows([[1, 0], [2, 1]]);
//! assert_eq!(skew.inverse(), Some(Matrix::from_rows([[1, 0], [-2, 1]])));
//! assert_eq!(Matrix::from_rows([[2, 0], [0, 3]]).smith().invariants(), [1.into(), 6.into()]);
//! ```

mod diophantine;
mod echelon;
mod elementary;
mod smith;

use std::fmt;
use std::ops::{Index, IndexMut, Mul};

pub use diophantine::{Bezout, Solutions, bezout};
pub use echelon::Echelon;
pub use elementary::Elementary;
pub use num_bigint::BigInt;
pub use smith::Smith;

/// A vector of unbounded integers.
pub type Vector = Vec<BigInt>;

/// The vector with these entries.
pub fn vector<T: Into<BigInt>>(entries: impl IntoIterator<Item = T>) -> Vector {
    entries.into_iter().map(Into::into).collect()
}

/// The inner product of two vectors of one length.
pub fn dot(a: &[BigInt], b: &[BigInt]) -> BigInt {
    assert_eq!(a.len(), b.len(), "the vectors differ in length");
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A matrix of integers, indexed by `(row, column)` from 0. Operands whose shapes do not fit cause a panic.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Matrix {
    width: usize,
    rows: Vec<Vector>,
}

impl Matrix {
    /// The matrix with these rows, each `width` long. There may be none.
    pub fn new(width: usize, rows: Vec<Vector>) -> Self {
        assert!(rows.iter().all(|row| row.len() == width), "each row must have {width} entries");
        Self { width, rows }
    }

    /// The matrix with these rows, which are all as long as the first.
    pub fn from_rows<T: Into<BigInt>>(rows: impl IntoIterator<Item = impl IntoIterator<Item = T>>) -> Self {
        let rows: Vec<Vector> = rows.into_iter().map(vector).collect();
        Self::new(rows.first().map_or(0, Vec::len), rows)
    }

    /// The identity of the given size.
    pub fn identity(size: usize) -> Self {
        Self::from_rows((0..size).map(|row| (0..size).map(move |column| u8::from(row == column))))
    }

    /// The matrix that puts entry `order[k]` of a vector at place `k`, if `order` holds each place once.
    pub fn permutation(order: &[usize]) -> Option<Self> {
        let identity = Self::identity(order.len());
        let complete = (0..order.len()).all(|place| order.contains(&place));
        complete.then(|| Self::new(order.len(), order.iter().map(|&place| identity.rows[place].clone()).collect()))
    }

    /// The order that the matrix stands for, if it is a permutation.
    pub fn as_permutation(&self) -> Option<Vec<usize>> {
        let place = |row: &Vector| row.iter().position(|entry| *entry != BigInt::ZERO);
        let order: Vec<usize> = self.rows.iter().map(place).collect::<Option<_>>()?;
        (Self::permutation(&order).as_ref() == Some(self)).then_some(order)
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.rows.len()
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The rows, from the top.
    pub fn rows(&self) -> &[Vector] {
        &self.rows
    }

    /// The matrix of the rows in `range`.
    pub fn slice(&self, range: std::ops::Range<usize>) -> Self {
        Self::new(self.width, self.rows[range].to_vec())
    }

    /// The rows of `self`, then those of `below`.
    pub fn stacked(&self, below: &Matrix) -> Self {
        Self::new(self.width, [self.rows(), below.rows()].concat())
    }

    /// The matrix whose rows are the columns of this one.
    pub fn transposed(&self) -> Self {
        let column = |column: usize| self.rows.iter().map(|row| row[column].clone()).collect();
        Self::new(self.height(), (0..self.width).map(column).collect())
    }

    /// The product with a column vector.
    pub fn apply(&self, column: &[BigInt]) -> Vector {
        self.rows.iter().map(|row| dot(row, column)).collect()
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = BigInt;
    fn index(&self, (row, column): (usize, usize)) -> &BigInt {
        &self.rows[row][column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut BigInt {
        &mut self.rows[row][column]
    }
}

impl Mul for &Matrix {
    type Output = Matrix;
    fn mul(self, other: &Matrix) -> Matrix {
        assert_eq!(self.width, other.height(), "the matrices do not fit");
        let columns = other.transposed();
        Matrix::new(other.width, self.rows.iter().map(|row| columns.apply(row)).collect())
    }
}

/// Writes the rows in brackets: `[[1,0],[2,1]]`.
impl fmt::Display for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |row: &Vector| format!("[{}]", row.iter().map(BigInt::to_string).collect::<Vec<_>>().join(","));
        write!(f, "[{}]", self.rows.iter().map(row).collect::<Vec<_>>().join(","))
    }
}
