//! Moves the cells of an access between memory and lanes, in the cheapest way that touches no other byte.
//!
//! | The lanes lie | Code |
//! |---|---|
//! | In one cell | A scalar access. |
//! | Side by side, or in a private copy | One vector. |
//! | In small records that follow each other | Whole vectors, and shuffles that pick the fields. |
//! | Each cell in several neighbouring lanes, as for `a[i / 2]` | A short vector, and a shuffle that repeats its cells. |
//! | Anywhere | A short vector of neighbouring fields for each lane, and a transposition. An idle lane gets a spare row. |

use std::collections::{BTreeMap, BTreeSet};

use super::Lowering;
use super::items::Part;
use super::shields::Idle;
use crate::lanes::analysis::forms::{INDEX, unknown};
use crate::lanes::body::{Id, Scalar};
use crate::lanes::code::{Place, Register, Shape};
use crate::lower::networks::Shuffles;
use crate::math::polynomial::Poly;
use crate::math::sets::{Int, Var};

/// An idle lane's address is replaced once for all its fields within so many bytes.
const WINDOW_BYTES: i64 = 256;
/// A spare row holds a window and the longest vector.
pub(super) const SPARE_BYTES: u32 = WINDOW_BYTES as u32 + 128;
/// The most fields of a record that is moved as whole vectors.
const MAX_FIELDS: i64 = 12;

/// Where an access lies, but for its constant offset.
struct Walk {
    address: Poly,
    /// The type that its cells are moved as.
    ty: Scalar,
    bytes: i64,
    alignment: u32,
    /// The bytes from one lane to the next, if that is a constant.
    stride: Option<i64>,
}

/// Some fields of the records that the lanes have.
struct Record {
    start: i64,
    fields: u32,
    /// The numbers of those that are moved.
    moved: Vec<u32>,
}

