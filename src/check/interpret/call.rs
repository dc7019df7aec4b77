//! The arguments of one call of a region, and the values of expressions and tests in it.

use super::values::mix;
use super::{Fault, Mismatch, require};
use crate::math::sets::Int;
use crate::model::layout::quoted;
use crate::model::region::{Region, Storage};
use crate::model::tree::{Expr, Test};

/// What is added to a base to make the unsigned address that [`Expr::Address`] stands for.
const ORIGIN: Int = 1 << 47;

/// The arguments of one call of a region.
#[derive(Clone, Debug)]
pub struct Call {
    /// The value of each parameter.
    pub params: Vec<Int>,
    /// The base of each array, which may be negative.
    pub bases: Vec<Int>,
}

/// How expressions are computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    /// As [`crate::tree::Program::worthwhile`] is.
    Wrapping64,
    /// As [`crate::tree::Program::valid`] is.
    Wrapping128,
    /// As the body is: overflow is a fault.
    Exact64,
}

impl Call {
    /// The value of an expression. `indices` holds the number and the value of each index in scope.
    pub fn value(&self, expr: &Expr, width: Width, indices: &[(u32, Int)]) -> Result<Int, Mismatch> {
        let value = |expr| self.value(expr, width, indices);
        let known = |value: Option<Int>| value.ok_or_else(|| Fault::Malformed.of(format!("{expr} is not defined")));
        let result = match expr {
            Expr::Constant(constant) => *constant,
            Expr::Param(number) => known(self.params.get(*number as usize).copied())?,
            Expr::Index(number) => known(indices.iter().rfind(|index| index.0 == *number).map(|index| index.1))?,
            Expr::Address(array) => known(self.bases.get(array.0 as usize).copied())? + ORIGIN,
            Expr::Add(pair) => value(&pair[0])?.wrapping_add(value(&pair[1])?),
            Expr::Mul(pair) => value(&pair[0])?.wrapping_mul(value(&pair[1])?),
            Expr::Min(pair) => value(&pair[0])?.min(value(&pair[1])?),
            Expr::Max(pair) => value(&pair[0])?.max(value(&pair[1])?),
            Expr::Remainder(pair) => (value(&pair[0])? as i64).rem_euclid((value(&pair[1])? as i64).max(1)).into(),
            Expr::FloorDiv(dividend, divisor) => {
                value(dividend)?.div_euclid(known(Some(*divisor).filter(|it| *it > 0))?)
            }
        };
        require!(width != Width::Exact64 || i64::try_from(result).is_ok(), Overflow, "{expr} overflows");
        Ok(if width == Width::Wrapping128 { result } else { (result as i64).into() })
    }

    /// Whether a test holds.
    pub fn holds(&self, test: &Test, width: Width, indices: &[(u32, Int)]) -> Result<bool, Mismatch> {
        let (parts, decisive) = match test {
            Test::NonNegative(expr) => return Ok(self.value(expr, width, indices)? >= 0),
            Test::All(parts) => (parts, false),
            Test::Any(parts) => (parts, true),
        };
        for part in parts {
            if self.holds(part, width, indices)? == decisive {
                return Ok(decisive);
            }
        }
        Ok(!decisive)
    }

    /// Whether a test that is computed as [`crate::tree::Program::valid`] is holds.
    pub fn passes(&self, valid: &Test) -> bool {
        self.holds(valid, Width::Wrapping128, &[]) == Ok(true)
    }

    /// A number that gives each call its own data, and so its own outcome of each branch.
    pub(super) fn seed(&self) -> u64 {
        self.params.iter().chain(&self.bases).fold(0, |seed, &value| mix(seed, value as u64))
    }

    /// An address in words, counted from the nearest base.
    pub(super) fn describe(&self, region: &Region, address: i64) -> String {
        let arrays = region.arrays.iter().zip(&self.bases).filter(|(array, _)| array.storage == Storage::Memory);
        let offsets = arrays.map(|(array, base)| (Int::from(address) - base, &array.name));
        match offsets.min_by_key(|(offset, _)| offset.abs()) {
            Some((offset, name)) => format!("byte {offset} of {}", quoted(name)),
            None => format!("byte {address}"),
        }
    }
}
