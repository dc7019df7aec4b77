//! Code in the source's order that says which loops are parallel, for a host whose later passes can use that.

use crate::budget::Budget;
use crate::check::check;
use crate::lower::lower;
use crate::optimize::{Stop, statements};
use crate::region::{LoopId, Region};
use crate::schedule::{Parallelism, as_written};
use crate::target::Target;
use crate::tree::{Program, Test};
use crate::validity::Validity;
use crate::{Options, Refusal, Remark, remarks};

/// A region's loops as they were written, with no vectors or threads.
#[derive(Clone, Debug)]
pub struct Marked {
    /// The code.
    pub program: Program,
    /// For each nest, why it keeps its order.
    pub remarks: Vec<Remark>,
}

/// The marked code of a region for which [`crate::optimize`] found no better order.
///
/// There is none unless a loop that `lacks_mark` is parallel, and the marks cost no more than a run-time test that the
/// work repays.
pub fn mark_parallel(
    region: &Region,
    options: &Options,
    refusal: &Refusal,
    lacks_mark: &dyn Fn(LoopId) -> bool,
) -> Option<Marked> {
    let is_kept = |remark: &Remark| matches!(remark.name, "NoGain" | "Recurrence" | "TooSmall" | "NoWork");
    if !refusal.remarks.iter().all(is_kept) {
        return None;
    }
    let (program, nests) = mark(region, lacks_mark, &Budget::new(options.budget)).ok()??;
    let reword = |remark: &Remark| match remark.message.split_once(": ") {
        Some((_, reason)) if nests.contains(&remark.about) => {
            let message = format!("loop nest kept in its order, with its parallel loops marked: {reason}");
            Remark { message, ..remark.clone() }
        }
        _ => remark.clone(),
    };
    Some(Marked { program, remarks: refusal.remarks.iter().map(reword).collect() })
}

/// The code, and the nests that gain a mark.
fn mark(
    region: &Region,
    lacks_mark: &dyn Fn(LoopId) -> bool,
    budget: &Budget,
) -> Result<Option<(Program, Vec<LoopId>)>, Stop> {
    let kernel = statements(region, budget)?;
    let dependences = kernel.dependences(budget)?;
    let schedule = as_written(&kernel, &dependences, budget)?;
    let paths = schedule.paths();
    let gains_mark = |&nest: &LoopId| {
        remarks::paths_in(&kernel, nest, &paths).into_iter().any(|path| {
            let written = &kernel.statements[path.leaf.statement].site.loops;
            let free = path.loops.iter().filter(|inner| inner.parallelism != Parallelism::Ordered);
            free.filter_map(|inner| inner.row(path.leaf.statement).along).any(|depth| lacks_mark(written[depth]))
        })
    };
    let nests: Vec<LoopId> = region.nests().into_iter().filter(gains_mark).collect();
    if nests.is_empty() {
        return Ok(None);
    }
    check(&kernel, &dependences, &schedule, budget)?;
    let mut program = lower(&kernel, &schedule, &Target::scalar(), false, budget)?;
    program.valid = Test::all([Validity::new(region, budget)?.test, program.valid]);
    if program.valid == Test::TRUE {
        program.worthwhile = Test::TRUE;
    }
    let is_cheap = program.scratch.is_empty() && program.worthwhile != Test::FALSE && program.valid != Test::FALSE;
    Ok(is_cheap.then_some((program, nests)))
}
