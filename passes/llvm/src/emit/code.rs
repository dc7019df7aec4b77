//! A place to write instructions, with safe wrappers around the shim's builders.

use std::ffi::CStr;
use std::ptr;

use inkwell::attributes::{Attribute, AttributeLoc};
use inkwell::basic_block::BasicBlock;
use inkwell::builder::{Builder, BuilderError};
use inkwell::context::ContextRef;
use inkwell::intrinsics::Intrinsic;
use inkwell::types::{AsTypeRef, BasicTypeEnum, FunctionType, IntType, PointerType, VectorType};
use inkwell::values::{
    AsValueRef, BasicMetadataValueEnum, BasicValue, BasicValueEnum, CallSiteValue, FunctionValue, InstructionValue,
    IntValue, PointerValue, VectorValue,
};
use inkwell::{AddressSpace, IntPredicate};
use llvm_sys::core::{LLVMBuildFreeze, LLVMBuildGEP2, LLVMBuildICmp, LLVMVectorType};

pub use crate::host::module_of;
use crate::shim;

/// The result of building instructions.
pub type Built<T> = Result<T, BuilderError>;

/// A builder inside one function.
pub struct Code<'ctx> {
    pub context: ContextRef<'ctx>,
    pub builder: Builder<'ctx>,
    pub function: FunctionValue<'ctx>,
}

/// Where the lanes of a masked access lie.
#[derive(Clone, Copy)]
pub struct MaskedAddress<'ctx> {
    /// A pointer or, if there are offsets, perhaps one for each lane.
    pub first: BasicValueEnum<'ctx>,
    /// The distance of each lane from `first` in bytes, unless they lie side by side.
    pub offsets: Option<VectorValue<'ctx>>,
    pub alignment: u32,
    pub mask: VectorValue<'ctx>,
}

/// Adds an internal function that is compiled as `original` is, and is never inlined or optimised by doall again.
pub fn split_function<'ctx>(
    original: FunctionValue<'ctx>,
    suffix: &CStr,
    ty: FunctionType<'ctx>,
) -> FunctionValue<'ctx> {
    // SAFETY: the function and the type are live and of one context, and the shim returns a function.
    let function = unsafe {
        FunctionValue::new(shim::doall_split_function(original.as_value_ref(), suffix.as_ptr(), ty.as_type_ref()))
    };
    let function = function.expect("the shim returns a function");
    let context = ty.get_context();
    for name in ["noinline", "nounwind", "willreturn", "mustprogress"] {
        function.add_attribute(AttributeLoc::Function, flag(context, name));
    }
    function
}

/// An attribute that has no value.
pub fn flag(context: ContextRef<'_>, name: &str) -> Attribute {
    context.create_enum_attribute(Attribute::get_named_enum_kind_id(name), 0)
}

