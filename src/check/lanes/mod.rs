//! Runs a loop as it is, and again with its lanes in front of it, and compares what the two do.
//!
//! The host's operations get arbitrary meanings, and memory is filled as the source first reads it. This shares no code
//! with the analysis or the lowering.

mod machine;
mod source;
mod vectors;

use self::machine::{Machine, Stop};
use self::source::{End, Source};
use super::interpret::Verified;
use crate::lanes::Lanes;
use crate::lanes::body::Body;
use crate::lanes::code::Status;

/// The seeds that inputs are made from, and how many runs in which the lanes do something are enough.
const SEEDS: u64 = 48;
const ENOUGH_RUNS: usize = 6;

/// Compares a loop with its lanes on some inputs. An error tells what went wrong, and with which seed.
pub fn verify(body: &Body, lanes: &Lanes) -> Result<Verified, String> {
    let mut calls = 0;
    for seed in 0..SEEDS {
        match compare(body, lanes, seed) {
            Ok(has_run) => calls += usize::from(has_run),
            Err(Stop::Undefined) => {}
            Err(Stop::Fault(fault)) => return Err(format!("with the inputs of seed {seed}, {fault}")),
        }
        if calls == ENOUGH_RUNS {
            break;
        }
    }
    Ok(if calls > 0 { Verified::Compared { calls } } else { Verified::NoValidSizes })
}

/// Returns whether the lanes passed their tests.
fn compare(body: &Body, lanes: &Lanes, seed: u64) -> Result<bool, Stop> {
    let mut before = Machine::new(body, seed);
    let expected = Source::new(body, &mut before).run(None)?;

    let mut after = before.again();
    vectors::run(&lanes.sizes, &mut after)?;
    let (status, outputs) = vectors::run(&lanes.code, &mut after)?;
    let carried = body.carried().count() as u32;
    let taken = |positions: std::ops::Range<u32>| {
        let output = |at: u32| outputs.get(&at).copied().ok_or_else(|| Stop::fault("an output is missing"));
        positions.map(output).collect::<Result<Vec<u64>, Stop>>()
    };
    let found = match status {
        Some(Status::Finished) if lanes.can_finish => {
            End::Finished(taken(carried..carried + body.results.len() as u32)?)
        }
        Some(Status::Unfinished) => {
            Source::new(body, &mut after).run(Some(taken(0..carried)?)).map_err(Stop::certain)?
        }
        Some(Status::Finished) | None => {
            return Err(Stop::fault("the code ends in a way that the host does not expect"));
        }
        Some(_) => Source::new(body, &mut after).run(None).map_err(Stop::certain)?,
    };
    if found != expected {
        return Err(Stop::Fault(format!("the loop ends as {found:?} and not as {expected:?}")));
    }
    after.require_same(&before)?;
    Ok(matches!(status, Some(Status::Finished | Status::Unfinished)))
}
