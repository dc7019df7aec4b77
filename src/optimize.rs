//! The whole pipeline for one region.

use crate::budget::{Budget, Exhausted};
use crate::candidate::{Candidate, LEAST_GAIN};
use crate::check::{Rejection, check};
use crate::lower::{LowerError, lower};
use crate::normalize::{Dependence, Kernel, without_predicates};
use crate::options::Options;
use crate::region::{Cost, InvalidRegion, Operation, Region};
use crate::remarks::{self, Remark, StrictSums};
use crate::schedule::{Schedule, is_bloated};
use crate::script;
use crate::tree::{Program, Test};
use crate::validity::{Unprovable, Validity};

/// A transformed region.
#[derive(Clone, Debug)]
pub struct Optimized {
    /// The code to emit.
    pub program: Program,
    /// What was done, and why any nest was not improved.
    pub remarks: Vec<Remark>,
    /// What the program was lowered from, for [`crate::illustrate`].
    pub order: Order,
}

/// Statements, and the order chosen for them.
#[derive(Clone, Debug)]
pub struct Order {
    /// The statements.
    pub kernel: Kernel,
    /// Their order.
    pub schedule: Schedule,
}

/// A region that stays as it was.
#[derive(Clone, Debug)]
pub struct Refusal {
    /// The reason for each loop nest.
    pub remarks: Vec<Remark>,
}

/// Transforms a region, or says why not.
pub fn optimize(region: &Region, options: &Options) -> Result<Optimized, Refusal> {
    optimize_with_sums(region, options, &|operation: Operation, _| operation.cost == Cost::Arithmetic)
}

/// As [`optimize`], for a host that can tell which operations a flag would let its compiler regroup, given the position
/// of the operand that holds the running total. That decides only where remarks advise the flag.
#[doc(hidden)]
pub fn optimize_with_sums(region: &Region, options: &Options, is_strict_sum: StrictSums) -> Result<Optimized, Refusal> {
    transform(region, options, is_strict_sum).map_err(|stop| stop.refusal(region))
}

/// Why a region stays as it was.
pub(crate) enum Stop {
    NoGain(Vec<Remark>),
    /// A request cannot be met.
    Refused(Remark),
    /// The remark's name and its reason.
    Failed(&'static str, String),
}

impl Stop {
    pub(crate) fn refusal(self, region: &Region) -> Refusal {
        let remarks = match self {
            Stop::NoGain(remarks) => remarks,
            Stop::Refused(remark) => vec![remark],
            Stop::Failed(name, reason) => remarks::for_each_nest(region, name, &reason),
        };
        Refusal { remarks }
    }
}

/// The statements of a region that is valid and has some in a loop.
pub(crate) fn statements(region: &Region, budget: &Budget) -> Result<Kernel, Stop> {
    region.validate()?;
    let kernel = Kernel::new(region, budget)?;
    if kernel.statements.iter().all(|statement| statement.site.loops.is_empty()) {
        return Err(Stop::Failed("NoWork", "the loop stores nothing".to_owned()));
    }
    Ok(kernel)
}

/// The dependences, for a target that keeps the order of reductions too.
pub(crate) fn ordered_dependences(kernel: &Kernel, budget: &Budget) -> Result<Vec<Dependence>, Exhausted> {
    Ok(kernel.dependences(budget)?.into_iter().map(|found| Dependence { commutes: false, ..found }).collect())
}

fn transform(region: &Region, options: &Options, is_strict_sum: StrictSums) -> Result<Optimized, Stop> {
    let budget = Budget::new(options.budget);
    region.validate()?;
    let requests = script::select(region, options);
    let plainer = if requests.is_empty() { without_predicates(region, &budget)? } else { None };
    let region = plainer.as_ref().unwrap_or(region);
    let mut kernel = statements(region, &budget)?;
    if requests.is_empty() {
        kernel.centre_windows();
        kernel.unroll_taps();
    }
    if !requests.is_empty() {
        let dependences = kernel.dependences(&budget)?;
        let granted = script::schedule(&kernel, &dependences, &requests, options, &budget).map_err(Stop::Refused)?;
        let mut program = lower(&kernel, &granted.schedule, &options.target, true, &budget)?;
        program.valid = Test::all([Validity::new(region, &budget)?.test, granted.valid, program.valid]);
        return Ok(Optimized {
            program,
            remarks: granted.remarks,
            order: Order { kernel, schedule: granted.schedule },
        });
    }
    let source = Candidate::new(kernel, options, &budget)?;
    let reformed = source.reformed(options, &budget);
    let any_size = options.force.is_some();
    let gains = |cycles: f64| any_size || cycles * LEAST_GAIN <= source.proposal.cycles_as_written;
    let no_gain = || Stop::NoGain(remarks::on_no_gain(region, &source, options, is_strict_sum));
    let code_for = |Candidate { kernel, dependences, proposal, .. }: &Candidate| {
        let remarks = remarks::on_schedule(kernel, &proposal.schedule);
        // A gain in the source's own order is an error of the model.
        let is_new = any_size || reformed.is_some() || remarks.iter().any(|remark| remark.applied);
        if !gains(proposal.cycles) || !is_new {
            return Err(no_gain());
        }
        check(kernel, dependences, &proposal.schedule, &budget)?;
        Ok((lower(kernel, &proposal.schedule, &options.target, any_size, &budget)?, remarks))
    };
    let (mut chosen, thrifty) = (reformed.as_ref().unwrap_or(&source), &mut None);
    let (mut program, mut remarks) = code_for(chosen)?;
    if !any_size && is_bloated(&source.kernel, &program.body) {
        chosen = thrifty.insert(chosen.thrifty(options, &budget)?);
        (program, remarks) = code_for(chosen)?;
    }
    let Candidate { kernel, proposal, .. } = chosen;
    if program.worthwhile == Test::FALSE {
        return Err(Stop::Failed("TooSmall", "it does too little work to gain from a new order".to_owned()));
    }
    if !gains(proposal.cycles_alone) {
        // Only threads make it faster, so it is worth running only where they start.
        program.valid = Test::all([program.valid, program.threaded.clone().unwrap_or(Test::FALSE)]);
    }
    if program.valid == Test::FALSE {
        return Err(no_gain());
    }
    program.valid = Test::all([Validity::new(region, &budget)?.test, program.valid]);
    let order = Order { kernel: kernel.clone(), schedule: proposal.schedule.clone() };
    Ok(Optimized { program, remarks, order })
}

impl From<Exhausted> for Stop {
    fn from(exhausted: Exhausted) -> Self {
        Stop::Failed("OutOfBudget", format!("{exhausted}; raise the budget, or move parts of the nest into functions"))
    }
}

impl From<InvalidRegion> for Stop {
    fn from(invalid: InvalidRegion) -> Self {
        Stop::Failed("InvalidRegion", invalid.to_string())
    }
}

impl From<Unprovable> for Stop {
    fn from(unprovable: Unprovable) -> Self {
        match unprovable {
            Unprovable::Exhausted => Exhausted.into(),
            other => Stop::Failed("Unprovable", other.to_string()),
        }
    }
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Exhausted => Exhausted.into(),
            other => Stop::Failed(
                "Rejected",
                format!("the checker rejected the new schedule, as {other}; this is a fault in doall"),
            ),
        }
    }
}

impl From<LowerError> for Stop {
    fn from(error: LowerError) -> Self {
        match error {
            LowerError::Exhausted => Exhausted.into(),
            other => Stop::Failed("NoCode", other.to_string()),
        }
    }
}
