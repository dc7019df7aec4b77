//! Unroll-and-jam: a few iterations of a loop go through its body together, and share their loads.
//!
//! ```text
//! for i for j y[i] += a[i][j] * x[j]      jam(1,2)      for (i; i += 2) for j { y[i] += ...; y[i + 1] += ...; }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;
use crate::model::schedule::Mode;

/// No machine has registers for more.
const MAX_COPIES: u32 = 32;

pub(super) const MOVE: Definition = Definition::new("jam(1,4)", "a loop, and from 2 to 32 copies", |arguments| {
    let [place, copies] = arguments else { return None };
    Some(Move::reorder(Jam { place: text::place(place)?, copies: text::number(copies, 2..=MAX_COPIES)? }))
});

pub(crate) struct Jam {
    pub place: usize,
    pub copies: u32,
}

impl Reorder for Jam {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        loops.mark(self, self.place, |marks| marks.mode = Mode::Jam(self.copies))
    }
}

impl Display for Jam {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "jam({},{})", self.place + 1, self.copies)
    }
}
