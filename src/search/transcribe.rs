//! Writes a schedule down as the moves that lead to it from the order of the source.
//!
//! ```text
//! for i for j { S1; for k S2 }   to   for i for j S1; for i for k for j S2
//!
//! split(1,S1,S2),on(S2),permute(1,3,2)
//! ```
//!
//! It works from the outside in, and makes each move as it goes. It takes the plainest move that serves: `index` can
//! make any loop, but is used only where `permute`, `skew`, `strip` and `fuse` cannot.

use std::ops::Range;
use std::rc::Rc;

use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Var};
use crate::model::region::LoopId;
use crate::model::schedule::{Loop, Mode, Parallelism, Path, Schedule};
use crate::moves::cut::Cut;
use crate::moves::fuse::Fuse;
use crate::moves::index::Index;
use crate::moves::jam::Jam;
use crate::moves::on::On;
use crate::moves::pack::Pack;
use crate::moves::parallel::Parallel;
use crate::moves::permute::Permute;
use crate::moves::skew::Skew;
use crate::moves::split::Split;
use crate::moves::state::{Arrangement, Code, PieceName, Reorder, Tiles, Unfit};
use crate::moves::strip::Strip;
use crate::moves::text::{self, Condition, Formula};
use crate::moves::vector::Vector;
use crate::moves::wave::Wave;

/// A leaf of the schedule: its name as a piece, and its index in each loop around it.
struct Goal {
    name: PieceName,
    indices: Vec<Affine>,
}

struct Scribe<'a> {
    loops: Arrangement<'a>,
    /// In the order of the schedule.
    goals: Vec<Goal>,
    moves: Vec<Rc<dyn Reorder>>,
}

/// The moves for a request that names a nest, and covers so many.
pub(super) fn transcribe(
    code: &Code,
    schedule: &Schedule,
    (nest, count): (LoopId, usize),
    budget: &Budget,
) -> Result<Vec<Rc<dyn Reorder>>, Unfit> {
    let mut scribe = Scribe { loops: Arrangement::new(code, budget)?, goals: Vec::new(), moves: Vec::new() };
    scribe.loops.focus_on_loop(nest, count)?;
    scribe.cut(&schedule.paths())?;
    scribe.sequence(schedule, 0, 0)?;
    let mut reached = scribe.loops.pieces.iter().zip(&scribe.goals);
    match reached.all(|(piece, goal)| piece.name == goal.name && piece.indices().eq(&goal.indices)) {
        true => Ok(scribe.moves),
        false => Err(Unfit::because("its moves do not lead to it")),
    }
}

/// A form of a path's statement, with each level replaced by the index of its loop.
fn resolve(form: &Affine, path: &Path, tiles: &mut Tiles) -> Affine {
    let levels = path.loops.iter().filter(|inner| form.uses(inner.level));
    let own = form.part(|var| !matches!(var, Var::Level(_))) + form.constant();
    levels.fold(own, |sum, inner| sum.plus_multiple(&index(inner, path, tiles), form.coefficient(inner.level)))
}

fn index(inner: &Loop, path: &Path, tiles: &mut Tiles) -> Affine {
    let row = resolve(&inner.row(path.leaf.statement).form, path, tiles);
    tiles.divide(row, inner.tile)
}

