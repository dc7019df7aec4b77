//! Plans the inside of a tile afresh, as the smaller problem that it is.

use std::rc::Rc;

use super::expansion::{FEW_ROWS, oversized_scalar, span};
use super::judge::Priced;
use super::patterns::LEAST_TILES;
use super::planner::{Context, Planner};
use crate::math::budget::Exhausted;
use crate::math::sets::Int;
use crate::model::schedule::{Loop, row_of, tile_constraints};
use crate::search::band::{Axis, level_after};
use crate::search::cluster::{Cluster, Piece};

/// The rows of a strip: a multiple of every height of register tile, and enough to repay packing for each strip.
const STRIP: Int = 192;

/// The cluster within one tile of some axes, whose loops take the next levels.
pub(super) fn within_tile(
    planner: &mut Planner,
    cluster: &Cluster,
    tiled: &[(&Axis, Int)],
) -> Result<Cluster, Exhausted> {
    let mut parts = Vec::new();
    for whole in &cluster.pieces {
        let mut piece = Piece { id: planner.new_piece_id(), ..Piece::clone(whole) };
        for (position, &(axis, size)) in tiled.iter().enumerate() {
            let row = row_of(&axis.rows, piece.statement);
            Rc::make_mut(&mut piece.domain).extend(tile_constraints(
                level_after(cluster.next_level, position),
                &row.form,
                size,
            ));
            if let Some(depth) = row.along {
                piece.extents[depth] = piece.extents[depth].min(size as f64);
            }
        }
        parts.push((whole.id, piece, Vec::new()));
    }
    Ok(Cluster { next_level: cluster.next_level + tiled.len() as u32, ..cluster.refined(parts, planner.budget)? })
}

/// Considers fusing components only by strips of an axis of their band. Each keeps its own best schedule, while a
/// scalar that passes between them needs storage for one strip rather than for the whole nest.
pub(super) fn fuse_by_strips(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let Some(outermost) = band.first().filter(|_| context.jammed.is_none()) else { return Ok(()) };
    let components = cluster.components();
    if oversized_scalar(planner, cluster, &components.iter().map(Vec::as_slice).collect::<Vec<_>>())?.is_some() {
        return shrink_scalars(planner, cluster, band, context, best);
    }
    let is_wide_scalar = |piece: &Rc<Piece>| {
        let write = &planner.kernel.region[planner.kernel.statements[piece.statement].write];
        planner.kernel.is_local(write.array) && write.subscripts.len() > 1
    };
    let is_long = planner.judge.is_forced() || outermost.trips >= f64::from(LEAST_TILES) * STRIP as f64;
    if context.in_tile || !is_long || !cluster.pieces.iter().any(is_wide_scalar) {
        return Ok(());
    }
    consider_strips(planner, cluster, outermost, STRIP, context, best)
}

/// Considers strips of the first axis that is longer than a strip. If the scalars are still too large, the plan of
/// a strip cuts the next axis, and so makes tiles. With no such axis left, it considers strips of a few rows.
fn shrink_scalars(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let piece = cluster.heaviest();
    let loops = &planner.kernel.statements[piece.statement].site.loops;
    for size in [STRIP, FEW_ROWS] {
        for axis in band {
            let Some(depth) = row_of(&axis.rows, piece.statement).along else { continue };
            if span(planner, piece, loops[depth].var())?.is_none_or(|span| span > size) {
                return consider_strips(planner, cluster, axis, size, context, best);
            }
        }
    }
    Ok(())
}

fn consider_strips(
    planner: &mut Planner,
    cluster: &Cluster,
    axis: &Axis,
    size: Int,
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let size = planner.judge.tile_size(size);
    let strip = within_tile(planner, cluster, &[(axis, size)])?;
    let Some(body) = planner.plan(&strip, Context { in_tile: true, ..context })? else { return Ok(()) };
    let trips = (axis.trips / size as f64).max(1.0);
    let plain = Loop::new(level_after(cluster.next_level, 0), axis.rows.clone(), trips, body.schedule);
    planner.judge.consider(best, Loop { tile: size, parallelism: axis.parallelism(cluster, &[]), ..plain }.into())
}
