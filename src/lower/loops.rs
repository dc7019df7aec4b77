//! Emits loops: plain, jammed or vectorised, each with its remainder.
//!
//! Inside a jammed loop, a loop whose bounds differ between the copies is cut in three. The copies run together over
//! the range that all of them have, and one by one before and after it. That is how triangular nests get register tiles.

use super::block::Block;
use super::cells::is_strided;
use super::emitter::{Emitter, Jam, Lanes, Offsets, Pinned, Together, index_of};
use super::promote::{accesses, box_below};
use super::repeat::is_repeatable;
use super::scan::{Scan, ScanLoop, Task};
use crate::region::{Cost, Source, ValueId};
use crate::schedule::{Mode, Parallelism};
use crate::sets::{Affine, Constraint, Int, Var};
use crate::tree::{CarriedValue, Execution, Expr, For, Place, Step, Test};

const MAX_JAMMED_BORDER_TASKS: usize = 3;

/// The values that a loop's index takes: from the first, by a step, up to the second.
type Steps = (Expr, Expr, u32);

fn constant(value: impl Into<Int>) -> Expr {
    Expr::Constant(value.into())
}

/// The part of a range of `level` in which some inequalities hold, with `value` giving the value of each form.
fn narrowed(
    [mut first, mut last]: [Expr; 2],
    level: Var,
    bounds: &[Constraint],
    value: impl Fn(&Affine) -> Expr,
) -> [Expr; 2] {
    for Constraint { form, .. } in bounds {
        let (slope, rest) = (form.coefficient(level), form.substitute(level, &0.into()));
        match slope > 0 {
            true => first = first.max(value(&-rest).ceil_div(slope)),
            false => last = last.min(value(&rest).floor_div(-slope)),
        }
    }
    [first, last]
}

/// Appends `then` under a test.
fn push_if(test: Test, then: Vec<Step>, otherwise: Vec<Step>, steps: &mut Vec<Step>) {
    if test == Test::TRUE {
        steps.extend(then);
    } else if test == Test::FALSE {
        steps.extend(otherwise);
    } else {
        steps.push(Step::If(test, then, otherwise));
    }
}

