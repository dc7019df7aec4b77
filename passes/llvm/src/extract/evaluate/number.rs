//! Evaluates integers: finds the rule for each instruction.
//!
//! ```text
//! shl (add %i, 1), 3         8 * i + 8
//! smin(%i, %n)               i where i <= n, and elsewhere n
//! load %size                 a new parameter, if the fragment does not change the cell
//! ```

use doall::host::polynomial::Poly;
use doall::sets::Int;

use super::evaluator::Evaluator;
use super::loops::index_of;
use crate::extract::cases::{Base, Envelope, Number, Truth, conjoin};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::ir::{Opcode, Value};
use crate::extract::symbols::Definition;
use crate::extract::unsupported::Flaw;

/// The narrowest integer that is assumed not to wrap. Narrower ones often do, on purpose.
const WIDE: u32 = 31;

/// The width of an integer or a pointer.
pub fn width(value: Value) -> Result<u32, Flaw> {
    value.ty().bits().or(value.ty().is_pointer().then_some(64)).ok_or(Flaw::Operation)
}

pub fn constant(value: Int) -> Number {
    Number::from(value).exact(true, value >= 0)
}

fn power_of_two(value: Int) -> bool {
    value > 0 && value.count_ones() == 1
}

fn is_masked(value: Value, mask: Int) -> bool {
    value.has_opcode(Opcode::LLVMAnd) && value.operand(1).as_integer() == Some(mask)
}

/// Whether a value is `x & 1` or its negation.
fn is_parity(value: Value) -> bool {
    let is_negation = value.has_opcode(Opcode::LLVMXor) && value.operand(1).as_integer() == Some(1);
    is_masked(if is_negation { value.operand(0) } else { value }, 1)
}

