//! Evaluates the integers, pointers and truth values of a fragment as functions of parameters and loop indices.
//!
//! ```text
//! %j = add i32 %i, 1             i + 1, modulo 2^32
//! %k = zext i32 %j to i64        i + 1, assuming 0 <= i + 1 < 2^32
//! %p = gep double, %a, %k        a + 8 * i + 8
//! ```
//!
//! Integer arithmetic is modular, so a [`Number`] is right modulo its width whatever wraps. Only an operation that
//! looks at the whole value (an extension, a comparison, a division) needs it to be in range. Where no flag makes
//! wrapping poison, that becomes an [`Assumption`]. Poison needs none: it is undefined to branch on it or to access
//! memory through it, and as data it may be any value.
//!
//! Evaluation is tentative. What a result needs takes effect only once it is [committed](Evaluator::commit).
//!
//! The files beside `evaluator.rs` each hold the rules for one kind of value. The rules call each other, since a
//! number may depend on a truth value, a loop's count on a number, and a number after a loop on its count.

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
