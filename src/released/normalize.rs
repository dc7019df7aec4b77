//! Statements that do not depend on how the source spelled them, and their rewrites as methods.

pub use crate::model::kernel::{Borders, Dependence, Kernel, Statement};
pub use crate::moves::if_convert::without_predicates;
pub use crate::moves::reindex::Basis;

use crate::math::budget::{Budget, Exhausted};
use crate::model::region::LoopId;
use crate::moves::{centre, join, pair, privatize, reindex, stage, unroll, untile};

impl Kernel {
    /// Shifts each sliding loop that only gathers: no store to memory uses its index.
    pub fn centre_windows(&mut self) {
        centre::centred(self).into_iter().for_each(|centred| *self = centred);
    }

    /// Unrolls each run of innermost loops that only adds a few terms to cells which the loops outside it pick.
    pub fn unroll_taps(&mut self) {
        unroll::with_taps_unrolled(self, unroll::FEW_TAPS).into_iter().for_each(|unrolled| *self = unrolled);
    }

    /// The kernel with longer runs unrolled too, if one of them lies in a loop of time.
    pub fn with_many_taps_unrolled(&self) -> Option<Kernel> {
        unroll::unrolled_for_time_tiles(self)
    }

    /// The kernel with private copies of its scratch arrays, unless it has none.
    pub fn privatized(&self, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        privatize::privatized(self, budget)
    }

    /// The kernel with the loop of each sum of narrow products halved, unless it has none.
    pub fn with_paired_products(&self) -> Option<Kernel> {
        pair::with_paired_products(self)
    }

    /// The kernel with each loop over channels joined to the one over pixels, unless it has none.
    pub fn with_joined_channels(&self) -> Option<Kernel> {
        join::with_joined_channels(self)
    }

    /// The kernel with its pivots saved, unless no step overwrites an earlier one's.
    pub fn with_saved_pivots(&self, dependences: &[Dependence], budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        stage::with_saved_pivots(self, dependences, budget)
    }

    /// The loops that only cut the range of a loop inside them into strips, inner ones first.
    pub fn strip_loops(&self) -> Vec<LoopId> {
        untile::strip_loops(self)
    }

    /// The kernel without those loops, unless it needs one of them.
    pub fn without_strips(&self, strips: &[LoopId], budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        untile::without_strips(self, strips, budget)
    }

    /// The bases that would suit the deepest statement better than its own, if its store slides along a diagonal.
    pub fn diagonal_bases(&self) -> Vec<Basis> {
        reindex::diagonal_bases(self)
    }

    /// The kernel in a new basis, whose order is that of the new indices, unless its new loops have no plain bounds.
    pub fn rebased(&self, basis: &Basis, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        reindex::rebased(self, basis, budget)
    }
}
