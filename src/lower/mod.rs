//! Turns a proved schedule into code. It does what the schedule says, or says that it cannot.
//!
//! ```text
//! c0 = [S1: i] Vector { lanes: 4, copies: 1 }      for (c0 = 0; c0 <= n - 4; c0 += 4) a[c0:4] = b[c0:4] + 1;
//!   S1: a[i] = b[i] + 1                            and the last iterations, masked or one by one
//! ```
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
mod error;
mod loops;
pub(crate) mod networks;
mod outline;
mod placement;
mod promote;
mod remainders;
mod repeat;
mod scan;
mod scanned;
mod scanner;
mod scratch_limit;
mod shuffler;
mod temporaries;
mod transpose;

pub(crate) use bounds::extremes;
pub(crate) use emitter::index_of;
pub use error::LowerError;
pub(crate) use error::Unmet;
pub(crate) use outline::outline;
pub(crate) use scratch_limit::tile_bytes;

pub use crate::released::lower;

use crate::check::Proved;
use crate::math::budget::Budget;
use crate::model::kernel::Borders;
use crate::model::schedule::{Loop, Mode, Parallelism, Schedule};
use crate::model::target::Target;
use crate::model::tree::{Expr, Program, Test};
use emitter::Emitter;

/// What lowering makes of a schedule.
pub(crate) enum Lowered {
    /// Its code, which runs and starts threads at any size. `valid` tests what the kernel assumes, and limits scratch.
    Program(Box<Program>),
    /// Some of its vector loops or packs cannot be made. This is the schedule without them.
    Unmet(Schedule, Unmet),
}

/// The code for a schedule.
pub(crate) fn generate(
    proved: &Proved,
    borders: &Borders,
    target: &Target,
    budget: &Budget,
) -> Result<Lowered, LowerError> {
    let (kernel, schedule) = (proved.kernel(), proved.schedule());
    let (scan, unmet) = scan::scan(kernel, schedule, Some(borders), budget)?;
    if let Some(&(_, first)) = unmet.first() {
        return Ok(Lowered::Unmet(without(schedule, &unmet), first));
    }
    let mut program = loops::emit(kernel, target, &scan)?;
    program.valid = Emitter::test(&kernel.assumed, |form| {
        Expr::from_affine(form, |_| unreachable!("only parameters are assumed of"))
    });
    program.threaded = schedule.any_loop(&|inner| inner.parallelism == Parallelism::Shared).then_some(Test::TRUE);
    scratch_limit::enforce(&mut program, kernel, target, budget)?;
    Ok(Lowered::Program(Box::new(program)))
}

fn without(schedule: &Schedule, unmet: &[(&Loop, Unmet)]) -> Schedule {
    schedule.map_loops(&mut |inner, _| {
        let lacks = |what: Unmet| unmet.iter().any(|&(of, own)| std::ptr::eq(of, inner) && own == what);
        let mode = if lacks(Unmet::Lanes) { Mode::Serial } else { inner.mode };
        let packs = inner.packs.iter().copied().filter(|&pack| !lacks(Unmet::Pack(pack))).collect();
        Loop { mode, packs, ..inner.clone() }
    })
}
