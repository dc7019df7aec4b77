//! The questions that LLVM's analyses answer: on loops, aliasing, the target and its libraries.

use std::ffi::CStr;
use std::ptr;

use inkwell::values::{AsValueRef, FunctionValue};
use llvm_sys::LLVMOpcode as Opcode;
use llvm_sys::core::LLVMGetEntryBasicBlock;
use llvm_sys::prelude::LLVMValueRef;

use super::raw::{Block, Ty, Value};
use crate::host::SANITIZERS;
use crate::location::Location;
use crate::shim::{self, DoallAnalyses, DoallTrust as Trust};

/// The function being extracted, with its analyses.
#[derive(Clone, Copy)]
pub struct Function {
    function: LLVMValueRef,
    analyses: *mut DoallAnalyses,
}

impl Function {
    /// # Safety
    ///
    /// The function must have a body, `analyses` must be its analysis manager, and both must outlive every handle.
    pub unsafe fn new(function: FunctionValue<'_>, analyses: *mut DoallAnalyses) -> Self {
        Self { function: function.as_value_ref(), analyses }
    }

    pub fn name(self) -> String {
        Value(self.function).name()
    }

    pub fn is_fortran(self) -> bool {
        Value(self.function).get(shim::doall_is_from_flang)
    }

    /// Whether a sanitizer will watch the function's loads.
    pub fn is_sanitized(self) -> bool {
        SANITIZERS.iter().any(|name| self.as_value().has_flag(name))
    }

    pub fn as_value(self) -> Value {
        Value(self.function)
    }

    /// Another function of the module, which has a body.
    pub fn other(self, function: Value) -> Function {
        assert!(function.has_body());
        Function { function: function.0, ..self }
    }

    pub fn is_annotated(self, text: &CStr) -> bool {
        // SAFETY: the function is live, and the string outlives the call.
        unsafe { shim::doall_is_annotated(self.function, text.as_ptr()) }
    }

    /// How often an instruction runs in an iteration of its loop, if branch weights say.
    pub fn chance(self, instruction: Value) -> Option<f64> {
        assert!(instruction.block().is_some());
        // SAFETY: the instruction is live and lies in a block, and the analyses are live.
        Some(unsafe { shim::doall_chance(instruction.0, self.analyses) }).filter(|&chance| chance >= 0.0)
    }

    /// Whether new code can find the address of `errno`.
    pub fn has_errno_location(self) -> bool {
        // SAFETY: the function and its analyses are live.
        unsafe { shim::doall_target_facts(self.function, self.analyses) }.has_errno_location
    }

    pub fn entry(self) -> Block {
        Block(Value(self.function).get(LLVMGetEntryBasicBlock))
    }

    /// The header of the innermost loop that holds the block.
    pub fn innermost_loop(self, block: Block) -> Option<Block> {
        // SAFETY: the block and the analyses are live.
        Block::new(unsafe { shim::doall_innermost_loop(block.0, self.analyses) })
    }

    /// The header of the loop around the one with this header, and where the latter starts in the source.
    pub fn outer_loop_and_start(self, header: Block) -> (Option<Block>, Option<Location>) {
        assert!(self.innermost_loop(header) == Some(header));
        // SAFETY: the block is a live loop header, the analyses are live, and the shim gives a location or null.
        unsafe {
            let outer = Block::new(shim::doall_outer_loop(header.0, self.analyses));
            (outer, Location::new(shim::doall_loop_location(header.0, self.analyses)))
        }
    }

    /// How often a loop's header runs, if that is a constant or at most a few times; or else 0.
    pub fn small_trip_count(self, header: Block) -> u32 {
        assert!(self.innermost_loop(header) == Some(header));
        // SAFETY: the block is a live loop header, and the analyses are live.
        unsafe { shim::doall_small_trip_count(header.0, self.analyses) }
    }

    /// The size of a local or global variable, and 0 for any other value.
    pub fn object_bytes(self, object: Value) -> u64 {
        // SAFETY: both are live, and the object is a pointer.
        if object.ty().is_pointer() { unsafe { shim::doall_object_bytes(object.0, self.function) } } else { 0 }
    }

    /// Whether the library of `-fveclib` has a vector variant of the function that is called.
    pub fn has_vector_variant(self, call: Value) -> bool {
        // SAFETY: the value is a live call, and the analyses are live.
        call.has_opcode(Opcode::LLVMCall) && unsafe { shim::doall_has_vector_form(call.0, self.analyses) }
    }

    /// Signed bounds on an integer, at the end of `block` if one is given.
    pub fn signed_bounds(self, value: Value, block: Option<Block>) -> (i64, i64) {
        assert!(value.ty().bits().is_some());
        let context = block.map_or(ptr::null_mut(), |block| block.terminator().0);
        // SAFETY: the value is a live integer of at most 64 bits, and the context is null or a live instruction.
        let range = unsafe { shim::doall_signed_range(value.0, context, self.analyses) };
        (range.least, range.greatest)
    }

    /// Whether two loads or stores, each with its base pointer, may ever touch the same byte.
    pub fn may_alias(self, first: (Value, Value), second: (Value, Value), trust: Trust) -> bool {
        assert!([first, second].iter().all(|(access, base)| access.block().is_some() && base.ty().is_pointer()));
        // SAFETY: all are live, and of the classes that the shim expects.
        unsafe {
            shim::doall_may_alias(self.function, first.0.0, first.1.0, second.0.0, second.1.0, trust, self.analyses)
        }
    }

    pub fn call_may_touch(self, call: Value, access: Value) -> bool {
        assert!(call.has_opcode(Opcode::LLVMCall) && access.address().is_some());
        // SAFETY: both are live, and of the classes that the shim expects.
        unsafe { shim::doall_call_may_touch(call.0, access.0, self.analyses) }
    }

    /// The name of the C library's function that is called.
    pub fn library_call(self, call: Value) -> Option<String> {
        // SAFETY: the value is a live call, and the analyses are live.
        let known = call.has_opcode(Opcode::LLVMCall) && unsafe { shim::doall_is_library_call(call.0, self.analyses) };
        call.callee().filter(|_| known).map(Value::name)
    }

    /// The `constant` and `scale` by which an index of a `getelementptr` adds `constant + scale * index` bytes.
    pub fn gep_step(self, gep: Value, operand: u32) -> Option<(i64, i64)> {
        assert!(gep.has_opcode(Opcode::LLVMGetElementPtr) && (1..gep.operand_count()).contains(&operand));
        // SAFETY: the value is a live `getelementptr` with that index.
        let step = unsafe { shim::doall_gep_step(gep.0, operand, self.function) };
        step.known.then_some((step.constant, step.scale))
    }

    /// The size in memory of a type that regions can hold.
    pub fn bytes(self, ty: Ty) -> Option<u32> {
        // SAFETY: the type is live and has a fixed size.
        ty.is_scalar().then(|| unsafe { shim::doall_scalar_bytes(ty.0, self.function) }).filter(|&bytes| bytes > 0)
    }
}
