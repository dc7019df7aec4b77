//! Finds the affine loop nests of a function and describes them as regions. Extraction does not change the IR.
//!
//! To put new code beside a region, a caller calls [`Extracted::enter`], emits the code and its tests, and calls
//! [`Extracted::leave`]. The original blocks stay as the fallback. The regions of one function must be replaced last
//! first, since a later one may use what an earlier one computes.

mod build;
mod cases;
mod demand;
mod evaluate;
mod extracted;
mod flow;
mod folding;
mod fragment;
mod handles;
mod invariant;
mod ir;
mod lifetimes;
mod limits;
mod operation;
mod pairs;
mod partial;
mod poly;
mod premise;
mod prologue;
mod seam;
mod search;
mod skeleton;
mod sums;
mod symbols;
mod touch;
mod unsupported;
mod web;

use inkwell::values::FunctionValue;

use crate::shim::DoallAnalyses;

pub use extracted::{Extracted, Refused, RowStarts, RowTable};
pub use flow::Flow;
pub use folding::Outlook;
pub use handles::{HostOperation, Shield};
pub use operation::ERRNO_BYTES;
pub use premise::{Enclosure, Premise};
pub use search::RegionFinder;

/// The control flow of a function, in which [`RegionFinder`] finds the regions.
///
/// # Safety
///
/// `analyses` must be the live analysis manager of the pass that is running on `function`, and the result must not be
/// used once the function has changed.
pub unsafe fn survey(function: FunctionValue<'_>, analyses: *mut DoallAnalyses) -> Flow {
    // SAFETY: the caller vouches for the analyses.
    Flow::new(unsafe { ir::Function::new(function, analyses) })
}
