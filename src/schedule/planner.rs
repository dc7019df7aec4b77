//! The search for a schedule: distribute as far as the dependences allow, plan each part, and fuse where that pays.

use std::collections::BTreeMap;

use super::band::{self, Axis, Kind};
use super::cluster::Cluster;
use super::code_size::Rations;
use super::cost::Model;
use super::layouts::Slot;
use super::tree::{Mode, Schedule};
use super::written;
use crate::budget::{Budget, Exhausted};
use crate::normalize::Kernel;
use crate::region::ArrayId;
use crate::sets::{Affine, Int, Var};

/// Fusion must save at least this share of the time: the model is not exact, and small loops are easier on registers.
const FUSION_MARGIN: f64 = 0.02;
/// What the cost model takes for each statement of a schedule, in steps of the solver.
const STEPS_PER_ESTIMATE: u64 = 500;
/// Clusters with more pieces than this are only fused as the source had them.
pub(super) const MAX_FUSED_PIECES: usize = 12;

/// A schedule with its estimated cycles.
#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub schedule: Schedule,
    pub cost: f64,
}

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
    pub model: &'a Model<'a>,
    pub budget: &'a Budget,
    /// The state of the generator that makes the choices in place of the cost model, when tests ask for that.
    dice: Option<u64>,
    /// Whether what is being planned runs inside a loop that threads share.
    pub in_thread: bool,
    /// Set if code must be kept small.
    rations: Option<Rations>,
    pieces_made: usize,
    known: BTreeMap<MemoKey, Option<Plan>>,
}

impl<'a> Planner<'a> {
    pub fn new(kernel: &'a Kernel, model: &'a Model<'a>, force: Option<u64>, budget: &'a Budget) -> Self {
        Self {
            kernel,
            model,
            budget,
            dice: force,
            in_thread: false,
            rations: None,
            pieces_made: kernel.statements.len(),
            known: BTreeMap::new(),
        }
    }

    /// Keeps all further plans to rations of code. `whole` is the whole kernel.
    pub fn ration_code(&mut self, whole: &Cluster) {
        self.rations = Some(Rations::new(self.kernel, whole));
        self.known.clear();
    }

    /// The best schedule found for any cluster. There is none only if a jammed loop's dependences cannot be kept.
    pub fn plan(&mut self, cluster: &Cluster, context: Context) -> Result<Option<Plan>, Exhausted> {
        let Some(parts) = self.plan_components(cluster, context)? else { return Ok(None) };
        let parts = self.fuse_around_scalars(cluster, parts, context)?;
        let parts = self.fuse_source_loops(cluster, parts, context)?;
        let parts = self.fuse_neighbours(cluster, parts, context)?;
        Ok(Some(in_sequence(parts)))
    }

    /// The best schedule found with each strong component on its own.
    pub fn plan_distributed(&mut self, cluster: &Cluster, context: Context) -> Result<Option<Plan>, Exhausted> {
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
            self.oversized_scalar(cluster, &parts.iter().map(|it| &it.ids[..]).collect::<Vec<_>>())?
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
        let outermost = |part: &Part| {
            let own = cluster.subset(&part.ids);
            let piece = own.heaviest();
            // An iteration that has been peeled off is a nest of its own.
            let depth = piece.free().next()?;
            Some((self.kernel.statements[piece.statement].site.loops[depth], piece.extents[depth] == 1.0))
        };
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
                && (self.rations.is_some() || self.share_data(cluster, left, right))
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
        let apart = self.cost(&Schedule::sequence(parts.iter().map(|part| part.plan.schedule.clone())));
        let pays = match self.roll(2) {
            Some(side) => side == 0,
            None => plan.cost < apart * (1.0 - FUSION_MARGIN),
        };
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
    ) -> Result<Option<Plan>, Exhausted> {
        let pieces = cluster.pieces.iter().map(|piece| (piece.id, piece.fixed.clone())).collect();
        let key = (pieces, cluster.next_level, context);
        if let Some(plan) = self.known.get(&key) {
            return Ok(plan.clone());
        }
        let mut best = None;
        if let [piece] = &cluster.pieces[..]
            && piece.free().next().is_none()
        {
            self.consider(&mut best, piece.leaf())?;
        } else {
            let common = band::find(self.kernel, cluster, Kind::Common, self.budget)?;
            self.arrange_band(cluster, &common, context, &mut best)?;
            if cyclic && context.jammed.is_none() {
                self.skew(cluster, &common, context, &mut best)?;
                self.cut_into_blocks(cluster, context, &mut best)?;
                self.lift_taps(cluster, &common, context, &mut best)?;
            }
            if cluster.pieces.len() > 1 && common.len() > 1 {
                self.arrange_band(cluster, &common[..1], context, &mut best)?;
            }
            if !cyclic {
                self.fuse_by_strips(cluster, &common, context, &mut best)?;
            }
            if cyclic && best.is_none() {
                self.keep_source_loop(cluster, context, &mut best)?;
            }
        }
        self.known.insert(key, best.clone());
        Ok(best)
    }

