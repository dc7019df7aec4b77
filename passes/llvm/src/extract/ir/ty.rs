//! Types.

use inkwell::types::BasicTypeEnum;
use llvm_sys::LLVMTypeKind;
use llvm_sys::core::*;

use super::raw::{Ty, Value};

impl Ty {
    fn kind(self) -> LLVMTypeKind {
        // SAFETY: types live as long as their context.
        unsafe { LLVMGetTypeKind(self.0) }
    }

    /// The width of an integer type of at most 64 bits.
    pub fn bits(self) -> Option<u32> {
        // SAFETY: the type is a live integer type.
        let bits = (self.kind() == LLVMTypeKind::LLVMIntegerTypeKind).then(|| unsafe { LLVMGetIntTypeWidth(self.0) });
        bits.filter(|&bits| bits <= 64)
    }

    /// The length of a fixed vector type, and 0 for any other.
    pub fn lanes(self) -> u32 {
        // SAFETY: the type is a live vector type.
        if self.kind() == LLVMTypeKind::LLVMVectorTypeKind { unsafe { LLVMGetVectorSize(self.0) } } else { 0 }
    }

    pub fn is_pointer(self) -> bool {
        self.kind() == LLVMTypeKind::LLVMPointerTypeKind
    }

    /// Whether this is a pointer into the default address space.
    pub fn is_plain_pointer(self) -> bool {
        // SAFETY: the type is a live pointer type.
        self.is_pointer() && unsafe { LLVMGetPointerAddressSpace(self.0) } == 0
    }

    pub fn is_float(self) -> bool {
        use LLVMTypeKind::*;
        self.is_machine_float() || matches!(self.kind(), LLVMX86_FP80TypeKind | LLVMFP128TypeKind)
    }

    /// Whether this is a floating-point type that vector units hold.
    pub fn is_machine_float(self) -> bool {
        use LLVMTypeKind::*;
        matches!(self.kind(), LLVMHalfTypeKind | LLVMBFloatTypeKind | LLVMFloatTypeKind | LLVMDoubleTypeKind)
    }

    /// The bits of a floating-point type's significand. Wider types than `double` count as that does.
    pub fn precision(self) -> u32 {
        match self.kind() {
            LLVMTypeKind::LLVMBFloatTypeKind => 8,
            LLVMTypeKind::LLVMHalfTypeKind => 11,
            LLVMTypeKind::LLVMFloatTypeKind => f32::MANTISSA_DIGITS,
            _ => f64::MANTISSA_DIGITS,
        }
    }

    /// Whether this is an integer, floating-point or pointer type.
    pub fn is_scalar(self) -> bool {
        self.kind() == LLVMTypeKind::LLVMIntegerTypeKind || self.is_float() || self.is_pointer()
    }

    /// The integer type of some width in the same context.
    pub fn integer(self, bits: u32) -> Ty {
        // SAFETY: the type and its context are live.
        Ty(unsafe { LLVMIntTypeInContext(LLVMGetTypeContext(self.0), bits) })
    }

    /// The constant 0 or 1 of an integer or floating-point type, or the null pointer.
    pub fn constant(self, one: bool) -> Value {
        assert!(self.is_scalar() && !(one && self.is_pointer()));
        // SAFETY: each constructor gets a live type of the kind that it expects.
        Value(unsafe {
            match (one, self.is_float()) {
                (false, _) => LLVMConstNull(self.0),
                (true, true) => LLVMConstReal(self.0, 1.0),
                (true, false) => LLVMConstInt(self.0, 1, 0),
            }
        })
    }

    pub fn to_inkwell<'ctx>(self) -> BasicTypeEnum<'ctx> {
        // SAFETY: the type is live, and inkwell checks its kind.
        unsafe { BasicTypeEnum::new(self.0) }
    }
}
