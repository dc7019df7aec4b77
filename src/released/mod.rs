//! The items of earlier releases that the pipeline no longer uses, frozen, with their conversions. No other code may
//! use them. `make check-released` holds the crate to that interface.

pub mod gpu;
pub mod hls;
mod lower;
mod marks;
pub mod normalize;
mod optimize;
mod options;
pub mod request;
pub mod schedule;

pub use lower::lower;
pub use marks::{Marked, mark_parallel};
pub use optimize::{Optimized, Refusal, Remark, optimize};
pub use options::Options;
