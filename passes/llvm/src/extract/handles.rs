//! What the numbers in a region stand for in the IR. The core passes them on, and emission looks them up.

use doall::region::{Cost, Operation};
use inkwell::basic_block::BasicBlock;
use inkwell::values::InstructionValue;

use super::flow::{Flow, LoopNo};

/// What an `Operation` does. The result has the type of the step's register.
#[derive(Clone, Copy, Debug)]
pub enum HostOperation<'ctx> {
    /// The same as this instruction. The operation's operands replace the instruction's first operands, in order; any
    /// further ones (a callee, the flag of `llvm.abs`) stay. It is vectorizable only if it is a unary or binary
    /// operator, a cast, a comparison, a `select`, a `freeze`, or an intrinsic whose replaced operands all have the
    /// result's type and that is overloaded on that type alone.
    Clone(InstructionValue<'ctx>),
    /// The same as [`Self::Clone`] of this floating-point instruction, once each operand has passed through its shield.
    /// If any shield chooses, the truth value that it chooses by is the last operand. One that `calls_library` is scalar.
    Shielded { model: InstructionValue<'ctx>, shields: [Shield; 3], calls_library: bool },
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

/// Gives an operation the next handle in a table, and describes it to the core as one that may not be regrouped.
pub fn add_operation<'ctx>(
    table: &mut Vec<HostOperation<'ctx>>,
    host: HostOperation<'ctx>,
    cost: Cost,
    vectorizable: bool,
) -> Operation {
    table.push(host);
    Operation { handle: table.len() as u32 - 1, cost, vectorizable, reduction: None }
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

/// The handles of a loop.
pub fn original_loop<'ctx>(flow: &Flow, number: LoopNo) -> OriginalLoop<'ctx> {
    let natural = &flow.loops[number];
    let latch = flow.blocks[natural.latches[0]].terminator();
    OriginalLoop { header: flow.blocks[natural.header].to_inkwell(), latch: latch.to_instruction() }
}
