//! Any linear transformation that is not singular. Each row gives the index of a new loop.
//!
//! ```text
//! for i for j S(i, j)      matrix([1,1],[1,0])      for k for i S(i, k - i)
//! ```

use std::fmt::{self, Display};

use num_traits::One;

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;
use crate::textbook::matrix::Matrix;
use crate::textbook::transform::Strided;

pub(super) const MOVE: Definition = Definition::new(
    "matrix([1,1],[0,1])",
    "the rows of a square matrix that is not singular, with entries from -1000 to 1000",
    |rows| Some(Move::reorder(Transform(text::matrix(rows)?))),
);

pub(crate) struct Transform(pub Matrix);

impl Reorder for Transform {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let strided = Strided::new(&self.0).ok_or_else(|| Unfit::Because(format!("{self} is malformed")))?;
        if !strided.strides().iter().all(One::is_one) {
            loops.notes.push(format!("the strides are {}", text::joined(strided.strides(), ", ")));
        }
        // A unimodular matrix is kept, since later moves build on its very indices.
        loops.transform_each(self, if self.0.is_unimodular() { &self.0 } else { &strided.unimodular })
    }
}

impl Display for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "matrix({})", text::rows_of(&self.0))
    }
}
