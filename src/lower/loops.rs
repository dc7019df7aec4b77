//! Emits loops: plain, jammed or vectorised.
//!
//! Inside a jammed loop, a loop whose bounds differ between the copies is cut in three. The copies run together over
//! the range that all of them have, and one by one before and after it. That is how triangular nests get register tiles.

use super::block::Block;
use super::emitter::{Emitter, Jam, Lanes, Offsets, Pinned, Together, constant, index_of, push_if};
use super::error::LowerError;
use super::promote::box_below;
use super::scanned::{Scan, ScanLoop};
use crate::math::sets::Affine;
use crate::model::kernel::Kernel;
use crate::model::schedule::{Mode, Parallelism};
use crate::model::target::Target;
use crate::model::tree::{CarriedValue, Execution, Expr, For, Place, Program, Step, Test};

/// The values that a loop's index takes: from the first, by a step, up to the second.
type Steps = (Expr, Expr, u32);

/// The steps and tables of a program.
pub(super) fn emit(kernel: &Kernel, target: &Target, scan: &Scan) -> Result<Program, LowerError> {
    let (mut emitter, mut body) = (Emitter::new(kernel, target), Vec::new());
    emitter.scan(scan, &Together::default(), &mut body);
    emitter.finish(body)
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
    pub(super) fn copy_by_copy(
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

    /// The iterations of a loop from `lower` to `upper`, in its mode.
    pub(super) fn range_in_mode(
        &mut self,
        inner: &ScanLoop,
        lower: Expr,
        upper: Expr,
        together: &Together,
        steps: &mut Vec<Step>,
    ) {
        // A loop is unrolled inside a vector loop only for the sake of whole vectors.
        let is_remainder = together.vector.as_ref().is_none_or(|vector| vector.active.is_some());
        if inner.header.mode == Mode::Serial || (inner.in_vector_loop && is_remainder) {
            return self.promoted_loop(inner, (lower, upper, 1), together, steps);
        }
        let [lower, upper] = [lower, upper].map(|end| self.name(end, steps));
        let level = inner.header.level;
        let mut whole = together.clone();
        let mut width = inner.header.mode.width();
        match inner.header.mode {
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
        let mut rest = self.align(inner, [&lower, &upper], together, steps);
        if !(is_masked && is_edge) {
            rest = self.whole_steps(inner, (rest, upper.clone(), width), &whole, steps);
        }
        let Some(vector) = whole.vector.filter(|vector| vector.level == level) else {
            return self.promoted_loop(inner, (rest, upper, 1), together, steps);
        };
        self.vector_remainder(inner, [lower, rest, upper], &vector, together, steps);
    }

    /// Emits as many whole groups of iterations as fit in a range, and returns the first iteration after them.
    pub(super) fn whole_steps(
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

    /// One loop, with its promoted cells loaded before it and stored after it.
    pub(super) fn promoted_loop(&mut self, inner: &ScanLoop, range: Steps, together: &Together, steps: &mut Vec<Step>) {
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
        let index = index_of(inner.header.level);
        let is_shared = inner.header.parallelism == Parallelism::Shared && !inner.is_single();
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
        let walking = (!inner.header.mode.has_lanes() && box_below(inner).is_some_and(|(loops, _)| loops.len() == 1))
            .then_some(inner.header.level);
        self.scan(
            &inner.body,
            &Together { walking, in_thread: together.in_thread || is_shared, ..together.clone() },
            &mut body,
        );
        for (register, carried) in self.pinned.iter_mut().flat_map(Pinned::state).zip(&mut carried) {
            carried.next = std::mem::replace(register, carried.result);
        }
        let execution = match inner.header.parallelism {
            Parallelism::Shared if is_shared && inner.body.depends_on(inner.header.level) && !inner.header.is_front => {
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
            line: inner.header.line,
            body,
        })));
    }
}
