//! Finds the costly work that only conditional stores need, so that it is skipped where no lane takes the branch.
//!
//! ```text
//! r = a / b;  s = exp(r);  if (p) x[i] = s;      becomes      if (any(p)) { r = a / b;  s = exp(r); }  if (p) x[i] = s;
//! ```

use std::collections::{BTreeMap, BTreeSet};

use doall::region::{Cost, Operation};
use doall::tree::{Place, Register, Step};

use super::job::Job;
use crate::extract::HostOperation;

/// A branch on a whole vector is mispredicted often where a few lanes take it. One division is cheaper than that.
const LEAST_VECTOR_DIVISIONS: usize = 2;

/// Who needs a register.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    /// Only stores of the same straight-line code, under this predicate.
    Under(Register),
    Always,
}

fn addressing(place: &Place) -> impl Iterator<Item = Register> {
    place.predicate.into_iter().chain(place.displacement)
}

/// The registers that a step reads, in the steps inside it too.
fn reads(step: &Step) -> Vec<Register> {
    match step {
        Step::For(each) => {
            let carried = each.carried.iter().flat_map(|value| [value.initial, value.next]);
            carried.chain(each.body.iter().flat_map(reads)).collect()
        }
        Step::If(_, then, otherwise) => then.iter().chain(otherwise).flat_map(reads).collect(),
        Step::Load(_, place) => addressing(place).collect(),
        Step::Store(value, place) => addressing(place).chain([*value]).collect(),
        Step::Splat(_, scalar) => vec![*scalar],
        Step::Shuffle(_, sources, _) => sources.to_vec(),
        Step::Compute(_, _, operands) => operands.clone(),
        Step::Let(..) | Step::Input(..) | Step::Index(..) => Vec::new(),
    }
}

/// Whether an operation may have to set `errno` even where its result is not needed.
fn may_set_errno(job: &Job, operation: &Operation) -> bool {
    job.extracted.sets_errno
        && match job.extracted.operations[operation.handle as usize] {
            HostOperation::Shielded { shields, .. } if shields.iter().any(|shield| shield.chooses()) => false,
            HostOperation::Root(_) | HostOperation::Shielded { .. } => true,
            _ => operation.cost == Cost::Call,
        }
}

/// For the position of a conditional store among some steps, the positions of the computations that wait for it.
/// `kept` are the registers that are read after the steps.
pub fn deferred(job: &Job, steps: &[Step], kept: &[Register]) -> BTreeMap<usize, Vec<usize>> {
    let cost =
        |at: &usize| if let Step::Compute(_, operation, _) = &steps[*at] { operation.cost } else { Cost::Simple };
    let is_conditional = |step: &Step| matches!(step, Step::Store(_, Place { predicate: Some(_), .. }));
    if !steps.iter().any(is_conditional) || (0..steps.len()).all(|at| !matches!(cost(&at), Cost::Division | Cost::Call))
    {
        return BTreeMap::new();
    }
    // Each register's need, and the first store that has it.
    let mut needs: BTreeMap<Register, (Need, usize)> = kept.iter().map(|&it| (it, (Need::Always, 0))).collect();
    let mut waiting: BTreeMap<Register, Vec<(usize, usize)>> = BTreeMap::new();
    for (at, step) in steps.iter().enumerate().rev() {
        let (own, operands) = match step {
            Step::Store(value, place @ Place { predicate: Some(truth), .. }) => {
                needs.extend(addressing(place).map(|it| (it, (Need::Always, 0))));
                ((Need::Under(*truth), at), vec![*value])
            }
            Step::Compute(result, operation, operands) if !may_set_errno(job, operation) => {
                (needs.get(result).copied().unwrap_or((Need::Always, 0)), operands.clone())
            }
            other => ((Need::Always, 0), reads(other)),
        };
        if let (Step::Compute(..), (Need::Under(truth), store)) = (step, own) {
            waiting.entry(truth).or_default().push((store, at));
        }
        for operand in operands {
            let known = needs.entry(operand).or_insert(own);
            *known = if known.0 == own.0 { (own.0, known.1.min(own.1)) } else { (Need::Always, 0) };
        }
    }
    let mut found: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (truth, work) in waiting {
        let count = |wanted: Cost| work.iter().filter(|(_, at)| cost(at) == wanted).count();
        let least = if job.program.registers[truth.0 as usize].lanes > 1 { LEAST_VECTOR_DIVISIONS } else { 1 };
        if count(Cost::Call) > 0 || count(Cost::Division) >= least {
            BTreeSet::from_iter(work).into_iter().for_each(|(store, at)| found.entry(store).or_default().push(at));
        }
    }
    found
}
