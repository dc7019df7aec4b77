//! What any value has: a type, operands and users.

use inkwell::values::{AsValueRef, BasicValueEnum, InstructionValue};
use llvm_sys::LLVMOpcode as Opcode;
use llvm_sys::core::*;
use llvm_sys::prelude::LLVMUseRef;

use super::raw::{Block, Ty, Value};

impl Value {
    pub fn of(instruction: InstructionValue<'_>) -> Value {
        Value(instruction.as_value_ref())
    }

    pub fn ty(self) -> Ty {
        Ty(self.get(LLVMTypeOf))
    }

    /// The block of an instruction.
    pub fn block(self) -> Option<Block> {
        self.is(LLVMIsAInstruction).then(|| Block(self.get(LLVMGetInstructionParent)))
    }

    /// The opcode of an instruction or a constant expression.
    pub fn opcode(self) -> Option<Opcode> {
        if self.is(LLVMIsAInstruction) {
            Some(self.get(LLVMGetInstructionOpcode))
        } else {
            self.is(LLVMIsAConstantExpr).then(|| self.get(LLVMGetConstOpcode))
        }
    }

    pub fn has_opcode(self, opcode: Opcode) -> bool {
        self.opcode() == Some(opcode)
    }

    /// The instructions after this one in its block.
    pub fn following(self) -> impl Iterator<Item = Value> {
        let start = self.block().map(|_| self);
        std::iter::successors(start, |instruction| Value::new(instruction.get(LLVMGetNextInstruction))).skip(1)
    }

    /// The signed value of an integer constant of at most 64 bits.
    pub fn as_integer(self) -> Option<i128> {
        (self.is(LLVMIsAConstantInt) && self.ty().bits().is_some()).then(|| self.get(LLVMConstIntGetSExtValue).into())
    }

    /// The value of a floating-point constant, if a `double` holds it exactly.
    pub fn as_real(self) -> Option<f64> {
        let mut is_rounded = 0;
        // SAFETY: the value is a live floating-point constant.
        let real = (self.is(LLVMIsAConstantFP) && self.ty().is_float())
            .then(|| unsafe { LLVMConstRealGetDouble(self.0, &mut is_rounded) });
        real.filter(|_| is_rounded == 0)
    }

    pub fn is_constant(self) -> bool {
        self.is(LLVMIsAConstant)
    }

    /// Whether this is `undef` or `poison`.
    pub fn is_undefined(self) -> bool {
        self.is(LLVMIsAUndefValue)
    }

    pub fn is_zero(self) -> bool {
        self.get(LLVMIsNull) != 0
    }

    /// How many operands there are, not counting a callee.
    pub(super) fn operand_count(self) -> u32 {
        match self.opcode() {
            Some(Opcode::LLVMCall | Opcode::LLVMInvoke) => self.get(LLVMGetNumArgOperands),
            Some(_) => self.get(LLVMGetNumOperands) as u32,
            None => 0,
        }
    }

    pub fn operand(self, position: u32) -> Value {
        assert!(position < self.operand_count());
        // SAFETY: the value is a live user with that many operands.
        Value(unsafe { LLVMGetOperand(self.0, position) })
    }

    /// The operands, without a callee.
    pub fn operands(self) -> impl Iterator<Item = Value> {
        (0..self.operand_count()).map(move |position| self.operand(position))
    }

    /// The users, once for each use.
    pub fn users(self) -> impl Iterator<Item = Value> {
        let live = |link: LLVMUseRef| (!link.is_null()).then_some(link);
        // SAFETY: each link is a live use.
        let links =
            std::iter::successors(live(self.get(LLVMGetFirstUse)), move |&link| live(unsafe { LLVMGetNextUse(link) }));
        // SAFETY: likewise.
        links.map(|link| Value(unsafe { LLVMGetUser(link) }))
    }

    /// The edges of a phi. Other values have none.
    pub fn incoming(self) -> impl Iterator<Item = (Block, Value)> {
        let count = if self.has_opcode(Opcode::LLVMPHI) { self.operand_count() } else { 0 };
        // SAFETY: the value is a live phi with that many edges.
        (0..count).map(move |edge| (Block(unsafe { LLVMGetIncomingBlock(self.0, edge) }), self.operand(edge)))
    }

    /// What a phi takes from one of its predecessors.
    pub fn incoming_from(self, block: Block) -> Value {
        self.incoming().find(|edge| edge.0 == block).expect("a phi has a value for each predecessor").1
    }

    pub fn to_instruction<'ctx>(self) -> InstructionValue<'ctx> {
        assert!(self.block().is_some());
        // SAFETY: the value is a live instruction.
        unsafe { InstructionValue::new(self.0) }
    }

    pub fn to_basic<'ctx>(self) -> BasicValueEnum<'ctx> {
        // SAFETY: the value is live, and inkwell checks its type.
        unsafe { BasicValueEnum::new(self.0) }
    }
}