impl Lowering<'_> {
    fn walk(&mut self, id: Id) -> Walk {
        let (body, address) = (self.proof.body(), self.proof.forms().address(id).poly.part(|it| !it.is_empty()));
        let (bytes, alignment) = (body[id].ty.bytes(), body.access(id).map_or(1, |access| access.alignment));
        let stride = match self.pass.lanes {
            1 => Some(0),
            _ => address.split(INDEX).0.as_constant().filter(|_| !self.has_varying_unknown(&address)),
        };
        let stride = stride.and_then(|stride| stride.try_into().ok());
        Walk { address, ty: body[id].ty, bytes: bytes.into(), alignment: alignment.min(bytes), stride }
    }

    /// Whether an access may wait in a register, or come early.
    pub(super) fn is_movable(&mut self, id: Id) -> bool {
        let Walk { stride, bytes, .. } = self.walk(id);
        self.pass.part == Part::InLanes
            && (self.proof.private(id).is_some() || stride.is_none_or(|stride| stride != 0 && stride.abs() != bytes))
    }

    /// The lanes that may touch memory at their own addresses, unless all may.
    fn touching(&mut self) -> Option<Register> {
        let (tail, mask) = (self.pass.tail.map(|tail| tail.mask), self.pass.mask);
        mask.map(|mask| self.out.both(tail, mask)).or(tail)
    }

    fn private_place(&mut self, id: Id, walk: &Walk, offset: i64) -> Option<Place> {
        let number = self.proof.private(id).filter(|_| self.pass.part == Part::InLanes)?;
        let distance = walk.address.plus(&Int::from(offset).into()).minus(self.proof.privates[number].origin());
        let distance = distance.scaled(self.pass.lanes.into());
        let (varying, offset) =
            (self.polynomial(&distance.part(|it| !it.is_empty()), None), distance.constant() as i64);
        let pointer = self.out.add(self.homes[number], varying);
        Some(Place { pointer, offset, alignment: (walk.bytes as u32 * self.pass.lanes).min(64), mask: None })
    }

    /// The place of lanes that lie side by side, if one instruction can move them, and whether the last comes first.
    fn dense_place(&mut self, walk: &Walk, offset: i64) -> Option<(Place, bool)> {
        let (mask, is_reversed) = (self.touching(), walk.stride? < 0);
        if walk.stride?.abs() != walk.bytes || (mask.is_some() && !self.target.masks(walk.bytes as u32)) {
            return None;
        }
        let offset = offset - if is_reversed { walk.bytes * i64::from(self.pass.lanes - 1) } else { 0 };
        let (pointer, mask) = (self.pointer(&walk.address, 0), mask.map(|mask| self.turned(mask, is_reversed)));
        Some((Place { pointer, offset, alignment: walk.alignment, mask }, is_reversed))
    }

    fn turned(&mut self, vector: Register, is_reversed: bool) -> Register {
        if is_reversed { self.out.shuffle([vector; 2], (0..self.pass.lanes).rev().collect()) } else { vector }
    }

    /// The place of some cells of one lane. `spare` stands in for it if the lane is idle.
    fn row_place(&mut self, walk: &Walk, (lane, offset): (u32, i64), spare: usize) -> Place {
        let pointer = self.pointer(&walk.address, lane);
        let Some(mask) = self.pass.mask else {
            return Place { pointer, offset, alignment: walk.alignment, mask: None };
        };
        let (start, lane) = (self.out.plus(pointer, offset - offset.rem_euclid(WINDOW_BYTES)), self.out.long(lane));
        let is_active = self.out.has_lane(mask, lane);
        let spare = self.spare_rows()[spare];
        Place {
            pointer: self.out.select(is_active, start, spare),
            offset: offset.rem_euclid(WINDOW_BYTES),
            alignment: 1,
            mask: None,
        }
    }

    /// If the subscript is the index and a constant, over a power of two: the cell of each lane, counted from the first's.
    /// A group starts at a multiple of its lanes, so these are the same in all groups.
    fn stretched_cells(&mut self, walk: &Walk) -> Option<Vec<u32>> {
        let lanes = self.pass.lanes;
        let differs = |&var: &Var| var == INDEX || unknown(var).is_some_and(|id| self.proof.variance.varies(id));
        let [var] = Vec::from_iter(walk.address.vars().filter(differs))[..] else { return None };
        let (start, shift) = self.proof.summary.space.halving(unknown(var)?).filter(|it| it.1 <= lanes.ilog2())?;
        let is_plain = walk.address.split(var).0 == Int::from(walk.bytes).into() && self.touching().is_none();
        is_plain.then(|| (0..lanes).map(|lane| ((start + lane) >> shift) - (start >> shift)).collect())
    }

    /// The offsets of a power of two of neighbouring cells, among them `own`.
    fn row_around(&self, walk: &Walk, offsets: &BTreeSet<i64>, own: i64) -> Vec<i64> {
        let further = |step: i64| (0..).map(move |cells| own + cells * step).take_while(|it| offsets.contains(it));
        let mut run: Vec<i64> = further(walk.bytes).collect();
        further(-walk.bytes).skip(1).for_each(|earlier| run.insert(0, earlier));
        loop {
            let rest = run.split_off((1 << run.len().ilog2()).min(self.pass.lanes as usize).min(16));
            if run.contains(&own) {
                return run;
            }
            run = rest;
        }
    }

    /// The record around `own`, if whole vectors move its fields with fewer instructions than rows do.
    fn record_around(&mut self, walk: &Walk, offsets: &BTreeSet<i64>, own: i64, is_store: bool) -> Option<Record> {
        let stride = walk.stride.filter(|it| it % walk.bytes == 0 && (2..=MAX_FIELDS).contains(&(it / walk.bytes)))?;
        let start = *offsets.range(own - stride + 1..).find(|&it| (own - it) % walk.bytes == 0)?;
        let fields = (stride / walk.bytes) as u32;
        let moved: Vec<u32> =
            (0..fields).filter(|&it| offsets.contains(&(start + i64::from(it) * walk.bytes))).collect();
        let (count, lanes, is_masked) = (moved.len() as u32, self.pass.lanes, self.touching().is_some());
        let can_mask = if is_store { self.target.has_mask_registers() } else { self.target.masks(walk.bytes as u32) };
        let by_vectors = count * (fields - 1) + fields * if is_masked { 3 } else { 1 };
        let by_rows = count * lanes.ilog2() + count.count_ones() * lanes * if self.pass.mask.is_some() { 3 } else { 2 };
        ((can_mask || (count == fields && !is_masked)) && by_vectors <= by_rows).then_some(Record {
            start,
            fields,
            moved,
        })
    }

    /// The place of one of the vectors that hold the lanes' records.
    fn part_of_record(&mut self, walk: &Walk, record: &Record, part: u32) -> Place {
        let (lanes, touching) = (self.pass.lanes, self.touching());
        let cells = (part * lanes..(part + 1) * lanes)
            .map(|cell| (cell / record.fields, record.moved.contains(&(cell % record.fields))));
        let mask = match touching {
            Some(touching) => {
                let none = self.out.constants(Scalar::TRUTH, vec![0; lanes as usize]);
                Some(self.out.shuffle(
                    [touching, none],
                    cells.map(|(lane, is_moved)| if is_moved { lane } else { lanes }).collect(),
                ))
            }
            None if record.moved.len() == record.fields as usize => None,
            None => Some(self.out.constants(Scalar::TRUTH, cells.map(|(_, is_moved)| -i64::from(is_moved)).collect())),
        };
        let offset = record.start + i64::from(part * lanes) * walk.bytes;
        Place { pointer: self.pointer(&walk.address, 0), offset, alignment: walk.alignment, mask }
    }

    /// Reads the cell of a load, and perhaps others of the `wanted` offsets with it.
    pub(super) fn read_fields(&mut self, id: Id, wanted: &BTreeSet<i64>) -> BTreeMap<i64, Register> {
        let (walk, own) = (self.walk(id), self.proof.forms().address(id).poly.constant() as i64);
        let (lanes, shape) = (self.pass.lanes, |lanes: u32| Shape { ty: walk.ty, lanes });
        if let Some(place) = self.private_place(id, &walk, own) {
            return BTreeMap::from([(own, self.out.load(shape(lanes), place))]);
        }
        if walk.stride == Some(0) {
            let place =
                Place { pointer: self.pointer(&walk.address, 0), offset: own, alignment: walk.alignment, mask: None };
            return BTreeMap::from([(own, self.out.load(shape(1), place))]);
        }
        let fields: BTreeMap<i64, Register> = if let Some((place, is_reversed)) = self.dense_place(&walk, own) {
            let vector = self.out.load(shape(lanes), place);
            let vector = self.turned(vector, is_reversed);
            BTreeMap::from([(own, self.mirrored(vector))])
        } else if let Some(cells) = self.stretched_cells(&walk) {
            let place = self.row_place(&walk, (0, own), 0);
            let row = self.out.load(shape(cells[cells.len() - 1] + 1), place);
            let is_one = self.out.shape(row).lanes == 1;
            BTreeMap::from([(own, if is_one { self.out.widen(row, lanes) } else { self.out.shuffle([row; 2], cells) })])
        } else if let Some(record) = self.record_around(&walk, wanted, own, false) {
            let places: Vec<Place> = (0..record.fields).map(|part| self.part_of_record(&walk, &record, part)).collect();
            let vectors: Vec<Register> = places.into_iter().map(|place| self.out.load(shape(lanes), place)).collect();
            let field = |&field: &u32| {
                let picked = self.out.pick(&vectors, (0..lanes).map(|lane| lane * record.fields + field).collect());
                (record.start + i64::from(field) * walk.bytes, self.mirrored(picked))
            };
            record.moved.iter().map(field).collect()
        } else {
            let offsets = self.row_around(&walk, wanted, own);
            let columns = self.read_columns(id, &offsets);
            offsets.into_iter().zip(columns).collect()
        };
        if let Some(mask) = self.pass.mask {
            self.pass.idle.extend(fields.values().map(|&field| ((field, mask), Idle::Zero)));
        }
        fields
    }

    /// Reads a power of two of neighbouring cells in each lane, and gives a vector for each cell.
    pub(super) fn read_columns(&mut self, id: Id, offsets: &[i64]) -> Vec<Register> {
        let (walk, lanes) = (self.walk(id), 0..self.pass.lanes);
        let row = |lane: u32| {
            let place = self.row_place(&walk, (lane, offsets[0]), 0);
            self.out.load(Shape { ty: walk.ty, lanes: offsets.len() as u32 }, place)
        };
        let rows: Vec<Register> = lanes.map(row).collect();
        if offsets.len() == 1 { vec![self.out.gather(rows)] } else { self.out.columns_of(&rows) }
    }

    /// Writes values at some offsets from the address of a store.
    pub(super) fn write_fields(&mut self, id: Id, mut fields: BTreeMap<i64, Register>) {
        let (walk, lanes) = (self.walk(id), self.pass.lanes);
        for value in fields.values_mut() {
            let converted = self.out.convert(*value, walk.ty);
            *value = self.out.widen(converted, lanes);
        }
        while let Some((&own, &value)) = fields.first_key_value() {
            let offsets: BTreeSet<i64> = fields.keys().copied().collect();
            if let Some(place) = self.private_place(id, &walk, own) {
                let value = self.pass.mask.map_or(value, |mask| {
                    let old = self.out.load(Shape { ty: walk.ty, lanes }, place);
                    self.out.select(mask, value, old)
                });
                self.out.store(place, value);
            } else if lanes == 1 {
                let place = self.row_place(&walk, (0, own), 1);
                self.out.store(place, value);
            } else if let Some((place, is_reversed)) = self.dense_place(&walk, own) {
                let value = self.turned(value, is_reversed);
                self.out.store(place, value);
            } else if let Some(record) = self.record_around(&walk, &offsets, own, true) {
                let taken =
                    record.moved.iter().filter_map(|&field| fields.remove(&(own + i64::from(field) * walk.bytes)));
                self.write_record(&walk, &record, taken.collect());
            } else {
                let columns: Vec<Register> =
                    self.row_around(&walk, &offsets, own).iter().filter_map(|it| fields.remove(it)).collect();
                let rows = match columns[..] {
                    [only] => (0..lanes).map(|lane| self.out.lane(only, lane)).collect(),
                    _ => self.out.rows_of(columns),
                };
                for (lane, row) in (0..).zip(rows) {
                    let place = self.row_place(&walk, (lane, own), 1);
                    self.out.store(place, row);
                }
            }
            fields.remove(&own);
        }
    }

    fn write_record(&mut self, walk: &Walk, record: &Record, mut columns: Vec<Register>) {
        let lanes = self.pass.lanes;
        columns.resize(columns.len().max(2), columns[0]);
        for part in 0..record.fields {
            let column =
                |cell: u32| record.moved.iter().position(|&field| field == cell % record.fields).unwrap_or(0) as u32;
            let cells = (part * lanes..(part + 1) * lanes).map(|cell| column(cell) * lanes + cell / record.fields);
            let (vector, place) = (self.out.pick(&columns, cells.collect()), self.part_of_record(walk, record, part));
            self.out.store(place, vector);
        }
    }
}
