//! Turns a proved schedule into code.
//!
//! Each leaf's instances are first written in terms of the loops above it (`placement`). Fourier elimination then
//! gives each loop its bounds and each statement its guards (`scan`). Last, the loops are unrolled and vectorised as
//! their modes say, with results held in registers (`loops`, `block`).

mod alignment;
mod block;
mod borders;
mod bounds;
mod cells;
mod emitter;
mod loops;
mod outline;
mod placement;
mod promote;
mod remainders;
mod repeat;
mod scan;
mod scratch_limit;
mod shuffler;
mod temporaries;
mod thresholds;
mod transpose;

use std::fmt;

pub(crate) use emitter::index_of;
pub(crate) use outline::outline;
pub(crate) use scratch_limit::tile_bytes;
pub(crate) use thresholds::may_repay_threads;

use crate::budget::{Budget, Exhausted};
use crate::normalize::{Borders, Kernel};
use crate::schedule::Schedule;
use crate::target::Target;
use crate::tree::{Expr, Program, Test};
use emitter::Emitter;

/// Why there is no code for a schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LowerError {
    /// The loops around a statement do not tell its instances apart.
    Singular,
    /// Index arithmetic might not fit in 64 bits.
    TooLarge,
    /// The vectors that the schedule was chosen for cannot be made.
    Ragged,
    /// Elimination ran out of budget.
    Exhausted,
}

impl From<Exhausted> for LowerError {
    fn from(_: Exhausted) -> Self {
        LowerError::Exhausted
    }
}

impl fmt::Display for LowerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            LowerError::Singular => f.write_str("the new loops do not determine the old indices"),
            LowerError::TooLarge => f.write_str("its index arithmetic might not fit in 64 bits"),
            LowerError::Ragged => f.write_str("its best order needs vectors whose lanes would not run in step"),
            LowerError::Exhausted => Exhausted.fmt(f),
        }
    }
}

impl std::error::Error for LowerError {}

/// The code for a schedule. With `any_size` it runs, and starts threads, however little work there is.
///
/// The program's `valid` tests what the kernel assumes and limits its scratch arrays: the caller adds the test of the
/// region's own assumptions.
pub fn lower(
    kernel: &Kernel,
    schedule: &Schedule,
    target: &Target,
    any_size: bool,
    budget: &Budget,
) -> Result<Program, LowerError> {
    let borders = Borders::new(kernel, budget)?;
    let scan = scan::scan(kernel, schedule, Some(&borders), budget)?;
    let in_lanes = schedule.heaviest().filter(|path| path.loops.iter().any(|inner| inner.mode.has_lanes()));
    if !any_size && in_lanes.is_some_and(|path| !scan.has_lanes_for(path.leaf.statement)) {
        return Err(LowerError::Ragged);
    }
    let mut program = emitter::emit(kernel, target, &scan)?;
    program.valid = Emitter::test(&kernel.assumed, |form| {
        Expr::from_affine(form, |_| unreachable!("only parameters are assumed of"))
    });
    let work = thresholds::Work::new(kernel, &borders, budget)?;
    program.threaded = work.pays_for_threads(kernel, schedule).map(|test| if any_size { Test::TRUE } else { test });
    program.worthwhile = if any_size { Test::TRUE } else { work.pays_for_setup(kernel, schedule, &program.scratch) };
    scratch_limit::enforce(&mut program, kernel, target, budget)?;
    Ok(program)
}
