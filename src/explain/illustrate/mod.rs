//! Material for showing a region to a person: its new loops as text, and samples of its iteration spaces.

mod space;

use serde::{Deserialize, Serialize};

pub use space::{Arrow, Point, Space};

use crate::explain::names::Names;
use crate::math::budget::Budget;
use crate::model::kernel::Kernel;
use crate::model::region::Region;
use crate::model::schedule::Order;

/// What a region looks like before and after. Any part that the budget does not cover is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Illustration {
    /// The new loops in the manner of C, before unrolling and vectorising. `None` if the region stays as it was.
    pub code: Option<String>,
    /// Planes through the iteration space of each nest.
    pub spaces: Vec<Space>,
}

impl Illustration {
    /// Illustrates `region`, and its new order if it has one.
    pub fn new(region: &Region, order: Option<&Order>, budget: &Budget) -> Self {
        let Some(Order { kernel, schedule }) = order else {
            let kernel = region.validate().ok().and_then(|()| Kernel::new(region, budget).ok());
            let spaces = kernel.map(|kernel| space::sample(&Names::new(region, &kernel), None, budget));
            return Self { code: None, spaces: spaces.unwrap_or_default() };
        };
        let names = Names::new(region, kernel);
        Self {
            code: crate::lower::outline(&names, schedule, budget).ok(),
            spaces: space::sample(&names, Some(schedule), budget),
        }
    }
}
