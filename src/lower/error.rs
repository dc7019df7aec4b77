//! What lowering cannot do.

use std::fmt;

use crate::math::budget::Exhausted;
use crate::model::schedule::Pack;

/// Why there is no code for a schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LowerError {
    /// The loops around a statement do not tell its instances apart.
    Singular,
    /// Index arithmetic might not fit in 64 bits.
    TooLarge,
    /// The vectors that the schedule was chosen for cannot be made.
    Ragged,
    /// Elimination ran out of budget.
    Exhausted,
}

impl From<Exhausted> for LowerError {
    fn from(_: Exhausted) -> Self {
        LowerError::Exhausted
    }
}

impl fmt::Display for LowerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            LowerError::Singular => f.write_str("the new loops do not determine the old indices"),
            LowerError::TooLarge => f.write_str("its index arithmetic might not fit in 64 bits"),
            LowerError::Ragged => f.write_str("its best order needs vectors whose lanes would not run in step"),
            LowerError::Exhausted => Exhausted.fmt(f),
        }
    }
}

impl std::error::Error for LowerError {}

/// Something that a loop asks for and cannot have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unmet {
    /// Its lanes would run different statements, or inner loops of different lengths.
    Lanes,
    /// The value's buffer would have no constant size, or its cells no exact bounds.
    Pack(Pack),
}
