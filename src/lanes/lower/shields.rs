//! Gives an operation harmless operands in the lanes that skip it, so that they raise no flag and do not trap.
//!
//! ```text
//! if (p) x = (a + b) * c / d;      becomes      ((p ? a : 0) + (p ? b : 0)) * (p ? c : 0) / (p ? d : 1)
//! ```
//!
//! The sum is zero in those lanes already, and needs no shield of its own. Nor does what a masked load gives.

use super::Lowering;
use crate::lanes::body::{Action, Hazard, Id, Operation, Scalar};
use crate::lanes::code::{Expression, Register};

/// What a register holds in the idle lanes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Idle {
    Zero,
    Finite,
    Anything,
}

fn real(ty: Scalar, bits: i64) -> f64 {
    if ty.bits() == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits as u64) }
}

impl Lowering<'_> {
    pub(super) fn compute(&mut self, ty: Scalar, operation: Operation, ids: &[Id]) -> Register {
        let mut operands = self.values(ids);
        let is_vector = operands.iter().any(|&operand| self.out.shape(operand).lanes > 1);
        let mask = self.pass.mask.filter(|_| is_vector && operation.hazard() != Hazard::None);
        let idle = mask.map(|mask| self.shield(operation.hazard(), ids, &mut operands, mask));
        if operation.hazard() == Hazard::MultiplyAdd {
            // The host rounds a product of constants by itself, and may come to know factors that the source's are not.
            let side = usize::from(self.out.as_constant(operands[0]).is_some());
            operands[side] = self.hidden(operands[side]);
        }
        let result = self.out.compute(ty, operation, &operands);
        self.pass.idle.extend(mask.zip(idle).map(|(mask, idle)| ((result, mask), idle)));
        result
    }

    pub(super) fn hidden(&mut self, register: Register) -> Register {
        self.out.pure(self.out.shape(register), Expression::Hide(register))
    }

    fn idle(&self, register: Register, mask: Register) -> Idle {
        match self.out.as_constant(register).map(|bits| real(self.out.shape(register).ty, bits)) {
            Some(0.0) => Idle::Zero,
            Some(value) if value.is_finite() => Idle::Finite,
            _ => self.pass.idle.get(&(register, mask)).copied().unwrap_or(Idle::Anything),
        }
    }

    /// Makes an operand no worse than `most` in the idle lanes, and tells what it then is.
    fn tame(&mut self, operand: &mut Register, most: Idle, mask: Register) -> Idle {
        let (idle, ty) = (self.idle(*operand, mask), self.out.shape(*operand).ty);
        if idle <= most {
            return idle;
        }
        let zero = self.out.constant(ty, 0);
        let chosen = self.out.select(mask, *operand, zero);
        *operand = self.hidden(chosen);
        Idle::Zero
    }

    fn divisor(&mut self, operand: &mut Register, mask: Register) {
        let ty = self.out.shape(*operand).ty;
        let bits = match ty {
            Scalar::Real(32) => 1.0_f32.to_bits().into(),
            Scalar::Real(_) => 1.0_f64.to_bits() as i64,
            _ => 1,
        };
        let one = self.out.constant(ty, bits);
        let chosen = self.out.select(mask, *operand, one);
        *operand = if ty.is_real() { self.hidden(chosen) } else { chosen };
    }

    /// Makes one of two operands zero and the other finite, and tells what the other is.
    fn tame_pair(&mut self, operands: &mut [Register], mask: Register) -> Idle {
        let other = self.tame(&mut operands[1], Idle::Finite, mask);
        other.max(self.tame(&mut operands[0], if other == Idle::Zero { Idle::Finite } else { Idle::Zero }, mask))
    }

    /// Changes the operands, and tells what the result is.
    fn shield(&mut self, hazard: Hazard, ids: &[Id], operands: &mut [Register], mask: Register) -> Idle {
        // Adding zero to a running total raises nothing, and a shield would lengthen its chain.
        let is_total =
            |at: usize| matches!(self.proof.body()[ids[at]].action, Action::Carried { .. } | Action::Read(_));
        match hazard {
            Hazard::Sum => match (0..2).find(|&at| is_total(at)) {
                Some(total) => self.tame(&mut operands[1 - total], Idle::Zero, mask).max(Idle::Anything),
                None => self.tame_pair(operands, mask),
            },
            Hazard::Product => self.tame_pair(operands, mask).min(Idle::Zero),
            Hazard::MultiplyAdd => {
                let most = if is_total(2) { Idle::Anything } else { Idle::Finite };
                self.tame_pair(operands, mask);
                self.tame(&mut operands[2], most, mask)
            }
            Hazard::Quotient
                if self.out.as_constant(operands[1]).is_some() && self.idle(operands[1], mask) == Idle::Finite =>
            {
                self.tame(&mut operands[0], Idle::Zero, mask)
            }
            Hazard::Quotient => {
                self.divisor(&mut operands[1], mask);
                self.tame(&mut operands[0], Idle::Finite, mask)
            }
            Hazard::IntegerQuotient => {
                self.divisor(&mut operands[1], mask);
                Idle::Anything
            }
            Hazard::Other | Hazard::None => self.tame(&mut operands[0], Idle::Zero, mask),
        }
    }
}
