//! Estimates the cycles that a schedule takes: the work of the core, plus the traffic between the caches.
//!
//! The figures are those of a recent out-of-order core. They only have to rank schedules of one kernel.

mod body;
mod profile;
mod traffic;

use super::cluster::Cluster;
use super::tree::{Leaf, Loop, Mode, Parallelism, Path, Row, Schedule, row_of};
use crate::normalize::{Borders, Dependence, Kernel};
use crate::region::{AccessId, ValueId};
use crate::sets::Int;
use crate::target::Target;
use profile::{Profile, Shape};
use traffic::Traffic;

/// Setting up a loop and mispredicting its exit.
const LOOP_ENTRY: f64 = 10.0;
/// The threads that a shared loop is assumed to have, and what it costs them to meet afterwards.
const THREADS: f64 = 4.0;
const BARRIER: f64 = 6000.0;

pub(super) struct Model<'a> {
    pub kernel: &'a Kernel,
    pub borders: &'a Borders,
    pub target: &'a Target,
    pub threads: bool,
    profiles: Vec<Profile>,
    /// For each array that stands for a scalar, the statements that use it.
    local_users: Vec<Vec<usize>>,
}

/// The cost of one run of part of a schedule.
#[derive(Default)]
struct Estimate {
    /// The core's cycles with every operand in the first-level cache.
    core: f64,
    /// The same with the best use of threads.
    threaded: f64,
    traffic: Traffic,
}

impl<'a> Model<'a> {
    pub fn new(kernel: &'a Kernel, borders: &'a Borders, target: &'a Target, threads: bool) -> Self {
        let profiles = kernel.statements.iter().map(|statement| Profile::new(kernel, statement)).collect();
        let mut local_users = vec![Vec::new(); kernel.region.arrays.len()];
        for array in kernel.locals() {
            local_users[array.0 as usize] = kernel.users(array);
        }
        Self { kernel, borders, target, threads, profiles, local_users }
    }

