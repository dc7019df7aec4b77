//! Loop interchange.
//!
//! ```text
//! for i for j S      permute(2,1)      for j for i S
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;
use crate::textbook::matrix::Matrix;

pub(super) const MOVE: Definition =
    Definition::new("permute(2,1,3)", "each of the loops 1 to n once, in the new order", |arguments| {
        let order: Vec<usize> = arguments.iter().copied().map(text::place).collect::<Option<_>>()?;
        Matrix::permutation(&order).filter(|_| !order.is_empty()).map(|_| Move::reorder(Permute(order)))
    });

/// The loops that come first, second, and so on.
pub(crate) struct Permute(pub Vec<usize>);

impl Reorder for Permute {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let matrix = Matrix::permutation(&self.0).ok_or_else(|| Unfit::Because(format!("{self} is malformed")))?;
        loops.transform_each(self, &matrix)
    }
}

impl Display for Permute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "permute({})", text::joined(self.0.iter().map(|place| place + 1), ","))
    }
}
