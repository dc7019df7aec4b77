//! Lists the promising ways to order, tile, jam and vectorise the loops of a band. For a product's `(i, j, k)`:
//!
//! ```text
//! a stream          i, k (jam 4), j (vector)
//! a register tile   i (jam 6), j (vector), k
//! inside panels     K, J (packs), i (jam 6), J', j (vector), k
//! ```

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::math::sets::Int;
use crate::model::schedule::{Mode, Parallelism, row_of};
use crate::model::survey::Survey;
use crate::model::target::Target;
use crate::search::band::Axis;
use crate::search::cluster::{Cluster, Piece};

/// No body is repeated so often that it has more operations than this.
const MAX_UNROLLED_OPERATIONS: usize = 400;
/// The copies that a jammed loop may have. More rows than the last leave no registers for their addresses.
const JAMS: [u32; 3] = [2, 4, 8];
const MAX_JAM: u32 = 8;
/// The vectors that may go together: in a stream, around inner loops, and in a register tile.
const STREAM_COPIES: [u32; 2] = [1, 2];
const OUTER_COPIES: [u32; 3] = [1, 2, 4];
const TILE_COPIES: [u32; 4] = [1, 2, 3, 4];
/// Without jammed rows, it takes this many vectors to hide the latency of an addition on two ports.
const LONE_ROW_COPIES: u32 = 8;
/// A loop of fewer iterations is no vector.
const LEAST_VECTOR_TRIPS: u32 = 3;
/// The bytes along each side of a square tile: a few lines, so that one of doubles fits the first cache twice.
const SQUARE_BYTES: Int = 256;
/// A strip of a stream takes one part in this many of the first cache, which then holds a few jammed rows of it.
const STRIPS_IN_L1: Int = 8;
/// Threads need this many times as many strips as one core does.
const STRIPS_FOR_THREADS: Int = 4;
/// A loop is cut only if it has at least this many tiles.
pub(super) const LEAST_TILES: u32 = 2;
/// The share of the registers that accumulate in a register tile. The others hold operands.
const ACCUMULATING: f64 = 0.75;
/// Several sums need more operands, so their tile has only this share of the rows.
const ROWS_WITH_SEVERAL_SUMS: f64 = 0.67;
/// No tile is shorter. A cell may be a whole record or row, and a tile of one iteration would be no loop.
const LEAST_TILE: Int = 4;
/// The register tiles in a strip of columns that stays in the cache while the rows pass.
const TILES_IN_STRIP: Int = 4;
/// A panel is no deeper and has no more register tiles across, since its packing is repaid long before.
const MAX_PANEL_DEPTH: Int = 512;
const MAX_PANEL_TILES: Int = 32;

/// One loop of a pattern.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    /// A position in the band.
    pub axis: usize,
    pub tile: Int,
    pub mode: Mode,
    /// Whether the operands that the loops inside use again and again are copied at the top of each iteration.
    pub packs: bool,
}

/// The loops of a band, outermost first. Each axis has one slot that is not a tile.
pub(super) type Pattern = Vec<Slot>;

pub(super) fn point(axis: usize) -> Slot {
    Slot { axis, tile: 1, mode: Mode::Serial, packs: false }
}

fn tile(axis: usize, tile: Int) -> Slot {
    Slot { tile, ..point(axis) }
}

pub(super) struct Patterns<'a> {
    pub survey: &'a Survey,
    pub target: &'a Target,
    pub threads: bool,
    pub cluster: &'a Cluster,
    pub band: &'a [Axis],
    /// Whether a loop may be jammed.
    pub may_jam: bool,
    /// Whether short loops are to be treated like long ones.
    pub any_size: bool,
}

