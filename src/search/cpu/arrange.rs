//! Turns each pattern of a band into a schedule, with the best code inside it, and offers that to the judge.

use std::collections::{BTreeMap, BTreeSet};

use super::judge::Priced;
use super::patterns::{Pattern, Patterns, Slot, point};
use super::planner::{Context, Planner};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::region::{Source, ValueId};
use crate::model::schedule::{Loop, Mode, Pack, Parallelism, Schedule, row_of};
use crate::model::survey::Survey;
use crate::search::band::{Axis, level_after};
use crate::search::cluster::{Cluster, Piece};
use crate::search::written::as_written;

/// What has been worked out for one band, since many patterns ask the same.
struct Arranger<'a> {
    cluster: &'a Cluster,
    band: &'a [Axis],
    context: Context,
    /// Whether the cluster has several strong components.
    can_distribute: bool,
    /// The cluster with all the band's loops fixed, and its edges as they were.
    fixed: Cluster,
    /// The code inside the band, by the jammed axis and whether there is a vector loop.
    bodies: BTreeMap<(Option<usize>, bool), Option<Schedule>>,
    /// For each axis tried, the levels that its bounds use, or `None` if it cannot be a vector loop anywhere.
    bounds: BTreeMap<usize, Option<BTreeSet<Var>>>,
}

/// Considers each pattern of a band, with the best schedule for the loops that it leaves.
pub(super) fn arrange_band(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let may_jam = context.jammed.is_none();
    let patterns = Patterns {
        survey: planner.survey,
        target: planner.target,
        threads: planner.threads,
        cluster,
        band,
        may_jam,
        any_size: planner.judge.is_forced(),
    }
    .all();
    consider_patterns(planner, cluster, band, patterns, context, best)
}

/// Considers a short loop of a long sum outermost, so that a convolution becomes a product for each tap, whose
/// operands can be packed.
pub(super) fn lift_taps(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let [piece] = &cluster.pieces[..] else { return Ok(()) };
    let mut summing = piece.free().filter(|&depth| planner.survey.accumulates_along(piece.statement, Some(depth)));
    let (Some(tap), Some(last)) = (summing.next(), summing.last()) else { return Ok(()) };
    let is_lopsided = piece.extents[tap] <= MAX_LIFTED_TAPS && piece.extents[last] >= LEAST_SUM_AFTER_TAPS;
    match band.iter().find(|axis| is_lopsided && axis.rows[0].along == Some(tap)) {
        Some(axis) => {
            consider_patterns(planner, cluster, std::slice::from_ref(axis), vec![vec![point(0)]], context, best)
        }
        None => Ok(()),
    }
}

pub(super) fn consider_patterns(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    patterns: Vec<Pattern>,
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let mut fixed = band.iter().enumerate().fold(cluster.clone(), |inner, (position, axis)| {
        inner.fixing(planner.kernel, level_after(cluster.next_level, position), &axis.rows)
    });
    fixed.next_level += band.len() as u32 + MAX_TILES;
    let can_distribute = cluster.components().len() > 1;
    let mut arranger =
        Arranger { cluster, band, context, can_distribute, fixed, bodies: BTreeMap::new(), bounds: BTreeMap::new() };
    let rivals = patterns.len();
    for pattern in patterns {
        if let Some(schedule) = arranger.build(planner, pattern)? {
            for columns in TRANSPOSED_COLUMNS.into_iter().filter(|_| context.jammed.is_none()) {
                if let Some(unrolled) = unrolled_to_transpose(planner.survey, &schedule, None, columns) {
                    planner.judge.consider_among(best, unrolled, rivals)?;
                }
            }
            planner.judge.consider_among(best, schedule, rivals)?;
        }
    }
    Ok(())
}

/// Each lifted tap is one more pass over the results, so there must be few.
const MAX_LIFTED_TAPS: f64 = 8.0;
/// The sum that is left must be long enough to repay loading and storing the results in each pass.
const LEAST_SUM_AFTER_TAPS: f64 = 16.0;
/// How many columns may be transposed at once: as many as 32 bytes hold of doubles, or of floats.
const TRANSPOSED_COLUMNS: [u32; 2] = [4, 8];

