//! The bytes that a region may touch in an array, and the tests that two arrays have none in common.

use std::ops::{Add, Range};

use super::hull::Hull;
use super::magnitude::Magnitudes;
use super::{Builder, Unprovable, expr, non_negative};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int};
use crate::model::layout::quoted;
use crate::model::layout::range::Ranges;
use crate::model::region::{AccessId, ArrayId, Region};
use crate::model::tree::{Expr, Test};

/// No access lies further than this from its array's base, so that different offsets are different addresses.
const MAX_OFFSET: Int = 1 << 62;

/// A box around the accesses to one array.
#[derive(Clone, Debug)]
pub(super) struct Footprint {
    pub array: ArrayId,
    pub written: bool,
    /// Whether some load may read outside the box.
    pub displaced: bool,
    /// The accesses that the box holds.
    pub accesses: Vec<AccessId>,
    /// The sides of the box, outermost first. The last counts bytes and has no factors.
    pub groups: Vec<Group>,
}

/// Neighbouring dimensions whose strides have the same factors. Together they make one affine position, which is the
/// sum of each subscript times its stride's constant.
#[derive(Clone, Debug)]
pub(super) struct Group {
    pub dimensions: Range<usize>,
    pub factors: Vec<Affine>,
    /// The positions that an access covers, with all that inner groups add; `None` for its own size, in the last group.
    pub unit: Option<Int>,
    pub hull: Hull,
}

/// The sum, over some dimensions, of an access's subscript times the stride's constant.
pub(super) fn position(region: &Region, access: AccessId, dimensions: Range<usize>) -> Affine {
    let (subscripts, strides) = (&region[access].subscripts, &region[region[access].array].strides);
    dimensions.fold(Affine::default(), |sum, at| sum.plus_multiple(&subscripts[at], strides[at].bytes.into()))
}

/// The hull of the accesses' positions in some dimensions.
pub(super) fn hull_of(
    ranges: &mut Ranges,
    accesses: &[AccessId],
    dimensions: Range<usize>,
    unit: Option<Int>,
) -> Result<Option<Hull>, Exhausted> {
    let region = ranges.region;
    let width = |access: AccessId| unit.unwrap_or(region[access].ty.bytes.into());
    Hull::new(ranges, accesses.iter().map(|&at| (at, position(region, at, dimensions.clone()), width(at))))
}

impl Footprint {
    /// The footprint, or `None` if no access ever runs.
    pub fn new(ranges: &mut Ranges, array: ArrayId, accesses: &[AccessId]) -> Result<Option<Footprint>, Exhausted> {
        let region = ranges.region;
        let strides = &region[array].strides;
        let mut sides = Vec::new();
        let mut next = 0;
        for run in strides.chunk_by(|a, b| a.factors == b.factors) {
            let unit = Int::from(run[run.len() - 1].bytes).abs().max(1);
            sides.push((next..next + run.len(), run[0].factors.clone(), Some(unit)));
            next += run.len();
        }
        match sides.last_mut() {
            Some((_, factors, unit)) if factors.is_empty() => *unit = None,
            _ => sides.push((next..next, Vec::new(), None)),
        }
        let (placed, displaced): (Vec<AccessId>, Vec<AccessId>) =
            accesses.iter().partition(|&&access| region[access].displacement.is_none());
        let mut groups = Vec::new();
        for (dimensions, factors, unit) in sides {
            let Some(hull) = hull_of(ranges, &placed, dimensions.clone(), unit)? else { break };
            groups.push(Group { dimensions, factors, unit, hull });
        }
        let runs = groups.last().is_some_and(|group| group.unit.is_none());
        if !runs {
            groups.clear();
        }
        let written = runs && placed.iter().any(|&access| region[access].writes());
        let displaced = !displaced.is_empty();
        Ok((runs || displaced).then_some(Footprint { array, written, displaced, accesses: placed, groups }))
    }
}

impl Group {
    /// `positions` times the group's factors.
    pub fn bytes(&self, ranges: &Ranges, positions: Expr) -> Expr {
        self.factors.iter().fold(positions, |product, factor| product * expr(ranges, factor))
    }
}

