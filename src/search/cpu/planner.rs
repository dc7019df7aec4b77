//! The search for a schedule: distribute as far as the dependences allow, plan each part, and fuse where that pays.
//!
//! ```text
//! for i for j { c[i][j] = 0; for k c[i][j] += ... }     two components, so two nests: a fill, and a product
//! ```
//!
//! Each component is offered to the strategies of this folder. A strategy picks some outer loops and asks the planner for
//! the best code inside them. Answers are remembered, which keeps the search fast.

use std::collections::BTreeMap;

use super::arrange::{arrange_band, lift_taps};
use super::blocking::cut_into_blocks;
use super::code_size::Rations;
use super::expansion::oversized_scalar;
use super::judge::{Judge, Priced};
use super::skewing::skew;
use super::tiles::fuse_by_strips;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Var};
use crate::model::kernel::Kernel;
use crate::model::region::{ArrayId, LoopId};
use crate::model::schedule::Schedule;
use crate::model::survey::Survey;
use crate::model::target::Target;
use crate::search::band::{self, BandKind};
use crate::search::cluster::Cluster;
use crate::search::written;

/// Clusters with more pieces than this are only fused as the source had them.
pub(super) const MAX_FUSED_PIECES: usize = 12;

/// What the loops around a cluster rule out inside it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Context {
    /// The level of the jammed loop around the cluster. Its dependences are still among the edges.
    pub jammed: Option<Var>,
    /// Whether the cluster is the inside of a tile.
    pub in_tile: bool,
    /// How many times the index set has been cut into blocks.
    pub blockings: u8,
}

type MemoKey = (Vec<(usize, Vec<Option<Affine>>)>, u32, Context);

pub(super) struct Planner<'a> {
    pub kernel: &'a Kernel,
    pub survey: &'a Survey,
    pub target: &'a Target,
    pub threads: bool,
    pub budget: &'a Budget,
    pub judge: Judge<'a>,
    pieces_made: usize,
    known: BTreeMap<MemoKey, Option<Priced>>,
}

impl<'a> Planner<'a> {
    pub fn new(judge: Judge<'a>) -> Self {
        let (survey, settings, budget) = (judge.survey, judge.settings, judge.budget);
        let (kernel, target, threads) = (&*survey.kernel, &settings.target, settings.threads);
        Self {
            kernel,
            survey,
            target,
            threads,
            budget,
            judge,
            pieces_made: kernel.statements.len(),
            known: BTreeMap::new(),
        }
    }

    /// Keeps all further plans to rations of code. `whole` is the whole kernel.
    pub fn ration_code(&mut self, whole: &Cluster) {
        self.judge.rations = Some(Rations::new(self.kernel, whole));
        self.known.clear();
    }

    /// The best schedule found for any cluster. There is none only if a jammed loop's dependences cannot be kept.
    pub fn plan(&mut self, cluster: &Cluster, context: Context) -> Result<Option<Priced>, Exhausted> {
        let Some(parts) = self.plan_components(cluster, context)? else { return Ok(None) };
        let parts = self.fuse_around_scalars(cluster, parts, context)?;
        let parts = self.fuse_source_loops(cluster, parts, context)?;
        let parts = self.fuse_neighbours(cluster, parts, context)?;
        Ok(Some(in_sequence(parts)))
    }

    /// The best schedule found with each strong component on its own.
    pub fn plan_distributed(&mut self, cluster: &Cluster, context: Context) -> Result<Option<Priced>, Exhausted> {
        Ok(self.plan_components(cluster, context)?.map(in_sequence))
    }

    fn plan_components(&mut self, cluster: &Cluster, context: Context) -> Result<Option<Vec<Part>>, Exhausted> {
        let mut parts = Vec::new();
        for ids in cluster.components() {
            let Some(plan) = self.plan_in_one_loop(&cluster.subset(&ids), true, context)? else { return Ok(None) };
            parts.push(Part { ids, plan });
        }
        Ok(Some(parts))
    }

