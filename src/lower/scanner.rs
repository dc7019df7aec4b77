//! Finds the bounds of one loop, and the guards that those leave to each statement inside it.

use super::bounds;
use super::error::{LowerError, Unmet};
use super::promote;
use super::scanned::{Border, Header, Scan, ScanLoop, Task};
use crate::math::budget::Budget;
use crate::math::sets::{Constraint, Set, Var};
use crate::model::kernel::{Borders, Kernel};
use crate::model::region::ArrayId;
use crate::model::schedule::{Loop, Mode};

/// Loops, each with something that it asks for and cannot have.
pub(super) type UnmetLoops<'a> = Vec<(&'a Loop, Unmet)>;

pub(super) struct Scanner<'a> {
    pub kernel: &'a Kernel,
    pub borders: Option<&'a Borders>,
    pub budget: &'a Budget,
    /// The loops around the part being scanned.
    pub path: Vec<&'a Loop>,
    /// The level and the width of the jammed loop among them.
    pub jam: Option<(Var, u32)>,
    /// The scalars that have no storage yet, with the statements that use them.
    pub homeless: Vec<(ArrayId, Vec<usize>)>,
    pub temporaries: usize,
    pub unmet: UnmetLoops<'a>,
}

impl Scanner<'_> {
    /// The guards on quotients, such as `t % 2 == 0`, that all of some tasks have and that the loops around them
    /// already decide. Projection loses these, and in the innermost loop they would cost a test for each instance.
    /// If a level is `open`, these are the guards that only it leaves undecided.
    pub fn settled_guards(
        &self,
        tasks: &[Task],
        context: &Set,
        open: Option<Var>,
    ) -> Result<Vec<Constraint>, LowerError> {
        let first = &tasks[0].placement;
        let is_outer =
            |var: Var| var.is_param() || self.path.iter().any(|outer| outer.level == var && outer.mode == Mode::Serial);
        let is_settled = |var: Var| match first.derivation(var) {
            Some(quotient) => {
                quotient.dividend.vars().all(is_outer)
                    && tasks.iter().all(|task| task.placement.derivation(var) == Some(quotient))
            }
            None => is_outer(var) || Some(var) == open,
        };
        let mut known = context.clone();
        known.extend(first.derivations());
        let mut guards = Vec::new();
        for guard in
            first.domain.constraints.iter().filter(|guard| guard.form.vars().any(|var| matches!(var, Var::Quotient(_))))
        {
            let is_shared = tasks.iter().all(|task| task.placement.domain.constraints.contains(guard));
            if is_shared
                && open.is_none_or(|level| guard.form.uses(level) && !guard.equality)
                && guard.form.vars().all(is_settled)
                && !known.implies(guard, self.budget)?
            {
                guards.push(guard.clone());
            }
        }
        Ok(guards)
    }

    /// A loop around `tasks`, whose body `scan_body` makes from what holds in each iteration.
    pub fn scan_loop(
        &mut self,
        header: Header,
        tasks: &mut [Task],
        context: &Set,
        scan_body: impl Fn(&mut Self, &mut [Task], &Set) -> Result<Scan, LowerError>,
    ) -> Result<Scan, LowerError> {
        let level = header.level;
        let mut shadows = Vec::new();
        for Task { placement, .. } in tasks.iter() {
            let depth = placement.levels.iter().position(|&own| own == level).expect("a task has the levels above it");
            if !placement.shadows[depth + 1].intersect(context).is_empty(self.budget)? {
                shadows.push(&placement.shadows[depth + 1]);
            }
        }
        if shadows.is_empty() {
            return Ok(Scan::Sequence(Vec::new()));
        }
        let mut range = bounds::range(level, &shadows, context, self.budget)?;
        let clamps = self.settled_guards(tasks, &range.known, Some(level))?;
        range.known.extend(clamps.iter().cloned());
        let clamps = (!clamps.is_empty()).then(|| (clamps, tasks[0].placement.clone()));
        let interior = self.interior(header, tasks, &range.known)?;
        let mut border = None;
        if !interior.is_empty() {
            // A border keeps all its guards, so it does without the vectors and packs that they stand in the way of.
            let (homeless, unmet) = (self.homeless.clone(), self.unmet.len());
            let plain = Header { mode: Mode::Serial, ..header };
            let guarded = self.loop_over(plain, &range, &mut tasks.to_vec(), &scan_body)?;
            self.homeless = homeless;
            self.unmet.truncate(unmet);
            if guarded.body.depends_on(level) {
                range.known.extend(interior.iter().cloned());
                border = Some(Box::new(Border { interior, guarded }));
            }
        }
        let mut inner = self.loop_over(header, &range, tasks, &scan_body)?;
        (inner.clamps, inner.border) = (clamps, border);
        let inner = Scan::Loop(Box::new(inner));
        Ok(if range.guards.is_empty() { inner } else { Scan::Guard(range.guards, Box::new(inner)) })
    }

    fn loop_over(
        &mut self,
        header: Header,
        bounds::LoopBounds { lower, upper, known, .. }: &bounds::LoopBounds,
        tasks: &mut [Task],
        scan_body: &impl Fn(&mut Self, &mut [Task], &Set) -> Result<Scan, LowerError>,
    ) -> Result<ScanLoop, LowerError> {
        let (Header { level, mut mode, .. }, outer_jam) = (header, self.jam);
        if let Mode::Jam(copies) | Mode::Wave(copies) = mode {
            self.jam = Some((level, copies));
        }
        let body = scan_body(self, tasks, known)?;
        self.jam = outer_jam;
        // Lanes run the same statements, each on a cell of its own.
        let is_in_step = |task: &Task| {
            !task.guards.iter().any(|guard| guard.form.uses(level))
                && !task.placement.derives_from(level)
                && self.writes_along(task, level)
        };
        let is_ragged = matches!(mode, Mode::Vector { .. }) && body.depends_on(level);
        if mode.has_lanes() && (is_ragged || !body.all_tasks(&is_in_step)) {
            mode = Mode::Serial;
        }
        let in_vector_loop = self.path.iter().any(|outer| outer.mode.has_lanes());
        let (lower, upper, promoted) = (lower.clone(), upper.clone(), Vec::new());
        let mut inner = ScanLoop {
            header: Header { mode, ..header },
            lower,
            upper,
            in_vector_loop,
            promoted,
            body,
            clamps: None,
            border: None,
        };
        inner.promoted = promote::promotable(self.kernel, &inner, known, self.jam, self.budget)?;
        Ok(inner)
    }

    fn writes_along(&self, task: &Task, level: Var) -> bool {
        let write = self.kernel.statements[task.placement.statement].write;
        task.fills.is_some() || task.placement.subscripts(self.kernel, write).iter().any(|form| form.uses(level))
    }

    /// Neighbouring statements, each with the constraints of its domain that `context` does not imply.
    pub fn scan_run(&mut self, tasks: &[Task], context: &Set) -> Result<Scan, LowerError> {
        let mut run = Vec::new();
        for task in tasks {
            let mut known = context.clone();
            known.extend(task.placement.derivations());
            let open =
                task.placement.domain.constraints.iter().filter(|constraint| !known.constraints.contains(constraint));
            let open: Set = open.cloned().collect();
            if !open.intersect(&known).is_empty(self.budget)? {
                run.push(Task { guards: open.without_redundancy(&known, self.budget)?.constraints, ..task.clone() });
            }
        }
        let together: Vec<&Loop> = self.path.iter().copied().filter(|outer| outer.mode != Mode::Serial).collect();
        for position in (0..run.len()).filter(|_| !together.is_empty()) {
            run[position].undisturbed =
                promote::undisturbed(self.kernel, &run[position], &run, &together, self.budget)?;
        }
        Ok(Scan::Run(run))
    }

    /// What holds away from the borders of a loop, beyond what is `known` of all its iterations.
    fn interior(&self, header: Header, tasks: &[Task], known: &Set) -> Result<Vec<Constraint>, LowerError> {
        let mut interior = Vec::new();
        let is_wave = |mode: Mode| matches!(mode, Mode::Wave(_));
        let in_wave = is_wave(header.mode) || self.path.iter().any(|outer| is_wave(outer.mode));
        let Some(borders) = self.borders.filter(|_| !in_wave) else { return Ok(interior) };
        let is_outer = |var: Var| self.path.iter().any(|outer| outer.level == var && outer.mode == Mode::Serial);
        let is_avoided = |task: &Task| borders.avoided[task.placement.statement].is_some();
        let is_guarded = |task: &Task| is_avoided(task) || !borders.settled[task.placement.statement].is_empty();
        for task in tasks.iter().filter(|task| task.fills.is_none() && is_guarded(task)) {
            let loops = &self.kernel.statements[task.placement.statement].site.loops;
            for constraint in loops.iter().flat_map(|&id| borders.interior(id)) {
                let constraint = constraint.map(|form| task.placement.in_levels(form));
                if constraint.form.uses(header.level)
                    && constraint.form.vars().all(|var| var.is_param() || var == header.level || is_outer(var))
                    && !interior.contains(&constraint)
                {
                    interior.push(constraint);
                }
            }
        }
        if interior.is_empty() || tasks.iter().all(is_avoided) || !known.meets(&interior, self.budget)? {
            return Ok(Vec::new());
        }
        Ok(Set { constraints: interior }.without_redundancy(known, self.budget)?.constraints)
    }
}
