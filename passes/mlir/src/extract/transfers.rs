//! The transfers of the vector dialect, which upstream's vectorisers emit.
//!
//! ```text
//! vector.transfer_read %a[%i] : vector<8xf32>      becomes      a load of 32 bytes at a[i], assuming i + 8 <= dim(a)
//! ```

use doall::sets::{Constraint, Int};
use melior::ir::TypeLike;

use super::HostOperation;
use super::builder::RegionBuilder;
use super::memory::NOT_CONTIGUOUS;
use super::unsupported::{Built, Unsupported};
use crate::ir::{Op, Val};
use crate::types::{self, shape};

impl<'c> RegionBuilder<'c> {
    /// A `vector.transfer_read` or `vector.transfer_write` that does what a plain load or store would.
    pub fn transfer(&mut self, op: Op<'c>) -> Built<()> {
        let stored = (op.name() == "vector.transfer_write").then(|| op.operand(0));
        let groups = op.operand_groups();
        let cell = groups[usize::from(stored.is_some())..][..2].concat();
        let (view, vector) = (cell[0], stored.unwrap_or_else(|| op.result()).ty());
        let simpler = "run doall before vectorising";
        if !view.ty().is_mem_ref() {
            return Err(Unsupported::at(op, "works on a tensor").with_remedy("bufferize first"));
        }
        let (ty, element) = (self.ty(vector, op).map_err(|it| it.with_remedy(simpler))?, types::element(vector));
        if groups.last().is_some_and(|mask| !mask.is_empty()) || element != types::element(view.ty()) {
            return Err(Unsupported::at(op, "has a mask, or cells that are vectors").with_remedy(simpler));
        }
        let along = op.map("permutation_map").result(0).expect("a vector has a dimension");
        let loaded = if along.is_constant() {
            let scalar = self.read(op, &cell, element)?;
            self.compute(HostOperation::Named("vector.broadcast"), ty, vec![scalar])
        } else if along.dim_position() + 2 != cell.len() {
            return Err(Unsupported::at(op, NOT_CONTIGUOUS).with_remedy(simpler));
        } else {
            if op.flags("in_bounds") != [true] {
                self.assume_unpadded(op, &cell, shape(vector)[0])?;
            }
            if stored.is_some() {
                return self.access(op, &cell, vector, stored).map(drop);
            }
            self.read(op, &cell, vector)?
        };
        self.bind(op.result(), loaded);
        Ok(())
    }

    /// A transfer skips the lanes beyond the end of a row. The original loops run if there may be any.
    fn assume_unpadded(&mut self, op: Op<'c>, cell: &[Val<'c>], lanes: i64) -> Built<()> {
        let (first, size) = (self.form(cell[cell.len() - 1]), self.size(cell[0], cell.len() - 2));
        let room = size.zip(first).and_then(|(size, first)| size.unwrapped().plus(first, -1));
        let room = room.ok_or_else(|| {
            Unsupported::at(op, "may pass the end of its row").with_remedy("if it cannot, say so with `in_bounds`")
        })?;
        let room = self.settle(room);
        self.assume([Constraint::at_least(room, Int::from(lanes))]);
        Ok(())
    }
}
