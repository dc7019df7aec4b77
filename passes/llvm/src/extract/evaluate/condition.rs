//! Evaluates truth values, as the cases in which they hold and those in which they do not.
//!
//! ```text
//! icmp slt %i, %n            true where i < n;  false where i >= n
//! icmp ult (%i - 1), %n      true where 1 <= i <= n;  false where i < 1, and where i > n;  assuming n >= 0
//! ```

use doall::host::polynomial::Poly;
use doall::sets::Constraint;

use super::evaluator::Evaluator;
use super::loops::index_of;
use super::number::width;
use crate::extract::cases::{Cases, ENTRY, Number, Truth};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::ir::{Opcode, Predicate, Value};
use crate::extract::symbols::{ANY, Definition};
use crate::extract::unsupported::Flaw;

/// The two truth values that must both be `sense` for this one to be.
pub fn conjuncts(value: Value, sense: bool) -> Option<[Value; 2]> {
    let is = |position, truth: bool| value.operand(position).as_integer() == Some(-i128::from(truth));
    match (value.opcode()?, sense) {
        (Opcode::LLVMAnd, true) | (Opcode::LLVMOr, false) => Some([value.operand(0), value.operand(1)]),
        (Opcode::LLVMSelect, true) if is(2, false) => Some([value.operand(0), value.operand(1)]),
        (Opcode::LLVMSelect, false) if is(1, true) => Some([value.operand(0), value.operand(2)]),
        _ => None,
    }
}

/// An `icmp`, with a negation or an exchange of operands that leaves only three relations.
pub struct Comparison {
    pub left: Number,
    pub right: Number,
    pub relation: Relation,
    /// Whether the instruction is true where the relation holds.
    pub sense: bool,
    pub bits: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Equal,
    SignedLess,
    UnsignedLess,
}

