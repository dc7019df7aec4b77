//! Finds loops that run through all rows of an array that other loops index row by row.
//!
//! ```text
//! for (k = 0; k < n * m; k++) a[k] = 0;                             read as a[0][k], which leaves its row
//! for (i = 0; i < n; i++) for (j = 0; j < m; j++) a[i * m + j]++;   read as a[i][j]
//! ```
//!
//! In one region the run-time test of such an array would always fail, so the loops are better off apart.

use doall::region::{Access, AccessId, LoopId, Region, Site};
use doall::sets::{Affine, Var};

use crate::extract::prologue::Prologue;
use crate::extract::symbols::Definition;

/// An access that seems to leave its row.
pub fn flattened_access(region: &Region, prologue: &Prologue) -> Option<AccessId> {
    let sites = region.sites();
    let placed = || region.accesses.iter().zip(&sites);
    let in_first_row = |access: &Access| access.subscripts.first().is_some_and(|row| *row == Affine::default());
    let suspect = |&(access, site): &(&Access, &Site)| {
        let array = &region[access.array];
        let siblings = || placed().filter(|other| other.0.array == access.array);
        let is_shaped = array.strides.len() > 1 && array.strides[0].as_constant().is_none();
        if !is_shaped || !in_first_row(access) || !siblings().any(|other| other.0.writes()) {
            return false;
        }
        let moves = |id: &&LoopId| access.subscripts.iter().any(|form| form.uses(id.var()));
        let mut bounds = site.loops.iter().filter(moves).flat_map(|&id| &region[id].upper).flat_map(Affine::vars);
        let is_row_length = |var: Var| array.strides[0].factors.iter().any(|factor| factor.uses(var));
        let mut same_nest = siblings().filter(|other| other.1.loops.first() == site.loops.first());
        let is_alone = same_nest.all(|other| in_first_row(other.0));
        bounds.any(|var| !is_row_length(var) && (is_alone || is_product(prologue, var)))
    };
    placed().position(|it| suspect(&it)).map(|position| AccessId(position as u32))
}

/// Whether one of the region's variables is a product of parameters.
fn is_product(prologue: &Prologue, var: Var) -> bool {
    let Var::Param(number) = var else { return false };
    let Var::Param(own) = prologue.params[number as usize] else { return false };
    let definition = &prologue.symbols.params[own as usize].definition;
    matches!(definition, Definition::Derived(poly) if poly.as_affine().is_none())
}
