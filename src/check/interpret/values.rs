//! A meaning for the host's operations, which are only handles here.
//!
//! An operation's result is a hash of its handle and its operands, so any change in what is computed shows. Those that
//! the core knows something of obey just the laws that it may rely on.

use std::collections::HashMap;

use crate::math::sets::Int;
use crate::model::region::{Logic, Operation, Region, Source, Type};

/// One lane of a value, cut down to its type. `None` is arbitrary.
pub(super) type Lane = Option<u64>;

/// A displaced load lands in one of this many cells.
const DISPLACEMENTS: u64 = 4;

/// The meaning of a region's inputs and operations in one call.
pub(super) struct Meaning<'a> {
    logic: &'a Logic,
    /// The inputs that are constant truth values.
    truths: HashMap<u32, bool>,
    pub seed: u64,
}

/// A hash of two numbers, by the finaliser of SplitMix64.
pub(super) fn mix(a: u64, b: u64) -> u64 {
    let sum = a.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(b).wrapping_add(1);
    let spread = (sum ^ (sum >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let spread = (spread ^ (spread >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    spread ^ (spread >> 31)
}

fn bits(ty: Type) -> u32 {
    8 * ty.bytes.clamp(1, 8)
}

pub(super) fn truncate(value: u64, ty: Type) -> u64 {
    value & (u64::MAX >> (64 - bits(ty)))
}

pub(super) fn is_true(value: u64) -> bool {
    value & 1 != 0
}

/// The bytes that a displacement moves a load of some type by.
pub(super) fn displacement(value: u64, ty: Type) -> Int {
    Int::from(value % DISPLACEMENTS) * Int::from(ty.bytes)
}

/// An operation that is associative and commutative, but does not commute with that of another number.
fn reduce(number: u32, a: u64, b: u64) -> u64 {
    let key = mix(number.into(), 0);
    (a ^ key).wrapping_add(b ^ key) ^ key
}

impl<'a> Meaning<'a> {
    pub fn new(region: &'a Region, seed: u64) -> Self {
        let truths = region.logic.truths.iter().filter_map(|&(id, truth)| {
            let Source::Input(number) = region.values.get(id.0 as usize)?.source else { return None };
            Some((number, truth))
        });
        Meaning { logic: &region.logic, truths: truths.collect(), seed }
    }

    pub fn input(&self, number: u32, ty: Type) -> u64 {
        self.truths.get(&number).map_or_else(|| truncate(mix(self.seed, number.into()), ty), |&truth| truth.into())
    }

    /// The result of an operation, which has the type `ty`.
    pub fn apply(&self, operation: Operation, ty: Type, operands: &[Lane]) -> Lane {
        // A narrow operand is the low half of its value, so that two can be joined without loss.
        let half = bits(ty) / 2;
        let low = |value: u64| value & ((1 << half) - 1);
        let product = |a: u64, b: u64| mix(low(a), low(b));
        let result = match (operands, &self.logic.pairs, operation.reduction) {
            (&[truth, then, otherwise], ..) if self.logic.select(ty) == Some(operation) => {
                (if is_true(truth?) { then } else { otherwise })?
            }
            (&[a, b], Some(pairs), _) if pairs.products.contains(&operation) => product(a?, b?),
            (&[a, b], Some(pairs), _) if pairs.join == operation => low(a?) | low(b?) << half,
            (&[a, b], Some(pairs), _) if pairs.dot == operation => {
                reduce(pairs.sum, product(a?, b?), product(a? >> half, b? >> half))
            }
            (&[a, b], _, Some(number)) => reduce(number, a?, b?),
            _ => {
                let name = mix(operation.handle.into(), ty.handle.into());
                operands.iter().try_fold(name, |hash, operand| Some(mix(hash, (*operand)?)))?
            }
        };
        Some(truncate(result, ty))
    }
}
