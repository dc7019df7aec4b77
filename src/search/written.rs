//! The order of the source, for what is left of a cluster's loops.

use super::band::{Axis, level_after};
use super::cluster::{Cluster, Edge};
use crate::math::budget::{Budget, Exhausted};
use crate::model::kernel::Kernel;
use crate::model::schedule::{Loop, Row, Schedule};

/// The order of the source for whole statements, with its parallel loops marked.
pub(super) fn source_order(kernel: &Kernel, cluster: &Cluster, budget: &Budget) -> Result<Schedule, Exhausted> {
    Ok(as_written(kernel, cluster, budget)?.expect("the order of the source keeps its own dependences"))
}

/// The free loops as they were written, unless the loops already chosen make that order illegal.
pub(super) fn as_written(kernel: &Kernel, cluster: &Cluster, budget: &Budget) -> Result<Option<Schedule>, Exhausted> {
    let mut groups: Vec<(Option<_>, Vec<usize>)> = Vec::new();
    for piece in &cluster.pieces {
        let next = piece.free().next().map(|depth| (depth, kernel.statements[piece.statement].site.loops[depth]));
        match groups.last_mut() {
            Some((shared, ids)) if next.is_some() && *shared == next => ids.push(piece.id),
            _ => groups.push((next, vec![piece.id])),
        }
    }
    let group = |id: usize| groups.iter().position(|(_, ids)| ids.contains(&id));
    if cluster.ordering_edges().any(|edge| group(edge.pieces[0]) > group(edge.pieces[1])) {
        return Ok(None);
    }
    let mut parts = Vec::new();
    for (next, ids) in &groups {
        let part = cluster.subset(ids);
        let Some((depth, _)) = *next else {
            parts.push(part.pieces[0].leaf());
            continue;
        };
        // Parts of one statement would each need a guard in a common innermost loop.
        let is_cut =
            part.pieces.iter().all(|piece| piece.statement == part.pieces[0].statement && piece.free().count() == 1);
        if let components @ [_, _, ..] = &(if is_cut { part.components() } else { Vec::new() })[..] {
            for ids in components {
                let Some(own) = as_written(kernel, &part.subset(ids), budget)? else { return Ok(None) };
                parts.push(own);
            }
            continue;
        }
        let axis = own_loop(kernel, &part, depth, budget)?;
        let mut distances = part.edges.iter().zip(&axis.distances);
        if distances.any(|(edge, distance)| !edge.commutes && distance.least.is_none_or(|least| least < 0)) {
            return Ok(None);
        }
        let Some(body) = as_written(kernel, &inside(kernel, &part, &axis, budget)?, budget)? else { return Ok(None) };
        parts.push(around(&part, &axis, body));
    }
    Ok(Some(Schedule::sequence(parts)))
}

/// The source's loop at `depth`, which all the pieces share.
pub(super) fn own_loop(kernel: &Kernel, cluster: &Cluster, depth: usize, budget: &Budget) -> Result<Axis, Exhausted> {
    let index = kernel.statements[cluster.pieces[0].statement].site.loops[depth].var();
    let mut rows: Vec<Row> = Vec::new();
    for piece in &cluster.pieces {
        if rows.iter().all(|row| row.statement != piece.statement) {
            let along = piece.fixed[depth].is_none().then_some(depth);
            rows.push(Row { statement: piece.statement, form: index.into(), along });
        }
    }
    Axis::new(cluster, rows, budget)
}

/// What is left to order inside the loop that [`around`] makes.
pub(super) fn inside(kernel: &Kernel, cluster: &Cluster, axis: &Axis, budget: &Budget) -> Result<Cluster, Exhausted> {
    let mut inner = cluster.fixing(kernel, level_after(cluster.next_level, 0), &axis.rows);
    inner.enter(&axis.rows, budget)?;
    inner.next_level += 1;
    Ok(inner)
}

/// One plain loop along `axis`.
pub(super) fn around(cluster: &Cluster, axis: &Axis, body: Schedule) -> Schedule {
    let plain = Loop::new(level_after(cluster.next_level, 0), axis.rows.clone(), axis.trips, body);
    Loop { parallelism: axis.parallelism(cluster, &[]), ..plain }.into()
}

/// The outermost loop that all of a cluster shares in the source and that carries one of its edges that `counts`.
pub(super) fn outermost_carrier(
    kernel: &Kernel,
    cluster: &Cluster,
    counts: impl Fn(&Edge) -> bool,
    budget: &Budget,
) -> Result<Option<Axis>, Exhausted> {
    let site = |at: usize| &kernel.statements[cluster.pieces[at].statement].site;
    for depth in 0..(0..cluster.pieces.len()).map(|at| site(0).common_depth(site(at))).min().unwrap_or(0) {
        let axis = own_loop(kernel, cluster, depth, budget)?;
        if cluster.edges.iter().zip(&axis.distances).any(|(edge, distance)| counts(edge) && !distance.is_zero()) {
            return Ok(Some(axis));
        }
    }
    Ok(None)
}
