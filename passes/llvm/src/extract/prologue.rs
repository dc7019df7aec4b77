//! The code at a region's entry that computes its parameters, bases and inputs.
//!
//! ```text
//! if (n < 1) goto original;            a requirement: only then does the original load m->cols
//! cols = freeze(m->cols);              a parameter, from a copy of the region's own instruction
//! cells = (i128)n * cols;              a derived parameter
//! if (cells != (i64)cells) goto original;
//! ```

use std::collections::HashMap;

use doall::host::polynomial::Poly;
use doall::region::Quotient;
use doall::sets::{Int, Var};
use inkwell::IntPredicate;
use inkwell::basic_block::BasicBlock;
use inkwell::builder::{Builder, BuilderError};
use inkwell::types::IntType;
use inkwell::values::{AsValueRef, BasicValueEnum, IntValue, PointerValue};
use llvm_sys::core::{LLVMBuildFreeze, LLVMInsertIntoBuilder, LLVMSetOperand};

use super::ir::{Opcode, Value};
use super::symbols::{Definition, Parameter, Symbols};
use super::veil::veiled;
use crate::shim;

/// Polynomials in parameters. The original code runs unless one of them is at least 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Requirement(pub Vec<Poly>);

/// What to compute. A value of the region is named by its representative, and a variable as the evaluator does.
#[derive(Default)]
pub struct Prologue {
    pub symbols: Symbols,
    /// The variable for each of the region's parameters.
    pub params: Vec<Var>,
    pub bases: Vec<Option<Value>>,
    pub inputs: Vec<Value>,
    pub requirements: Vec<Requirement>,
    /// The operands of the instructions of the region.
    pub operands: HashMap<Value, Vec<Value>>,
    /// What must hold before each may run. It depends only on instructions that come before that one.
    pub conditions: HashMap<Value, Vec<Requirement>>,
}

/// The values that the new code starts from. None of the parameters is poison.
pub struct Entry<'ctx> {
    /// The `i64` for each `Var::Param`.
    pub params: Vec<IntValue<'ctx>>,
    /// The base of each array, indexed by `ArrayId`. `None` for a local scalar or a live-out.
    pub bases: Vec<Option<PointerValue<'ctx>>>,
    /// The value for each `Source::Input`. Some are constants.
    pub inputs: Vec<BasicValueEnum<'ctx>>,
    /// Where to branch to run the original code. It has no phi.
    pub fallback: BasicBlock<'ctx>,
}

type Emitted<T> = Result<T, BuilderError>;

struct PrologueWriter<'a, 'ctx> {
    prologue: &'a Prologue,
    builder: &'a Builder<'ctx>,
    fallback: BasicBlock<'ctx>,
    long: IntType<'ctx>,
    wide: IntType<'ctx>,
    values: HashMap<Value, BasicValueEnum<'ctx>>,
    vars: HashMap<Var, IntValue<'ctx>>,
    tested: Vec<&'a Requirement>,
}

impl Prologue {
    /// Emits the code where the builder stands. Each test that fails branches to `fallback`.
    pub fn emit<'ctx>(&self, builder: &Builder<'ctx>, fallback: BasicBlock<'ctx>) -> Entry<'ctx> {
        let (long, wide) = (fallback.get_context().i64_type(), fallback.get_context().i128_type());
        let (values, vars, tested) = Default::default();
        let mut writer = PrologueWriter { prologue: self, builder, fallback, long, wide, values, vars, tested };
        writer.entry().expect("the builder is in a block, and the types fit")
    }
}

