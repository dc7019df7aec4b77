//! Finds the cells that can stay in registers through an innermost nest, or through one pass of its body.

use std::collections::BTreeSet;

use super::scanned::{Cell, Scan, ScanLoop, Task};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::kernel::Kernel;
use crate::model::region::{Access, AccessId, Source};
use crate::model::schedule::{Loop, Mode, Parallelism};

/// The loops from `outer` down and the run inside, if they form a box: each statement then runs unless some loop is
/// empty, which can be tested beforehand.
pub(super) fn box_below(outer: &ScanLoop) -> Option<(Vec<&ScanLoop>, &[Task])> {
    let mut loops = vec![outer];
    loop {
        let mut body = &loops[loops.len() - 1].body;
        while let Scan::Scope(_, inside) = body {
            body = inside;
        }
        match body {
            Scan::Run(tasks) => return tasks.iter().all(|task| task.guards.is_empty()).then_some((loops, tasks)),
            Scan::Loop(inner)
                if [outer, inner]
                    .iter()
                    .all(|each| each.header.mode == Mode::Serial && each.header.parallelism < Parallelism::Grid)
                    && inner.clamps.is_none()
                    && inner.border.is_none()
                    && !loops
                        .iter()
                        .any(|above| inner.lower.uses(above.header.level) || inner.upper.uses(above.header.level)) =>
            {
                loops.push(inner);
            }
            _ => return None,
        }
    }
}

/// The accesses below a loop that touch one cell throughout it, which no different access changes or needs. `known`
/// holds in each iteration, for each copy of the jammed loop around it.
pub(super) fn promotable(
    kernel: &Kernel,
    outer: &ScanLoop,
    known: &Set,
    jam: Option<(Var, u32)>,
    budget: &Budget,
) -> Result<Vec<(usize, AccessId)>, Exhausted> {
    let mut promoted = Vec::new();
    let Some((loops, tasks)) = box_below(outer) else { return Ok(promoted) };
    let jam_level = jam.map(|jam| jam.0);
    if outer.header.parallelism >= Parallelism::Grid || jam_level.is_some_and(|jam| outer.body.depends_on(jam)) {
        return Ok(promoted);
    }
    let levels: Vec<Var> = loops.iter().map(|inner| inner.header.level).collect();
    let mut uses = Vec::new();
    for (position, task) in tasks.iter().enumerate() {
        let in_levels = |access| (position, access, task.placement.subscripts(kernel, access));
        uses.extend(accesses(kernel, task).into_iter().map(in_levels));
    }
    let is_outer = |var: Var| matches!(var, Var::Param(_) | Var::Level(_)) && !levels.contains(&var);
    let other_copy =
        |form: &Affine| form.rename(|var| if is_outer(var) && Some(var) != jam_level { var } else { var.sink() });
    'candidates: for (position, id, subscripts) in &uses {
        let access = &kernel.region[*id];
        // In a loop whose one iteration the outer loops decide, a scalar has fixed subscripts and yet lives inside.
        let lives_inside = |(own, cell): &(AccessId, Cell)| own == id && outer.body.has_scope_of(cell.temporary);
        if !subscripts.iter().flat_map(Affine::vars).all(is_outer) || tasks[*position].locals.iter().any(lives_inside) {
            continue;
        }
        let (same, others): (Vec<_>, Vec<_>) = uses
            .iter()
            .filter(|other| kernel.region[other.1].array == access.array)
            .partition(|other| other.2 == *subscripts && kernel.region[other.1].ty == access.ty);
        let is_written = same.iter().any(|other| kernel.region[other.1].writes());
        let is_plain = |id: AccessId| kernel.region[id].predicate.is_none() && kernel.region[id].displacement.is_none();
        // With a subscript such as `i + j`, the vectors of different copies overlap in part.
        let mixes = |form: &Affine| {
            jam_level.is_some_and(|jam| form.uses(jam)) && form.vars().filter(|var| !var.is_param()).count() > 1
        };
        // Conditional stores to a cell that is read anyway become one, which happens if any of them would have.
        let is_conditional = |id: AccessId| {
            let Access { stored, predicate, ty, .. } = kernel.region[id];
            let selects = |ty| kernel.region.logic.select(ty).is_some_and(|select| select.vectorizable);
            stored.is_some() && predicate.is_some_and(|truth| selects(ty) && selects(kernel.region[truth].ty))
        };
        let are_conditional = same.iter().any(|other| is_plain(other.1))
            && same
                .iter()
                .all(|other| if kernel.region[other.1].writes() { is_conditional(other.1) } else { is_plain(other.1) });
        if !(are_conditional || same.iter().all(|other| is_plain(other.1)))
            || (is_written && subscripts.iter().any(mixes))
            || (!is_written && loops.len() > 1)
        {
            continue;
        }
        for (other_position, other, other_subscripts) in
            others.into_iter().filter(|other| is_written || kernel.region[other.1].writes())
        {
            let mut pairs =
                tasks[*position].placement.domain.intersect(&tasks[*other_position].placement.domain.map(other_copy));
            if let Some((jam, copies)) = jam {
                let (apart, reach) = (Affine::from(jam.sink()) - jam, Int::from(copies) - 1);
                pairs.extend([Constraint::at_most(&apart, reach), Constraint::at_least(&apart, -reach)]);
                // Copies run together only where the loop's bounds hold for all of them.
                pairs.extend(
                    known
                        .map(|form| form.rename(|var| if var == outer.header.level { var.sink() } else { var }))
                        .constraints,
                );
            }
            if kernel.region[*other].displacement.is_none() {
                pairs.extend(
                    subscripts
                        .iter()
                        .zip(other_subscripts)
                        .map(|(own, other)| Constraint::equal(own, other_copy(other))),
                );
            }
            if !pairs.is_empty(budget)? {
                continue 'candidates;
            }
        }
        promoted.push((*position, *id));
    }
    Ok(promoted)
}

