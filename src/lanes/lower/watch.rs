//! Notes the addresses that the lanes load through data, and compares those of the ordered stores with them.

use super::Lowering;
use super::items::Part;
use crate::lanes::body::{Id, Order, Scalar};
use crate::lanes::code::{Register, Shape, Slot};
use crate::lower::networks::Shuffles;

/// The state of [`crate::lanes::analysis::watch::Watch`] in one group.
#[derive(Default)]
pub(super) struct Watching {
    /// For each range, the first and the last byte that each lane has loaded so far.
    ranges: Vec<[Slot; 2]>,
    /// The same for all lanes, once they are done.
    spans: Vec<[Register; 2]>,
    /// Whether an ordered store has touched one.
    pub is_hit: Option<Slot>,
}

impl Lowering<'_> {
    pub(super) fn start_watch(&mut self) {
        let (shape, watch) = (Shape { ty: Scalar::LONG, lanes: self.proof.lanes }, &self.proof.watch);
        for _ in &watch.loads {
            let range = [i64::MAX, i64::MIN].map(|start| {
                let (slot, start) = (self.out.slot(shape), self.out.long(start));
                self.out.put(slot, start);
                slot
            });
            self.watching.ranges.push(range);
        }
        self.watching.is_hit = (!watch.stores.is_empty()).then(|| {
            let no = self.out.truth(false);
            self.out.slot_with(no)
        });
    }

    /// Notes or compares the footprints that an item anchors.
    pub(super) fn watch_at(&mut self, id: Id) {
        let watch = &self.proof.watch;
        for (at, footprints) in
            watch.loads.iter().enumerate().filter(|_| self.pass.part == Part::InLanes).collect::<Vec<_>>()
        {
            for (side, end) in footprints.iter().filter(|it| it.anchor == id).flat_map(|it| it.ends.iter().enumerate())
            {
                let (known, own) = (self.out.get(self.watching.ranges[at][side]), self.in_each_lane(end));
                let wider = if side == 0 { self.out.lesser(known, own) } else { self.out.greater(known, own) };
                let wider = self.pass.mask.map_or(wider, |mask| self.out.select(mask, wider, known));
                self.out.put(self.watching.ranges[at][side], wider);
            }
        }
        let Some(is_hit) = self.watching.is_hit.filter(|_| self.pass.part == Part::InOrder) else { return };
        for footprint in watch.stores.iter().filter(|it| it.anchor == id) {
            let [first, last] = footprint.ends.each_ref().map(|end| self.polynomial(end, None));
            let mut hits = self.out.get(is_hit);
            for [low, high] in self.watching.spans.clone() {
                let (is_above, is_below) =
                    (self.out.compare(Order::Less, high, first), self.out.compare(Order::Less, last, low));
                let is_apart = self.out.either(is_above, is_below);
                let meets = self.out.not(is_apart);
                hits = self.out.either(hits, meets);
            }
            self.out.put(is_hit, hits);
        }
    }

    pub(super) fn end_watch(&mut self) {
        for range in self.watching.ranges.clone() {
            let range = [0, 1].map(|side| {
                let mut ends = self.out.get(range[side]);
                for half in (1..self.proof.lanes.ilog2()).rev().map(|power| 1 << power) {
                    let [low, high] =
                        [0, half].map(|start| self.out.shuffle([ends; 2], (start..start + half).collect()));
                    ends = if side == 0 { self.out.lesser(low, high) } else { self.out.greater(low, high) };
                }
                let [low, high] = [0, 1].map(|lane| self.out.lane(ends, lane));
                if side == 0 { self.out.lesser(low, high) } else { self.out.greater(low, high) }
            });
            self.watching.spans.push(range);
        }
    }
}
