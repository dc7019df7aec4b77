//! Applies the host's operations to scalars and vectors.
//!
//! ```text
//! Clone(fmul nsz double)      on 4 lanes is      fmul nsz <4 x double> %a, %b
//! Divide(udiv i32)                               udiv %a, (%b == 0 ? 1 : %b)
//! ```

use inkwell::attributes::AttributeLoc;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{BasicValue, BasicValueEnum, CallSiteValue, InstructionOpcode, InstructionValue};
use inkwell::{FloatPredicate, IntPredicate};

use super::code::{Built, Code, constant, flag};
use super::{complex, halves};
use crate::extract::{HostOperation, Shield};

/// The operation on `operands`, with a result of type `ty`. One that was `regrouped` may overflow where the original
/// did not.
pub fn apply<'ctx>(
    code: &Code<'ctx>,
    operation: HostOperation<'ctx>,
    ty: BasicTypeEnum<'ctx>,
    operands: &[BasicValueEnum<'ctx>],
    regrouped: bool,
) -> Built<BasicValueEnum<'ctx>> {
    use BasicValueEnum::{IntValue as Scalar, VectorValue as Vector};
    match (operation, operands) {
        (HostOperation::Clone(model), _) => {
            code.locate(Some(model));
            Ok(code.copy(model, ty, operands, regrouped))
        }
        (HostOperation::Shielded { model, shields, calls_library }, _) => {
            code.locate(Some(model));
            let compute = || Ok(code.copy(model, ty, &shielded(code, shields, operands)?, false));
            // A call that the source skips is not made.
            match operands.last().filter(|_| calls_library && shields.iter().any(|shield| shield.chooses())) {
                Some(&wanted) => {
                    code.value_if(code.freeze(wanted).into_int_value(), "wanted", ty.const_zero(), compute)
                }
                None => compute(),
            }
        }
        (HostOperation::Root(model), &[square]) => root(code, model, square),
        (HostOperation::Divide(model), &[dividend, divisor]) => divide(code, model, dividend, divisor),
        (HostOperation::ComplexPart(model, part), &[wanted, otherwise, ref arguments @ ..]) => {
            complex::part(code, (model, part), wanted, otherwise, arguments)
        }
        (HostOperation::JoinHalves, &[low, high]) => halves::join(code, low, high),
        (HostOperation::DotHalves, &[left, right]) => halves::dot(code, left, right),
        (HostOperation::Select, &[condition, then, otherwise]) => select(code, condition, then, otherwise),
        (HostOperation::AddScaled(scale), &[sum, term]) => {
            let scale = code.broadcast(ty, constant(code.i64(), scale))?;
            let builder = &code.builder;
            let term = match term {
                Scalar(term) => builder.build_int_cast_sign_flag(term, ty.into_int_type(), true, "")?.into(),
                Vector(term) => builder.build_int_cast_sign_flag(term, ty.into_vector_type(), true, "")?.into(),
                other => panic!("{other} is no integer"),
            };
            let product = builder.build_binop(InstructionOpcode::Mul, term, scale, "")?;
            builder.build_binop(InstructionOpcode::Add, sum, product, "")
        }
        _ => panic!("{operation:?} does not take {} operands", operands.len()),
    }
}

/// A square root by the processor's instruction, unless some lane is negative: then the library takes each lane.
fn root<'ctx>(
    code: &Code<'ctx>,
    model: InstructionValue<'ctx>,
    square: BasicValueEnum<'ctx>,
) -> Built<BasicValueEnum<'ctx>> {
    code.locate(Some(model));
    let BasicValueEnum::VectorValue(squares) = fence(code, code.freeze(square))? else {
        return Ok(code.copy(model, square.get_type(), &[square], false));
    };
    let (builder, ty) = (&code.builder, squares.get_type());
    let call = builder.build_call(code.intrinsic("llvm.sqrt", ty.into()), &[squares.into()], "")?;
    let negative = builder.build_float_compare(FloatPredicate::OLT, squares, ty.const_zero(), "")?;
    let bits = code.context.custom_width_int_type(ty.get_size().try_into().expect("a vector has lanes"));
    let negative = builder.build_bit_cast(negative, bits.expect("a vector has few lanes"), "")?.into_int_value();
    let fails = builder.build_int_compare(IntPredicate::NE, negative, negative.get_type().const_zero(), "")?;
    code.value_if(fails, "negative", call.try_as_basic_value().unwrap_basic(), || {
        let by_library = |roots, lane| {
            let square = builder.build_extract_element(squares, code.lane(lane), "")?;
            let root = code.copy(model, square.get_type(), &[square], false);
            // The registers that the loop needs are then saved on this path alone.
            if let Some(call) = root.as_instruction_value().and_then(|call| CallSiteValue::try_from(call).ok()) {
                call.add_attribute(AttributeLoc::Function, flag(code.context, "cold"));
            }
            builder.build_insert_element(roots, root, code.lane(lane), "")
        };
        Ok((0..ty.get_size()).try_fold(squares, by_library)?.into())
    })
}