/// The offsets of the first byte in the groups' box and of the byte after its last, if no factor is negative.
pub(super) fn extent<'g>(ranges: &Ranges, groups: impl IntoIterator<Item = &'g Group> + Clone) -> [Expr; 2] {
    let start = |group: &Group| group.bytes(ranges, group.hull.start(ranges));
    let end = |group: &Group| group.bytes(ranges, group.hull.end(ranges, group.unit.unwrap_or(0)));
    let zero = Expr::Constant(0);
    [
        groups.clone().into_iter().map(start).fold(zero.clone(), Add::add),
        groups.into_iter().map(end).fold(zero, Add::add),
    ]
}

impl Builder<'_> {
    /// Requires that the box is the right way round, and near enough to its base.
    pub(super) fn check_reach(&mut self, footprint: &Footprint, magnitudes: &Magnitudes) -> Result<(), Unprovable> {
        for factor in footprint.groups.iter().flat_map(|group| &group.factors) {
            if !self.ranges.impossible([Constraint::less(factor, 0)])? {
                self.require(non_negative(&self.ranges, factor));
            }
        }
        let [start, end] = extent(&self.ranges, &footprint.groups);
        if magnitudes.may_exceed(&start, MAX_OFFSET) {
            self.require(Test::at_most(Expr::Constant(-MAX_OFFSET), start));
        }
        if magnitudes.may_exceed(&end, MAX_OFFSET) {
            self.require(Test::at_most(end, Expr::Constant(MAX_OFFSET)));
        }
        Ok(())
    }

    /// The address of the first byte in the box, and of the one after its last.
    pub(super) fn addresses(&self, footprint: &Footprint) -> [Expr; 2] {
        extent(&self.ranges, &footprint.groups).map(|offset| Expr::Address(footprint.array) + offset)
    }

    /// Requires that two arrays share no byte.
    pub(super) fn check_apart(&mut self, a: &Footprint, b: &Footprint) {
        let name = |footprint: &Footprint| self.ranges.region[footprint.array].name.clone();
        let [[a_start, a_end], [b_start, b_end]] = [a, b].map(|footprint| self.addresses(footprint));
        let ways = [Test::at_most(a_end, b_start), Test::at_most(b_end, a_start), self.interleaved(a, b)];
        let words = match (name(a), name(b)) {
            (a, b) if a.is_empty() && b.is_empty() => "the arrays do not overlap".to_owned(),
            (a, b) => format!("{} does not overlap {}", quoted(&a), quoted(&b)),
        };
        self.assume(Test::any(ways), [a.array, b.array], words);
    }

    /// A test that two arrays are blocks of one matrix that lie in different columns.
    fn interleaved(&self, a: &Footprint, b: &Footprint) -> Test {
        let (Some([a_pitch, a_start, a_width]), Some([b_pitch, b_start, b_width])) = (self.block(a), self.block(b))
        else {
            return Test::FALSE;
        };
        let (distance, far) = (b_start - a_start, Expr::Constant(MAX_OFFSET));
        let column = Expr::Remainder(Box::new([distance.clone(), a_pitch.clone()]));
        let mut tests = vec![
            Test::at_most(a_width, column.clone()),
            Test::at_most(column + b_width, a_pitch.clone()),
            Test::at_most(a_pitch.clone(), far.clone()),
            Test::at_most(distance.clone(), far),
            Test::at_most(Expr::Constant(-MAX_OFFSET), distance),
        ];
        if a_pitch != b_pitch {
            tests.extend([Test::at_most(a_pitch.clone(), b_pitch.clone()), Test::at_most(b_pitch, a_pitch)]);
        }
        Test::all(tests)
    }

    /// The distance between rows, the address of the first column in row 0, and the bytes that the columns take, if the
    /// array has a leading dimension that has nothing to do with those columns.
    fn block(&self, footprint: &Footprint) -> Option<[Expr; 3]> {
        let [rows, columns] = footprint.groups.as_slice() else { return None };
        if rows.dimensions.len() != 1 || rows.factors.iter().flat_map(Affine::vars).any(|var| columns.hull.uses(var)) {
            return None;
        }
        let [start, end] = extent(&self.ranges, [columns]);
        let pitch = rows.bytes(&self.ranges, Expr::Constant(rows.unit?));
        Some([pitch, Expr::Address(footprint.array) + start.clone(), end - start])
    }
}
