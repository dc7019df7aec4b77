//! Gives each loop of a schedule its bounds, and each statement the guards that the bounds leave to it.

use std::rc::Rc;

use super::borders::Border;
use super::bounds::{self, Bound};
use super::placement::Placement;
use super::promote;
use super::temporaries::{self, Cell, Temporary};
use super::{LowerError, Unmet};
use crate::math::budget::Budget;
use crate::math::sets::{Constraint, Set, Var};
use crate::model::kernel::{Borders, Kernel};
use crate::model::region::{AccessId, ArrayId, ValueId};
use crate::model::schedule::{Loop, Mode, Parallelism, Schedule};

/// Code with bounds and guards, before unrolling.
#[derive(Debug)]
pub(super) enum Scan {
    Sequence(Vec<Scan>),
    /// Neighbouring statements.
    Run(Vec<Task>),
    Guard(Vec<Constraint>, Box<Scan>),
    /// A guard on derived variables of outer loops that run one iteration at a time, with their derivations.
    DerivedGuard(Vec<Constraint>, Rc<Placement>, Box<Scan>),
    Loop(Box<ScanLoop>),
    /// Code that is the whole life of a temporary array.
    Scope(Temporary, Box<Scan>),
}

#[derive(Debug)]
pub(super) struct ScanLoop {
    pub level: Var,
    pub lower: Bound,
    pub upper: Bound,
    pub mode: Mode,
    pub parallelism: Parallelism,
    pub line: u32,
    pub in_vector_loop: bool,
    pub is_front: bool,
    /// The accesses that stay in registers through the loop, each with its position in the run inside.
    pub promoted: Vec<(usize, AccessId)>,
    pub body: Scan,
    /// Further bounds, which use the derived variables of a statement.
    pub clamps: Option<(Vec<Constraint>, Rc<Placement>)>,
    /// If set, `body` is right only for the iterations in the interior.
    pub border: Option<Box<Border>>,
}

impl ScanLoop {
    /// Whether it has exactly one iteration.
    pub fn is_single(&self) -> bool {
        self.lower.as_form().is_some() && self.lower.as_form() == self.upper.as_form()
    }

    fn bodies(&self) -> impl Iterator<Item = &Scan> {
        [&self.body].into_iter().chain(self.border.iter().map(|border| &border.guarded.body))
    }
}

/// What a leaf does for each of its instances.
#[derive(Clone, Debug)]
pub(super) struct Task {
    pub placement: Rc<Placement>,
    pub guards: Vec<Constraint>,
    /// If set, the task only computes this value into this cell.
    pub fills: Option<(ValueId, Cell)>,
    /// The values that are read from packed buffers.
    pub packed: Vec<(ValueId, Cell)>,
    /// The cell of each access to a local array.
    pub locals: Vec<(AccessId, Cell)>,
    /// Loads of cells that no copy of the task's run stores to, where the subscripts alone do not show that.
    pub undisturbed: Vec<AccessId>,
}

/// What a loop is, apart from its bounds and body.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub level: Var,
    pub mode: Mode,
    pub parallelism: Parallelism,
    pub line: u32,
    /// Whether it runs over a front of time tiles. They are alike, and the next front needs the same cells in the same
    /// order, so each thread does best to keep to one run of them.
    pub is_front: bool,
}

impl Scan {
    /// Whether a bound or a guard in it uses a level.
    pub fn depends_on(&self, level: Var) -> bool {
        let uses = |guards: &[Constraint]| guards.iter().any(|guard| guard.form.uses(level));
        match self {
            Scan::Sequence(parts) => parts.iter().any(|part| part.depends_on(level)),
            Scan::Run(tasks) => tasks.iter().any(|task| uses(&task.guards) || task.placement.derives_from(level)),
            Scan::Guard(guards, body) => uses(guards) || body.depends_on(level),
            Scan::Loop(inner) => {
                inner.lower.uses(level) || inner.upper.uses(level) || inner.bodies().any(|body| body.depends_on(level))
            }
            Scan::DerivedGuard(_, placement, body) => placement.derives_from(level) || body.depends_on(level),
            Scan::Scope(_, body) => body.depends_on(level),
        }
    }

    pub fn children(&self) -> Vec<&Scan> {
        match self {
            Scan::Sequence(parts) => parts.iter().collect(),
            Scan::Run(_) => Vec::new(),
            Scan::Guard(_, body) | Scan::DerivedGuard(.., body) | Scan::Scope(_, body) => vec![body],
            Scan::Loop(inner) => inner.bodies().collect(),
        }
    }

    pub fn all_tasks(&self, test: &impl Fn(&Task) -> bool) -> bool {
        match self {
            Scan::Run(tasks) => tasks.iter().all(test),
            other => other.children().iter().all(|child| child.all_tasks(test)),
        }
    }

