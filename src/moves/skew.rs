//! Loop skewing. It changes no order by itself, but lets loops be interchanged or tiled that could not be.
//!
//! ```text
//! for i for j S(i, j)      skew(2,1,1)      for i for k S(i, k - i)
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;
use crate::textbook::matrix::Elementary;

pub(super) const MOVE: Definition = Definition::new(
    "skew(2,1,3)",
    "the loop to change, another loop, and the factor (-1000 to 1000) by which that is added",
    |arguments| {
        let [target, source, factor] = arguments else { return None };
        let (target, source, factor) =
            (text::place(target)?, text::place(source)?, text::number(factor, text::FACTORS)?);
        (target != source).then(|| Move::reorder(Skew { target, source, factor }))
    },
);

/// Adds `factor` times the index of the loop `source` to that of the loop `target`.
pub(crate) struct Skew {
    pub target: usize,
    pub source: usize,
    pub factor: i64,
}

impl Reorder for Skew {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let (&Skew { target, source, factor }, depth) = (self, self.target.max(self.source) + 1);
        loops.bands(self, Some(depth))?;
        if target == source {
            return Err(Unfit::Because(format!("{self} is malformed")));
        }
        loops.transform_each(self, &Elementary::Skew { target, source, factor: factor.into() }.matrix(depth))
    }
}

impl Display for Skew {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "skew({},{},{})", self.target + 1, self.source + 1, self.factor)
    }
}