impl Evaluator<'_> {
    /// A value as a block sees it: the index of a loop that has ended has its last value.
    pub fn number(&mut self, value: Value, user: BlockNo) -> Result<Number, Flaw> {
        let value = self.fragment.resolve(value);
        let mut number =
            self.memoized(|this| &mut this.numbers, value, self.place_of(value), |this| this.define(value))?;
        for ended in self.fragment.loops_left(value, user) {
            if self.uses_index(&number, ended) {
                let last = self.count(ended)?.last.clone();
                number = self.substitute(&number, ended, &last)?;
            }
        }
        Ok(number)
    }

    pub(super) fn uses_index(&self, number: &Number, of: LoopNo) -> bool {
        let in_cases = number.cases.iter().flat_map(|case| &case.0).flat_map(|constraint| constraint.form.vars());
        let mut vars = number.polys().flat_map(Poly::vars).chain(in_cases);
        vars.any(|var| self.symbols.depends(var, &|leaf| leaf == index_of(of)))
    }

    /// A number at the iteration of a loop whose index is `value`.
    pub fn substitute(&mut self, number: &Number, of: LoopNo, value: &Number) -> Result<Number, Flaw> {
        let index = index_of(of);
        let linear = number.single().map(|poly| poly.split(index)).map(|(slope, rest)| (slope.into(), rest.into()));
        let result = match linear {
            Some((slope, rest)) if !self.uses_index(&slope, of) && !self.uses_index(&rest, of) => {
                value.times(&slope)?.plus(&rest)?
            }
            _ => {
                let mut cases = Vec::new();
                for (outer, image) in &value.cases {
                    let image = self.symbols.affine(image)?;
                    for (when, poly) in &number.cases {
                        let when = conjoin(outer, &self.symbols.substitute_all(when, index, &image));
                        cases.extend(when.map(|when| (when, self.symbols.substitute_poly(poly, index, &image))));
                    }
                }
                Number::new(cases, Envelope::Irregular)?
            }
        };
        Ok(Number { base: number.base, ..result.exact(number.signed, number.unsigned) })
    }

    fn define(&mut self, value: Value) -> Result<Number, Flaw> {
        use Opcode::*;
        let bits = width(value)?;
        if let Some(integer) = value.as_integer() {
            return Ok(constant(integer));
        }
        if value.has_opcode(LLVMLoad)
            && value.ty().is_pointer()
            && self.fragment.home(value).is_some()
            && !self.tables.is_empty()
            && let Ok(row) = self.attempt(|this| this.row(value))
        {
            return Ok(row);
        }
        if self.invariants.representative(value).is_none() {
            return self.compute(value, bits);
        }
        // Looking into sums and products makes `n`, `n - 1` and `(long)n` one parameter.
        let polynomial = match value.opcode() {
            Some(LLVMAdd | LLVMSub | LLVMMul | LLVMShl | LLVMOr | LLVMXor | LLVMGetElementPtr) => true,
            Some(LLVMSExt | LLVMZExt) => width(value.operand(0)).is_ok_and(|from| from >= WIDE),
            Some(LLVMTrunc) => bits >= WIDE,
            _ => false,
        };
        if polynomial
            && self.is_transparent(value)
            && let Ok(number) = self.attempt(|this| this.compute(value, bits))
        {
            return Ok(number);
        }
        let representative = self.hoist(value).expect("the value is invariant");
        if value.ty().is_pointer() {
            return Ok(Number {
                base: Some(Base { pointer: representative, in_bounds: true, is_table: false }),
                ..constant(0)
            });
        }
        let (function, fragment) = (self.fragment.flow.function, self.fragment);
        let context = fragment.home(representative).is_none().then(|| fragment.flow.blocks[fragment.entry]);
        let param =
            self.symbols.param(Definition::Value(representative), || function.signed_bounds(representative, context));
        let non_negative = self.symbols.interval(&param.into()).is_some_and(|(least, _)| least >= 0);
        Ok(Number::from(param).exact(true, non_negative))
    }

    fn compute(&mut self, value: Value, bits: u32) -> Result<Number, Flaw> {
        use Opcode::*;
        let here = self.fragment.home(value).unwrap_or(self.fragment.entry);
        let flags = value.no_wrap();
        let right = value.operands().nth(1).and_then(Value::as_integer);
        let shift = right.filter(|amount| (0..Int::from(bits.min(63))).contains(amount)).map(|amount| 1 << amount);
        let operand = |this: &mut Self, position| this.number(value.operand(position), here);
        let flagged = |result: Number, a: &Number, b: &Number| {
            result.exact(flags.signed && a.signed && b.signed, flags.unsigned && a.unsigned && b.unsigned)
        };
        match (value.opcode().ok_or(Flaw::Operation)?, right, shift) {
            (LLVMPHI, ..) => match self.fragment.carrier(value) {
                Some(carrier) => self.induction(value, carrier),
                None => self.join(value, here),
            },
            (opcode @ (LLVMAdd | LLVMSub | LLVMMul | LLVMOr), ..) if opcode != LLVMOr || flags.signed => {
                let (a, b) = (operand(self, 0)?, operand(self, 1)?);
                let result = match opcode {
                    LLVMSub => a.minus(&b),
                    // Two cases are easier to bound than the product of a parity and a size, as in `a[t % 2][i]`.
                    LLVMMul
                        if is_parity(value.operand(0)) && self.varies(&a) && a.signed && b.as_constant().is_none() =>
                    {
                        let Truth { yes, no } = a.plus(&(-1).into())?.test(false, &mut self.symbols)?;
                        Number::choice(&[(&yes, &b), (&no, &constant(0))])
                    }
                    LLVMMul => a.times(&b),
                    _ => a.plus(&b),
                };
                Ok(flagged(result?, &a, &b))
            }
            (LLVMShl, _, Some(factor)) => {
                let a = operand(self, 0)?;
                Ok(flagged(a.times(&factor.into())?, &a, &a))
            }
            (LLVMXor, Some(-1), _) => {
                let a = operand(self, 0)?;
                Ok(constant(-1).minus(&a)?.exact(a.signed, false))
            }
            // LLVM writes `(t + 1) % 2` as `(t & 1) ^ 1`.
            (LLVMXor, Some(mask), _) if power_of_two(mask + 1) && is_masked(value.operand(0), mask) => {
                Ok(constant(mask).minus(&operand(self, 0)?)?.exact(true, true))
            }
            (LLVMTrunc, ..) => operand(self, 0).map(|a| flagged(a.clone(), &a, &a)),
            (opcode @ (LLVMSExt | LLVMZExt), ..) => self.extend(value, opcode == LLVMSExt, here),
            (LLVMAShr, _, Some(divisor)) => {
                let a = self.signed(value.operand(0), here)?;
                Ok(self.divide(&a, divisor)?.exact(true, a.unsigned))
            }
            (LLVMLShr, _, Some(divisor)) | (LLVMUDiv, Some(divisor @ 1..), _) => {
                let a = self.unsigned(value.operand(0), here)?;
                Ok(self.divide(&a, divisor)?.exact(divisor > 1, true))
            }
            (LLVMSDiv, Some(divisor @ 1..), _) => {
                let a = self.signed(value.operand(0), here)?;
                // Where there is no remainder, it does not matter which way the quotient would be rounded.
                let is_exact =
                    divisor == 2 && a.polys().all(|poly| poly.as_affine().is_none() && poly.halved().is_some());
                let a = if is_exact { a } else { self.natural(value.operand(0), here)? };
                Ok(self.divide(&a, divisor)?.exact(true, a.unsigned))
            }
            (LLVMAnd, Some(mask), _) if power_of_two(mask + 1) => {
                let a = operand(self, 0)?;
                if mask >> (WIDE - 1) == 0 {
                    return self.remainder(&a, mask + 1);
                }
                self.assume_at_least(&a, 0);
                self.assume_at_most(&a, mask)?;
                Ok(a.exact(true, true))
            }
            (LLVMAnd, Some(mask), _) if power_of_two(-mask) => {
                let a = operand(self, 0)?;
                Ok(self.divide(&a, -mask)?.times(&(-mask).into())?.exact(a.signed, a.unsigned))
            }
            (LLVMURem, Some(divisor @ 1..), _) => {
                let a = self.unsigned(value.operand(0), here)?;
                self.remainder(&a, divisor)
            }
            (LLVMSRem, Some(divisor @ 1..), _) => {
                let a = self.natural(value.operand(0), here)?;
                self.remainder(&a, divisor)
            }
            (LLVMSRem | LLVMURem, None, _) => self.wrapped_border(value, here),
            (LLVMSelect, ..) => {
                let Truth { yes, no } = self.truth(value.operand(0), here)?;
                Ok(Number::choice(&[(&yes, &operand(self, 1)?), (&no, &operand(self, 2)?)])?
                    .with_envelope(&self.symbols))
            }
            (LLVMGetElementPtr, ..) => {
                let (start, offset) = (operand(self, 0)?, self.gep_offset(value, here)?);
                self.advance(&start, &offset, flags.signed)
            }
            (LLVMCall, ..) => self.intrinsic(value, here),
            _ => Err(Flaw::of(value)),
        }
    }

    fn extend(&mut self, extension: Value, by_sign: bool, here: BlockNo) -> Result<Number, Flaw> {
        let narrow = extension.operand(0);
        let bits = width(narrow)?;
        if bits == 1 {
            let Truth { yes, no } = self.truth(narrow, here)?;
            return Number::choice(&[(&yes, &constant(if by_sign { -1 } else { 1 })), (&no, &constant(0))]);
        }
        let number = self.number(narrow, here)?;
        if by_sign {
            let number = self.as_signed(number, bits)?;
            let unsigned = number.unsigned;
            Ok(number.exact(true, unsigned))
        } else if number.unsigned || (number.signed && extension.no_wrap().signed) {
            Ok(number.exact(true, true))
        } else if bits < WIDE {
            self.remainder(&number, 1 << bits)
        } else {
            Ok(self.as_unsigned(number, bits)?.exact(true, true))
        }
    }

    /// The number, made to equal the signed reading of its bits.
    pub(super) fn as_signed(&mut self, number: Number, bits: u32) -> Result<Number, Flaw> {
        if !number.signed {
            if !number.unsigned {
                self.assume_at_least(&number, -(1 << (bits - 1)));
            }
            self.assume_at_most(&number, (1 << (bits - 1)) - 1)?;
        }
        Ok(Number { signed: true, ..number })
    }

    /// The number, made to equal the unsigned reading of its bits.
    pub(super) fn as_unsigned(&mut self, number: Number, bits: u32) -> Result<Number, Flaw> {
        if let Some(value) = number.as_constant().filter(|value| *value < 0) {
            return Ok(Number::from(value.rem_euclid(1 << bits)).exact(false, true));
        }
        if !number.unsigned {
            self.assume_at_least(&number, 0);
            if !number.signed {
                self.assume_at_most(&number, (1 << bits) - 1)?;
            }
        }
        Ok(Number { unsigned: true, ..number })
    }

    pub(super) fn signed(&mut self, value: Value, user: BlockNo) -> Result<Number, Flaw> {
        let number = self.number(value, user)?;
        self.as_signed(number, width(value)?)
    }

    pub fn unsigned(&mut self, value: Value, user: BlockNo) -> Result<Number, Flaw> {
        let number = self.number(value, user)?;
        self.as_unsigned(number, width(value)?)
    }

    /// A value that is assumed to read the same as signed and as unsigned.
    pub(super) fn natural(&mut self, value: Value, user: BlockNo) -> Result<Number, Flaw> {
        let number = self.signed(value, user)?;
        if !number.unsigned {
            self.assume_at_least(&number, 0);
        }
        Ok(number.exact(true, true))
    }

    fn intrinsic(&mut self, call: Value, here: BlockNo) -> Result<Number, Flaw> {
        let name = call.intrinsic().unwrap_or_default();
        let which = if name.ends_with("min") { Envelope::Least } else { Envelope::Greatest };
        match name.as_str() {
            "smin" | "smax" => {
                let (a, b) = (self.signed(call.operand(0), here)?, self.signed(call.operand(1), here)?);
                let unsigned =
                    if which == Envelope::Least { a.unsigned && b.unsigned } else { a.unsigned || b.unsigned };
                Ok(a.extreme(&b, which, &mut self.symbols)?.exact(true, unsigned))
            }
            "umin" | "umax" => {
                let (a, b) = (self.unsigned(call.operand(0), here)?, self.unsigned(call.operand(1), here)?);
                Ok(a.extreme(&b, which, &mut self.symbols)?.exact(a.signed && b.signed, true))
            }
            "usub.sat" => {
                let (a, b) = (self.unsigned(call.operand(0), here)?, self.unsigned(call.operand(1), here)?);
                Ok(a.minus(&b)?.extreme(&0.into(), which, &mut self.symbols)?.exact(a.signed, true))
            }
            "abs" => {
                let a = self.signed(call.operand(0), here)?;
                let least_is_poison = call.operand(1).as_integer() != Some(0);
                Ok(a.extreme(&a.times(&(-1).into())?, which, &mut self.symbols)?.exact(least_is_poison, true))
            }
            _ => Err(Flaw::Operation),
        }
    }

    /// A phi where paths meet, if affine conditions say which was taken.
    fn join(&mut self, phi: Value, here: BlockNo) -> Result<Number, Flaw> {
        let mut options = Vec::new();
        for from in self.fragment.edges_into(Part::Block(here)) {
            let number = self.number(self.fragment.incoming(phi, from), here)?;
            options.push((self.arrival(from, here)?, number));
        }
        Ok(Number::choice(&options.iter().map(|(cases, number)| (cases, number)).collect::<Vec<_>>())?
            .with_envelope(&self.symbols))
    }
}