/// The loads of a task whose cells its run never stores to, in iterations of the loops `together` that run as one.
pub(super) fn undisturbed(
    kernel: &Kernel,
    task: &Task,
    run: &[Task],
    together: &[&Loop],
    budget: &Budget,
) -> Result<Vec<AccessId>, Exhausted> {
    let is_shared = |var: Var| matches!(var, Var::Level(_)) && together.iter().all(|outer| outer.level != var);
    let other_copy = |form: &Affine| form.rename(|var| if is_shared(var) { var } else { var.sink() });
    let is_plain = |id: &AccessId| !kernel.region[*id].writes() && kernel.region[*id].displacement.is_none();
    let mut found = Vec::new();
    'loads: for load in accesses(kernel, task).into_iter().filter(|id| task.fills.is_none() && is_plain(id)) {
        let (array, cell) = (kernel.region[load].array, task.placement.subscripts(kernel, load));
        let stores = run.iter().map(|writer| (&writer.placement, kernel.statements[writer.placement.statement].write));
        let stores: Vec<_> =
            stores.filter(|store| kernel.region[store.1].array == array && !kernel.is_local(array)).collect();
        for &(placement, store) in &stores {
            let stored = placement.subscripts(kernel, store);
            if stored.iter().zip(&cell).all(|(a, b)| a.terms() == b.terms()) {
                continue 'loads;
            }
            let mut pairs = task.placement.domain.intersect(&placement.domain.map(other_copy));
            pairs.extend(cell.iter().zip(&stored).map(|(own, other)| Constraint::equal(own, other_copy(other))));
            if !pairs.is_empty(budget)? {
                continue 'loads;
            }
        }
        found.extend((!stores.is_empty()).then_some(load));
    }
    Ok(found)
}

/// The accesses that a task makes to the kernel's arrays.
pub(super) fn accesses(kernel: &Kernel, task: &Task) -> Vec<AccessId> {
    let write = kernel.statements[task.placement.statement].write;
    let (mut pending, mut found): (Vec<_>, _) = match &task.fills {
        Some((value, _)) => (vec![*value], Vec::new()),
        None => (kernel.region[write].stored.into_iter().chain(kernel.region[write].predicate).collect(), vec![write]),
    };
    let mut seen = BTreeSet::new();
    while let Some(value) = pending.pop() {
        if seen.insert(value) && task.packed.iter().all(|packed| packed.0 != value) {
            pending.extend(kernel.operands(value));
            if let Source::Loaded(load) = kernel.region[value].source {
                found.push(load);
            }
        }
    }
    found
}
