//! Copies operands into contiguous buffers at the top of each iteration of a loop, in the order that they are used.
//!
//! ```text
//! for K for J for i for j for k c[i][j] += a[i][k] * b[k][j]      pack(2)
//!
//! for K for J { copy tile (K, J) of b to p; for i for j for k c[i][j] += a[i][k] * p[k][j] }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Band, NestedPiece, Reorder, Unfit};
use super::text;
use crate::math::sets::Affine;
use crate::model::region::{Source, ValueId};
use crate::model::schedule::{self, Mode};

pub(super) const MOVE: Definition = Definition::new(
    "pack(2)",
    "a loop, and perhaps the values to copy: S1=3 is the third that the first statement computes",
    |arguments| {
        let (place, values) = arguments.split_first()?;
        let value = |text: &&str| {
            let (statement, value) = text.split_once('=')?;
            Some((text::statement(statement)?, text::number(value, 1..=usize::MAX)? - 1))
        };
        Some(Move::reorder(Pack {
            place: text::place(place)?,
            values: values.iter().map(value).collect::<Option<_>>()?,
        }))
    },
);

pub(crate) struct Pack {
    pub place: usize,
    /// Each statement, with a position among its values. With none, the move finds the loads that are worth copying.
    pub values: Vec<(usize, usize)>,
}

impl Reorder for Pack {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let mut packs = Vec::new();
        let bands = loops.bands(self, Some(self.place + 1))?;
        for &(statement, position) in &self.values {
            if bands.iter().flat_map(|band| &loops.pieces[band.pieces.clone()]).all(|it| it.name.statement != statement)
            {
                return Err(Unfit::Because(format!("S{} is not inside the loop of {self}", statement + 1)));
            }
            let value = loops.kernel.statements.get(statement).and_then(|own| own.values.get(position).copied());
            let is_copyable = |&value: &_| {
                let inputs = loops.kernel.closure([value]);
                loops.kernel.region[value].ty.vectorizable && loops.kernel.loads(&inputs).next().is_some()
            };
            let lack = || Unfit::Because(format!("S{} has no value {} to copy", statement + 1, position + 1));
            packs.push(schedule::Pack { statement, value: value.filter(is_copyable).ok_or_else(lack)? });
        }
        for band in bands.iter().filter(|_| self.values.is_empty()) {
            packs.extend(loops.pieces[band.pieces.clone()].iter().flat_map(|piece| reused_tiles(loops, band, piece)));
        }
        if packs.is_empty() {
            return Err(Unfit::Because(format!("{self} found no load of one tile that the loops inside use again")));
        }
        loops.mark(self, self.place, |marks| {
            for pack in &packs {
                if !marks.packs.contains(pack) {
                    marks.packs.push(*pack);
                }
            }
        })
    }
}

/// The loads of a piece that stay within one tile during an iteration of the band's last loop, read it more than once,
/// and whose array nothing in that loop writes.
fn reused_tiles(loops: &Arrangement, band: &Band, piece: &NestedPiece) -> Vec<schedule::Pack> {
    let (kernel, statement) = (loops.kernel, piece.name.statement);
    let (outer, inner) = piece.loops.split_at(band.places.end);
    let is_tiled =
        |index: &Affine| outer.iter().any(|it| loops.tiles.of(&it.index).is_some_and(|tile| tile.0 == *index));
    let points = || inner.iter().filter(|member| loops.tiles.of(&member.index).is_none());
    let writes = || {
        loops.pieces[band.pieces.clone()].iter().map(|it| &kernel.region[kernel.statements[it.name.statement].write])
    };
    let is_worth_copying = |value: &ValueId| {
        let Source::Loaded(load) = kernel.region[*value].source else { return false };
        let load = &kernel.region[load];
        let moves_with = |index: &Affine| index.vars().any(|var| load.subscripts.iter().any(|form| form.uses(var)));
        let (moving, still): (Vec<_>, Vec<_>) = points().partition(|member| moves_with(&member.index));
        let is_jammed = matches!(outer[outer.len() - 1].marks.mode, Mode::Jam(_));
        (load.ty.vectorizable && load.predicate.is_none() && load.displacement.is_none())
            && (!moving.is_empty() && !still.is_empty() && moving.iter().all(|member| is_tiled(&member.index)))
            && (!is_jammed || moves_with(&outer[outer.len() - 1].index))
            && writes().all(|write| write.array != load.array)
    };
    let values = kernel.statements[statement].values.iter().copied().filter(is_worth_copying);
    values.map(|value| schedule::Pack { statement, value }).collect()
}

impl Display for Pack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pack({}", self.place + 1)?;
        self.values.iter().try_for_each(|(statement, value)| write!(f, ",S{}={}", statement + 1, value + 1))?;
        f.write_str(")")
    }
}