/// A vector of `lanes` scalars.
pub fn vector_of(scalar: BasicTypeEnum<'_>, lanes: u32) -> VectorType<'_> {
    assert!(lanes > 0 && (scalar.is_int_type() || scalar.is_float_type() || scalar.is_pointer_type()));
    // SAFETY: the assertion leaves only valid vector types.
    unsafe { VectorType::new(LLVMVectorType(scalar.as_type_ref(), lanes)) }
}

/// A constant, cut down or sign-extended to the type.
pub fn constant(ty: IntType<'_>, value: impl Into<i128>) -> IntValue<'_> {
    let value: i128 = value.into();
    let words = [value as u64, (value >> 64) as u64];
    ty.const_int_arbitrary_precision(&words)
}

/// The vector whose lanes count from zero in steps of `step`.
pub fn ramp(ty: IntType<'_>, lanes: u32, step: i64) -> VectorValue<'_> {
    let values: Vec<_> = (0..lanes).map(|lane| constant(ty, i128::from(lane) * i128::from(step))).collect();
    VectorType::const_vector(&values)
}

impl<'ctx> Code<'ctx> {
    /// Writes at the end of `block`.
    pub fn at_end(block: BasicBlock<'ctx>) -> Self {
        let context = block.get_context();
        let function = block.get_parent().expect("the block lies in a function");
        let code = Code { context, builder: context.create_builder(), function };
        code.builder.position_at_end(block);
        code.locate(None);
        code
    }

    /// Writes just before an instruction.
    pub fn before(instruction: InstructionValue<'ctx>) -> Self {
        let code = Self::at_end(instruction.get_parent().expect("the instruction lies in a block"));
        code.builder.position_before(&instruction);
        code
    }

    /// Writes at the very start of the same function, where its frame is laid out.
    pub fn at_function_start(&self) -> Self {
        let first = self.function.get_first_basic_block().expect("the function has a body");
        first.get_first_instruction().map_or_else(|| Self::at_end(first), Self::before)
    }

    /// Writes the first block of an empty function.
    pub fn start(function: FunctionValue<'ctx>) -> Self {
        Self::at_end(function.get_type().get_context().append_basic_block(function, "entry"))
    }

    /// Gives the next instructions the source position of `model`, or else that of the function.
    pub fn locate(&self, model: Option<InstructionValue<'ctx>>) {
        let model = model.map_or(ptr::null_mut(), |instruction| instruction.as_value_ref());
        // SAFETY: the builder stands in a function, and the model is null or a live instruction.
        unsafe { shim::doall_locate(self.builder.as_mut_ptr(), model) }
    }

    pub fn i64(&self) -> IntType<'ctx> {
        self.context.i64_type()
    }

    pub fn pointer(&self) -> PointerType<'ctx> {
        self.context.ptr_type(AddressSpace::default())
    }

    /// The block being written.
    pub fn current(&self) -> BasicBlock<'ctx> {
        self.builder.get_insert_block().expect("the builder always has a position")
    }

    /// A new block after the current one.
    pub fn block(&self, name: &str) -> BasicBlock<'ctx> {
        self.context.insert_basic_block_after(self.current(), name)
    }

    /// Goes on in a new block that runs only if `condition` holds. Returns the block that runs otherwise.
    pub fn enter_if(&self, condition: IntValue<'ctx>, name: &str) -> Built<BasicBlock<'ctx>> {
        let otherwise = self.block(&format!("{name}.not"));
        let then = self.block(name);
        self.builder.build_conditional_branch(condition, then, otherwise)?;
        self.builder.position_at_end(then);
        Ok(otherwise)
    }

    /// Ends the current block with a jump, and goes on at its target. Returns the block that was ended.
    pub fn go_to(&self, target: BasicBlock<'ctx>) -> Built<BasicBlock<'ctx>> {
        let from = self.current();
        self.builder.build_unconditional_branch(target)?;
        self.builder.position_at_end(target);
        Ok(from)
    }

    /// The value of `compute`, which runs only if `condition` holds, or else `otherwise`.
    pub fn value_if(
        &self,
        condition: IntValue<'ctx>,
        name: &str,
        otherwise: BasicValueEnum<'ctx>,
        compute: impl FnOnce() -> Built<BasicValueEnum<'ctx>>,
    ) -> Built<BasicValueEnum<'ctx>> {
        let before = self.current();
        let join = self.enter_if(condition, name)?;
        let value = compute()?;
        let from = self.go_to(join)?;
        let phi = self.builder.build_phi(value.get_type(), name)?;
        phi.add_incoming(&[(&value, from), (&otherwise, before)]);
        Ok(phi.as_basic_value())
    }

    /// `bytes` bytes of stack. The builder must stand in the function's first block.
    pub fn stack_bytes(&self, bytes: u32, alignment: u32, name: &str) -> Built<PointerValue<'ctx>> {
        let memory = self.builder.build_alloca(self.context.i8_type().array_type(bytes), name)?;
        align(memory.as_instruction(), alignment);
        Ok(memory)
    }

    /// The address `bytes` past `base`, with no promise that it lies in the same object.
    pub fn offset(&self, base: PointerValue<'ctx>, bytes: IntValue<'ctx>) -> Built<PointerValue<'ctx>> {
        if bytes.get_sign_extended_constant() == Some(0) {
            return Ok(base);
        }
        // SAFETY: one index into a sized type is always a valid `getelementptr`.
        unsafe { self.builder.build_gep(self.context.i8_type(), base, &[bytes], "") }
    }

    /// Likewise for a pointer and a count, or for vectors of both.
    pub fn offsets(&self, base: BasicValueEnum<'ctx>, bytes: BasicValueEnum<'ctx>) -> BasicValueEnum<'ctx> {
        let (byte, mut index) = (self.context.i8_type().as_type_ref(), bytes.as_value_ref());
        // SAFETY: the builder has a position, and one index into a sized type is always a valid `getelementptr`.
        unsafe {
            BasicValueEnum::new(LLVMBuildGEP2(
                self.builder.as_mut_ptr(),
                byte,
                base.as_value_ref(),
                &mut index,
                1,
                c"".as_ptr(),
            ))
        }
    }

    /// Compares two integers or pointers, or vectors of them.
    pub fn compare(
        &self,
        order: IntPredicate,
        left: BasicValueEnum<'ctx>,
        right: BasicValueEnum<'ctx>,
    ) -> BasicValueEnum<'ctx> {
        assert_eq!(left.get_type(), right.get_type());
        let [left, right] = [left, right].map(|side| side.as_value_ref());
        // SAFETY: the builder has a position, and the operands have one type. The verifier checks which.
        unsafe {
            BasicValueEnum::new(LLVMBuildICmp(self.builder.as_mut_ptr(), order.into(), left, right, c"".as_ptr()))
        }
    }

    /// Tells LLVM how often the branch that ends a block is taken, if that is all but certain.
    pub fn expect_branch(&self, block: BasicBlock<'ctx>, chance: f64) {
        const WHOLE: f64 = 1000.0;
        let (Some(branch), false) = (block.get_terminator(), (0.05..=0.95).contains(&chance)) else { return };
        let [taken, other] = [chance, 1.0 - chance]
            .map(|share| constant(self.context.i32_type(), (share * WHOLE).ceil().max(1.0) as u32).into());
        let weights =
            self.context.metadata_node(&[self.context.metadata_string("branch_weights").into(), taken, other]);
        branch.set_metadata(weights, self.context.get_kind_id("prof")).expect("the weights are a node");
    }

    /// `left` if the comparison holds, and otherwise `right`.
    pub fn pick(&self, order: IntPredicate, left: IntValue<'ctx>, right: IntValue<'ctx>) -> Built<IntValue<'ctx>> {
        let holds = self.builder.build_int_compare(order, left, right, "")?;
        Ok(self.builder.build_select(holds, left, right, "")?.into_int_value())
    }

    /// The same value, or any one value if it is poison.
    pub fn freeze(&self, value: BasicValueEnum<'ctx>) -> BasicValueEnum<'ctx> {
        // SAFETY: the builder has a position, and the result has the operand's type.
        unsafe { BasicValueEnum::new(LLVMBuildFreeze(self.builder.as_mut_ptr(), value.as_value_ref(), c"".as_ptr())) }
    }

    /// The same value at no cost, but one that scalar evolution cannot see through.
    pub fn opaque(&self, value: IntValue<'ctx>) -> Built<IntValue<'ctx>> {
        let ty = value.get_type();
        let expect =
            Intrinsic::find("llvm.expect").and_then(|it| it.get_declaration(&module_of(self.function), &[ty.into()]));
        // Code generation drops the call. Expecting a value that is no constant says nothing about any branch.
        let call =
            self.builder.build_call(expect.expect("LLVM has this intrinsic"), &[value.into(), value.into()], "")?;
        Ok(call.try_as_basic_value().unwrap_basic().into_int_value())
    }

    /// The number of a lane, as vector instructions take it.
    pub fn lane(&self, lane: u32) -> IntValue<'ctx> {
        constant(self.i64(), lane)
    }

    /// A vector with `scalar` in every lane.
    pub fn splat(&self, scalar: BasicValueEnum<'ctx>, lanes: u32) -> Built<VectorValue<'ctx>> {
        let empty = vector_of(scalar.get_type(), lanes).get_poison();
        let first = self.builder.build_insert_element(empty, scalar, self.lane(0), "")?;
        self.builder.build_shuffle_vector(first, empty, ramp(self.context.i32_type(), lanes, 0), "")
    }

    /// `scalar` in each lane of `ty`, which may be a scalar type itself.
    pub fn broadcast(&self, ty: BasicTypeEnum<'ctx>, scalar: IntValue<'ctx>) -> Built<BasicValueEnum<'ctx>> {
        match ty {
            BasicTypeEnum::VectorType(vector) => Ok(self.splat(scalar.into(), vector.get_size())?.into()),
            _ => Ok(scalar.into()),
        }
    }

    /// The lanes in the opposite order.
    pub fn reverse(&self, vector: VectorValue<'ctx>) -> Built<VectorValue<'ctx>> {
        self.shuffle([vector; 2], (0..vector.get_type().get_size()).rev())
    }

    /// Some lanes of two vectors, numbered through from the first into the second.
    pub fn shuffle(
        &self,
        [a, b]: [VectorValue<'ctx>; 2],
        lanes: impl Iterator<Item = u32>,
    ) -> Built<VectorValue<'ctx>> {
        let order: Vec<_> = lanes.map(|lane| constant(self.context.i32_type(), lane)).collect();
        self.builder.build_shuffle_vector(a, b, VectorType::const_vector(&order), "")
    }

    /// Asks for the data at an address, which need not be valid, to be brought into the nearest cache.
    pub fn prefetch(&self, address: PointerValue<'ctx>) -> Built<()> {
        let [read, nearest, data] = [0, 3, 1].map(|flag| constant(self.context.i32_type(), flag).into());
        let prefetch = self.intrinsic("llvm.prefetch", self.pointer().into());
        self.builder.build_call(prefetch, &[address.into(), read, nearest, data], "").map(drop)
    }

    /// The declaration of an intrinsic that is overloaded on one type.
    pub fn intrinsic(&self, name: &str, ty: BasicTypeEnum<'ctx>) -> FunctionValue<'ctx> {
        let declared = inkwell::intrinsics::Intrinsic::find(name)
            .and_then(|found| found.get_declaration(&module_of(self.function), &[ty]));
        declared.expect("LLVM has the intrinsic")
    }

    /// Calls a function of a run-time library, which does not unwind.
    pub fn call_library(
        &self,
        name: &str,
        ty: FunctionType<'ctx>,
        arguments: &[BasicMetadataValueEnum<'ctx>],
    ) -> Built<CallSiteValue<'ctx>> {
        let module = module_of(self.function);
        let callee = module.get_function(name).unwrap_or_else(|| module.add_function(name, ty, None));
        // The program may have declared the function with another type, so the call gives its own.
        let call = self.builder.build_indirect_call(ty, callee.as_global_value().as_pointer_value(), arguments, "")?;
        call.add_attribute(AttributeLoc::Function, flag(self.context, "nounwind"));
        // On s390x, POWER, RISC-V and others the caller widens an `int`. Elsewhere the attribute does nothing.
        let int = self.context.i32_type().into();
        for (position, _) in (0..).zip(ty.get_param_types()).filter(|&(_, parameter)| parameter == int) {
            call.add_attribute(AttributeLoc::Param(position), flag(self.context, "signext"));
        }
        Ok(call)
    }

    /// A copy of a pure instruction on other operands, with a result of type `ty`. If `may_wrap` is set, it makes
    /// none of the original's promises about integer overflow.
    pub fn copy(
        &self,
        model: InstructionValue<'ctx>,
        ty: BasicTypeEnum<'ctx>,
        operands: &[BasicValueEnum<'ctx>],
        may_wrap: bool,
    ) -> BasicValueEnum<'ctx> {
        let operands: Vec<_> = operands.iter().map(AsValueRef::as_value_ref).collect();
        let count = operands.len() as u32;
        assert!(count <= model.get_num_operands());
        let (builder, model) = (self.builder.as_mut_ptr(), model.as_value_ref());
        // SAFETY: all handles are live, and the model has room for the operands. The verifier checks the types.
        unsafe {
            BasicValueEnum::new(shim::doall_build_copy(
                builder,
                model,
                ty.as_type_ref(),
                operands.as_ptr(),
                count,
                may_wrap,
            ))
        }
    }

    /// Reads the lanes whose mask is true. The others are zero.
    pub fn masked_load(&self, ty: VectorType<'ctx>, at: MaskedAddress<'ctx>) -> VectorValue<'ctx> {
        assert_eq!(ty.get_size(), at.mask.get_type().get_size());
        let (builder, first, mask) = (self.builder.as_mut_ptr(), at.first.as_value_ref(), at.mask.as_value_ref());
        // SAFETY: all handles are live, the mask has the right length, and the result has the given type.
        unsafe {
            VectorValue::new(shim::doall_build_masked_load(
                builder,
                ty.as_type_ref(),
                first,
                at.raw_offsets(),
                at.alignment,
                mask,
            ))
        }
    }

    /// Whether any lane of a mask is true.
    pub fn any(&self, mask: VectorValue<'ctx>) -> Built<IntValue<'ctx>> {
        let reduce = self.intrinsic("llvm.vector.reduce.or", mask.get_type().into());
        let call = self.builder.build_call(reduce, &[self.freeze(mask.into()).into()], "")?;
        Ok(call.try_as_basic_value().unwrap_basic().into_int_value())
    }

    /// Writes the lanes whose mask is true, the first lane first.
    pub fn masked_store(&self, value: VectorValue<'ctx>, at: MaskedAddress<'ctx>) -> InstructionValue<'ctx> {
        assert_eq!(value.get_type().get_size(), at.mask.get_type().get_size());
        let (builder, first, mask) = (self.builder.as_mut_ptr(), at.first.as_value_ref(), at.mask.as_value_ref());
        // SAFETY: all handles are live, the mask has the right length, and the result is a call.
        unsafe {
            InstructionValue::new(shim::doall_build_masked_store(
                builder,
                value.as_value_ref(),
                first,
                at.raw_offsets(),
                at.alignment,
                mask,
            ))
        }
    }

    /// Reads one value.
    pub fn load(
        &self,
        ty: BasicTypeEnum<'ctx>,
        address: PointerValue<'ctx>,
        alignment: u32,
    ) -> Built<BasicValueEnum<'ctx>> {
        let value = self.builder.build_load(ty, address, "")?;
        align(value.as_instruction_value(), alignment);
        Ok(value)
    }

    /// Writes one value.
    pub fn store(
        &self,
        value: BasicValueEnum<'ctx>,
        address: PointerValue<'ctx>,
        alignment: u32,
    ) -> Built<InstructionValue<'ctx>> {
        let store = self.builder.build_store(address, value)?;
        align(Some(store), alignment);
        Ok(store)
    }
}

impl MaskedAddress<'_> {
    fn raw_offsets(&self) -> llvm_sys::prelude::LLVMValueRef {
        self.offsets.map_or(ptr::null_mut(), |offsets| offsets.as_value_ref())
    }
}

fn align(instruction: Option<InstructionValue<'_>>, alignment: u32) {
    let aligned = instruction.is_some_and(|instruction| instruction.set_alignment(alignment).is_ok());
    assert!(aligned, "only memory instructions are aligned, and only to powers of two");
}
