//! Bounds a program's scratch memory, whatever schedule asked for it.
//!
//! A *tile buffer* is a scratch array of a constant size that fits the second-level cache, or [`LEAST_TILE_BYTES`] if
//! that is more. All other scratch together takes at most [`ALLOWANCE`] plus [`DATA_FACTOR`] times the data that the
//! region touches, or else the original loops run. Threads start only if the part of it that each of them copies takes
//! at most [`ALLOWANCE`].

use std::collections::BTreeMap;
use std::ops::Add;

use super::bounds::extremes;
use super::error::LowerError;
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Int, Var};
use crate::model::kernel::{Kernel, Statement};
use crate::model::region::{Access, ArrayId};
use crate::model::target::Target;
use crate::model::tree::{Expr, Program, Scratch, Test};

const LEAST_TILE_BYTES: u64 = 1 << 20;
/// Room for a few rows of any usual length, and less than the stack that each thread has anyway.
const ALLOWANCE: Int = 4 << 20;
/// A temporary may have a wider type than the data that it is computed from.
const DATA_FACTOR: Int = 2;
/// No address space holds more. The cap keeps every offset into scratch within 64 bits.
const MAX_DATA: Int = 1 << 48;

/// The most bytes of a tile buffer.
pub(crate) fn tile_bytes(target: &Target) -> u64 {
    target.l2_bytes.max(LEAST_TILE_BYTES)
}

/// Adds the bound to a program's tests.
pub(super) fn enforce(
    program: &mut Program,
    kernel: &Kernel,
    target: &Target,
    budget: &Budget,
) -> Result<(), LowerError> {
    let total = |only_private: bool| {
        let sizes = program.scratch.iter().filter(|scratch| scratch.private || !only_private).map(bytes);
        let is_tile = |size: &Expr| size.as_constant().is_some_and(|size| size <= tile_bytes(target).into());
        sizes.filter(|size| !is_tile(size)).fold(Expr::Constant(0), Add::add)
    };
    let (all, private, allowance) = (total(false), total(true), Expr::Constant(ALLOWANCE));
    if Test::at_most(all.clone(), allowance.clone()) != Test::TRUE {
        let limit = allowance.clone() + data_bytes(kernel, budget)? * Expr::Constant(DATA_FACTOR);
        program.valid = Test::all([std::mem::take(&mut program.valid), Test::at_most(all, limit)]);
    }
    program.threaded = program.threaded.take().map(|test| Test::all([test, Test::at_most(private, allowance)]));
    Ok(())
}

fn bytes(scratch: &Scratch) -> Expr {
    Expr::capped_product(scratch.extents.iter().cloned()) * Expr::Constant(scratch.ty.bytes.into())
}

/// The data that a kernel touches: for each array, the box around the access that moves with the most loops.
fn data_bytes(kernel: &Kernel, budget: &Budget) -> Result<Expr, LowerError> {
    let mut widest: BTreeMap<ArrayId, (_, &Statement, &Access)> = BTreeMap::new();
    for statement in &kernel.statements {
        let domain = &statement.site.domain.constraints;
        for access in statement.accesses().map(|id| &kernel.region[id]).filter(|it| !kernel.is_local(it.array)) {
            // A statement with further guards may run on a border only.
            let rank = (indices(statement, access).len(), 2 * statement.site.loops.len() as Int - domain.len() as Int);
            if widest.get(&access.array).is_none_or(|known| known.0 < rank) {
                widest.insert(access.array, (rank, statement, access));
            }
        }
    }
    let mut total = Expr::Constant(0);
    for (_, statement, access) in widest.into_values() {
        let extents = |forms: &[Affine]| -> Result<Vec<Expr>, LowerError> {
            let extent = |form: &Affine| {
                let ends = extremes([(&statement.site.domain, form.clone())], budget)?;
                let extent = ends.map_or(Expr::Constant(0), |[least, greatest]| greatest - least + Expr::Constant(1));
                Ok(extent.max(Expr::Constant(0)))
            };
            forms.iter().map(extent).collect()
        };
        let (sides, cell) = (extents(&access.subscripts)?, Expr::Constant(access.ty.bytes.into()));
        // A diagonal has fewer iterations than its box has cells, and rows that are only read may overlap.
        let iterations = Expr::capped_product(extents(&indices(statement, access))?.into_iter());
        let strides = kernel.region[access.array].strides.iter().map(Expr::from);
        let lengths = strides.zip(&sides).map(|(it, side)| it.clone().max(Expr::Constant(0) - it) * side.clone());
        let span = lengths.fold(cell.clone(), Add::add);
        total = total + (Expr::capped_product(sides.into_iter()).min(iterations) * cell).min(span);
    }
    Ok(total.min(Expr::Constant(MAX_DATA)))
}

/// The indices and quotients that an access moves with.
fn indices(statement: &Statement, access: &Access) -> Vec<Affine> {
    let is_used = |var: &Var| !var.is_param() && access.subscripts.iter().any(|form| form.uses(*var));
    statement.site.domain.vars().into_iter().filter(is_used).map(Affine::from).collect()
}