    /// How many tasks it holds.
    pub fn tasks(&self) -> usize {
        if let Scan::Run(tasks) = self { tasks.len() } else { self.children().into_iter().map(Scan::tasks).sum() }
    }

    /// Whether some temporary lives within it.
    pub fn has_scope(&self) -> bool {
        matches!(self, Scan::Scope(..)) || self.children().into_iter().any(Scan::has_scope)
    }

    fn sequence(mut parts: Vec<Scan>) -> Scan {
        if parts.len() == 1 { parts.remove(0) } else { Scan::Sequence(parts) }
    }
}

/// The scan of a whole schedule, and what its loops cannot have. Loops are cut at `borders`, if any are given.
pub(super) fn scan<'a>(
    kernel: &'a Kernel,
    schedule: &'a Schedule,
    borders: Option<&'a Borders>,
    budget: &'a Budget,
) -> Result<(Scan, Vec<(&'a Loop, Unmet)>), LowerError> {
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
    Ok((scanner.scan(schedule, &mut tasks, &Set::default())?, scanner.unmet))
}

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
    pub unmet: Vec<(&'a Loop, Unmet)>,
}

impl<'a> Scanner<'a> {
    /// `tasks` are those of the leaves of `schedule`, and `context` holds wherever it runs.
    fn scan(&mut self, schedule: &'a Schedule, tasks: &mut [Task], context: &Set) -> Result<Scan, LowerError> {
        let scalars = temporaries::house_scalars(self, schedule, tasks)?;
        let is_leaf = |part: &Schedule| matches!(part, Schedule::Leaf(_));
        let mut parts = Vec::new();
        let mut rest = tasks;
        for run in schedule.parts().chunk_by(|a, b| is_leaf(a) && is_leaf(b)) {
            let own;
            (own, rest) = rest.split_at_mut(run.iter().map(Schedule::leaves).sum());
            parts.push(match &run[0] {
                Schedule::Loop(inner) => self.scan_schedule_loop(inner, own, context)?,
                _ => self.scan_run(own, context)?,
            });
        }
        Ok(scalars.into_iter().fold(Scan::sequence(parts), |body, scalar| Scan::Scope(scalar, Box::new(body))))
    }

    fn scan_schedule_loop(&mut self, inner: &'a Loop, tasks: &mut [Task], context: &Set) -> Result<Scan, LowerError> {
        let line = inner.rows.iter().find_map(|row| Some(self.kernel.statements[row.statement].site.loops[row.along?]));
        let line = line.map_or(0, |id| self.kernel.region[id].line);
        let is_front =
            inner.rows[0].uses_tiles() || self.path.last().is_some_and(|outer| outer.rows[0].form.uses(inner.level));
        let header = Header { level: inner.level, mode: inner.mode, parallelism: inner.parallelism, line, is_front };
        let (guards, placement) = (self.settled_guards(tasks, context, None)?, tasks[0].placement.clone());
        let context = context.intersect(&Set { constraints: guards.clone() });
        let scan = self.scan_loop(header, tasks, &context, |scanner, tasks, known| {
            scanner.path.push(inner);
            let packs = temporaries::house_packs(scanner, inner, tasks, known)?;
            let body = scanner.scan(&inner.body, tasks, known)?;
            scanner.path.pop();
            let with_pack = |body, (buffer, fill)| Scan::Scope(buffer, Box::new(Scan::Sequence(vec![fill, body])));
            Ok(packs.into_iter().fold(body, with_pack))
        })?;
        let unguarded = if let Scan::Guard(_, body) = &scan { body } else { &scan };
        if matches!(unguarded, Scan::Loop(made) if made.mode != inner.mode) {
            self.unmet.push((inner, Unmet::Lanes));
        }
        Ok(if guards.is_empty() { scan } else { Scan::DerivedGuard(guards, placement, Box::new(scan)) })
    }

    /// The guards on quotients, such as `t % 2 == 0`, that all of some tasks have and that the loops around them
    /// already decide. Projection loses these, and in the innermost loop they would cost a test for each instance.
    /// If a level is `open`, these are the guards that only it leaves undecided.
    fn settled_guards(&self, tasks: &[Task], context: &Set, open: Option<Var>) -> Result<Vec<Constraint>, LowerError> {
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
        Header { level, mut mode, parallelism, line, is_front }: Header,
        bounds::Range { lower, upper, known, .. }: &bounds::Range,
        tasks: &mut [Task],
        scan_body: &impl Fn(&mut Self, &mut [Task], &Set) -> Result<Scan, LowerError>,
    ) -> Result<ScanLoop, LowerError> {
        let outer_jam = self.jam;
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
            level,
            lower,
            upper,
            mode,
            parallelism,
            line,
            in_vector_loop,
            is_front,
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
}
