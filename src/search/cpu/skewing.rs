//! Schedules that need a skewed band: tiles through time, and waves of rows.
//!
//! ```text
//! for t for i b[i] = a[i - 1] + a[i] + a[i + 1]; ...      tile (t, i + t): a tile of space takes many steps in the cache
//! for i for j x[i][j] = x[i - 1][j] + x[i][j - 1]         run rows i..i + 7 at once, each two columns behind the last
//! ```

use super::arrange::consider_patterns;
use super::diamonds::split_tiles;
use super::judge::Priced;
use super::patterns::{Slot, point};
use super::planner::{Context, Planner};
use super::tiles::within_tile;
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Int};
use crate::model::schedule::{Loop, Mode, Parallelism, Row, Schedule, row_of};
use crate::model::survey::{Survey, Walk};
use crate::model::target::PAGE_BYTES;
use crate::search::band::{self, Axis, BandKind, level_after};
use crate::search::cluster::Cluster;

/// A wider wave spends too long on its scalar edges, and has more rows under way than the caches follow.
const MAX_WAVE_LANES: u32 = 16;
/// The scalar rows that may run at once. Fewer do not hide a chain's latency.
const JAMMED_ROWS: [u32; 2] = [4, 8];
/// How many vectors a wave may have, to hide the latency of its chain.
const WAVE_VECTORS: [u32; 3] = [1, 2, 4];
/// A tile of waves holds at least this many, as the first and the last rows of a tile run one by one.
const LEAST_WAVES: Int = 2;
/// A row that is longer than this share of a tile's is cut too, as its length is only a guess.
const NEARLY_FULL: f64 = 0.75;
/// The rows and the least and most columns of the tiles in which threads share a recurrence. A tile must outlast a
/// barrier, and a row must have many.
const RECURRENCE_ROWS: Int = 64;
const RECURRENCE_COLUMNS: [Int; 2] = [256, 1024];
/// The most cells in a tile's row that is itself a recurrence. It runs as part of a wave, whose ends are slow.
const WAVE_ROW: Int = 4096;
/// The steps of a tile in one dimension of space, and the least cells of any tile.
const LINE_STEPS: Int = 64;
const LEAST_CELLS: Int = 64;
/// The least and the greatest side of a tile across its rows. A side is a multiple of the least, or of a wave's lanes.
const SIDES: [Int; 2] = [4, 256];
/// A tile slants by a cell or two in each step, so it takes a step for every so many cells of its side.
const CELLS_PER_STEP: Int = 2;
/// The least steps of a tile in two dimensions of space, and in more.
const LEAST_STEPS_2D: Int = 8;
const LEAST_STEPS_3D: Int = 4;
/// Past this many steps the traffic is gone.
const MOST_STEPS: Int = 32;
/// With threads there are fewer, as a wavefront has no more tiles to share than there are tiles in time.
const MOST_STEPS_THREADED: Int = 16;

/// Considers the skewed schedules of a strong component whose unskewed band is `common`.
pub(super) fn skew(
    planner: &mut Planner,
    cluster: &Cluster,
    common: &[Axis],
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let heaviest = cluster.heaviest();
    let depth = heaviest.free().count();
    let is_ordered = |axis: &Axis| axis.parallelism(cluster, &[]) == Parallelism::Ordered;
    if depth < 2 || !common.first().is_some_and(is_ordered) || !is_stencil(planner.survey, cluster) {
        return Ok(());
    }
    let band = band::find(planner.kernel, cluster, BandKind::Skewed, planner.budget)?;
    if band.len() < 2 || band[0].rows != common[0].rows {
        return Ok(());
    }
    let is_recurrence = is_ordered(&band[1]) && cluster.pieces.iter().all(|piece| piece.free().count() == 2);
    let deepest = cluster.pieces.iter().filter(|piece| piece.free().count() == depth);
    if deepest
        .map(|piece| row_of(&band[0].rows, piece.statement))
        .any(|row| planner.survey.accumulates_along(row.statement, row.along))
    {
        if !context.in_tile && (band.len() > common.len() || band.iter().any(|axis| axis.slanted)) {
            let sizes = time_tile_sizes(planner, cluster, &band);
            tile_skewed(planner, cluster, &band, sizes, context, best)?;
        }
        if is_recurrence {
            jam_wavefront(planner, cluster, &band, false, context, best)?;
        }
    } else if is_recurrence {
        jam_wavefront(planner, cluster, &band, true, context, best)?;
        if planner.threads && !context.in_tile {
            let page = (Int::from(PAGE_BYTES) / planner.survey.cell_bytes(heaviest.statement))
                .clamp(RECURRENCE_COLUMNS[0], RECURRENCE_COLUMNS[1]);
            let sizes = [RECURRENCE_ROWS, page].map(|size| Some(planner.judge.tile_size(size))).into();
            tile_skewed(planner, cluster, &band, sizes, context, best)?;
        }
    }
    Ok(())
}

