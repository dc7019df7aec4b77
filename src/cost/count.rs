//! Counts the features of a schedule, loop by loop.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::body::{Pass, Vectors};
use super::features::{Counts, Feature, Features, Repeated, Work};
use super::sizes::Sizes;
use super::traffic::{Caches, Traffic};
use crate::math::sets::Affine;
use crate::model::host::Host;
use crate::model::region::{ArrayId, LoopId, Source};
use crate::model::schedule::{Leaf, Loop, Mode, Parallelism, Row, Schedule, packed_values};
use crate::model::survey::{Survey, Walk, can_mask};
use crate::model::target::Target;

/// The host unrolls whole a loop with no more iterations than this, if it knows their number.
pub(super) const MAX_UNROLLED_TRIPS: f64 = 8.0;
/// A remainder is counted by its own code if it is at least this share of its loop, and else as one more whole pass.
const LEAST_REMAINDER: f64 = 1.0 / 16.0;
/// The share of its cost that is charged to a statement beside an inner loop in a vector loop. Its cell passes in a
/// register, and its work overlaps the inner loop's.
const BESIDE_LOOP: f64 = 0.5;

/// Counts for one kernel, on one machine and at one set of sizes.
pub(crate) struct Counter<'a> {
    survey: &'a Survey,
    target: &'a Target,
    host: &'a dyn Host,
    caches: Caches<'a>,
    chances: Rc<BTreeMap<u32, f64>>,
    /// Set if the schedule is the source's, which the host compiles by itself.
    pub(super) as_source: Option<AsSource>,
}

/// What the host makes of the source's loops.
pub(super) struct AsSource {
    /// Whether its vectoriser can test the arrays for overlap.
    pub sees_overlaps: bool,
    /// The statements of the loops that it refuses for other reasons.
    pub refused: Vec<usize>,
    /// The loops that it unrolls whole, and the local arrays that it can then keep in registers.
    pub unrolled: Vec<LoopId>,
    pub in_registers: Vec<ArrayId>,
}

/// The loops around the code that is being counted, outermost first.
#[derive(Clone, Copy)]
struct Around<'l> {
    loops: &'l [&'l Loop],
    /// Set if the vector loop among them is past its last whole vector.
    tail: Option<Tail>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tail {
    PartialVector,
    Scalars,
}

impl<'a> Counter<'a> {
    pub fn new(survey: &'a Survey, target: &'a Target, host: &'a dyn Host, sizes: &Sizes) -> Self {
        let caches = Caches::new(survey, target, sizes);
        Counter { survey, target, host, caches, chances: sizes.chances.clone(), as_source: None }
    }

    /// The features of a part of a schedule, which starts with cold caches.
    pub fn of_part(&self, schedule: &Schedule) -> Features {
        let (work, traffic) = self.sequence(schedule, Around { loops: &[], tail: None }, true);
        Features { work, traffic: self.caches.counts(&traffic, false) }
    }

    /// Those of a whole schedule. If all its data fit in a cache, the code before it has probably left them there.
    pub fn of_whole(&self, schedule: &Schedule) -> Features {
        let (work, traffic) = self.sequence(schedule, Around { loops: &[], tail: None }, true);
        Features { work, traffic: self.caches.counts(&traffic, true) }
    }

    /// The lanes that the host's vectoriser gives an innermost loop, if it can vectorise all that the loop does.
    pub(super) fn host_lanes(&self, inner: &Loop) -> Option<u32> {
        let region = &self.survey.kernel.region;
        let is_taken = |statement: usize| {
            let own = &self.survey.kernel.statements[statement];
            let mut values = own.values.iter().map(|&value| &region[value].source);
            values.all(
                |source| !matches!(source, Source::Computed(it, _) if it.vectorizable && !self.host.vectorizes(*it)),
            ) && (self.target.masked_access || own.accesses().all(|access| region[access].predicate.is_none()))
        };
        let allows =
            |it: &AsSource| it.sees_overlaps && inner.rows.iter().all(|row| !it.refused.contains(&row.statement));
        let is_possible = self.as_source.as_ref().is_none_or(allows)
            && !self.survey.has_borders(inner)
            && inner.rows.iter().all(|row| is_taken(row.statement));
        self.survey.lanes(self.target, inner.rows.iter().map(|row| (row.statement, row.along))).filter(|_| is_possible)
    }

