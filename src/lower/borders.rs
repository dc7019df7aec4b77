//! Cuts a loop's range into an interior, whose body needs no guards, and the borders at its ends.

use super::LowerError;
use super::emitter::{Emitter, Offsets, Together};
use super::loops::constant;
use super::scan::{Header, ScanLoop, Scanner, Task};
use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::model::schedule::Mode;
use crate::model::tree::{Expr, Step};

const MAX_JAMMED_BORDER_TASKS: usize = 3;

/// The iterations near the ends of a loop, where guards come out in other ways.
#[derive(Debug)]
pub(super) struct Border {
    /// Holds of the loop's other iterations.
    pub interior: Vec<Constraint>,
    /// The loop with all its guards, for one iteration at a time.
    pub guarded: ScanLoop,
}

impl Scanner<'_> {
    /// What holds away from the borders of a loop, beyond what is `known` of all its iterations.
    pub(super) fn interior(&self, header: Header, tasks: &[Task], known: &Set) -> Result<Vec<Constraint>, LowerError> {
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
