//! What a host asks of the pipeline.

use crate::cost::Weights;
use crate::devices::hls::Costs;
use crate::math::budget::DEFAULT_STEPS;
use crate::model::host::{AnyHost, Host};
use crate::model::region::LoopId;
use crate::model::target::Target;
use crate::profile::Observed;
use crate::recipe::Recipe;

/// The settings for one region.
#[derive(Clone)]
pub struct Settings<'a> {
    /// What the code is for.
    pub back_end: BackEnd,
    /// The processor to tune for.
    pub target: Target,
    /// Whether loops may be shared among threads.
    pub threads: bool,
    /// Whether the host times the versions against each other at run time. Guards then only say which to start with.
    pub races: bool,
    /// What earlier runs have shown.
    pub observed: Observed,
    /// How the search picks among schedules.
    pub choosing: Choosing,
    /// The prices of the cost model.
    pub weights: &'a Weights,
    /// The steps that the analysis may take.
    pub budget: u64,
    /// Whether a remark may name the dependence that holds a loop back, which takes a further analysis.
    pub explain: bool,
    /// Recipes for some of the region's loops, which take the place of the search.
    pub requests: Vec<(LoopId, &'a Recipe)>,
    /// Whether the host can make smaller regions of this one.
    pub may_split: bool,
    /// What it knows of its operations.
    pub host: &'a dyn Host,
}

/// What the code is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BackEnd {
    /// A processor.
    Cpu,
    /// Grids of threads.
    Gpu,
    /// High-level synthesis.
    Hls(Costs),
}

/// How the search picks among schedules. With a seed, it changes whatever it can, and the new code runs at any size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choosing {
    /// The cheapest, if that gains.
    ByCost,
    /// Any, with small tiles, for tests.
    AtRandom(u64),
    /// The cheapest once each price has been shaken, for the timings that the weights are fitted to.
    Noisy(u64),
}

impl Choosing {
    pub(crate) fn seed(self) -> Option<u64> {
        if let Choosing::AtRandom(seed) | Choosing::Noisy(seed) = self { Some(seed) } else { None }
    }
}

impl Default for Settings<'_> {
    fn default() -> Self {
        Settings {
            back_end: BackEnd::Cpu,
            target: Target::default(),
            threads: false,
            races: false,
            observed: Observed::default(),
            choosing: Choosing::ByCost,
            weights: Weights::fitted(),
            budget: DEFAULT_STEPS,
            explain: true,
            requests: Vec::new(),
            may_split: false,
            host: &AnyHost,
        }
    }
}
