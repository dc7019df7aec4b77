//! Why a move cannot be made.

use std::fmt;

use crate::math::budget::Exhausted;

/// Why a move cannot be made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unfit {
    /// The analysis ran out of steps.
    Exhausted,
    /// A clause for the user, such as "`join` found no loop over channels".
    Because(String),
}

impl Unfit {
    pub(crate) fn because(clause: impl Into<String>) -> Unfit {
        Unfit::Because(clause.into())
    }
}

impl From<Exhausted> for Unfit {
    fn from(_: Exhausted) -> Self {
        Unfit::Exhausted
    }
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Unfit::Exhausted => Exhausted.fmt(f),
            Unfit::Because(clause) => f.write_str(clause),
        }
    }
}
