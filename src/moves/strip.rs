//! Strip-mining, with the loop over strips put where it is wanted.
//!
//! ```text
//! for i for j S      strip(2,64,1)      for J for i for (j in strip J of 64) S
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Member, Reorder, Unfit};
use super::text;

pub(super) const MOVE: Definition = Definition::new(
    "strip(2,64,1)",
    "a loop, a size from 2 to 65536, and the place of the new loop, which is no further in",
    |arguments| {
        let [of, size, at] = arguments else { return None };
        let (of, size, at) = (text::place(of)?, text::number(size, text::TILE_SIZES)?, text::place(at)?);
        (size > 1 && at <= of).then(|| Move::reorder(Strip { of, size, at }))
    },
);

/// Puts a loop over strips of the loop `of` at the place `at`.
pub(crate) struct Strip {
    pub of: usize,
    pub size: i64,
    pub at: usize,
}

impl Reorder for Strip {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        for band in loops.bands(self, Some(self.of + 1))? {
            loops.replace(&band, |old, tiles| {
                let mut new = old.to_vec();
                new.insert(self.at, Member::new(tiles.divide(old[self.of].index.clone(), self.size.into())));
                Ok(new)
            })?;
        }
        Ok(())
    }
}

impl Display for Strip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "strip({},{},{})", self.of + 1, self.size, self.at + 1)
    }
}
