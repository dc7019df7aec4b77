//! Keeps cells in registers through straight-line code, so that the fields of a record move together and only once.
//!
//! ```text
//! r[0] *= s;  r[1] *= s;  r[1] -= f * r[0];       one row of two is loaded from each lane, and one is stored
//! ```
//!
//! A load may come as early as the first of its neighbours, and a store as late as the last. Only accesses whose lanes
//! never meet are moved: private ones, and those that are not dense. Different objects are then known to lie apart.

use std::collections::{BTreeMap, BTreeSet};

use super::Lowering;
use crate::lanes::body::Id;
use crate::lanes::code::Register;
use crate::math::polynomial::Poly;

/// The bytes that an access touches in each lane.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key {
    object: u32,
    /// The same for addresses that differ by a constant, which is `offset`.
    family: usize,
    offset: i64,
    bytes: i64,
}

struct Cell {
    key: Key,
    /// An access to it.
    access: Id,
    value: Register,
    /// Whether memory has yet to get the value.
    is_dirty: bool,
}

/// The cells of one run of straight-line code.
pub(super) struct Cells {
    /// Its loads and stores that have yet to be written.
    upcoming: BTreeMap<Id, Key>,
    held: Vec<Cell>,
}

impl Key {
    fn may_overlap(self, other: Key) -> bool {
        let is_near = self.offset < other.offset + other.bytes && other.offset < self.offset + self.bytes;
        self.object == other.object && (self.family != other.family || is_near)
    }

    fn is_like(self, other: Key) -> bool {
        (self.family, self.bytes) == (other.family, other.bytes)
    }
}

impl Cells {
    pub fn new(lowering: &Lowering, run: &[Id]) -> Cells {
        let (proof, mut families) = (lowering.proof, BTreeMap::<(u32, Option<usize>, Poly), usize>::new());
        let key = |&id: &Id| {
            let (address, object) = (&proof.forms().address(id).poly, proof.body().class(id).object);
            let count = families.len();
            let family =
                *families.entry((object, proof.private(id), address.part(|it| !it.is_empty()))).or_insert(count);
            (id, Key { object, family, offset: address.constant() as i64, bytes: proof.body()[id].ty.bytes().into() })
        };
        Cells {
            upcoming: run.iter().filter(|&&id| proof.body().access(id).is_some()).map(key).collect(),
            held: Vec::new(),
        }
    }

    fn take(&mut self, id: Id) -> Key {
        self.upcoming.remove(&id).expect("each access of the run is written once")
    }
}

impl Lowering<'_> {
    /// Stores the dirty cells that pass a test, with the others of their families.
    pub(super) fn flush(&mut self, cells: &mut Cells, test: impl Fn(Key) -> bool) {
        while let Some(first) = cells.held.iter().find(|cell| cell.is_dirty && test(cell.key)) {
            let (key, access) = (first.key, first.access);
            let is_private = self.proof.private(access).is_some();
            let joins = |cell: &&mut Cell| cell.is_dirty && cell.key.is_like(key) && (!is_private || cell.key == key);
            let mut fields = BTreeMap::new();
            for cell in cells.held.iter_mut().filter(joins) {
                cell.is_dirty = false;
                fields.insert(cell.key.offset, cell.value);
            }
            self.write_fields(access, fields);
        }
    }

    pub(super) fn load(&mut self, id: Id, cells: &mut Cells) -> Register {
        let (body, key) = (self.proof.body(), cells.take(id));
        if let Some(cell) = cells.held.iter().find(|cell| cell.key == key) {
            return self.out.convert(cell.value, body[id].ty);
        }
        if let Some(packed) = self.packed(id) {
            return packed;
        }
        let is_movable = self.is_movable(id);
        let mut wanted = BTreeSet::from([key.offset]);
        if is_movable && self.proof.private(id).is_none() {
            let mut seen: Vec<Key> = cells.held.iter().map(|cell| cell.key).collect();
            for (&later, &other) in cells.upcoming.iter().filter(|it| it.1.is_like(key)) {
                wanted.extend(Some(other.offset).filter(|_| !body.is_store(later) && !seen.contains(&other)));
                seen.push(other);
            }
        }
        self.flush(cells, |other| wanted.iter().any(|&offset| other.may_overlap(Key { offset, ..key })));
        let fields = self.read_fields(id, &wanted);
        let held = fields.iter().map(|(&offset, &value)| Cell {
            key: Key { offset, ..key },
            access: id,
            value,
            is_dirty: false,
        });
        cells.held.extend(held.filter(|_| is_movable));
        fields[&key.offset]
    }

    pub(super) fn store(&mut self, id: Id, value: Register, cells: &mut Cells) {
        let (body, key) = (self.proof.body(), cells.take(id));
        cells.held.retain(|cell| cell.key != key);
        self.flush(cells, |other| other.may_overlap(key));
        cells.held.retain(|cell| !cell.key.may_overlap(key));
        if !self.is_movable(id) {
            return self.write_fields(id, BTreeMap::from([(key.offset, value)]));
        }
        cells.held.push(Cell { key, access: id, value, is_dirty: true });
        let is_private = self.proof.private(id).is_some();
        let joins = |other: Key| if is_private { other == key } else { other.is_like(key) };
        if !cells.upcoming.iter().any(|(&later, &other)| body.is_store(later) && joins(other)) {
            self.flush(cells, joins);
        }
    }
}
