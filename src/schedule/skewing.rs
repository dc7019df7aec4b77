//! Schedules that need a skewed band: tiles through time, and wavefronts of jammed rows.

use super::band::{self, Axis, Kind, level};
use super::cluster::Cluster;
use super::layouts::Slot;
use super::planner::{Context, Plan, Planner};
use super::tree::{Loop, Mode, Parallelism, Row, Schedule, row_of};
use crate::budget::Exhausted;
use crate::sets::{Affine, Int};

/// A wider wave spends too long on its scalar edges, and has more rows under way than the caches follow.
const MAX_WAVE_LANES: u32 = 16;

impl Planner<'_> {
    /// Considers the skewed schedules of a strong component whose unskewed band is `common`.
    pub(super) fn skew(
        &mut self,
        cluster: &Cluster,
        common: &[Axis],
        context: Context,
        best: &mut Option<Plan>,
    ) -> Result<(), Exhausted> {
        let heaviest = cluster.heaviest();
        let depth = heaviest.free().count();
        let is_ordered = |axis: &Axis| axis.parallelism(cluster, &[]) == Parallelism::Ordered;
        if depth < 2 || !common.first().is_some_and(is_ordered) || !self.model.is_stencil(cluster) {
            return Ok(());
        }
        let band = band::find(self.kernel, cluster, Kind::Skewed, self.budget)?;
        if band.len() < 2 || band[0].rows != common[0].rows {
            return Ok(());
        }
        let is_recurrence = is_ordered(&band[1]) && cluster.pieces.iter().all(|piece| piece.free().count() == 2);
        let deepest = cluster.pieces.iter().filter(|piece| piece.free().count() == depth);
        if deepest
            .map(|piece| row_of(&band[0].rows, piece.statement))
            .any(|row| self.model.accumulates_along(row.statement, row.along))
        {
            if !context.in_tile && (band.len() > common.len() || band.iter().any(|axis| axis.slanted)) {
                let sizes = self.time_tile_sizes(cluster, &band);
                self.tile_skewed(cluster, &band, sizes, context, best)?;
            }
            if is_recurrence {
                self.jam_wavefront(cluster, &band, false, context, best)?;
            }
        } else if is_recurrence {
            self.jam_wavefront(cluster, &band, true, context, best)?;
            if self.model.threads && !context.in_tile {
                let page = (4096 / self.model.cell_bytes(heaviest.statement)).clamp(256, 1024);
                let sizes = [64, page].map(|size| Some(self.tile_size(size))).into();
                self.tile_skewed(cluster, &band, sizes, context, best)?;
            }
        }
        Ok(())
    }

    /// Runs several rows of a recurrence at once, each a step behind the one before, so that their chains overlap.
    /// They can be lanes if they `lie_apart` in memory, which steps of time do not.
    fn jam_wavefront(
        &mut self,
        cluster: &Cluster,
        band: &[Axis],
        lie_apart: bool,
        context: Context,
        best: &mut Option<Plan>,
    ) -> Result<(), Exhausted> {
        let lagged = band[1]
            .rows
            .iter()
            .map(|row| Row { form: row.form.clone() + &row_of(&band[0].rows, row.statement).form, ..*row });
        let band = [band[0].clone(), Axis::new(cluster, lagged.collect(), self.budget)?];
        let inner = Slot { axis: 1, tile: 1, mode: Mode::Serial, packs: false };
        let mut modes = vec![Mode::Jam(4), Mode::Jam(8)];
        // Every lane reads and writes a little further along its row in each step, so both loops must suit vectors.
        let rows = band.iter().flat_map(|axis| axis.rows.iter().map(|row| (row.statement, row.along)));
        if let Some(lanes) =
            self.model.lanes(rows).filter(|_| lie_apart && cluster.edges.iter().all(|edge| !edge.commutes))
        {
            modes.extend([lanes, 2 * lanes, 4 * lanes].map(|lanes| Mode::Wave(lanes.min(MAX_WAVE_LANES))));
            modes.dedup();
        }
        let layouts = modes.into_iter().map(|mode| vec![Slot { axis: 0, mode, ..inner }, inner]).collect();
        self.consider_layouts(cluster, &band, layouts, context, best)
    }

    /// Tiles the axes of a skewed band that have a size. With time as the first axis, that takes a tile of space through
    /// many steps while it is in the cache. Threads take split tiles, or the tiles of a wavefront.
    fn tile_skewed(
        &mut self,
        cluster: &Cluster,
        band: &[Axis],
        sizes: Vec<Option<Int>>,
        context: Context,
        best: &mut Option<Plan>,
    ) -> Result<(), Exhausted> {
        let tiled: Vec<(&Axis, Int)> = band.iter().zip(sizes).filter_map(|(axis, size)| Some((axis, size?))).collect();
        if tiled.len() < 2 {
            return Ok(());
        }
        let first = cluster.next_level;
        let mut tile = self.within_tile(cluster, &tiled)?;
        tile.next_level += 1;
        let was_in_thread = std::mem::replace(&mut self.in_thread, true);
        let plan = self.plan(&tile, Context { in_tile: true, ..context });
        self.in_thread = was_in_thread;
        let Some(Plan { mut schedule, .. }) = plan? else { return Ok(()) };
        let tiles = |&(axis, size): &(&Axis, Int)| (axis.trips / size as f64).max(1.0);
        for (position, pair @ &(axis, size)) in tiled.iter().enumerate().skip(2).rev() {
            schedule =
                Loop { tile: size, ..Loop::new(level(first, position), axis.rows.clone(), tiles(pair), schedule) }
                    .into();
        }
        let tile_loop = |position: usize, trips: f64, body: Schedule| Loop {
            tile: tiled[position].1,
            ..Loop::new(level(first, position), tiled[position].0.rows.clone(), trips, body)
        };
        // The steps of a reduction may run against the band, and would then meet on a wavefront.
        let runs_forward = |axis: &Axis| axis.distances.iter().all(|it| it.least.is_some_and(|least| least >= 0));
        if !self.model.threads || !tiled[..2].iter().all(|(axis, _)| runs_forward(axis)) {
            let space = tile_loop(1, tiles(&tiled[1]), schedule);
            return self.consider(best, tile_loop(0, tiles(&tiled[0]), space.into()).into());
        }
        if let Some(split) = self.split_tiles(cluster, [tiled[0], tiled[1]], tiled.len(), &schedule)? {
            self.consider(best, split)?;
            // A wavefront is wide only if there are many steps, which a guess cannot promise.
            if !self.is_forced() && !self.model.has_fixed_length(&tiled[0].0.rows) {
                return Ok(());
            }
        }
        // Tiles whose first two coordinates have the same sum do not depend on each other.
        let fronts = tiles(&tiled[0]) + tiles(&tiled[1]) - 1.0;
        let across = tile_loop(0, tiles(&tiled[0]) * tiles(&tiled[1]) / fronts, tile_loop(1, 1.0, schedule).into());
        let across = Loop { parallelism: Parallelism::Parallel, ..across };
        let front = Affine::from(level(first, 0)) + level(first, 1);
        let rows = tiled[1].0.rows.iter().map(|row| Row { form: front.clone(), ..*row }).collect();
        self.consider(best, Loop::new(level(first, tiled.len()), rows, fronts, across.into()).into())
    }

    /// The tile size of each axis, or `None` to leave it whole. Rows stay long, so that vector loops run well.
    fn time_tile_sizes(&mut self, cluster: &Cluster, band: &[Axis]) -> Vec<Option<Int>> {
        let target = self.model.target;
        let point = self.model.bytes_per_point(cluster, &band[0].rows);
        let space = &band[1..];
        let free = cluster.heaviest().free().count() - 1;
        let mut sizes = if free == 1 {
            vec![Some(64), Some((target.l1_bytes as Int / 2 / point).max(64))]
        } else {
            let mut points = (target.l2_bytes as Int / 2 / point).max(64);
            let row = space.last().filter(|_| space.len() == free).map(|axis| axis.trips as Int);
            // A row that is itself a recurrence runs as part of a wave, whose ends are slow.
            let is_wave = space.last().is_some_and(|axis| axis.rows.iter().any(|row| self.model.recurs_along(row)));
            let longest = if is_wave { 4096 } else { 4096 / self.model.cell_bytes(cluster.heaviest().statement) };
            let row_tile = row.filter(|&row| row > longest * 3 / 4).map(|_| longest);
            let untiled = cluster.heaviest().work() / band.iter().map(|axis| axis.trips).product::<f64>();
            points /= row_tile.or(row).unwrap_or(1).max(1) * (untiled.round() as Int).max(1);
            let sides = space.len() - usize::from(row.is_some());
            let side = ((points as f64).powf(1.0 / sides as f64) as Int).clamp(4, 256);
            let side = if side >= 16 || is_wave { (side / 16).max(1 + Int::from(is_wave)) * 16 } else { side / 4 * 4 };
            // A wavefront has no more tiles for threads to share than there are tiles in time.
            let steps = (side / 2).clamp(if sides == 1 { 8 } else { 4 }, if self.model.threads { 16 } else { 32 });
            [Some(steps)].into_iter().chain(vec![Some(side); sides]).chain(row.map(|_| row_tile)).collect()
        };
        for size in sizes.iter_mut().flatten() {
            *size = self.tile_size(*size);
        }
        sizes
    }
}
