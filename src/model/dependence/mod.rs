//! Which accesses touch the same cell, and in which iterations.
//!
//! [`conflicts`] answers for one pair of references, and is what the optimiser and its checker build on. An
//! [`Analysis`] covers a whole region and describes each [`Dependence`] by levels, directions, distances and a
//! witness.

mod analysis;
mod cascade;
mod describe;
mod graphs;
mod vector;

pub use analysis::{Analysis, Independence, Obstacle, Request, array_name, param_name};
pub(crate) use cascade::DependenceTest;
pub use cascade::{DependenceTest as Test, Outcome, conflicts, decide};
pub use describe::{Dependence, Interval, Kind, Witness};
pub use graphs::{Edge, IterationGraph, StatementGraph};
pub use vector::{Direction, level, lexicographic_sign};

use crate::math::sets::{Affine, Set};
use crate::model::region::{LoopId, Site};

/// One end of a possible dependence: a place in the code and the cell that it touches.
#[derive(Clone, Copy, Debug)]
pub struct Reference<'a> {
    /// Where and when it runs.
    pub site: &'a Site,
    /// The cell, or `None` if it may be any cell of the array.
    pub subscripts: Option<&'a [Affine]>,
}

impl<'a> Reference<'a> {
    /// The loops that enclose both references, outermost first.
    pub fn common_loops(self, other: Reference) -> &'a [LoopId] {
        &self.site.loops[..self.site.common_depth(other.site)]
    }
}

/// The pairs of instances of a dependence that one loop carries.
#[derive(Clone, Debug)]
pub struct Carried {
    /// The carrying loop, counted from 1, or the number of common loops plus 1 if the pairs share an iteration.
    pub level: usize,
    /// The pairs, with the sink's variables renamed by [`crate::sets::Var::sink`]. There is at least one.
    pub pairs: Set,
}
