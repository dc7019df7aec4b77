//! Gives items, polynomials and addresses their registers.

use super::Lowering;
use crate::lanes::analysis::forms::{INDEX, Parameter, unknown};
use crate::lanes::body::{Action, Id, Order, Scalar};
use crate::lanes::code::{Expression, Place, Register, Shape};
use crate::math::polynomial::Poly;
use crate::math::sets::Var;

impl Lowering<'_> {
    /// The register of an item that has run, or is fixed.
    pub(super) fn value(&mut self, id: Id) -> Register {
        let id = self.proof.forms().fixed.first(id).unwrap_or(id);
        if let Some(&known) = self.early.get(&id).or(self.pass.values.get(&id)) {
            return known;
        }
        if self.proof.forms().fixed.has(id) {
            let register = self.fixed_value(id);
            self.early.insert(id, register);
            return register;
        }
        let lane = self.pass.lane.expect("only the ordered part uses a value that it has not computed");
        self.cell_of_lane(self.crossed[&id], lane)
    }

    fn fixed_value(&mut self, id: Id) -> Register {
        let item = &self.proof.body()[id];
        match item.action {
            Action::Input(number) => self.out.scalar(item.ty, Expression::Input(number)),
            Action::Constant(bits) => self.out.constant(item.ty, bits),
            Action::Stack(bytes) => self.out.scalar(item.ty, Expression::Stack(bytes)),
            Action::Compute(operation, ref operands) => {
                let operands = self.values(operands);
                self.out.compute(item.ty, operation, &operands)
            }
            Action::Load(access) => {
                let place =
                    Place { pointer: self.value(access.address), offset: 0, alignment: access.alignment, mask: None };
                self.out.load(Shape { ty: item.ty, lanes: 1 }, place)
            }
            _ => unreachable!("no other item is fixed"),
        }
    }

    pub(super) fn values(&mut self, ids: &[Id]) -> Vec<Register> {
        ids.iter().map(|&id| self.value(id)).collect()
    }

    /// A variable in its own type. With a `lane`, the scalar of that lane; an unknown is otherwise all of its register,
    /// and the index that of the first lane.
    fn variable(&mut self, var: Var, lane: Option<u32>) -> Register {
        if let Some(id) = self.proof.forms().item(var) {
            let value = self.value(id);
            return lane.map_or(value, |lane| self.out.lane(value, lane));
        }
        let Var::Param(number) = var else { return self.pass.counters[&var] };
        match &self.proof.forms().parameters[number as usize] {
            Parameter::Quotient(dividend, divisor) => {
                let quotient = Expression::Quotient(self.polynomial(dividend, None), *divisor as i64);
                self.out.pure(Shape { ty: Scalar::LONG, lanes: 1 }, quotient)
            }
            Parameter::Least(first, second) => {
                let (first, second) = (self.polynomial(first, None), self.out.long(*second as i64));
                self.out.lesser(first, second)
            }
            Parameter::Item(_) => unreachable!("it has an item"),
        }
    }

    /// A polynomial in wrapping 64-bit arithmetic, with its variables as in [`Self::variable`].
    pub(super) fn polynomial(&mut self, poly: &Poly, lane: Option<u32>) -> Register {
        // What changes least comes first, so that the host can lift those sums out of loops.
        let mut terms: Vec<_> = poly.terms().collect();
        terms.sort_by_key(|term| (term.0.last().copied().is_none(), term.0.last().copied()));
        let mut sum = self.out.long(0);
        for (factors, coefficient) in terms {
            let mut product = self.out.long(coefficient as i64);
            for &var in factors {
                let factor = self.variable(var, lane);
                let factor = self.out.convert(factor, Scalar::LONG);
                product = self.out.multiply(factor, product);
            }
            sum = self.out.add(sum, product);
        }
        sum
    }

    /// A polynomial with a value for each lane, if they differ.
    pub(super) fn in_each_lane(&mut self, poly: &Poly) -> Register {
        let first = self.polynomial(poly, None);
        self.advanced(first, poly)
    }

    /// The first lane's value of a polynomial, plus what the index adds to it in each other lane.
    fn advanced(&mut self, first: Register, poly: &Poly) -> Register {
        let (stride, ty) = (poly.split(INDEX).0, self.out.shape(first).ty);
        if self.pass.lanes == 1 || stride == Poly::default() {
            return first;
        }
        let ty = if ty == Scalar::Pointer { Scalar::LONG } else { ty };
        let mut numbers = self.out.constants(ty, (0..self.pass.lanes.into()).collect());
        if let Some(tail) = self.pass.tail {
            let zero = self.out.constant(ty, 0);
            numbers = self.out.select(tail.mask, numbers, zero);
        }
        let stride = self.polynomial(&stride, None);
        let stride = self.out.convert(stride, ty);
        let steps = self.out.multiply(numbers, stride);
        self.out.add(first, steps)
    }

    /// The value of an item whose form has only parameters and the index.
    pub(super) fn counted(&mut self, id: Id) -> Register {
        let (poly, ty) = (&self.proof.forms().of(id).expect("it is counted").poly, self.proof.body()[id].ty);
        let first = if ty == Scalar::Pointer { self.pointer(poly, 0) } else { self.polynomial(poly, None) };
        let first = self.out.convert(first, ty);
        self.advanced(first, poly)
    }

    /// Whether an unknown of a polynomial is a vector.
    pub(super) fn has_varying_unknown(&mut self, poly: &Poly) -> bool {
        let unknowns = self.values(&Vec::from_iter(poly.vars().filter_map(unknown)));
        unknowns.into_iter().any(|register| self.out.shape(register).lanes > 1)
    }

    /// The address that a polynomial gives in one lane. An idle lane of the tail has that of the first.
    pub(super) fn pointer(&mut self, address: &Poly, lane: u32) -> Register {
        let base = self.proof.forms().base(address);
        let offset = base.map_or_else(|| address.clone(), |base| address.minus(&base.into()));
        let is_data = |factors: &[Var]| factors.iter().any(|&var| unknown(var).is_some());
        let counted = self.polynomial(&offset.part(|factors| !is_data(factors)), None);
        let mut pointer = match base {
            Some(base) => {
                let base = self.variable(base, Some(lane));
                self.out.add(base, counted)
            }
            None => self.out.convert(counted, Scalar::Pointer),
        };
        let mut number = self.out.long(lane);
        if let Some(tail) = self.pass.tail.filter(|_| lane > 0) {
            let (is_active, zero) = (self.out.compare(Order::Less, number, tail.active), self.out.long(0));
            number = self.out.select(is_active, number, zero);
        }
        let stride = self.polynomial(&address.split(INDEX).0, None);
        for more in [self.out.multiply(number, stride), self.polynomial(&offset.part(is_data), Some(lane))] {
            pointer = self.out.add(pointer, more);
        }
        pointer
    }
}
