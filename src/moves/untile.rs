//! Takes out the loops over tiles that a programmer has written.
//!
//! ```text
//! for (t = 0; t < n; t += 32) for i for (k = t; k < min(t + 32, n); k++) S      untile      for i for k S
//! ```
//!
//! The index of such a loop picks no cell, and the loop inside it has no fixed range, so neither can be planned. The
//! checker proves that the new order keeps the dependences of the old.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::kernel::{Kernel, Statement};
use crate::model::region::{AccessId, LoopId, Source, ValueId};
use crate::model::schedule::{Loop, Schedule, source_order};

pub(super) const MOVE: Definition =
    Definition::new("untile", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Untile)))
        .if_faster(|code, budget| code.after(Untile, budget));

struct Untile;

impl Rewrite for Untile {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let kernel = code.kernel(budget)?;
        let strips = strip_loops(kernel);
        if strips.is_empty() {
            return Err(Unfit::because("`untile` found no loop that only cuts another into strips"));
        }
        code.require_legal(&without_loops(&source_order(kernel), &strips), "the order without tiles", budget)?;
        code.with_kernel(without_strips(kernel, &strips, budget)?, "the statements depend on which tile they are in")
    }
}

impl Display for Untile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("untile")
    }
}

fn without_loops(order: &Schedule, loops: &[LoopId]) -> Schedule {
    Schedule::sequence(order.parts().iter().map(|part| {
        let Schedule::Loop(inner) = part else { return part.clone() };
        let body = without_loops(&inner.body, loops);
        let is_dropped = loops.iter().any(|id| inner.rows[0].form.uses(id.var()));
        if is_dropped { body } else { Loop { body, ..Loop::clone(inner) }.into() }
    }))
}

/// A loop that runs from `offset + width * strip` through `width` values, but for its other bounds.
struct Points {
    id: LoopId,
    offset: Affine,
    width: Int,
}

/// The loops that only cut the range of a loop inside them into strips, inner ones first.
pub(crate) fn strip_loops(source: &Kernel) -> Vec<LoopId> {
    let cuts = |id: &LoopId| source.statements.iter().any(|statement| points(source, statement, *id).is_some());
    (0..source.region.loops.len() as u32).rev().map(LoopId).filter(cuts).collect()
}

/// The kernel without those loops, unless it needs one of them.
pub(crate) fn without_strips(source: &Kernel, strips: &[LoopId], budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
    let mut kernel = source.clone();
    for &strip in strips {
        if remove_strip(&mut kernel, strip).is_none() {
            return Ok(None);
        }
    }
    for position in 0..kernel.statements.len() {
        let Statement { mut site, write, .. } = kernel.statements[position].clone();
        // The count of strips is a quotient, which the other bounds now make idle.
        let is_plain = |guard: &Constraint| !guard.form.vars().any(|var| matches!(var, Var::Quotient(_)));
        let (plain, others): (Vec<_>, Vec<_>) = site.domain.constraints.into_iter().partition(is_plain);
        site.domain = Set { constraints: plain };
        let mut known = site.domain.clone();
        others.iter().for_each(|guard| kernel.region.define(&guard.form, &mut known));
        for guard in others {
            if !known.implies(&guard, budget)? {
                kernel.region.define(&guard.form, &mut site.domain);
                site.domain.extend([guard]);
            }
        }
        kernel.statements[position] = kernel.statement(write, site);
    }
    Ok(Some(kernel))
}

/// The loop of a statement that `strip` cuts, if no cell of memory depends on which strip it is in.
fn points(source: &Kernel, statement: &Statement, strip: LoopId) -> Option<Points> {
    let accesses = statement.accesses().map(|access| &source.region[access]);
    let mut subscripts = accesses.filter(|access| !source.is_local(access.array)).flat_map(|it| &it.subscripts);
    if subscripts.any(|form| form.uses(strip.var())) {
        return None;
    }
    statement.site.loops.iter().find_map(|&id| {
        let own = &source.region[id];
        let first = own.lower.iter().find(|form| form.coefficient(strip.var()) > 1)?;
        let (width, offset) = (first.coefficient(strip.var()), first.substitute(strip.var(), &0.into()));
        own.upper.contains(&(first.clone() + (width - 1))).then_some(Points { id, offset, width })
    })
}

fn remove_strip(kernel: &mut Kernel, strip: LoopId) -> Option<()> {
    let (index, old) = (strip.var(), kernel.clone());
    if old.region.quotients.iter().any(|quotient| quotient.dividend.uses(index)) {
        return None;
    }
    for (position, statement) in old.statements.iter().enumerate().filter(|it| it.1.site.loops.contains(&strip)) {
        let Points { id, offset, width } = points(&old, statement, strip)?;
        let is_value = |&value: &ValueId| matches!(&old.region[value].source, Source::Index(form) if form.uses(index));
        // A scalar that is private to each point needs no cell for each strip.
        let outlives_point = |access: AccessId| {
            let subscripts = &old.region[access].subscripts;
            subscripts
                .iter()
                .any(|form| form.uses(index) && (*form != index.into() || !subscripts.contains(&id.var().into())))
        };
        let first = |strip: &Affine| offset.clone().plus_multiple(strip, width);
        let last = |strip: &Affine| first(strip) + (width - 1);
        let cut =
            [Constraint::at_least(id.var(), first(&index.into())), Constraint::at_most(id.var(), last(&index.into()))];
        let guards = &statement.site.domain.constraints;
        if statement.values.iter().any(is_value)
            || statement.accesses().any(outlives_point)
            || !cut.iter().all(|side| guards.contains(side))
        {
            return None;
        }
        let on_points = |side: Constraint| {
            let rest = side.form.substitute(index, &0.into());
            match side.form.coefficient(index) {
                1 => Some(Constraint::at_least(id.var(), first(&-rest))),
                -1 => Some(Constraint::at_most(id.var(), last(&rest))),
                _ => None,
            }
        };
        let (tied, free): (Vec<_>, Vec<_>) = guards.iter().cloned().partition(|guard| guard.form.uses(index));
        let sides = tied.iter().filter(|guard| !cut.contains(guard)).flat_map(Constraint::inequalities);
        let site = &mut kernel.statements[position].site;
        site.domain = free.into_iter().map(Some).chain(sides.map(on_points)).collect::<Option<Set>>()?;
        site.loops.retain(|&own| own != strip);
        let own = &mut kernel.region.loops[id.0 as usize];
        own.lower = bounds_without(index, &old.region[id].lower, old.region[strip].lower.iter().map(first));
        own.upper = bounds_without(index, &old.region[id].upper, old.region[strip].upper.iter().map(last));
    }
    for access in kernel.region.accesses.iter_mut().filter(|access| old.is_local(access.array)) {
        access.subscripts.retain(|form| !form.uses(index));
    }
    let mut loops = kernel.statements.iter().flat_map(|statement| &statement.site.loops).map(|&id| &kernel.region[id]);
    loops.all(|own| !own.lower.iter().chain(&own.upper).any(|form| form.uses(index))).then_some(())
}

/// One side of a loop's bounds without those on `index`. Those of the whole range are added unless they are quotients
/// and there are others.
fn bounds_without(index: Var, own: &[Affine], whole: impl Iterator<Item = Affine>) -> Vec<Affine> {
    let mut bounds: Vec<Affine> = own.iter().filter(|form| !form.uses(index)).cloned().collect();
    let is_bounded = !bounds.is_empty();
    bounds.extend(whole.filter(|form| !is_bounded || !form.vars().any(|var| matches!(var, Var::Quotient(_)))));
    bounds
}
