//! Proposes recipes: for a processor, a GPU or synthesis, by the cost model or at random.
//!
//! ```text
//! for i for j for k c[i][j] += a[i][k] * b[k][j]
//!
//! strip(3,256,1),strip(3,128,2),strip(4,8,4),pack(2,S1=2),jam(3,6),vector(5,4,2),guard
//! ```
//!
//! A search builds schedules, since those can be priced and remembered, and writes the best one down as moves. Nothing
//! here is trusted: the pipeline makes those moves afresh, and proves the result.

mod band;
mod cluster;
pub(crate) mod cpu;
mod devices;
pub(crate) mod groups;
mod source;
mod transcribe;
mod written;

pub(crate) use source::Source;

use self::transcribe::transcribe;
use crate::cost::is_gain;
use crate::math::budget::{Budget, Exhausted};
use crate::model::region::LoopId;
use crate::model::schedule::{Path, Schedule};
use crate::model::tree::Program;
use crate::moves::state::{Code, Unfit};
use crate::recipe::Recipe;
use crate::settings::{BackEnd, Choosing, Settings};

/// A recipe for a region.
pub(crate) struct Proposal {
    /// The nest that it starts at.
    pub nest: LoopId,
    pub recipe: Recipe,
    /// What its rewrites give, so that the pipeline need not find the dependences again.
    pub code: Code,
}

/// What a search comes to.
pub(crate) enum Found {
    /// Some statements, and their order.
    Order(Code, Schedule),
    NoGain,
    NoParallelLoop,
}

/// The best order for the back end. `special` is the source with some sizes made constants.
pub(crate) fn best(
    source: &Source,
    special: Option<&Source>,
    settings: &Settings,
    budget: &Budget,
) -> Result<Found, Exhausted> {
    let is_by_cost = settings.choosing == Choosing::ByCost;
    Ok(match &settings.back_end {
        BackEnd::Cpu if matches!(settings.choosing, Choosing::AtRandom(_)) => {
            let best = any_change(source, settings, budget)?;
            Found::Order(best.code, best.schedule)
        }
        BackEnd::Cpu => {
            let general = cpu::best(source, settings, budget)?;
            let special =
                special.and_then(|it| budget.lend(budget.left() / 2, |part| cpu::best(it, settings, part).ok()));
            let best = special.filter(|it| is_gain(general.cycles, it.cycles)).unwrap_or(general);
            let before = settings.weights.cycles(&source.original(settings, budget)?.features(&source.sizes), false);
            if is_by_cost && !is_gain(before, best.cycles) {
                Found::NoGain
            } else {
                Found::Order(best.code, best.schedule)
            }
        }
        BackEnd::Gpu => devices::for_grids(source, budget)?
            .map_or(Found::NoParallelLoop, |it| Found::Order(source.code.clone(), it)),
        BackEnd::Hls(costs) => {
            Found::Order(source.code.clone(), devices::for_pipelines(source, costs, !is_by_cost, budget)?)
        }
    })
}

/// A random order for a processor. If the seed happens to pick the source's own, a few others are tried.
fn any_change(source: &Source, settings: &Settings, budget: &Budget) -> Result<cpu::Candidate, Exhausted> {
    const RETRIES: u64 = 4;
    let mut found = cpu::best(source, settings, budget)?;
    for retry in 1..=RETRIES {
        let proposal = Proposal::new(found.code.clone(), &found.schedule, settings, budget);
        if !proposal.is_ok_and(|proposal| proposal.recipe.reorders.is_empty()) {
            break;
        }
        // The low bits pick the rewrites, and stay.
        let choosing = Choosing::AtRandom(settings.choosing.seed().unwrap_or(0) ^ retry.reverse_bits());
        found = cpu::best(source, &Settings { choosing, ..settings.clone() }, budget)?;
    }
    Ok(found)
}

impl Proposal {
    /// The recipe that gives some code this order.
    pub fn new(code: Code, schedule: &Schedule, settings: &Settings, budget: &Budget) -> Result<Proposal, Unfit> {
        let (nests, nest_of) = (code.region.nests(), code.region.nest_of_each_loop());
        let mut loops = code.kernel(budget)?.statements.iter().flat_map(|statement| statement.site.loops.first());
        let first = loops.next().map_or(0, |id| nest_of[id.0 as usize]);
        let (nest, count) = (nests[first], nests.len() - first);
        let mut recipe = Recipe {
            nests: None,
            rewrites: code.rewrites.clone(),
            reorders: transcribe(&code, schedule, (nest, count), budget)?,
            is_guarded: settings.choosing == Choosing::ByCost && settings.back_end == BackEnd::Cpu,
        };
        // A recipe needs at least one step.
        if recipe.span() != count || recipe.to_string().is_empty() {
            recipe.nests = Some(count);
        }
        Ok(Proposal { nest, recipe, code })
    }

    /// A schedule that takes less code, if a program is too large for its source.
    pub fn leaner(
        &self,
        program: &Program,
        source: &Source,
        settings: &Settings,
        budget: &Budget,
    ) -> Result<Option<Schedule>, Exhausted> {
        if !self.recipe.is_guarded || !cpu::is_bloated(source.code.kernel(budget)?, &program.body) {
            return Ok(None);
        }
        Ok(Some(cpu::replan(self.code.clone(), &source.sizes, settings, true, budget)?.schedule))
    }
}

/// Whether the heaviest statement of a schedule has lanes, and has none in the part of it that can be lowered. The
/// schedule was then chosen for nothing.
pub(crate) fn loses_its_lanes(wanted: &Schedule, possible: &Schedule) -> bool {
    let has_lanes = |path: &Path| path.loops.iter().any(|inner| inner.mode.has_lanes());
    wanted.heaviest().filter(has_lanes).is_some_and(|main| {
        !possible.paths().iter().any(|path| path.leaf.statement == main.leaf.statement && has_lanes(path))
    })
}
