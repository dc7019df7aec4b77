//! Variables and affine forms over them.

use std::fmt;
use std::ops::{Add, Mul, Neg, Sub};

use smallvec::SmallVec;

/// A coefficient. It is wide enough for sums and products of a host's 64-bit values; the solver widens it further.
pub type Int = i128;

/// An integer unknown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "record", derive(serde::Serialize, serde::Deserialize))]
pub enum Var {
    /// A value that is fixed while the region runs.
    Param(u32),
    /// The index of a loop as written.
    Loop(u32),
    /// One of the region's quotients: an affine form divided by a constant and rounded down.
    Quotient(u32),
    /// The index of a transformed loop.
    Level(u32),
    /// [`Var::Loop`] in the second of two statement instances.
    SinkLoop(u32),
    /// [`Var::Quotient`] in the second of two statement instances.
    SinkQuotient(u32),
    /// [`Var::Level`] in the second of two statement instances.
    SinkLevel(u32),
}

impl Var {
    /// The same variable in the second of two statement instances. Parameters are common to both.
    pub fn sink(self) -> Var {
        match self {
            Var::Loop(n) => Var::SinkLoop(n),
            Var::Quotient(n) => Var::SinkQuotient(n),
            Var::Level(n) => Var::SinkLevel(n),
            other => other,
        }
    }

    /// Whether this is a [`Var::Param`].
    pub fn is_param(self) -> bool {
        matches!(self, Var::Param(_))
    }
}

impl fmt::Debug for Var {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Var::Param(n) => write!(f, "p{n}"),
            Var::Loop(n) => write!(f, "i{n}"),
            Var::Quotient(n) => write!(f, "q{n}"),
            Var::Level(n) => write!(f, "c{n}"),
            Var::SinkLoop(n) => write!(f, "i{n}'"),
            Var::SinkQuotient(n) => write!(f, "q{n}'"),
            Var::SinkLevel(n) => write!(f, "c{n}'"),
        }
    }
}

/// A sum of multiples of variables, plus a constant. Equal forms compare equal.
///
/// Arithmetic panics if a coefficient leaves [`Int`]; it never wraps.
///
/// ```
/// use doall::sets::{Affine, Var};
///
/// let form = Affine::from(Var::Loop(0)) * 2 - Affine::from(Var::Param(0)) + 1;
/// assert_eq!(form.coefficient(Var::Loop(0)), 2);
/// assert_eq!(form.evaluate(|_| 10), 11);
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "record", derive(serde::Serialize, serde::Deserialize))]
pub struct Affine {
    /// Sorted by variable, with no zero coefficient.
    terms: SmallVec<[(Var, Int); 2]>,
    constant: Int,
}

const OVERFLOW: &str = "a coefficient needs more than 128 bits";

/// `sum + a * b`.
fn add_product(sum: Int, a: Int, b: Int) -> Int {
    // A checked 128-bit product is a library call, and nearly all factors are small.
    let product = match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Int::from(a).wrapping_mul(Int::from(b)),
        _ => a.checked_mul(b).expect(OVERFLOW),
    };
    sum.checked_add(product).expect(OVERFLOW)
}

impl Affine {
    /// The sum of `terms`, in any order and with repeats, and `constant`.
    pub fn new(terms: impl IntoIterator<Item = (Var, Int)>, constant: Int) -> Self {
        let mut form = Self::from(constant);
        for (var, coefficient) in terms {
            form.add_term(var, coefficient);
        }
        form
    }

    /// The variables with their non-zero coefficients, in the order of [`Var`].
    pub fn terms(&self) -> &[(Var, Int)] {
        &self.terms
    }