/// Runs several rows of a recurrence at once, each a step behind the one before, so that their chains overlap.
/// They can be lanes if they `lie_apart` in memory, which steps of time do not.
fn jam_wavefront(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    lie_apart: bool,
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let lagged = band[1]
        .rows
        .iter()
        .map(|row| Row { form: row.form.clone() + &row_of(&band[0].rows, row.statement).form, ..*row });
    let band = [band[0].clone(), Axis::new(cluster, lagged.collect(), planner.budget)?];
    let inner = point(1);
    let mut modes = Vec::from(JAMMED_ROWS.map(Mode::Jam));
    // Every lane reads and writes a little further along its row in each step, so both loops must suit vectors.
    let rows = band.iter().flat_map(|axis| axis.rows.iter().map(|row| (row.statement, row.along)));
    if let Some(lanes) = planner
        .survey
        .lanes(planner.target, rows)
        .filter(|_| lie_apart && cluster.edges.iter().all(|edge| !edge.commutes))
    {
        modes.extend(WAVE_VECTORS.map(|vectors| Mode::Wave((vectors * lanes).min(MAX_WAVE_LANES))));
        modes.dedup();
    }
    let patterns = modes.into_iter().map(|mode| vec![Slot { axis: 0, mode, ..inner }, inner]).collect();
    consider_patterns(planner, cluster, &band, patterns, context, best)
}

/// Tiles the axes of a skewed band that have a size. With time as the first axis, that takes a tile of space through
/// many steps while it is in the cache. Threads take split tiles, or the tiles of a wavefront.
fn tile_skewed(
    planner: &mut Planner,
    cluster: &Cluster,
    band: &[Axis],
    sizes: Vec<Option<Int>>,
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let tiled: Vec<(&Axis, Int)> = band.iter().zip(sizes).filter_map(|(axis, size)| Some((axis, size?))).collect();
    if tiled.len() < 2 {
        return Ok(());
    }
    let first = cluster.next_level;
    let mut tile = within_tile(planner, cluster, &tiled)?;
    tile.next_level += 1;
    let outside = (planner.judge.in_thread, planner.judge.is_warm);
    (planner.judge.in_thread, planner.judge.is_warm) = (true, true);
    let plan = planner.plan(&tile, Context { in_tile: true, ..context });
    (planner.judge.in_thread, planner.judge.is_warm) = outside;
    let Some(Priced { mut schedule, .. }) = plan? else { return Ok(()) };
    let tiles = |&(axis, size): &(&Axis, Int)| (axis.trips / size as f64).max(1.0);
    for (position, pair @ &(axis, size)) in tiled.iter().enumerate().skip(2).rev() {
        schedule =
            Loop { tile: size, ..Loop::new(level_after(first, position), axis.rows.clone(), tiles(pair), schedule) }
                .into();
    }
    let tile_loop = |position: usize, trips: f64, body: Schedule| Loop {
        tile: tiled[position].1,
        ..Loop::new(level_after(first, position), tiled[position].0.rows.clone(), trips, body)
    };
    // The steps of a reduction may run against the band, and would then meet on a wavefront.
    let runs_forward = |axis: &Axis| axis.distances.iter().all(|it| it.least.is_some_and(|least| least >= 0));
    if !planner.threads || !tiled[..2].iter().all(|(axis, _)| runs_forward(axis)) {
        let space = tile_loop(1, tiles(&tiled[1]), schedule);
        return planner.judge.consider(best, tile_loop(0, tiles(&tiled[0]), space.into()).into());
    }
    if let Some(split) = split_tiles(planner, cluster, [tiled[0], tiled[1]], tiled.len(), &schedule)? {
        planner.judge.consider(best, split)?;
        // A wavefront is wide only if there are many steps, which a guess cannot promise.
        if !planner.judge.is_forced() && !planner.survey.has_fixed_length(&tiled[0].0.rows) {
            return Ok(());
        }
    }
    // Tiles whose first two coordinates have the same sum do not depend on each other.
    let fronts = tiles(&tiled[0]) + tiles(&tiled[1]) - 1.0;
    let across = tile_loop(0, tiles(&tiled[0]) * tiles(&tiled[1]) / fronts, tile_loop(1, 1.0, schedule).into());
    let across = Loop { parallelism: Parallelism::Parallel, ..across };
    let front = Affine::from(level_after(first, 0)) + level_after(first, 1);
    let rows = tiled[1].0.rows.iter().map(|row| Row { form: front.clone(), ..*row }).collect();
    planner.judge.consider(best, Loop::new(level_after(first, tiled.len()), rows, fronts, across.into()).into())
}

