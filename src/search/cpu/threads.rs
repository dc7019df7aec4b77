//! Chooses the loops that threads share.

use super::judge::Judge;
use crate::model::schedule::{Loop, Parallelism, Schedule};

/// Shares each outermost parallel loop for which that is the best use of the threads.
pub(super) fn share(judge: &Judge, schedule: &Schedule) -> Schedule {
    schedule.map_loops(&mut |inner, outer| {
        let is_free = outer.iter().all(|each| each.parallelism != Parallelism::Shared && !each.mode.has_lanes());
        let shares = is_free && inner.parallelism == Parallelism::Parallel && judge.would_share(inner);
        Loop { parallelism: if shares { Parallelism::Shared } else { inner.parallelism }, ..inner.clone() }
    })
}
