//! Polynomials in parameters, loop indices and quotients.

use std::collections::BTreeMap;

use super::sets::{Affine, Int, Var};

/// The most terms of a polynomial that is still tame.
const MAX_TERMS: usize = 64;

/// Stands for 1/2, as in `i * (i + 1) / 2`. A term has it at most once, and then has the coefficient 1. It counts as a
/// variable that changes, so that no such polynomial passes for a form.
pub const HALF: Var = Var::Level(1);

/// A sum of multiples of products of variables. Arithmetic saturates, which [`Poly::is_tame`] then shows.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Poly {
    /// The coefficient, never 0, of each sorted product.
    terms: BTreeMap<Vec<Var>, Int>,
}

impl Poly {
    pub fn term(mut factors: Vec<Var>, coefficient: Int) -> Poly {
        factors.sort();
        Poly { terms: (coefficient != 0).then_some((factors, coefficient)).into_iter().collect() }
    }

    pub fn terms(&self) -> impl Iterator<Item = (&[Var], Int)> {
        self.terms.iter().map(|(factors, &coefficient)| (factors.as_slice(), coefficient))
    }

    pub fn vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.terms.keys().flatten().copied()
    }

    pub fn as_constant(&self) -> Option<Int> {
        self.vars().next().is_none().then(|| self.terms.values().sum())
    }

    /// The same value as a form, unless variables are multiplied.
    pub fn as_affine(&self) -> Option<Affine> {
        self.terms().try_fold(Affine::default(), |sum, term| match term {
            ([], constant) => Some(sum + constant),
            ([var], coefficient) if *var != HALF => Some(sum + Affine::from(*var) * coefficient),
            _ => None,
        })
    }

    /// Whether the polynomial is small enough to go on with, and nothing saturated on the way to it.
    pub fn is_tame(&self) -> bool {
        let limit = |factors: &[Var]| if factors.is_empty() { 1 << 66 } else { 1 << 62 };
        self.terms.len() <= MAX_TERMS
            && self.terms.keys().all(|factors| !factors.ends_with(&[HALF, HALF]))
            && self
                .terms()
                .all(|(factors, coefficient)| factors.len() <= 8 && coefficient.unsigned_abs() <= limit(factors))
    }

    pub fn plus(&self, other: &Poly) -> Poly {
        let mut sum = self.clone();
        other.terms().for_each(|(factors, coefficient)| sum.add_term(factors.to_vec(), coefficient));
        sum
    }

    pub fn minus(&self, other: &Poly) -> Poly {
        self.plus(&other.scaled(-1))
    }

    pub fn scaled(&self, factor: Int) -> Poly {
        self.times(&factor.into())
    }

    pub fn times(&self, other: &Poly) -> Poly {
        let mut product = Poly::default();
        for (left, a) in self.terms() {
            for (right, b) in other.terms() {
                product.add_term([left, right].concat(), a.saturating_mul(b));
            }
        }
        product
    }

    fn add_term(&mut self, mut factors: Vec<Var>, coefficient: Int) {
        factors.sort();
        let old = self.terms.remove(&factors).unwrap_or(0);
        // A saturated coefficient stays so: it must not cancel.
        let saturated = [old, coefficient].iter().any(|part| part.unsigned_abs() >= Int::MAX.unsigned_abs());
        let sum = if saturated { Int::MAX } else { old.saturating_add(coefficient) };
        if let (Some((&HALF, whole)), false) = (factors.split_last(), sum == Int::MAX) {
            self.add_term(whole.to_vec(), sum.div_euclid(2));
            self.terms.extend((sum % 2 != 0).then_some((factors, 1)));
        } else if sum != 0 {
            self.terms.insert(factors, sum);
        }
    }

    /// The `slope` and `rest` for which this is `slope * var + rest`, and `rest` does not use `var`.
    pub fn split(&self, var: Var) -> (Poly, Poly) {
        let (mut slope, mut rest) = (Poly::default(), Poly::default());
        for (factors, coefficient) in self.terms() {
            match factors.iter().position(|&factor| factor == var) {
                Some(at) => slope.add_term([&factors[..at], &factors[at + 1..]].concat(), coefficient),
                None => rest.add_term(factors.to_vec(), coefficient),
            }
        }
        (slope, rest)
    }

    /// The polynomial with each variable replaced by its image.
    pub fn map(&self, mut image: impl FnMut(Var) -> Poly) -> Poly {
        self.terms().fold(Poly::default(), |sum, (factors, coefficient)| {
            sum.plus(&factors.iter().fold(Poly::from(coefficient), |product, &factor| product.times(&image(factor))))
        })
    }

    /// Half of a polynomial that is even for all integers, as `i * i + i` is.
    pub fn halved(&self) -> Option<Poly> {
        // Modulo 2, each power of a variable is the variable.
        let mut parity = Poly::default();
        for (factors, coefficient) in self.terms() {
            let mut factors = factors.to_vec();
            factors.dedup();
            parity.add_term(factors, coefficient);
        }
        parity.divided(2).map(|_| self.times(&HALF.into()))
    }

    /// The quotient, if `divisor` leaves no remainder.
    pub fn over(&self, divisor: &Poly) -> Option<Poly> {
        self.quotient_and_rest(divisor).filter(|(_, rest)| rest.terms.is_empty()).map(|(quotient, _)| quotient)
    }

    /// Long division, in which a term that the divisor's leading one does not go into stays in the rest.
    pub fn quotient_and_rest(&self, divisor: &Poly) -> Option<(Poly, Poly)> {
        let leading = |poly: &Poly| poly.terms.clone().into_iter().max_by_key(|term| (term.0.len(), term.0.clone()));
        let ((unit, scale), mut left) = (leading(divisor)?, self.clone());
        let (mut quotient, mut rest) = (Poly::default(), Poly::default());
        for _ in 0..MAX_TERMS {
            let Some((factors, coefficient)) = leading(&left) else { return Some((quotient, rest)) };
            let others = unit.iter().try_fold(factors.clone(), |mut others, factor| {
                others.remove(others.iter().position(|other| other == factor)?);
                Some(others)
            });
            match others.and_then(|others| Poly::term(others, coefficient).divided(scale)) {
                Some(digit) => (left, quotient) = (left.minus(&digit.times(divisor)), quotient.plus(&digit)),
                None => {
                    left.terms.remove(&factors);
                    rest.add_term(factors, coefficient);
                }
            }
            if !left.is_tame() {
                return None;
            }
        }
        None
    }

    /// The term that has no variable.
    pub fn constant(&self) -> Int {
        self.terms.get(&Vec::new()).copied().unwrap_or(0)
    }

    /// The terms whose factors pass a test.
    pub fn part(&self, keep: impl Fn(&[Var]) -> bool) -> Poly {
        Poly { terms: self.terms.iter().filter(|term| keep(term.0)).map(|(key, &by)| (key.clone(), by)).collect() }
    }

    /// The polynomial with one variable replaced.
    pub fn substitute(&self, var: Var, value: &Poly) -> Poly {
        self.map(|own| if own == var { value.clone() } else { own.into() })
    }

    /// The quotient, if `divisor` divides each coefficient.
    pub fn divided(&self, divisor: Int) -> Option<Poly> {
        let terms = self.terms.iter().map(|(factors, it)| (it % divisor == 0).then(|| (factors.clone(), it / divisor)));
        Some(Poly { terms: terms.collect::<Option<_>>()? })
    }
}

impl From<Int> for Poly {
    fn from(constant: Int) -> Poly {
        Poly::term(Vec::new(), constant)
    }
}

impl From<Var> for Poly {
    fn from(var: Var) -> Poly {
        Poly::term(vec![var], 1)
    }
}

impl From<&Affine> for Poly {
    fn from(form: &Affine) -> Poly {
        let mut poly = Poly::from(form.constant());
        form.terms().iter().for_each(|&(var, coefficient)| poly.add_term(vec![var], coefficient));
        poly
    }
}
