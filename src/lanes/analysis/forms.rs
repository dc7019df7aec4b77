//! Writes each integer and each address as a polynomial, which is right modulo two to the power of its width.
//!
//! ```text
//! &a[(long)(j * n + k)][index[k]]        a + 8 * m * n * j + 8 * m * k + 8 * x        where x stands for index[k]
//! ```
//!
//! Its variables are *parameters*, which are fixed; *counters*, which count the iterations of a loop from 0; and *unknowns*,
//! which are any other values. Each is the signed value of its item. Only parameters multiply other variables.

use std::collections::{BTreeMap, BTreeSet};

use super::fixed::Fixed;
use crate::lanes::body::{Action, Body, Id, Operation, Scalar};
use crate::math::polynomial::Poly;
use crate::math::sets::{Int, Var};

/// The counter of the loop whose iterations become lanes.
pub(crate) const INDEX: Var = Var::Loop(0);
/// A narrower integer may well be large as an unsigned one, so it is never assumed to be positive.
const LEAST_ASSUMED_BITS: u32 = 32;
/// How many sums may lie between an induction variable and its next value.
const MAX_STEPS: usize = 8;

/// The counter of an inner loop, or of the whole loop.
pub(crate) fn counter(repeat: Option<Id>) -> Var {
    repeat.map_or(INDEX, |id| Var::Loop(id.0 + 1))
}

/// The item that an unknown stands for.
pub(crate) fn unknown(var: Var) -> Option<Id> {
    if let Var::Quotient(number) = var { Some(Id(number)) } else { None }
}

/// What a parameter stands for.
#[derive(Clone, PartialEq)]
pub(crate) enum Parameter {
    Item(Id),
    /// A quotient of earlier ones by a positive constant, rounded towards zero.
    Quotient(Poly, Int),
    /// The lesser of a polynomial in earlier ones and a constant.
    Least(Poly, Int),
}

/// The value of an integer or a pointer.
#[derive(Clone)]
pub(crate) struct Form {
    pub poly: Poly,
    /// Whether it gives the signed value, and not only its low bits.
    pub is_exact: bool,
    /// The extensions whose [`Forms::ranges`] must hold for it to be right.
    pub assumed: BTreeSet<Id>,
}

/// That a polynomial stays between two bounds.
#[derive(Clone)]
pub(crate) struct Range {
    pub poly: Poly,
    pub least: Int,
    pub most: Int,
}

/// The forms of a body's items.
pub(crate) struct Forms<'a> {
    pub body: &'a Body,
    pub fixed: &'a Fixed,
    pub parameters: Vec<Parameter>,
    /// What each extension assumes of its operand.
    pub ranges: BTreeMap<Id, Range>,
    /// The carried values that advance by a fixed step.
    pub inductions: BTreeSet<Id>,
    forms: Vec<Option<Form>>,
}

impl Range {
    /// The values that an integer of some width has, or those of them that are not negative.
    pub fn of_width(poly: Poly, bits: u32, is_signed: bool) -> Range {
        // Two such values of 64 bits then differ by no more than 64 bits hold.
        let limit: Int = 1 << (bits - 1).min(62);
        Range { poly, least: if is_signed { -limit } else { 0 }, most: limit - 1 }
    }
}

impl<'a> Forms<'a> {
    /// No range is assumed for the extensions in `doubted`, which become variables of their own.
    pub fn new(body: &'a Body, fixed: &'a Fixed, doubted: &BTreeSet<Id>) -> Self {
        let (parameters, ranges, inductions) = Default::default();
        let mut forms = Forms { body, fixed, parameters, ranges, inductions, forms: vec![None; body.items.len()] };
        // A step may be computed after the value that it advances.
        let (first, rest): (Vec<Id>, Vec<Id>) = body.ids().partition(|&id| fixed.has(id));
        for id in first.into_iter().chain(rest).filter(|&id| !body[id].ty.is_real()) {
            let form = forms.evaluate(id, doubted).filter(|form| is_linear(&form.poly));
            forms.forms[id.0 as usize] = Some(form.unwrap_or_else(|| forms.as_variable(id)));
        }
        forms.inductions.extend(body.carried().filter(|(id, _, next)| id == next).map(|carried| carried.0));
        forms
    }

    pub fn of(&self, id: Id) -> Option<&Form> {
        self.forms[id.0 as usize].as_ref()
    }

    /// The address of a load or a store.
    pub fn address(&self, id: Id) -> &Form {
        self.body.access(id).and_then(|access| self.of(access.address)).expect("an access has a pointer")
    }

    pub fn parameter(&mut self, parameter: Parameter) -> Poly {
        let known = self.parameters.iter().position(|known| *known == parameter);
        let number = known.unwrap_or_else(|| {
            self.parameters.push(parameter);
            self.parameters.len() - 1
        });
        Var::Param(number as u32).into()
    }

    /// The item that a parameter or an unknown stands for.
    pub fn item(&self, var: Var) -> Option<Id> {
        match var {
            Var::Param(number) => match self.parameters[number as usize] {
                Parameter::Item(id) => Some(id),
                _ => None,
            },
            _ => unknown(var),
        }
    }

