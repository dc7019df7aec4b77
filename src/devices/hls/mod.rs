//! The back end for high-level synthesis: carried distances and initiation intervals.
//!
//! ```text
//! for i for j s[i] += a[i][j]      an addition takes 4 cycles, so j starts an iteration every 4; after interchange, every 1
//! ```

mod costs;
mod findings;
mod timing;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

pub use costs::Costs;
pub use findings::{Carried, Interval, LoopTiming};

pub(crate) use timing::Timer;

use crate::lower::index_of;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Var};
use crate::model::dependence::{Analysis, Kind, Request};
use crate::model::region::{LoopId, Node, Region, Storage};
use crate::model::schedule::{Loop, Row, Schedule, source_order};
use crate::model::tree::{Buffer, Execution, For, Step};
use crate::model::validity::Validity;
use crate::moves::state::{Code, Unfit};
use findings::Distances;
use timing::least_distance;

fn writes_scratch(step: &Step) -> bool {
    match step {
        Step::Store(_, place) => matches!(place.buffer, Buffer::Scratch(_)),
        Step::For(inner) => inner.body.iter().any(writes_scratch),
        Step::If(_, then, otherwise) => then.iter().chain(otherwise).any(writes_scratch),
        _ => false,
    }
}

impl LoopTiming {
    /// How many neighbouring iterations of the new loop with this timing share no written cell: `None` for all.
    pub fn safe_length(&self, inner: &For) -> Option<u32> {
        match inner.execution {
            Execution::Parallel => None,
            // Iterations may take turns with a temporary array, whatever the dependences of the source.
            _ if inner.body.iter().any(writes_scratch) => Some(1),
            _ => self.carried.iter().map(|carried| carried.distance.min(i32::MAX.into()) as u32).min(),
        }
    }
}

/// The timing of each loop of a valid region as written, in the order of the text.
///
/// `by_cells` is the region with each access that covers several cells split into one for each, or else the same. Where
/// the budget runs out, a distance is 1 and an interval is missing.
pub fn analyze(region: &Region, by_cells: &Region, costs: &Costs, steps: u64) -> Vec<(LoopId, LoopTiming)> {
    let budget = Budget::new(steps);
    let analysis = Analysis::new(by_cells, Request::default(), &budget);
    // Where different subscripts name one cell, the analysis is wrong for every size.
    let is_sound = Validity::new(by_cells, &Budget::new(steps)).is_ok();
    let intervals = written_intervals(region, costs, &Budget::new(steps)).unwrap_or_default();
    let mut timings = Vec::new();
    by_cells.visit(|node, site| {
        let &Node::Loop(id, _) = node else { return };
        let (mut distances, steps) = (Distances::default(), Affine::from(id.var().sink()) - id.var());
        for dependence in &analysis.dependences {
            let Some(carried) = dependence.carried_by(id) else { continue };
            let least = least_distance(&carried.pairs, &steps, 1, &budget).unwrap_or(Some(1));
            least
                .into_iter()
                .for_each(|least| distances.add(by_cells[dependence.source].array, dependence.kind, least));
        }
        let inside = by_cells.accesses.iter().zip(&analysis.sites).filter(|(_, site)| site.loops.contains(&id));
        let mut written: BTreeSet<_> =
            inside.filter(|(access, _)| access.writes()).map(|(access, _)| access.array).collect();
        written.retain(|&array| by_cells[array].storage == Storage::Memory);
        if !is_sound {
            written.iter().for_each(|&array| {
                [Kind::Flow, Kind::Anti, Kind::Output].into_iter().for_each(|kind| distances.add(array, kind, 1))
            });
            written.clear();
        }
        let interval = intervals.get(&id.var()).copied();
        let pragmas = distances.pragmas(by_cells, &written, interval, !site.loops.is_empty());
        timings
            .push((id, LoopTiming { line: region[id].line, carried: distances.carried(by_cells), interval, pragmas }));
    });
    timings
}

/// The interval of each innermost loop, by its index.
fn written_intervals(region: &Region, costs: &Costs, budget: &Budget) -> Option<BTreeMap<Var, Interval>> {
    region.validate().ok()?;
    Validity::new(region, budget).ok()?;
    let mut code = Code::new(region);
    code.orders_reductions = true;
    let timer = Timer::new(&code, costs, budget).ok()?;
    let mut intervals = BTreeMap::new();
    visit(&source_order(timer.kernel), &[], &mut |inner, outer| {
        if !inner.body.has_loop() {
            let interval = timer.interval(inner, outer)?;
            intervals.extend(inner.rows[0].form.vars().map(|index| (index, interval)));
        }
        Ok(())
    })
    .ok()?;
    Some(intervals)
}

type Visitor<'a> = dyn FnMut(&Loop, &[Rc<[Row]>]) -> Result<(), Exhausted> + 'a;

/// Calls `each` with every loop and the rows of those around it.
fn visit(schedule: &Schedule, outer: &[Rc<[Row]>], each: &mut Visitor) -> Result<(), Exhausted> {
    for part in schedule.parts() {
        let Schedule::Loop(inner) = part else { continue };
        each(inner, outer)?;
        visit(&inner.body, &[outer, std::slice::from_ref(&inner.rows)].concat(), each)?;
    }
    Ok(())
}

/// The schedule that is to be proved for an order. Each loop gets a level of its own, so that its index tells it from
/// all others.
pub(crate) fn prepare(schedule: Schedule) -> Result<Schedule, Unfit> {
    let is_cut = schedule.paths().iter().any(|path| !path.leaf.filters.is_empty());
    if is_cut || schedule.any_loop(&|inner| inner.tile > 1) {
        return Err(Unfit::because("the timing of hardware is not known for tiles, classes or pieces of a statement"));
    }
    let mut levels = (0..).map(Var::Level);
    let plain = super::without_processor_moves(schedule)?;
    Ok(plain.map_loops(&mut |inner, _| Loop { level: levels.next().unwrap_or(inner.level), ..inner.clone() }))
}

/// The timing of each loop of a schedule, by its index.
pub(crate) fn timings(timer: &Timer, schedule: &Schedule) -> Result<BTreeMap<u32, LoopTiming>, Exhausted> {
    let (kernel, mut loops) = (timer.kernel, BTreeMap::new());
    visit(schedule, &[], &mut |inner, outer| {
        let mut distances = Distances::default();
        for (dependence, least) in timer.distances(inner, outer, 1)? {
            let (source, sink) = (&kernel.region[dependence.source_access], &kernel.region[dependence.sink_access]);
            if !kernel.is_local(source.array) {
                distances.add(source.array, Kind::of(source.writes(), sink.writes()), least);
            }
        }
        let interval = (!inner.body.has_loop()).then(|| timer.interval(inner, outer)).transpose()?;
        let timing = LoopTiming { carried: distances.carried(&kernel.region), interval, ..LoopTiming::default() };
        loops.insert(index_of(inner.level), timing);
        Ok(())
    })?;
    Ok(loops)
}
