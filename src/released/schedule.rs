//! Schedules, and the search for one as a function of a kernel. Nothing here is trusted: [`crate::check`] proves it.

pub use crate::model::schedule::{Leaf, Loop, Mode, Pack, Parallelism, Path, Row, Schedule};

use super::options::Options;
use crate::cost::Counter;
use crate::math::budget::{Budget, Exhausted};
use crate::model::kernel::{Dependence, Kernel};
use crate::moves::state::Code;
use crate::search::{Source, cpu};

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
    Ok(Source::new(Code::of_kernel(kernel, Some(dependences)), budget)?.written)
}

/// Searches for the fastest schedule of a kernel.
pub fn propose(
    kernel: &Kernel,
    dependences: &[Dependence],
    options: &Options,
    budget: &Budget,
) -> Result<Proposal, Exhausted> {
    let (source, settings) = (Source::new(Code::of_kernel(kernel, Some(dependences)), budget)?, options.settings());
    let cpu::Candidate { schedule, cycles, .. } = cpu::as_it_is(&source, &settings, budget)?;
    let original = source.original(&settings, budget)?;
    let counter = Counter::new(original.survey, &settings.target, settings.host, &source.sizes);
    Ok(Proposal {
        cycles_as_written: settings.weights.cycles(&original.features(&source.sizes), false),
        cycles,
        cycles_alone: settings.weights.cycles(&counter.of_whole(&schedule), false),
        instances: source.written.paths().iter().map(Path::work).sum(),
        schedule,
        written: source.written,
    })
}
