//! What a schedule costs: counts of what it does, times what each costs on a machine.
//!
//! ```text
//! for (j = 0; j < n; j++) y[j] += a * x[j]      as vectors of 4, with n = 1000
//!
//! 250 passes of { 2 loads, 1 store, 1 arithmetic operation }, 1 loop entry, 250 lines into the first cache, ...
//! ```
//!
//! `sizes` says how long each loop is, `count` makes the [`Features`] of a schedule from that, and [`Weights`] prices
//! them. No count looks at a price. `guards` finds the sizes at which new code is worth running.

mod body;
mod count;
mod features;
pub(crate) mod guards;
mod guess;
pub(crate) mod lanes;
mod original;
mod sizes;
mod traffic;
mod weights;

pub(crate) use count::Counter;
pub(crate) use features::Features;
pub(crate) use original::Original;
pub(crate) use sizes::Sizes;
pub use weights::Weights;

/// A change is made only if it is expected to be this many times faster than doing without it. That is about the error
/// of the model between two schedules of one kernel.
const MARGIN: f64 = 1.2;

/// Whether cycles fall by enough to be believed. This decides on every fusion, rewrite and replacement.
pub(crate) fn is_gain(before: f64, after: f64) -> bool {
    after * MARGIN <= before
}