impl<'a, 'ctx> PrologueWriter<'a, 'ctx> {
    fn entry(&mut self) -> Emitted<Entry<'ctx>> {
        let prologue = self.prologue;
        let params = prologue.params.iter().map(|&var| self.var(var)).collect::<Emitted<_>>()?;
        prologue.requirements.iter().try_for_each(|requirement| self.require(requirement))?;
        let mut base = |base: Value| Ok(self.frozen(base)?.into_pointer_value());
        let bases = prologue.bases.iter().map(|it| it.map(&mut base).transpose()).collect::<Emitted<_>>()?;
        let inputs = prologue.inputs.iter().map(|&input| self.value(input)).collect::<Emitted<_>>()?;
        Ok(Entry { params, bases, inputs, fallback: self.fallback })
    }

    /// Goes on only if a truth value holds.
    fn insist(&self, condition: IntValue<'ctx>) -> Emitted<()> {
        if condition.get_zero_extended_constant() == Some(1) {
            return Ok(());
        }
        let next = self.fallback.get_context().prepend_basic_block(self.fallback, "doall.entry");
        self.builder.build_conditional_branch(condition, next, self.fallback)?;
        self.builder.position_at_end(next);
        Ok(())
    }

    fn require(&mut self, requirement: &'a Requirement) -> Emitted<()> {
        if self.tested.contains(&requirement) {
            return Ok(());
        }
        let mut any = self.fallback.get_context().bool_type().const_zero();
        for poly in &requirement.0 {
            let holds =
                self.builder.build_int_compare(IntPredicate::SGE, self.poly(poly)?, self.wide.const_zero(), "")?;
            any = self.builder.build_or(holds, any, "")?;
        }
        self.tested.push(requirement);
        self.insist(any)
    }

    fn value(&mut self, value: Value) -> Emitted<BasicValueEnum<'ctx>> {
        let prologue = self.prologue;
        if let Some(&known) = self.values.get(&value) {
            return Ok(known);
        }
        let Some(operands) = prologue.operands.get(&value) else {
            let own = veiled(self.builder, value.to_basic())?;
            self.values.insert(value, own);
            return Ok(own);
        };
        let operands: Vec<_> = operands.iter().map(|&operand| self.value(operand)).collect::<Emitted<_>>()?;
        prologue.conditions[&value].iter().try_for_each(|condition| self.require(condition))?;
        // SAFETY: the original is a live instruction with a scalar result. Its copy gets operands of the same types
        // in the same places, and goes into the block that the builder is in.
        let copy = unsafe {
            let copy = shim::doall_clone_without_promises(value.to_basic().as_value_ref());
            (0..).zip(operands).for_each(|(position, operand)| LLVMSetOperand(copy, position, operand.as_value_ref()));
            LLVMInsertIntoBuilder(self.builder.as_mut_ptr(), copy);
            BasicValueEnum::new(copy)
        };
        let copy = if value.has_opcode(Opcode::LLVMLoad) { veiled(self.builder, copy)? } else { copy };
        self.values.insert(value, copy);
        Ok(copy)
    }

    /// A value that is safe to branch on, even if the original is poison and would not have been used.
    fn frozen(&mut self, value: Value) -> Emitted<BasicValueEnum<'ctx>> {
        let value = self.value(value)?;
        // SAFETY: the builder is in a block, and the value is a live scalar.
        Ok(unsafe {
            BasicValueEnum::new(LLVMBuildFreeze(self.builder.as_mut_ptr(), value.as_value_ref(), c"".as_ptr()))
        })
    }

    /// A variable as an `i64`.
    fn var(&mut self, var: Var) -> Emitted<IntValue<'ctx>> {
        if let Some(&known) = self.vars.get(&var) {
            return Ok(known);
        }
        let symbols = &self.prologue.symbols;
        let value = match var {
            Var::Param(number) => self.param(&symbols.params[number as usize])?,
            Var::Quotient(number) => self.quotient(&symbols.quotients[number as usize])?,
            _ => unreachable!("a loop index has no value at the entry"),
        };
        self.vars.insert(var, value);
        Ok(value)
    }

    fn param(&mut self, param: &Parameter) -> Emitted<IntValue<'ctx>> {
        let builder = self.builder;
        let value = match param.definition {
            Definition::Value(value) => {
                builder.build_int_cast_sign_flag(self.frozen(value)?.into_int_value(), self.long, true, "")?
            }
            Definition::Flag(value) => {
                builder.build_int_z_extend(self.frozen(value)?.into_int_value(), self.long, "")?
            }
            Definition::Distance(to, from) => {
                let mut address = |it| builder.build_ptr_to_int(self.frozen(it)?.into_pointer_value(), self.wide, "");
                let distance = builder.build_int_sub(address(to)?, address(from)?, "")?;
                self.narrow(distance)?
            }
            Definition::Derived(ref poly) => {
                let value = self.poly(poly)?;
                self.narrow(value)?
            }
        };
        // The bounds come from LLVM, but must be tested: a value that was poison is any number once it is frozen.
        let [least, greatest] = [param.bounds.0, param.bounds.1].map(|bound| self.long.const_int(bound as u64, true));
        let above = builder.build_int_compare(IntPredicate::SGE, value, least, "")?;
        self.insist(builder.build_and(
            above,
            builder.build_int_compare(IntPredicate::SLE, value, greatest, "")?,
            "",
        )?)?;
        Ok(value)
    }

    fn quotient(&mut self, Quotient { dividend, divisor }: &Quotient) -> Emitted<IntValue<'ctx>> {
        let (builder, dividend) = (self.builder, self.poly(&dividend.into())?);
        let (dividend, divisor) = (self.narrow(dividend)?, self.narrow(self.constant(*divisor))?);
        // Rounding down: complement a negative dividend, divide, and complement again.
        let sign = builder.build_right_shift(dividend, self.long.const_int(63, false), true, "")?;
        let quotient = builder.build_int_unsigned_div(builder.build_xor(dividend, sign, "")?, divisor, "")?;
        builder.build_xor(quotient, sign, "")
    }

    fn constant(&self, value: Int) -> IntValue<'ctx> {
        self.wide.const_int_arbitrary_precision(&[value as u64, (value >> 64) as u64])
    }

    /// An `i128` as an `i64`. The original code runs if it does not fit.
    fn narrow(&self, value: IntValue<'ctx>) -> Emitted<IntValue<'ctx>> {
        let narrow = self.builder.build_int_truncate(value, self.long, "")?;
        let again = self.builder.build_int_s_extend(narrow, self.wide, "")?;
        self.insist(self.builder.build_int_compare(IntPredicate::EQ, again, value, "")?)?;
        Ok(narrow)
    }

    /// A polynomial as an `i128`. The original code runs if a product in it does not fit 64 bits.
    fn poly(&mut self, poly: &Poly) -> Emitted<IntValue<'ctx>> {
        let (builder, mut sum) = (self.builder, self.wide.const_zero());
        for (factors, coefficient) in poly.terms() {
            let mut term = self.constant(coefficient);
            for &factor in factors {
                let factor = builder.build_int_s_extend(self.var(factor)?, self.wide, "")?;
                self.narrow(term)?;
                term = builder.build_int_mul(term, factor, "")?;
            }
            if factors.len() > 1 || (!factors.is_empty() && coefficient.abs() > 1 << 32) {
                self.narrow(term)?;
            }
            sum = builder.build_int_add(sum, term, "")?;
        }
        Ok(sum)
    }
}
