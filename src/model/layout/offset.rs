//! Byte offsets that are affine in loop indices, with coefficients that are polynomials in parameters.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Add, Mul, Neg, Sub};

use crate::math::sets::{Affine, Int, Var};

/// A count of bytes from an array's base: a sum of terms, each a product of parameters and one affine form.
/// Equal offsets compare equal.
///
/// ```
/// use doall::layout::Offset;
/// use doall::sets::{Affine, Var};
///
/// let [i, j, n] = [Var::Loop(0), Var::Loop(1), Var::Param(0)].map(Offset::from);
/// let cell = (i.checked_mul(&n).unwrap() + j.clone()) * 8;
/// assert_eq!(cell, Offset::term(&[0], Affine::from(Var::Loop(0)) * 8) + j.clone() * 8);
/// assert_eq!(cell.as_affine(), None);
/// assert_eq!(i.checked_mul(&j), None);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Offset {
    /// Each key is sorted. No form is zero or uses a parameter.
    terms: BTreeMap<Vec<u32>, Affine>,
}

impl Offset {
    /// The product of `form` and the parameters of these numbers.
    pub fn term(params: &[u32], form: impl Into<Affine>) -> Self {
        let mut offset = Self::default();
        offset.add_term(params, &form.into());
        offset
    }

    /// The terms: the sorted numbers of some parameters, and the form without parameters that their product scales.
    pub fn terms(&self) -> impl Iterator<Item = (&[u32], &Affine)> {
        self.terms.iter().map(|(params, form)| (params.as_slice(), form))
    }

    /// The same value as one form, unless a parameter is multiplied by a variable.
    pub fn as_affine(&self) -> Option<Affine> {
        self.terms().try_fold(Affine::default(), |sum, (params, form)| match params {
            [] => Some(sum + form),
            [param] => Some(sum + Affine::from(Var::Param(*param)) * form.as_constant()?),
            _ => None,
        })
    }

    /// Whether it depends on parameters alone.
    pub fn is_invariant(&self) -> bool {
        self.terms.values().all(|form| form.as_constant().is_some())
    }

    /// The most parameters that one term multiplies.
    pub fn degree(&self) -> usize {
        self.terms.keys().map(Vec::len).max().unwrap_or(0)
    }

    /// The product, unless both factors depend on more than parameters.
    pub fn checked_mul(&self, other: &Offset) -> Option<Offset> {
        let (varying, invariant) = if other.is_invariant() { (self, other) } else { (other, self) };
        let mut product = Offset::default();
        for (scale_params, scale) in invariant.terms() {
            let scale = scale.as_constant()?;
            for (params, form) in varying.terms() {
                product.add_term(&[params, scale_params].concat(), &(form.clone() * scale));
            }
        }
        Some(product)
    }

    /// The offset with `change` applied to the form of each term.
    pub fn map(&self, change: impl Fn(&Affine) -> Affine) -> Offset {
        self.terms().map(|(params, form)| (params.to_vec(), change(form))).collect()
    }

    /// The offset's value at a point.
    pub fn evaluate(&self, value: impl Fn(Var) -> Int) -> Int {
        let scale = |product: Int, &param| product * value(Var::Param(param));
        self.terms().map(|(params, form)| params.iter().fold(form.evaluate(&value), scale)).sum()
    }

    /// What each loop index and quotient is multiplied by.
    pub(super) fn coefficients(&self) -> impl Iterator<Item = Offset> {
        let vars: BTreeSet<Var> = self.terms.values().flat_map(Affine::vars).collect();
        vars.into_iter().map(|var| self.map(|form| form.coefficient(var).into()))
    }

    /// The parameters that keep the offset from being affine, once for each term.
    pub(super) fn scaling_params(&self) -> impl Iterator<Item = u32> {
        let scaled = self.terms().filter(|(params, form)| params.len() > 1 || form.as_constant().is_none());
        scaled.flat_map(|(params, _)| params.iter().copied())
    }

    /// Long division by a form in parameters, in powers of its parameter `lead`: the quotient and the remainder.
    pub(super) fn divide(&self, divisor: &Affine, lead: u32) -> (Offset, Offset) {
        let scale = divisor.coefficient(Var::Param(lead));
        let (mut quotient, mut remainder) = (Offset::default(), self.clone());
        for power in (1..=self.degree()).rev() {
            let mut digit = Offset::default();
            for (params, form) in remainder.terms() {
                let first = params.partition_point(|&param| param < lead);
                if params.partition_point(|&param| param <= lead) - first == power {
                    let terms = form.terms().iter().map(|&(var, coefficient)| (var, coefficient / scale));
                    let rest = [&params[..first], &params[first + 1..]].concat();
                    digit.add_term(&rest, &Affine::new(terms, form.constant() / scale));
                }
            }
            remainder = remainder - digit.checked_mul(&divisor.clone().into()).expect("the divisor is invariant");
            quotient = quotient + digit;
        }
        (quotient, remainder)
    }

    fn add_term(&mut self, params: &[u32], form: &Affine) {
        for &(var, coefficient) in form.terms() {
            if let Var::Param(param) = var {
                self.add_term(&[params, &[param]].concat(), &coefficient.into());
            }
        }
        let mut key = params.to_vec();
        key.sort_unstable();
        let sum = self.terms.remove(&key).unwrap_or_default() + form.part(|var| !var.is_param()) + form.constant();
        if sum.as_constant() != Some(0) {
            self.terms.insert(key, sum);
        }
    }
}

impl FromIterator<(Vec<u32>, Affine)> for Offset {
    fn from_iter<I: IntoIterator<Item = (Vec<u32>, Affine)>>(terms: I) -> Self {
        let mut offset = Self::default();
        terms.into_iter().for_each(|(params, form)| offset.add_term(&params, &form));
        offset
    }
}

impl<T: Into<Affine>> From<T> for Offset {
    fn from(form: T) -> Self {
        Self::term(&[], form)
    }
}

impl<T: Into<Offset>> Add<T> for Offset {
    type Output = Offset;
    fn add(mut self, other: T) -> Offset {
        other.into().terms().for_each(|(params, form)| self.add_term(params, form));
        self
    }
}

impl<T: Into<Offset>> Sub<T> for Offset {
    type Output = Offset;
    fn sub(self, other: T) -> Offset {
        self + -other.into()
    }
}

impl Mul<Int> for Offset {
    type Output = Offset;
    fn mul(self, factor: Int) -> Offset {
        self.map(|form| form.clone() * factor)
    }
}

impl Neg for Offset {
    type Output = Offset;
    fn neg(self) -> Offset {
        self * -1
    }
}
