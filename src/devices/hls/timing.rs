//! The dependences that a loop carries, and the least initiation interval of an innermost loop.
//!
//! An iteration starts every `II` cycles. Each dependence and each chain of operations from a load to a store makes one
//! access wait `latency - II * distance` cycles for another, and `II` is feasible if no cycle of waits is positive.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::costs::Costs;
use super::findings::Interval;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Extreme, Int, Set};
use crate::model::kernel::{Dependence, Kernel, Statement};
use crate::model::region::{AccessId, ArrayId, Source};
use crate::model::schedule::{Loop, Path, Row, Schedule};
use crate::moves::state::Code;

/// The cycles that filling and draining a pipeline are taken to cost.
const PIPELINE_DEPTH: f64 = 12.0;

pub(crate) struct Timer<'a> {
    pub kernel: &'a Kernel,
    pub dependences: &'a [Dependence],
    pub costs: &'a Costs,
    pub budget: &'a Budget,
}

/// A load or a store of a statement. Statements may share a load's number, but each makes its own.
type Event = (usize, AccessId);

/// `to` starts at least `latency` cycles after `from` of `distance` iterations before.
struct Wait {
    from: Event,
    to: Event,
    latency: Int,
    distance: Int,
}

/// The least distance of at least `from` that some pairs have.
pub(super) fn least_distance(
    pairs: &Set,
    distance: &Affine,
    from: Int,
    budget: &Budget,
) -> Result<Option<Int>, Exhausted> {
    Ok(match pairs.with(Constraint::at_least(distance, from)).minimum(distance, budget)? {
        Extreme::Finite(least) => Some(least),
        Extreme::Empty | Extreme::Unbounded => None,
    })
}

fn form(rows: &[Row], statement: usize) -> Option<&Affine> {
    rows.iter().find(|row| row.statement == statement).map(|row| &row.form)
}

/// The iterations of a loop between an instance of one statement and one of another, if both are in the loop.
fn distance(rows: &[Row], source: usize, sink: usize) -> Option<Affine> {
    Some(form(rows, sink)?.sink() - form(rows, source)?)
}

fn same_iteration(outer: &[Rc<[Row]>], source: usize, sink: usize) -> impl Iterator<Item = Constraint> {
    outer.iter().filter_map(move |rows| Some(Constraint::equal(distance(rows, source, sink)?, 0)))
}

impl<'a> Timer<'a> {
    pub fn new(code: &'a Code, costs: &'a Costs, budget: &'a Budget) -> Result<Self, Exhausted> {
        Ok(Timer { kernel: code.kernel(budget)?, dependences: code.dependences(budget)?, costs, budget })
    }

    /// The longest interval of the deepest innermost loops around some leaves, or 1.
    pub fn deepest_interval(&self, paths: &[Path]) -> Result<Int, Exhausted> {
        let mut deepest = (0, 1);
        for path in paths.chunk_by(|a, b| a.run == b.run).map(|run| &run[0]) {
            if let Some((inner, outer)) = path.loops.split_last().filter(|(inner, _)| !inner.body.has_loop()) {
                let outer: Vec<_> = outer.iter().map(|each| each.rows.clone()).collect();
                deepest = deepest.max((outer.len(), Int::from(self.interval(inner, &outer)?.least)));
            }
        }
        Ok(deepest.1)
    }

    /// The dependences within one run of a loop, each with its least distance of at least `from`.
    pub fn distances(
        &self,
        inner: &Loop,
        outer: &[Rc<[Row]>],
        from: Int,
    ) -> Result<Vec<(&'a Dependence, Int)>, Exhausted> {
        let mut found = Vec::new();
        for dependence @ &Dependence { source, sink, .. } in self.dependences {
            let Some(distance) = distance(&inner.rows, source, sink) else { continue };
            let mut pairs = dependence.pairs.clone();
            pairs.extend(same_iteration(outer, source, sink));
            found.extend(least_distance(&pairs, &distance, from, self.budget)?.map(|least| (dependence, least)));
        }
        Ok(found)
    }

    /// The cycles that a schedule takes within one iteration of the loops `outer`.
    pub fn cycles(&self, schedule: &Schedule, outer: &[Rc<[Row]>]) -> Result<f64, Exhausted> {
        let part = |part: &Schedule| match part {
            Schedule::Loop(inner) if inner.body.has_loop() => {
                Ok(inner.trips * self.cycles(&inner.body, &[outer, std::slice::from_ref(&inner.rows)].concat())?)
            }
            Schedule::Loop(inner) => Ok(inner.trips * self.interval(inner, outer)?.least as f64 + PIPELINE_DEPTH),
            _ => Ok(1.0),
        };
        schedule.parts().iter().map(part).sum()
    }

