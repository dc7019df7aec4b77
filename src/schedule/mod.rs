//! Chooses a new order for a kernel's statements.
//!
//! The planner proposes schedules that the dependences allow, and the cost model picks among them. Nothing here is
//! trusted: [`crate::check`] proves the result.

mod arrange;
mod band;
mod blocking;
mod cluster;
mod code_size;
mod cost;
pub(crate) mod devices;
mod diamonds;
mod expansion;
mod extents;
mod layouts;
mod listing;
mod planner;
mod skewing;
mod threads;
mod tiles;
mod tree;
mod written;

pub(crate) use code_size::is_bloated;
pub use tree::{Leaf, Loop, Mode, Pack, Parallelism, Path, Row, Schedule};

use std::ops::Range;

use crate::Options;
use crate::budget::{Budget, Exhausted};
use crate::normalize::{Borders, Dependence, Kernel};
use cluster::Cluster;
use cost::Model;
use planner::{Context, MAX_FUSED_PIECES, Planner};

/// The best schedule found.
#[derive(Clone, Debug)]
pub struct Proposal {
    /// The schedule.
    pub schedule: Schedule,
    /// The order of the source, with its parallel loops marked.
    pub written: Schedule,
    /// The cycles that the cost model expects of the source's order, once the host has optimised it.
    pub cycles_as_written: f64,
    /// Those that it expects of the schedule.
    pub cycles: f64,
    /// The same on one thread.
    pub cycles_alone: f64,
    /// How many instances of statements the guessed extents make.
    pub instances: f64,
}

/// The order of the source, with its parallel loops marked.
pub fn as_written(kernel: &Kernel, dependences: &[Dependence], budget: &Budget) -> Result<Schedule, Exhausted> {
    source_order(kernel, &Cluster::new(kernel, dependences, &Borders::new(kernel, budget)?, budget)?, budget)
}

fn source_order(kernel: &Kernel, cluster: &Cluster, budget: &Budget) -> Result<Schedule, Exhausted> {
    Ok(written::as_written(kernel, cluster, budget)?.expect("the order of the source keeps its own dependences"))
}

/// Jamming scalar code gains less than the model expects, as the core overlaps much of the source's work by itself.
fn doubt(schedule: &Schedule) -> f64 {
    let heaviest = schedule.heaviest();
    let modes: Vec<Mode> = heaviest.iter().flat_map(|path| &path.loops).map(|inner| inner.mode).collect();
    let is_jammed = modes.iter().any(|mode| matches!(mode, Mode::Jam(_)));
    if is_jammed && !modes.iter().any(|mode| mode.has_lanes()) { 1.3 } else { 1.0 }
}

/// Searches for the fastest schedule of a kernel.
pub fn propose(
    kernel: &Kernel,
    dependences: &[Dependence],
    options: &Options,
    budget: &Budget,
) -> Result<Proposal, Exhausted> {
    search(kernel, dependences, options, false, budget)
}

/// Likewise. If `is_thrifty`, the schedule keeps to a ration of code for each statement.
pub(crate) fn search(
    kernel: &Kernel,
    dependences: &[Dependence],
    options: &Options,
    is_thrifty: bool,
    budget: &Budget,
) -> Result<Proposal, Exhausted> {
    let borders = Borders::new(kernel, budget)?;
    let cluster = Cluster::new(kernel, dependences, &borders, budget)?;
    let written = source_order(kernel, &cluster, budget)?;
    let model = Model::new(kernel, &borders, &options.target, options.threads);
    let mut planner = Planner::new(kernel, &model, options.force, budget);
    // Planning the components first costs nothing, as their plans are remembered, and spares a search for fusions
    // whose result would be thrown away.
    let is_crowded = !is_thrifty && options.force.is_none() && cluster.pieces.len() > MAX_FUSED_PIECES;
    let apart = if is_crowded { planner.plan_distributed(&cluster, Context::default())? } else { None };
    if is_thrifty || apart.is_some_and(|plan| code_size::is_hopeless(kernel, &plan.schedule)) {
        planner.ration_code(&cluster);
    }
    // The model cannot see which cells a strip covers, so the programmer's tiles are taken out or left as they are.
    let strips = if options.force.is_some() { Vec::new() } else { kernel.strip_loops() };
    let is_tiled = |nests: &Range<usize>| {
        kernel.statements[nests.clone()].iter().any(|it| it.site.loops.iter().any(|id| strips.contains(id)))
    };
    let mut parts = Vec::new();
    for run in kernel.nest_groups().chunk_by(|a, b| is_tiled(a) == is_tiled(b)) {
        let own = cluster.subset(&run.iter().cloned().flatten().collect::<Vec<_>>());
        let plan = if is_tiled(&run[0]) { None } else { planner.plan(&own, Context::default())? };
        parts.push(plan.map_or_else(|| source_order(kernel, &own, budget), |plan| Ok(plan.schedule))?);
    }
    let mut schedule = Schedule::sequence(parts);
    let [_, cycles_as_written] = model.running_time(&model.as_compiled(&written, dependences));
    let [cycles, cycles_alone] = model.running_time(&schedule).map(|cycles| cycles * doubt(&schedule));
    if options.threads {
        schedule = threads::share(&model, &schedule, options.force.is_some());
    }
    let instances = cluster.pieces.iter().map(|piece| piece.work()).sum();
    Ok(Proposal { schedule, written, cycles_as_written, cycles, cycles_alone, instances })
}