    fn sequence(&self, schedule: &Schedule, around: Around, with_traffic: bool) -> (Vec<Repeated>, Traffic) {
        let (mut work, mut traffic) = (Vec::new(), Traffic::default());
        let is_leaf = |part: &Schedule| matches!(part, Schedule::Leaf(_));
        for run in schedule.parts().chunk_by(|a, b| is_leaf(a) && is_leaf(b)) {
            let own = if let Schedule::Loop(inner) = &run[0] {
                let (whole, own) = self.one_loop(inner, around, with_traffic);
                work.push((1.0, whole));
                own
            } else {
                let leaves: Vec<&Leaf> = run.iter().filter_map(Schedule::as_leaf).collect();
                let leaves: Vec<&Leaf> =
                    self.survey.in_interior(&leaves, |it| it.statement).into_iter().copied().collect();
                work.push(self.pass(&leaves, around, !schedule.has_loop()));
                if with_traffic { self.caches.of_pass(&leaves, around.loops) } else { Traffic::default() }
            };
            self.caches.append(&mut traffic, own);
        }
        (work, traffic)
    }

    /// `is_whole_body` says that the innermost loop around the statements holds nothing else.
    fn pass(&self, leaves: &[&Leaf], Around { loops, tail }: Around, is_whole_body: bool) -> Repeated {
        let pass = Pass {
            survey: self.survey,
            target: self.target,
            leaves,
            loops,
            is_whole_body,
            is_source: self.as_source.is_some(),
            chances: &self.chances,
            in_registers: self.as_source.as_ref().map_or(&[], |it| &it.in_registers),
        };
        let mut own = pass.counts(Vectors::AsScheduled);
        if tail == Some(Tail::PartialVector) {
            own[Feature::PartialVectorInstructions] += own.instructions();
        }
        let is_open = |inner: &&&Loop| inner.mode == Mode::Serial && inner.parallelism > Parallelism::Ordered;
        // It seldom takes one with a conditional access, unless that is the source's own loop along dense rows.
        let kernel = &self.survey.kernel;
        let mut accesses = leaves.iter().flat_map(|leaf| kernel.statements[leaf.statement].accesses());
        let is_plain = accesses.all(|access| kernel.region[access].predicate.is_none());
        let open = loops
            .last()
            .filter(is_open)
            .filter(|_| is_plain)
            .filter(|_| is_whole_body && tail.is_none() && !loops.iter().any(|it| it.mode.has_lanes()));
        // LLVM vectorises what saves instructions, and enters its vector loop only for at least two vectors.
        if let Some(lanes) =
            open.and_then(|inner| self.host_lanes(inner).filter(|&it| inner.trips >= f64::from(2 * it)))
        {
            let (vectors, lanes) = (pass.counts(Vectors::ByHost(lanes)), f64::from(lanes));
            if vectors.instructions() + vectors[Feature::HostStridedLanes] < own.instructions() * lanes {
                return (1.0 / lanes, Work::Pass(Box::new(vectors)));
            }
        }
        let is_hidden = !is_whole_body && loops.last().is_some_and(|outer| outer.mode.has_lanes());
        (if is_hidden { BESIDE_LOOP } else { 1.0 }, Work::Pass(Box::new(own)))
    }

    fn one_loop(&self, inner: &Loop, around: Around, with_traffic: bool) -> (Work, Traffic) {
        let (body, traffic) =
            self.sequence(&inner.body, Around { loops: &[around.loops, &[inner]].concat(), ..around }, with_traffic);
        let width = f64::from(inner.mode.width());
        let (mut groups, rest) = (inner.trips / width, inner.trips % width);
        let mut parts = Vec::new();
        if inner.mode != Mode::Serial && rest >= LEAST_REMAINDER * inner.trips {
            groups = groups.floor();
            parts.extend(self.remainder(inner, rest, around));
        } else if inner.mode != Mode::Serial {
            groups = groups.ceil();
        }
        parts.extend(self.edges(inner, around));
        parts.push((groups, Work::Loop(None, body)));

        let own = inner
            .rows
            .first()
            .and_then(|row| Some(self.survey.kernel.statements[row.statement].site.loops[row.along?]));
        let is_unrolled = (inner.mode == Mode::Serial
            && inner.trips <= MAX_UNROLLED_TRIPS
            && self.survey.has_fixed_length(&inner.rows))
            || self.as_source.as_ref().zip(own).is_some_and(|(source, id)| source.unrolled.contains(&id));
        let entry = Counts::of([(if is_unrolled { Feature::UnrolledLoops } else { Feature::LoopEntries }, 1.0)]);
        let (mut overhead, traffic) =
            if with_traffic { self.caches.repeat(inner, traffic) } else { Default::default() };
        overhead += &entry;
        parts.push((1.0, Work::Pass(Box::new(overhead))));
        (Work::Loop((inner.parallelism >= Parallelism::Parallel).then_some(inner.trips / width), parts), traffic)
    }