/// The schedule with each innermost loop unrolled that walks along rows while the lanes of `vector` walk across them,
/// unless there is no such loop.
fn unrolled_to_transpose(
    survey: &Survey,
    schedule: &Schedule,
    vector: Option<&Loop>,
    columns: u32,
) -> Option<Schedule> {
    let unroll = |part: &Schedule| {
        let Schedule::Loop(inner) = part else { return None };
        let changed = match (inner.mode, vector) {
            (Mode::Jam(_), _) => return None,
            (Mode::Serial, Some(vector)) if !inner.body.has_loop() => {
                let gains = inner.trips >= f64::from(columns) && survey.transposes(vector, inner);
                Loop { mode: gains.then_some(Mode::Jam(columns))?, ..Loop::clone(inner) }
            }
            (mode, _) => {
                let vector = vector.or((mode != Mode::Serial).then_some(inner));
                Loop { body: unrolled_to_transpose(survey, &inner.body, vector, columns)?, ..Loop::clone(inner) }
            }
        };
        Some(Schedule::from(changed))
    };
    let parts: Vec<Option<Schedule>> = schedule.parts().iter().map(unroll).collect();
    let is_changed = parts.iter().any(Option::is_some);
    is_changed.then(|| {
        Schedule::sequence(parts.into_iter().zip(schedule.parts()).map(|(new, old)| new.unwrap_or_else(|| old.clone())))
    })
}

/// No pattern has more tile loops.
const MAX_TILES: u32 = 3;