/// The tile size of each axis, or `None` to leave it whole. Rows stay long, so that vector loops run well.
fn time_tile_sizes(planner: &mut Planner, cluster: &Cluster, band: &[Axis]) -> Vec<Option<Int>> {
    let [in_l1, in_l2] = planner.target.room_for_tiles();
    let point = bytes_per_point(planner.survey, cluster, &band[0].rows);
    let space = &band[1..];
    let free = cluster.heaviest().free().count() - 1;
    let mut sizes = if free == 1 {
        vec![Some(LINE_STEPS), Some((in_l1 / point).max(LEAST_CELLS))]
    } else {
        let mut points = (in_l2 / point).max(LEAST_CELLS);
        let row = space.last().filter(|_| space.len() == free).map(|axis| axis.trips as Int);
        let is_wave = space.last().is_some_and(|axis| axis.rows.iter().any(|row| planner.survey.recurs_along(row)));
        let longest = if is_wave {
            WAVE_ROW
        } else {
            Int::from(PAGE_BYTES) / planner.survey.cell_bytes(cluster.heaviest().statement)
        };
        let row_tile = row.filter(|&row| row as f64 > NEARLY_FULL * longest as f64).map(|_| longest);
        let heaviest = cluster.heaviest();
        let is_in_band =
            |depth: usize| band.iter().any(|axis| row_of(&axis.rows, heaviest.statement).along == Some(depth));
        let untiled: f64 =
            heaviest.free().filter(|&depth| !is_in_band(depth)).map(|depth| heaviest.extents[depth]).product();
        points /= row_tile.or(row).unwrap_or(1).max(1) * (untiled.round() as Int).max(1);
        let sides = space.len() - usize::from(row.is_some());
        let side = ((points as f64).powf(1.0 / sides as f64) as Int).clamp(SIDES[0], SIDES[1]);
        let lanes = Int::from(MAX_WAVE_LANES);
        let side = match is_wave {
            true => (side / lanes).max(LEAST_WAVES) * lanes,
            false => side - side % if side >= lanes { lanes } else { SIDES[0] },
        };
        let least = if sides > 1 { LEAST_STEPS_3D } else { LEAST_STEPS_2D };
        let steps =
            (side / CELLS_PER_STEP).clamp(least, if planner.threads { MOST_STEPS_THREADED } else { MOST_STEPS });
        [Some(steps)].into_iter().chain(vec![Some(side); sides]).chain(row.map(|_| row_tile)).collect()
    };
    for size in sizes.iter_mut().flatten() {
        *size = planner.judge.tile_size(*size);
    }
    sizes
}

/// The bytes of one cell of each array that a cluster's deepest statements walk along all their loops but `time`.
fn bytes_per_point(survey: &Survey, cluster: &Cluster, time: &[Row]) -> Int {
    let depth = cluster.heaviest().free().count();
    let mut arrays = Vec::new();
    for piece in cluster.pieces.iter().filter(|piece| piece.free().count() == depth) {
        let space = || piece.free().filter(|&depth| Some(depth) != row_of(time, piece.statement).along);
        let walks = survey.usages[piece.statement].walks.iter();
        let walked = walks.filter(|walk| space().all(|depth| walk.varies >> depth & 1 != 0));
        // A subscript that no loop walks picks one of two buffers, as a rule.
        let buffers = |walk: &Walk| 1 + Int::from(walk.dimensions.iter().any(Vec::is_empty));
        arrays.extend(walked.map(|walk| (walk.array, walk.cell_bytes as Int * buffers(walk))));
    }
    arrays.sort_unstable();
    arrays.dedup();
    arrays.iter().map(|array| array.1).sum::<Int>().max(1)
}

/// Whether the heaviest statement reads what the cluster writes only at fixed offsets from one place.
fn is_stencil(survey: &Survey, cluster: &Cluster) -> bool {
    let walks = &survey.usages[cluster.heaviest().statement].walks;
    let is_written = |array| cluster.pieces.iter().any(|piece| survey.usages[piece.statement].write().array == array);
    let written = walks.iter().filter(|walk| is_written(walk.array));
    // A sum that is spread over its neighbours, as in a transposed convolution, takes no steps through time.
    let is_spread = |walk: &Walk| walk.dimensions.iter().filter(|terms| terms.len() > 1).count() > 1;
    !written.clone().any(is_spread)
        && written.clone().all(|a| written.clone().all(|b| a.array != b.array || a.dimensions == b.dimensions))
}
