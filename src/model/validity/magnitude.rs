//! Limits the parameters so that nothing overflows, by interval arithmetic on magnitudes.

use std::collections::BTreeSet;

use super::{MAX_FORM, MAX_INDEX, Unprovable};
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::{Node, Region};
use crate::model::tree::{Expr, Test};

/// A region that overflows with parameters as small as this is not worth a test.
const LEAST_LIMIT: Int = 1 << 10;

/// The parameters that are limited, and the magnitude that they may have.
pub(super) struct Magnitudes<'a> {
    region: &'a Region,
    limited: BTreeSet<u32>,
    limit: Int,
}

/// The parameters that decide what runs and what it touches. Those that only enter computed values may wrap freely.
fn parameters(region: &Region) -> BTreeSet<u32> {
    let mut forms: Vec<&Affine> = region.quotients.iter().map(|quotient| &quotient.dividend).collect();
    forms.extend(region.arrays.iter().flat_map(|array| &array.strides).flat_map(|stride| &stride.factors));
    region.visit(|node, _| match node {
        Node::Loop(id, _) => forms.extend(region[*id].lower.iter().chain(&region[*id].upper)),
        Node::Guard(conditions, _) => forms.extend(conditions.iter().map(|condition| &condition.form)),
        Node::Access(id) => forms.extend(&region[*id].subscripts),
        Node::Assume(constraint) => forms.push(&constraint.form),
    });
    let number = |var| if let Var::Param(number) = var { Some(number) } else { None };
    forms.into_iter().flat_map(Affine::vars).filter_map(number).collect()
}

impl<'a> Magnitudes<'a> {
    /// Finds the greatest limit, a power of two, that keeps the region's indices and forms small.
    pub fn new(region: &'a Region) -> Result<Self, Unprovable> {
        let mut magnitudes = Self { region, limited: parameters(region), limit: MAX_INDEX };
        magnitudes.shrink_until(|it| {
            let mut indices = vec![(0, 0); region.loops.len()];
            it.body_fits(&region.body, &mut indices)
                && region.quotients.iter().all(|quotient| it.of_form(&quotient.dividend, &indices).is_some())
        })?;
        Ok(magnitudes)
    }

    /// The least and greatest value of each parameter once the test holds.
    pub fn limits(&self) -> Vec<(Int, Int)> {
        (0..self.region.params.len() as u32).map(|number| self.interval(number)).collect()
    }

    /// Whether an expression may be larger in magnitude than `most`.
    pub fn may_exceed(&self, expr: &Expr, most: Int) -> bool {
        self.of_expr(expr) > most
    }

    /// `test`, and limits on the parameters under which none of its arithmetic leaves 128 bits.
    pub fn guard(mut self, test: Test) -> Result<Test, Unprovable> {
        self.shrink_until(|it| it.test_fits(&test))?;
        let mut tests = Vec::new();
        for &number in &self.limited {
            let param = &self.region.params[number as usize];
            if Int::from(param.least) < -self.limit {
                tests.push(Test::at_most(Expr::Constant(-self.limit), Expr::Param(number)));
            }
            if Int::from(param.greatest) > self.limit {
                tests.push(Test::at_most(Expr::Param(number), Expr::Constant(self.limit)));
            }
        }
        match test {
            Test::All(parts) => tests.extend(parts),
            other => tests.push(other),
        }
        Some(Test::all(tests)).filter(|test| *test != Test::FALSE).ok_or(Unprovable::TooLarge)
    }

    fn shrink_until(&mut self, fits: impl Fn(&Self) -> bool) -> Result<(), Unprovable> {
        while self.limit >= LEAST_LIMIT && self.limits().iter().all(|(least, greatest)| least <= greatest) {
            if fits(self) {
                return Ok(());
            }
            self.limit /= 2;
        }
        Err(Unprovable::TooLarge)
    }

