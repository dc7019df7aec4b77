//! What particular kinds of instruction have: conditions, flags, addresses and callees.

use llvm_sys::core::*;
use llvm_sys::{LLVMAtomicOrdering, LLVMIntPredicate as Predicate, LLVMOpcode as Opcode};

use super::raw::{Ty, Value};
use crate::shim;

/// The ways in which an integer operation promises not to wrap.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoWrap {
    pub signed: bool,
    pub unsigned: bool,
}

impl Value {
    /// 0 or 1, if an instruction takes that member of a record or that lane of a vector.
    pub fn picked_half(self) -> Option<u32> {
        let picked = match self.block().and(self.opcode())? {
            Opcode::LLVMExtractElement => self.operand(1).as_integer()?.try_into().ok()?,
            // SAFETY: the instruction has one index.
            Opcode::LLVMExtractValue if self.get(LLVMGetNumIndices) == 1 => unsafe { *self.get(LLVMGetIndices) },
            _ => return None,
        };
        (picked < 2).then_some(picked)
    }

    /// What a test of a floating-point number for equality with zero gives for other numbers.
    pub fn truth_if_nonzero(self) -> Option<bool> {
        use llvm_sys::LLVMRealPredicate::*;
        let with_zero = self.is(LLVMIsAFCmpInst) && self.operand(1).get(LLVMIsNull) != 0;
        match with_zero.then(|| self.get(LLVMGetFCmpPredicate))? {
            LLVMRealUNE | LLVMRealONE => Some(true),
            LLVMRealOEQ | LLVMRealUEQ => Some(false),
            _ => None,
        }
    }

    /// The condition of a two-way branch.
    pub fn condition(self) -> Option<Value> {
        (self.has_opcode(Opcode::LLVMBr) && self.get(LLVMIsConditional) != 0).then(|| Value(self.get(LLVMGetCondition)))
    }

    /// The predicate of an `icmp`, and whether its operands are known to have the same sign.
    pub fn comparison(self) -> Option<(Predicate, bool)> {
        self.is(LLVMIsAICmpInst).then(|| (self.get(LLVMGetICmpPredicate), self.get(LLVMGetICmpSameSign) != 0))
    }

    /// The promises whose breach makes the result poison. `or disjoint` is an addition that makes both, `zext nneg`
    /// and `getelementptr inbounds` make the signed one.
    pub fn no_wrap(self) -> NoWrap {
        use Opcode::*;
        match self.opcode() {
            Some(LLVMGetElementPtr) => {
                NoWrap { signed: self.get(LLVMGEPGetNoWrapFlags) & llvm_sys::LLVMGEPFlagNUSW != 0, unsigned: false }
            }
            _ if self.block().is_none() => NoWrap::default(),
            Some(LLVMAdd | LLVMSub | LLVMMul | LLVMShl | LLVMTrunc) => {
                NoWrap { signed: self.get(LLVMGetNSW) != 0, unsigned: self.get(LLVMGetNUW) != 0 }
            }
            Some(LLVMOr) if self.get(LLVMGetIsDisjoint) != 0 => NoWrap { signed: true, unsigned: true },
            Some(LLVMZExt) => NoWrap { signed: self.get(LLVMGetNNeg) != 0, unsigned: false },
            _ => NoWrap::default(),
        }
    }

    /// Whether this is a `getelementptr` that stays within the object that it starts from.
    pub fn is_in_bounds(self) -> bool {
        self.has_opcode(Opcode::LLVMGetElementPtr)
            && self.get(LLVMGEPGetNoWrapFlags) & llvm_sys::LLVMGEPFlagInBounds != 0
    }

    /// Whether an instruction has all these fast-math flags.
    pub fn has_fast_math(self, flags: llvm_sys::LLVMFastMathFlags) -> bool {
        self.block().is_some()
            && self.get(LLVMCanValueUseFastMathFlags) != 0
            && self.get(LLVMGetFastMathFlags) & flags == flags
    }

    /// The address of a load or store.
    pub fn address(self) -> Option<Value> {
        match self.opcode()? {
            Opcode::LLVMLoad => Some(self.operand(0)),
            Opcode::LLVMStore => Some(self.operand(1)),
            _ => None,
        }
    }

    /// The type that a store moves, or else that of the result.
    pub fn moved_type(self) -> Ty {
        if self.has_opcode(Opcode::LLVMStore) { self.operand(0).ty() } else { self.ty() }
    }

    /// Whether this is a load or store that is neither volatile nor atomic.
    pub fn is_plain_access(self) -> bool {
        self.address().is_some()
            && self.get(LLVMGetVolatile) == 0
            && self.get(LLVMGetOrdering) == LLVMAtomicOrdering::LLVMAtomicOrderingNotAtomic
    }

    /// The alignment of a load, a store or an `alloca`, and 1 for anything else.
    pub fn alignment(self) -> u32 {
        if self.address().is_some() || self.has_opcode(Opcode::LLVMAlloca) { self.get(LLVMGetAlignment) } else { 1 }
    }

    /// The function that a `call` or `invoke` names.
    pub fn callee(self) -> Option<Value> {
        let called =
            matches!(self.opcode()?, Opcode::LLVMCall | Opcode::LLVMInvoke).then(|| self.get(LLVMGetCalledValue));
        called.map(Value).filter(|callee| callee.is(LLVMIsAFunction))
    }

    /// Whether this is a call that a copy of its callee's body can stand for.
    pub fn can_see_through(self) -> bool {
        self.get(shim::doall_can_see_through)
    }

    /// The constant that leads a switch to its successor of some number, which is not the default.
    pub fn case_value(self, successor: u32) -> Value {
        assert!(self.has_opcode(Opcode::LLVMSwitch) && (1..self.get(LLVMGetNumSuccessors)).contains(&successor));
        // SAFETY: the value is a live switch with that successor.
        Value(unsafe { shim::doall_case_value(self.0, successor) })
    }

    /// What an instruction tells alias analysis of its type and its scopes.
    pub fn alias_tags(self) -> [Option<Value>; 3] {
        assert!(self.block().is_some());
        ["tbaa", "alias.scope", "noalias"].map(|name| {
            // SAFETY: the value is a live instruction, and the name has that length.
            Value::new(unsafe {
                let kind =
                    LLVMGetMDKindIDInContext(LLVMGetTypeContext(self.ty().0), name.as_ptr().cast(), name.len() as u32);
                LLVMGetMetadata(self.0, kind)
            })
        })
    }

    pub fn underlying_object(self) -> Value {
        Value(self.get(shim::doall_underlying_object))
    }

    pub fn is_speculatable(self) -> bool {
        self.block().is_some() && self.get(shim::doall_is_speculatable)
    }

    pub fn is_pure_call(self) -> bool {
        self.has_opcode(Opcode::LLVMCall) && self.get(shim::doall_is_pure_call)
    }

    /// Whether two instructions do the same to their operands.
    pub fn same_operation(self, other: Value) -> bool {
        assert!(self.block().is_some() && other.block().is_some());
        // SAFETY: both are live instructions.
        unsafe { shim::doall_same_operation(self.0, other.0) }
    }
}