impl Scribe<'_> {
    fn make(&mut self, step: impl Reorder + 'static) -> Result<(), Unfit> {
        self.loops.apply(&step)?;
        self.moves.push(Rc::new(step));
        Ok(())
    }

    /// Brings some pieces into focus, and gives the number of loops around them that moves then do not count.
    fn turn_to(&mut self, pieces: &Range<usize>) -> Result<usize, Unfit> {
        if self.loops.focus != *pieces {
            let [first, last] = [pieces.start, pieces.end - 1].map(|at| self.loops.pieces[at].name);
            self.make(On { first, last })?;
        }
        Ok(self.loops.depth)
    }

    /// Sets the goals, and cuts each statement that has several. The filters of a single one hold anyway.
    fn cut(&mut self, paths: &[Path]) -> Result<(), Unfit> {
        let of = |statement: usize| paths.iter().filter(move |path| path.leaf.statement == statement);
        for path in paths {
            let statement = path.leaf.statement;
            let part = of(statement).position(|own| std::ptr::eq(own, path)).filter(|_| of(statement).count() > 1);
            let indices = path.loops.iter().map(|inner| index(inner, path, &mut self.loops.tiles)).collect();
            self.goals.push(Goal { name: PieceName { statement, part }, indices });
        }
        for statement in (0..self.loops.kernel.statements.len()).filter(|&statement| of(statement).count() > 1) {
            let conditions = |path: &Path| {
                let condition = |side: Constraint| {
                    let form = resolve(&side.form, path, &mut self.loops.tiles);
                    Condition(Formula::of(&self.loops, statement, &form))
                };
                let sides = Vec::from_iter(path.leaf.filters.iter().flat_map(Constraint::inequalities));
                let firsts = sides.iter().enumerate().filter(|&(at, side)| !sides[..at].contains(side));
                firsts.map(|(_, side)| side.clone()).map(condition).collect()
            };
            let pieces = of(statement).map(conditions).collect();
            self.make(Cut { statement, pieces })?;
        }
        Ok(())
    }

    /// Arranges the pieces from `first` on, which share `depth` loops that are as they should be.
    fn sequence(&mut self, schedule: &Schedule, first: usize, depth: usize) -> Result<(), Unfit> {
        let mut parts: Vec<Range<usize>> = Vec::new();
        for part in schedule.parts() {
            let start = parts.last().map_or(first, |before| before.end);
            parts.push(start..start + part.leaves());
        }
        let (all, pieces) = (first..first + schedule.leaves(), &self.loops.pieces);
        let group = |part: &Range<usize>| {
            let names = pieces[all.clone()].iter().map(|piece| piece.name);
            names.filter(|name| self.goals[part.clone()].iter().any(|goal| goal.name == *name)).collect()
        };
        let groups: Vec<Vec<PieceName>> = parts.iter().map(group).collect();
        let is_in_order = groups.iter().flatten().eq(pieces[all.clone()].iter().map(|piece| &piece.name));
        if !is_in_order || parts[1..].iter().any(|part| pieces[part.start].shared > depth) {
            let place = depth - self.turn_to(&all)?;
            self.make(Split { place, groups })?;
        }
        for (part, pieces) in schedule.parts().iter().zip(parts) {
            if let Schedule::Loop(outermost) = part {
                self.band(outermost, pieces, depth)?;
            }
        }
        Ok(())
    }

    /// Makes some perfectly nested loops: first those over points, then those over tiles among them.
    fn band(&mut self, outermost: &Loop, pieces: Range<usize>, depth: usize) -> Result<(), Unfit> {
        let mut band = vec![outermost];
        while let Schedule::Loop(inner) = &band[band.len() - 1].body {
            band.push(inner);
        }
        let is_point = |at: &usize| band[*at].tile == 1 && band[*at].rows.iter().any(|row| row.indices() > 0);
        let (points, tiles): (Vec<usize>, Vec<usize>) = (0..band.len()).partition(is_point);
        let wanted: Vec<Vec<Affine>> = (0..band.len()).map(|at| self.wanted(&pieces, depth + at)).collect();
        let found = points.iter().map(|&at| self.find(&pieces, depth, &wanted[at])).collect::<Option<Vec<_>>>();
        match found.filter(|found| (1..found.len()).all(|at| !found[..at].contains(&found[at]))) {
            Some(places) => self.bring_out(&pieces, depth, &places)?,
            None => (depth..).zip(&points).try_for_each(|(place, &at)| self.point_loop(&pieces, place, &wanted[at]))?,
        }
        tiles.into_iter().try_for_each(|at| self.tile_loop(&pieces, depth + at, &wanted[at]))?;
        (depth..).zip(&band).try_for_each(|(place, inner)| self.mark(&pieces, place, inner))?;
        self.sequence(&band[band.len() - 1].body, pieces.start, depth + band.len())
    }

    /// The index that each of some pieces, as they stand now, is to have in the loop at a place.
    fn wanted(&self, pieces: &Range<usize>, place: usize) -> Vec<Affine> {
        let goal = |name: PieceName| self.goals[pieces.clone()].iter().find(|goal| goal.name == name);
        let goals = self.loops.pieces[pieces.clone()].iter().map(|piece| goal(piece.name).expect("the group is right"));
        goals.map(|goal| goal.indices[place].clone()).collect()
    }

    /// Their indices at a place now, if each has a loop there.
    fn indices(&self, pieces: &Range<usize>, place: usize) -> Option<Vec<Affine>> {
        self.loops.pieces[pieces.clone()].iter().map(|piece| Some(piece.loops.get(place)?.index.clone())).collect()
    }

    /// The place, from `first` on, of a loop around all the pieces that has these indices.
    fn find(&self, pieces: &Range<usize>, first: usize, indices: &[Affine]) -> Option<usize> {
        (first..self.loops.common_depth(pieces.clone()))
            .find(|&place| self.indices(pieces, place).is_some_and(|it| it == indices))
    }

    /// Puts the loops that are at some places at `first` and those after it.
    fn bring_out(&mut self, pieces: &Range<usize>, first: usize, places: &[usize]) -> Result<(), Unfit> {
        let others = (first..=places.iter().copied().max().unwrap_or(0)).filter(|place| !places.contains(place));
        let mut order: Vec<usize> = (0..first).chain(places.iter().copied()).chain(others).collect();
        while order.last().is_some_and(|&last| last + 1 == order.len()) {
            order.pop();
        }
        if order.is_empty() {
            return Ok(());
        }
        let outer = self.turn_to(pieces)?;
        self.make(Permute(order[outer..].iter().map(|place| place - outer).collect()))
    }

    fn point_loop(&mut self, pieces: &Range<usize>, place: usize, wanted: &[Affine]) -> Result<(), Unfit> {
        if let Some(found) = self.find(pieces, place, wanted) {
            return self.bring_out(pieces, place, &[found]);
        }
        let outer = self.turn_to(pieces)?;
        if self.indices(pieces, place).is_some_and(|now| now == wanted) {
            return self.make(Fuse(place + 1 - outer));
        }
        let skew_by = |source: usize| {
            let added = self.indices(pieces, source)?;
            let &(var, unit) = added[0].terms().first()?;
            let factor =
                i64::try_from(wanted[0].coefficient(var) / unit).ok().filter(|it| text::FACTORS.contains(it))?;
            let plain: Vec<Affine> =
                wanted.iter().zip(&added).map(|(it, by)| it.clone() - by.clone() * factor.into()).collect();
            Some((self.find(pieces, place, &plain)?, source, factor))
        };
        let Some((target, source, factor)) = (outer..place).find_map(skew_by) else {
            return self.any_loop(pieces, place, wanted);
        };
        self.make(Skew { target: target - outer, source: source - outer, factor })?;
        self.bring_out(pieces, place, &[target])
    }

    fn tile_loop(&mut self, pieces: &Range<usize>, place: usize, wanted: &[Affine]) -> Result<(), Unfit> {
        let strip = || {
            let tiles: Vec<_> =
                wanted.iter().map(|index| self.loops.tiles.of(index).cloned()).collect::<Option<_>>()?;
            let size = i64::try_from(tiles[0].1).ok().filter(|size| text::TILE_SIZES.contains(size))?;
            Some((self.find(pieces, place, &Vec::from_iter(tiles.into_iter().map(|tile| tile.0)))?, size))
        };
        let Some((of, size)) = strip() else { return self.any_loop(pieces, place, wanted) };
        let outer = self.turn_to(pieces)?;
        self.make(Strip { of: of - outer, size, at: place - outer })
    }

    fn any_loop(&mut self, pieces: &Range<usize>, place: usize, wanted: &[Affine]) -> Result<(), Unfit> {
        let outer = self.turn_to(pieces)?;
        let statements = self.loops.pieces[pieces.clone()].iter().map(|piece| piece.name.statement);
        let formula = |(statement, index)| (Some(statement), Formula::of(&self.loops, statement, index));
        let mut indices: Vec<_> = statements.zip(wanted).map(formula).collect();
        indices.sort();
        indices.dedup();
        if indices.iter().all(|index| index.1 == indices[0].1) {
            indices = vec![(None, indices.remove(0).1)];
        }
        self.make(Index { place: place - outer, indices })
    }

    fn mark(&mut self, pieces: &Range<usize>, place: usize, inner: &Loop) -> Result<(), Unfit> {
        let is_shared = inner.parallelism == Parallelism::Shared;
        if inner.mode == Mode::Serial && inner.packs.is_empty() && !is_shared {
            return Ok(());
        }
        let place = place - self.turn_to(pieces)?;
        match inner.mode {
            Mode::Serial => {}
            Mode::Jam(copies) => self.make(Jam { place, copies })?,
            Mode::Vector { lanes, copies } => self.make(Vector { place, lanes, copies })?,
            Mode::Wave(lanes) => self.make(Wave { place, lanes })?,
        }
        if !inner.packs.is_empty() {
            let statements = &self.loops.kernel.statements;
            let values = inner
                .packs
                .iter()
                .map(|it| (it.statement, statements[it.statement].values.partition_point(|own| *own < it.value)));
            self.make(Pack { place, values: values.collect() })?;
        }
        if is_shared { self.make(Parallel(place)) } else { Ok(()) }
    }
}
