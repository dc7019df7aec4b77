//! Writes out a fragment as a region.
//!
//! ```text
//! for (i = 0; i < n; i++)           loop i from 0 to n - 1
//!   if (i > 0 && a[i] < 0)            guard i >= 1
//!     b[i] = a[i - 1];                  p = load a[i] < 0
//!                                       store b[i] = (load a[i - 1] if p) if p
//! ```
//!
//! [`Walk`] visits the blocks and hands each instruction to the type whose job it is. Each type owns its state, and
//! takes as arguments whatever else it reads or changes. Each uses only those above it in this table.
//!
//! | Type | Owns |
//! |---|---|
//! | [`tables::Tables`] | The IR's type, operation or instruction for each handle. |
//! | [`scopes::Scopes`] | The bodies and loops that are open, and the constraints that hold in them. |
//! | [`variables::Variables`] | The region's parameters and quotients. |
//! | [`RegionWriter`] | Those three, and the region so far. All below write through it, and call it `out`. |
//! | [`data::Dataflow`] | The inputs, and how pure instructions become values. |
//! | [`merges::Merges`] | Predicates, and what stands for each phi. |
//! | [`exports::Exports`] | The values that outlive a loop or the region. |
//! | [`memory::Memory`] | The [`arrays::Arrays`], and the stores so far. |
//! | [`assumptions::Assumptions`] | What is to be assumed, and what has been. |
//! | [`hoist::Hoisting`] | When each invariant may be computed at the entry. |
//! | [`Walk`] | Those six, and the premises. |

mod apart;
mod arrays;
mod assumptions;
mod data;
mod exports;
mod facts;
mod flatten;
mod harmless;
mod hoist;
mod maximum;
mod memory;
mod merges;
mod minimum;
mod overlaps;
mod rows;
mod scopes;
mod tables;
mod variables;
mod walk;
mod writer;

use self::overlaps::Overlaps;
use self::walk::{Walk, Walked};
use self::writer::{RegionWriter, Written};
use super::demand::Demand;
use super::evaluate::Evaluator;
use super::extracted::Extracted;
use super::fragment::Fragment;
use super::handles::original_loop;
use super::prologue::Prologue;
use super::seam::Seam;
use super::skeleton::Skeleton;
use super::unsupported::{Cause, Modelled, Unsupported};
use crate::location::Location;

/// Models a fragment. `claimed` marks the blocks of the function's earlier regions.
pub fn build<'ctx>(fragment: &Fragment, claimed: &[bool]) -> Modelled<Extracted<'ctx>> {
    let (skeleton, mut evaluator) = Skeleton::find(fragment, claimed)?;
    let demand = Demand::new(&skeleton, &mut evaluator);
    let Evaluator { symbols, invariants, committed, .. } = evaluator;
    let mut out = RegionWriter::new(fragment, symbols);
    let walked = Walk::new(&skeleton, &demand, invariants, committed).run(&mut out)?;
    finish(&skeleton, out.finish(), walked)
}

/// The steps that need the whole region: overlaps, the code at the entry, and subscripts.
fn finish<'ctx>(skeleton: &Skeleton, written: Written<'ctx>, walked: Walked) -> Modelled<Extracted<'ctx>> {
    let fragment = skeleton.fragment;
    let Written { mut region, tables, offsets, loops, prologue, budget } = written;
    let Walked { arrays, row_entries, mut invariants, inputs, requirements, hoisting, slots, premises } = walked;
    if loops.is_empty() {
        return Err(Unsupported::new(Cause::Dead));
    }
    if !premises.iter().all(|premise| premise.is_known_ahead(&region, tables.operations())) {
        return Err(skeleton.branches.cannot_presume());
    }

    let overlaps = Overlaps::find(&arrays, skeleton)?;
    region.may_overlap = overlaps.pairs.clone();
    region.logic.whole_objects = arrays.whole_objects(fragment, &mut invariants);
    region.logic.has_flat_addresses = true;
    let prologue = hoisting.finish(Prologue { inputs, requirements, ..prologue }, invariants, &budget)?;

    let (types, operations, accesses) = tables.finish();
    let unknown_layout = |message: String| Unsupported::new(Cause::Layout(message));
    doall::layout::recover_subscripts(&mut region, &offsets).map_err(|error| unknown_layout(error.to_string()))?;
    if let Some(access) = flatten::flattened_access(&region, &prologue) {
        let place = accesses[access.0 as usize].instruction.and_then(Location::of);
        return Err(Unsupported { cause: Cause::Flattened, place });
    }
    let rows = row_entries.add_rows(&mut region, &arrays, &overlaps.beside_rows)?;
    region.validate().map_err(|error| unknown_layout(error.to_string()))?;

    Ok(Extracted {
        apart: apart::test(&region, &arrays, &overlaps)?,
        seam: Seam::new(fragment, slots.iter().map(|slot| slot.1).collect())?,
        region,
        types,
        operations,
        accesses,
        loops: loops.into_iter().map(|number| original_loop(fragment.flow, number)).collect(),
        live_outs: slots.iter().map(|&(array, live)| (array, live.ty().to_inkwell())).collect(),
        sets_errno: !skeleton.errno_calls.is_empty(),
        tests_errno: !overlaps.beside_errno.is_empty(),
        premises,
        rows,
        prologue,
    })
}
