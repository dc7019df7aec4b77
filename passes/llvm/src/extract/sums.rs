//! Tells the core where `-fassociative-math` is worth advising.

use doall::region::Operation;
use llvm_sys::LLVMFastMathAllowReassoc;

use super::extracted::Extracted;
use super::handles::HostOperation;
use super::ir::{Opcode, Value};

impl Extracted<'_> {
    /// Whether the flag would let an operation be regrouped, with the running total as the operand at some position.
    pub fn is_strict_sum(&self, operation: Operation, total: usize) -> bool {
        let HostOperation::Clone(model) = self.operations[operation.handle as usize] else { return false };
        let model = Value::of(model);
        let is_sum = match model.opcode() {
            Some(Opcode::LLVMFAdd | Opcode::LLVMFMul) => true,
            Some(Opcode::LLVMFSub) => total == 0,
            _ => model.intrinsic().is_some_and(|name| name == "fmuladd") && total == 2,
        };
        is_sum && !model.has_fast_math(LLVMFastMathAllowReassoc)
    }
}
