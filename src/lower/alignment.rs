//! Starts a long vector loop with a vector that the next one overlaps, so that its later stores are aligned.

use super::emitter::{Emitter, Lanes, Together, constant, index_of, push_if};
use super::repeat::is_repeatable;
use super::scanned::{Scan, ScanLoop};
use crate::math::sets::{Int, Var};
use crate::model::schedule::{Mode, Parallelism};
use crate::model::target::PAGE_BYTES;
use crate::model::tree::{Expr, Step, Test};

/// A row of fewer vectors does not repay the one more.
const LEAST_VECTORS: u32 = 16;
/// A loop with fewer loads is bound by memory, however it is aligned.
const LEAST_LOADS: usize = 3;

impl Emitter<'_> {
    /// Emits such a first vector if it may pay, and returns the iteration that the loop then starts from.
    pub(super) fn align(
        &mut self,
        inner: &ScanLoop,
        [lower, upper]: [&Expr; 2],
        together: &Together,
        steps: &mut Vec<Step>,
    ) -> Expr {
        let Mode::Vector { lanes, .. } = inner.header.mode else { return lower.clone() };
        let Some((address, bytes)) = self.stored_address(inner, lower, together) else { return lower.clone() };
        let cells = address.floor_div(bytes);
        let to_boundary = cells.clone().ceil_div(lanes.into()) * constant(lanes) - cells;
        let spare = (upper.clone() - lower.clone() - constant(LEAST_VECTORS * lanes)).max(constant(0));
        let skipped = self.name(to_boundary.min(spare), steps);
        let mut first = vec![Step::Let(index_of(inner.header.level), lower.clone())];
        let vector = Some(Lanes { level: inner.header.level, lanes, copies: 1, active: None });
        self.scan(&inner.body, &Together { walking: None, vector, ..together.clone() }, &mut first);
        push_if(Test::at_most(constant(1), skipped.clone()), first, Vec::new(), steps);
        self.name(lower.clone() + skipped, steps)
    }

    /// Where in its page a plain innermost loop's first store goes, give or take whole pages, and the size of its cells.
    /// `None` unless it stores whole registers along a row, and an iteration may run twice.
    fn stored_address(&self, inner: &ScanLoop, lower: &Expr, together: &Together) -> Option<(Expr, Int)> {
        let (Scan::Run(tasks), region) = (&inner.body, &self.kernel.region) else { return None };
        let task = tasks.last().filter(|task| task.fills.is_none())?;
        let store = self.kernel.statements[task.placement.statement].write;
        let (array, bytes) = (region[store].array, region[store].ty.bytes);
        let subscripts = task.placement.subscripts(self.kernel, store);
        let (column, rows) = subscripts.split_last()?;
        let suits = region.logic.whole_objects.contains(&array)
            && together.jam.is_none()
            && inner.header.parallelism == Parallelism::Parallel
            && matches!(inner.header.mode, Mode::Vector { lanes, .. } if lanes * bytes == self.target.vector_bytes)
            && region[array].strides.last()?.as_constant() == Some(bytes.into())
            && column.coefficient(inner.header.level) == 1
            && !rows.iter().any(|form| form.uses(inner.header.level))
            && subscripts.iter().flat_map(|form| form.vars()).all(|var| matches!(var, Var::Param(_) | Var::Level(_)))
            && tasks.iter().map(|task| self.kernel.statements[task.placement.statement].reads.len()).sum::<usize>()
                >= LEAST_LOADS
            && is_repeatable(self.kernel, &inner.body);
        if !suits {
            return None;
        }
        // Taking each factor within a page keeps the sum far from overflow, even in a row that has no iteration.
        let in_page = |value: Expr| value.clone() - value.floor_div(PAGE_BYTES.into()) * constant(PAGE_BYTES);
        let mut address = in_page(Expr::Address(array)) + in_page(lower.clone()) * constant(bytes);
        for (form, stride) in subscripts.iter().zip(&region[array].strides) {
            address =
                address + in_page(self.expr(&form.substitute(inner.header.level, &0.into()))) * in_page(stride.into());
        }
        Some((address, bytes.into()))
    }
}
