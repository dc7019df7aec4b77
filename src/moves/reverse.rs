//! Loop reversal.
//!
//! ```text
//! for (i = 0; i < n; i++) S      reverse(1)      for (i = n - 1; i >= 0; i--) S
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;
use crate::textbook::matrix::Elementary;

pub(super) const MOVE: Definition = Definition::new("reverse(2)", "one loop", |arguments| match arguments {
    [place] => Some(Move::reorder(Reverse(text::place(place)?))),
    _ => None,
});

pub(crate) struct Reverse(pub usize);

impl Reorder for Reverse {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        // The Rust interface can name any loop, and a matrix with a row for each up to it must not be built unchecked.
        loops.bands(self, Some(self.0 + 1))?;
        loops.transform_each(self, &Elementary::Reverse(self.0).matrix(self.0 + 1))
    }
}

impl Display for Reverse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reverse({})", self.0 + 1)
    }
}