    fn interval(&self, number: u32) -> (Int, Int) {
        let param = &self.region.params[number as usize];
        let limit = if self.limited.contains(&number) { self.limit } else { Int::MAX };
        (Int::from(param.least).max(-limit), Int::from(param.greatest).min(limit))
    }

    /// Sets the interval of each loop's index in `indices` on the way.
    fn body_fits(&self, body: &[Node], indices: &mut [(Int, Int)]) -> bool {
        body.iter().all(|node| match node {
            Node::Loop(id, inner) => {
                let ends = |forms: &[Affine]| forms.iter().map(|form| self.of_form(form, indices)).collect();
                let ends: [Option<Vec<_>>; 2] = [ends(&self.region[*id].lower), ends(&self.region[*id].upper)];
                let [Some(lower), Some(upper)] = ends else { return false };
                let least = lower.iter().map(|bound| bound.0).fold(Int::MIN, Int::max);
                let greatest = upper.iter().map(|bound| bound.1).fold(Int::MAX, Int::min);
                indices[id.0 as usize] = (least, greatest.max(least));
                -MAX_INDEX <= least && greatest <= MAX_INDEX && self.body_fits(inner, indices)
            }
            Node::Guard(conditions, inner) => {
                conditions.iter().all(|condition| self.of_form(&condition.form, indices).is_some())
                    && self.body_fits(inner, indices)
            }
            Node::Access(id) => self.region[*id].subscripts.iter().all(|form| self.of_form(form, indices).is_some()),
            Node::Assume(_) => true,
        })
    }

    /// The interval of a form, unless the sum of the magnitudes of its terms may pass [`MAX_FORM`].
    fn of_form(&self, form: &Affine, indices: &[(Int, Int)]) -> Option<(Int, Int)> {
        let (mut least, mut greatest) = (form.constant(), form.constant());
        let mut size = form.constant().checked_abs()?;
        for &(var, coefficient) in form.terms() {
            let (low, high) = match var {
                Var::Param(number) => self.interval(number),
                Var::Loop(number) => indices[number as usize],
                Var::Quotient(number) => {
                    let quotient = &self.region.quotients[number as usize];
                    let (low, high) = self.of_form(&quotient.dividend, indices)?;
                    (low.div_euclid(quotient.divisor), high.div_euclid(quotient.divisor))
                }
                other => unreachable!("a valid region has no {other:?}"),
            };
            let (low, high) = (low.checked_mul(coefficient)?, high.checked_mul(coefficient)?);
            size = size.checked_add(low.checked_abs()?.max(high.checked_abs()?))?;
            least += low.min(high);
            greatest += low.max(high);
        }
        (size <= MAX_FORM).then_some((least, greatest))
    }

    fn test_fits(&self, test: &Test) -> bool {
        match test {
            Test::NonNegative(expr) => self.of_expr(expr) < Int::MAX,
            Test::All(parts) | Test::Any(parts) => parts.iter().all(|part| self.test_fits(part)),
        }
    }

    /// A bound on the magnitude of an expression, or [`Int::MAX`] if any part of it may be as large as that.
    fn of_expr(&self, expr: &Expr) -> Int {
        match expr {
            Expr::Constant(value) => value.saturating_abs(),
            Expr::Param(number) => {
                let (least, greatest) = self.interval(*number);
                least.abs().max(greatest.abs())
            }
            Expr::Address(_) => u64::MAX.into(),
            Expr::Index(_) => unreachable!("the test runs outside every loop"),
            Expr::Add(parts) => self.of_expr(&parts[0]).saturating_add(self.of_expr(&parts[1])),
            Expr::Mul(parts) => self.of_expr(&parts[0]).max(1).saturating_mul(self.of_expr(&parts[1]).max(1)),
            Expr::Min(parts) | Expr::Max(parts) | Expr::Remainder(parts) => {
                self.of_expr(&parts[0]).max(self.of_expr(&parts[1]))
            }
            Expr::FloorDiv(dividend, _) => self.of_expr(dividend),
        }
    }
}
