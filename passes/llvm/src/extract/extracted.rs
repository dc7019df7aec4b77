//! What extraction hands to the driver and to emission.

use doall::region::{ArrayId, Region};
use doall::tree::Test;
use doall::validity::Reach;
use inkwell::basic_block::BasicBlock;
use inkwell::builder::Builder;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{BasicValueEnum, InstructionValue, PointerValue};

use super::handles::{HostAccess, HostOperation, OriginalLoop};
use super::ir::Value;
use super::premise::Premise;
use super::prologue::{Entry, Prologue};
use super::seam::Seam;
use crate::location::Location;

/// What a function holds. Each of its loops is in one region or has one refusal.
#[derive(Default)]
pub struct Extraction<'ctx> {
    /// The regions, which share no block, in reverse post-order.
    pub regions: Vec<Extracted<'ctx>>,
    /// The loops that are in no region, outer ones first.
    pub refused: Vec<Refused<'ctx>>,
    /// The headers of the loops whose unrolling might make some address affine.
    pub irregular: Vec<BasicBlock<'ctx>>,
}

/// A region, and what its handles stand for in the IR.
pub struct Extracted<'ctx> {
    /// The model.
    pub region: Region,
    /// Indexed by `Type::handle`. Each is an integer, floating-point or pointer type. Truth values are `i1`.
    pub types: Vec<BasicTypeEnum<'ctx>>,
    /// Indexed by `Operation::handle`.
    pub operations: Vec<HostOperation<'ctx>>,
    /// Indexed by `AccessId`.
    pub accesses: Vec<HostAccess<'ctx>>,
    /// Indexed by `LoopId`. A loop under a condition with several cases occurs once for each. One that stands for a
    /// `memcpy` or `memset` has the handles of the loop around it.
    pub loops: Vec<OriginalLoop<'ctx>>,
    /// The `Storage::Memory` arrays of one cell that receive the values used after the region. The emitter allocates
    /// a slot of the type for each.
    pub live_outs: Vec<(ArrayId, BasicTypeEnum<'ctx>)>,
    /// Whether some operation is a call that may set `errno`. All such calls in a region set it to the same value, so
    /// their order does not matter. If they run on other threads, each of those must clear its own `errno` first and
    /// afterwards, if it is not zero, copy it to that of the thread that entered the region.
    pub sets_errno: bool,
    /// The model is right only if this holds besides the core's test, in which `Expr::Index(0)` stands for the address
    /// of `errno`. It keeps packed triangles and `errno` apart from other arrays.
    pub apart: Test,
    /// Whether that test speaks of `errno`.
    pub tests_errno: bool,
    /// The tests on data that the model takes to pass, in the order of the text.
    pub premises: Vec<Premise>,
    /// The arrays whose rows lie apart.
    pub rows: Rows,
    pub(super) prologue: Prologue,
    pub(super) seam: Seam,
}

/// The arrays of a region whose rows are not evenly spaced.
#[derive(Default)]
pub struct Rows {
    pub tables: Vec<RowTable>,
    /// The model is right only if no row or array among these that is written shares a byte with another. The core's
    /// test does not cover that.
    pub reaches: Vec<Reach>,
}

/// An array whose subscripts after the first count from the start of a row. No access to it has a displacement.
#[derive(Clone, Copy, Debug)]
pub struct RowTable {
    pub array: ArrayId,
    pub starts: RowStarts,
}

/// Where the row with a first subscript of `row` starts.
#[derive(Clone, Copy, Debug)]
pub enum RowStarts {
    /// At the pointer that lies at `base + entry_bytes * row + field`.
    Listed { entry_bytes: i64, field: i64 },
    /// At `base + curve * row * row + pitch * row + start`. The last two are the numbers of parameters.
    Packed { curve: i32, pitch: u32, start: u32 },
}

/// A loop that is in no region.
pub struct Refused<'ctx> {
    /// The loop.
    pub host: OriginalLoop<'ctx>,
    /// A stable name in camel case for optimisation records.
    pub name: &'static str,
    /// Whether the loop may be taken once LLVM has done more to it.
    pub can_wait: bool,
    /// Whether it does little but print, read or allocate.
    pub is_chore: bool,
    /// Whether there are loops inside it.
    pub holds_loops: bool,
    /// Where that which stands in the way lies.
    pub place: Option<Location>,
    /// What stands in the way, as a clause: "it calls printf, which may touch memory".
    pub cause: String,
    /// What the user can do about it, as a clause.
    pub remedy: Option<&'static str>,
}

impl<'ctx> Extracted<'ctx> {
    /// The branch that the region starts with, until it is entered.
    pub fn start(&self) -> InstructionValue<'ctx> {
        self.seam.entry.terminator().to_instruction()
    }

    /// Leads all ways out of the original loops, and those from `others`, through one block, and leaves `builder` there.
    /// The caller must end that with a branch to the block that is returned.
    pub fn join(&self, builder: &Builder<'ctx>, others: &[BasicBlock<'ctx>]) -> BasicBlock<'ctx> {
        self.seam.join(builder, others)
    }

    /// Whether the lifetime of an `alloca` begins and ends in the region.
    pub fn lives_within(&self, alloca: PointerValue<'ctx>) -> bool {
        alloca.as_instruction().is_some_and(|alloca| self.seam.encloses(Value::of(alloca)))
    }

    /// Cuts the way into the region and computes its parameters there. This changes the IR. It leaves `builder` at
    /// the end of a block with no terminator, from which each path must reach [`Entry::fallback`] or [`Self::leave`].
    pub fn enter(&self, builder: &Builder<'ctx>) -> Entry<'ctx> {
        self.prologue.emit(builder, self.seam.open(builder))
    }

    /// Starts the lifetimes that the original code starts. Call it just before the new code runs.
    pub fn start_lifetimes(&self, builder: &Builder<'ctx>) {
        self.seam.start_lifetimes(builder);
    }

    /// Ends the lifetimes that lie within the region. Call it just after the new code has run or declined.
    pub fn end_lifetimes(&self, builder: &Builder<'ctx>) {
        self.seam.end_lifetimes(builder);
    }

    /// Ends the builder's block with a branch to the code after the region, which then sees `live_outs`, one value
    /// for each of [`Self::live_outs`]. Call it once.
    pub fn leave(&self, builder: &Builder<'ctx>, live_outs: &[BasicValueEnum<'ctx>]) {
        self.seam.close(builder, live_outs);
    }
}
