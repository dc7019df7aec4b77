//! What the back ends other than a processor add to the pipeline: grids of threads, and the timing of hardware.

pub(crate) mod gpu;
pub(crate) mod hls;

use crate::model::schedule::{Mode, Schedule};
use crate::moves::state::Unfit;

/// Refuses what only a processor has a use for.
fn without_processor_moves(schedule: Schedule) -> Result<Schedule, Unfit> {
    match schedule.any_loop(&|inner| inner.mode != Mode::Serial || !inner.packs.is_empty()) {
        true => Err(Unfit::because("`jam`, `vector`, `wave` and `pack` are only for a processor")),
        false => Ok(schedule),
    }
}