impl Patterns<'_> {
    pub fn all(&self) -> Vec<Pattern> {
        let mut patterns = Vec::new();
        for inner in (0..self.band.len()).rev() {
            let lanes = self.lanes(inner);
            for jam in self.jam_choices(inner) {
                let others: Vec<usize> =
                    (0..self.band.len()).filter(|&axis| axis != inner && Some(axis) != jam).collect();
                for order in self.orders(&others) {
                    self.streams(&order, jam, inner, lanes, &mut patterns);
                    if let Some(lanes) = lanes {
                        self.register_tiles(&order, jam, inner, lanes, &mut patterns);
                    }
                }
            }
        }
        patterns
    }

    fn is_long(&self, axis: usize, trips: u32) -> bool {
        self.any_size || self.band[axis].trips >= f64::from(trips)
    }

    fn jam_choices(&self, inner: usize) -> Vec<Option<usize>> {
        let is_even =
            |axis: usize| self.any_size || !self.band[axis].rows.iter().any(|row| self.survey.is_staggered(row));
        let axes = (0..self.band.len())
            .filter(|&axis| self.may_jam && axis != inner && self.is_long(axis, 2) && is_even(axis));
        [None].into_iter().chain(axes.map(Some)).collect()
    }

    /// The order of the source, and the one with the longest strides outermost.
    fn orders(&self, axes: &[usize]) -> Vec<Vec<usize>> {
        let heaviest = self.cluster.heaviest().statement;
        let stride = |axis: usize| self.survey.stride_weight(heaviest, row_of(&self.band[axis].rows, heaviest).along);
        let mut by_stride = axes.to_vec();
        by_stride.sort_by(|&a, &b| stride(b).total_cmp(&stride(a)));
        let mut orders = vec![axes.to_vec(), by_stride];
        orders.dedup();
        orders
    }

    /// The lanes of a vector along an axis, if every statement can be vectorised along it.
    fn lanes(&self, axis: usize) -> Option<u32> {
        let mut lanes =
            self.survey.lanes(self.target, self.band[axis].rows.iter().map(|row| (row.statement, row.along)))?;
        while lanes > 2 && !self.is_long(axis, lanes / 2 + 1) {
            lanes /= 2;
        }
        self.is_long(axis, LEAST_VECTOR_TRIPS).then_some(lanes)
    }

    fn fits(&self, copies: u32) -> bool {
        let pieces = self.survey.in_interior(&self.cluster.pieces, |piece| piece.statement).into_iter();
        let operations: usize = pieces.map(|piece| self.survey.kernel.statements[piece.statement].values.len()).sum();
        copies == 1 || operations * copies as usize <= MAX_UNROLLED_OPERATIONS
    }

    /// The jammed loop with each of `counts` that suits it, or no loop at all.
    fn jams(&self, jam: Option<usize>, counts: &[u32]) -> Vec<Option<Slot>> {
        let Some(axis) = jam else { return vec![None] };
        let whole = if self.any_size { u32::MAX } else { self.band[axis].trips as u32 };
        let is_exact = self.survey.has_fixed_length(&self.band[axis].rows);
        let mut counts: Vec<u32> =
            counts.iter().filter(|&&count| is_exact || count <= whole).map(|&count| count.min(whole)).collect();
        counts.sort_unstable();
        counts.dedup();
        counts
            .into_iter()
            .filter(|&count| self.fits(count))
            .map(|count| Some(Slot { mode: Mode::Jam(count), ..point(axis) }))
            .collect()
    }

    /// Patterns in which `inner` is the band's innermost loop, and streams through memory.
    fn streams(
        &self,
        outer: &[usize],
        jam: Option<usize>,
        inner: usize,
        lanes: Option<u32>,
        patterns: &mut Vec<Pattern>,
    ) {
        let is_deeper = self.cluster.heaviest().free().count() > self.band.len();
        let mut modes = vec![Mode::Serial];
        if let Some(lanes) = lanes {
            let copies: &[u32] = match (is_deeper, jam) {
                (true, _) => &OUTER_COPIES,
                (false, None) => &STREAM_COPIES,
                (false, Some(_)) => &[1],
            };
            let copies =
                copies.iter().filter(|&&copies| self.fits(copies) && self.is_long(inner, lanes * (copies - 1) + 1));
            modes.extend(copies.map(|&copies| Mode::Vector { lanes, copies }));
        }
        if is_deeper && jam.is_none() {
            let jams = self.jams(Some(inner).filter(|_| self.may_jam && self.is_long(inner, 2)), &JAMS[1..]);
            modes.extend(jams.into_iter().flatten().map(|slot| slot.mode));
        }
        let cell = self.survey.cell_bytes(self.cluster.heaviest().statement);
        let [square, strip] =
            [SQUARE_BYTES, self.target.l1_bytes as Int / STRIPS_IN_L1].map(|bytes| (bytes / cell).max(LEAST_TILE));
        let mut tilings = vec![Vec::new()];
        if let Some(&next) = jam.as_ref().or(outer.last()) {
            tilings.extend(self.is_long(inner, LEAST_TILES * strip as u32).then(|| vec![tile(inner, strip)]));
            tilings.extend(
                (self.threads && self.is_long(inner, strip as u32))
                    .then(|| vec![tile(inner, (strip / STRIPS_FOR_THREADS).max(LEAST_TILE))]),
            );
            if self.is_long(inner, LEAST_TILES * square as u32) && self.is_long(next, LEAST_TILES * square as u32) {
                tilings.push(vec![tile(next, square), tile(inner, square)]);
            }
        }
        for jam in self.jams(jam, &JAMS) {
            for (&mode, tiles) in modes.iter().flat_map(|mode| tilings.iter().map(move |tiles| (mode, tiles))) {
                // The tiles enclose the two innermost loops.
                let (above, below) = outer.split_at(outer.len() - usize::from(jam.is_none() && !tiles.is_empty()));
                let slots = above.iter().copied().map(point).chain(tiles.iter().copied());
                let slots = slots.chain(below.iter().copied().map(point)).chain(jam);
                let last = Slot { mode, ..point(inner) };
                patterns.push(slots.chain([last]).collect());
                // Jammed planes of a stencil may stay outside its rows, which then still reuse their neighbours.
                if let (Some(jam), &[rows], []) = (jam, outer, &tiles[..])
                    && jam.axis < rows
                {
                    patterns.push(vec![jam, point(rows), last]);
                }
            }
        }
    }

    /// Patterns that hold a block of results in vector registers while the sequential loops run inside.
    fn register_tiles(
        &self,
        others: &[usize],
        jam: Option<usize>,
        vector: usize,
        lanes: u32,
        patterns: &mut Vec<Pattern>,
    ) {
        let is_parallel = |axis: &usize| self.band[*axis].parallelism(self.cluster, &[]) == Parallelism::Parallel;
        let heaviest = self.cluster.heaviest();
        let accumulates = |axis: &usize| {
            !is_parallel(axis)
                && self
                    .survey
                    .accumulates_along(heaviest.statement, row_of(&self.band[*axis].rows, heaviest.statement).along)
        };
        let (mut inner, mut outer): (Vec<usize>, Vec<usize>) = others.iter().copied().partition(accumulates);
        if inner.is_empty() {
            // A recurrence gains from running several of its chains side by side, as a reduction does.
            (outer, inner) = others.iter().copied().partition(is_parallel);
        }
        if inner.is_empty() && (jam.is_none() || heaviest.free().count() == self.band.len()) {
            return;
        }
        // The statements of one sum, such as its real and its imaginary part, share the registers.
        let is_sum = |piece: &&Rc<Piece>| {
            let last = piece.free().last();
            piece.work() == heaviest.work() && self.survey.accumulates_along(piece.statement, last)
        };
        let written = |piece: &Rc<Piece>| {
            let write = &self.survey.kernel.region[self.survey.kernel.statements[piece.statement].write];
            (write.array, write.subscripts.clone())
        };
        let sums = self.cluster.pieces.iter().filter(is_sum).map(written).collect::<BTreeSet<_>>().len();
        let registers = self.target.vector_registers / sums.max(1) as u32;
        for copies in TILE_COPIES.into_iter().chain(jam.is_none().then_some(LONE_ROW_COPIES)) {
            if !self.is_long(vector, lanes * (copies - 1) + 1) {
                continue;
            }
            let most = ((f64::from(registers) * ACCUMULATING) as u32 / copies).clamp(2, MAX_JAM);
            let full = if sums > 1 { (f64::from(most) * ROWS_WITH_SEVERAL_SUMS) as u32 } else { most };
            // Half a tile is tried too, for statements whose intermediate values take registers.
            let mut counts = vec![most / 2, full];
            // A tile a little smaller may leave no remainder.
            if let Some(axis) = jam.map(|axis| &self.band[axis]).filter(|axis| self.survey.has_fixed_length(&axis.rows))
            {
                counts.extend((counts[0] + 1..=counts[1]).rfind(|&rows| (axis.trips as u32).is_multiple_of(rows)));
            }
            for jam in self.jams(jam, &counts) {
                let rows = jam.map_or(1, |slot| slot.mode.width());
                if (jam.is_some() && rows < 2) || !self.fits(rows * copies) {
                    continue;
                }
                let vector = Slot { mode: Mode::Vector { lanes, copies }, ..point(vector) };
                let inner: Vec<Slot> = inner.iter().copied().map(point).collect();
                self.cache_tiles(&outer, jam, vector, &inner, patterns);
            }
        }
    }

    /// A register tile on its own, and inside panels that keep its vector operands in the second-level cache.
    fn cache_tiles(
        &self,
        outer: &[usize],
        jam: Option<Slot>,
        vector: Slot,
        inner: &[Slot],
        patterns: &mut Vec<Pattern>,
    ) {
        let points = |axes: &[usize]| -> Vec<Slot> { axes.iter().copied().map(point).collect() };
        let jams: Vec<Slot> = jam.into_iter().collect();
        let width = Int::from(vector.mode.width());
        patterns.push([&points(outer), &jams, &[vector][..], inner].concat());
        let heaviest = self.cluster.heaviest().statement;
        let along = |axis: usize| row_of(&self.band[axis].rows, heaviest).along;
        // Narrow strips starve the prefetchers, which only an operand that stays in the cache can repay.
        let repays =
            |last: usize| jam.is_none() || self.survey.reuses_vector(heaviest, along(vector.axis), along(last));
        if let Some((&last, above)) = outer.split_last().filter(|(last, _)| repays(**last)) {
            let strip = [tile(vector.axis, TILES_IN_STRIP * width), point(last)];
            patterns.push([&points(above), &strip[..], &jams, &[vector], inner].concat());
        }
        let (Some(jam), Some(depth)) = (jam, inner.first()) else { return };
        let [in_l1, in_l2] = self.target.room_for_tiles();
        let cell = self.survey.cell_bytes(self.cluster.heaviest().statement);
        // About half of a statement's loads are vectors, and the others are broadcast.
        let operands = (self.survey.kernel.statements[heaviest].reads.len() as Int / 2).max(1);
        // The jammed rows of a panel stay in the first-level cache, and the panel in the second.
        let panel_depth = (in_l1 / Int::from(MAX_JAM) / cell / operands).clamp(LEAST_TILE, MAX_PANEL_DEPTH);
        let used_depth = panel_depth.min(self.band[depth.axis].trips as Int).max(1);
        let panel_width = (in_l2 / cell / operands / used_depth / width).clamp(1, MAX_PANEL_TILES) * width;
        let panels = [tile(depth.axis, panel_depth), Slot { packs: true, ..tile(vector.axis, panel_width) }];
        for packs in [false, true] {
            for above in [outer.len(), 0].into_iter().take(1 + outer.len().min(1)) {
                let register_tile = [Slot { packs, ..jam }, tile(vector.axis, width), vector];
                let (above, below) = outer.split_at(above);
                patterns.push([&points(above), &panels[..], &points(below), &register_tile, inner].concat());
            }
        }
    }
}