    /// The variables that the form depends on.
    pub fn vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.terms.iter().map(|&(var, _)| var)
    }

    /// The constant term.
    pub fn constant(&self) -> Int {
        self.constant
    }

    /// The form's value, if it has no variables.
    pub fn as_constant(&self) -> Option<Int> {
        self.terms.is_empty().then_some(self.constant)
    }

    /// The coefficient of `var`, which is 0 if it does not occur.
    pub fn coefficient(&self, var: Var) -> Int {
        self.terms.iter().find(|term| term.0 == var).map_or(0, |term| term.1)
    }

    /// Whether the form depends on `var`.
    pub fn uses(&self, var: Var) -> bool {
        self.coefficient(var) != 0
    }

    /// Adds `coefficient * var`.
    pub fn add_term(&mut self, var: Var, coefficient: Int) {
        if coefficient == 0 {
            return;
        }
        match self.terms.binary_search_by_key(&var, |term| term.0) {
            Err(at) => self.terms.insert(at, (var, coefficient)),
            Ok(at) => match self.terms[at].1.checked_add(coefficient).expect(OVERFLOW) {
                0 => drop(self.terms.remove(at)),
                sum => self.terms[at].1 = sum,
            },
        }
    }

    /// `self + factor * other`.
    pub fn plus_multiple(mut self, other: &Affine, factor: Int) -> Affine {
        for &(var, coefficient) in &other.terms {
            self.add_term(var, add_product(0, coefficient, factor));
        }
        self.constant = add_product(self.constant, other.constant, factor);
        self
    }

    /// The terms whose variables pass `keep`, without the constant.
    pub fn part(&self, keep: impl Fn(Var) -> bool) -> Affine {
        Self { terms: self.terms.iter().copied().filter(|term| keep(term.0)).collect(), constant: 0 }
    }

    /// The form with `value` in place of `var`.
    pub fn substitute(&self, var: Var, value: &Affine) -> Affine {
        let coefficient = self.coefficient(var);
        let mut rest = self.clone();
        rest.add_term(var, -coefficient);
        rest.plus_multiple(value, coefficient)
    }

    /// The form with each variable replaced by its image.
    pub fn rename(&self, image: impl Fn(Var) -> Var) -> Affine {
        Self::new(self.terms.iter().map(|&(var, coefficient)| (image(var), coefficient)), self.constant)
    }

    /// The same form in the second of two statement instances.
    pub fn sink(&self) -> Affine {
        self.rename(Var::sink)
    }

    /// The form's value at a point.
    pub fn evaluate(&self, value: impl Fn(Var) -> Int) -> Int {
        self.terms.iter().fold(self.constant, |sum, &(var, coefficient)| add_product(sum, coefficient, value(var)))
    }
}

impl From<Int> for Affine {
    fn from(constant: Int) -> Self {
        Self { terms: SmallVec::new(), constant }
    }
}

impl From<Var> for Affine {
    fn from(var: Var) -> Self {
        Self::new([(var, 1)], 0)
    }
}

impl From<&Affine> for Affine {
    fn from(form: &Affine) -> Self {
        form.clone()
    }
}

impl<T: Into<Affine>> Add<T> for Affine {
    type Output = Affine;
    fn add(self, other: T) -> Affine {
        self.plus_multiple(&other.into(), 1)
    }
}

impl<T: Into<Affine>> Sub<T> for Affine {
    type Output = Affine;
    fn sub(self, other: T) -> Affine {
        self.plus_multiple(&other.into(), -1)
    }
}

impl Mul<Int> for Affine {
    type Output = Affine;
    fn mul(self, factor: Int) -> Affine {
        Affine::default().plus_multiple(&self, factor)
    }
}

impl Neg for Affine {
    type Output = Affine;
    fn neg(self) -> Affine {
        self * -1
    }
}

impl fmt::Debug for Affine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, &(var, coefficient)) in self.terms.iter().enumerate() {
            match (position, coefficient < 0) {
                (0, false) => {}
                (0, true) => f.write_str("-")?,
                (_, false) => f.write_str(" + ")?,
                (_, true) => f.write_str(" - ")?,
            }
            match coefficient.unsigned_abs() {
                1 => write!(f, "{var:?}")?,
                size => write!(f, "{size}*{var:?}")?,
            }
        }
        match self.constant {
            constant if self.terms.is_empty() => write!(f, "{constant}"),
            0 => Ok(()),
            constant => write!(f, " {} {}", if constant < 0 { '-' } else { '+' }, constant.unsigned_abs()),
        }
    }
}
