//! The host's values on their way from the original function to the new code.

use doall::tree::Expr;
use inkwell::types::IntType;
use inkwell::values::{BasicValue, BasicValueEnum, IntValue, PointerValue};

use super::code::{Built, Code};

/// A region's parameters, array bases and inputs, as one function sees them.
#[derive(Clone)]
pub struct Values<'ctx> {
    pub params: Vec<IntValue<'ctx>>,
    /// `None` for a local scalar.
    pub bases: Vec<Option<PointerValue<'ctx>>>,
    pub inputs: Vec<BasicValueEnum<'ctx>>,
}

/// Whether an input is a number that any function can name.
fn is_literal(input: &BasicValueEnum<'_>) -> bool {
    match input {
        BasicValueEnum::IntValue(value) => value.is_constant_int(),
        BasicValueEnum::FloatValue(value) => value.is_const(),
        _ => false,
    }
}

impl<'ctx> Values<'ctx> {
    /// What another function must be given.
    pub fn to_pass(&self) -> Vec<BasicValueEnum<'ctx>> {
        let params = self.params.iter().map(BasicValue::as_basic_value_enum);
        let bases = self.bases.iter().flatten().map(BasicValue::as_basic_value_enum);
        params.chain(bases).chain(self.inputs.iter().copied().filter(|input| !is_literal(input))).collect()
    }

    /// The same values in a function that holds [`Self::to_pass`] as the first of `passed`.
    pub fn received(&self, passed: &mut impl Iterator<Item = BasicValueEnum<'ctx>>) -> Self {
        let mut next = || passed.next().expect("every value was passed");
        Values {
            params: self.params.iter().map(|_| next().into_int_value()).collect(),
            bases: self.bases.iter().map(|base| base.map(|_| next().into_pointer_value())).collect(),
            inputs: self.inputs.iter().map(|input| if is_literal(input) { *input } else { next() }).collect(),
        }
    }

    /// A parameter or an array's address, as an integer of at least 64 bits.
    pub fn leaf(&self, code: &Code<'ctx>, ty: IntType<'ctx>, leaf: &Expr) -> Built<IntValue<'ctx>> {
        match leaf {
            Expr::Param(number) => code.builder.build_int_s_extend_or_bit_cast(self.params[*number as usize], ty, ""),
            Expr::Address(array) => {
                let base = self.bases[array.0 as usize].expect("only an array in memory has an address");
                // The base of an array that no iteration touches may be poison.
                let address = code.freeze(code.builder.build_ptr_to_int(base, code.i64(), "")?.into()).into_int_value();
                code.builder.build_int_z_extend_or_bit_cast(address, ty, "")
            }
            other => panic!("{other:?} has no value here"),
        }
    }
}
