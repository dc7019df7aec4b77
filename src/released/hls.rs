//! The target of high-level synthesis: carried distances, initiation intervals, and orders that lower them.

use std::collections::BTreeMap;

use super::optimize::{Optimized, Refusal, optimized, version};
use super::options::Options;
pub use crate::devices::hls::{Carried, Costs, Interval, LoopTiming, analyze};
use crate::model::region::{LoopId, Region};
use crate::settings::BackEnd;

/// A region's code for synthesis.
#[derive(Clone, Debug)]
pub struct Pipelined {
    /// The code, without vectors or threads.
    pub optimized: Optimized,
    /// The timing of each of its loops, by index.
    pub loops: BTreeMap<u32, LoopTiming>,
    /// The timings of the region's own loops, if their order is the best found and nothing was assumed. A host may
    /// then annotate those, and ignore the new code.
    pub as_written: Option<Vec<(LoopId, LoopTiming)>>,
}

/// Orders a region's loops for the fewest cycles, or says why not. Of the options, the budget and `force` have effect.
pub fn optimize(region: &Region, options: &Options, costs: &Costs) -> Result<Pipelined, Refusal> {
    let version = version(region, options, BackEnd::Hls(*costs))?;
    let as_written = version.is_as_written.then(|| analyze(region, region, costs, options.budget));
    Ok(Pipelined { loops: version.timings.clone(), as_written, optimized: optimized(version) })
}
