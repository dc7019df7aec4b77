//! From an arrangement to a schedule.

use std::ops::Range;

use super::arrangement::{Arrangement, Member, NestedPiece};
use super::rules;
use super::tiles::{Tiles, spans};
use super::unfit::Unfit;
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::kernel::Kernel;
use crate::model::schedule::{Leaf, Loop, Parallelism, Row, Schedule};
use crate::model::target::Target;
use crate::model::tree::{Expr, Test};
use crate::model::validity::MAX_INDEX;

/// The largest magnitude of a new loop's index that lowering allows for.
const MAX_LEVEL: Int = 1 << 44;

/// An order that is yet to be proved.
pub(crate) struct Finished {
    /// Only the loops that a request claims to be parallel are marked, and no length is estimated.
    pub schedule: Schedule,
    /// One for each loop, in the order of the text.
    pub sharing: Vec<Sharing>,
    /// What must hold for the index arithmetic not to overflow, besides the region's own test.
    pub valid: Test,
}

/// Whether threads may share a loop, if it is parallel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// `parallel` names it.
    Asked,
    /// A request covers it, and names no loop inside it.
    Allowed,
    Never,
}

impl Finished {
    pub fn new(loops: &Arrangement, target: &Target) -> Result<Finished, Unfit> {
        let (mut pieces, all) = (loops.pieces.clone(), 0..loops.pieces.len());
        let divisions = |piece: &NestedPiece| {
            loops.tiles.used_by(piece.indices().chain(piece.filters.iter().map(|filter| &filter.form))).len()
        };
        if pieces.iter().any(|piece| divisions(piece) > Arrangement::MAX_LOOPS) {
            let most = Arrangement::MAX_LOOPS;
            return Err(Unfit::Because(format!(
                "a statement would need a loop for each of more than {most} divisions"
            )));
        }
        add_missing_tiles(&mut pieces, all.clone(), 0, &loops.tiles);
        let mut builder = Builder { kernel: loops.kernel, tiles: &loops.tiles, pieces: &pieces, sharing: Vec::new() };
        let schedule = builder.sequence(all, 0)?;
        rules::lowering_can_follow(loops.survey, target, &schedule)?;
        Ok(Finished { schedule, sharing: builder.sharing, valid: indices_are_small(loops, &pieces)? })
    }
}

/// A schedule defines a tile by a loop. So a tile that is used, but is no loop's index, gets a loop of one iteration as
/// soon as the loops around fix it: `(I + J, I)` becomes `(I + J, I, J)`.
fn add_missing_tiles(all: &mut [NestedPiece], pieces: Range<usize>, depth: usize, tiles: &Tiles) {
    let missing = |piece: &NestedPiece| {
        let (outer, is_leaf) = (Vec::from_iter(piece.indices().take(depth)), piece.loops.len() == depth);
        let filters = piece.filters.iter().filter(|_| is_leaf).map(|filter| &filter.form);
        let mut used = tiles.used_by(outer.iter().copied().chain(filters)).into_iter().map(Affine::from);
        used.find(|tile| {
            piece.indices().all(|it| it != tile) && (is_leaf || spans(&outer, tile, |var| !var.is_param()))
        })
    };
    for nest in NestedPiece::nests(all, pieces, depth) {
        let found: Option<Vec<Affine>> = all[nest.clone()].iter().map(missing).collect();
        let size = |tile: &Affine| tiles.of(tile).map(|tile| tile.1);
        if let Some(found) = found.filter(|found| found.iter().all(|tile| size(tile) == size(&found[0]))) {
            for (at, tile) in nest.clone().zip(found) {
                all[at].loops.insert(depth, Member::new(tile));
                all[at].loops[depth].marks.is_requested = false;
                all[at].shared += usize::from(at > nest.start);
            }
        }
        if all[nest.start].loops.len() > depth {
            add_missing_tiles(all, nest, depth + 1, tiles);
        }
    }
}

struct Builder<'a> {
    kernel: &'a Kernel,
    tiles: &'a Tiles,
    pieces: &'a [NestedPiece],
    sharing: Vec<Sharing>,
}

