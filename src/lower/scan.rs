//! Walks a schedule from the outside in, and gives each part its bounds, guards and temporaries.

use std::rc::Rc;

use super::error::{LowerError, Unmet};
use super::placement::Placement;
use super::scanned::{Header, Scan, Task};
use super::scanner::{Scanner, UnmetLoops};
use super::temporaries;
use crate::math::budget::Budget;
use crate::math::sets::Set;
use crate::model::kernel::{Borders, Kernel};
use crate::model::schedule::{Loop, Schedule};

/// The scan of a whole schedule, and what its loops cannot have. Loops are cut at `borders`, if any are given.
pub(super) fn scan<'a>(
    kernel: &'a Kernel,
    schedule: &'a Schedule,
    borders: Option<&'a Borders>,
    budget: &'a Budget,
) -> Result<(Scan, UnmetLoops<'a>), LowerError> {
    let mut tasks = Vec::new();
    for path in schedule.paths() {
        let placement = Rc::new(Placement::new(kernel, &path, budget)?);
        tasks.push(Task {
            placement,
            guards: Vec::new(),
            fills: None,
            packed: Vec::new(),
            locals: Vec::new(),
            undisturbed: Vec::new(),
        });
    }
    let homeless = kernel.locals().into_iter().map(|array| (array, kernel.users(array))).collect();
    let (path, unmet) = (Vec::new(), Vec::new());
    let mut scanner = Scanner { kernel, borders, budget, path, jam: None, homeless, temporaries: 0, unmet };
    Ok((scan_parts(&mut scanner, schedule, &mut tasks, &Set::default())?, scanner.unmet))
}

/// `tasks` are those of the leaves of `schedule`, and `context` holds wherever it runs.
fn scan_parts<'a>(
    scanner: &mut Scanner<'a>,
    schedule: &'a Schedule,
    tasks: &mut [Task],
    context: &Set,
) -> Result<Scan, LowerError> {
    let scalars = temporaries::house_scalars(scanner, schedule, tasks)?;
    let is_leaf = |part: &Schedule| matches!(part, Schedule::Leaf(_));
    let mut parts = Vec::new();
    let mut rest = tasks;
    for run in schedule.parts().chunk_by(|a, b| is_leaf(a) && is_leaf(b)) {
        let own;
        (own, rest) = rest.split_at_mut(run.iter().map(Schedule::leaves).sum());
        parts.push(match &run[0] {
            Schedule::Loop(inner) => scan_schedule_loop(scanner, inner, own, context)?,
            _ => scanner.scan_run(own, context)?,
        });
    }
    Ok(scalars.into_iter().fold(Scan::sequence(parts), |body, scalar| Scan::Scope(scalar, Box::new(body))))
}

fn scan_schedule_loop<'a>(
    scanner: &mut Scanner<'a>,
    inner: &'a Loop,
    tasks: &mut [Task],
    context: &Set,
) -> Result<Scan, LowerError> {
    let line = inner.rows.iter().find_map(|row| Some(scanner.kernel.statements[row.statement].site.loops[row.along?]));
    let line = line.map_or(0, |id| scanner.kernel.region[id].line);
    let is_front =
        inner.rows[0].uses_tiles() || scanner.path.last().is_some_and(|outer| outer.rows[0].form.uses(inner.level));
    let header = Header { level: inner.level, mode: inner.mode, parallelism: inner.parallelism, line, is_front };
    let (guards, placement) = (scanner.settled_guards(tasks, context, None)?, tasks[0].placement.clone());
    let context = context.intersect(&Set { constraints: guards.clone() });
    let scan = scanner.scan_loop(header, tasks, &context, |scanner, tasks, known| {
        scanner.path.push(inner);
        let packs = temporaries::house_packs(scanner, inner, tasks, known)?;
        let body = scan_parts(scanner, &inner.body, tasks, known)?;
        scanner.path.pop();
        let with_pack = |body, (buffer, fill)| Scan::Scope(buffer, Box::new(Scan::Sequence(vec![fill, body])));
        Ok(packs.into_iter().fold(body, with_pack))
    })?;
    let unguarded = if let Scan::Guard(_, body) = &scan { body } else { &scan };
    if matches!(unguarded, Scan::Loop(made) if made.header.mode != inner.mode) {
        scanner.unmet.push((inner, Unmet::Lanes));
    }
    Ok(if guards.is_empty() { scan } else { Scan::DerivedGuard(guards, placement, Box::new(scan)) })
}
