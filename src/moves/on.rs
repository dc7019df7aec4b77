//! Turns the later moves to some of the nests. Their loops count from the outermost that holds nothing else.
//!
//! ```text
//! for t { for i S1; for i S2; }      on(S2),reverse(1)      for t { for i S1; for (i, backwards) S2; }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, PieceName, Reorder, Unfit};
use super::text;

pub(super) const MOVE: Definition =
    Definition::new("on(S2..S4)", "one statement or piece, or the first and the last of several", |arguments| {
        let [pieces] = arguments else { return None };
        let (first, last) = pieces.split_once("..").unwrap_or((pieces, pieces));
        Some(Move::reorder(On { first: text::piece(first)?, last: text::piece(last)? }))
    });

/// The pieces from one to another, as they stand now.
pub(crate) struct On {
    pub first: PieceName,
    pub last: PieceName,
}

impl Reorder for On {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let pieces = loops.position(self.first)?..loops.position(self.last)? + 1;
        let shared = |at: usize| loops.pieces.get(at).map_or(0, |piece| piece.shared);
        let depth = shared(pieces.start).max(shared(pieces.end));
        if pieces.is_empty() || loops.common_depth(pieces.clone()) < depth {
            return Err(Unfit::Because(format!("{self} does not name whole nests that stand side by side")));
        }
        (loops.focus, loops.depth) = (pieces, depth);
        Ok(())
    }
}

impl Display for On {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.first == self.last {
            true => write!(f, "on({})", self.first),
            false => write!(f, "on({}..{})", self.first, self.last),
        }
    }
}
