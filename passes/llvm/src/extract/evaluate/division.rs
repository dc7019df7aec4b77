//! Evaluates quotients and remainders.
//!
//! ```text
//! i / 4            a quotient variable q, with 4 * q <= i < 4 * q + 4
//! i % 4            i - 4 * q
//! (i + 1) % n      i + 1 where i + 1 < n, and elsewhere i + 1 - n;  assuming i + 1 < 2 * n
//! ```

use doall::host::polynomial::Poly;
use doall::sets::{Int, Var};

use super::evaluator::Evaluator;
use crate::extract::cases::{Number, Truth};
use crate::extract::flow::BlockNo;
use crate::extract::ir::Value;
use crate::extract::unsupported::Flaw;

impl Evaluator<'_> {
    /// The quotient by a positive constant, rounded down.
    pub(super) fn divide(&mut self, number: &Number, divisor: Int) -> Result<Number, Flaw> {
        let mut cases = Vec::new();
        for (when, poly) in &number.cases {
            let quotient = match poly.divided(divisor) {
                Some(exact) => exact,
                None => match self.symbols.affine(poly) {
                    Ok(dividend) => Poly::from(&self.symbols.quotient(&dividend, divisor)),
                    Err(flaw) => match poly.halved().filter(|_| divisor == 2) {
                        Some(half) => half,
                        None => self.divide_strides(poly, divisor).map_err(|_| flaw)?,
                    },
                },
            };
            cases.push((when.clone(), quotient));
        }
        Number::new(cases, number.envelope)
    }

    /// A parameter for the quotient of another by a constant, rounded down.
    pub fn whole_part(&mut self, param: Var, divisor: Int) -> Poly {
        let quotient = self.symbols.quotient(&param.into(), divisor);
        self.symbols.derived(Poly::from(&quotient)).into()
    }

    /// The quotient of a sum such as `stride * (j - 1)`, in which each stride is assumed a multiple of the divisor.
    fn divide_strides(&mut self, poly: &Poly, divisor: Int) -> Result<Poly, Flaw> {
        let moving =
            poly.terms().filter(|(factors, by)| by % divisor != 0 && factors.iter().any(|&it| self.symbols.varies(it)));
        let strides: Vec<_> =
            moving.filter_map(|(factors, _)| factors.iter().copied().find(|factor| factor.is_param())).collect();
        let mut poly = poly.clone();
        for stride in strides {
            let multiple = self.whole_part(stride, divisor).scaled(divisor);
            self.assume_zero(&Poly::from(stride).minus(&multiple).into())?;
            poly = poly.map(|var| if var == stride { multiple.clone() } else { var.into() });
        }
        poly.divided(divisor).ok_or(Flaw::Product)
    }

    pub(super) fn remainder(&mut self, number: &Number, divisor: Int) -> Result<Number, Flaw> {
        let whole = self.divide(number, divisor)?.times(&divisor.into())?;
        Ok(number.minus(&whole)?.exact(true, true))
    }

    /// A remainder by a parameter, as in `(i + 1) % n`. It is assumed to wrap at most once, or at either end if it is
    /// written as `(i + p + n) % n`.
    pub(super) fn wrapped_border(&mut self, value: Value, here: BlockNo) -> Result<Number, Flaw> {
        let (dividend, period) = (self.natural(value.operand(0), here)?, self.natural(value.operand(1), here)?);
        let unit_slope =
            |poly: &Poly| poly.terms().all(|(factors, by)| factors.is_empty() || (factors.len() == 1 && by.abs() == 1));
        if self.varies(&period) || !dividend.polys().all(unit_slope) {
            return Err(Flaw::Operation);
        }
        let variables =
            |number: &Number| number.polys().flat_map(Poly::terms).filter(|term| !term.0.is_empty()).count();
        let once = dividend.minus(&period)?;
        let is_two_sided = (2..variables(&dividend)).contains(&variables(&once));
        let last = if is_two_sided { once.minus(&period)? } else { once.clone() };
        self.assume_at_least(&period.minus(&last)?, 1);
        let Truth { yes: past, no: before } = last.test(false, &mut self.symbols)?;
        if !is_two_sided {
            return Ok(Number::choice(&[(&before, &dividend), (&past, &last)])?.exact(true, true));
        }
        let Truth { yes, no } = once.test(false, &mut self.symbols)?;
        Ok(Number::choice(&[(&no.and(&before)?, &dividend), (&yes.and(&before)?, &once), (&past, &last)])?
            .exact(true, true))
    }
}