    /// The work of one iteration of a loop in another mode.
    fn in_mode(&self, inner: &Loop, mode: Mode, around: Around) -> Work {
        let narrow = Loop { mode, ..inner.clone() };
        Work::Loop(
            None,
            self.sequence(&inner.body, Around { loops: &[around.loops, &[&narrow]].concat(), ..around }, false).0,
        )
    }

    /// The iterations that do not fill a jammed or vector loop's last group. With fewer than a group, they are all.
    fn remainder(&self, inner: &Loop, rest: f64, around: Around) -> Vec<Repeated> {
        let Mode::Vector { lanes, .. } = inner.mode else {
            return vec![(rest, self.in_mode(inner, Mode::Serial, around))];
        };
        let (single, width) = (Mode::Vector { lanes, copies: 1 }, f64::from(lanes));
        let suits = |row: &Row| {
            let kernel = &self.survey.kernel;
            let packed =
                inner.body.paths().into_iter().flat_map(|path| {
                    Vec::from_iter(packed_values(&[around.loops, &path.loops].concat(), row.statement))
                });
            let packed = Vec::from_iter(kernel.loads(&kernel.closure(packed)));
            let walks = self.survey.usages[row.statement].walks.iter().filter(|walk| !packed.contains(&walk.access));
            let is_strided = |walk: &Walk| {
                let mut terms =
                    walk.dimensions.iter().rev().enumerate().flat_map(|(at, own)| own.iter().map(move |it| (at, it)));
                terms.any(|(from_last, &(depth, step))| Some(depth) == row.along && (from_last > 0 || step > 1.0))
            };
            can_mask(kernel, self.target, row.statement, walks.map(|walk| (walk.access, is_strided(walk))))
        };
        match inner.rows.iter().all(suits) {
            true => vec![(
                (rest / width).ceil(),
                self.in_mode(inner, single, Around { tail: Some(Tail::PartialVector), ..around }),
            )],
            false => vec![
                ((rest / width).floor(), self.in_mode(inner, single, around)),
                (rest % width, self.in_mode(inner, Mode::Serial, Around { tail: Some(Tail::Scalars), ..around })),
            ],
        }
    }

    /// The ends of a loop whose range slants across the rows of the jammed loop or wave around it, as in a triangle or
    /// after a skew. There the rows run one by one, each in a loop of its own.
    fn edges(&self, inner: &Loop, around: Around) -> Option<Repeated> {
        let at = around.loops.iter().position(|outer| matches!(outer.mode, Mode::Jam(_) | Mode::Wave(_)))?;
        let (outer, kernel) = (around.loops[at], &self.survey.kernel);
        let row = inner.rows.first().filter(|_| inner.tile == 1)?;
        let own = &kernel.statements[row.statement].site.loops;
        let (across, bounds) = (own[outer.row(row.statement).along?].var(), &kernel.region[own[row.along?]]);
        let lag = row.form.coefficient(across);
        let slope =
            |ends: &[_]| ends.iter().map(|end: &Affine| (end.coefficient(across) + lag).abs()).max().unwrap_or(0);
        let slopes = [slope(&bounds.lower), slope(&bounds.upper)];
        let (ends, rows) = (slopes.iter().filter(|&&slope| slope > 0).count() as f64, f64::from(outer.mode.width()));
        if ends == 0.0 {
            return None;
        }
        let single = Loop { mode: Mode::Serial, ..outer.clone() };
        let mut loops = around.loops.to_vec();
        loops[at] = &single;
        let trips = ((slopes[0] + slopes[1]) as f64 / ends * (rows - 1.0) / 2.0).min(inner.trips);
        let edge = Loop { trips, packs: Vec::new(), ..inner.clone() };
        // Only one of the tiles along a row holds its end, but a skew gives each tile ends of its own.
        let tiles =
            around.loops.iter().filter(|it| lag == 0 && it.tile > 1 && it.row(row.statement).along == row.along);
        Some((
            ends * rows / tiles.map(|tile| tile.trips).product::<f64>(),
            self.one_loop(&edge, Around { loops: &loops, ..around }, false).0,
        ))
    }
}
