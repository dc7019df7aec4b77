//! Tells when distributing loops would expand scalars into arrays that outgrow the data.
//!
//! A scalar that passes between two loops needs a cell for each iteration of both. In a search for nearest neighbours
//! that is a distance for each pair of points, though the data hold only the points. The planner keeps the users of
//! such a scalar within common tiles. This is an estimate: lowering adds the test that enforces the bound.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::planner::Planner;
use crate::lower::tile_bytes;
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Extreme, Int, Var};
use crate::model::region::{Access, ArrayId};
use crate::search::cluster::{Cluster, Piece};

/// An array is taken to have at least this many cells along a loop of unknown length, so a strip of so many rows of
/// a scalar is no larger than the array.
pub(super) const FEW_ROWS: Int = 8;
/// An index with no more values than this is taken to run through a tile, rather than through a whole dimension.
const MAX_TILE_SIDE: Int = 256;
/// The size, relative to the data, that the expanded scalars may have together. The enforced bound leaves some slack.
const MAX_SHARE: f64 = 1.5;

/// If scalars that pass between some parts of a cluster would take too much memory, the positions of the first and
/// the last part that use the largest of them. Each part is given by the ids of its pieces.
pub(super) fn oversized_scalar(
    planner: &Planner,
    cluster: &Cluster,
    parts: &[&[usize]],
) -> Result<Option<RangeInclusive<usize>>, Exhausted> {
    let mut uses: BTreeMap<ArrayId, Vec<(usize, &Piece, &Access)>> = BTreeMap::new();
    for (position, ids) in parts.iter().enumerate() {
        for piece in cluster.pieces.iter().filter(|piece| ids.contains(&piece.id)) {
            for access in accesses(planner, piece).filter(|access| planner.kernel.is_local(access.array)) {
                uses.entry(access.array).or_default().push((position, piece, access));
            }
        }
    }
    let mut shares = Vec::new();
    for (array, uses) in uses {
        let (first, last) = (uses[0].0, uses[uses.len() - 1].0);
        let is_inside = |user: &usize| uses.iter().any(|(_, piece, _)| piece.statement == *user);
        if first == last || !planner.kernel.users(array).iter().all(is_inside) {
            continue;
        }
        let rank = |&&(_, piece, access): &&(_, &Piece, &Access)| free_indices(planner, piece, access).len();
        let most = uses.iter().map(|it| rank(&it)).max();
        let mut share = f64::INFINITY;
        for &(_, piece, access) in uses.iter().filter(|it| Some(rank(it)) == most) {
            share = share.min(share_of_data(planner, cluster, piece, access)?);
        }
        shares.push((share, first..=last));
    }
    let is_oversized = shares.iter().map(|share| share.0).sum::<f64>() > MAX_SHARE;
    Ok(shares.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| is_oversized).map(|share| share.1))
}

fn accesses<'a>(planner: &Planner<'a>, piece: &Piece) -> impl Iterator<Item = &'a Access> + use<'a> {
    let kernel = planner.kernel;
    kernel.statements[piece.statement].accesses().map(|id| &kernel.region[id])
}

/// The indices that an access moves with, and that no loop around the piece fixes.
fn free_indices(planner: &Planner, piece: &Piece, access: &Access) -> Vec<Var> {
    let indices = piece.free().map(|depth| planner.kernel.statements[piece.statement].site.loops[depth].var());
    indices.filter(|&index| access.subscripts.iter().any(|form| form.uses(index))).collect()
}

/// The size of an expanded scalar over that of the cluster's arrays, or 0 if it is no larger than a tile.
fn share_of_data(planner: &Planner, cluster: &Cluster, piece: &Piece, scalar: &Access) -> Result<f64, Exhausted> {
    let mut extents = Vec::new();
    for index in free_indices(planner, piece, scalar) {
        extents.push((index, span(planner, piece, index)?.map_or(f64::INFINITY, |span| span as f64)));
    }
    let bytes = f64::from(scalar.ty.bytes);
    if bytes * extents.iter().map(|extent| extent.1).product::<f64>() <= tile_bytes(planner.target) as f64 {
        return Ok(0.0);
    }
    let is_whole = |var: Var| extents.iter().any(|&(index, extent)| index == var && extent > MAX_TILE_SIDE as f64);
    // For each array, its bytes for each cell of the scalar.
    let mut data: BTreeMap<ArrayId, f64> = BTreeMap::new();
    let accesses = cluster.pieces.iter().flat_map(|piece| accesses(planner, piece));
    for access in accesses.filter(|access| !planner.kernel.is_local(access.array)) {
        // Indices that share a subscript add up, so only one of them counts.
        let own = |form: &Affine| {
            let indices = form.vars().filter(|var| !var.is_param());
            indices.max_by_key(|&var| (is_whole(var), extents.iter().any(|extent| extent.0 == var)))
        };
        let indices: Vec<Var> = access.subscripts.iter().filter_map(own).collect();
        let missed: f64 = extents.iter().filter(|extent| !indices.contains(&extent.0)).map(|it| it.1).product();
        let further = if indices.iter().all(|&var| is_whole(var)) { 1.0 } else { FEW_ROWS as f64 };
        let known = data.entry(access.array).or_default();
        *known = known.max(f64::from(access.ty.bytes) * further / missed);
    }
    Ok(bytes / data.values().fold(0.0, |sum, bytes| sum + bytes))
}

/// The most values that an index of a piece takes within the loops and tiles around it, if that is a constant.
pub(super) fn span(planner: &Planner, piece: &Piece, index: Var) -> Result<Option<Int>, Exhausted> {
    let mut single = piece.domain.map(|form| piece.in_levels(planner.kernel, form));
    single.constraints.retain(|bound: &Constraint| !bound.form.vars().any(|var| matches!(var, Var::Quotient(_))));
    let other = single.map(|form| form.rename(|var| if matches!(var, Var::Loop(_)) { var.sink() } else { var }));
    Ok(match single.intersect(&other).maximum(&(Affine::from(index.sink()) - index), planner.budget)? {
        Extreme::Finite(distance) => Some(distance + 1),
        Extreme::Empty => Some(1),
        Extreme::Unbounded => None,
    })
}
