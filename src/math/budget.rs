//! A limit on analysis, counted in steps so that the same input always gives the same output.

use std::cell::Cell;
use std::fmt;

/// The steps that the analysis of one region may take, unless the user says otherwise.
pub const DEFAULT_STEPS: u64 = 50_000_000;

/// Steps left to spend. One step is about one row operation of the solver.
#[derive(Debug)]
pub struct Budget {
    left: Cell<u64>,
}

/// The budget ran out before the question was answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exhausted;

impl Budget {
    /// A budget of `steps` steps.
    pub fn new(steps: u64) -> Self {
        Self { left: Cell::new(steps) }
    }

    /// Takes `steps` from the budget. Once this has failed, it always fails.
    pub fn spend(&self, steps: u64) -> Result<(), Exhausted> {
        self.left.set(self.left.get().saturating_sub(steps));
        if self.left.get() == 0 { Err(Exhausted) } else { Ok(()) }
    }

    /// The steps not yet spent.
    pub fn left(&self) -> u64 {
        self.left.get()
    }

    /// Runs `work` on at most `steps` of this budget, so that one hard question cannot starve the others.
    pub fn lend<T>(&self, steps: u64, work: impl FnOnce(&Budget) -> T) -> T {
        let lent = steps.min(self.left());
        let share = Budget::new(lent);
        let result = work(&share);
        self.left.set(self.left() - (lent - share.left()));
        result
    }
}

impl fmt::Display for Exhausted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the analysis ran out of its step budget")
    }
}

impl std::error::Error for Exhausted {}
