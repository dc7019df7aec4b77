//! Equivalent forms of a kernel, each with its best schedule, for the cost model to choose from.
//!
//! Each group of nests is judged alone, so that a neighbour neither hides its gain nor shares in a form that only suits
//! the other. Each form is tried on the source and on the best form so far, so that forms compose.

use std::rc::Rc;

use crate::Options;
use crate::budget::{Budget, Exhausted};
use crate::check::{Rejection, check};
use crate::normalize::{Basis, Dependence, Kernel};
use crate::region::LoopId;
use crate::schedule::{Loop, Parallelism, Proposal, Row, Schedule, as_written, search};

/// The cost model must expect this speed-up: below it, its error and the price of the run-time test could mean a loss.
pub(crate) const LEAST_GAIN: f64 = 1.15;

/// A kernel that computes what the region does, with its dependences and a schedule that is yet to be checked.
pub(crate) struct Candidate {
    pub kernel: Kernel,
    pub dependences: Vec<Dependence>,
    pub proposal: Proposal,
    /// Other indices get other guesses for their extents, though the instances are the same. The proposal's cycles
    /// have been multiplied by this, so that they compare with the source's.
    scale: f64,
}

/// A way to rewrite a kernel that does not always pay. Each is described in its file of [`crate::normalize`].
#[derive(Clone, Copy)]
enum Form {
    WithoutStrips,
    Rebased,
    JoinedChannels,
    Privatized,
    UnrolledTaps,
    PairedProducts,
    SavedPivots,
    PeeledEdges,
}

/// The order in which forms apply. Those that change indices come first, as they know of no local arrays but scalars.
const FORMS: [Form; 8] = [
    Form::WithoutStrips,
    Form::Rebased,
    Form::JoinedChannels,
    Form::Privatized,
    Form::UnrolledTaps,
    Form::PairedProducts,
    Form::SavedPivots,
    Form::PeeledEdges,
];

/// A kernel, with what the forms need to know of it.
#[derive(Clone, Copy)]
struct Original<'a> {
    kernel: &'a Kernel,
    dependences: &'a [Dependence],
    written: &'a Schedule,
}

impl Candidate {
    pub fn new(kernel: Kernel, options: &Options, budget: &Budget) -> Result<Self, Exhausted> {
        // A new form may reorder the steps of a reduction, but keeps every other dependence: its own are as strong.
        let dependences = kernel.dependences(budget)?;
        let proposal = search(&kernel, &dependences, options, false, budget)?;
        Ok(Candidate { kernel, dependences, proposal, scale: 1.0 })
    }

    /// The same kernel with a schedule that takes less code.
    pub fn thrifty(&self, options: &Options, budget: &Budget) -> Result<Self, Exhausted> {
        let proposal = search(&self.kernel, &self.dependences, options, true, budget)?;
        let (kernel, dependences) = (self.kernel.clone(), self.dependences.clone());
        Ok(Candidate { kernel, dependences, proposal, scale: 1.0 }.scaled(self.scale))
    }

    fn scaled(mut self, factor: f64) -> Self {
        self.proposal.cycles *= factor;
        self.proposal.cycles_alone *= factor;
        self.scale *= factor;
        self
    }

