//! Calls the helpers that multiply and divide complex numbers. A product needs one only where it came out as NaN.
//!
//! ```text
//! re = a * c - b * d;
//! if (any lane is NaN) { for each lane: t = __muldc3(a, b, c, d);  re = is NaN ? t.re : re; }
//! ```

use inkwell::IntPredicate;
use inkwell::attributes::AttributeLoc;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{BasicValue, BasicValueEnum, CallSiteValue, InstructionValue};

use super::code::{Built, Code, flag};

/// A call, and 0 for the real part of its result or 1 for the imaginary one.
type Helper<'ctx> = (InstructionValue<'ctx>, u32);

/// That part of the helper's result for `arguments` in the lanes where it is `wanted`, and `otherwise` in the rest.
pub fn part<'ctx>(
    code: &Code<'ctx>,
    helper: Helper<'ctx>,
    wanted: BasicValueEnum<'ctx>,
    otherwise: BasicValueEnum<'ctx>,
    arguments: &[BasicValueEnum<'ctx>],
) -> Built<BasicValueEnum<'ctx>> {
    code.locate(Some(helper.0));
    let (builder, wanted) = (&code.builder, code.freeze(wanted));
    let BasicValueEnum::VectorValue(wanted) = wanted else {
        return code.value_if(wanted.into_int_value(), "complex", otherwise, || call(code, helper, arguments, false));
    };
    let lanes = wanted.get_type().get_size();
    let bits = code.context.custom_width_int_type(lanes.try_into().expect("a vector has lanes"));
    let bits = builder.build_bit_cast(wanted, bits.expect("a vector has few lanes"), "")?.into_int_value();
    let any = builder.build_int_compare(IntPredicate::NE, bits, bits.get_type().const_zero(), "")?;
    code.value_if(any, "complex", otherwise, || {
        // A loop over the lanes keeps this rare path short.
        let each = code.block("complex.lane");
        let before = code.go_to(each)?;
        let (lane, so_far) = (builder.build_phi(code.i64(), "")?, builder.build_phi(otherwise.get_type(), "")?);
        let at = lane.as_basic_value().into_int_value();
        let pick = |vector: &BasicValueEnum<'ctx>| builder.build_extract_element(vector.into_vector_value(), at, "");
        let result = call(code, helper, &arguments.iter().map(pick).collect::<Built<Vec<_>>>()?, true)?;
        let results = builder.build_insert_element(so_far.as_basic_value().into_vector_value(), result, at, "")?;
        let next = builder.build_int_add(at, code.lane(1), "")?;
        lane.add_incoming(&[(&code.lane(0), before), (&next, each)]);
        so_far.add_incoming(&[(&otherwise, before), (&results, each)]);
        let (more, done) = (builder.build_int_compare(IntPredicate::ULT, next, code.lane(lanes), "")?, code.block(""));
        builder.build_conditional_branch(more, each, done)?;
        builder.position_at_end(done);
        builder.build_select(wanted, results.as_basic_value_enum(), otherwise, "")
    })
}

fn call<'ctx>(
    code: &Code<'ctx>,
    (model, part): Helper<'ctx>,
    arguments: &[BasicValueEnum<'ctx>],
    is_rare: bool,
) -> Built<BasicValueEnum<'ctx>> {
    let ty = BasicTypeEnum::try_from(model.get_type()).expect("a helper returns a pair");
    // The helper branches on its arguments, which in an idle lane may be poison.
    let arguments: Vec<_> = arguments.iter().map(|&argument| code.freeze(argument)).collect();
    let pair = code.copy(model, ty, &arguments, false);
    if let Some(call) = pair.as_instruction_value().and_then(|call| CallSiteValue::try_from(call).ok()) {
        // `memory` with no value says that the call touches none.
        for name in ["memory", "nounwind", "willreturn"].into_iter().chain(is_rare.then_some("cold")) {
            call.add_attribute(AttributeLoc::Function, flag(code.context, name));
        }
    }
    match pair {
        BasicValueEnum::VectorValue(pair) => code.builder.build_extract_element(pair, code.lane(part), ""),
        BasicValueEnum::ArrayValue(pair) => code.builder.build_extract_value(pair, part, ""),
        pair => code.builder.build_extract_value(pair.into_struct_value(), part, ""),
    }
}