impl Emitter<'_> {
    pub(super) fn scan(&mut self, scan: &Scan, together: &Together, steps: &mut Vec<Step>) {
        match scan {
            Scan::Sequence(parts) => parts.iter().for_each(|part| self.scan(part, together, steps)),
            Scan::Run(tasks) => Block::new(self, together).run(tasks, steps),
            Scan::Loop(inner) => self.split_by_copies(inner, together, steps),
            Scan::Scope(temporary, body) => {
                self.allocate(temporary, together);
                self.scan(body, together, steps);
            }
            Scan::DerivedGuard(guards, placement, body) => {
                let mut then = Vec::new();
                self.scan(body, together, &mut then);
                let value = |form: &Affine| {
                    self.statement_expr(form, (placement, &Together::default(), &Offsets::default()), true)
                };
                push_if(Self::test(guards, value), then, Vec::new(), steps);
            }
            Scan::Guard(guards, body) => {
                let (mut then, mut otherwise) = (Vec::new(), Vec::new());
                self.scan(body, together, &mut then);
                if together.group().is_some_and(|jam| guards.iter().any(|guard| guard.form.uses(jam.level))) {
                    self.copy_by_copy(together, &mut otherwise, |emitter, one, steps| emitter.scan(scan, one, steps));
                }
                push_if(Self::test(guards, |form| self.expr(&together.extreme(form, false))), then, otherwise, steps);
            }
        }
    }

    /// A loop over the jammed copies.
    fn copy_by_copy(
        &mut self,
        together: &Together,
        steps: &mut Vec<Step>,
        emit: impl FnOnce(&mut Self, &Together, &mut Vec<Step>),
    ) {
        let Some(jam) = together.group() else { return };
        let mut body = Vec::new();
        let vector = together.vector.clone().filter(|_| together.wave.is_none());
        emit(self, &Together { jam: Some(Jam { rolled: true, ..jam }), vector, wave: None, ..*together }, &mut body);
        let (index, lower, upper) = (index_of(jam.level.sink()), constant(0), constant(jam.copies - 1));
        let execution = Execution::Serial;
        steps.push(Step::For(Box::new(For {
            index,
            lower,
            upper,
            step: 1,
            execution,
            carried: Vec::new(),
            line: 0,
            body,
        })));
    }

    /// The range that every copy has.
    fn common_range(&self, inner: &ScanLoop, together: &Together) -> [Expr; 2] {
        [&inner.lower, &inner.upper].map(|bound| bound.expr(|form| self.expr(&together.extreme(form, bound.is_lower))))
    }

    fn split_by_copies(&mut self, inner: &ScanLoop, together: &Together, steps: &mut Vec<Step>) {
        let [lower, upper] = self.common_range(inner, together).map(|end| self.name(end, steps));
        let jam = together.group();
        if jam.is_some_and(|jam| inner.lower.uses(jam.level)) {
            self.copy_by_copy(together, steps, |emitter, one, steps| {
                let [own_lower, own_upper] = emitter.common_range(inner, one);
                emitter.range(inner, own_lower, own_upper.min(lower.clone() - constant(1)), one, steps);
            });
        }
        self.range(inner, lower.clone(), upper.clone(), together, steps);
        if jam.is_some_and(|jam| inner.upper.uses(jam.level)) {
            self.copy_by_copy(together, steps, |emitter, one, steps| {
                let [own_lower, own_upper] = emitter.common_range(inner, one);
                emitter.range(inner, own_lower.max(lower).max(upper + constant(1)), own_upper, one, steps);
            });
        }
    }

    /// The iterations of a loop from `lower` to `upper`, with those in its borders apart.
    fn range(&mut self, inner: &ScanLoop, lower: Expr, upper: Expr, together: &Together, steps: &mut Vec<Step>) {
        let mut ends = [lower, upper];
        if let Some((clamps, placement)) = &inner.clamps {
            let value =
                |form: &Affine| self.statement_expr(form, (placement, &Together::default(), &Offsets::default()), true);
            ends = narrowed(ends, inner.level, clamps, value);
        }
        let Some(border) = &inner.border else {
            let [lower, upper] = ends;
            return self.range_in_mode(inner, lower, upper, together, steps);
        };
        let [lower, upper] = ends.map(|end| self.name(end, steps));
        let interior = narrowed([lower.clone(), upper.clone()], inner.level, &border.interior, |form| self.expr(form));
        let [first, last] = interior.map(|end| self.name(end, steps));
        let before = (first != lower).then(|| (lower, upper.clone().min(first.clone() - constant(1))));
        let after = (last != upper).then(|| (first.clone().max(last.clone() + constant(1)), upper));
        self.border(&border.guarded, before, together, steps);
        self.range_in_mode(inner, first, last, together, steps);
        self.border(&border.guarded, after, together, steps);
    }

    fn border(&mut self, guarded: &ScanLoop, range: Option<(Expr, Expr)>, together: &Together, steps: &mut Vec<Step>) {
        let Some((lower, upper)) = range else { return };
        // Jammed copies overlap their sums, but with many guards they are not worth the code.
        if together.group().is_some() && guarded.body.tasks() > MAX_JAMMED_BORDER_TASKS {
            self.copy_by_copy(together, steps, |emitter, one, steps| emitter.range(guarded, lower, upper, one, steps));
        } else {
            self.range(guarded, lower, upper, together, steps);
        }
    }

    fn range_in_mode(
        &mut self,
        inner: &ScanLoop,
        lower: Expr,
        upper: Expr,
        together: &Together,
        steps: &mut Vec<Step>,
    ) {
        // A loop is unrolled inside a vector loop only for the sake of whole vectors.
        let is_remainder = together.vector.as_ref().is_none_or(|vector| vector.active.is_some());
        if inner.mode == Mode::Serial || (inner.in_vector_loop && is_remainder) {
            return self.promoted_loop(inner, (lower, upper, 1), together, steps);
        }
        let [lower, upper] = [lower, upper].map(|end| self.name(end, steps));
        let level = inner.level;
        let mut whole = together.clone();
        let mut width = inner.mode.width();
        match inner.mode {
            Mode::Jam(copies) => whole.jam = Some(Jam { level, copies, rolled: false }),
            // Copies run one by one only along edges, which are not worth much code.
            Mode::Vector { lanes, .. } if together.jam.is_some_and(|jam| jam.rolled) => {
                width = lanes;
                whole.vector = Some(Lanes { level, lanes, copies: 1, active: None });
            }
            Mode::Vector { lanes, copies } => whole.vector = Some(Lanes { level, lanes, copies, active: None }),
            Mode::Wave(lanes) => {
                whole.vector = Some(Lanes { level, lanes, copies: 1, active: None });
                whole.wave = Some(Jam { level, copies: lanes, rolled: false });
            }
            Mode::Serial => {}
        }
        let (is_masked, is_edge) = (self.can_mask(inner), together.jam.is_some_and(|jam| jam.rolled));
        let mut rest = lower.clone();
        if !(is_masked && is_edge) {
            rest = self.whole_steps(inner, (lower.clone(), upper.clone(), width), &whole, steps);
        }
        let Some(vector) = whole.vector.filter(|vector| vector.level == level) else {
            return self.promoted_loop(inner, (rest, upper, 1), together, steps);
        };
        let lanes = vector.lanes;
        let vectors =
            |copies, active| Together { vector: Some(Lanes { level, lanes, copies, active }), ..together.clone() };
        // Without jammed copies, single vectors would wait for their own sums.
        if vector.copies >= 4 && together.jam.is_none() {
            let half = vector.copies / 2;
            rest = self.whole_steps(inner, (rest, upper.clone(), half * lanes), &vectors(half, None), steps);
        }
        let mut last = Vec::new();
        let overlaps = !is_edge && self.may_overlap(inner);
        if is_masked {
            let active = (upper.clone() - Expr::Index(index_of(level)) + constant(1)).min(constant(lanes));
            self.promoted_loop(inner, (rest.clone(), upper.clone(), lanes), &vectors(1, Some(active)), &mut last);
        } else {
            if vector.copies > 1 && !overlaps {
                rest = self.whole_steps(inner, (rest, upper.clone(), lanes), &vectors(1, None), steps);
            }
            self.promoted_loop(inner, (rest.clone(), upper.clone(), 1), together, &mut last);
        }
        if !overlaps {
            return steps.extend(last);
        }
        let (index, start) = (self.new_index(), upper.clone() - constant(lanes - 1));
        let mut body = vec![Step::Let(index_of(level), Expr::Index(index).min(start.clone()))];
        self.scan(&inner.body, &Together { walking: None, ..vectors(1, None) }, &mut body);
        let (step, execution, carried) = (lanes.into(), Execution::Serial, Vec::new());
        let overlapping = For { index, lower: rest, upper, step, execution, carried, line: inner.line, body };
        push_if(Test::at_most(lower, start), vec![Step::For(Box::new(overlapping))], last, steps);
    }

    /// Whether a vector loop should end with a vector that repeats some iterations. The widest vector units mask cheaply.
    fn may_overlap(&self, inner: &ScanLoop) -> bool {
        matches!(inner.mode, Mode::Vector { .. })
            && inner.parallelism == Parallelism::Parallel
            && !(self.target.vector_bytes >= 64 && self.can_mask(inner))
            && is_repeatable(self.kernel, &inner.body)
    }

    /// Emits as many whole groups of iterations as fit in a range, and returns the first iteration after them.
    fn whole_steps(
        &mut self,
        inner: &ScanLoop,
        (lower, upper, width): Steps,
        together: &Together,
        steps: &mut Vec<Step>,
    ) -> Expr {
        self.promoted_loop(inner, (lower.clone(), upper.clone() - constant(width - 1), width), together, steps);
        let count = (upper - lower.clone() + constant(1)).max(constant(0));
        self.name(lower + count.floor_div(width.into()) * constant(width), steps)
    }

    /// Whether the target can run a vector loop's last iterations with some lanes switched off.
    fn can_mask(&self, inner: &ScanLoop) -> bool {
        // Only the widest vector units mask bytes and halfwords.
        let least_bytes = if self.target.vector_bytes >= 64 { 1 } else { 4 };
        // Masks on strided lanes make gathers and scatters, which are slower than scalar code.
        let suits = |task: &Task| {
            // An idle lane could raise a flag or an error in a division or a root.
            let divides = |&value: &ValueId| matches!(self.kernel.region[value].source, Source::Computed(operation, _) if operation.cost == Cost::Division);
            !self.kernel.statements[task.placement.statement].values.iter().any(divides)
                && accesses(self.kernel, task).into_iter().all(|id| {
                    let access = &self.kernel.region[id];
                    let steps =
                        access.subscripts.iter().map(|form| task.placement.in_levels(form).coefficient(inner.level));
                    access.ty.bytes >= least_bytes && (self.kernel.is_local(access.array) || !is_strided(steps))
                })
        };
        matches!(inner.mode, Mode::Vector { .. }) && self.target.masked_access && inner.body.all_tasks(&suits)
    }

    /// One loop, with its promoted cells loaded before it and stored after it.
    fn promoted_loop(&mut self, inner: &ScanLoop, range: Steps, together: &Together, steps: &mut Vec<Step>) {
        let mut runs = Test::at_most(range.0.clone(), range.1.clone());
        if runs == Test::FALSE {
            return;
        }
        let Some((loops, tasks)) = box_below(inner).filter(|_| !inner.promoted.is_empty()) else {
            return self.plain_loop(inner, range, together, steps);
        };
        for below in &loops[1..] {
            let [lower, upper] = self.common_range(below, together);
            runs = Test::all([runs, Test::at_most(lower, upper)]);
        }
        let mut guarded = Vec::new();
        let promoted = inner.promoted.iter().map(|&(position, access)| (&tasks[position], access));
        let (outer_pins, stores) = (self.pinned.len(), Block::new(self, together).pin(promoted, &mut guarded));
        self.plain_loop(inner, range, together, &mut guarded);
        guarded.extend(stores.into_iter().map(|(pin, place)| {
            Step::Store(self.pinned[pin].register, Place { predicate: self.pinned[pin].stored, ..place })
        }));
        self.pinned.truncate(outer_pins);
        // Cells that an outer loop holds have passed through this one, whose results a test would hide. That loop has
        // made the same test.
        let is_tested = self.pinned.iter().any(|pin| pin.is_written);
        push_if(if is_tested { Test::TRUE } else { runs }, guarded, Vec::new(), steps);
    }

    fn plain_loop(
        &mut self,
        inner: &ScanLoop,
        (lower, upper, step): Steps,
        together: &Together,
        steps: &mut Vec<Step>,
    ) {
        let index = index_of(inner.level);
        let is_shared = inner.parallelism == Parallelism::Shared && !inner.is_single();
        let initials: Vec<_> = self.pinned.iter_mut().flat_map(Pinned::state).map(|register| *register).collect();
        let mut carried = Vec::new();
        for initial in initials {
            let shape = self.shape(initial);
            let [current, result] = [(); 2].map(|()| self.register(shape.ty, shape.lanes));
            carried.push(CarriedValue { initial, current, next: current, result });
        }
        for (register, carried) in self.pinned.iter_mut().flat_map(Pinned::state).zip(&carried) {
            *register = carried.current;
        }
        let mut body = Vec::new();
        let walking = (!inner.mode.has_lanes() && box_below(inner).is_some_and(|(loops, _)| loops.len() == 1))
            .then_some(inner.level);
        self.scan(
            &inner.body,
            &Together { walking, in_thread: together.in_thread || is_shared, ..together.clone() },
            &mut body,
        );
        for (register, carried) in self.pinned.iter_mut().flat_map(Pinned::state).zip(&mut carried) {
            carried.next = std::mem::replace(register, carried.result);
        }
        let execution = match inner.parallelism {
            Parallelism::Shared if is_shared && inner.body.depends_on(inner.level) && !inner.is_wavefront => {
                Execution::SharedCyclic
            }
            Parallelism::Shared if is_shared => Execution::SharedBlocks,
            // Iterations that take turns with one scratch array are not independent in memory.
            Parallelism::Parallel | Parallelism::Grid if carried.is_empty() && !inner.body.has_scope() => {
                Execution::Parallel
            }
            _ => Execution::Serial,
        };
        steps.push(Step::For(Box::new(For {
            index,
            lower,
            upper,
            step: step.into(),
            execution,
            carried,
            line: inner.line,
            body,
        })));
    }
}