    fn original(&self) -> Original<'_> {
        Original { kernel: &self.kernel, dependences: &self.dependences, written: &self.proposal.written }
    }

    /// The kernel with each group of nests in its best form, unless that is the source's for all. It spends at most
    /// half of the budget, and keeps what it has found if that runs out.
    pub fn reformed(&self, options: &Options, budget: &Budget) -> Option<Candidate> {
        let groups = self.kernel.nest_groups();
        if groups.len() == 1 {
            return budget.lend(budget.left() / 2, |budget| self.best_form(options, budget));
        }
        budget.lend(budget.left() / 2, |budget| {
            let mut kernel = Kernel { statements: Vec::new(), ..self.kernel.clone() };
            let (mut is_changed, mut missed_instances) = (false, 0.0);
            for group in groups {
                let alone = Kernel { statements: self.kernel.statements[group].to_vec(), ..kernel.clone() };
                let best = budget.lend(budget.left() / 2, |budget| best_form_alone(&alone, options, budget));
                let earlier = std::mem::take(&mut kernel.statements);
                is_changed |= best.is_some();
                missed_instances += best.as_ref().map_or(0.0, |it| it.proposal.instances * (it.scale - 1.0));
                kernel = best.map_or(alone, |best| best.kernel);
                kernel.statements.splice(..0, earlier);
            }
            kernel.statements.iter_mut().enumerate().for_each(|(position, it)| it.site.position = position);
            let whole = is_changed.then(|| Candidate::new(kernel, options, budget).ok())??;
            let scale = (1.0 + missed_instances / whole.proposal.instances).max(f64::EPSILON);
            Some(whole.scaled(scale))
        })
    }

    /// The best of the forms, if it beats this one. With `force`, each bit of the seed decides on one that applies.
    fn best_form(&self, options: &Options, budget: &Budget) -> Option<Candidate> {
        let (mut best, mut dice): (Option<Candidate>, _) = (None, options.force);
        for form in FORMS {
            let bases = best.iter().chain([self]).take(if dice.is_some() { 1 } else { 2 });
            let found: Vec<_> = bases.filter_map(|base| base.in_form(form, options, budget).ok()?).collect();
            for candidate in found {
                let gains = candidate.proposal.cycles * LEAST_GAIN < best.as_ref().unwrap_or(self).proposal.cycles;
                if dice.map_or(gains, |dice| dice % 2 == 0) {
                    best = Some(candidate);
                }
                dice = dice.map(|dice| dice / 2);
            }
        }
        best
    }

    fn in_form(&self, form: Form, options: &Options, budget: &Budget) -> Result<Option<Candidate>, Exhausted> {
        let Some(kernel) = form.apply(self.original(), budget)? else { return Ok(None) };
        let candidate = Candidate::new(kernel, options, budget)?;
        let factor = match form {
            Form::WithoutStrips | Form::Rebased | Form::JoinedChannels => {
                self.proposal.instances / candidate.proposal.instances
            }
            _ => 1.0,
        };
        Ok(Some(candidate.scaled(self.scale * factor)))
    }
}

/// The best form of a group of nests, which is planned only if some form applies to it.
fn best_form_alone(kernel: &Kernel, options: &Options, budget: &Budget) -> Option<Candidate> {
    let dependences = kernel.dependences(budget).ok()?;
    let written = as_written(kernel, &dependences, budget).ok()?;
    let original = Original { kernel, dependences: &dependences, written: &written };
    FORMS.iter().find_map(|form| form.apply(original, budget).ok()?)?;
    Candidate::new(kernel.clone(), options, budget).ok()?.best_form(options, budget)
}

impl Form {
    /// The kernel in this form, if it has one.
    fn apply(self, original: Original, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        let Original { kernel, dependences, written } = original;
        let is_legal = |order: Schedule| match check(kernel, dependences, &order, budget) {
            Err(Rejection::Exhausted) => Err(Exhausted),
            verdict => Ok(verdict.is_ok()),
        };
        match self {
            Form::WithoutStrips => {
                let strips = kernel.strip_loops();
                let applies = !strips.is_empty() && is_legal(without_loops(written, &strips))?;
                if applies { kernel.without_strips(&strips, budget) } else { Ok(None) }
            }
            Form::Rebased => {
                for basis in kernel.diagonal_bases() {
                    if is_legal(in_basis(written, &basis, kernel))? {
                        return kernel.rebased(&basis, budget);
                    }
                }
                Ok(None)
            }
            Form::JoinedChannels => Ok(kernel.with_joined_channels()),
            Form::Privatized => {
                let Some(private) = kernel.privatized(budget)? else { return Ok(None) };
                // If the outer loop stays sequential, as time does, tiling it would keep a copy for each step of a tile.
                let freed = as_written(&private, &private.dependences(budget)?, budget)?;
                Ok((parallel_nests(&freed) > parallel_nests(written)).then_some(private))
            }
            Form::UnrolledTaps => Ok(kernel.with_many_taps_unrolled()),
            Form::PairedProducts => Ok(kernel.with_paired_products()),
            Form::SavedPivots => kernel.with_saved_pivots(dependences, budget),
            Form::PeeledEdges => kernel.with_peeled_edges(budget),
        }
    }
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
fn in_basis(written: &Schedule, basis: &Basis, kernel: &Kernel) -> Schedule {
    let new_row = |row: &Row| {
        let own = row.along.map(|depth| kernel.statements[row.statement].site.loops[depth]);
        let changed = basis.loops.iter().position(|&id| Some(id) == own);
        Row { form: changed.map_or(&row.form, |position| &basis.forward[position]).clone(), ..*row }
    };
    Schedule::sequence(written.parts().iter().map(|part| match part {
        Schedule::Loop(inner) => {
            let (rows, body): (Rc<[Row]>, _) =
                (inner.rows.iter().map(new_row).collect(), in_basis(&inner.body, basis, kernel));
            Loop { rows, body, parallelism: Parallelism::Ordered, ..Loop::clone(inner) }.into()
        }
        leaf => leaf.clone(),
    }))
}