impl Arranger<'_> {
    fn point_level(&self, axis: usize) -> Var {
        level_after(self.cluster.next_level, axis)
    }

    /// The schedule for a pattern, unless it is illegal or has no point.
    fn build(&mut self, planner: &mut Planner, mut pattern: Pattern) -> Result<Option<Schedule>, Exhausted> {
        let vector = pattern.iter().position(|slot| matches!(slot.mode, Mode::Vector { .. }));
        let jam = pattern.iter().find(|slot| matches!(slot.mode, Mode::Jam(_))).map(|slot| slot.axis);
        if let Some(position) = vector
            && !(self.parallelism(&pattern, position) == Parallelism::Parallel
                && self.has_plain_bounds(planner, &pattern, position)?)
        {
            return Ok(None);
        }
        let Some(mut schedule) = self.body(planner, jam, vector.is_some())? else { return Ok(None) };
        // A wave has the lanes, so no loop inside may have been planned with its own.
        if schedule.has_loop() && pattern.iter().any(|slot| matches!(slot.mode, Mode::Wave(_))) {
            return Ok(None);
        }
        // Statements with different bounds need guards in a common innermost loop, so they share one only if they must.
        if self.can_distribute
            && !schedule.has_loop()
            && !self.has_plain_bounds(planner, &pattern, pattern.len() - 1)?
        {
            return Ok(None);
        }
        if planner.judge.is_forced() {
            shrink_tiles(planner, &mut pattern);
        }
        let mut extents: Vec<f64> = self.band.iter().map(|axis| axis.trips).collect();
        let mut trips = Vec::new();
        for slot in &pattern {
            let extent = &mut extents[slot.axis];
            trips.push(if slot.tile == 1 { *extent } else { (*extent / slot.tile as f64).max(1.0) });
            *extent = extent.min(slot.tile as f64);
        }
        let mut tiles = 0;
        for (position, slot) in pattern.iter().enumerate().rev() {
            tiles += usize::from(slot.tile > 1);
            let level = self.point_level(if slot.tile > 1 { self.band.len() + tiles - 1 } else { slot.axis });
            let packs = if slot.packs { self.packs(planner, &pattern, position) } else { Vec::new() };
            if slot.packs && packs.is_empty() {
                return Ok(None);
            }
            let plain = Loop::new(level, self.band[slot.axis].rows.clone(), trips[position], schedule);
            let parallelism = self.parallelism(&pattern, position);
            schedule = Loop { tile: slot.tile, mode: slot.mode, parallelism, packs, ..plain }.into();
        }
        Ok(Some(schedule))
    }

    fn parallelism(&self, pattern: &[Slot], position: usize) -> Parallelism {
        let separates = |slot: &&Slot| slot.tile == 1 && !matches!(slot.mode, Mode::Jam(_) | Mode::Wave(_));
        let outer: Vec<&Axis> =
            pattern[..position].iter().filter(separates).map(|slot| &self.band[slot.axis]).collect();
        self.band[pattern[position].axis].parallelism(self.cluster, &outer)
    }

    /// The code inside the band. Inside a vector loop it stays as written: the lanes already fill the machine.
    fn body(
        &mut self,
        planner: &mut Planner,
        jam: Option<usize>,
        in_vector: bool,
    ) -> Result<Option<Schedule>, Exhausted> {
        // With no loop inside, each copy's statements run together, so the jammed loop orders them like any other.
        if jam.is_some() && self.fixed.pieces.iter().all(|piece| piece.free().next().is_none()) {
            return Ok(self.body(planner, None, in_vector)?.filter(|body| !body.has_loop()));
        }
        if let Some(body) = self.bodies.get(&(jam, in_vector)) {
            return Ok(body.clone());
        }
        let mut inner = self.fixed.clone();
        for (_, axis) in self.band.iter().enumerate().filter(|&(position, _)| Some(position) != jam) {
            inner.enter(&axis.rows, planner.budget)?;
        }
        let body = if in_vector {
            as_written(planner.kernel, &inner, planner.budget)?
        } else {
            let jammed = jam.map(|axis| self.point_level(axis)).or(self.context.jammed);
            planner.plan(&inner, Context { jammed, ..self.context })?.map(|plan| plan.schedule)
        };
        self.bodies.insert((jam, in_vector), body.clone());
        Ok(body)
    }

    /// Whether all lanes of a vector loop run the same statements and the same inner iterations.
    fn has_plain_bounds(&mut self, planner: &Planner, pattern: &[Slot], position: usize) -> Result<bool, Exhausted> {
        let axis = pattern[position].axis;
        if !self.bounds.contains_key(&axis) {
            let levels = self.levels_in_bounds(planner, self.point_level(axis))?;
            self.bounds.insert(axis, levels);
        }
        let is_free_of_inner = |levels: &BTreeSet<Var>| {
            pattern[position + 1..].iter().all(|slot| !levels.contains(&self.point_level(slot.axis)))
        };
        Ok(self.bounds[&axis].as_ref().is_some_and(is_free_of_inner))
    }

    /// The variables in the bounds on `level`, if all pieces have the same bounds in the interior and no free loop is among them.
    fn levels_in_bounds(&self, planner: &Planner, level: Var) -> Result<Option<BTreeSet<Var>>, Exhausted> {
        let bounds_of = |piece: &Piece| -> Result<BTreeSet<Constraint>, Exhausted> {
            let settled = &planner.survey.borders.settled[piece.statement];
            let domain =
                piece.domain.constraints.iter().filter(|guard| !settled.contains(guard)).cloned().collect::<Set>();
            let domain = domain.map(|form| piece.in_levels(planner.kernel, form));
            let (bounds, rest): (Vec<_>, Vec<_>) =
                domain.constraints.into_iter().partition(|bound| bound.form.uses(level));
            let needed = Set { constraints: bounds }.without_redundancy(&rest.into_iter().collect(), planner.budget)?;
            Ok(needed.constraints.into_iter().collect())
        };
        let pieces = planner.survey.in_interior(&self.fixed.pieces, |piece| piece.statement);
        let bounds = bounds_of(pieces[0])?;
        for piece in &pieces[1..] {
            if bounds_of(piece)? != bounds {
                return Ok(None);
            }
        }
        let mut vars: BTreeSet<Var> = bounds.iter().flat_map(|bound| bound.form.vars()).collect();
        // A guard is settled only inside the loops whose interior settles it.
        for piece in pieces {
            let (borders, in_levels) = (&planner.survey.borders, |form: &Affine| piece.in_levels(planner.kernel, form));
            for guard in borders.settled[piece.statement].iter().filter(|guard| in_levels(&guard.form).uses(level)) {
                let loops = planner.kernel.statements[piece.statement].site.loops.iter();
                for id in loops.filter(|id| guard.form.uses(id.var()) && !borders.interior(**id).is_empty()) {
                    vars.extend(in_levels(&id.var().into()).vars().filter(|&var| var != level));
                }
            }
        }
        Ok((!vars.iter().any(|var| matches!(var, Var::Loop(_)))).then_some(vars))
    }

    /// The operands worth copying in a slot: in a panel those that all jammed copies share, in the jammed loop those
    /// that all lanes share.
    fn packs(&self, planner: &Planner, pattern: &[Slot], position: usize) -> Vec<Pack> {
        let slot_of = |test: fn(Mode) -> bool| pattern.iter().find(|slot| test(slot.mode));
        let (Some(jam), Some(vector)) =
            (slot_of(|mode| matches!(mode, Mode::Jam(_))), slot_of(|mode| matches!(mode, Mode::Vector { .. })))
        else {
            return Vec::new();
        };
        let (own, shared) = if pattern[position].tile > 1 { (vector, jam) } else { (jam, vector) };
        let mut packs = Vec::new();
        for piece in &self.fixed.pieces {
            let statement = piece.statement;
            let bit = |slot: &Slot| row_of(&self.band[slot.axis].rows, statement).along.map_or(0, |depth| 1 << depth);
            // A buffer has a dimension for each tiled loop; the extents of the others are unknown.
            let is_tiled = |slot: &&Slot| pattern.iter().any(|other| other.axis == slot.axis && other.tile > 1);
            let untiled =
                pattern[position + 1..].iter().filter(|slot| !is_tiled(slot)).fold(0, |mask, slot| mask | bit(slot));
            let barred = piece.free().fold(untiled | bit(shared), |mask, depth| mask | 1 << depth);
            let depth = pattern.last().map_or(0, bit);
            let is_packable = |value: ValueId| {
                let varies = planner.survey.varies(statement, value);
                varies & barred == 0
                    && varies & bit(own) != 0
                    && varies & depth != 0
                    && self.is_settled(planner, piece, value)
            };
            let mut pending: Vec<ValueId> =
                planner.kernel.region[planner.kernel.statements[statement].write].stored.into_iter().collect();
            let mut seen = BTreeSet::new();
            while let Some(value) = pending.pop() {
                if !seen.insert(value) {
                    continue;
                }
                if !is_packable(value) {
                    pending.extend(planner.kernel.operands(value));
                } else if !packs.contains(&Pack { statement, value }) {
                    packs.push(Pack { statement, value });
                }
            }
        }
        packs
    }

    /// Whether a value comes from memory that the cluster does not write before reading it, and can be kept in memory.
    fn is_settled(&self, planner: &Planner, piece: &Piece, value: ValueId) -> bool {
        let kernel = planner.kernel;
        let values = kernel.closure([value]);
        let is_fed = |load| {
            self.cluster
                .edges
                .iter()
                .any(|edge| edge.statements[1] == piece.statement && edge.sink_accesses.contains(&load))
        };
        let uses_quotient = |form: &Affine| form.vars().any(|var| matches!(var, Var::Quotient(_)));
        let is_plain = |value: &ValueId| match &kernel.region[*value].source {
            Source::Loaded(load) => !is_fed(*load) && !kernel.region[*load].subscripts.iter().any(uses_quotient),
            Source::Index(form) => !uses_quotient(form),
            Source::Input(_) | Source::Computed(..) => true,
        };
        kernel.region[value].ty.vectorizable && kernel.loads(&values).next().is_some() && values.iter().all(is_plain)
    }
}

/// Makes the tiles of a pattern small, with each still a multiple of the one inside it.
fn shrink_tiles(planner: &mut Planner, pattern: &mut [Slot]) {
    for position in (0..pattern.len()).rev() {
        let slot = pattern[position];
        let Some(inner) = pattern[position + 1..].iter().find(|inner| inner.axis == slot.axis) else { continue };
        if slot.tile > Int::from(inner.mode.width()) {
            pattern[position].tile = inner.tile * planner.judge.tile_size(slot.tile);
        }
    }
}