impl Builder<'_> {
    fn sequence(&mut self, pieces: Range<usize>, depth: usize) -> Result<Schedule, Unfit> {
        let nests = NestedPiece::nests(self.pieces, pieces, depth).into_iter();
        Ok(Schedule::sequence(nests.map(|nest| self.nest(nest, depth)).collect::<Result<Vec<_>, _>>()?))
    }

    fn nest(&mut self, nest: Range<usize>, depth: usize) -> Result<Schedule, Unfit> {
        let pieces = &self.pieces[nest.clone()];
        let first = &pieces[0];
        let Some(Member { marks, index }) = first.loops.get(depth) else {
            let filters = first.filters.iter().map(|filter| filter.map(|form| in_levels(first, form))).collect();
            return Ok(Schedule::Leaf(Leaf { statement: first.name.statement, filters }));
        };
        let size = |index: &Affine| self.tiles.of(index).map_or(1, |tile| tile.1);
        let (tile, mut rows) = (size(index), Vec::<Row>::new());
        for piece in pieces {
            let row = self.row(piece, depth);
            match rows.iter().find(|known| known.statement == row.statement) {
                _ if size(&piece.loops[depth].index) != tile => {
                    return Err(Unfit::because("the statements of one loop would have tiles of different sizes"));
                }
                Some(known) if known.form != row.form => {
                    return Err(Unfit::because("the pieces of a statement would have different indices in one loop"));
                }
                Some(_) => {}
                None => rows.push(row),
            }
        }
        let mut inner = pieces.iter().flat_map(|piece| &piece.loops[depth..]);
        self.sharing.push(match marks.is_claimed {
            true => Sharing::Asked,
            false if marks.is_requested && !inner.any(|member| member.marks.is_claimed) => Sharing::Allowed,
            false => Sharing::Never,
        });
        let packs = marks.packs.iter().copied().filter(|pack| rows.iter().any(|row| row.statement == pack.statement));
        let (mode, packs) = (marks.mode, packs.collect());
        let parallelism = if marks.is_claimed { Parallelism::Parallel } else { Parallelism::Ordered };
        let plain = Loop::new(Var::Level(depth as u32), rows.into(), 1.0, self.sequence(nest, depth + 1)?);
        Ok(Loop { tile, mode, parallelism, packs, ..plain }.into())
    }

    /// A loop advances the innermost of the statement's loops that it uses, and that no loop around it has fixed.
    fn row(&self, piece: &NestedPiece, place: usize) -> Row {
        let statement = piece.name.statement;
        let dividend = |index| self.tiles.of(index).map_or(index, |tile| &tile.0);
        let advanced = |form: &Affine, fixed: &[usize]| {
            let depths = form.vars().filter_map(|var| self.kernel.statements[statement].depth_of(var));
            depths.filter(|depth| !fixed.contains(depth)).max()
        };
        let mut fixed = Vec::new();
        piece.indices().take(place).for_each(|index| fixed.extend(advanced(index, &fixed)));
        let form = dividend(&piece.loops[place].index);
        // A wavefront of tiles has no index of its own, and advances with the loops inside that it adds up.
        let summed = piece.indices().skip(place + 1).filter(|index| index.vars().all(|var| form.uses(var)));
        let along = advanced(form, &fixed).or_else(|| summed.filter_map(|it| advanced(dividend(it), &fixed)).max());
        Row { statement, form: in_levels(piece, form), along }
    }
}

/// A form with each tile replaced by the level of the piece's loop over it.
fn in_levels(piece: &NestedPiece, form: &Affine) -> Affine {
    form.rename(|var| match var {
        Var::Level(_) => {
            let place = piece.indices().position(|index| *index == var.into());
            Var::Level(place.expect("each tile has been given a loop") as u32)
        }
        other => other,
    })
}

/// A bound on the magnitude of a form that the region's own test ensures, if it ensures one.
fn magnitude(form: &Affine, tiles: &Tiles) -> Option<Int> {
    form.terms().iter().try_fold(form.constant().abs(), |sum, &(var, coefficient)| {
        let own = match tiles.get(var) {
            Some((dividend, size)) => magnitude(dividend, tiles)? / size + 1,
            None => matches!(var, Var::Loop(_)).then_some(MAX_INDEX)?,
        };
        sum.checked_add(own.checked_mul(coefficient.abs())?).filter(|&sum| sum <= MAX_LEVEL)
    })
}

/// A test on the parameters that keeps each index as small as lowering takes it to be. A large coefficient, or a
/// counter far from its index, could take it further than the region's own test allows for.
fn indices_are_small(loops: &Arrangement, pieces: &[NestedPiece]) -> Result<Test, Exhausted> {
    let (kernel, mut tests) = (loops.kernel, Vec::new());
    for piece in pieces {
        for index in piece.indices().filter(|index| magnitude(index, &loops.tiles).is_none_or(|it| it > MAX_LEVEL)) {
            let mut instances = loops.tiles.definitions([index]);
            instances.extend(kernel.statements[piece.name.statement].site.domain.constraints.iter().cloned());
            for var in instances.with(Constraint::at_least(index, 0)).vars() {
                let Var::Param(number) = var else { continue };
                let param = &kernel.region.params[number as usize];
                instances.extend([
                    Constraint::at_least(var, Int::from(param.least)),
                    Constraint::at_most(var, Int::from(param.greatest)),
                ]);
            }
            for beyond in [Constraint::less(MAX_LEVEL, index), Constraint::less(index, -MAX_LEVEL)] {
                let too_large = instances.with(beyond).project(Var::is_param, loops.budget)?.set;
                let expr = |form: &Affine| Expr::from_affine(form, |var| unreachable!("{var:?} was eliminated"));
                let escapes = too_large.constraints.iter().flat_map(Constraint::violations);
                tests.push(Test::any(escapes.map(|escape| Test::at_most(Expr::Constant(0), expr(&escape.form)))));
            }
        }
    }
    Ok(Test::all(tests))
}
