//! The handles themselves. They refer to each other, so their methods are in the files beside this one.

use llvm_sys::prelude::{LLVMBasicBlockRef, LLVMTypeRef, LLVMValueRef};

/// An instruction, argument or constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value(pub(super) LLVMValueRef);

/// A basic block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block(pub(super) LLVMBasicBlockRef);

/// A type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty(pub(super) LLVMTypeRef);

impl Value {
    pub(super) fn new(raw: LLVMValueRef) -> Option<Value> {
        (!raw.is_null()).then_some(Value(raw))
    }

    /// Calls a getter. Each caller first makes sure that the value is of the class that the getter expects.
    pub(super) fn get<T>(self, getter: unsafe extern "C" fn(LLVMValueRef) -> T) -> T {
        // SAFETY: the value is live, and of the right class.
        unsafe { getter(self.0) }
    }

    pub(super) fn is(self, class: unsafe extern "C" fn(LLVMValueRef) -> LLVMValueRef) -> bool {
        !self.get(class).is_null()
    }
}

impl Block {
    pub(super) fn new(raw: LLVMBasicBlockRef) -> Option<Block> {
        (!raw.is_null()).then_some(Block(raw))
    }
}