    /// The pointer that an address is an offset from.
    pub fn base(&self, address: &Poly) -> Option<Var> {
        let is_pointer = |var: &Var| self.item(*var).is_some_and(|id| self.body[id].ty == Scalar::Pointer);
        let [base] = Vec::from_iter(address.vars().filter(is_pointer))[..] else { return None };
        (address.split(base).0 == 1.into()).then_some(base)
    }

    /// Whether a polynomial can be computed before anything has been tested.
    pub fn is_known_at_once(&self, poly: &Poly) -> bool {
        poly.vars().all(|var| match var {
            Var::Param(number) => match &self.parameters[number as usize] {
                Parameter::Item(id) => !self.fixed.is_guarded(*id),
                Parameter::Quotient(of, _) | Parameter::Least(of, _) => self.is_known_at_once(of),
            },
            _ => false,
        })
    }

    fn as_variable(&mut self, id: Id) -> Form {
        let poly = match self.fixed.first(id) {
            Some(first) => self.parameter(Parameter::Item(first)),
            None => Var::Quotient(id.0).into(),
        };
        Form { poly, is_exact: true, assumed: BTreeSet::new() }
    }

    fn evaluate(&mut self, id: Id, doubted: &BTreeSet<Id>) -> Option<Form> {
        let (body, is_wide) = (self.body, self.body[id].ty.bits() == 64);
        let form = match body[id].action {
            Action::Constant(bits) => Form { poly: Int::from(bits).into(), is_exact: true, assumed: BTreeSet::new() },
            Action::Read(_) | Action::Carried { .. } if self.fixed.has(id) => self.of(self.fixed.first(id)?)?.clone(),
            Action::Carried { initial, next } => {
                let step = self.step(id, next, MAX_STEPS)?;
                let step = Form { poly: step.poly.times(&counter(body[id].parent).into()), ..step };
                let form =
                    Some(combine(self.of(initial)?, &step, true, Poly::plus)).filter(|it| is_linear(&it.poly))?;
                self.inductions.insert(id);
                form
            }
            Action::Compute(operation, ref operands) => {
                let (first, second) = (self.of(operands[0])?, || self.of(operands[1]));
                match operation {
                    Operation::Add { is_exact } => combine(first, second()?, is_exact, Poly::plus),
                    Operation::Subtract { is_exact } => combine(first, second()?, is_exact, Poly::minus),
                    Operation::Multiply { is_exact } => combine(first, second()?, is_exact, Poly::times),
                    Operation::Truncate { is_exact } => Form { is_exact: is_exact && first.is_exact, ..first.clone() },
                    Operation::Reinterpret => first.clone(),
                    Operation::SignExtend if first.is_exact => first.clone(),
                    Operation::SignExtend | Operation::ZeroExtend => {
                        let (mut form, bits) = (first.clone(), body[operands[0]].ty.bits());
                        let has_unknowns = form.poly.vars().any(|var| unknown(var).is_some());
                        if doubted.contains(&id) || bits < LEAST_ASSUMED_BITS || has_unknowns {
                            return None;
                        }
                        let range = Range::of_width(form.poly.clone(), bits, operation == Operation::SignExtend);
                        self.ranges.insert(id, range);
                        form.assumed.insert(id);
                        Form { is_exact: true, ..form }
                    }
                    _ => return None,
                }
            }
            _ => return None,
        };
        Some(Form { is_exact: form.is_exact || is_wide, ..form })
    }

    /// `value - start`, if only sums with fixed values lie between the two.
    fn step(&self, start: Id, value: Id, depth: usize) -> Option<Form> {
        let zero = Form { poly: Poly::default(), is_exact: true, assumed: BTreeSet::new() };
        let fixed = |id: Id| self.of(id).filter(|_| self.fixed.has(id));
        let below = |id: Id| self.step(start, id, depth.checked_sub(1)?);
        match self.body[value].action {
            _ if value == start => Some(zero),
            Action::Compute(Operation::Add { is_exact }, ref terms) => {
                let side = usize::from(!self.fixed.has(terms[0]));
                Some(combine(&below(terms[1 - side])?, fixed(terms[side])?, is_exact, Poly::plus))
            }
            Action::Compute(Operation::Subtract { is_exact }, ref terms) => {
                Some(combine(&below(terms[0])?, fixed(terms[1])?, is_exact, Poly::minus))
            }
            _ => None,
        }
    }
}

fn combine(first: &Form, second: &Form, is_exact: bool, operation: fn(&Poly, &Poly) -> Poly) -> Form {
    Form {
        poly: operation(&first.poly, &second.poly),
        is_exact: is_exact && first.is_exact && second.is_exact,
        assumed: &first.assumed | &second.assumed,
    }
}

/// Whether a polynomial is tame, and multiplies no two values that change.
fn is_linear(poly: &Poly) -> bool {
    poly.is_tame() && poly.terms().all(|(factors, _)| factors.iter().filter(|var| !var.is_param()).count() <= 1)
}

/// Whether a polynomial has parameters alone.
pub(crate) fn is_fixed(poly: &Poly) -> bool {
    poly.vars().all(Var::is_param)
}
