//! Lists the promising ways to order, tile, jam and vectorise the loops of a band.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::band::Axis;
use super::cluster::{Cluster, Piece};
use super::cost::Model;
use super::tree::{Mode, Parallelism, row_of};
use crate::sets::Int;

/// No body is repeated so often that it has more operations than this.
const MAX_UNROLLED_OPERATIONS: usize = 400;

/// One loop of a layout.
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
pub(super) type Layout = Vec<Slot>;

fn point(axis: usize) -> Slot {
    Slot { axis, tile: 1, mode: Mode::Serial, packs: false }
}

fn tile(axis: usize, tile: Int) -> Slot {
    Slot { tile, ..point(axis) }
}

pub(super) struct Layouts<'a> {
    pub model: &'a Model<'a>,
    pub cluster: &'a Cluster,
    pub band: &'a [Axis],
    /// Whether a loop may be jammed.
    pub may_jam: bool,
    /// Whether short loops are to be treated like long ones.
    pub any_size: bool,
}

impl Layouts<'_> {
    pub fn all(&self) -> Vec<Layout> {
        let mut layouts = Vec::new();
        for inner in (0..self.band.len()).rev() {
            let lanes = self.lanes(inner);
            for jam in self.jam_choices(inner) {
                let others: Vec<usize> =
                    (0..self.band.len()).filter(|&axis| axis != inner && Some(axis) != jam).collect();
                for order in self.orders(&others) {
                    self.streams(&order, jam, inner, lanes, &mut layouts);
                    if let Some(lanes) = lanes {
                        self.register_tiles(&order, jam, inner, lanes, &mut layouts);
                    }
                }
            }
        }
        layouts
    }

    fn is_long(&self, axis: usize, trips: u32) -> bool {
        self.any_size || self.band[axis].trips >= f64::from(trips)
    }

    fn jam_choices(&self, inner: usize) -> Vec<Option<usize>> {
        let is_even =
            |axis: usize| self.any_size || !self.band[axis].rows.iter().any(|row| self.model.is_staggered(row));
        let axes = (0..self.band.len())
            .filter(|&axis| self.may_jam && axis != inner && self.is_long(axis, 2) && is_even(axis));
        [None].into_iter().chain(axes.map(Some)).collect()
    }

    /// The order of the source, and the one with the longest strides outermost.
    fn orders(&self, axes: &[usize]) -> Vec<Vec<usize>> {
        let heaviest = self.cluster.heaviest().statement;
        let stride = |axis: usize| self.model.stride_weight(heaviest, row_of(&self.band[axis].rows, heaviest).along);
        let mut by_stride = axes.to_vec();
        by_stride.sort_by(|&a, &b| stride(b).total_cmp(&stride(a)));
        let mut orders = vec![axes.to_vec(), by_stride];
        orders.dedup();
        orders
    }

    /// The lanes of a vector along an axis, if every statement can be vectorised along it.
    fn lanes(&self, axis: usize) -> Option<u32> {
        let mut lanes = self.model.lanes(self.band[axis].rows.iter().map(|row| (row.statement, row.along)))?;
        while lanes > 2 && !self.is_long(axis, lanes / 2 + 1) {
            lanes /= 2;
        }
        self.is_long(axis, 3).then_some(lanes)
    }

    fn fits(&self, copies: u32) -> bool {
        let pieces = self.model.in_interior(&self.cluster.pieces, |piece| piece.statement).into_iter();
        let operations: usize = pieces.map(|piece| self.model.kernel.statements[piece.statement].values.len()).sum();
        copies == 1 || operations * copies as usize <= MAX_UNROLLED_OPERATIONS
    }

    /// The jammed loop with each of `counts` that suits it, or no loop at all.
    fn jams(&self, jam: Option<usize>, counts: &[u32]) -> Vec<Option<Slot>> {
        let Some(axis) = jam else { return vec![None] };
        let whole = if self.any_size { u32::MAX } else { self.band[axis].trips as u32 };
        let is_exact = self.model.has_fixed_length(&self.band[axis].rows);
        let mut counts: Vec<u32> =
            counts.iter().filter(|&&count| is_exact || count <= whole).map(|&count| count.min(whole)).collect();
        counts.dedup();
        counts
            .into_iter()
            .filter(|&count| self.fits(count))
            .map(|count| Some(Slot { mode: Mode::Jam(count), ..point(axis) }))
            .collect()
    }

    /// Layouts in which `inner` is the band's innermost loop, and streams through memory.
    fn streams(
        &self,
        outer: &[usize],
        jam: Option<usize>,
        inner: usize,
        lanes: Option<u32>,
        layouts: &mut Vec<Layout>,
    ) {
        let is_deeper = self.cluster.heaviest().free().count() > self.band.len();
        let mut modes = vec![Mode::Serial];
        if let Some(lanes) = lanes {
            let copies: &[u32] = if is_deeper {
                &[1, 2, 4]
            } else if jam.is_none() {
                &[1, 2]
            } else {
                &[1]
            };
            let copies =
                copies.iter().filter(|&&copies| self.fits(copies) && self.is_long(inner, lanes * (copies - 1) + 1));
            modes.extend(copies.map(|&copies| Mode::Vector { lanes, copies }));
        }
        if is_deeper && jam.is_none() {
            let jams = self.jams(Some(inner).filter(|_| self.may_jam && self.is_long(inner, 2)), &[4, 8]);
            modes.extend(jams.into_iter().flatten().map(|slot| slot.mode));
        }
        let cell = self.model.cell_bytes(self.cluster.heaviest().statement);
        // A cell may be a whole record or row, and a tile of one iteration would be taken for the loop inside it.
        let [square, strip] = [256, self.model.target.l1_bytes as Int / 8].map(|bytes| (bytes / cell).max(4));
        let mut tilings = vec![Vec::new()];
        if let Some(&next) = jam.as_ref().or(outer.last()) {
            tilings.extend(self.is_long(inner, 2 * strip as u32).then(|| vec![tile(inner, strip)]));
            // Threads need more strips than one core does.
            tilings.extend(
                (self.model.threads && self.is_long(inner, strip as u32))
                    .then(|| vec![tile(inner, (strip / 4).max(4))]),
            );
            if self.is_long(inner, 2 * square as u32) && self.is_long(next, 2 * square as u32) {
                tilings.push(vec![tile(next, square), tile(inner, square)]);
            }
        }
        for jam in self.jams(jam, &[2, 4, 8]) {
            for (&mode, tiles) in modes.iter().flat_map(|mode| tilings.iter().map(move |tiles| (mode, tiles))) {
                // The tiles enclose the two innermost loops.
                let (above, below) = outer.split_at(outer.len() - usize::from(jam.is_none() && !tiles.is_empty()));
                let slots = above.iter().copied().map(point).chain(tiles.iter().copied());
                let slots = slots.chain(below.iter().copied().map(point)).chain(jam);
                layouts.push(slots.chain([Slot { mode, ..point(inner) }]).collect());
            }
        }
    }

    /// Layouts that hold a block of results in vector registers while the sequential loops run inside.
    fn register_tiles(
        &self,
        others: &[usize],
        jam: Option<usize>,
        vector: usize,
        lanes: u32,
        layouts: &mut Vec<Layout>,
    ) {
        let is_parallel = |axis: &usize| self.band[*axis].parallelism(self.cluster, &[]) == Parallelism::Parallel;
        let heaviest = self.cluster.heaviest();
        let accumulates = |axis: &usize| {
            !is_parallel(axis)
                && self
                    .model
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
            piece.work() == heaviest.work() && self.model.accumulates_along(piece.statement, last)
        };
        let written = |piece: &Rc<Piece>| {
            let write = &self.model.kernel.region[self.model.kernel.statements[piece.statement].write];
            (write.array, write.subscripts.clone())
        };
        let sums = self.cluster.pieces.iter().filter(is_sum).map(written).collect::<BTreeSet<_>>().len();
        let registers = self.model.target.vector_registers / sums.max(1) as u32;
        for copies in [1, 2, 3, 4, 8] {
            if !self.is_long(vector, lanes * (copies - 1) + 1) || (copies == 8 && jam.is_some()) {
                continue;
            }
            // One register for each vector operand and a few for broadcasts; the rest accumulate.
            let most = ((registers * 3 / 4) / copies).clamp(2, 8);
            let mut counts = vec![most / 2, if sums > 1 { most * 2 / 3 } else { most }];
            // A tile a little smaller may leave no remainder.
            if let Some(axis) = jam.map(|axis| &self.band[axis]).filter(|axis| self.model.has_fixed_length(&axis.rows))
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
                self.cache_tiles(&outer, jam, vector, &inner, layouts);
            }
        }
    }

    /// A register tile on its own, and inside panels that keep its vector operands in the second-level cache.
    fn cache_tiles(&self, outer: &[usize], jam: Option<Slot>, vector: Slot, inner: &[Slot], layouts: &mut Vec<Layout>) {
        let points = |axes: &[usize]| -> Vec<Slot> { axes.iter().copied().map(point).collect() };
        let jams: Vec<Slot> = jam.into_iter().collect();
        let width = Int::from(vector.mode.width());
        layouts.push([&points(outer), &jams, &[vector][..], inner].concat());
        let heaviest = self.cluster.heaviest().statement;
        let along = |axis: usize| row_of(&self.band[axis].rows, heaviest).along;
        // Narrow strips starve the prefetchers, which only an operand that stays in the cache can repay.
        let repays = |last: usize| jam.is_none() || self.model.reuses_vector(heaviest, along(vector.axis), along(last));
        if let Some((&last, above)) = outer.split_last().filter(|(last, _)| repays(**last)) {
            let strip = [tile(vector.axis, 4 * width), point(last)];
            layouts.push([&points(above), &strip[..], &jams, &[vector], inner].concat());
        }
        let (Some(jam), Some(depth)) = (jam, inner.first()) else { return };
        let target = self.model.target;
        let cell = self.model.cell_bytes(self.cluster.heaviest().statement);
        let operands = self.model.vector_operands(self.cluster.heaviest().statement);
        // The jammed rows of a panel take up to half the first-level cache, and the panel half the second.
        let panel_depth = (target.l1_bytes as Int / 16 / cell / operands).clamp(4, 512);
        let used_depth = panel_depth.min(self.band[depth.axis].trips as Int).max(1);
        let panel_width = (target.l2_bytes as Int / 2 / cell / operands / used_depth / width).clamp(1, 32) * width;
        let panels = [tile(depth.axis, panel_depth), Slot { packs: true, ..tile(vector.axis, panel_width) }];
        for packs in [false, true] {
            for above in [outer.len(), 0].into_iter().take(1 + outer.len().min(1)) {
                let register_tile = [Slot { packs, ..jam }, tile(vector.axis, width), vector];
                let (above, below) = outer.split_at(above);
                layouts.push([&points(above), &panels[..], &points(below), &register_tile, inner].concat());
            }
        }
    }
}
