//! Writes the code of a loop in lanes as IR, instruction by instruction.

use doall::host::lanes::body::{Operation, Order, Scalar};
use doall::host::lanes::code::{self, Expression, Instruction, Place, Register, Shape};
use inkwell::basic_block::BasicBlock;
use inkwell::types::{BasicType, BasicTypeEnum, VectorType};
use inkwell::values::{BasicValueEnum, InstructionOpcode, IntValue, PointerValue};
use inkwell::{FloatPredicate, IntPredicate};

use crate::emit::code::{Built, Code, MaskedAddress, constant, vector_of};
use crate::emit::complex;
use crate::emit::operation::{fence, select};
use crate::emit::scratch::ALIGNMENT;
use crate::extract::Model;

/// The bytes that each output takes.
pub const OUTPUT_BYTES: u32 = 8;

/// The work on one piece of code.
pub struct Translator<'a, 'ctx> {
    code: &'a Code<'ctx>,
    source: &'a code::Code,
    models: &'a [Model],
    inputs: &'a [BasicValueEnum<'ctx>],
    /// Where the outputs go, unless they are just kept in `outputs`.
    pub destination: Option<PointerValue<'ctx>>,
    pub outputs: Vec<BasicValueEnum<'ctx>>,
    pub has_errno_location: bool,
    registers: Vec<Option<BasicValueEnum<'ctx>>>,
    slots: Vec<PointerValue<'ctx>>,
    /// The block after the outermost loop, while that is open.
    after_loop: Option<BasicBlock<'ctx>>,
}

