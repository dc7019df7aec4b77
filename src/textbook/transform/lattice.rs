//! Lattices of iterations: the image of a matrix that is not unimodular, and the classes of a distance lattice.

use num_integer::Integer;
use num_traits::{One, Zero};

use crate::textbook::matrix::{BigInt, Matrix, Vector};

/// A non-singular matrix as `steps * unimodular`, where `steps` is lower triangular with a positive diagonal.
///
/// Such a factor keeps the lexicographic order. So the loops of the matrix, which skip the points outside its image,
/// run the iterations in the same order as the loops of `unimodular`, which skip nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Strided {
    /// The Hermite factor: the loops' strides on the diagonal, and below it how their offsets follow the outer loops.
    pub steps: Matrix,
    /// The matrix that counts the iterations of each strided loop.
    pub unimodular: Matrix,
}

impl Strided {
    /// Factors `matrix`, if it is square and not singular.
    pub fn new(matrix: &Matrix) -> Option<Self> {
        let echelon = matrix.column_echelon();
        let regular = matrix.height() == matrix.width() && echelon.pivots.len() == matrix.width();
        regular.then_some(Self { steps: echelon.form, unimodular: echelon.inverse })
    }

    /// The stride of each new loop.
    pub fn strides(&self) -> Vector {
        (0..self.steps.width()).map(|k| self.steps[(k, k)].clone()).collect()
    }
}

/// The cosets of a lattice. Two iterations differ by a vector of the lattice just when they have the same labels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    /// A row of weights on the indices for each label.
    pub labels: Matrix,
    /// What each label is taken modulo: more than 1, or 0 for a label that is taken as it is.
    pub moduli: Vector,
}

impl Partition {
    /// The cosets of the lattice that the rows of `generators` span, by its Smith form.
    pub fn new(generators: &Matrix) -> Self {
        let smith = generators.smith();
        let moduli = smith.invariants().into_iter().chain(std::iter::repeat(BigInt::zero()));
        let labels = smith.right.transposed().rows().to_vec().into_iter().zip(moduli);
        let reduced = |(row, modulus): (Vector, BigInt)| match modulus.is_zero() {
            true => (row, modulus),
            false => (row.iter().map(|weight| weight.mod_floor(&modulus)).collect(), modulus),
        };
        let (labels, moduli) = labels.filter(|(_, modulus)| !modulus.is_one()).map(reduced).unzip();
        Self { labels: Matrix::new(generators.width(), labels), moduli }
    }

    /// The number of classes, unless it is infinite.
    pub fn classes(&self) -> Option<BigInt> {
        Some(self.moduli.iter().product()).filter(|count: &BigInt| !count.is_zero())
    }

    /// The labels of an iteration.
    pub fn class_of(&self, iteration: &[BigInt]) -> Vector {
        let labels = self.labels.apply(iteration).into_iter().zip(&self.moduli);
        labels.map(|(label, modulus)| if modulus.is_zero() { label } else { label.mod_floor(modulus) }).collect()
    }
}
