//! The entries of a region's report.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Origin;
use crate::math::budget::Budget;
use crate::math::sets::Int;
use crate::model::dependence::{
    Dependence, DependenceTest, Direction, Independence, Interval, Kind, Obstacle, Witness, param_name,
};
use crate::model::region::{AccessId, Region, Site};

/// A direction vector with more unknown entries than this keeps its `*`s, rather than listing all that it stands for.
const MOST_EXPANDED: usize = 6;

/// A loop as written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LoopReport {
    /// Its source line.
    pub line: u32,
    /// Its depth in the region, from 1.
    pub depth: usize,
    /// Whether it carries no dependence.
    pub parallel: bool,
    /// The name of its counter, if known.
    pub counter: String,
    /// Whether `parallel` rests on no assumption.
    pub exact: bool,
    /// Why it is not parallel.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The dependence that `reason` speaks of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub obstacle: Option<ObstacleReport>,
    /// Its file and column.
    #[serde(flatten)]
    pub origin: Origin,
}

/// The most telling dependence that a loop carries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObstacleReport {
    /// Which of the accesses write.
    pub kind: Kind,
    /// The earlier access.
    pub source: AccessReport,
    /// The later access.
    pub sink: AccessReport,
    /// The least and greatest number of the loop's iterations from one to the other.
    pub iterations: Interval,
    /// Whether the accesses surely collide, rather than for some data or for all that the budget could tell.
    pub certain: bool,
    /// One pair of instances in different iterations of the loop.
    pub witness: Option<WitnessReport>,
}

/// A load or a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AccessReport {
    /// Its source line.
    pub line: u32,
    /// Its number in the region, which tells apart the accesses of one line.
    pub access: u32,
}

/// Two concrete iterations that touch one cell.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WitnessReport {
    /// The counters of the loops around the source, outermost first.
    pub source: Vec<Int>,
    /// The counters of the loops around the sink.
    pub sink: Vec<Int>,
    /// The subscripts of the cell.
    pub cell: Vec<Int>,
    /// The values of the parameters that matter, by name.
    pub parameters: BTreeMap<String, Int>,
}

/// The dependence of one access on another; see [`Dependence`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DependenceReport {
    /// Which of the accesses write.
    pub kind: Kind,
    /// The earlier access.
    pub source: AccessReport,
    /// The later access.
    pub sink: AccessReport,
    /// The carrying loops, from 1. The number of common loops plus 1 means within one iteration.
    pub levels: Vec<usize>,
    /// Each direction vector that occurs.
    pub directions: Vec<String>,
    /// The least and greatest distance in each common loop.
    pub distance: Vec<Interval>,
    /// Whether nothing was assumed and the budget sufficed.
    pub exact: bool,
    /// The name of the array, if known.
    pub array: String,
    /// The test that decided the pair, or `None` if the budget ran out first.
    pub test: Option<DependenceTest>,
    /// One pair of instances.
    pub witness: Option<WitnessReport>,
}

/// An ordered pair of accesses with no dependence.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IndependenceReport {
    /// The access that would have come first.
    pub source: AccessReport,
    /// The other.
    pub sink: AccessReport,
    /// The name of the array, if known.
    pub array: String,
    /// The test that decided the pair.
    pub test: DependenceTest,
}

impl LoopReport {
    /// Whether the loop is parallel, as a remark says it.
    pub fn verdict(&self) -> String {
        match (self.parallel, &self.reason) {
            (true, _) if self.exact => "loop is parallel".to_owned(),
            (true, _) => "loop is parallel, given what doall tests at run time".to_owned(),
            (false, Some(reason)) => format!("loop is not parallel: {reason}"),
            (false, None) => "loop is not parallel".to_owned(),
        }
    }
}

impl AccessReport {
    fn new(region: &Region, id: AccessId) -> Self {
        Self { line: region[id].line, access: id.0 }
    }
}

impl WitnessReport {
    fn new(region: &Region, witness: &Witness) -> Self {
        Self {
            source: witness.source.clone(),
            sink: witness.sink.clone(),
            cell: witness.cell.clone(),
            parameters: witness.params.iter().map(|&(n, value)| (param_name(region, n), value)).collect(),
        }
    }
}

impl ObstacleReport {
    pub(super) fn new(region: &Region, sites: &[Site], obstacle: Obstacle, budget: &Budget) -> Self {
        let Obstacle { dependence, pairs, iterations } = obstacle;
        let ends = [dependence.source, dependence.sink].map(|id| (id, &sites[id.0 as usize]));
        let witness = dependence.test.and_then(|_| Witness::find(region, ends, pairs, budget).ok()?);
        Self {
            kind: dependence.kind,
            source: AccessReport::new(region, dependence.source),
            sink: AccessReport::new(region, dependence.sink),
            iterations,
            certain: dependence.exact,
            witness: witness.map(|witness| WitnessReport::new(region, &witness)),
        }
    }
}

impl DependenceReport {
    pub(super) fn new(region: &Region, dependence: &Dependence, assumed: bool) -> Self {
        let mut directions: Vec<String> = dependence.directions.iter().flat_map(|vector| spell(vector)).collect();
        directions.sort();
        Self {
            kind: dependence.kind,
            source: AccessReport::new(region, dependence.source),
            sink: AccessReport::new(region, dependence.sink),
            levels: dependence.levels().collect(),
            directions,
            distance: dependence.distance.clone(),
            exact: dependence.exact && !assumed,
            array: region[region[dependence.source].array].name.clone(),
            test: dependence.test,
            witness: dependence.witness.as_ref().map(|witness| WitnessReport::new(region, witness)),
        }
    }
}

impl IndependenceReport {
    pub(super) fn new(region: &Region, pair: &Independence) -> Self {
        Self {
            source: AccessReport::new(region, pair.source),
            sink: AccessReport::new(region, pair.sink),
            array: region[region[pair.source].array].name.clone(),
            test: pair.test,
        }
    }
}

/// The vectors of `<`, `=` and `>` that `vector` stands for.
fn spell(vector: &[Direction]) -> Vec<String> {
    let expand = vector.iter().filter(|&&direction| direction == Direction::Any).count() <= MOST_EXPANDED;
    vector.iter().fold(vec![String::new()], |prefixes, &direction| {
        let symbols =
            if expand && direction == Direction::Any { vec!['<', '=', '>'] } else { vec![direction.symbol()] };
        prefixes.iter().flat_map(|prefix| symbols.iter().map(move |symbol| format!("{prefix}{symbol}"))).collect()
    })
}