    pub fn interval(&self, inner: &Loop, outer: &[Rc<[Row]>]) -> Result<Interval, Exhausted> {
        let region = &self.kernel.region;
        let dependences = self.distances(inner, outer, 0)?;
        let ends = |dependence: &Dependence| {
            [(dependence.source, dependence.source_access), (dependence.sink, dependence.sink_access)]
        };
        let mut in_memory = BTreeSet::new();
        for row in inner.rows.iter() {
            for access in self.kernel.statements[row.statement].accesses() {
                if !self.kernel.is_local(region[access].array) && self.moves((row.statement, access), outer)? {
                    in_memory.insert((row.statement, access));
                }
            }
        }
        // A cell that stays the same is held in a register, unless an access that moves may touch it too.
        let tied = dependences.iter().map(|(dependence, _)| ends(dependence));
        let tied: Vec<Event> = tied.filter(|ends| ends.iter().any(|end| in_memory.contains(end))).flatten().collect();
        in_memory.extend(tied);
        let delay = |event: Event, cycles: u32| if in_memory.contains(&event) { Int::from(cycles) } else { 0 };

        let mut waits = Vec::new();
        for &(dependence, distance) in &dependences {
            let [from, to] = ends(dependence);
            let latency = if region[from.1].writes() { delay(from, self.costs.store) } else { 0 };
            waits.push(Wait { from, to, latency, distance });
        }
        for row in inner.rows.iter() {
            let statement = &self.kernel.statements[row.statement];
            for (load, chain) in self.chains(statement) {
                let (from, to) = ((row.statement, load), (row.statement, statement.write));
                waits.push(Wait { from, to, latency: delay(from, self.costs.load) + chain, distance: 0 });
            }
        }
        let (recurrences, ports) = (self.least_feasible(&waits)?, self.for_ports(&in_memory));
        Ok(Interval { least: recurrences.max(ports), recurrences, ports })
    }

    /// Whether an access can touch different cells within one iteration of the loops `outer`.
    fn moves(&self, (statement, access): Event, outer: &[Rc<[Row]>]) -> Result<bool, Exhausted> {
        let (domain, access) = (&self.kernel.statements[statement].site.domain, &self.kernel.region[access]);
        let mut pairs = domain.intersect(&domain.map(Affine::sink));
        pairs.extend(same_iteration(outer, statement, statement));
        for subscript in &access.subscripts {
            if pairs.meets(&[Constraint::less(subscript, subscript.sink())], self.budget)? {
                return Ok(true);
            }
        }
        Ok(access.displacement.is_some())
    }

    /// For each load of a statement, the longest chain of operations from it to the store.
    fn chains(&self, statement: &Statement) -> Vec<(AccessId, Int)> {
        let (mut to_store, mut chains) = (BTreeMap::new(), Vec::new());
        for &value in statement.values.iter().rev() {
            let after = to_store.get(&value).copied().unwrap_or(0);
            let own = match self.kernel.region[value].source {
                Source::Computed(operation, _) => self.costs.latency(operation.cost),
                Source::Loaded(load) => {
                    chains.push((load, after));
                    self.costs.load
                }
                Source::Input(_) | Source::Index(_) => 0,
            };
            for operand in self.kernel.operands(value) {
                let longest = to_store.entry(operand).or_insert(0);
                *longest = Int::max(*longest, after + Int::from(own));
            }
        }
        chains
    }

    /// The cycles that the busiest array needs for an iteration. Loads of one cell share a port.
    fn for_ports(&self, in_memory: &BTreeSet<Event>) -> u64 {
        let mut uses: BTreeMap<ArrayId, BTreeSet<_>> = BTreeMap::new();
        for &(_, id) in in_memory {
            let access = &self.kernel.region[id];
            uses.entry(access.array).or_default().insert((&access.subscripts, access.displacement, access.writes()));
        }
        uses.values().map(|own| (own.len() as u64).div_ceil(self.costs.ports.into())).max().unwrap_or(1)
    }

    fn least_feasible(&self, waits: &[Wait]) -> Result<u64, Exhausted> {
        let (mut least, mut enough) = (1, waits.iter().map(|wait| wait.latency).sum::<Int>().max(1));
        while least < enough {
            let middle = (least + enough) / 2;
            if self.is_feasible(waits, middle)? { enough = middle } else { least = middle + 1 }
        }
        Ok(least as u64)
    }

    /// Bellman and Ford's test: the starts settle unless a cycle is positive.
    fn is_feasible(&self, waits: &[Wait], interval: Int) -> Result<bool, Exhausted> {
        let mut starts: BTreeMap<Event, Int> = waits.iter().flat_map(|wait| [(wait.from, 0), (wait.to, 0)]).collect();
        for _ in 0..=starts.len() {
            self.budget.spend(waits.len() as u64)?;
            let mut settled = true;
            for wait in waits {
                let earliest = starts[&wait.from] + wait.latency - interval * wait.distance;
                if earliest > starts[&wait.to] {
                    starts.insert(wait.to, earliest);
                    settled = false;
                }
            }
            if settled {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
