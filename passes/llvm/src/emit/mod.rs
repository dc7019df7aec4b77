//! Puts a program in front of the loops that it replaces:
//!
//! ```text
//! if (worthwhile && f.doall.launch(f.doall, parameters, bases, inputs)) { take the live-outs } else { the loops }
//! ```
//!
//! The cheap test is inline, so that it folds where sizes become known. The original function names both new ones,
//! as LLVM's call graph demands of functions that are split off.

mod arithmetic;
mod body;
mod code;
mod complex;
mod frame;
mod halves;
mod job;
mod launch;
mod memory;
mod metadata;
mod microtask;
mod operation;
mod pipeline;
mod premises;
mod rows;
mod runtime;
mod scratch;
mod splice;
mod spread;
mod team;
mod values;

pub use job::Job;
pub use runtime::has_openmp;
