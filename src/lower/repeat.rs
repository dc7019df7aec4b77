//! Tells whether an iteration of a loop may run twice.
//!
//! If so, a vector loop can end with a whole vector that overlaps the one before, which is much faster than masks or
//! scalar code.

use super::promote::accesses;
use super::scanned::{Scan, Task};
use crate::model::kernel::Kernel;
use crate::model::region::AccessId;

/// Whether a second run of a parallel loop's body would store the same values again.
pub(super) fn is_repeatable(kernel: &Kernel, body: &Scan) -> bool {
    let (mut tasks, mut temporaries) = (Vec::new(), Vec::new());
    collect(body, true, &mut tasks, &mut temporaries);
    let mut uses: Vec<(&Task, bool, AccessId)> = Vec::new();
    for (task, always_runs) in tasks {
        let is_temporary =
            |id: &AccessId| task.locals.iter().any(|(own, cell)| own == id && temporaries.contains(&cell.temporary));
        // The store comes first in the list, and last in time.
        uses.extend(
            accesses(kernel, task).into_iter().rev().filter(|id| !is_temporary(id)).map(|id| (task, always_runs, id)),
        );
    }
    uses.iter().filter(|store| kernel.region[store.2].writes()).all(|store| {
        let same_array = || uses.iter().filter(|other| kernel.region[other.2].array == kernel.region[store.2].array);
        let &(setter, always_runs, first) = same_array().next().expect("the store is among the uses");
        let cell = setter.placement.subscripts(kernel, first);
        let is_cell = |&(task, _, id): &(&Task, bool, AccessId)| {
            let access = &kernel.region[id];
            access.ty == kernel.region[first].ty
                && access.displacement.is_none()
                && task.placement.subscripts(kernel, id) == cell
        };
        let is_set_afresh = always_runs && kernel.region[first].writes() && kernel.region[first].predicate.is_none();
        same_array().all(|other| kernel.region[other.2].writes()) || (is_set_afresh && same_array().all(is_cell))
    })
}

/// Lists the tasks in order, each with whether it runs whenever the body does, and the temporaries that live inside.
fn collect<'a>(scan: &'a Scan, always_runs: bool, tasks: &mut Vec<(&'a Task, bool)>, temporaries: &mut Vec<usize>) {
    match scan {
        Scan::Run(run) => tasks.extend(run.iter().map(|task| (task, always_runs && task.guards.is_empty()))),
        Scan::Scope(temporary, _) => temporaries.push(temporary.id),
        _ => {}
    }
    let always_runs = always_runs && matches!(scan, Scan::Sequence(_) | Scan::Scope(..));
    scan.children().into_iter().for_each(|child| collect(child, always_runs, tasks, temporaries));
}
