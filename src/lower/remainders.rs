//! Emits the iterations that a vector loop's whole steps leave: in fewer vectors, then overlapped, masked or one by one.

use super::cells::is_strided;
use super::emitter::{Emitter, Lanes, Together, constant, index_of, push_if};
use super::promote::accesses;
use super::repeat::is_repeatable;
use super::scanned::{ScanLoop, Task};
use crate::model::schedule::{Mode, Parallelism};
use crate::model::survey::can_mask;
use crate::model::tree::{Execution, Expr, For, Step, Test};

/// With so many vectors together and no jammed rows, the remainder starts with half as many. Single ones would wait for
/// their own sums.
const LEAST_HALVED_COPIES: u32 = 4;

impl Emitter<'_> {
    /// The iterations from `rest` on, of a loop that runs from `lower` to `upper`.
    pub(super) fn vector_remainder(
        &mut self,
        inner: &ScanLoop,
        [lower, mut rest, upper]: [Expr; 3],
        vector: &Lanes,
        together: &Together,
        steps: &mut Vec<Step>,
    ) {
        let (level, is_masked, is_edge) =
            (inner.header.level, self.can_mask(inner), together.jam.is_some_and(|jam| jam.rolled));
        let lanes = vector.lanes;
        let vectors =
            |copies, active| Together { vector: Some(Lanes { level, lanes, copies, active }), ..together.clone() };
        if vector.copies >= LEAST_HALVED_COPIES && together.jam.is_none() {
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
        let overlapping = For { index, lower: rest, upper, step, execution, carried, line: inner.header.line, body };
        push_if(Test::at_most(lower, start), vec![Step::For(Box::new(overlapping))], last, steps);
    }

    /// Whether a vector loop should end with a vector that repeats some iterations.
    fn may_overlap(&self, inner: &ScanLoop) -> bool {
        matches!(inner.header.mode, Mode::Vector { .. })
            && inner.header.parallelism == Parallelism::Parallel
            && !(self.target.has_mask_registers() && self.can_mask(inner))
            && is_repeatable(self.kernel, &inner.body)
    }

    /// Whether the target can run a vector loop's last iterations with some lanes switched off.
    pub(super) fn can_mask(&self, inner: &ScanLoop) -> bool {
        let suits = |task: &Task| {
            let level = inner.header.level;
            let strides =
                |id| is_strided(task.placement.subscripts(self.kernel, id).iter().map(|it| it.coefficient(level)));
            let own = accesses(self.kernel, task).into_iter().map(|id| (id, strides(id)));
            can_mask(self.kernel, self.target, task.placement.statement, own)
        };
        matches!(inner.header.mode, Mode::Vector { .. }) && inner.body.all_tasks(&suits)
    }
}
