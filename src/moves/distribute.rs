//! Gives each cycle of dependences its own loops, at every depth, by Allen and Kennedy's algorithm.
//!
//! ```text
//! for i { a[i] = b[i - 1]; b[i] = c[i]; }      distribute      for i b[i] = c[i];  for i a[i] = b[i - 1];
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Band, NestedPiece, Reorder, Unfit, open_pairs};
use crate::math::budget::Exhausted;
use crate::math::sets::Constraint;
use crate::model::dependence::Edge;
use crate::textbook::transform::{self, Piece};

pub(super) const MOVE: Definition =
    Definition::new("distribute", "nothing", |arguments| arguments.is_empty().then(|| Move::reorder(Distribute)));

pub(crate) struct Distribute;

impl Reorder for Distribute {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        for Band { pieces, places } in loops.bands(self, Some(1))? {
            let (old, depth) = (&loops.pieces[pieces.clone()], places.start);
            let depths: Vec<usize> = old.iter().map(|piece| piece.loops.len() - depth).collect();
            let edges = edges(loops, &Band { pieces: pieces.clone(), places: depth..usize::MAX })?;
            let mut new = Vec::new();
            flatten(&transform::distribute(&Vec::from_iter(0..old.len()), &depths, &edges, 1), old, depth, &mut new);
            if new.len() != old.len() {
                return Err(Unfit::because(
                    "the steps before `distribute` leave a cycle of dependences that no loop holds",
                ));
            }
            new[0].shared = old[0].shared;
            // A later request could not tell the copies of a loop apart.
            new.iter_mut().flat_map(|piece| &mut piece.loops[depth..]).for_each(|member| member.marks.origin = None);
            loops.pieces.splice(pieces, new);
        }
        Ok(())
    }
}

/// The dependences of a nest, between its pieces as they count from its first, and at levels that count from its top.
fn edges(loops: &Arrangement, nest: &Band) -> Result<Vec<Edge>, Exhausted> {
    let mut edges = Vec::new();
    for mut open in open_pairs(loops, nest)? {
        let ([first, second], top) = (open.ends, nest.places.start);
        let edge = |place: usize| Edge {
            source: first - nest.pieces.start,
            sink: second - nest.pieces.start,
            level: place - top + 1,
        };
        let common = loops.common_depth(first.min(second)..first.max(second) + 1);
        for place in top..common {
            let same = Constraint::equal(open.distance(loops, place), 0);
            edges.extend((!open.pairs.implies(&same, loops.budget)?).then(|| edge(place)));
            open.pairs.constraints.push(same);
        }
        edges.extend((!open.pairs.is_empty(loops.budget)?).then(|| edge(common)));
    }
    Ok(edges)
}

/// Appends the pieces of some trees that stand side by side inside `depth` loops. A piece that has fewer
/// loops than its tree gives it is left out.
fn flatten(trees: &[Piece], old: &[NestedPiece], depth: usize, new: &mut Vec<NestedPiece>) {
    for tree in trees {
        let first = new.len();
        match tree {
            Piece::Statement(position) => new.extend(Some(old[*position].clone()).filter(|it| it.loops.len() == depth)),
            Piece::Loop { body, .. } => flatten(body, old, depth + 1, new),
        }
        if let Some(piece) = new.get_mut(first) {
            piece.shared = depth;
        }
    }
}

impl Display for Distribute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("distribute")
    }
}
