//! Evaluates the integers, pointers and truth values of a fragment as functions of parameters and loop indices.
//!
//! Integer arithmetic is modular, so a [`Number`] is right modulo its width whatever wraps. Only an operation that
//! looks at the whole value (an extension, a comparison, a division) needs it to be in range. Where no flag makes
//! wrapping poison, that becomes an [`Assumption`]. Poison needs none: it is undefined to branch on it or to access
//! memory through it, and as data it may be any value.
//!
//! Evaluation is tentative. What a result needs takes effect only once it is [committed](Evaluator::commit).

mod condition;
mod count;
mod division;
mod evaluator;
mod fork;
mod induction;
mod loops;
mod number;
mod pointer;

pub use condition::conjuncts;
pub use evaluator::{Assumption, Committed, Evaluator};
pub use fork::Arm;
pub use loops::{Count, Counts, ExitPosition, index_of, typical};
