//! Integer expressions and tests that are computed at run time.

use std::ops::{Add, Mul, Sub};

use crate::math::sets::{Affine, Int, Var};
use crate::model::region::{ArrayId, Stride};

/// A signed integer. The operators and constructors fold constants.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    /// A constant. It fits the width that the expression is computed in.
    Constant(Int),
    /// A parameter of the region.
    Param(u32),
    /// A loop index, or a value named by [`super::Step::Let`]. Numbers may be used again once out of scope.
    Index(u32),
    /// The unsigned base address of an array. Outside [`super::Program::valid`] it occurs only for one of
    /// [`crate::region::Logic::whole_objects`], and only its low bits matter.
    Address(ArrayId),
    /// A sum.
    Add(Box<[Expr; 2]>),
    /// A product.
    Mul(Box<[Expr; 2]>),
    /// The lesser value.
    Min(Box<[Expr; 2]>),
    /// The greater value.
    Max(Box<[Expr; 2]>),
    /// A quotient by a positive constant, rounded down.
    FloorDiv(Box<Expr>, Int),
    /// The non-negative remainder of the first by the second, both cut down to 64 bits. A divisor below 1 counts as 1.
    /// It occurs only in [`super::Program::valid`].
    Remainder(Box<[Expr; 2]>),
}

/// A condition on integers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    /// The expression is at least zero.
    NonNegative(Expr),
    /// All hold. An empty list is true.
    All(Vec<Test>),
    /// At least one holds. An empty list is false.
    Any(Vec<Test>),
}

impl Expr {
    /// The form, with `value` giving the expression for each variable that is not a parameter.
    pub fn from_affine(form: &Affine, value: impl Fn(Var) -> Expr) -> Expr {
        let terms = form.terms().iter().map(|&(var, coefficient)| match var {
            Var::Param(number) => Expr::Param(number) * Expr::Constant(coefficient),
            other => value(other) * Expr::Constant(coefficient),
        });
        terms.fold(Expr::Constant(0), Add::add) + Expr::Constant(form.constant())
    }

    /// The value, if it is a constant.
    pub fn as_constant(&self) -> Option<Int> {
        if let Expr::Constant(value) = self { Some(*value) } else { None }
    }

    /// The lesser of two values.
    pub fn min(self, other: Expr) -> Expr {
        match (self, other) {
            (Expr::Constant(a), Expr::Constant(b)) => Expr::Constant(a.min(b)),
            (a, b) if a == b => a,
            (a, b) => Expr::Min(Box::new([a, b])),
        }
    }

    /// The greater of two values.
    pub fn max(self, other: Expr) -> Expr {
        match (self, other) {
            (Expr::Constant(a), Expr::Constant(b)) => Expr::Constant(a.max(b)),
            (a, b) if a == b => a,
            (a, b) => Expr::Max(Box::new([a, b])),
        }
    }

    /// The quotient by a positive constant, rounded down.
    pub fn floor_div(self, divisor: Int) -> Expr {
        match self {
            Expr::Constant(value) => Expr::Constant(value.div_euclid(divisor)),
            dividend if divisor == 1 => dividend,
            dividend => Expr::FloorDiv(Box::new(dividend), divisor),
        }
    }

    /// The quotient by a positive constant, rounded up.
    pub fn ceil_div(self, divisor: Int) -> Expr {
        (self + Expr::Constant(divisor - 1)).floor_div(divisor)
    }

    /// The product of some non-negative 64-bit factors, or a very large number if that is less: it stays within 128 bits.
    pub(crate) fn capped_product(factors: impl Iterator<Item = Expr>) -> Expr {
        factors.reduce(|product, factor| (product * factor).min(Expr::Constant(1 << 62))).unwrap_or(Expr::Constant(1))
    }
}

impl From<&Stride> for Expr {
    fn from(stride: &Stride) -> Expr {
        let factor = |form| Expr::from_affine(form, |var| unreachable!("a stride depends on {var:?}"));
        stride.factors.iter().map(factor).fold(Expr::Constant(stride.bytes.into()), Mul::mul)
    }
}

impl Add for Expr {
    type Output = Expr;
    fn add(self, other: Expr) -> Expr {
        match (self, other) {
            (Expr::Constant(a), Expr::Constant(b)) => Expr::Constant(a + b),
            (Expr::Constant(0), other) | (other, Expr::Constant(0)) => other,
            (Expr::Add(sum), last @ Expr::Constant(_)) if sum[1].as_constant().is_some() => {
                let [rest, constant] = *sum;
                rest + (constant + last)
            }
            (a, b) => Expr::Add(Box::new([a, b])),
        }
    }
}

impl Sub for Expr {
    type Output = Expr;
    fn sub(self, other: Expr) -> Expr {
        self + other * Expr::Constant(-1)
    }
}

impl Mul for Expr {
    type Output = Expr;
    fn mul(self, other: Expr) -> Expr {
        match (self, other) {
            (Expr::Constant(a), Expr::Constant(b)) => Expr::Constant(a * b),
            (Expr::Constant(0), _) | (_, Expr::Constant(0)) => Expr::Constant(0),
            (Expr::Constant(1), other) | (other, Expr::Constant(1)) => other,
            (a, b) => Expr::Mul(Box::new([a, b])),
        }
    }
}

impl Test {
    /// The test that always holds.
    pub const TRUE: Test = Test::All(Vec::new());
    /// The test that never holds.
    pub const FALSE: Test = Test::Any(Vec::new());

    /// `left <= right`.
    pub fn at_most(left: Expr, right: Expr) -> Test {
        match right - left {
            Expr::Constant(slack) if slack >= 0 => Test::TRUE,
            Expr::Constant(_) => Test::FALSE,
            slack => Test::NonNegative(slack),
        }
    }

    /// The conjunction, without repeats and with constant tests folded.
    pub fn all(tests: impl IntoIterator<Item = Test>) -> Test {
        Self::combine(tests, Test::All, Test::FALSE)
    }

    /// The disjunction, without repeats and with constant tests folded.
    pub fn any(tests: impl IntoIterator<Item = Test>) -> Test {
        Self::combine(tests, Test::Any, Test::TRUE)
    }

    fn combine(tests: impl IntoIterator<Item = Test>, join: fn(Vec<Test>) -> Test, decisive: Test) -> Test {
        let neutral = join(Vec::new());
        let mut kept = Vec::new();
        for test in tests {
            if test == decisive {
                return decisive;
            }
            if test != neutral && !kept.contains(&test) {
                kept.push(test);
            }
        }
        if kept.len() == 1 { kept.remove(0) } else { join(kept) }
    }
}

impl Default for Test {
    fn default() -> Self {
        Test::TRUE
    }
}
