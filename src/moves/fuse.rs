//! Loop fusion. Iterations with the same index run together, and the new loop covers the ranges of all.
//!
//! ```text
//! for i for j S1;  for i for j S2;      fuse(2)      for i for j { S1; S2; }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Reorder, Unfit};
use super::text;

pub(super) const MOVE: Definition =
    Definition::new("fuse(2)", "nothing, or how many loops the nests are to share", |arguments| {
        Some(Move::reorder(Fuse(text::optional_count(arguments)?.unwrap_or(1))))
    });

/// How many loops all the pieces in focus come to share.
pub(crate) struct Fuse(pub usize);

impl Reorder for Fuse {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let (places, pieces) = (loops.depth..loops.depth + self.0, &mut loops.pieces[loops.focus.clone()]);
        if let Some(piece) = pieces.iter().find(|piece| piece.loops.len() < places.end) {
            let remedy = "fuse fewer loops, or turn to the other statements with `on`";
            return Err(Unfit::Because(format!("{self} needs {} loops around {}; {remedy}", self.0, piece.name)));
        }
        let (first, others) = pieces.split_first_mut().expect("some piece is in focus");
        if others.iter().all(|piece| piece.shared >= places.end) {
            return Err(Unfit::Because(format!("{self} found no neighbouring loops; name more nests with `take`")));
        }
        for piece in others {
            piece.shared = piece.shared.max(places.end);
            places.clone().for_each(|place| piece.loops[place].marks = first.loops[place].marks.clone());
        }
        Ok(())
    }

    fn least_nests(&self) -> usize {
        2
    }
}

impl Display for Fuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "fuse({})", self.0)
    }
}
