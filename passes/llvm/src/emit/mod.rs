//! Puts a program in front of the loops that it replaces:
//!
//! ```text
//! if (worthwhile && f.doall.launch(f.doall, parameters, bases, inputs)) { take the live-outs } else { the loops }
//! ```
//!
//! The cheap test is inline, so that it folds where sizes become known. The original function names all new ones,
//! as LLVM's call graph demands of functions that are split off.

mod arithmetic;
mod body;
mod code;
mod complex;
mod frame;
mod halves;
mod job;
mod lanes;
mod launch;
mod memory;
mod metadata;
mod microtask;
mod operation;
mod pipeline;
mod premises;
mod probe;
mod race;
mod rows;
mod runtime;
mod scratch;
mod skips;
mod splice;
mod spread;
mod team;
mod twins;
mod values;

pub use job::Job;
pub use lanes::LanesJob;
pub use probe::{time_loop, time_region};
pub use runtime::has_openmp;
