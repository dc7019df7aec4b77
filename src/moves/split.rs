//! Loop distribution into given groups, which then run in the given order. It also just reorders statements.
//!
//! ```text
//! for i for j { S1; S2; S3; }      split(2,S2,S1+S3)      for i { for j S2; for j { S1; S3; } }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, NestedPiece, PieceName, Reorder, Unfit};
use super::text;

pub(super) const MOVE: Definition = Definition::new(
    "split(1,S1+S3,S2)",
    "the outermost loop to distribute, and then groups of statements or pieces that are joined by +",
    |arguments| {
        let (place, groups) = arguments.split_first().filter(|_| arguments.len() > 2)?;
        let groups = groups.iter().map(|group| group.split('+').map(text::piece).collect()).collect::<Option<_>>()?;
        Some(Move::reorder(Split { place: text::place(place)?, groups }))
    },
);

pub(crate) struct Split {
    pub place: usize,
    /// The pieces of a group keep their order, and the loops that they share.
    pub groups: Vec<Vec<PieceName>>,
}

impl Reorder for Split {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let (pieces, depth) = (loops.inside(self, self.place)?, loops.depth + self.place);
        let positions = |group: &Vec<PieceName>| {
            let mut positions = group.iter().map(|&name| loops.position(name)).collect::<Result<Vec<_>, _>>()?;
            positions.sort_unstable();
            Ok::<_, Unfit>(positions)
        };
        let groups = self.groups.iter().map(positions).collect::<Result<Vec<_>, _>>()?;
        let mut named = groups.concat();
        named.sort_unstable();
        if !named.into_iter().eq(pieces.clone()) {
            let all = text::joined(loops.pieces[pieces].iter().map(|piece| piece.name), ", ");
            return Err(Unfit::Because(format!("{self} must name each of {all} once")));
        }
        let mut new = Vec::new();
        for group in &groups {
            let shared = group.windows(2).map(|pair| loops.common_depth(pair[0]..pair[1] + 1));
            let piece = |(&at, shared): (&usize, usize)| NestedPiece { shared, ..loops.pieces[at].clone() };
            new.extend(group.iter().zip([depth].into_iter().chain(shared)).map(piece));
        }
        new[0].shared = loops.pieces[pieces.start].shared;
        // A later request could not tell the copies of a loop apart.
        new.iter_mut().flat_map(|piece| &mut piece.loops[depth..]).for_each(|member| member.marks.origin = None);
        loops.pieces.splice(pieces, new);
        Ok(())
    }
}

impl Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups = self.groups.iter().map(|group| text::joined(group, "+"));
        write!(f, "split({},{})", self.place + 1, text::joined(groups, ","))
    }
}
