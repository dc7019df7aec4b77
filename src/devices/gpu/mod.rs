//! The GPU back end: parallel loops become grids of blocks of threads, and sequential loops run around the launches.
//!
//! ```text
//! for t { doall i doall j S }      for t { launch (blocks of 32 x 8 threads) { if (i < n && j < m) S } }
//! ```

mod grid;
mod hull;
mod processor;

pub(crate) use grid::launch;
pub(crate) use processor::GRID_DIMENSIONS;
pub use processor::{Level, Processor};

use crate::check::Proved;
use crate::model::schedule::{Loop, Parallelism, Schedule};
use crate::moves::state::Unfit;

/// The schedule that is to be proved for an order.
pub(crate) fn prepare(schedule: Schedule) -> Result<Schedule, Unfit> {
    super::without_processor_moves(schedule)
}

/// Makes a grid of each run of outermost parallel loops that are perfectly nested, and withdraws every other mark.
pub(crate) fn with_grids<'a>(proved: &Proved<'a>) -> Proved<'a> {
    proved.assign(|inner, outer| {
        let is_grid = |each: &Loop| each.parallelism == Parallelism::Grid;
        let launch = &outer[outer.iter().position(is_grid).unwrap_or(outer.len())..];
        let has_room =
            launch.len() < GRID_DIMENSIONS && launch.iter().all(|it| is_grid(it) && it.body.parts().len() == 1);
        if has_room && inner.parallelism == Parallelism::Parallel { Parallelism::Grid } else { Parallelism::Ordered }
    })
}
