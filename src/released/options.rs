//! The settings that a host passes on from its user.

use super::request::Request;
use crate::math::budget::DEFAULT_STEPS;
use crate::model::target::Target;
use crate::settings::{Choosing, Settings};

/// What the user asked for.
#[derive(Clone, Debug)]
pub struct Options {
    /// The machine to tune for.
    pub target: Target,
    /// Whether loops may be shared among threads.
    pub threads: bool,
    /// Transform wherever it is legal, at any size, even if the cost model expects no gain. Tests use this; each seed
    /// makes other choices.
    pub force: Option<u64>,
    /// The steps that the analysis of one region may take.
    pub budget: u64,
    /// Whether a remark may name the dependence that holds a loop back, which takes a further analysis.
    pub explain: bool,
    /// Transformations picked by hand. A region with a loop that one of them names gets those and no others.
    pub requests: Vec<Request>,
    /// How many loops the function has in regions before this one, for requests that name a loop by its position.
    pub earlier_loops: usize,
}

impl Options {
    /// All but the requests.
    pub(super) fn settings(&self) -> Settings<'static> {
        let Options { threads, budget, explain, .. } = *self;
        let choosing = self.force.map_or(Choosing::ByCost, Choosing::AtRandom);
        Settings { target: self.target.clone(), threads, choosing, budget, explain, ..Settings::default() }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            target: Target::default(),
            threads: false,
            force: None,
            budget: DEFAULT_STEPS,
            explain: true,
            requests: Vec::new(),
            earlier_loops: 0,
        }
    }
}
