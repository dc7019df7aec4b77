//! Cuts a loop's range into an interior, whose body needs no guards, and the borders at its ends.

use super::emitter::{Emitter, Offsets, Together, constant};
use super::scanned::ScanLoop;
use crate::math::sets::{Affine, Constraint, Var};
use crate::model::tree::{Expr, Step};

const MAX_JAMMED_BORDER_TASKS: usize = 3;

impl Emitter<'_> {
    /// The iterations of a loop from `lower` to `upper`, with those in its borders apart.
    pub(super) fn range(
        &mut self,
        inner: &ScanLoop,
        lower: Expr,
        upper: Expr,
        together: &Together,
        steps: &mut Vec<Step>,
    ) {
        let mut ends = [lower, upper];
        if let Some((clamps, placement)) = &inner.clamps {
            let value =
                |form: &Affine| self.statement_expr(form, (placement, &Together::default(), &Offsets::default()), true);
            ends = narrowed(ends, inner.header.level, clamps, value);
        }
        let Some(border) = &inner.border else {
            let [lower, upper] = ends;
            return self.range_in_mode(inner, lower, upper, together, steps);
        };
        let [lower, upper] = ends.map(|end| self.name(end, steps));
        let interior =
            narrowed([lower.clone(), upper.clone()], inner.header.level, &border.interior, |form| self.expr(form));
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
