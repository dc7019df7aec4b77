//! What the parameters must satisfy for the lanes to be right, which new code tests before it starts.
//!
//! A condition that no plausible sizes satisfy, such as that `a[i]` and `a[i - 1]` lie far apart, is a dependence.
//! Trying some sizes tells the two kinds apart. That only decides what is worth a test, never what is right.

use std::collections::BTreeSet;

use super::forms::{Forms, Parameter};
use crate::lanes::body::Scalar;
use crate::math::polynomial::Poly;
use crate::math::sets::{Int, Var};

/// The values that parameters are tried at: first all at each, and then mixtures.
const SIZES: [Int; 5] = [16, 5, 64, 300, 5000];
const TRIALS: usize = 32;
/// The distance between two pointers in a trial.
const FAR: Int = 1 << 44;

/// Polynomials in parameters of which at least one, computed in wrapping 64-bit arithmetic, is not negative.
pub(crate) type Clause = Vec<Poly>;

/// Clauses that must all hold.
#[derive(Clone, Default)]
pub(crate) struct Conditions(BTreeSet<Clause>);

impl Conditions {
    pub fn require(&mut self, forms: &Forms, alternatives: impl IntoIterator<Item = Poly>) {
        let mut clause = Vec::new();
        for poly in alternatives {
            match extremes(forms, &poly) {
                Some([least, _]) if least >= 0 => return,
                Some([_, most]) if most < 0 => {}
                _ => clause.push(poly),
            }
        }
        clause.sort();
        self.0.insert(clause);
    }

    pub fn require_between(&mut self, forms: &Forms, [low, high]: &[Poly; 2], least: Int, most: Int) {
        self.require(forms, [low.minus(&least.into())]);
        self.require(forms, [Poly::from(most).minus(high)]);
    }

    pub fn extend(&mut self, other: Conditions) {
        self.0.extend(other.0);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// At how many of the trial sizes they hold.
    pub fn plausibility(&self, forms: &Forms) -> usize {
        let holds = |trial: &usize| {
            self.0.iter().all(|clause| clause.iter().any(|poly| poly.is_tame() && value_at(forms, poly, *trial) >= 0))
        };
        (0..TRIALS).filter(holds).count()
    }

    pub fn clauses(&self) -> impl Iterator<Item = &Clause> {
        self.0.iter()
    }
}

/// The value of a polynomial at the most ordinary sizes.
pub(crate) fn usual_value(forms: &Forms, poly: &Poly) -> Int {
    value_at(forms, poly, 0)
}

fn value_at(forms: &Forms, poly: &Poly, trial: usize) -> Int {
    let parameter = |var: Var| {
        let Var::Param(number) = var else { unreachable!("a condition has parameters alone") };
        let mixed = || fastrand::Rng::with_seed((trial as u64) << u32::BITS | u64::from(number)).usize(..SIZES.len());
        match &forms.parameters[number as usize] {
            Parameter::Item(id) if forms.body[*id].ty == Scalar::Pointer => FAR * Int::from(number + 1),
            Parameter::Item(_) => SIZES[if trial < SIZES.len() { trial } else { mixed() }],
            Parameter::Quotient(dividend, divisor) => value_at(forms, dividend, trial).div_euclid(*divisor),
            Parameter::Least(first, second) => value_at(forms, first, trial).min(*second),
        }
    };
    let term = |(factors, by): (&[Var], Int)| factors.iter().map(|&var| parameter(var)).fold(by, Int::saturating_mul);
    poly.terms().map(term).fold(0, Int::saturating_add)
}

/// The least and the greatest value that the widths of its parameters allow a polynomial, if it cannot wrap.
fn extremes(forms: &Forms, poly: &Poly) -> Option<[Int; 2]> {
    let mut ends = [0, 0];
    for (factors, by) in poly.terms() {
        let [least, most]: [Int; 2] = match *factors {
            [] => [1, 1],
            [var] => {
                forms.item(var).map(|id| 1 << (forms.body[id].ty.bits() - 1)).map(|half: Int| [-half, half - 1])?
            }
            _ => return None,
        };
        let products = [least.checked_mul(by)?, most.checked_mul(by)?];
        ends = [products[0].min(products[1]).checked_add(ends[0])?, products[0].max(products[1]).checked_add(ends[1])?];
    }
    ends.iter().all(|&end| i64::try_from(end).is_ok()).then_some(ends)
}
