//! A sparse memory of bytes, which remembers what was done with each.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::Range;

use super::values::{Lane, mix};
use crate::model::region::Type;

/// Memory is kept in lines of this many bytes, one for each bit of a mask.
const LINE: i64 = 64;

/// A table with integer keys, whose order is the same in every run.
pub(super) type Table<V> = HashMap<i64, V, BuildHasherDefault<KeyHasher>>;

#[derive(Default)]
pub(super) struct KeyHasher(u64);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_i64(byte.into()));
    }

    fn write_i64(&mut self, key: i64) {
        self.0 = mix(self.0, key as u64);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Clone)]
struct Line {
    bytes: [u8; LINE as usize],
    touched: u64,
    written: u64,
    arbitrary: u64,
}

/// Each byte starts as a hash of its address and the seed.
pub(super) struct Memory {
    lines: Table<Line>,
    seed: u64,
}

impl Line {
    fn new(number: i64, seed: u64) -> Line {
        let mut bytes = [0; LINE as usize];
        for (word, chunk) in (0..).zip(bytes.chunks_mut(8)) {
            chunk.copy_from_slice(&mix(mix(seed, number as u64), word).to_le_bytes());
        }
        Line { bytes, touched: 0, written: 0, arbitrary: 0 }
    }
}

/// For each line that a value lies in: its number, the value's bytes in it, and their mask.
fn pieces(address: i64, ty: Type) -> impl Iterator<Item = (i64, Range<usize>, u64)> {
    let last = address + i64::from(ty.bytes) - 1;
    (address.div_euclid(LINE)..=last.div_euclid(LINE)).map(move |number| {
        let (first, last) = ((address - number * LINE).max(0), (last - number * LINE).min(LINE - 1));
        (number, first as usize..last as usize + 1, (u64::MAX << first) & (u64::MAX >> (LINE - 1 - last)))
    })
}

impl Memory {
    pub fn new(seed: u64) -> Memory {
        Memory { lines: Table::default(), seed }
    }

    fn line(&mut self, number: i64) -> &mut Line {
        self.lines.entry(number).or_insert_with(|| Line::new(number, self.seed))
    }

    /// The value at an address. That of a type wider than a lane lies in its first bytes.
    pub fn load(&mut self, address: i64, ty: Type) -> Lane {
        let (mut value, mut filled, mut is_defined) = ([0; 8], 0, true);
        for (number, bytes, mask) in pieces(address, ty) {
            let line = self.line(number);
            line.touched |= mask;
            is_defined &= line.arbitrary & mask == 0;
            value.iter_mut().skip(filled).zip(&line.bytes[bytes.clone()]).for_each(|(to, from)| *to = *from);
            filled += bytes.len();
        }
        is_defined.then_some(u64::from_le_bytes(value))
    }

    pub fn store(&mut self, address: i64, ty: Type, value: Lane) {
        let mut new = value.unwrap_or(0).to_le_bytes().into_iter().cycle();
        for (number, bytes, mask) in pieces(address, ty) {
            let line = self.line(number);
            line.touched |= mask;
            line.written |= mask;
            line.arbitrary = if value.is_some() { line.arbitrary & !mask } else { line.arbitrary | mask };
            line.bytes[bytes].iter_mut().zip(&mut new).for_each(|(to, from)| *to = from);
        }
    }

    /// Whether every byte of a value has been stored to, or with `writes` false, touched at all.
    pub fn has_seen(&self, address: i64, ty: Type, writes: bool) -> bool {
        pieces(address, ty).all(|(number, _, mask)| {
            self.lines.get(&number).is_some_and(|line| mask & !(if writes { line.written } else { line.touched }) == 0)
        })
    }

    /// The least address at which a definite value has been stored here that `other` does not hold.
    pub fn first_difference(&self, other: &Memory) -> Option<i64> {
        let in_line = |(&number, line): (&i64, &Line)| {
            let other = other.lines.get(&number).cloned().unwrap_or_else(|| Line::new(number, other.seed));
            let differs = |&at: &usize| other.arbitrary >> at & 1 != 0 || line.bytes[at] != other.bytes[at];
            let mut definite = (0..LINE as usize).filter(|at| (line.written & !line.arbitrary) >> at & 1 != 0);
            Some(number * LINE + definite.find(differs)? as i64)
        };
        self.lines.iter().filter_map(in_line).min()
    }
}

/// An address, unless it is too far out for any array to reach.
pub(super) fn address(value: i128) -> Option<i64> {
    i64::try_from(value).ok().filter(|address| address.unsigned_abs() < 1 << 62)
}
