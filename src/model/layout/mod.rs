//! Delinearisation: recovers the shape of each array, and the subscripts of each access, from flat byte offsets.
//!
//! Any shape is sound as long as each offset is exactly the sum of the subscripts times the strides, because
//! [`crate::validity`] proves or tests that different subscripts are different cells. This module looks for the shape
//! that the programmer had in mind, for which that test passes.

mod constant;
mod fit;
mod offset;
pub(crate) mod overlap;
mod parametric;
pub(crate) mod range;

use std::cmp::Reverse;
use std::fmt;

pub use offset::Offset;

use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Int};
use crate::model::region::{AccessId, ArrayId, Region, Storage, Stride};
use range::Ranges;

/// The most parameters that one term of an offset may multiply.
pub const MAX_DEGREE: usize = 8;

/// The steps that the search may take in one region.
const BUDGET: u64 = 20_000_000;

/// Why a region's offsets have no subscripts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LayoutError {
    /// Two accesses, one of them a store, may share some of their bytes but not all.
    PartialOverlap {
        /// The array's name, if known.
        array: String,
        /// The two accesses, which may be the same one.
        accesses: [AccessId; 2],
    },
    /// An offset in the array of this name has a coefficient past 64 bits or a degree past [`MAX_DEGREE`].
    TooLarge(String),
    /// The search ran out of steps.
    Exhausted,
}

/// A stride, and the subscript of each of an array's accesses for it.
struct Dimension {
    bytes: Int,
    factors: Vec<Affine>,
    subscripts: Vec<Affine>,
}

/// Fills in the strides and cell size of each [`Storage::Memory`] array, and the subscripts of its accesses.
///
/// `offsets` holds each access's distance from its array's base, by [`AccessId`]; those of other arrays are ignored.
/// The rest of the region must be complete. After an error the region is as it was.
pub fn recover_subscripts(region: &mut Region, offsets: &[Offset]) -> Result<(), LayoutError> {
    assert_eq!(offsets.len(), region.accesses.len(), "each access needs an offset");
    let budget = Budget::new(BUDGET);
    let limits = region.params.iter().map(|param| (param.least.into(), param.greatest.into())).collect();
    let mut ranges = Ranges::new(region, limits, &budget);
    let mut shapes = Vec::new();
    for (array, accesses) in accesses_by_array(region) {
        let offsets: Vec<Offset> = accesses.iter().map(|access| offsets[access.0 as usize].clone()).collect();
        shapes.push((array, shape(&mut ranges, array, &accesses, &offsets)?, accesses));
    }
    for (array, (strides, dimensions), accesses) in shapes {
        let cell_bytes = accesses.iter().map(|&access| region[access].ty.bytes).max();
        let array = &mut region.arrays[array.0 as usize];
        array.cell_bytes = cell_bytes.unwrap_or(array.cell_bytes.max(1));
        array.strides = strides;
        for (at, access) in accesses.iter().enumerate() {
            let subscripts = dimensions.iter().map(|dimension| dimension.subscripts[at].clone());
            region.accesses[access.0 as usize].subscripts = subscripts.collect();
        }
    }
    Ok(())
}

/// Each array in memory, with its accesses.
pub(crate) fn accesses_by_array(region: &Region) -> Vec<(ArrayId, Vec<AccessId>)> {
    let mut arrays: Vec<_> = (0..region.arrays.len() as u32).map(|array| (ArrayId(array), Vec::new())).collect();
    for (number, access) in (0..).zip(&region.accesses) {
        arrays[access.array.0 as usize].1.push(AccessId(number));
    }
    arrays.retain(|(array, _)| region[*array].storage == Storage::Memory);
    arrays
}

fn shape(
    ranges: &mut Ranges,
    array: ArrayId,
    accesses: &[AccessId],
    offsets: &[Offset],
) -> Result<(Vec<Stride>, Vec<Dimension>), LayoutError> {
    let region = ranges.region;
    let too_large = || LayoutError::TooLarge(region[array].name.clone());
    let wide = |form: &Affine| {
        form.terms().iter().map(|term| term.1).chain([form.constant()]).any(|number| i64::try_from(number).is_err())
    };
    if offsets.iter().any(|offset| offset.degree() > MAX_DEGREE || offset.terms().any(|term| wide(term.1))) {
        return Err(too_large());
    }
    let mut groups = parametric::split(ranges, accesses, offsets)?;
    groups.sort_by_key(|group| Reverse(group.factors.len()));
    let starts = &groups.last().expect("what no factor divides comes last").subscripts;
    let placed = accesses.iter().zip(starts).filter(|(access, _)| region[**access].displacement.is_none());
    let (placed, starts): (Vec<AccessId>, Vec<Affine>) = placed.map(|(access, start)| (access, start.clone())).unzip();
    if let Some(accesses) = overlap::partial_overlap(ranges, &placed, &starts)? {
        return Err(LayoutError::PartialOverlap { array: region[array].name.clone(), accesses });
    }
    let (mut strides, mut dimensions) = (Vec::new(), Vec::new());
    for mut group in groups {
        group.factors.sort();
        for dimension in constant::split(ranges, accesses, &group.subscripts)? {
            let bytes = dimension.bytes.try_into().map_err(|_| too_large())?;
            strides.push(Stride { bytes, factors: group.factors.clone() });
            dimensions.push(dimension);
        }
    }
    Ok((strides, dimensions))
}

/// An array's name as a message gives it.
pub(crate) fn quoted(name: &str) -> String {
    if name.is_empty() { "an array".into() } else { format!("'{name}'") }
}

impl From<Exhausted> for LayoutError {
    fn from(_: Exhausted) -> Self {
        Self::Exhausted
    }
}

impl fmt::Display for LayoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PartialOverlap { array, .. } => write!(
                f,
                "a store to {} may cover only part of another access to it; use one element type, at multiples of its size",
                quoted(array)
            ),
            Self::TooLarge(array) => write!(
                f,
                "an address in {} has a coefficient past 64 bits or a product of more than {MAX_DEGREE} sizes",
                quoted(array)
            ),
            Self::Exhausted => write!(f, "{Exhausted} while it recovered the shapes of arrays"),
        }
    }
}

impl std::error::Error for LayoutError {}
