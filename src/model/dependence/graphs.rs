//! The dependences of a region as graphs of statements and of iterations.

use std::collections::BTreeSet;

use super::Analysis;
use crate::math::budget::{Budget, Exhausted};
use crate::math::graph::Graph;
use crate::math::sets::{Constraint, Int, Set, Var};
use crate::model::region::{AccessId, LoopId, Region};

/// A dependence of one statement on another at one level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    /// The statement that runs first.
    pub source: usize,
    /// The statement that runs second.
    pub sink: usize,
    /// The carrying loop, from 1, or the number of common loops plus 1.
    pub level: usize,
}

/// The statements of a region and the dependences between them. A statement is a store and the loads that come
/// between it and the store before.
#[derive(Clone, Debug)]
pub struct StatementGraph {
    /// The accesses of each statement, in the order of the text.
    pub statements: Vec<Vec<AccessId>>,
    /// The edges, sorted. The order of accesses within one instance of a statement gives none.
    pub edges: Vec<Edge>,
}

/// The iterations of a nest for given parameters, and the dependences between them.
#[derive(Clone, Debug)]
pub struct IterationGraph {
    /// The loop indices of each iteration that runs an access, in the order of execution.
    pub iterations: Vec<Vec<Int>>,
    /// An edge for each pair of distinct iterations with a dependence.
    pub graph: Graph,
}

impl Analysis {
    /// The graph of the statements of `region`, which this is the analysis of.
    pub fn statement_graph(&self, region: &Region) -> StatementGraph {
        let mut accesses: Vec<AccessId> = (0..region.accesses.len() as u32).map(AccessId).collect();
        accesses.sort_by_key(|id| self.sites[id.0 as usize].position);
        let statements: Vec<Vec<AccessId>> =
            accesses.split_inclusive(|&id| region[id].writes()).map(Vec::from).collect();
        let mut owner = vec![0; accesses.len()];
        for (number, statement) in statements.iter().enumerate() {
            statement.iter().for_each(|id| owner[id.0 as usize] = number);
        }
        let mut edges = BTreeSet::new();
        for dependence in self.constraints() {
            let (source, sink) = (owner[dependence.source.0 as usize], owner[dependence.sink.0 as usize]);
            let levels = dependence.levels().filter(|&level| source != sink || level <= dependence.loops.len());
            edges.extend(levels.map(|level| Edge { source, sink, level }));
        }
        StatementGraph { statements, edges: edges.into_iter().collect() }
    }

    /// The graph of the iterations of the loop `innermost` and those around it, with the given parameters.
    pub fn iteration_graph(
        &self,
        innermost: LoopId,
        params: &[Int],
        budget: &Budget,
    ) -> Result<IterationGraph, Exhausted> {
        let fixed: Set = (0..).zip(params).map(|(n, &value)| Constraint::equal(Var::Param(n), value)).collect();
        let nest = |loops: &[LoopId]| {
            let depth = loops.iter().position(|&id| id == innermost)?;
            Some(loops[..=depth].iter().map(|id| id.var()).collect::<Vec<Var>>())
        };
        let mut iterations = BTreeSet::new();
        for (site, vars) in self.sites.iter().filter_map(|site| Some((site, nest(&site.loops)?))) {
            iterations.extend(site.domain.intersect(&fixed).points(&vars, budget)?);
        }
        let iterations: Vec<Vec<Int>> = iterations.into_iter().collect();
        let number = |point: &[Int]| iterations.partition_point(|earlier| earlier[..] < *point);
        let mut edges = Vec::new();
        for (dependence, vars) in
            self.constraints().filter_map(|dependence| Some((dependence, nest(&dependence.loops)?)))
        {
            let both: Vec<Var> = vars.iter().copied().chain(vars.iter().map(|var| var.sink())).collect();
            for carried in dependence.carried.iter().filter(|carried| carried.level <= vars.len()) {
                let pairs = carried.pairs.intersect(&fixed).points(&both, budget)?;
                edges.extend(pairs.iter().map(|pair| (number(&pair[..vars.len()]), number(&pair[vars.len()..]))));
            }
        }
        Ok(IterationGraph { graph: Graph::new(iterations.len(), edges), iterations })
    }
}
