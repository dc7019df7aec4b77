//! The JSON report of a module's loops and dependences.
//!
//! ```
//! use doall::region::Region;
//! use doall::report::{Options, RegionReport, Report};
//!
//! let report = Report::new(vec![RegionReport::new(&Region::default(), &Options::default())]);
//! assert!(report.to_json().contains("\"version\": 1"));
//! ```

pub(crate) mod document;
mod entries;
mod ledger;
mod places;

use serde::{Deserialize, Serialize};

pub use entries::{AccessReport, DependenceReport, IndependenceReport, LoopReport, ObstacleReport, WitnessReport};
pub use ledger::{HostLoop, Ledger};
pub use places::{Origin, RemarkReport, SiteReport};

use crate::devices::hls::LoopTiming;
use crate::explain::illustrate::Illustration;
use crate::math::budget::{Budget, DEFAULT_STEPS};
use crate::model::dependence::{Analysis, Dependence, Request};
use crate::model::region::{ArrayId, Node, Region};
use crate::model::validity::Validity;

/// The version of the format. Fields may be added without a change of version.
pub const VERSION: u32 = 1;

/// What goes into a report.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Whether to list dependences between two reads as well.
    pub input_dependences: bool,
    /// The steps that the analysis of one region may take.
    pub budget: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { input_dependences: false, budget: DEFAULT_STEPS }
    }
}

/// The report of a whole module.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// [`VERSION`].
    pub version: u32,
    /// The regions, in the order that the host met them.
    pub regions: Vec<RegionReport>,
    /// What was done to each loop nest, and why each other loop was left alone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub remarks: Vec<RemarkReport>,
}

impl Report {
    /// The report of these regions.
    pub fn new(regions: Vec<RegionReport>) -> Self {
        Self { version: VERSION, regions, remarks: Vec::new() }
    }

    /// The report as indented JSON, with a final newline.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report holds only strings, numbers and lists") + "\n"
    }
}

/// The loops and dependences of one region, as written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegionReport {
    /// The function that holds the region.
    pub function: String,
    /// The line of its first loop.
    pub line: u32,
    /// The loops, in the order of the text.
    pub loops: Vec<LoopReport>,
    /// An entry for each ordered pair of accesses to memory that touch the same cell.
    pub dependences: Vec<DependenceReport>,
    /// The same for scalar variables that have no address.
    pub scalar_dependences: Vec<DependenceReport>,
    /// The ordered pairs of accesses to one array that never touch the same cell.
    pub independent: Vec<IndependenceReport>,
    /// What the analysis took for granted, and transformed code would test at run time.
    pub assumptions: Vec<String>,
    /// For high-level synthesis, an entry for each of `loops`. The host fills it from [`crate::hls::analyze`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hls: Vec<LoopTiming>,
    /// The loads and stores, by [`AccessReport::access`].
    pub accesses: Vec<SiteReport>,
    /// The new loops and samples of the iteration spaces, if they were asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub illustration: Option<Illustration>,
}

impl RegionReport {
    /// Analyses `region`.
    pub fn new(region: &Region, options: &Options) -> Self {
        let request = Request { input: options.input_dependences };
        Self::of_analysis(region, &Analysis::new(region, request, &Budget::new(options.budget)), options)
    }

    /// Notes something that the host took for granted, and that bears on every finding.
    pub fn assume(&mut self, assumption: &str) {
        self.assumptions.push(assumption.to_owned());
        self.loops.iter_mut().for_each(|found| found.exact = false);
        self.dependences.iter_mut().chain(&mut self.scalar_dependences).for_each(|found| found.exact = false);
    }

    /// The report of an analysis that has been made already.
    pub fn of_analysis(region: &Region, analysis: &Analysis, options: &Options) -> Self {
        let budget = Budget::new(options.budget);
        let validity = Validity::new(region, &budget);
        let doubtful = |array: ArrayId| validity.as_ref().map_or(true, |validity| validity.assumes_about(array));
        let entry = |dependence: &Dependence| {
            DependenceReport::new(region, dependence, doubtful(region[dependence.source].array))
        };
        let (mut loops, mut ids) = (Vec::new(), Vec::new());
        region.visit(|node, site| {
            let &Node::Loop(id, _) = node else { return };
            let inside = region.accesses.iter().zip(&analysis.sites).filter(|(_, site)| site.loops.contains(&id));
            let assumed = inside.into_iter().any(|(access, _)| doubtful(access.array));
            let mut carried = analysis.constraints().filter(|dependence| dependence.carried_by(id).is_some());
            let parallel = analysis.is_parallel(id);
            let obstacle = analysis.obstacle(id, &budget);
            loops.push(LoopReport {
                line: region[id].line,
                depth: site.loops.len() + 1,
                parallel,
                counter: region[id].name.clone(),
                exact: !assumed && (parallel || carried.any(|dependence| dependence.exact)),
                reason: analysis.why_sequential(region, id, &budget),
                obstacle: obstacle.map(|obstacle| ObstacleReport::new(region, &analysis.sites, obstacle, &budget)),
                origin: Origin::default(),
            });
            ids.push(id);
        });
        let accesses = region.accesses.iter().zip(&analysis.sites).map(|(access, site)| SiteReport {
            line: access.line,
            origin: Origin::default(),
            array: region[access.array].name.clone(),
            writes: access.writes(),
            loops: (0..ids.len()).filter(|&position| site.loops.contains(&ids[position])).collect(),
        });
        Self {
            function: region.function.clone(),
            line: region.line,
            loops,
            accesses: accesses.collect(),
            illustration: None,
            dependences: analysis.dependences.iter().map(entry).collect(),
            scalar_dependences: analysis.scalars.iter().map(entry).collect(),
            independent: analysis.independent.iter().map(|pair| IndependenceReport::new(region, pair)).collect(),
            hls: Vec::new(),
            assumptions: match validity {
                Ok(validity) => validity.assumptions,
                Err(reason) => vec![format!("arrays are apart and subscripts stay in their rows, though {reason}")],
            },
        }
    }
}
