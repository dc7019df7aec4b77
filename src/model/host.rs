//! What a host may know of its operations, beyond what a region says of them.

use super::region::{ArrayId, Cost, Operation};

/// The questions that the core asks of a host. No answer but [`Host::partial_start`] bears on the result of a program.
pub trait Host {
    /// Whether only the rules of floating point keep an operation from being regrouped, with the running total as the
    /// operand at some position. Remarks then advise the flag that lifts them.
    fn is_strict_sum(&self, operation: Operation, _total: usize) -> bool {
        operation.cost == Cost::Arithmetic
    }

    /// Whether the host's own vectoriser takes a loop with this operation. LLVM's does not take a `sqrt` that may set
    /// `errno`, although doall does.
    fn vectorizes(&self, operation: Operation) -> bool {
        operation.vectorizable
    }

    /// Whether the rows of an array may lie anywhere, so that the host tests each for overlap before new code runs.
    fn has_loose_rows(&self, _array: ArrayId) -> bool {
        false
    }

    /// Whether an array is a variable of the function that the host keeps in registers, if all subscripts are constants.
    fn is_small_local(&self, _array: ArrayId) -> bool {
        false
    }

    /// What a partial result of a reduction may start from, if the reduction may be split at all.
    fn partial_start(&self, _reduction: Operation) -> Option<PartialStart> {
        None
    }
}

/// The first value of a partial result.
#[derive(Clone, Copy, Debug)]
pub enum PartialStart {
    /// The [`super::region::Source::Input`] of this number, which changes nothing: 0 for a sum.
    Neutral(u32),
    /// The total so far. Taking it in twice changes nothing, as in a minimum.
    Total,
}

/// A host of which nothing is known.
pub struct AnyHost;

impl Host for AnyHost {}
