//! Floating-point operations that new code runs where the source does not, or may see other constants in.
//!
//! ```text
//! if (b[i] != 0) a[i] /= b[i];      becomes      p = b[i] != 0;
//!                                                t = (p ? a[i] : 0) / (p ? b[i] : 1);
//!                                                if (p) a[i] = t;
//! ```
//!
//! So an iteration that skips the operation raises no flag, and does not trap in a program that has turned traps on.

use doall::region::ValueId;
use llvm_sys::{LLVMFastMathNoInfs, LLVMFastMathNoNaNs};

use crate::extract::demand::Demand;
use crate::extract::handles::Shield;
use crate::extract::ir::{Function, Opcode, Value};
use crate::extract::operation;

/// How many operations may lie between a division and the `select` that LLVM has made of the branch around it.
pub const MOST_SPECULATED: usize = 4;

/// Tells which instructions need care. It only reads the IR.
#[derive(Clone, Copy)]
pub struct Hazards<'a> {
    function: Function,
    demand: &'a Demand,
}

impl<'a> Hazards<'a> {
    pub fn new(function: Function, demand: &'a Demand) -> Self {
        Hazards { function, demand }
    }

    /// Whether an operation can raise a flag other than "inexact", in a program that may care.
    pub fn may_raise(&self, instruction: Value) -> bool {
        use Opcode::*;
        let rounds = matches!(instruction.opcode(), Some(LLVMFAdd | LLVMFSub | LLVMFMul | LLVMFPTrunc));
        let converts = matches!(instruction.opcode(), Some(LLVMFPToSI | LLVMFPToUI));
        let fuses = instruction.intrinsic().is_some_and(|name| name == "fma" || name == "fmuladd");
        (rounds || converts || fuses || self.is_costly(instruction))
            && !instruction.has_fast_math(LLVMFastMathNoNaNs | LLVMFastMathNoInfs)
    }

    /// Whether an operation is one that LLVM's back end moves back under a branch. These can also fail on a zero.
    pub fn is_costly(&self, instruction: Value) -> bool {
        matches!(instruction.opcode(), Some(Opcode::LLVMFDiv | Opcode::LLVMFRem))
            || operation::is_root(self.function, instruction)
            || operation::inexact_function(self.function, instruction).is_some()
    }

    /// Whether an operand is computed for its user alone, just before it.
    pub fn is_private(&self, operand: Value, user: Value) -> bool {
        operand.block() == user.block()
            && operation::is_pure(operand)
            && !operand.has_opcode(Opcode::LLVMFreeze)
            && operand.users().count() == 1
            && self.demand.needed.contains(&operand)
    }

    /// Whether a costly operation that may raise a flag is computed for `user` alone, at most `depth` operands away.
    pub fn holds_costly_operation(&self, user: Value, depth: usize) -> bool {
        user.operands().filter(|&operand| depth > 0 && self.is_private(operand, user)).any(|operand| {
            (self.is_costly(operand) && self.may_raise(operand)) || self.holds_costly_operation(operand, depth - 1)
        })
    }

    /// What each operand of an instruction passes through. An operation that `is_skipped` for some data gets harmless
    /// operands there. A value `is_counted` if it is computed from counters and constants alone.
    pub fn shields(
        &self,
        instruction: Value,
        operands: &[ValueId],
        is_skipped: bool,
        is_counted: impl Fn(ValueId) -> bool,
    ) -> [Shield; 3] {
        let name = operation::inexact_function(self.function, instruction);
        // In the last rows of a tile `i` may be a constant. LLVM would then fold `sin(i)` or `i * 0.1 + x`, and round
        // otherwise than the original does. So such operands are hidden from it.
        let foldable = match operation::is_multiply_add(instruction) {
            true if operands[..2].iter().all(|&factor| is_counted(factor)) => 2,
            false if name.is_some() => operands.len(),
            _ => 0,
        };
        let (is_costly, free) = (self.is_costly(instruction), self.free_addend(instruction));
        let shield = |position: usize| {
            let operand = instruction.operands().take(operands.len()).nth(position)?;
            // In `(a * b) + c` the product is 0 already where it is skipped. That would not do for `c / (a * b)`.
            let is_tamed = operand.block() == instruction.block() && self.may_raise(operand) && !is_costly;
            let needs_one = match instruction.opcode()? {
                Opcode::LLVMFDiv | Opcode::LLVMFRem => position == 1,
                // 1 lies in the domain of every function but this one.
                _ => is_costly && !name.as_ref().is_some_and(|name| name.starts_with("atanh")),
            };
            match is_skipped && !is_tamed && free != Some(position) {
                _ if !operand.ty().is_float() || operand.is_constant() => None,
                true => Some(if needs_one { Shield::One } else { Shield::Zero }),
                false => (position < foldable && is_counted(operands[position])).then_some(Shield::Hidden),
            }
        };
        [0, 1, 2].map(|position| shield(position).unwrap_or(Shield::None))
    }

    /// The operand of a sum that may keep any value, since zero is added to it and nothing computes with the result.
    /// This keeps `if (p) sum += x` as quick as it was.
    fn free_addend(&self, instruction: Value) -> Option<usize> {
        let position = match instruction.opcode()? {
            Opcode::LLVMFAdd | Opcode::LLVMFSub => usize::from(instruction.operand(1).has_opcode(Opcode::LLVMPHI)),
            _ => operation::is_multiply_add(instruction).then_some(2)?,
        };
        let is_last = !instruction.users().any(|user| user.block() == instruction.block() && self.may_raise(user));
        is_last.then_some(position)
    }
}
