//! The GPU target: parallel loops become grids of blocks of threads, and sequential loops run around the launches.

use std::collections::BTreeMap;

use super::optimize::{Optimized, Refusal, optimized, version};
use super::options::Options;
pub use crate::devices::gpu::{Level, Processor};
use crate::model::region::Region;
use crate::settings::BackEnd;

/// A region's code for a host and a device.
#[derive(Clone, Debug)]
pub struct Mapped {
    /// The code, which gives the same results if every loop runs in order on the host.
    pub optimized: Optimized,
    /// The loops that run on the device's processors, by index. Each launch is a perfect nest of loops over blocks
    /// around some names and a nest of as many over threads. All count from 0 by 1, use no index of the nest, and run at least once.
    pub processors: BTreeMap<u32, Processor>,
}

/// Maps a region to a GPU, or says why not. Of the options, the target and the threads have no effect.
pub fn optimize(region: &Region, options: &Options) -> Result<Mapped, Refusal> {
    version(region, options, BackEnd::Gpu)
        .map(|it| Mapped { processors: it.processors.clone(), optimized: optimized(it) })
}
