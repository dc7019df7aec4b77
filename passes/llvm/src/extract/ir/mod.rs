//! Read-only handles on the IR and its analyses.
//!
//! Every handle here points at a live part of the module: they are made only from the function being extracted and
//! from each other, and nothing is deleted while they are in use. The `SAFETY` comments below rely on it.

mod globals;

use std::ptr;

pub use crate::shim::DoallTrust as Trust;
use inkwell::basic_block::BasicBlock;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{AsValueRef, BasicValueEnum, FunctionValue, InstructionValue};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMAtomicOrdering, LLVMTypeKind};
pub use llvm_sys::{LLVMIntPredicate as Predicate, LLVMOpcode as Opcode};

use crate::location::Location;
use crate::shim::{self, DoallAnalyses, DoallText};

/// An instruction, argument or constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value(LLVMValueRef);

/// A basic block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block(LLVMBasicBlockRef);

/// A type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty(LLVMTypeRef);

/// The function being extracted, with its analyses.
#[derive(Clone, Copy)]
pub struct Function {
    function: LLVMValueRef,
    analyses: *mut DoallAnalyses,
}

/// The ways in which an integer operation promises not to wrap.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoWrap {
    pub signed: bool,
    pub unsigned: bool,
}

fn string(text: DoallText) -> Option<String> {
    // SAFETY: LLVM gave the pointer and the length together, and the text is copied at once.
    let bytes = (!text.data.is_null()).then(|| unsafe { std::slice::from_raw_parts(text.data.cast(), text.length) });
    bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

impl Value {
    fn new(raw: LLVMValueRef) -> Option<Value> {
        (!raw.is_null()).then_some(Value(raw))
    }

    pub fn of(instruction: InstructionValue<'_>) -> Value {
        Value(instruction.as_value_ref())
    }

    /// Calls a getter. Each caller first makes sure that the value is of the class that the getter expects.
    fn get<T>(self, getter: unsafe extern "C" fn(LLVMValueRef) -> T) -> T {
        // SAFETY: the value is live, and of the right class.
        unsafe { getter(self.0) }
    }

    fn is(self, class: unsafe extern "C" fn(LLVMValueRef) -> LLVMValueRef) -> bool {
        !self.get(class).is_null()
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

    pub fn is_zero(self) -> bool {
        self.get(LLVMIsNull) != 0
    }

    /// How many operands there are, not counting a callee.
    fn operand_count(self) -> u32 {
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

    /// The alignment of a load or store, and 1 for anything else.
    pub fn alignment(self) -> u32 {
        self.address().map_or(1, |_| self.get(LLVMGetAlignment))
    }

    /// The function that a `call` or `invoke` names.
    pub fn callee(self) -> Option<Value> {
        let called =
            matches!(self.opcode()?, Opcode::LLVMCall | Opcode::LLVMInvoke).then(|| self.get(LLVMGetCalledValue));
        called.map(Value).filter(|callee| callee.is(LLVMIsAFunction))
    }

    /// The name of the intrinsic that is called, without `llvm.` and the types: `smax`, `usub.sat`.
    pub fn intrinsic(self) -> Option<String> {
        let id = self.callee()?.get(LLVMGetIntrinsicID);
        (id != 0).then(|| {
            // SAFETY: the number is that of an intrinsic.
            string(unsafe { shim::doall_intrinsic_name(id) }).unwrap_or_default().replacen("llvm.", "", 1)
        })
    }

    /// The text that one of the shim's name queries allocates.
    fn message(self, query: unsafe extern "C" fn(LLVMValueRef) -> *mut std::ffi::c_char) -> String {
        let message = self.get(query);
        // SAFETY: the shim returns a terminated message, which is copied and then freed once.
        unsafe {
            let text = std::ffi::CStr::from_ptr(message).to_string_lossy().into_owned();
            LLVMDisposeMessage(message);
            text
        }
    }

    /// The name in the source or, failing that, in the IR. It may be empty.
    pub fn name(self) -> String {
        if self.is(LLVMIsAGlobalVariable) {
            // That of a static variable starts with its function's signature.
            let name = self.demangled_name();
            return name.rsplit_once(")::").map_or(&*name, |parts| parts.1).to_owned();
        }
        self.message(shim::doall_source_name)
    }

    /// The name of a function or a global variable as its source spells it.
    pub fn demangled_name(self) -> String {
        let name = self.message(shim::doall_demangled_name);
        // flang puts a capital before each part of a name, as in `_QMmoduleEarray`.
        let in_fortran = name.strip_prefix("_Q").and_then(|parts| parts.rsplit(char::is_uppercase).next());
        in_fortran.unwrap_or(&name).to_owned()
    }

    /// The place of an instruction in the source.
    pub fn location(self) -> Option<Location> {
        self.block().and_then(|_| Location::of(self.to_instruction()))
    }

    /// The names of the properties in a branch's `llvm.loop` metadata.
    pub fn loop_properties(self) -> impl Iterator<Item = String> {
        assert!(self.block().is_some());
        // SAFETY: the value is a live instruction.
        (0..).map_while(move |position| string(unsafe { shim::doall_loop_property(self.0, position) }))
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

impl Block {
    fn new(raw: LLVMBasicBlockRef) -> Option<Block> {
        (!raw.is_null()).then_some(Block(raw))
    }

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
        let tools = ["address", "hwaddress", "memory", "memtag", "thread", "type"];
        tools.iter().any(|tool| self.as_value().has_flag(&format!("sanitize_{tool}")))
    }

    pub fn as_value(self) -> Value {
        Value(self.function)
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
        unsafe { shim::doall_may_alias(first.0.0, first.1.0, second.0.0, second.1.0, trust, self.analyses) }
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