    /// Fuses the parts that a scalar passes between, whatever that costs, while the scalars would outgrow the data.
    fn fuse_around_scalars(
        &mut self,
        cluster: &Cluster,
        mut parts: Vec<Part>,
        context: Context,
    ) -> Result<Vec<Part>, Exhausted> {
        while let Some(users) =
            oversized_scalar(self, cluster, &parts.iter().map(|it| &it.ids[..]).collect::<Vec<_>>())?
        {
            let ids: Vec<usize> = parts[users.clone()].iter().flat_map(|part| part.ids.clone()).collect();
            let Some(plan) = self.plan_in_one_loop(&cluster.subset(&ids), false, context)? else { break };
            parts.splice(users, [Part { ids, plan }]);
        }
        Ok(parts)
    }

    /// Fuses the runs of parts that shared their outermost loop in the source, where that is better than the best
    /// fusion of neighbours within the run. Scalars tie such parts together, and no two of them need gain alone.
    fn fuse_source_loops(
        &mut self,
        cluster: &Cluster,
        parts: Vec<Part>,
        context: Context,
    ) -> Result<Vec<Part>, Exhausted> {
        let outermost = |part: &Part| self.outermost(cluster, part);
        let runs: Vec<Vec<Part>> = parts
            .chunk_by(|a, b| outermost(a).is_some() && outermost(a) == outermost(b))
            .map(<[Part]>::to_vec)
            .collect();
        let mut fused = Vec::new();
        for run in runs {
            let whole = if run.len() > 2 { self.fused(cluster, &run, context)? } else { None };
            let run = self.fuse_neighbours(cluster, run, context)?;
            match whole.filter(|whole| whole.plan.cost < run.iter().map(|part| part.plan.cost).sum()) {
                Some(whole) => fused.push(whole),
                None => fused.extend(run),
            }
        }
        Ok(fused)
    }

    /// The outermost loop of the source that is left to a part, and whether the part is one iteration that has been
    /// peeled off it.
    fn outermost(&self, cluster: &Cluster, part: &Part) -> Option<(LoopId, bool)> {
        let own = cluster.subset(&part.ids);
        let piece = own.heaviest();
        let depth = piece.free().next()?;
        Some((self.kernel.statements[piece.statement].site.loops[depth], piece.extents[depth] == 1.0))
    }

    fn fuse_neighbours(
        &mut self,
        cluster: &Cluster,
        parts: Vec<Part>,
        context: Context,
    ) -> Result<Vec<Part>, Exhausted> {
        let mut fused: Vec<Part> = Vec::new();
        for part in parts {
            fused.push(part);
            // A fused pair may now gain from its left neighbour, which neither half did alone.
            while let [.., left, right] = &fused[..]
                && left.ids.len() + right.ids.len() <= MAX_FUSED_PIECES
                && (self.judge.rations.is_some() || self.share_data(cluster, left, right))
                && let Some(both) = self.fused(cluster, &fused[fused.len() - 2..], context)?
            {
                fused.truncate(fused.len() - 2);
                fused.push(both);
            }
        }
        Ok(fused)
    }

    /// Neighbouring parts in one loop, if that is legal and pays.
    fn fused(&mut self, cluster: &Cluster, parts: &[Part], context: Context) -> Result<Option<Part>, Exhausted> {
        let ids: Vec<usize> = parts.iter().flat_map(|part| part.ids.clone()).collect();
        if self.take_turns(cluster, &parts[0], &parts[parts.len() - 1])? {
            return Ok(None);
        }
        let Some(plan) = self.plan_in_one_loop(&cluster.subset(&ids), false, context)? else { return Ok(None) };
        let apart = Schedule::sequence(parts.iter().map(|part| part.plan.schedule.clone()));
        // Parts that the source has in one loop are no change when they stay there.
        let is_change = parts.iter().any(|part| self.outermost(cluster, part) != self.outermost(cluster, &parts[0]));
        let pays = self.judge.prefers(&plan, &apart, is_change);
        Ok(pays.then_some(Part { ids, plan }))
    }

