//! Basic blocks.

use inkwell::basic_block::BasicBlock;
use llvm_sys::LLVMOpcode as Opcode;
use llvm_sys::core::*;

use super::raw::{Block, Value};

impl Block {
    pub fn instructions(self) -> impl Iterator<Item = Value> {
        // SAFETY: the block is live.
        let first = Value::new(unsafe { LLVMGetFirstInstruction(self.0) });
        first.into_iter().flat_map(|first| [first].into_iter().chain(first.following()))
    }

    pub fn phis(self) -> impl Iterator<Item = Value> {
        self.instructions().take_while(|instruction| instruction.has_opcode(Opcode::LLVMPHI))
    }

    pub fn terminator(self) -> Value {
        // SAFETY: the block is live.
        Value::new(unsafe { LLVMGetBasicBlockTerminator(self.0) }).expect("a block has a terminator")
    }

    /// The targets of the terminator, with the one for a true condition first.
    pub fn successors(self) -> impl Iterator<Item = Block> {
        let terminator = self.terminator();
        // SAFETY: the terminator is live and has that many successors.
        (0..terminator.get(LLVMGetNumSuccessors))
            .map(move |edge| Block(unsafe { LLVMGetSuccessor(terminator.0, edge) }))
    }

    /// The blocks that branch here, once for each edge, reachable or not.
    pub fn predecessors(self) -> impl Iterator<Item = Block> {
        // SAFETY: the block is live.
        Value(unsafe { LLVMBasicBlockAsValue(self.0) }).users().filter_map(Value::block)
    }

    pub fn to_inkwell<'ctx>(self) -> BasicBlock<'ctx> {
        // SAFETY: the block is live.
        unsafe { BasicBlock::new(self.0) }.expect("a handle is not null")
    }
}
