//! The search for a processor with caches, vectors and perhaps threads.
//!
//! It plans the source's statements, and then each rewrite of them that a move offers. A rewrite is tried on the source
//! and on the best code so far, so that rewrites compose: a narrow product that was tiled by hand gets `untile,pair`.

mod arrange;
mod blocking;
mod code_size;
mod diamonds;
mod expansion;
mod judge;
mod patterns;
mod planner;
mod skewing;
mod threads;
mod tiles;

use std::ops::Range;

pub(super) use code_size::is_bloated;

use self::judge::Judge;
use self::planner::{Context, MAX_FUSED_PIECES, Planner};
use super::cluster::Cluster;
use super::source::Source;
use super::written::source_order;
use crate::cost::{Sizes, is_gain};
use crate::math::budget::{Budget, Exhausted};
use crate::model::schedule::Schedule;
use crate::moves::MOVES;
use crate::moves::state::Code;
use crate::moves::untile::strip_loops;
use crate::settings::{Choosing, Settings};

/// Some statements with the best schedule that was found for them.
pub(crate) struct Candidate {
    pub code: Code,
    pub schedule: Schedule,
    pub cycles: f64,
}

/// The best rewrites and schedule. Rewrites get at most half of the budget, and those found before it runs out count.
pub(super) fn best(source: &Source, settings: &Settings, budget: &Budget) -> Result<Candidate, Exhausted> {
    let plain = as_it_is(source, settings, budget)?;
    let rewritten = budget.lend(budget.left() / 2, |budget| {
        let (mut best, mut coins) = (None::<Candidate>, settings.choosing.seed());
        for offer in MOVES.iter().filter_map(|definition| definition.if_faster) {
            let bases = best.iter().chain([&plain]).take(if coins.is_some() { 1 } else { 2 });
            let plan = |code: Code| replan(code, &source.sizes, settings, false, budget).ok();
            for found in Vec::from_iter(bases.filter_map(|base| plan(offer(&base.code, budget).ok()?))) {
                // With a seed, each of its bits decides on one rewrite that applies.
                if coins.map_or(is_gain(best.as_ref().unwrap_or(&plain).cycles, found.cycles), |coins| coins % 2 == 0) {
                    best = Some(found);
                }
                coins = coins.map(|coins| coins / 2);
            }
        }
        best
    });
    Ok(rewritten.unwrap_or(plain))
}

/// The best schedule for the source's own statements.
pub(crate) fn as_it_is(source: &Source, settings: &Settings, budget: &Budget) -> Result<Candidate, Exhausted> {
    plan(source.code.clone(), &source.cluster, &source.sizes, settings, false, budget)
}

/// The best schedule for some code. If `is_thrifty`, it keeps to a ration of code for each statement.
pub(super) fn replan(
    code: Code,
    sizes: &Sizes,
    settings: &Settings,
    is_thrifty: bool,
    budget: &Budget,
) -> Result<Candidate, Exhausted> {
    let cluster = Cluster::new(code.survey(budget)?, code.dependences(budget)?, sizes);
    plan(code, &cluster, sizes, settings, is_thrifty, budget)
}

fn plan(
    code: Code,
    cluster: &Cluster,
    sizes: &Sizes,
    settings: &Settings,
    is_thrifty: bool,
    budget: &Budget,
) -> Result<Candidate, Exhausted> {
    let mut planner = Planner::new(Judge::new(code.survey(budget)?, sizes, settings, budget));
    let (kernel, is_forced) = (planner.kernel, matches!(settings.choosing, Choosing::AtRandom(_)));
    // Planning the components first costs nothing, as their plans are remembered, and spares a search for fusions
    // whose result would be thrown away.
    let is_crowded = !is_thrifty && !is_forced && cluster.pieces.len() > MAX_FUSED_PIECES;
    let apart = if is_crowded { planner.plan_distributed(cluster, Context::default())? } else { None };
    if is_thrifty || apart.is_some_and(|plan| code_size::is_hopeless(kernel, &plan.schedule)) {
        planner.ration_code(cluster);
    }
    // The model cannot see which cells a strip covers, so the programmer's tiles are taken out or left as they are.
    let strips = if is_forced { Vec::new() } else { strip_loops(kernel) };
    let is_tiled = |nests: &Range<usize>| {
        kernel.statements[nests.clone()].iter().any(|it| it.site.loops.iter().any(|id| strips.contains(id)))
    };
    let mut parts = Vec::new();
    for run in kernel.independent_runs().chunk_by(|a, b| is_tiled(a) == is_tiled(b)) {
        let own = cluster.subset(&run.iter().cloned().flatten().collect::<Vec<_>>());
        let plan = if is_tiled(&run[0]) { None } else { planner.plan(&own, Context::default())? };
        parts.push(plan.map_or_else(|| source_order(kernel, &own, budget), |plan| Ok(plan.schedule))?);
    }
    let schedule = Schedule::sequence(parts);
    let cycles = planner.judge.cycles(&schedule);
    let schedule = if settings.threads { threads::share(&planner.judge, &schedule) } else { schedule };
    Ok(Candidate { code, schedule, cycles })
}
