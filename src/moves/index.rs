//! Puts everything in focus into a new loop, with any index for each statement. It stands in for the loop that it makes
//! needless, if there is one. Shifted fusion and tiles through time are made so.
//!
//! ```text
//! for i S1(i);  for i S2(i);      index(1,S1=i1,S2=i1+1)      for k { S1(k); S2(k - 1); }
//! for t for i S(t, i)             index(1,(i1+i2)/64)         for K for t for (i with t + i in strip K) S(t, i)
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Member, NestedPiece, Reorder, Unfit, spans};
use super::text::{self, Formula};
use crate::math::sets::{Affine, Var};

pub(super) const MOVE: Definition = Definition::new(
    "index(1,S1=i1,S2=i1+1)",
    "the place of the new loop, and then its index for all statements or for each, in terms of their indices i1, i2, ...",
    |arguments| {
        let (place, indices) = arguments.split_first().filter(|_| arguments.len() > 1)?;
        let index = |text: &&str| match text.split_once('=') {
            Some((statement, formula)) => Some((Some(text::statement(statement)?), Formula::parse(formula)?)),
            None => Some((None, Formula::parse(text)?)),
        };
        let indices = indices.iter().map(index).collect::<Option<_>>()?;
        Some(Move::reorder(Index { place: text::place(place)?, indices }))
    },
);

pub(crate) struct Index {
    pub place: usize,
    /// A formula with no statement is for all that have none of their own.
    pub indices: Vec<(Option<usize>, Formula)>,
}

impl Reorder for Index {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let (pieces, place) = (loops.inside(self, self.place)?, loops.depth + self.place);
        let mut dropped_before = None;
        for at in pieces.clone() {
            let statement = loops.pieces[at].name.statement;
            let of = |whose: Option<usize>| self.indices.iter().find(|index| index.0 == whose);
            let lack = || Unfit::Because(format!("{self} gives no index for S{}", statement + 1));
            let index = of(Some(statement)).or(of(None)).ok_or_else(lack)?.1.resolve(loops, statement)?;
            let piece = &mut loops.pieces[at];
            let dropped = needless_loop(piece, place, &index);
            // Two pieces still share their old loops, up to one that only one of them loses.
            if at > pieces.start {
                let parted =
                    [dropped, dropped_before].into_iter().flatten().min().filter(|&first| first < piece.shared);
                piece.shared = match parted {
                    Some(_) if dropped == dropped_before => piece.shared,
                    Some(first) => first + 1,
                    None => piece.shared + 1,
                };
            }
            dropped.map(|old| piece.loops.remove(old));
            piece.loops.insert(place, Member::new(index));
            dropped_before = dropped;
        }
        Ok(())
    }
}

/// The first loop from `place` on whose index follows from those around it, once `index` is among them.
fn needless_loop(piece: &NestedPiece, place: usize, index: &Affine) -> Option<usize> {
    let is_own = |var: Var| matches!(var, Var::Loop(_));
    let old: Vec<&Affine> = piece.indices().collect();
    let becomes_fixed =
        |&at: &usize| spans(&[&old[..at], &[index]].concat(), old[at], is_own) && !spans(&old[..at], old[at], is_own);
    (place..old.len()).filter(|_| index.vars().any(is_own)).find(becomes_fixed)
}

impl Display for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "index({}", self.place + 1)?;
        for (statement, formula) in &self.indices {
            match statement {
                Some(statement) => write!(f, ",S{}={formula}", statement + 1)?,
                None => write!(f, ",{formula}")?,
            }
        }
        f.write_str(")")
    }
}
