//! Finds the affine loop nests of a function and describes them as regions. Extraction does not change the IR.
//!
//! | Stage | Gives |
//! |---|---|
//! | [`flow`] | The function's blocks and loops. |
//! | [`folding`] | The loops that must wait until LLVM has folded its constants. |
//! | [`search`] | The runs of loops to try, each as a [`fragment`]: code with one way in and one way out. |
//! | [`skeleton`] | A fragment's bounds, conditions and addresses, which [`evaluate`] works out. |
//! | [`demand`] | The values that remain to be computed as data. |
//! | [`build`] | The region, with the [`prologue`] that computes its parameters and the [`seam`] that joins it on. |
//!
//! [`lift`] describes the loops that are in no replaced region for another route, which runs them in lanes.
//!
//! To put new code beside a region, a caller calls [`Extracted::enter`], emits the code and its tests, and calls
//! [`Extracted::leave`]. The original blocks stay as the fallback. The regions of one function must be replaced last
//! first, since a later one may use what an earlier one computes.
//!
//! # Words
//!
//! | Word | Meaning |
//! |---|---|
//! | part | A block, or a whole loop seen from outside. |
//! | parent | The loop directly around a part. |
//! | entry | The place just before a region, where its prologue runs. |
//! | check | A branch to code that aborts or throws, as that of an `assert`. |
//! | index | The variable that counts a loop's iterations in steps of 1. The source's *counter* may differ from it. |
//! | case | Affine constraints that all hold. |
//! | guard | A condition on indices and parameters. The core knows exactly where it holds. |
//! | predicate | A condition on data. It is computed as a value, and masks loads and stores. |
//! | touch | One read or one write by an instruction. A `memcpy` has two. |
//! | arm | One of several addresses that a touch chooses among. |
//! | representative | The one instruction that stands for all invariant ones that compute the same. |
//! | assumption | What must hold for the model to be right. The core proves it, or tests it at run time. |
//! | requirement | Likewise, but the prologue tests it. |

mod answers;
mod build;
mod cases;
mod chores;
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
mod lift;
mod limits;
mod operation;
mod pairs;
mod pragmas;
mod premise;
mod prologue;
mod seam;
mod search;
mod skeleton;
mod symbols;
mod touch;
mod unsupported;
mod veil;
mod web;

use inkwell::values::FunctionValue;

use crate::shim::DoallAnalyses;

pub use extracted::{Extracted, Refused, RowStarts, RowTable};
pub use flow::Flow;
pub use folding::Outlook;
pub use handles::{HostOperation, Shield};
pub use lifetimes::small_local;
pub use lift::{Callees, Lifted, Model, Regions, lift, reserved_loops};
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
