//! Loop distribution, down to vector statements.

use crate::math::graph::Graph;
use crate::model::dependence::Edge;

/// A part of a distributed nest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    /// A statement, by number.
    Statement(usize),
    /// A copy of a loop. A statement alone under parallel loops is a vector statement.
    Loop {
        /// The loop's depth, from 1.
        level: usize,
        /// Whether it carries no dependence.
        parallel: bool,
        /// What it holds, in order.
        body: Vec<Piece>,
    },
}

/// The graph of `statements`, by position, without the dependences that loops outside `level` carry.
pub fn graph_from_level(statements: &[usize], edges: &[Edge], level: usize) -> Graph {
    let position = |statement: usize| statements.iter().position(|&member| member == statement);
    let inner = edges.iter().filter(|edge| edge.level >= level);
    Graph::new(statements.len(), inner.filter_map(|edge| position(edge.source).zip(position(edge.sink))))
}

/// Gives each cycle of dependences among `statements` its own copy of the loop at `level`, and goes on inside each
/// copy, where the dependences that it carries no longer count (Allen and Kennedy's algorithm).
///
/// The statements share the loops outside `level`, and `depths` has the number of loops around each statement.
pub fn distribute(statements: &[usize], depths: &[usize], edges: &[Edge], level: usize) -> Vec<Piece> {
    let piece = |component: Vec<usize>| {
        let members: Vec<usize> = component.into_iter().map(|position| statements[position]).collect();
        // Only a loop can close a cycle, so a statement with no loop left is alone.
        if depths[members[0]] < level {
            return Piece::Statement(members[0]);
        }
        let inside = |edge: &Edge| members.contains(&edge.source) && members.contains(&edge.sink);
        let parallel = !edges.iter().any(|edge| edge.level == level && inside(edge));
        Piece::Loop { level, parallel, body: distribute(&members, depths, edges, level + 1) }
    };
    graph_from_level(statements, edges, level).strong_components().into_iter().map(piece).collect()
}
