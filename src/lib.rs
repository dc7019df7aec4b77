//! Exact dependence analysis and transformation of affine loop nests.
//!
//! A host compiler describes its loops as a [`region::Region`], calls [`optimize`], and emits the [`tree::Program`]
//! that comes back. The core knows neither LLVM nor MLIR, and does no I/O.

pub mod budget;
pub mod check;
pub mod dependence;
pub mod gpu;
pub mod graph;
pub mod hls;
pub mod illustrate;
pub mod layout;
pub mod lower;
pub mod matrix;
pub mod normalize;
#[cfg(feature = "record")]
pub mod record;
pub mod region;
pub mod report;
pub mod request;
pub mod schedule;
pub mod sets;
pub mod target;
pub mod transform;
pub mod tree;
pub mod validity;

mod candidate;
mod marks;
mod names;
mod optimize;
mod options;
mod remarks;
mod script;

#[doc(hidden)]
pub use check::interpret::{Mismatch, Verified, verify};
pub use marks::{Marked, mark_parallel};
#[doc(hidden)]
pub use optimize::optimize_with_sums;
pub use optimize::{Optimized, Order, Refusal, optimize};
pub use options::Options;
pub use remarks::Remark;