impl Evaluator<'_> {
    /// A truth value as a block sees it.
    pub fn truth(&mut self, value: Value, user: BlockNo) -> Result<Truth, Flaw> {
        let value = self.fragment.resolve(value);
        if !self.fragment.loops_left(value, user).is_empty() && self.invariants.representative(value).is_none() {
            return Err(Flaw::Carried);
        }
        self.memoized(|this| &mut this.truths, value, self.place_of(value), |this| this.define_truth(value))
    }

    fn define_truth(&mut self, value: Value) -> Result<Truth, Flaw> {
        if let Some(constant) = value.as_integer() {
            return Ok(Truth::constant(constant != 0));
        }
        if self.invariants.representative(value).is_none() {
            return self.compute_truth(value);
        }
        // An invariant `x != y` is better as a parameter that is 0 or 1, since its two cases would double the code. But
        // the `n != 0` before a rotated loop must stay a comparison, to show that the loop's bounds are in order.
        let fragment = self.fragment;
        let unequal = matches!(value.comparison(), Some((Predicate::LLVMIntEQ | Predicate::LLVMIntNE, _)));
        let opaque = unequal && fragment.loops.iter().all(|&number| fragment.exiting(number) != fragment.latch(number));
        if !opaque
            && self.is_transparent(value)
            && let Ok(truth) = self.attempt(|this| this.compute_truth(value))
        {
            return Ok(truth);
        }
        let representative = self.hoist(value).expect("the value is invariant");
        Ok(Truth::of(Constraint::at_least(self.symbols.param(Definition::Flag(representative), || (0, 1)), 1)))
    }

    fn compute_truth(&mut self, value: Value) -> Result<Truth, Flaw> {
        let here = self.fragment.home(value).unwrap_or(self.fragment.entry);
        let operand = |this: &mut Self, position| this.truth(value.operand(position), here);
        match value.opcode().ok_or(Flaw::Operation)? {
            Opcode::LLVMICmp => {
                let comparison = self.comparison(value, here)?;
                let ranged = [&comparison.left, &comparison.right].map(|side| self.varies(side));
                self.compare(comparison, (ranged[0] != ranged[1]).then_some(ranged[0]))
            }
            Opcode::LLVMAnd => operand(self, 0)?.and(&operand(self, 1)?),
            Opcode::LLVMOr => operand(self, 0)?.select(&Truth::constant(true), &operand(self, 1)?),
            Opcode::LLVMSelect => operand(self, 0)?.select(&operand(self, 1)?, &operand(self, 2)?),
            Opcode::LLVMXor => {
                let (a, b) = (operand(self, 0)?, operand(self, 1)?);
                b.select(&a.clone().is(false), &a)
            }
            Opcode::LLVMTrunc => {
                let number = self.number(value.operand(0), here)?;
                self.remainder(&number, 2)?.plus(&(-1).into())?.test(false, &mut self.symbols)
            }
            Opcode::LLVMPHI if self.fragment.home(value).is_some() && self.fragment.carrier(value).is_none() => {
                let never = Truth { yes: Cases::NEVER, no: Cases::NEVER };
                self.fragment.edges_into(Part::Block(here)).into_iter().try_fold(never, |sum, from| {
                    let (when, truth) =
                        (self.arrival(from, here)?, self.truth(self.fragment.incoming(value, from), here)?);
                    Ok(Truth { yes: sum.yes.or(&when.and(&truth.yes)?)?, no: sum.no.or(&when.and(&truth.no)?)? })
                })
            }
            _ => Err(Flaw::of(value)),
        }
    }

    pub(super) fn comparison(&mut self, icmp: Value, user: BlockNo) -> Result<Comparison, Flaw> {
        use Predicate::*;
        let (predicate, same_sign) = icmp.comparison().ok_or(Flaw::Operation)?;
        let bits = width(icmp.operand(0))?;
        let (mut left, mut right) = (self.number(icmp.operand(0), user)?, self.number(icmp.operand(1), user)?);
        let mut relation = match predicate {
            LLVMIntEQ | LLVMIntNE => Relation::Equal,
            LLVMIntSLT | LLVMIntSLE | LLVMIntSGT | LLVMIntSGE => Relation::SignedLess,
            _ if same_sign && !(left.unsigned && right.unsigned) => Relation::SignedLess,
            _ => Relation::UnsignedLess,
        };
        if let (Some(a), Some(b)) = (left.base, right.base) {
            let in_one_row = || {
                Ok(a.pointer == b.pointer && left.minus(&right)?.polys().flat_map(Poly::vars).all(|var| var != ENTRY))
            };
            if a.is_table != b.is_table || (a.is_table && !in_one_row()?) {
                return Err(Flaw::LoadedPointer);
            }
            if a.is_table {
                (left, right) = (left.within_row()?, right.within_row()?);
            }
            if relation != Relation::Equal {
                let by_sign = matches!(predicate, LLVMIntSLT | LLVMIntSLE | LLVMIntSGT | LLVMIntSGE);
                if by_sign || !a.in_bounds || !b.in_bounds {
                    return Err(Flaw::Operation);
                }
                // Addresses that did not wrap are in the order of their true distances from one base.
                (left, right) = (self.as_signed(left, bits)?, self.as_signed(right, bits)?);
                relation = Relation::SignedLess;
            }
            let distance = self.distance(b.pointer, a.pointer)?;
            (left.unsigned, right) = (false, right.plus(&distance)?.exact(relation != Relation::Equal, false));
        }
        if matches!(predicate, LLVMIntSGT | LLVMIntUGT | LLVMIntSLE | LLVMIntULE) {
            (left, right) = (right, left);
        }
        let sense = matches!(predicate, LLVMIntEQ | LLVMIntSLT | LLVMIntULT | LLVMIntSGT | LLVMIntUGT);
        Ok(Comparison { left, right, relation, sense, bits })
    }

    fn distance(&mut self, to: Value, from: Value) -> Result<Number, Flaw> {
        if to == from {
            return Ok(0.into());
        }
        if self.symbols.params.iter().any(|param| param.definition == Definition::Distance(from, to)) {
            return self.distance(from, to)?.times(&(-1).into());
        }
        Ok(self.symbols.param(Definition::Distance(to, from), || ANY).into())
    }

    /// The truth of a comparison. If it is unsigned, `checked_left` names a side that may be negative on purpose,
    /// as LLVM writes `0 <= x && x < n`.
    pub(super) fn compare(&mut self, comparison: Comparison, checked_left: Option<bool>) -> Result<Truth, Flaw> {
        let Comparison { mut left, mut right, relation, sense, bits } = comparison;
        let less = |this: &mut Self, a: &Number, b: &Number| Ok(a.minus(b)?.test(false, &mut this.symbols)?.is(false));
        let checked = checked_left.filter(|&on_left| {
            let (subject, bound) = if on_left { (&left, &right) } else { (&right, &left) };
            !subject.unsigned && bound.as_constant().is_none_or(|bound| bound >= 0)
        });
        let truth = match (relation, checked) {
            (Relation::Equal, _) => {
                let difference = left.minus(&right)?;
                if !((left.signed && right.signed) || (left.unsigned && right.unsigned)) {
                    self.assume_at_least(&difference, 1 - (1 << bits));
                    self.assume_at_most(&difference, (1 << bits) - 1)?;
                }
                difference.test(true, &mut self.symbols)?
            }
            (Relation::UnsignedLess, None) => {
                (left, right) = (self.as_unsigned(left, bits)?, self.as_unsigned(right, bits)?);
                less(self, &left, &right)?
            }
            (Relation::SignedLess, _) => {
                (left, right) = (self.as_signed(left, bits)?, self.as_signed(right, bits)?);
                less(self, &left, &right)?
            }
            (Relation::UnsignedLess, Some(on_left)) => {
                (left, right) = (self.as_signed(left, bits)?, self.as_signed(right, bits)?);
                let (subject, bound) = if on_left { (&left, &right) } else { (&right, &left) };
                self.assume_at_least(bound, 0);
                let natural = subject.test(false, &mut self.symbols)?;
                natural.select(&less(self, &left, &right)?, &Truth::constant(!on_left))?
            }
        };
        Ok(truth.is(sense))
    }

    /// Assumes that a condition is `sense`. Unlike a guard it need not be affine: `i * n + j < size` will do.
    pub fn presume(&mut self, condition: Value, sense: bool, user: BlockNo) -> Result<(), Flaw> {
        let condition = self.fragment.resolve(condition);
        let is_open = self.is_transparent(condition) && self.fragment.loops_left(condition, user).is_empty();
        if let Some(halves) = conjuncts(condition, sense).filter(|_| is_open) {
            return halves.into_iter().try_for_each(|half| self.attempt(|this| this.presume(half, sense, user)));
        }
        if is_open && self.attempt(|this| this.presume_order(condition, sense, user)).is_ok() {
            return Ok(());
        }
        let Truth { yes, no } = self.truth(condition, user)?.is(sense);
        match &yes.0[..] {
            [case] => self.assume_case(case),
            _ => no.0.into_iter().for_each(|when| {
                self.assume_at_least(&Number { cases: vec![(when, (-1).into())], ..0.into() }, 0);
            }),
        }
        Ok(())
    }

    fn presume_order(&mut self, icmp: Value, sense: bool, user: BlockNo) -> Result<(), Flaw> {
        let Comparison { left, right, relation, sense: if_less, bits } = self.comparison(icmp, user)?;
        let (left, right) = match relation {
            Relation::SignedLess => (self.as_signed(left, bits)?, self.as_signed(right, bits)?),
            Relation::UnsignedLess => (self.as_unsigned(left, bits)?, self.as_unsigned(right, bits)?),
            Relation::Equal => return Err(Flaw::Operation),
        };
        let lead = if if_less == sense { right.minus(&left)? } else { left.minus(&right)? };
        self.assume_at_least(&lead, (if_less == sense).into());
        Ok(())
    }

    fn assume_case(&mut self, case: &[Constraint]) {
        case.iter().flat_map(Constraint::inequalities).for_each(|it| self.assume_at_least(&(&it.form).into(), 0));
    }

    /// Assumes a condition by which flang picks the version of a loop whose strides
    /// are one cell. The other version is then left to the original code.
    pub fn presume_unit_strides(&mut self, condition: Value, user: BlockNo) -> Result<(), Flaw> {
        let condition = self.fragment.resolve(condition);
        if let Some([a, b]) = conjuncts(condition, true).filter(|_| self.is_transparent(condition)) {
            return [a, b].into_iter().try_for_each(|half| self.attempt(|this| this.presume_unit_strides(half, user)));
        }
        let is_stride_test = condition.comparison().is_some_and(|(predicate, _)| predicate == Predicate::LLVMIntEQ)
            && condition.operand(0).ty().bits() == Some(64)
            && matches!(condition.operand(1).as_integer(), Some(1 | 2 | 4 | 8 | 16))
            && self.fragment.flow.function.is_fortran();
        let truth = self.truth(condition, user)?;
        match &truth.yes.0[..] {
            [case] if is_stride_test && !self.truth_varies(&truth) => {
                self.assume_case(case);
                Ok(())
            }
            _ => Err(Flaw::Operation),
        }
    }

    /// Cases that cover those in which a condition that is not affine as a whole is `sense`.
    pub fn necessary(&mut self, value: Value, sense: bool, user: BlockNo) -> Cases {
        let halves = conjuncts(self.fragment.resolve(value), sense).filter(|_| self.fragment.home(value).is_some());
        halves.into_iter().flatten().fold(Cases::always(), |all, half| {
            let Ok((truth, pending)) = self.tentatively(Part::Block(user), |this| this.truth(half, user)) else {
                return all;
            };
            match all.and(&truth.is(sense).yes) {
                Ok(both) if both.0.len() == 1 && !self.is_costly(&pending) => {
                    self.commit(pending);
                    both
                }
                _ => all,
            }
        })
    }

    /// The cases in which control comes from one block to another, given that it came to the latter's dominator.
    pub(super) fn arrival(&mut self, from: BlockNo, to: BlockNo) -> Result<Cases, Flaw> {
        let fragment = self.fragment;
        let mut cases = self.edge(from, to)?;
        for part in fragment.detour(from, Part::Block(to)).filter(|&part| !fragment.follows_dominator(part)) {
            let [before] = fragment.edges_into(part)[..] else { return Err(Flaw::Intricate) };
            cases = self.edge(before, fragment.flow.first_block(part))?.and(&cases)?;
        }
        Ok(cases)
    }

    fn edge(&mut self, from: BlockNo, to: BlockNo) -> Result<Cases, Flaw> {
        let Some(condition) = self.fragment.decision(from) else { return Ok(Cases::always()) };
        Ok(self.truth(condition, from)?.is(self.fragment.flow.successors[from][0] == to).yes)
    }

    /// Whether a truth value depends on a loop's index.
    pub fn truth_varies(&self, truth: &Truth) -> bool {
        truth.yes.0.iter().flatten().flat_map(|constraint| constraint.form.vars()).any(|var| self.symbols.varies(var))
    }

    /// The constant by which a number grows with a loop's index.
    pub(super) fn slope(&self, number: &Number, of: LoopNo) -> Option<i128> {
        let mut slopes = number.polys().map(|poly| poly.split(index_of(of)).0.as_constant());
        let first = slopes.next()?;
        slopes.all(|slope| slope == first).then_some(first)?
    }
}
