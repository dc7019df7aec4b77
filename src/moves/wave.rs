//! Runs the rows of a recurrence as lanes, each behind the one before. The inner loop must have been skewed by the lag.
//!
//! ```text
//! for i for j x[i][j] = x[i - 1][j] + x[i][j - 1]      skew(2,1,1),wave(1,4)
//!
//! for (i; i += 4) for k (x[i][k], x[i + 1][k - 1], x[i + 2][k - 2], x[i + 3][k - 3]) = ...
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::{text, vector};
use crate::model::schedule::Mode;

pub(super) const MOVE: Definition =
    Definition::new("wave(1,8)", "a loop, and its lanes (a power of two from 2 to 256)", |arguments| {
        let [place, lanes] = arguments else { return None };
        Some(Move::reorder(Wave { place: text::place(place)?, lanes: vector::lanes(lanes)? }))
    });

pub(crate) struct Wave {
    pub place: usize,
    pub lanes: u32,
}

impl Reorder for Wave {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        loops.mark(self, self.place, |marks| marks.mode = Mode::Wave(self.lanes))
    }
}

impl Display for Wave {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "wave({},{})", self.place + 1, self.lanes)
    }
}