impl<'a, 'ctx> Translator<'a, 'ctx> {
    pub fn new(
        code: &'a Code<'ctx>,
        source: &'a code::Code,
        models: &'a [Model],
        inputs: &'a [BasicValueEnum<'ctx>],
    ) -> Self {
        let (registers, outputs, slots) = (vec![None; source.registers.len()], Vec::new(), Vec::new());
        Translator {
            code,
            source,
            models,
            inputs,
            destination: None,
            outputs,
            has_errno_location: false,
            registers,
            slots,
            after_loop: None,
        }
    }

    pub fn write(&mut self) -> Built<()> {
        let top = self.code.at_function_start();
        self.slots = self
            .source
            .slots
            .iter()
            .map(|&shape| top.builder.build_alloca(self.ty(shape), ""))
            .collect::<Built<_>>()?;
        self.list(&self.source.instructions)
    }

    fn ty(&self, Shape { ty, lanes }: Shape) -> BasicTypeEnum<'ctx> {
        let context = self.code.context;
        let scalar = match ty {
            Scalar::Integer(bits) => {
                context.custom_width_int_type(bits.try_into().expect("it has bits")).expect("it has few").into()
            }
            Scalar::Real(32) => context.f32_type().into(),
            Scalar::Real(_) => context.f64_type().into(),
            Scalar::Pointer => self.code.pointer().into(),
        };
        if lanes > 1 { vector_of(scalar, lanes).into() } else { scalar }
    }

    fn get(&self, register: Register) -> BasicValueEnum<'ctx> {
        self.registers[register.0 as usize].expect("a register is set before it is used")
    }

    fn all(&self, registers: &[Register]) -> Vec<BasicValueEnum<'ctx>> {
        registers.iter().map(|&register| self.get(register)).collect()
    }

    /// A lane that the source does not run may make a condition poison.
    fn condition(&self, register: Register) -> IntValue<'ctx> {
        self.code.freeze(self.get(register)).into_int_value()
    }

    fn list(&mut self, instructions: &[Instruction]) -> Built<()> {
        instructions.iter().try_for_each(|instruction| self.instruction(instruction))
    }

    fn instruction(&mut self, instruction: &Instruction) -> Built<()> {
        let (code, builder) = (self.code, &self.code.builder);
        match instruction {
            Instruction::Define(register, expression) => {
                let value = self.expression(self.source.registers[register.0 as usize], expression)?;
                self.registers[register.0 as usize] = Some(value);
            }
            Instruction::Put(slot, value) => _ = builder.build_store(self.slots[slot.0 as usize], self.get(*value))?,
            Instruction::Store(place, value) => {
                _ = match self.place(place)? {
                    (_, Some(masked)) => code.masked_store(self.get(*value).into_vector_value(), masked),
                    (address, None) => code.store(self.get(*value), address, place.alignment)?,
                }
            }
            Instruction::If { condition, chance, body } => {
                let (from, after) = (code.current(), code.enter_if(self.condition(*condition), "lanes")?);
                code.expect_branch(from, *chance);
                self.list(body)?;
                code.go_to(after)?;
            }
            Instruction::Repeat { again, body, .. } => {
                let (after, top, is_outermost) =
                    (code.block("lanes.done"), code.block("lanes.loop"), self.after_loop.is_none());
                self.after_loop.get_or_insert(after);
                code.go_to(top)?;
                self.list(body)?;
                builder.build_conditional_branch(self.condition(*again), top, after)?;
                builder.position_at_end(after);
                self.after_loop.take_if(|_| is_outermost);
            }
            Instruction::Break => {
                builder.build_unconditional_branch(self.after_loop.expect("a break is in a loop"))?;
                builder.position_at_end(code.block("unreached"));
            }
            Instruction::Free(block) => self.keeping_errno(|| code.free(self.get(*block).into_pointer_value()))?,
            Instruction::Output(position, value) => match self.destination {
                Some(outputs) => {
                    _ = builder.build_store(
                        code.offset(outputs, constant(code.i64(), position * OUTPUT_BYTES))?,
                        self.get(*value),
                    )?
                }
                None => self.outputs.push(self.get(*value)),
            },
            Instruction::Return(status) => {
                builder.build_return(Some(&constant(code.i64(), *status as u32)))?;
                builder.position_at_end(code.block("unreached"));
            }
        }
        Ok(())
    }

    /// The allocator may change `errno` where the original loop would not.
    fn keeping_errno<T>(&self, write: impl FnOnce() -> Built<T>) -> Built<T> {
        let (code, errno) = (self.code, self.has_errno_location.then(|| self.code.errno_location()).transpose()?);
        let saved = errno.map(|errno| code.builder.build_load(code.context.i32_type(), errno, "")).transpose()?;
        let result = write()?;
        errno.zip(saved).map(|(errno, saved)| code.builder.build_store(errno, saved)).transpose()?;
        Ok(result)
    }

    fn place(&self, place: &Place) -> Built<(PointerValue<'ctx>, Option<MaskedAddress<'ctx>>)> {
        let address =
            self.code.offset(self.get(place.pointer).into_pointer_value(), constant(self.code.i64(), place.offset))?;
        let masked = |mask| MaskedAddress {
            first: address.into(),
            offsets: None,
            alignment: place.alignment,
            mask: self.get(mask).into_vector_value(),
        };
        Ok((address, place.mask.map(masked)))
    }

    fn constant(&self, ty: Scalar, bits: i64) -> Built<BasicValueEnum<'ctx>> {
        let integer = constant(self.ty(Shape { ty: Scalar::Integer(ty.bits()), lanes: 1 }).into_int_type(), bits);
        self.reinterpret(integer.into(), [Scalar::Integer(ty.bits()), ty], self.ty(Shape { ty, lanes: 1 }))
    }

    fn reinterpret(
        &self,
        value: BasicValueEnum<'ctx>,
        types: [Scalar; 2],
        ty: BasicTypeEnum<'ctx>,
    ) -> Built<BasicValueEnum<'ctx>> {
        let opcode = match types.map(|it| it == Scalar::Pointer) {
            [true, false] => InstructionOpcode::PtrToInt,
            [false, true] => InstructionOpcode::IntToPtr,
            _ => InstructionOpcode::BitCast,
        };
        self.code.builder.build_cast(opcode, value, ty, "")
    }

    fn expression(&self, shape: Shape, expression: &Expression) -> Built<BasicValueEnum<'ctx>> {
        let (code, builder, ty) = (self.code, &self.code.builder, self.ty(shape));
        let integer = |register: &Register| self.get(*register).into_int_value();
        Ok(match expression {
            Expression::Input(number) => match self.inputs[*number as usize] {
                // Tests compute with all inputs, and the source perhaps with some only under a condition.
                BasicValueEnum::IntValue(input) => code.freeze(input.into()),
                other => other,
            },
            Expression::Constant(lanes) => {
                match Built::<Vec<_>>::from_iter(lanes.iter().map(|&bits| self.constant(shape.ty, bits)))?[..] {
                    [only] => only,
                    ref all => VectorType::const_vector(all).into(),
                }
            }
            Expression::Compute(operation, operands) => self.compute(shape, *operation, operands)?,
            Expression::Quotient(dividend, divisor) => {
                builder.build_int_signed_div(integer(dividend), constant(code.i64(), *divisor), "")?.into()
            }
            Expression::Call(callee, arguments)
                if let Model::ComplexPart(call, part) = self.models[callee.handle as usize] =>
            {
                let always = code.context.bool_type().const_all_ones().into();
                complex::part(code, (call.to_instruction(), part), always, ty.const_zero(), &self.all(arguments))?
            }
            Expression::Call(callee, arguments) => {
                let model = self.models[callee.handle as usize].instruction().expect("a callee has a call");
                // LLVM makes something else of `pow(x, 2)`, and must not come to know more than it does in the original.
                let hide = |(at, argument): (u32, BasicValueEnum<'ctx>)| {
                    let is_literal = model
                        .get_operand(at)
                        .and_then(|it| it.value())
                        .is_some_and(|it| it.is_float_value() && it.into_float_value().is_const());
                    if argument.is_float_value() && !is_literal { fence(code, argument) } else { Ok(argument) }
                };
                code.locate(Some(model));
                code.copy(model, ty, &(0..).zip(self.all(arguments)).map(hide).collect::<Built<Vec<_>>>()?, true)
            }
            Expression::Hide(value) => fence(code, self.get(*value))?,
            Expression::Splat(scalar) => code.splat(self.get(*scalar), shape.lanes)?.into(),
            Expression::Gather(scalars) => {
                let insert = |vector, (lane, scalar)| builder.build_insert_element(vector, scalar, code.lane(lane), "");
                (0..).zip(self.all(scalars)).try_fold(ty.into_vector_type().get_poison(), insert)?.into()
            }
            Expression::Lane(vector, lane) => {
                builder.build_extract_element(self.get(*vector).into_vector_value(), code.lane(*lane), "")?
            }
            Expression::Shuffle(sources, lanes) => {
                code.shuffle(sources.map(|it| self.get(it).into_vector_value()), lanes.iter().copied())?.into()
            }
            Expression::Bits(mask) => {
                let packed = Shape { ty: Scalar::Integer(self.source.registers[mask.0 as usize].lanes), lanes: 1 };
                let bits = builder.build_bit_cast(code.freeze(self.get(*mask)), self.ty(packed), "")?.into_int_value();
                builder.build_int_z_extend_or_bit_cast(bits, code.i64(), "")?.into()
            }
            Expression::HasBit(bits, number) => {
                let bit = builder.build_and(
                    integer(bits),
                    builder.build_left_shift(constant(code.i64(), 1), integer(number), "")?,
                    "",
                )?;
                builder.build_int_compare(IntPredicate::NE, bit, code.i64().const_zero(), "")?.into()
            }
            Expression::Load(place) => match self.place(place)? {
                (_, Some(masked)) => code.masked_load(ty.into_vector_type(), masked).into(),
                (address, None) => code.load(ty, address, place.alignment)?,
            },
            Expression::Get(slot) => builder.build_load(ty, self.slots[slot.0 as usize], "")?,
            Expression::Stack(bytes) => {
                code.at_function_start().stack_bytes(*bytes, ALIGNMENT, "lanes.scratch")?.into()
            }
            Expression::Allocate(bytes) => self.keeping_errno(|| code.malloc(integer(bytes)))?.into(),
            Expression::Errno => code.errno_location()?.into(),
        })
    }

    fn compute(&self, shape: Shape, operation: Operation, registers: &[Register]) -> Built<BasicValueEnum<'ctx>> {
        let (code, builder, ty, operands) = (self.code, &self.code.builder, self.ty(shape), self.all(registers));
        let binary = |opcode| builder.build_binop(opcode, operands[0], operands[1], "");
        let cast = |opcode| builder.build_cast(opcode, operands[0], ty, "");
        match operation {
            Operation::Add { .. } if shape.ty == Scalar::Pointer => Ok(code.offsets(operands[0], operands[1])),
            Operation::Add { .. } => binary(InstructionOpcode::Add),
            Operation::Subtract { .. } => binary(InstructionOpcode::Sub),
            Operation::Multiply { .. } => binary(InstructionOpcode::Mul),
            Operation::ShiftRight => binary(InstructionOpcode::LShr),
            Operation::Truncate { .. } => cast(InstructionOpcode::Trunc),
            Operation::SignExtend => cast(InstructionOpcode::SExt),
            Operation::ZeroExtend => cast(InstructionOpcode::ZExt),
            Operation::Reinterpret => {
                self.reinterpret(operands[0], [self.source.registers[registers[0].0 as usize].ty, shape.ty], ty)
            }
            Operation::Compare(order) => {
                let order = match order {
                    Order::Equal => IntPredicate::EQ,
                    Order::Less => IntPredicate::SLT,
                    Order::Below => IntPredicate::ULT,
                };
                Ok(code.compare(order, operands[0], operands[1]))
            }
            Operation::Select => select(code, operands[0], operands[1], operands[2]),
            Operation::Opaque(opaque) => {
                let model = self.models[opaque.handle as usize];
                code.locate(model.instruction());
                match (model.instruction(), model) {
                    (Some(instruction), Model::Copy(_)) => Ok(code.copy(instruction, ty, &operands, true)),
                    (Some(_), _) => Ok(builder
                        .build_call(code.intrinsic("llvm.sqrt", ty), &[operands[0].into()], "")?
                        .try_as_basic_value()
                        .unwrap_basic()),
                    (None, _) => Ok(match operands[0] {
                        BasicValueEnum::VectorValue(it) => {
                            builder.build_float_compare(FloatPredicate::OLT, it, it.get_type().const_zero(), "")?.into()
                        }
                        it => builder
                            .build_float_compare(
                                FloatPredicate::OLT,
                                it.into_float_value(),
                                it.get_type().as_basic_type_enum().into_float_type().const_zero(),
                                "",
                            )?
                            .into(),
                    }),
                }
            }
        }
    }
}
