//! The dependences within an arrangement, for the moves that work their own arguments out.

use std::ops::Range;

use super::arrangement::{Arrangement, Band, NestedPiece};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Set};
use crate::textbook::transform::Distances;

/// The pairs of a dependence that run from one piece to another.
pub(crate) struct OpenPairs {
    /// A position in the list of dependences.
    pub dependence: usize,
    /// The positions of the pieces.
    pub ends: [usize; 2],
    pub pairs: Set,
}

impl OpenPairs {
    /// How far the sink is ahead of the source in a loop around both.
    pub fn distance(&self, loops: &Arrangement, place: usize) -> Affine {
        let [source, sink] = self.ends.map(|end| &loops.pieces[end].loops[place].index);
        sink.sink() - source
    }
}

/// The dependences among some pieces that their first `places.start` loops do not carry. The pairs fix the tiles that
/// the loops before `places.end` use.
pub(crate) fn open_pairs(loops: &Arrangement, Band { pieces, places }: &Band) -> Result<Vec<OpenPairs>, Exhausted> {
    let instances = |piece: &NestedPiece| {
        let forms = piece.indices().take(places.end).chain(piece.filters.iter().map(|filter| &filter.form));
        loops.tiles.definitions(forms).intersect(&piece.filters.iter().cloned().collect())
    };
    let of = |statement: usize| pieces.clone().filter(move |&at| loops.pieces[at].name.statement == statement);
    let mut open = Vec::new();
    for (number, dependence) in loops.dependences.iter().enumerate() {
        for ends in of(dependence.source).flat_map(|source| of(dependence.sink).map(move |sink| [source, sink])) {
            let [source, sink] = ends.map(|end| instances(&loops.pieces[end]));
            let mut found = OpenPairs { dependence: number, ends, pairs: source.intersect(&sink.map(Affine::sink)) };
            let same: Vec<_> = (0..places.start).map(|at| Constraint::equal(found.distance(loops, at), 0)).collect();
            found.pairs.extend(same);
            if dependence.pairs.meets(&found.pairs.constraints, loops.budget)? {
                open.push(OpenPairs { pairs: dependence.pairs.intersect(&found.pairs), ..found });
            }
        }
    }
    Ok(open)
}

/// The distance vectors of a band.
pub(crate) fn distances(loops: &Arrangement, band: &Band) -> Result<Distances, Exhausted> {
    let mut distances = Distances::new(band.places.len());
    for open in open_pairs(loops, band)? {
        let forms = band.places.clone().map(|place| open.distance(loops, place)).collect();
        distances.add(open.dependence, open.pairs, forms);
    }
    Ok(distances)
}

/// The shape of some nests, in which `do` is a sequential loop, `doall` a parallel one and `S1` the first statement.
pub(crate) fn outline(loops: &Arrangement, pieces: Range<usize>, depth: usize) -> Result<String, Exhausted> {
    let part = |nest: Range<usize>| {
        if loops.pieces[nest.start].loops.len() == depth {
            return Ok(loops.pieces[nest.start].name.to_string());
        }
        let mut word = "doall";
        for open in open_pairs(loops, &Band { pieces: nest.clone(), places: depth..depth + 1 })? {
            if !open.pairs.implies(&Constraint::equal(open.distance(loops, depth), 0), loops.budget)? {
                word = "do";
                break;
            }
        }
        let inside = outline(loops, nest.clone(), depth + 1)?;
        let is_alone = NestedPiece::nests(&loops.pieces, nest, depth + 1).len() == 1;
        Ok(if is_alone { format!("{word} {inside}") } else { format!("{word} ({inside})") })
    };
    Ok(NestedPiece::nests(&loops.pieces, pieces, depth)
        .into_iter()
        .map(part)
        .collect::<Result<Vec<_>, _>>()?
        .join(", "))
}
