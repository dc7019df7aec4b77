//! Runs a region and its program on the same memory, and compares what they do.
//!
//! The proof in [`super`] covers the schedule. This covers the whole path from a region to its program, but only at
//! the sizes that it tries. It shares no code with that path.

mod call;
mod memory;
mod program;
mod sizes;
mod source;
mod structure;
mod values;

use std::fmt;

pub use call::{Call, Width};
pub use source::{Point, walk};

use crate::math::sets::Int;
use crate::model::region::Region;
use crate::model::tree::Program;
use memory::Memory;
use values::Meaning;

/// The steps that one run of a program may take: a second or two. A step is an iteration or one lane of an instruction.
const MAX_PROGRAM_STEPS: u64 = 1 << 26;
/// The steps for which a program runs if its region is too large to compare it with.
const STEPS_ALONE: u64 = 1 << 20;

/// How far [`verify`] got without finding a fault. The program's structure is checked in every case.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verified {
    /// The region and the program did the same.
    Compared {
        /// At how many sizes.
        calls: usize,
    },
    /// Even the least sizes take too many steps. Only the start of the program ran, with no race and no subscript
    /// outside its scratch.
    TooLarge,
    /// No sizes were found at which the run-time test passes and a loop stores something.
    NoValidSizes,
    /// The region's own accesses depend on a value that it leaves arbitrary, which only the host could make sense of.
    Undefined,
}

/// Something that a program does and a host may not rely on.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mismatch {
    /// The kind of fault.
    pub fault: Fault,
    /// What happened, and where in the program.
    pub detail: String,
    /// The name and the value of each parameter. Empty if the fault shows without a run.
    pub params: Vec<(String, Int)>,
}

/// The kinds of [`Mismatch`].
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The program breaks a rule of [`crate::tree`], or the region one of [`crate::region`].
    Malformed,
    /// The run-time test passes where an assumption of the region fails.
    Assumption,
    /// Index arithmetic leaves 64 bits.
    Overflow,
    /// A load from a byte that the region does not touch, which may lie in a page that cannot be read.
    InventedLoad,
    /// A store to a byte that the region does not store to.
    InventedStore,
    /// A subscript lies outside its scratch array.
    ScratchBounds,
    /// Two iterations of a parallel loop touch one cell, one of them by a store.
    Race,
    /// The memory differs in the end, or an arbitrary value decides what is touched.
    Result,
}

/// Why a run ended early.
enum Halt {
    Fault(Mismatch),
    OutOfSteps,
    Undefined,
}

/// Compares a program with its region at several small sizes that pass [`Program::valid`].
///
/// The tests of whether the work repays the new code or threads are ignored. Each run stands for any number of
/// threads, as races are found from the accesses and private scratch is forgotten between shared iterations.
#[doc(hidden)]
pub fn verify(region: &Region, program: &Program) -> Result<Verified, Mismatch> {
    structure::check(region, program)?;
    let found = sizes::choose(region, program);
    let mut outcome = Verified::NoValidSizes;
    let mut calls = 0;
    for call in &found.affordable {
        match compare(region, program, call)? {
            Verified::Compared { .. } => calls += 1,
            other => outcome = other,
        }
    }
    if let Some(call) = found.too_large.filter(|_| found.affordable.is_empty()) {
        let meaning = Meaning::new(region, call.seed());
        if let Err(Halt::Fault(mismatch)) = program::run(region, program, &call, &meaning, None, STEPS_ALONE) {
            return Err(mismatch.during(region, &call));
        }
        outcome = Verified::TooLarge;
    }
    Ok(if calls > 0 { Verified::Compared { calls } } else { outcome })
}

/// Compares a program with its region in one call, which passes [`Program::valid`].
pub fn verify_call(region: &Region, program: &Program, call: &Call) -> Result<Verified, Mismatch> {
    structure::check(region, program)?;
    compare(region, program, call)
}

fn compare(region: &Region, program: &Program, call: &Call) -> Result<Verified, Mismatch> {
    let meaning = Meaning::new(region, call.seed());
    let run = || {
        let expected: Memory = source::run(region, call, &meaning)?;
        let actual = program::run(region, program, call, &meaning, Some(&expected), MAX_PROGRAM_STEPS)?;
        let Some(address) = expected.first_difference(&actual) else { return Ok(()) };
        Err(Fault::Result.of(format!("{} differs in the end", call.describe(region, address))).into())
    };
    match run() {
        Ok(()) => Ok(Verified::Compared { calls: 1 }),
        Err(Halt::OutOfSteps) => Ok(Verified::TooLarge),
        Err(Halt::Undefined) => Ok(Verified::Undefined),
        Err(Halt::Fault(mismatch)) => Err(mismatch.during(region, call)),
    }
}

impl Fault {
    fn of(self, detail: String) -> Mismatch {
        Mismatch { fault: self, detail, params: Vec::new() }
    }
}

/// Returns a fault of some kind unless a condition holds.
macro_rules! require {
    ($condition:expr, $fault:ident, $($detail:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::check::interpret::Fault::$fault.of(format!($($detail)*)).into());
        }
    };
}
use require;

impl Mismatch {
    fn during(self, region: &Region, call: &Call) -> Mismatch {
        let name = |number: usize| match region.params[number].name.as_str() {
            "" => format!("p{number}"),
            name => name.to_owned(),
        };
        let params = (0..region.params.len()).map(|number| (name(number), call.params[number])).collect();
        Mismatch { params, ..self }
    }
}

impl From<Mismatch> for Halt {
    fn from(mismatch: Mismatch) -> Halt {
        Halt::Fault(mismatch)
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)?;
        for (position, (name, value)) in self.params.iter().enumerate() {
            write!(f, ", {}{name} = {value}", if position == 0 { "with " } else { "" })?;
        }
        Ok(())
    }
}

impl std::error::Error for Mismatch {}

impl fmt::Display for Verified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Verified::Compared { calls: 1 } => f.write_str("the new code does what the source does, at 1 size"),
            Verified::Compared { calls } => write!(f, "the new code does what the source does, at {calls} sizes"),
            Verified::TooLarge => f.write_str("not compared, as the least sizes take too many steps"),
            Verified::NoValidSizes => f.write_str("not compared, as no small sizes pass the run-time test"),
            Verified::Undefined => f.write_str("not compared, as a branch depends on a value that may be undefined"),
        }
    }
}
