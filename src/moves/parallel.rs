//! Requires a loop to be parallel, and makes it the one that threads share.
//!
//! ```text
//! for i for j S      parallel(2)      for i doall j S
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;

pub(super) const MOVE: Definition = Definition::new("parallel(2)", "one loop", |arguments| match arguments {
    [place] => Some(Move::reorder(Parallel(text::place(place)?))),
    _ => None,
});

pub(crate) struct Parallel(pub usize);

impl Reorder for Parallel {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        loops.mark(self, self.0, |marks| marks.is_claimed = true)
    }
}

impl Display for Parallel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "parallel({})", self.0 + 1)
    }
}