    /// Those of some items whose statements run away from the borders, or all if none does.
    pub fn in_interior<'i, T>(&self, items: &'i [T], statement: impl Fn(&T) -> usize) -> Vec<&'i T> {
        let inner: Vec<&T> = items.iter().filter(|item| self.borders.avoided[statement(item)].is_none()).collect();
        if inner.is_empty() { items.iter().collect() } else { inner }
    }

    /// Whether guards on a loop's index come out in other ways near its ends.
    fn has_borders(&self, along: &Loop) -> bool {
        along.rows.iter().any(|row| {
            row.along.is_some_and(|depth| {
                !self.borders.interior(self.kernel.statements[row.statement].site.loops[depth]).is_empty()
            })
        })
    }

    /// The cycles of a schedule, with threads if they are allowed and it does not run `alone` on one of them.
    pub fn cycles(&self, schedule: &Schedule, alone: bool) -> f64 {
        let estimate = self.estimate(schedule, &mut Vec::new());
        let speed = if alone { 1.0 } else { self.thread_speed(&estimate) };
        estimate.core / speed + estimate.traffic.cycles(speed)
    }

    /// The cycles that a whole schedule should really take: with threads if they are allowed, and on one thread.
    pub fn running_time(&self, schedule: &Schedule) -> [f64; 2] {
        let estimate = self.estimate(schedule, &mut Vec::new());
        [self.thread_speed(&estimate), 1.0].map(|speed| {
            // A sum ranks parts of schedules well, but the core and the caches really work at the same time.
            let (core, memory) = (estimate.core / speed, estimate.traffic.cycles(speed));
            core.max(memory) + 0.3 * core.min(memory)
        })
    }

    /// How many cores' worth of work threads get done.
    fn thread_speed(&self, estimate: &Estimate) -> f64 {
        if self.threads && estimate.threaded > 0.0 { estimate.core / estimate.threaded } else { 1.0 }
    }

    /// The source's order once the host has unrolled its short loops and vectorised the rest.
    pub fn as_compiled(&self, schedule: &Schedule, dependences: &[Dependence]) -> Schedule {
        Schedule::sequence(schedule.parts().iter().map(|part| {
            let Schedule::Loop(outer) = part else { return part.clone() };
            let lanes = self.lanes(outer.rows.iter().map(|row| (row.statement, row.along)));
            let is_innermost = !self.is_short(part) && self.is_short(&outer.body) || !outer.body.has_loop();
            let fills = |&lanes: &u32| {
                is_innermost && outer.trips >= f64::from(lanes) && self.is_dense(outer) && !self.has_borders(outer)
            };
            let is_legal = || outer.parallelism == Parallelism::Parallel || self.runs_forward(outer, dependences);
            // Unrolled sums overlap each other as those of many vectors do.
            let copies = if outer.body.has_loop() { 8 } else { 2 };
            match lanes.filter(fills).filter(|_| is_legal()) {
                Some(lanes) => Loop { mode: Mode::Vector { lanes, copies }, ..Loop::clone(outer) },
                None => Loop { body: self.as_compiled(&outer.body, dependences), ..Loop::clone(outer) },
            }
            .into()
        }))
    }

    /// Whether each dependence that an innermost loop carries runs down the text, so that vectors keep it as it stands.
    fn runs_forward(&self, inner: &Loop, dependences: &[Dependence]) -> bool {
        let is_carried = |found: &&Dependence| {
            let in_loop = |statement: usize| {
                inner.rows.iter().any(|row| row.statement == statement && row.along == Some(found.level - 1))
            };
            in_loop(found.source) && in_loop(found.sink)
        };
        // Within a statement the loads come before the store.
        let place = |statement: usize, access: AccessId| (statement, self.kernel.region[access].writes());
        let is_forward =
            |found: &Dependence| place(found.source, found.source_access) < place(found.sink, found.sink_access);
        !inner.body.has_loop() && dependences.iter().filter(is_carried).all(is_forward)
    }

    /// Whether no access strides along a loop. One through an index does not count, as the host gathers it too.
    fn is_dense(&self, along: &Loop) -> bool {
        let is_gathered = |shape: &Shape| self.kernel.region[shape.access].displacement.is_some();
        along.rows.iter().all(|row| {
            self.profiles[row.statement].shapes.iter().all(|shape| shape.is_dense(row.along) || is_gathered(shape))
        })
    }

    /// Whether some access runs along rows in the loop `inner`, and across them in the loop `vector`.
    pub fn transposes(&self, vector: &Loop, inner: &Loop) -> bool {
        inner.rows.iter().any(|row| {
            let turns =
                |shape: &Shape| shape.is_adjacent(row.along) && !shape.is_dense(vector.row(row.statement).along);
            self.profiles[row.statement].shapes.iter().any(turns)
        })
    }

    /// Whether sharing this loop is better than sharing loops inside it, or none.
    pub fn is_best_shared(&self, parallel: &Loop) -> bool {
        let body = self.estimate(&parallel.body, &mut vec![parallel]);
        let iterations = iterations(parallel);
        shared_cycles(iterations, iterations * body.core) < iterations * body.threaded
    }

    fn estimate<'s>(&self, schedule: &'s Schedule, path: &mut Vec<&'s Loop>) -> Estimate {
        let mut total = Estimate::default();
        let is_leaf = |part: &Schedule| matches!(part, Schedule::Leaf(_));
        let runs = schedule.parts().chunk_by(|a, b| is_leaf(a) && is_leaf(b));
        let is_whole_body = !schedule.has_loop();
        for run in runs {
            let part = match &run[0] {
                Schedule::Loop(inner) => self.estimate_loop(inner, path),
                _ => {
                    let leaves =
                        run.iter().filter_map(|part| if let Schedule::Leaf(leaf) = part { Some(leaf) } else { None });
                    let leaves: Vec<&Leaf> = leaves.collect();
                    let leaves: Vec<&Leaf> =
                        self.in_interior(&leaves, |leaf| leaf.statement).into_iter().copied().collect();
                    // Beside a loop in a vector's body, a cell passes in a register, and the work overlaps the loop's.
                    let is_hidden = !is_whole_body && path.last().is_some_and(|outer| outer.mode.has_lanes());
                    let core = self.body_cycles(&leaves, path, is_whole_body) * if is_hidden { 0.5 } else { 1.0 };
                    Estimate { core, threaded: core, traffic: self.traffic_of(&leaves, path) }
                }
            };
            total.core += part.core;
            total.threaded += part.threaded;
            self.append(&mut total.traffic, part.traffic);
        }
        total
    }

    fn estimate_loop<'s>(&self, inner: &'s Loop, path: &mut Vec<&'s Loop>) -> Estimate {
        path.push(inner);
        let body = self.estimate(&inner.body, path);
        path.pop();
        let iterations = iterations(inner);
        let (copying, mut traffic) = self.repeat(inner, body.traffic);
        // A loop of a few known iterations is unrolled whole.
        let entry = match inner.mode {
            Mode::Serial if inner.trips <= 8.0 && self.has_fixed_length(&inner.rows) => 1.0,
            _ => LOOP_ENTRY + self.edge_iterations(inner, path) * body.core,
        };
        let core = entry + iterations * body.core + copying;
        let mut threaded = entry + iterations * body.threaded + copying * body.threaded / body.core.max(1.0);
        if inner.parallelism >= Parallelism::Parallel {
            threaded = threaded.min(shared_cycles(iterations, core));
        }
        // Of two schedules that the model can hardly tell apart, the plainer is the safer and compiles faster.
        let doubt = if matches!(inner.mode, Mode::Jam(_)) {
            1.04
        } else if inner.tile > 1 {
            1.01
        } else {
            1.0
        };
        traffic.scale(doubt);
        Estimate { core: core * doubt, threaded: threaded * doubt, traffic }
    }

    /// What the ends of a skewed loop cost, in passes through its body: there the rows of the jammed loop or wave
    /// around it run one by one.
    fn edge_iterations(&self, inner: &Loop, path: &[&Loop]) -> f64 {
        let Some(outer) = path.last().filter(|outer| matches!(outer.mode, Mode::Jam(_) | Mode::Wave(_))) else {
            return 0.0;
        };
        let row = &inner.rows[0];
        let Some(depth) = outer.row(row.statement).along else { return 0.0 };
        let lag = row.form.coefficient(self.kernel.statements[row.statement].site.loops[depth].var()).abs() as f64;
        let rows = f64::from(outer.mode.width());
        lag * rows * (rows - 1.0) / f64::from(inner.mode.width()) * 0.7
    }

    /// The lanes of a vector that suits all of some statements, each along one of its loops.
    pub fn lanes(&self, statements: impl Iterator<Item = (usize, Option<usize>)>) -> Option<u32> {
        let mut widest = 1;
        for (statement, along) in statements {
            let profile = &self.profiles[statement];
            if profile.scalar_only & (1 << along?) != 0 {
                return None;
            }
            widest = widest.max(profile.widest_bytes);
        }
        Some(self.target.vector_bytes / widest.next_power_of_two()).filter(|&lanes| lanes > 1)
    }

    /// The loops that a value of a statement changes with, as a bit for each depth.
    pub fn varies(&self, statement: usize, value: ValueId) -> u32 {
        self.profiles[statement].varies(&self.kernel.statements[statement], value)
    }

    /// Whether a statement writes the same cell, or the same few in turn, throughout one of its loops.
    pub fn accumulates_along(&self, statement: usize, along: Option<usize>) -> bool {
        along.is_some_and(|depth| {
            self.profiles[statement].write().dimensions.iter().flatten().all(|term| term.0 != depth)
        })
    }

    /// Whether a statement loads something that changes with the loop `vector`, and is the same throughout `outer`.
    pub fn reuses_vector(&self, statement: usize, vector: Option<usize>, outer: Option<usize>) -> bool {
        let uses = |shape: &Shape, along: Option<usize>| along.is_some_and(|depth| shape.varies >> depth & 1 != 0);
        self.profiles[statement].shapes.iter().any(|shape| uses(shape, vector) && !uses(shape, outer))
    }

    /// Whether a statement reads what it wrote a little earlier in the loop that a row advances.
    pub fn recurs_along(&self, row: &Row) -> bool {
        let profile = &self.profiles[row.statement];
        let write = profile.write();
        let is_neighbour = |shape: &Shape| {
            let moves = |terms: &Vec<(usize, f64)>| terms.iter().any(|term| Some(term.0) == row.along);
            let mut offsets = shape.offsets.iter().zip(&write.offsets).zip(&write.dimensions);
            shape.array == write.array
                && shape.dimensions == write.dimensions
                && offsets.all(|((a, b), terms)| (a != b) == moves(terms))
        };
        profile.shapes.iter().any(is_neighbour)
    }

    /// Whether neighbouring iterations of a row's loop differ by more than a constant step, as under a quotient.
    pub fn is_staggered(&self, row: &Row) -> bool {
        row.along.is_some_and(|depth| self.profiles[row.statement].staggered >> depth & 1 != 0)
    }

    /// Whether the host knows a loop's length, and can unroll it whole.
    pub fn has_fixed_length(&self, rows: &[Row]) -> bool {
        rows.iter().all(|row| {
            let own =
                row.along.map(|depth| &self.kernel.region[self.kernel.statements[row.statement].site.loops[depth]]);
            own.is_some_and(
                |own| matches!((&own.lower[..], &own.upper[..]), ([lower], [upper]) if lower.terms() == upper.terms()),
            )
        })
    }

    /// Whether a compiler would unroll all the loops in a schedule.
    fn is_short(&self, schedule: &Schedule) -> bool {
        !schedule.any_loop(&|inner| !self.has_fixed_length(&inner.rows))
            && schedule.paths().iter().map(Path::work).sum::<f64>() <= 32.0
    }

    /// Grows with the distance in memory between neighbouring iterations of one of a statement's loops.
    pub fn stride_weight(&self, statement: usize, along: Option<usize>) -> f64 {
        let Some(depth) = along else { return 0.0 };
        let weight = |shape: &Shape| {
            let outermost = shape.dimensions.iter().position(|terms| terms.iter().any(|term| term.0 == depth));
            outermost.map_or(0.0, |dimension| 8.0_f64.powi((shape.dimensions.len() - dimension) as i32))
        };
        self.profiles[statement].shapes.iter().map(weight).sum()
    }

    /// The size of the cells that a statement writes.
    pub fn cell_bytes(&self, statement: usize) -> Int {
        self.profiles[statement].write().cell_bytes.max(1.0) as Int
    }

    /// About how many operands of a statement's register tile are vectors.
    pub fn vector_operands(&self, statement: usize) -> Int {
        (self.kernel.statements[statement].reads.len() as Int / 2).max(1)
    }

    /// The bytes of one cell of each array that a cluster's deepest statements walk along all their loops but `time`.
    pub fn bytes_per_point(&self, cluster: &Cluster, time: &[Row]) -> Int {
        let depth = cluster.heaviest().free().count();
        let mut arrays = Vec::new();
        for piece in cluster.pieces.iter().filter(|piece| piece.free().count() == depth) {
            let space = || piece.free().filter(|&depth| Some(depth) != row_of(time, piece.statement).along);
            let shapes = self.profiles[piece.statement].shapes.iter();
            let walked = shapes.filter(|shape| space().all(|depth| shape.varies >> depth & 1 != 0));
            // A subscript that no loop walks picks one of two buffers, as a rule.
            let buffers = |shape: &Shape| 1 + Int::from(shape.dimensions.iter().any(Vec::is_empty));
            arrays.extend(walked.map(|shape| (shape.array, shape.cell_bytes as Int * buffers(shape))));
        }
        arrays.sort_unstable();
        arrays.dedup();
        arrays.iter().map(|array| array.1).sum::<Int>().max(1)
    }

    /// Whether the heaviest statement reads what the cluster writes only at fixed offsets from one place.
    pub fn is_stencil(&self, cluster: &Cluster) -> bool {
        let shapes = &self.profiles[cluster.heaviest().statement].shapes;
        let is_written =
            |array| cluster.pieces.iter().any(|piece| self.profiles[piece.statement].write().array == array);
        let written = shapes.iter().filter(|shape| is_written(shape.array));
        // A sum that is spread over its neighbours, as in a transposed convolution, takes no steps through time.
        let is_spread = |shape: &Shape| shape.dimensions.iter().filter(|terms| terms.len() > 1).count() > 1;
        !written.clone().any(is_spread)
            && written.clone().all(|a| written.clone().all(|b| a.array != b.array || a.dimensions == b.dimensions))
    }
}

/// How often a loop's body runs, with a pass through a narrower remainder counted as part of a run.
fn iterations(inner: &Loop) -> f64 {
    let width = f64::from(inner.mode.width());
    let (whole, rest) = ((inner.trips / width).floor(), inner.trips % width);
    match inner.mode {
        Mode::Serial => inner.trips,
        Mode::Jam(_) => whole + rest * (2.5 / width).min(1.0),
        Mode::Wave(_) => whole + rest * 0.7,
        Mode::Vector { lanes, copies } => whole + (rest / f64::from(lanes)).ceil() * (1.6 / f64::from(copies)).min(1.2),
    }
}

/// The cycles of a shared loop. With few iterations some threads idle; its true length is seldom known.
fn shared_cycles(iterations: f64, alone: f64) -> f64 {
    alone * (1.0 / THREADS + 0.75 / iterations.max(1.0)) + BARRIER
}
