//! Finds the instance of an access that touches a given cell.

use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::model::region::{Access, Site};

/// The dimension whose subscript is an index or its negative, plus something fixed.
pub(crate) fn solving_subscript(access: &Access, index: Var) -> Option<usize> {
    let solves = |form: &Affine| matches!(*form.part(|var| !var.is_param()).terms(), [(own, 1 | -1)] if own == index);
    access.subscripts.iter().position(solves)
}

/// The instance of an access whose indices from `depth` on follow from `cell` where a subscript tells them, and are
/// otherwise as they stand. Gives the condition that it exists and touches the cell, and its indices.
pub(crate) fn instance_at(access: &Access, site: &Site, depth: usize, cell: &[Affine]) -> (Set, Vec<Affine>) {
    let there = |form: &Affine| {
        site.loops[depth..].iter().map(|id| id.var()).fold(form.clone(), |moved, index| {
            let Some(dimension) = solving_subscript(access, index) else { return moved };
            let subscript = &access.subscripts[dimension];
            moved.plus_multiple(
                &(cell[dimension].clone() - subscript),
                form.coefficient(index) * subscript.coefficient(index),
            )
        })
    };
    let mut touches = site.domain.map(there);
    touches.extend(access.subscripts.iter().zip(cell).map(|(own, wanted)| Constraint::equal(there(own), wanted)));
    (touches, site.loops.iter().map(|id| there(&id.var().into())).collect())
}
