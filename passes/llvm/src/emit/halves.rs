//! Arithmetic on two 16-bit integers in each `i32`.
//!
//! ```text
//! join(a, b)      is      (a & 0xffff) | (b << 16)
//! dot(x, y)               low(x) * low(y) + high(x) * high(y),  signed
//! ```

use inkwell::intrinsics::Intrinsic;
use inkwell::values::{BasicValueEnum, InstructionOpcode};

use super::code::{Built, Code, constant, module_of};

fn with_constant<'ctx>(
    code: &Code<'ctx>,
    opcode: InstructionOpcode,
    value: BasicValueEnum<'ctx>,
    operand: i64,
) -> Built<BasicValueEnum<'ctx>> {
    let operand = code.broadcast(value.get_type(), constant(code.context.i32_type(), operand))?;
    code.builder.build_binop(opcode, value, operand, "")
}

pub fn join<'ctx>(
    code: &Code<'ctx>,
    low: BasicValueEnum<'ctx>,
    high: BasicValueEnum<'ctx>,
) -> Built<BasicValueEnum<'ctx>> {
    let low = with_constant(code, InstructionOpcode::And, low, 0xffff)?;
    let high = with_constant(code, InstructionOpcode::Shl, high, 16)?;
    code.builder.build_binop(InstructionOpcode::Or, low, high, "")
}

/// Calls the intrinsic if there is one for the width. LLVM could find `pmaddwd` in plain arithmetic too, but it may
/// regroup that first, and then no longer sees the pattern.
pub fn dot<'ctx>(
    code: &Code<'ctx>,
    left: BasicValueEnum<'ctx>,
    right: BasicValueEnum<'ctx>,
) -> Built<BasicValueEnum<'ctx>> {
    let lanes = if let BasicValueEnum::VectorValue(vector) = left { vector.get_type().get_size() } else { 1 };
    let name = match lanes {
        4 => "llvm.x86.sse2.pmadd.wd",
        8 => "llvm.x86.avx2.pmadd.wd",
        16 => "llvm.x86.avx512.pmaddw.d.512",
        _ => return plain_dot(code, left, right),
    };
    let declared = Intrinsic::find(name).and_then(|found| found.get_declaration(&module_of(code.function), &[]));
    let halves = |value| code.builder.build_bit_cast(value, code.context.i16_type().vec_type(2 * lanes), "");
    let arguments = [halves(left)?.into(), halves(right)?.into()];
    let call = code.builder.build_call(declared.expect("LLVM has the intrinsic"), &arguments, "")?;
    Ok(call.try_as_basic_value().unwrap_basic())
}

fn plain_dot<'ctx>(
    code: &Code<'ctx>,
    left: BasicValueEnum<'ctx>,
    right: BasicValueEnum<'ctx>,
) -> Built<BasicValueEnum<'ctx>> {
    let product = |shift: i64| {
        let half = |value| {
            with_constant(code, InstructionOpcode::AShr, with_constant(code, InstructionOpcode::Shl, value, shift)?, 16)
        };
        code.builder.build_binop(InstructionOpcode::Mul, half(left)?, half(right)?, "")
    };
    code.builder.build_binop(InstructionOpcode::Add, product(16)?, product(0)?, "")
}
