//! Directed graphs of statements or iterations.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;
use petgraph::visit::{Dfs, Walker};

/// A directed graph on the vertices `0..len`. Wherever an answer has a choice of order, lower vertices come first,
/// which keeps statements in the order of the text.
///
/// ```
/// use doall::graph::Graph;
///
/// let graph = Graph::new(3, [(1, 2), (2, 1), (2, 0)]);
/// assert_eq!(graph.strong_components(), [vec![1, 2], vec![0]]);
/// ```
#[derive(Clone, Debug)]
pub struct Graph(DiGraph<(), (), usize>);

impl Graph {
    /// The graph with these edges, which may repeat and must stay below `len`.
    pub fn new(len: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut graph = DiGraph::default();
        (0..len).for_each(|_| _ = graph.add_node(()));
        BTreeSet::from_iter(edges).into_iter().for_each(|(from, to)| _ = graph.add_edge(from.into(), to.into(), ()));
        Self(graph)
    }

    /// The number of vertices.
    pub fn vertices(&self) -> usize {
        self.0.node_count()
    }

    /// The edges, sorted.
    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.0.raw_edges().iter().map(|edge| (edge.source().index(), edge.target().index()))
    }

    fn successors(&self, vertex: usize) -> impl Iterator<Item = usize> + '_ {
        self.0.neighbors(vertex.into()).map(NodeIndex::index)
    }

    /// The sets of vertices that reach each other, in an order in which no edge runs backwards.
    pub fn strong_components(&self) -> Vec<Vec<usize>> {
        let (components, graph) = self.condensation();
        let order = graph.topological_order().expect("a condensation has no cycle");
        order.into_iter().map(|component| components[component].clone()).collect()
    }

    /// The strong components, by their least vertex, and the acyclic graph between them.
    pub fn condensation(&self) -> (Vec<Vec<usize>>, Graph) {
        let mut leader = vec![0; self.vertices()];
        for component in kosaraju_scc(&self.0) {
            component.iter().for_each(|vertex| leader[vertex.index()] = component[0].index());
        }
        let components = classes(leader.iter().copied());
        for (number, component) in components.iter().enumerate() {
            component.iter().for_each(|&vertex| leader[vertex] = number);
        }
        let edges = self.edges().map(|(from, to)| (leader[from], leader[to])).filter(|(from, to)| from != to);
        let graph = Graph::new(components.len(), edges);
        (components, graph)
    }

    /// The sets of vertices that edges join, whatever their direction, by their least vertex.
    pub fn weak_components(&self) -> Vec<Vec<usize>> {
        let mut sets = UnionFind::new(self.vertices());
        self.edges().for_each(|(from, to)| _ = sets.union(from, to));
        classes(sets.into_labeling())
    }

    /// The lexicographically first order in which no edge runs backwards, unless there is a cycle.
    pub fn topological_order(&self) -> Option<Vec<usize>> {
        let mut waiting = vec![0usize; self.vertices()];
        self.edges().for_each(|(_, to)| waiting[to] += 1);
        let mut ready: BinaryHeap<_> =
            (0..self.vertices()).filter(|&vertex| waiting[vertex] == 0).map(Reverse).collect();
        let mut order = Vec::new();
        while let Some(Reverse(vertex)) = ready.pop() {
            order.push(vertex);
            for next in self.successors(vertex) {
                waiting[next] -= 1;
                ready.extend((waiting[next] == 0).then_some(Reverse(next)));
            }
        }
        (order.len() == self.vertices()).then_some(order)
    }

    /// The graph with an edge for each path of one edge or more.
    pub fn transitive_closure(&self) -> Graph {
        let paths = (0..self.vertices()).flat_map(|from| {
            let mut search = Dfs::empty(&self.0);
            search.stack.extend(self.0.neighbors(from.into()));
            search.iter(&self.0).map(move |to: NodeIndex<usize>| (from, to.index()))
        });
        Graph::new(self.vertices(), paths)
    }

    /// The fewest edges that give the same paths, unless there is a cycle.
    pub fn transitive_reduction(&self) -> Option<Graph> {
        self.topological_order()?;
        let closure = self.transitive_closure();
        let detour = |from, to: usize| self.successors(from).any(|via| closure.0.contains_edge(via.into(), to.into()));
        Some(Graph::new(self.vertices(), self.edges().filter(|&(from, to)| !detour(from, to))))
    }

    /// The fewest layers such that each edge leads to a later layer, unless there is a cycle. The vertices of a layer
    /// may run at once, after *all* earlier layers: waiting only for predecessors in the last one is not enough.
    pub fn antichains(&self) -> Option<Vec<Vec<usize>>> {
        let mut depth = vec![0; self.vertices()];
        for vertex in self.topological_order()? {
            self.successors(vertex).for_each(|next| depth[next] = depth[next].max(depth[vertex] + 1));
        }
        let mut layers = classes(depth.iter().copied());
        layers.sort_by_key(|layer| depth[layer[0]]);
        Some(layers)
    }
}

/// The positions with each label, by their first.
fn classes(labels: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
    let mut by_label: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    labels.into_iter().enumerate().for_each(|(position, label)| by_label.entry(label).or_default().push(position));
    let mut classes: Vec<Vec<usize>> = by_label.into_values().collect();
    classes.sort();
    classes
}
