//! The pipeline for a host that takes a region as a whole, and its reasons as sentences.

use super::options::Options;
use crate::explain::findings::Finding;
use crate::explain::wording::Language;
use crate::model::region::{LoopId, Region};
use crate::model::schedule::Order;
use crate::model::tree::Program;
use crate::pipeline::{Outcome, Version, plan};
use crate::recipe::Recipe;
use crate::settings::{BackEnd, Settings};

/// A transformed region.
#[derive(Clone, Debug)]
pub struct Optimized {
    /// The code to emit.
    pub program: Program,
    /// What was done, and why any nest was not improved.
    pub remarks: Vec<Remark>,
    /// What the program was lowered from, for [`crate::illustrate`].
    pub order: Order,
}

/// A region that stays as it was.
#[derive(Clone, Debug)]
pub struct Refusal {
    /// The reason for each loop nest.
    pub remarks: Vec<Remark>,
}

/// A sentence for the user about one loop.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remark {
    /// The loop that it speaks of.
    pub about: LoopId,
    /// Whether it tells of a change, rather than of why none was made.
    pub applied: bool,
    /// A stable name in camel case for optimisation records.
    pub name: &'static str,
    /// The sentence.
    pub message: String,
}

/// Transforms a region, or says why not.
pub fn optimize(region: &Region, options: &Options) -> Result<Optimized, Refusal> {
    version(region, options, BackEnd::Cpu).map(optimized)
}

pub(super) fn version(region: &Region, options: &Options, back_end: BackEnd) -> Result<Version, Refusal> {
    // Synthesis takes no requests here, and no loop of an invalid region can be named.
    let requests =
        options.requests.iter().filter(|_| !matches!(back_end, BackEnd::Hls(_)) && region.validate().is_ok());
    let recipes: Vec<(Vec<LoopId>, Recipe)> =
        requests.map(|it| (it.loops(region, options.earlier_loops), it.recipe())).collect();
    let requests = recipes.iter().flat_map(|(loops, recipe)| loops.iter().map(move |&id| (id, recipe))).collect();
    match plan(region, &Settings { back_end, requests, ..options.settings() }) {
        Outcome::Replace(version) => Ok(*version),
        Outcome::Keep(findings) => Err(Refusal { remarks: findings.iter().map(remark).collect() }),
        Outcome::Split(_) | Outcome::Descend => unreachable!("the region may not be split"),
    }
}

pub(super) fn optimized(Version { program, findings, order, .. }: Version) -> Optimized {
    Optimized { program, remarks: findings.iter().map(remark).collect(), order }
}

fn remark(finding: &Finding) -> Remark {
    let wording = finding.wording(Language::C);
    Remark { about: finding.about, applied: wording.applied, name: wording.name, message: wording.message() }
}
