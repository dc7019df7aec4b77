//! Copies the rows that the lanes read into scratch, side by side, before the loops that read them.
//!
//! ```text
//! for c for d ... x[p][d] ...      becomes      for d t[d] = x[p:16][d];   for c for d ... t[d] ...
//! ```
//!
//! That pays where a row is read more than once, and where its cells are neighbours, so that whole blocks are transposed.

use std::collections::BTreeSet;

use super::Lowering;
use super::items::Part;
use crate::lanes::analysis::Proof;
use crate::lanes::analysis::forms::{INDEX, counter, is_fixed, unknown};
use crate::lanes::body::{Action, Id, Order};
use crate::lanes::code::{Place, Register, Shape};
use crate::math::polynomial::Poly;
use crate::math::sets::{Int, Var};

/// More rows than this would push each other out of the cache.
const MAX_PACKS: usize = 4;
/// The most cells of each row in one block, and how often a row is expected to have a whole block.
const BLOCK: u32 = 8;
const LONG_ENOUGH: f64 = 0.95;

/// The row of one load.
#[derive(Clone)]
pub(super) struct Pack {
    load: Id,
    /// The loop directly around the load, with its last iteration; and the outermost one that reads this same row.
    along: Id,
    last: Poly,
    before: Id,
    bytes: u32,
    /// The cells that are copied at a time.
    block: u32,
}

impl Pack {
    fn of(proof: &Proof, load: Id) -> Option<Pack> {
        let (body, address, bytes) = (proof.body(), &proof.forms().address(load).poly, proof.body()[load].ty.bytes());
        let along = body[load].parent.filter(|&it| body.is_loop(it) && !proof.variance.varies(it))?;
        let last = proof.summary.space.counts.get(&counter(Some(along))).map(|it| it.last.clone()).filter(is_fixed)?;
        let unknowns = || address.vars().filter_map(unknown);
        let is_inside = |id: Id, repeat: Id| body.ancestors(id).any(|outer| outer == repeat);
        let own = || body.accesses().filter(|&id| body.class(id).object == body.class(load).object);
        let is_steady =
            |repeat: Id| !unknowns().chain(own().filter(|&id| body.is_store(id))).any(|id| is_inside(id, repeat));
        let is_dense = address.split(INDEX).0.as_constant().is_some_and(|it| it.abs() <= bytes.into())
            && !unknowns().any(|id| proof.variance.varies(id));
        let slope = |var: Var| address.split(var).0;
        let rereads = |&outer: &Id| body.is_loop(outer) && slope(counter(Some(outer))) == 0.into() && is_steady(outer);
        let before = body.ancestors(along).take_while(rereads).last().unwrap_or(along);
        let has_blocks = slope(counter(Some(along))) == Int::from(bytes).into()
            && last.as_constant().is_none_or(|last| last >= BLOCK.into());
        let is_alone = own().filter(|&id| body[id].parent == Some(along)).count() == 1;
        let block = if has_blocks { BLOCK.min(proof.lanes) } else { 1 };
        let pays = before != along || (has_blocks && is_alone);
        (pays && !is_dense && is_steady(along)).then_some(Pack { load, along, last, before, bytes, block })
    }

    /// The first and the last cell of one lane's copy, and their size.
    pub fn extent(&self) -> (BTreeSet<[Poly; 2]>, u32) {
        (BTreeSet::from([[Poly::default(), self.last.scaled(self.bytes.into())]]), self.bytes)
    }
}

/// The rows that are worth a copy.
pub(super) fn packs(proof: &Proof) -> Vec<Pack> {
    let is_load = |&id: &Id| matches!(proof.body()[id].action, Action::Load(_)) && proof.private(id).is_none();
    proof.parts.in_lanes.iter().filter(is_load).filter_map(|id| Pack::of(proof, id)).take(MAX_PACKS).collect()
}

impl Lowering<'_> {
    /// Where the lanes of the cell that a pack's loop stands at lie, or those of a later one.
    fn packed_place(&mut self, number: usize, later: u32) -> Place {
        let (Pack { along, bytes, .. }, home) = (&self.packs[number], self.homes[self.proof.privates.len() + number]);
        let (at, step) = (self.pass.counters[&counter(Some(*along))], bytes * self.pass.lanes);
        let size = self.out.long(step);
        let distance = self.out.multiply(at, size);
        Place {
            pointer: self.out.add(home, distance),
            offset: (later * step).into(),
            alignment: step.min(64),
            mask: None,
        }
    }

    /// The value of a load, if its row has been copied.
    pub(super) fn packed(&mut self, load: Id) -> Option<Register> {
        let number = self.packs.iter().position(|it| it.load == load).filter(|_| self.pass.part == Part::InLanes)?;
        let place = self.packed_place(number, 0);
        Some(self.out.load(Shape { ty: self.proof.body()[load].ty, lanes: self.pass.lanes }, place))
    }

    /// Copies the rows that a loop reads.
    pub(super) fn pack_before(&mut self, repeat: Id) {
        for (number, pack) in self.packs.clone().into_iter().enumerate() {
            if pack.before != repeat || self.pass.part != Part::InLanes {
                continue;
            }
            let (last, least) = (self.polynomial(&pack.last, None), self.out.long(pack.block - 1));
            if pack.block == 1 || pack.last.as_constant().is_some() {
                self.copy_row(number, last, pack.block);
                continue;
            }
            let is_short = self.out.compare(Order::Less, last, least);
            let is_long = self.out.not(is_short);
            for (condition, chance, block) in [(is_long, LONG_ENOUGH, pack.block), (is_short, 1.0 - LONG_ENOUGH, 1)] {
                self.out.open();
                self.copy_row(number, last, block);
                self.out.close_if(condition, chance);
            }
        }
    }

    /// The last block overlaps the one before, and so ends with the row.
    fn copy_row(&mut self, number: usize, last: Register, block: u32) {
        let Pack { load, along, bytes, .. } = self.packs[number];
        let (zero, latest) = (self.out.long(0), self.out.plus(last, 1 - i64::from(block)));
        let next = self.out.slot_with(zero);
        self.out.open();
        let start = self.out.get(next);
        let at = self.out.lesser(start, latest);
        self.pass.counters.insert(counter(Some(along)), at);
        let first = self.proof.forms().address(load).poly.constant() as i64;
        let offsets = Vec::from_iter((0..block).map(|later| first + i64::from(later * bytes)));
        for (later, column) in (0..).zip(self.read_columns(load, &offsets)) {
            let place = self.packed_place(number, later);
            self.out.store(place, column);
        }
        let following = self.out.plus(start, block);
        self.out.put(next, following);
        let again = self.out.compare(Order::Less, start, latest);
        self.out.close_loop(again, (self.trips(along) / f64::from(block)).ceil());
    }
}
