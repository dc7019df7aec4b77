//! Equivalent forms of a kernel, each with its best schedule, for the cost model to choose from.

use std::rc::Rc;

use crate::Options;
use crate::budget::{Budget, Exhausted};
use crate::check::{Rejection, check};
use crate::normalize::{Basis, Dependence, Kernel};
use crate::region::LoopId;
use crate::schedule::{Loop, Parallelism, Proposal, Row, Schedule, as_written, propose};

/// A kernel that computes what the region does, with its dependences and a schedule that is yet to be checked.
pub(crate) struct Candidate {
    pub kernel: Kernel,
    pub dependences: Vec<Dependence>,
    pub proposal: Proposal,
}

impl Candidate {
    pub fn new(
        kernel: Kernel,
        dependences: Vec<Dependence>,
        options: &Options,
        budget: &Budget,
    ) -> Result<Self, Exhausted> {
        let proposal = propose(&kernel, &dependences, options, budget)?;
        Ok(Candidate { kernel, dependences, proposal })
    }
}

/// The forms that may do better than the source's: with private scratch arrays, unrolled taps, paired products,
/// joined channels, saved pivots, no tiles of its own, or other indices.
pub(crate) fn variants(source: &Candidate, options: &Options, budget: &Budget) -> Result<Vec<Candidate>, Exhausted> {
    // A new order may reorder the steps of a reduction, but keeps every other dependence: its own are as strong.
    let plan = |kernel: Kernel| {
        let dependences = kernel.dependences(budget)?;
        Candidate::new(kernel, dependences, options, budget)
    };
    // Other indices get other guesses for their extents, though the instances are the same.
    let reindex = |kernel: Kernel| {
        let mut candidate: Candidate = plan(kernel)?;
        let scale = source.proposal.instances / candidate.proposal.instances;
        candidate.proposal.cycles *= scale;
        candidate.proposal.cycles_alone *= scale;
        Ok::<_, Exhausted>(candidate)
    };
    let mut candidates = Vec::new();
    if let Some(kernel) = source.kernel.privatized(budget)? {
        // If the outer loop stays sequential, as time does, tiling it would keep a copy alive for each step of a tile.
        let dependences = kernel.dependences(budget)?;
        if parallel_nests(&as_written(&kernel, &dependences, budget)?) > parallel_nests(&source.proposal.written) {
            candidates.push(Candidate::new(kernel, dependences, options, budget)?);
        }
    }
    candidates.extend(source.kernel.with_many_taps_unrolled().map(plan).transpose()?);
    candidates.extend(source.kernel.with_paired_products().map(plan).transpose()?);
    candidates.extend(source.kernel.with_joined_channels().map(reindex).transpose()?);
    candidates.extend(source.kernel.with_saved_pivots(&source.dependences, budget)?.map(plan).transpose()?);
    let is_legal = |order: Schedule| match check(&source.kernel, &source.dependences, &order, budget) {
        Err(Rejection::Exhausted) => Err(Exhausted),
        verdict => Ok(verdict.is_ok()),
    };
    let strips = source.kernel.strip_loops();
    if !strips.is_empty() && is_legal(without_loops(&source.proposal.written, &strips))? {
        candidates.extend(source.kernel.without_strips(&strips, budget)?.map(reindex).transpose()?);
    }
    for basis in source.kernel.diagonal_bases() {
        if is_legal(in_basis(&source.proposal.written, &basis, source))? {
            candidates.extend(source.kernel.rebased(&basis, budget)?.map(reindex).transpose()?);
            break;
        }
    }
    Ok(candidates)
}

fn parallel_nests(schedule: &Schedule) -> usize {
    schedule.parts().iter().filter(|part| matches!(part, Schedule::Loop(outer) if outer.claims_parallel())).count()
}

/// The source's order without some of its loops, and with no claim of parallelism.
fn without_loops(written: &Schedule, loops: &[LoopId]) -> Schedule {
    Schedule::sequence(written.parts().iter().map(|part| {
        let Schedule::Loop(inner) = part else { return part.clone() };
        let body = without_loops(&inner.body, loops);
        if loops.iter().any(|id| inner.rows[0].form.uses(id.var())) {
            return body;
        }
        Loop { body, parallelism: Parallelism::Ordered, ..Loop::clone(inner) }.into()
    }))
}

/// The source's order with the new indices of a basis in place of the old, and no claim of parallelism.
fn in_basis(written: &Schedule, basis: &Basis, source: &Candidate) -> Schedule {
    let new_row = |row: &Row| {
        let own = row.along.map(|depth| source.kernel.statements[row.statement].site.loops[depth]);
        let changed = basis.loops.iter().position(|&id| Some(id) == own);
        Row { form: changed.map_or(&row.form, |position| &basis.forward[position]).clone(), ..*row }
    };
    Schedule::sequence(written.parts().iter().map(|part| match part {
        Schedule::Loop(inner) => {
            let (rows, body): (Rc<[Row]>, _) =
                (inner.rows.iter().map(new_row).collect(), in_basis(&inner.body, basis, source));
            Loop { rows, body, parallelism: Parallelism::Ordered, ..Loop::clone(inner) }.into()
        }
        leaf => leaf.clone(),
    }))
}
