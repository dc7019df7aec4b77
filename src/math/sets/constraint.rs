//! Affine equations and inequalities.

use std::fmt;

use super::{Affine, Int, Var};

/// `form >= 0`, or `form == 0`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "record", derive(serde::Serialize, serde::Deserialize))]
pub struct Constraint {
    /// The left-hand side.
    pub form: Affine,
    /// Whether the form must be exactly zero.
    pub equality: bool,
}

impl Constraint {
    /// `form >= 0`.
    pub fn non_negative(form: Affine) -> Self {
        Self { form, equality: false }
    }

    /// `left >= right`.
    pub fn at_least(left: impl Into<Affine>, right: impl Into<Affine>) -> Self {
        Self::non_negative(left.into() - right)
    }

    /// `left <= right`.
    pub fn at_most(left: impl Into<Affine>, right: impl Into<Affine>) -> Self {
        Self::at_least(right, left)
    }

    /// `left < right`.
    pub fn less(left: impl Into<Affine>, right: impl Into<Affine>) -> Self {
        Self::non_negative(right.into() - left - 1)
    }

    /// `left == right`.
    pub fn equal(left: impl Into<Affine>, right: impl Into<Affine>) -> Self {
        Self { form: left.into() - right, equality: true }
    }

    /// The inequalities that together say the same: one, or two for an equation.
    pub fn inequalities(&self) -> impl Iterator<Item = Constraint> + use<> {
        let reverse = self.equality.then(|| -self.form.clone());
        std::iter::once(self.form.clone()).chain(reverse).map(Self::non_negative)
    }

    /// The disjoint ways for the constraint to fail: one, or two for an equation.
    pub fn violations(&self) -> impl Iterator<Item = Constraint> + use<> {
        self.inequalities().map(|side| Self::less(side.form, 0))
    }

    /// The constraint with `change` applied to its form.
    pub fn map(&self, change: impl FnOnce(&Affine) -> Affine) -> Self {
        Self { form: change(&self.form), equality: self.equality }
    }

    /// Whether the constraint holds at a point.
    pub fn holds(&self, value: impl Fn(Var) -> Int) -> bool {
        let value = self.form.evaluate(value);
        value == 0 || (value > 0 && !self.equality)
    }
}

impl fmt::Debug for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {} 0", self.form, if self.equality { "==" } else { ">=" })
    }
}
