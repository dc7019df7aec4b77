//! What became of each nest, and why, as values. [`super::wording`] puts them into words, which no code reads back.

use crate::lower::LowerError;
use crate::math::budget::Exhausted;
use crate::model::region::{InvalidRegion, LoopId, Region};
use crate::model::validity::Unprovable;
use crate::moves::state::Unfit;

/// What became of one nest.
#[derive(Clone, Debug)]
pub struct Finding {
    /// Its outermost loop, or the one that a request names.
    pub about: LoopId,
    /// What became of it.
    pub fate: Fate,
}

/// What becomes of a nest. Each of `changes` is a clause such as "tiled (i by 32)".
#[derive(Clone, Debug)]
pub enum Fate {
    /// The search gave it a new order.
    Changed { changes: Vec<String> },
    /// A request did. `notes` tell what its moves found.
    Requested { steps: String, notes: Vec<String> },
    /// It runs on a GPU, with a loop along each axis of the grid.
    Mapped { changes: Vec<String>, axes: Vec<String> },
    /// It is for synthesis, and starts an iteration every `interval` cycles rather than every `was`.
    Pipelined { changes: Vec<String>, interval: i128, was: i128 },
    /// It keeps its order, with its parallel loops marked for the host's later passes.
    Marked(Reason),
    /// It stays as it was.
    Kept(Reason),
}

/// Why a nest keeps its order.
#[derive(Clone, Debug)]
pub enum Reason {
    /// No other order is expected to be faster. Perhaps threads would be.
    NoGain { could_share: bool },
    /// The same, as its innermost loop carries this dependence. Perhaps only the rules of floating point make it.
    Recurrence { dependence: Option<String>, is_strict_sum: bool },
    /// It has no order with a parallel loop to map to a GPU.
    NoParallelLoop,
    /// It has none in the order of its region, whose other nests are mapped.
    LeftOnHost,
    /// It does too little work.
    TooSmall,
    /// A profile shows that it takes next to no time.
    Cold,
    /// It stores nothing.
    NoWork,
    /// The analysis ran out of steps.
    OutOfBudget,
    /// The run-time test could never pass.
    Unprovable(Unprovable),
    /// The host has broken a rule of regions.
    InvalidRegion(InvalidRegion),
    /// The search's own recipe could not be followed or proved, which is a fault in doall.
    Rejected(String),
    /// Its best order cannot be lowered.
    NoCode(LowerError),
    /// A request cannot be met.
    Refused { steps: String, why: Unfit },
}

impl Reason {
    /// Whether the loops inside the nest might fare better as regions of their own.
    pub fn may_spare_inner_loops(&self) -> bool {
        matches!(self, Reason::Unprovable(_) | Reason::OutOfBudget)
    }

    /// Whether more steps might have given another answer.
    pub fn is_out_of_budget(&self) -> bool {
        matches!(self, Reason::OutOfBudget | Reason::Refused { why: Unfit::Exhausted, .. })
    }

    /// Whether the analysis went well, and only found nothing to gain.
    pub(crate) fn is_lack_of_gain(&self) -> bool {
        matches!(self, Reason::NoGain { .. } | Reason::Recurrence { .. } | Reason::TooSmall | Reason::NoWork)
    }

    pub(crate) fn rejected(why: Unfit) -> Reason {
        match why {
            Unfit::Exhausted => Reason::OutOfBudget,
            Unfit::Because(clause) => Reason::Rejected(clause),
        }
    }
}

impl Finding {
    /// Why the nest stays as it was, if it does.
    pub fn reason(&self) -> Option<&Reason> {
        if let Fate::Kept(reason) = &self.fate { Some(reason) } else { None }
    }
}

/// The same reason for each of a region's nests.
pub(crate) fn for_each_nest(region: &Region, reason: &Reason) -> Vec<Finding> {
    let nests = region.nests().into_iter().filter(|id| (id.0 as usize) < region.loops.len());
    nests.map(|about| Finding { about, fate: Fate::Kept(reason.clone()) }).collect()
}

impl From<Exhausted> for Reason {
    fn from(_: Exhausted) -> Self {
        Reason::OutOfBudget
    }
}

impl From<Unprovable> for Reason {
    fn from(unprovable: Unprovable) -> Self {
        if unprovable == Unprovable::Exhausted { Reason::OutOfBudget } else { Reason::Unprovable(unprovable) }
    }
}

impl From<LowerError> for Reason {
    fn from(error: LowerError) -> Self {
        if error == LowerError::Exhausted { Reason::OutOfBudget } else { Reason::NoCode(error) }
    }
}
