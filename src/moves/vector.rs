//! Runs the iterations of a parallel loop as the lanes of vectors. It need not be innermost.
//!
//! ```text
//! for j for k c[j] += a[k] * b[k][j]      vector(1,4,2)      for (j; j += 8) for k { c[j:4] += ...; c[j + 4:4] += ...; }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;
use crate::model::schedule::Mode;

/// The bytes of the widest register that a target may have.
const MAX_LANES: u32 = 256;
/// No machine has registers for more vectors of one value.
const MAX_COPIES: u32 = 16;

pub(super) const MOVE: Definition = Definition::new(
    "vector(2,8,1)",
    "a loop, its lanes (a power of two from 2 to 256), and perhaps how many vectors go together (1 to 16)",
    |arguments| {
        let (place, count, copies) = match *arguments {
            [place, count] => (place, count, 1),
            [place, count, copies] => (place, count, text::number(copies, 1..=MAX_COPIES)?),
            _ => return None,
        };
        Some(Move::reorder(Vector { place: text::place(place)?, lanes: lanes(count)?, copies }))
    },
);

pub(super) fn lanes(count: &str) -> Option<u32> {
    text::number(count, 2..=MAX_LANES).filter(|lanes| lanes.is_power_of_two())
}

pub(crate) struct Vector {
    pub place: usize,
    pub lanes: u32,
    pub copies: u32,
}

impl Reorder for Vector {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        loops.mark(self, self.place, |marks| marks.mode = Mode::Vector { lanes: self.lanes, copies: self.copies })
    }
}

impl Display for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "vector({},{},{})", self.place + 1, self.lanes, self.copies)
    }
}
