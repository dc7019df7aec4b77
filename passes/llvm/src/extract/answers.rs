//! Answers the core's questions about a region's operations.

use doall::host::{Host, PartialStart};
use doall::region::{ArrayId, Operation, Source, ValueId};
use doall_common::tables::intern;
use llvm_sys::{LLVMFastMathAllowReassoc, LLVMFastMathNoSignedZeros};

use super::extracted::{Extracted, RowStarts};
use super::handles::HostOperation;
use super::ir::{Opcode, Value};
use super::lifetimes::small_local;
use super::operation;

impl Extracted<'_> {
    /// The instruction that an operation copies, if it is a plain one.
    fn model(&self, operation: Operation) -> Option<Value> {
        if let HostOperation::Clone(model) = self.operations[operation.handle as usize] {
            Some(Value::of(model))
        } else {
            None
        }
    }

    /// The constant that a reduction leaves any value unchanged with. A minimum or the like needs none.
    fn neutral(&self, reduction: Operation) -> Option<Value> {
        let model = self.model(reduction).filter(|_| reduction.reduction.is_some())?;
        match model.opcode()? {
            Opcode::LLVMAdd | Opcode::LLVMFAdd | Opcode::LLVMXor => Some(model.ty().constant(false)),
            Opcode::LLVMMul | Opcode::LLVMFMul => Some(model.ty().constant(true)),
            _ => None,
        }
    }

    /// Whether the IR fixes every bit of the region's results, so that new code and the original must agree in them.
    pub fn has_fixed_bits(&self, is_before_link: bool) -> bool {
        let is_input = |value: &ValueId| matches!(self.region[*value].source, Source::Input(_));
        // The linker may learn both factors, and then round their product in the original alone.
        let may_fold = |value: &doall::region::Value| match &value.source {
            Source::Computed(it, operands) => {
                self.model(*it).is_some_and(operation::is_multiply_add) && operands[..2].iter().all(is_input)
            }
            _ => false,
        };
        let has_free_bits =
            self.seam.blocks.iter().flat_map(|block| block.instructions()).any(operation::has_free_bits);
        !(has_free_bits || (is_before_link && self.region.values.iter().any(may_fold)))
    }

    /// Makes those constants inputs of the region, so that the core can split its reductions.
    pub fn offer_neutrals(&mut self) {
        for at in 0..self.region.values.len() {
            if let Source::Computed(operation, _) = self.region.values[at].source
                && let Some(neutral) = self.neutral(operation)
            {
                intern(&mut self.prologue.inputs, neutral);
            }
        }
    }
}

impl Host for Extracted<'_> {
    fn is_strict_sum(&self, operation: Operation, total: usize) -> bool {
        let Some(model) = self.model(operation) else { return false };
        let is_sum = match model.opcode() {
            Some(Opcode::LLVMFAdd | Opcode::LLVMFMul) => true,
            Some(Opcode::LLVMFSub) => total == 0,
            _ => model.intrinsic().is_some_and(|name| name == "fmuladd") && total == 2,
        };
        is_sum && !model.has_fast_math(LLVMFastMathAllowReassoc)
    }

    fn vectorizes(&self, own: Operation) -> bool {
        own.vectorizable && !matches!(self.operations[own.handle as usize], HostOperation::Root(_))
    }

    fn has_loose_rows(&self, array: ArrayId) -> bool {
        self.rows.tables.iter().any(|table| table.array == array && matches!(table.starts, RowStarts::Listed { .. }))
    }

    fn is_small_local(&self, array: ArrayId) -> bool {
        let base = self.prologue.bases.get(array.0 as usize).copied().flatten();
        base.is_some_and(|base| small_local(base.to_basic().into_pointer_value()).is_some())
    }

    fn partial_start(&self, reduction: Operation) -> Option<PartialStart> {
        let model = self.model(reduction).filter(|_| reduction.reduction.is_some())?;
        // Starting from 0.0 would turn a sum of -0.0 into 0.0.
        if model.has_opcode(Opcode::LLVMFAdd) && !model.has_fast_math(LLVMFastMathNoSignedZeros) {
            return None;
        }
        match self.neutral(reduction) {
            Some(neutral) => {
                self.prologue.inputs.iter().position(|&it| it == neutral).map(|at| PartialStart::Neutral(at as u32))
            }
            None => Some(PartialStart::Total),
        }
    }
}
