//! Computes the core's integer expressions and tests.
//!
//! ```text
//! floor(n / 8)      becomes      ashr %n, 3
//! min(i, n)                      select (icmp slt %i, %n), %i, %n
//! ```

use doall::tree::{Expr, Test};
use inkwell::IntPredicate;
use inkwell::types::IntType;
use inkwell::values::IntValue;

use super::code::{Built, Code, constant};

/// Integer arithmetic of one width.
pub struct Arithmetic<'a, 'ctx> {
    pub code: &'a Code<'ctx>,
    pub ty: IntType<'ctx>,
    /// Whether sums and products are known to fit, which lets LLVM reason about them.
    pub fits: bool,
    /// The value of a parameter, an index or an address, in `ty`.
    pub leaf: &'a dyn Fn(&Expr) -> Built<IntValue<'ctx>>,
}

impl<'ctx> Arithmetic<'_, 'ctx> {
    pub fn value(&self, expr: &Expr) -> Built<IntValue<'ctx>> {
        let builder = &self.code.builder;
        let both = |pair: &[Expr; 2]| Built::Ok((self.value(&pair[0])?, self.value(&pair[1])?));
        match expr {
            Expr::Constant(value) => Ok(constant(self.ty, *value)),
            Expr::Param(_) | Expr::Index(_) | Expr::Address(_) => (self.leaf)(expr),
            Expr::Add(pair) => {
                let (a, b) = both(pair)?;
                if self.fits { builder.build_int_nsw_add(a, b, "") } else { builder.build_int_add(a, b, "") }
            }
            Expr::Mul(pair) => {
                let (a, b) = both(pair)?;
                if self.fits { builder.build_int_nsw_mul(a, b, "") } else { builder.build_int_mul(a, b, "") }
            }
            Expr::Min(pair) => both(pair).and_then(|(a, b)| self.code.pick(IntPredicate::SLT, a, b)),
            Expr::Max(pair) => both(pair).and_then(|(a, b)| self.code.pick(IntPredicate::SGT, a, b)),
            Expr::FloorDiv(dividend, divisor) => self.floor_div(self.value(dividend)?, *divisor),
            Expr::Remainder(pair) => both(pair).and_then(|(a, b)| self.remainder(a, b)),
        }
    }

    fn remainder(&self, dividend: IntValue<'ctx>, divisor: IntValue<'ctx>) -> Built<IntValue<'ctx>> {
        let (builder, word) = (&self.code.builder, self.code.context.i64_type());
        // Dividing by poison is undefined even where the rest of the test makes the result irrelevant.
        let divisor = self.code.freeze(builder.build_int_truncate_or_bit_cast(divisor, word, "")?.into());
        let divisor = self.code.pick(IntPredicate::SGT, divisor.into_int_value(), constant(word, 1))?;
        let signed =
            builder.build_int_signed_rem(builder.build_int_truncate_or_bit_cast(dividend, word, "")?, divisor, "")?;
        let sign = builder.build_right_shift(signed, constant(word, 63), true, "")?;
        let remainder = builder.build_int_add(signed, builder.build_and(sign, divisor, "")?, "")?;
        builder.build_int_z_extend_or_bit_cast(remainder, self.ty, "")
    }

    fn floor_div(&self, dividend: IntValue<'ctx>, divisor: i128) -> Built<IntValue<'ctx>> {
        let builder = &self.code.builder;
        let width = self.ty.get_bit_width();
        assert!(divisor > 0 && divisor.ilog2() < width - 1, "a divisor is positive and fits its width");
        if divisor.count_ones() == 1 {
            return builder.build_right_shift(dividend, constant(self.ty, divisor.ilog2()), true, "");
        }
        // For negative x, floor(x / d) is the complement of (the complement of x) / d.
        let sign = builder.build_right_shift(dividend, constant(self.ty, width - 1), true, "")?;
        let magnitude = builder.build_xor(dividend, sign, "")?;
        let quotient = builder.build_int_unsigned_div(magnitude, constant(self.ty, divisor), "")?;
        builder.build_xor(quotient, sign, "")
    }

    pub fn test(&self, test: &Test) -> Built<IntValue<'ctx>> {
        let builder = &self.code.builder;
        let (tests, all) = match test {
            Test::NonNegative(expr) => {
                return builder.build_int_compare(IntPredicate::SGE, self.value(expr)?, self.ty.const_zero(), "");
            }
            Test::All(tests) => (tests, true),
            Test::Any(tests) => (tests, false),
        };
        let Some((first, rest)) = tests.split_first() else {
            return Ok(constant(self.code.context.bool_type(), all));
        };
        rest.iter().try_fold(self.test(first)?, |so_far, next| {
            let next = self.test(next)?;
            if all { builder.build_and(so_far, next, "") } else { builder.build_or(so_far, next, "") }
        })
    }
}
