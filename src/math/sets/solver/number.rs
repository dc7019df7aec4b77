//! The three widths of integer that the solver computes in.

use std::fmt::Debug;

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive};

use crate::math::budget::Exhausted;
use crate::math::sets::Int;

/// Why a computation ended with no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// A value left the number type, and the question must be asked again in a wider one.
    Overflow,
    /// The budget ran out.
    Exhausted,
}

impl From<Exhausted> for Stop {
    fn from(_: Exhausted) -> Self {
        Stop::Exhausted
    }
}

/// An integer whose arithmetic never wraps. The least value of a machine type counts as an overflow, so negation,
/// division and gcd cannot fail.
pub trait Number: Integer + Signed + Clone + Debug {
    fn from_int(value: Int) -> Result<Self, Stop>;
    fn from_big(value: &BigInt) -> Result<Self, Stop>;
    fn to_int(&self) -> Option<Int>;
    fn to_big(&self) -> BigInt;
    fn plus(&self, other: &Self) -> Result<Self, Stop>;
    fn times(&self, other: &Self) -> Result<Self, Stop>;
    /// What an operation on this value costs, in operations on a machine word.
    fn weight(&self) -> u64;

    #[inline]
    fn minus(&self, other: &Self) -> Result<Self, Stop> {
        self.plus(&other.negated())
    }

    #[inline]
    fn negated(&self) -> Self {
        -self.clone()
    }

    #[inline]
    fn is_unit(&self) -> bool {
        self.abs().is_one()
    }
}

macro_rules! machine_number {
    ($type:ty, $weight:expr) => {
        impl Number for $type {
            #[inline]
            fn from_int(value: Int) -> Result<Self, Stop> {
                Self::try_from(value).ok().filter(|&value| value != Self::MIN).ok_or(Stop::Overflow)
            }

            fn from_big(value: &BigInt) -> Result<Self, Stop> {
                Self::from_int(value.to_i128().ok_or(Stop::Overflow)?)
            }

            #[inline]
            fn to_int(&self) -> Option<Int> {
                Some(Int::from(*self))
            }

            fn to_big(&self) -> BigInt {
                BigInt::from(*self)
            }

            #[inline]
            fn plus(&self, other: &Self) -> Result<Self, Stop> {
                self.checked_add(*other).filter(|&sum| sum != Self::MIN).ok_or(Stop::Overflow)
            }

            #[inline]
            fn times(&self, other: &Self) -> Result<Self, Stop> {
                self.checked_mul(*other).filter(|&product| product != Self::MIN).ok_or(Stop::Overflow)
            }

            #[inline]
            fn weight(&self) -> u64 {
                $weight
            }
        }
    };
}

machine_number!(i64, 1);
machine_number!(i128, 2);

impl Number for BigInt {
    fn from_int(value: Int) -> Result<Self, Stop> {
        Ok(value.into())
    }

    fn from_big(value: &BigInt) -> Result<Self, Stop> {
        Ok(value.clone())
    }

    fn to_int(&self) -> Option<Int> {
        self.to_i128()
    }

    fn to_big(&self) -> BigInt {
        self.clone()
    }

    fn plus(&self, other: &Self) -> Result<Self, Stop> {
        Ok(self + other)
    }

    fn times(&self, other: &Self) -> Result<Self, Stop> {
        Ok(self * other)
    }

    fn weight(&self) -> u64 {
        // The gcd that normalises each row is quadratic in the length.
        let words = self.bits() / 64 + 1;
        words * (words + 56)
    }
}