    /// Whether two parts never run in the same iteration of the loops that they share in the source.
    fn take_turns(&self, cluster: &Cluster, left: &Part, right: &Part) -> Result<bool, Exhausted> {
        let [left, right] = [left, right].map(|part| cluster.pieces.iter().find(|piece| piece.id == part.ids[0]));
        let (Some(left), Some(right)) = (left, right) else { return Ok(false) };
        let [a, b] = [left, right].map(|piece| &self.kernel.statements[piece.statement].site);
        let are_outside = (0..a.common_depth(b)).all(|depth| left.fixed[depth].is_some());
        Ok(are_outside && a.domain.intersect(&b.domain).is_empty(self.budget)?)
    }

    fn share_data(&self, cluster: &Cluster, left: &Part, right: &Part) -> bool {
        let arrays = |part: &Part| -> Vec<ArrayId> {
            let pieces = cluster.pieces.iter().filter(|piece| part.ids.contains(&piece.id));
            let accesses = pieces.flat_map(|piece| self.kernel.statements[piece.statement].accesses());
            accesses.map(|access| self.kernel.region[access].array).collect()
        };
        let on_the_left = arrays(left);
        arrays(right).iter().any(|array| on_the_left.contains(array))
    }

    /// The best schedule that has one loop around the whole cluster, or none if it is a single instance. A `cyclic`
    /// cluster is a strong component, and gets the transformations that restructure one.
    fn plan_in_one_loop(
        &mut self,
        cluster: &Cluster,
        cyclic: bool,
        context: Context,
    ) -> Result<Option<Priced>, Exhausted> {
        let pieces = cluster.pieces.iter().map(|piece| (piece.id, piece.fixed.clone())).collect();
        let key = (pieces, cluster.next_level, context);
        if let Some(plan) = self.known.get(&key) {
            return Ok(plan.clone());
        }
        let mut best = None;
        if let [piece] = &cluster.pieces[..]
            && piece.free().next().is_none()
        {
            self.judge.consider(&mut best, piece.leaf())?;
        } else {
            let common = band::find(self.kernel, cluster, BandKind::Common, self.budget)?;
            arrange_band(self, cluster, &common, context, &mut best)?;
            if cyclic && context.jammed.is_none() {
                skew(self, cluster, &common, context, &mut best)?;
                cut_into_blocks(self, cluster, context, &mut best)?;
                lift_taps(self, cluster, &common, context, &mut best)?;
            }
            if cluster.pieces.len() > 1 && common.len() > 1 {
                arrange_band(self, cluster, &common[..1], context, &mut best)?;
            }
            if !cyclic {
                fuse_by_strips(self, cluster, &common, context, &mut best)?;
            }
            if cyclic && best.is_none() {
                self.keep_source_loop(cluster, context, &mut best)?;
            }
        }
        self.known.insert(key, best.clone());
        Ok(best)
    }

    /// Takes the outermost loop of the source that carries a dependence, which is always legal for a cycle.
    fn keep_source_loop(
        &mut self,
        cluster: &Cluster,
        context: Context,
        best: &mut Option<Priced>,
    ) -> Result<(), Exhausted> {
        if context.jammed.is_none()
            && let Some(axis) = written::outermost_carrier(self.kernel, cluster, |edge| !edge.commutes, self.budget)?
            && let Some(body) = self.plan(&written::inside(self.kernel, cluster, &axis, self.budget)?, context)?
        {
            self.judge.consider(best, written::around(cluster, &axis, body.schedule))?;
        }
        Ok(())
    }

    /// A number that no piece has yet.
    pub fn new_piece_id(&mut self) -> usize {
        self.pieces_made += 1;
        self.pieces_made - 1
    }
}

/// Pieces that share their outermost loop, and its schedule.
#[derive(Clone)]
struct Part {
    ids: Vec<usize>,
    plan: Priced,
}

fn in_sequence(parts: Vec<Part>) -> Priced {
    let cost = parts.iter().map(|part| part.plan.cost).sum();
    Priced { schedule: Schedule::sequence(parts.into_iter().map(|part| part.plan.schedule)), cost }
}