/// The operands of [`HostOperation::Shielded`], as its instruction gets them.
fn shielded<'ctx>(
    code: &Code<'ctx>,
    shields: [Shield; 3],
    operands: &[BasicValueEnum<'ctx>],
) -> Built<Vec<BasicValueEnum<'ctx>>> {
    let chooses = shields.iter().any(|shield| shield.chooses());
    let (data, wanted) = operands.split_at(operands.len() - usize::from(chooses));
    let pass = |(&operand, shield): (&BasicValueEnum<'ctx>, Shield)| {
        let harmless = match (shield, operand.get_type()) {
            (Shield::None, _) => return Ok(operand),
            (Shield::Hidden, _) => return fence(code, operand),
            (Shield::Zero, ty) => ty.const_zero(),
            (Shield::One, BasicTypeEnum::VectorType(ty)) => {
                code.splat(ty.get_element_type().into_float_type().const_float(1.0).into(), ty.get_size())?.into()
            }
            (Shield::One, ty) => ty.into_float_type().const_float(1.0).into(),
        };
        fence(code, select(code, wanted[0], operand, harmless)?)
    };
    data.iter().zip(shields.into_iter().chain(std::iter::repeat(Shield::None))).map(pass).collect()
}

/// The same floating-point value at no cost, but one that no pass sees through. Without this, LLVM would turn
/// `a / (p ? b : 1)` back into `p ? a / b : a`.
pub fn fence<'ctx>(code: &Code<'ctx>, value: BasicValueEnum<'ctx>) -> Built<BasicValueEnum<'ctx>> {
    let lane = match value.get_type() {
        BasicTypeEnum::VectorType(vector) => vector.get_element_type(),
        scalar => scalar,
    };
    // Several back ends cannot compile a fence on 16 bits.
    if lane.into_float_type().get_bit_width() < 32 {
        return Ok(value);
    }
    let call =
        code.builder.build_call(code.intrinsic("llvm.arithmetic.fence", value.get_type()), &[value.into()], "")?;
    Ok(call.try_as_basic_value().unwrap_basic())
}

pub fn select<'ctx>(
    code: &Code<'ctx>,
    condition: BasicValueEnum<'ctx>,
    then: BasicValueEnum<'ctx>,
    otherwise: BasicValueEnum<'ctx>,
) -> Built<BasicValueEnum<'ctx>> {
    match condition {
        BasicValueEnum::VectorValue(condition) => code.builder.build_select(condition, then, otherwise, ""),
        condition => code.builder.build_select(condition.into_int_value(), then, otherwise, ""),
    }
}

/// A division or remainder that cannot trap. Where the original would, its result is not used.
fn divide<'ctx>(
    code: &Code<'ctx>,
    model: InstructionValue<'ctx>,
    dividend: BasicValueEnum<'ctx>,
    divisor: BasicValueEnum<'ctx>,
) -> Built<BasicValueEnum<'ctx>> {
    code.locate(Some(model));
    let (ty, scalar) = (divisor.get_type(), model.get_type().into_int_type());
    let (dividend, divisor) = (code.freeze(dividend), code.freeze(divisor));
    let one = constant(scalar, 1);
    let mut traps = code.compare(IntPredicate::EQ, divisor, ty.const_zero());
    if matches!(model.get_opcode(), InstructionOpcode::SDiv | InstructionOpcode::SRem) {
        let least = code.builder.build_left_shift(one, constant(scalar, scalar.get_bit_width() - 1), "")?;
        let is_least = code.compare(IntPredicate::EQ, dividend, code.broadcast(ty, least)?);
        let negates = code.compare(IntPredicate::EQ, divisor, code.broadcast(ty, scalar.const_all_ones())?);
        let overflows = code.builder.build_binop(InstructionOpcode::And, is_least, negates, "")?;
        traps = code.builder.build_binop(InstructionOpcode::Or, traps, overflows, "")?;
    }
    let divisor = select(code, traps, code.broadcast(ty, one)?, divisor)?;
    Ok(code.copy(model, ty, &[dividend, divisor], true))
}
