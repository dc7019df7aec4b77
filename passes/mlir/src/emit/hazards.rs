//! Keeps the source's operations from trapping, raising a flag or giving poison where the source does not run them.
//!
//! ```text
//! arith.divui %a, %b      before the region becomes      arith.divui %a, (%b == 0 ? 1 : %b)
//! ```

use doall::tree::Place;
use melior::ir::Type;

use super::Emitter;
use crate::hazard::{Hazard, hazard, signed_division};
use crate::ir::{Op, Val};
use crate::types;

impl<'c> Emitter<'_, 'c> {
    /// A copy of an operation that runs only where `condition` holds, and gives zero elsewhere.
    pub(super) fn guarded(
        &mut self,
        (model, result): (Op<'c>, usize),
        ty: Type<'c>,
        condition: Val<'c>,
        operands: &[Val<'c>],
    ) -> Val<'c> {
        let zero = self.zero(ty);
        self.code.open(&[]);
        let value = self.copy(model, result, ty, operands);
        let then = self.code.close_with("scf.yield", &[value]);
        let otherwise = self.code.yielding(|_| zero);
        self.code.branch(condition, &[ty], then, Some(otherwise)).result()
    }

    /// A copy of an operation that runs before the region, whether the source gets to it or not. The run-time test may
    /// branch on its result, which therefore must not be poison.
    pub(super) fn speculated(&mut self, model: Op<'c>, mut operands: Vec<Val<'c>>) -> Op<'c> {
        let is_shift = matches!(
            model.name().split_once('.').unwrap_or_default(),
            ("arith", "shli" | "shrsi" | "shrui") | ("index", "shl" | "shrs" | "shru")
        );
        if hazard(model) == Hazard::Division {
            operands[1] = self.safe_divisor(model, operands[0], operands[1]);
        } else if is_shift && let Some(bits) = types::integer_bits(operands[1].ty()) {
            let greatest = self.code.integer((bits - 1).into(), operands[1].ty());
            operands[1] = self.code.binary("arith.minui", operands[1], greatest);
        }
        self.without_promises(model, &operands)
    }

    /// A copy of an operation without the flags that make its result poison. It may see operands that the source's
    /// never saw: partial sums in another order, or lanes that are switched off.
    pub(super) fn without_promises(&mut self, model: Op<'c>, operands: &[Val<'c>]) -> Op<'c> {
        let copy = self.code.append(model.copy());
        operands.iter().enumerate().for_each(|(at, &operand)| copy.set_operand(at, operand));
        if model.name().starts_with("arith.") && model.attribute("overflowFlags").is_some() {
            copy.set_attribute("overflowFlags", self.code.parse_attribute("#arith.overflow<none>"));
        }
        copy.remove_attribute("isExact");
        copy
    }

    /// The divisor, or 1 where the division would trap. The result is then not used.
    pub(super) fn safe_divisor(&mut self, model: Op<'c>, dividend: Val<'c>, divisor: Val<'c>) -> Val<'c> {
        let (code, ty) = (&mut self.code, divisor.ty());
        let bits = types::integer_bits(ty).expect("an integer is divided");
        let [zero, one, minus_one, least] = [0, 1, -1, -1 << (bits - 1)].map(|value| code.integer(value, ty));
        let mut traps = code.compare("eq", divisor, zero);
        if signed_division(model.name()) == Some(true) {
            let (is_least, negates) = (code.compare("eq", dividend, least), code.compare("eq", divisor, minus_one));
            let overflows = code.binary("arith.andi", is_least, negates);
            traps = code.binary("arith.ori", traps, overflows);
        }
        code.select(traps, one, divisor)
    }

    /// A loaded vector whose lanes beyond the end of the loop repeat the first. They then raise only the floating-point
    /// flags that it raises, where zeros could raise others, as in `0 * infinity`.
    pub(super) fn with_busy_lanes(&mut self, loaded: Val<'c>, place: &Place, lanes: u32) -> Val<'c> {
        let Some(active) = self.extracted.may_raise_flags().then(|| self.active_lanes(place, lanes)).flatten() else {
            return loaded;
        };
        let first = self.code.shuffle([loaded; 2], &vec![0; lanes as usize]);
        self.code.select(active, loaded, first)
    }
}