    /// Considers a short loop of a long sum outermost, so that a convolution becomes a product for each tap, whose
    /// operands can be packed.
    fn lift_taps(
        &mut self,
        cluster: &Cluster,
        band: &[Axis],
        context: Context,
        best: &mut Option<Plan>,
    ) -> Result<(), Exhausted> {
        let [piece] = &cluster.pieces[..] else { return Ok(()) };
        let mut summing = piece.free().filter(|&depth| self.model.accumulates_along(piece.statement, Some(depth)));
        let (Some(tap), Some(last)) = (summing.next(), summing.last()) else { return Ok(()) };
        let axis = band.iter().find(|axis| axis.rows[0].along == Some(tap));
        let Some(axis) = axis.filter(|_| piece.extents[tap] <= 8.0 && piece.extents[last] >= 16.0) else {
            return Ok(());
        };
        let layout = vec![Slot { axis: 0, tile: 1, mode: Mode::Serial, packs: false }];
        self.consider_layouts(cluster, std::slice::from_ref(axis), vec![layout], context, best)
    }

    /// Takes the outermost loop of the source that carries a dependence, which is always legal for a cycle.
    fn keep_source_loop(
        &mut self,
        cluster: &Cluster,
        context: Context,
        best: &mut Option<Plan>,
    ) -> Result<(), Exhausted> {
        if context.jammed.is_some() {
            return Ok(());
        }
        let site = |position: usize| &self.kernel.statements[cluster.pieces[position].statement].site;
        let common = (0..cluster.pieces.len()).map(|position| site(0).common_depth(site(position))).min().unwrap_or(0);
        for depth in 0..common {
            let axis = written::own_loop(self.kernel, cluster, depth, self.budget)?;
            let mut distances = cluster.edges.iter().zip(&axis.distances);
            if distances.any(|(edge, distance)| !edge.commutes && !distance.is_zero()) {
                if let Some(body) = self.plan(&written::inside(self.kernel, cluster, &axis, self.budget)?, context)? {
                    self.consider(best, written::around(cluster, &axis, body.schedule))?;
                }
                break;
            }
        }
        Ok(())
    }

    /// Keeps the cheaper of a new schedule and the best so far.
    pub fn consider(&mut self, best: &mut Option<Plan>, schedule: Schedule) -> Result<(), Exhausted> {
        self.consider_among(best, schedule, 1)
    }

    /// Likewise, for one of `rivals` variants of the same idea.
    pub fn consider_among(
        &mut self,
        best: &mut Option<Plan>,
        schedule: Schedule,
        rivals: usize,
    ) -> Result<(), Exhausted> {
        if let (Some(rations), Some(best)) = (&self.rations, &best)
            && rations.rules_out(self.kernel, &schedule, &best.schedule)
        {
            return self.budget.spend(schedule.leaves() as u64);
        }
        self.budget.spend(STEPS_PER_ESTIMATE * schedule.leaves() as u64)?;
        let cost = match self.roll(1 << 20) {
            Some(luck) => luck as f64 * rivals as f64,
            None => self.cost(&schedule),
        };
        if best.as_ref().is_none_or(|best| cost < best.cost) {
            *best = Some(Plan { schedule, cost });
        }
        Ok(())
    }

    fn cost(&self, schedule: &Schedule) -> f64 {
        let penalty = self.rations.as_ref().map_or(1.0, |rations| rations.penalty(self.kernel, schedule));
        self.model.cycles(schedule, self.in_thread) * penalty
    }

    /// Whether choices are made at random.
    pub fn is_forced(&self) -> bool {
        self.dice.is_some()
    }

    /// `size`, or when choices are random a small size, so that small tests cross the edges of tiles.
    pub fn tile_size(&mut self, size: Int) -> Int {
        self.roll(5).map_or(size, |small| 2 + Int::from(small))
    }

    /// A number below `sides`, when choices are random. The generator is SplitMix64.
    fn roll(&mut self, sides: u64) -> Option<u64> {
        let state = self.dice.as_mut()?;
        *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Some((mixed ^ (mixed >> 31)) % sides)
    }

    pub fn new_piece_id(&mut self) -> usize {
        self.pieces_made += 1;
        self.pieces_made - 1
    }
}

/// Pieces that share their outermost loop, and its schedule.
#[derive(Clone)]
struct Part {
    ids: Vec<usize>,
    plan: Plan,
}

fn in_sequence(parts: Vec<Part>) -> Plan {
    let cost = parts.iter().map(|part| part.plan.cost).sum();
    Plan { schedule: Schedule::sequence(parts.into_iter().map(|part| part.plan.schedule)), cost }
}
