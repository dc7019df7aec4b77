//! Finds the affine loop nests of a function and describes them as regions. Extraction does not change the IR.
//!
//! To put new code beside a region, a caller calls [`Extracted::enter`], emits the code and its tests, and calls
//! [`Extracted::leave`]. The original blocks stay as the fallback. The regions of one function must be replaced last
//! first, since a later one may use what an earlier one computes.

mod address;
mod block;
mod build;
mod cases;
mod demand;
mod evaluate;
mod flow;
mod folding;
mod fragment;
mod invariant;
mod ir;
mod lifetimes;
mod limits;
mod operation;
mod packed;
mod pairs;
mod partial;
mod poly;
mod premise;
mod prologue;
mod seam;
mod search;
mod skeleton;
mod stride;
mod sums;
mod symbols;
mod touch;
mod unsupported;
mod web;

use doall::region::{ArrayId, Region};
use doall::tree::Test;
use doall::validity::Reach;
use inkwell::basic_block::BasicBlock;
use inkwell::builder::Builder;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{BasicValueEnum, FunctionValue, InstructionValue, IntValue, PointerValue};

use crate::location::Location;
use crate::shim::DoallAnalyses;

pub use flow::Flow;
pub use folding::Outlook;
pub use premise::{Enclosure, Premise};
pub use search::RegionFinder;

/// The size of `errno`, an `int`.
pub const ERRNO_BYTES: u32 = 4;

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
    /// Whether it stands in for some of a larger region.
    pub is_part: bool,
    prologue: prologue::Prologue,
    seam: seam::Seam,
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

/// What an `Operation` does. The result has the type of the step's register.
#[derive(Clone, Copy, Debug)]
pub enum HostOperation<'ctx> {
    /// The same as this instruction. The operation's operands replace the instruction's first operands, in order; any
    /// further ones (a callee, the flag of `llvm.abs`) stay. It is vectorizable only if it is a unary or binary
    /// operator, a cast, a comparison, a `select`, a `freeze`, or an intrinsic whose replaced operands all have the
    /// result's type and that is overloaded on that type alone.
    Clone(InstructionValue<'ctx>),
    /// The same as [`Self::Clone`] of this floating-point instruction, once each operand has passed through its shield.
    /// If any shield chooses, the truth value that it chooses by is the last operand.
    Shielded(InstructionValue<'ctx>, [Shield; 3]),
    /// The same as this `sdiv`, `udiv`, `srem` or `urem`, but it must not trap wherever it is put: freeze both
    /// operands, and divide by 1 where the divisor is 0 or a signed quotient would overflow.
    Divide(InstructionValue<'ctx>),
    /// The same as this call to `sqrt` or `sqrtf`, which need only be made for a negative argument, to set `errno`.
    Root(InstructionValue<'ctx>),
    /// The real (0) or imaginary (1) part of what this call to a helper of complex arithmetic gives. The operands are a
    /// truth value, the result where that is false, and the call's four arguments.
    ComplexPart(InstructionValue<'ctx>, u32),
    /// The low halves of two `i32`, the first below the second.
    JoinHalves,
    /// The sum of the signed products of the halves of two `i32`, by x86's `pmaddwd`.
    DotHalves,
    /// `select` on a truth value and two choices.
    Select,
    /// The first operand, an `i64`, plus this constant times the second, which is sign-extended to `i64`. It wraps.
    AddScaled(i64),
}

/// What stands between an operand and its operation. LLVM cannot see through any but the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shield {
    None,
    /// The operand itself.
    Hidden,
    /// The operand where the source computes the operation, and elsewhere 0.
    Zero,
    /// Likewise, but elsewhere 1.
    One,
}

impl Shield {
    pub fn chooses(self) -> bool {
        matches!(self, Shield::Zero | Shield::One)
    }
}

/// The origin of an `Access`.
#[derive(Clone, Copy, Debug)]
pub struct HostAccess<'ctx> {
    /// The load or store, for its debug location. `None` for a local scalar or a live-out.
    pub instruction: Option<InstructionValue<'ctx>>,
    /// The alignment in bytes.
    pub alignment: u32,
}

/// A loop of the IR.
#[derive(Clone, Copy, Debug)]
pub struct OriginalLoop<'ctx> {
    /// Its header.
    pub header: BasicBlock<'ctx>,
    /// The branch back to the header, which holds the `llvm.loop` metadata.
    pub latch: InstructionValue<'ctx>,
}

/// A loop that is in no region.
pub struct Refused<'ctx> {
    /// The loop.
    pub host: OriginalLoop<'ctx>,
    /// A stable name in camel case for optimisation records.
    pub name: &'static str,
    /// Whether the loop may be taken once LLVM has done more to it.
    pub can_wait: bool,
    /// Where that which stands in the way lies.
    pub place: Option<Location>,
    /// What stands in the way, as a clause: "it calls printf, which may touch memory".
    pub cause: String,
    /// What the user can do about it, as a clause.
    pub remedy: Option<&'static str>,
}

/// The values that the new code starts from. None of the parameters is poison.
pub struct Entry<'ctx> {
    /// The `i64` for each `Var::Param`.
    pub params: Vec<IntValue<'ctx>>,
    /// The base of each array, indexed by `ArrayId`. `None` for a local scalar or a live-out.
    pub bases: Vec<Option<PointerValue<'ctx>>>,
    /// The value for each `Source::Input`. Some are constants.
    pub inputs: Vec<BasicValueEnum<'ctx>>,
    /// Where to branch to run the original code. It has no phi.
    pub fallback: BasicBlock<'ctx>,
}

impl<'ctx> Extracted<'ctx> {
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

/// The control flow of a function, in which [`RegionFinder`] finds the regions.
///
/// # Safety
///
/// `analyses` must be the live analysis manager of the pass that is running on `function`, and the result must not be
/// used once the function has changed.
pub unsafe fn survey(function: FunctionValue<'_>, analyses: *mut DoallAnalyses) -> Flow {
    // SAFETY: the caller vouches for the analyses.
    Flow::new(unsafe { ir::Function::new(function, analyses) })
}
