//! Time tiles that all threads can start at once.
//!
//! A wavefront has no more tiles to share than there are tiles in time. If dependences lean no further one way in space
//! than a second slope allows, each band of steps splits into tiles that shrink with time and need nothing of each
//! other, and then the tiles that grow between them.

use std::rc::Rc;

use super::planner::Planner;
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int};
use crate::model::schedule::{Leaf, Loop, Parallelism, Row, Schedule, row_of};
use crate::search::band::{self, Axis, level_after};
use crate::search::cluster::Cluster;

/// The split tiles of time and of the skewed axis `space`, around `tile`, unless there is no second slope. The tile
/// leaves the cluster's next two levels free, and `spare` too.
pub(super) fn split_tiles(
    planner: &Planner,
    cluster: &Cluster,
    [(time, steps), (space, size)]: [(&Axis, Int); 2],
    spare: usize,
    tile: &Schedule,
) -> Result<Option<Schedule>, Exhausted> {
    // A scalar would have to outlive both kinds of tile.
    let mut writes =
        cluster.pieces.iter().map(|piece| &planner.kernel.region[planner.kernel.statements[piece.statement].write]);
    if writes.any(|write| planner.kernel.is_local(write.array)) {
        return Ok(None);
    }
    let Some((mirror, slopes)) = band::mirrored(planner.kernel, cluster, time, space, planner.budget)? else {
        return Ok(None);
    };
    // The steps of a reduction may lean further than that, and would then meet in two tiles that run at once.
    for edge in cluster.edges.iter().filter(|edge| edge.commutes) {
        if edge.distance(&mirror, planner.budget)?.least.is_none_or(|least| least < 0) {
            return Ok(None);
        }
    }
    let [outer, inner, across] = [0, 1, spare].map(|offset| level_after(cluster.next_level, offset));
    // Both rows count from the first step of the band. Their sum then grows with time alone.
    let from_start = |row: &Row, slope: Int| row.form.clone().plus_multiple(&outer.into(), -slope * steps);
    let sum = |row: &Row| {
        let [lean, time] = [&mirror[..], &time.rows[..]].map(|rows| row_of(rows, row.statement).form.constant());
        row.form.constant() + lean - (slopes[0] + slopes[1]) * time
    };
    let sums = || space.rows.iter().map(sum);
    let (least, greatest) = (sums().min().unwrap_or(0), sums().max().unwrap_or(0));
    let width = ((slopes[0] + slopes[1]) * (steps - 1) + greatest - least + size) / size * size;
    let rows: Rc<[Row]> = space.rows.iter().map(|row| Row { form: from_start(row, slopes[0]), ..*row }).collect();
    let phase = |grows: bool| {
        let mut body = filtered(tile, &|statement| {
            let edge = from_start(row_of(&mirror, statement), slopes[1]) - least + Affine::from(across) * width;
            if grows { Constraint::at_least(edge, 0) } else { Constraint::less(edge, 0) }
        });
        if width > size {
            body = Loop { tile: size, ..Loop::new(inner, rows.clone(), (width / size) as f64, body) }.into();
        }
        // Each kind of tile does half the work.
        let plain = Loop::new(across, rows.clone(), (space.trips / width as f64).max(1.0) / 2.0, body);
        Schedule::from(Loop { tile: width, parallelism: Parallelism::Parallel, ..plain })
    };
    let bands = (time.trips / steps as f64).max(1.0);
    Ok(Some(
        Loop {
            tile: steps,
            ..Loop::new(outer, time.rows.clone(), bands, Schedule::sequence([phase(false), phase(true)]))
        }
        .into(),
    ))
}

/// A schedule with one more filter on each leaf.
fn filtered(schedule: &Schedule, filter: &impl Fn(usize) -> Constraint) -> Schedule {
    match schedule {
        Schedule::Leaf(Leaf { statement, filters }) => Schedule::Leaf(Leaf {
            statement: *statement,
            filters: filters.iter().cloned().chain([filter(*statement)]).collect(),
        }),
        Schedule::Sequence(parts) => Schedule::sequence(parts.iter().map(|part| filtered(part, filter))),
        Schedule::Loop(inner) => Loop { body: filtered(&inner.body, filter), ..Loop::clone(inner) }.into(),
    }
}
