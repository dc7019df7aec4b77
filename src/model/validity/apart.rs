//! The test that no array which is written shares a byte with another.
//!
//! A few pairs are tested one by one. No formula that grows much more slowly than the pairs is exact for every order
//! of the arrays in memory, so more are tested by halves, which is stricter. A host that can sort their
//! [`super::Reach`]es at run time does better to take them out of [`crate::region::Region::may_overlap`].

use std::collections::BTreeSet;

use super::footprint::Footprint;
use super::{Builder, Unprovable};
use crate::model::region::ArrayId;
use crate::model::tree::{Expr, Test};

/// The most pairs of arrays that are tested one by one. LLVM takes about two milliseconds to compile each.
#[doc(hidden)]
pub const MAX_PAIRS_TESTED: usize = 128;

impl Builder<'_> {
    /// `footprints` has an entry for each array.
    pub(super) fn check_overlaps(&mut self, footprints: &[Option<Footprint>]) -> Result<(), Unprovable> {
        let region = self.ranges.region;
        let of = |array: ArrayId| footprints[array.0 as usize].as_ref();
        let listed: BTreeSet<_> = region.may_overlap.iter().map(|&(a, b)| (a.min(b), a.max(b))).collect();
        let pairs = listed.into_iter().filter_map(|(a, b)| Some([of(a)?, of(b)?]));
        let pairs: Vec<_> = pairs.filter(|[a, b]| a.written || b.written).collect();
        for [read, written] in pairs.iter().flat_map(|&[a, b]| [[a, b], [b, a]]) {
            if read.displaced && written.written {
                let [read, written] = [read, written].map(|footprint| region[footprint.array].name.clone());
                return Err(Unprovable::UnknownReach { read, written });
            }
        }
        if pairs.len() <= MAX_PAIRS_TESTED {
            pairs.iter().for_each(|[a, b]| self.check_apart(a, b));
            return Ok(());
        }
        let arrays: BTreeSet<ArrayId> = pairs.iter().flatten().map(|footprint| footprint.array).collect();
        let members: Vec<&Footprint> = arrays.iter().filter_map(|&array| of(array)).collect();
        let test = self.halves_lie_apart(&members, &pairs);
        self.assume(
            test,
            arrays,
            "the arrays do not overlap, and lie in memory in about their order of use".to_owned(),
        );
        Ok(())
    }

    /// A test that the arrays of the first half that are paired with one of the second all lie on one side of their
    /// partners, and likewise within each half. The arrays are sorted by their numbers.
    fn halves_lie_apart(&self, arrays: &[&Footprint], pairs: &[[&Footprint; 2]]) -> Test {
        if arrays.len() < 2 {
            return Test::TRUE;
        }
        let halves: [&[&Footprint]; 2] = arrays.split_at(arrays.len() / 2).into();
        let is_in = |side: usize, it: &Footprint| halves[side].binary_search_by_key(&it.array, |own| own.array).is_ok();
        let across: Vec<_> = pairs.iter().filter(|[a, b]| is_in(0, a) && is_in(1, b)).collect();
        let hulls = [0, 1].map(|side| {
            let paired: BTreeSet<ArrayId> = across.iter().map(|pair| pair[side].array).collect();
            let ranges = halves[side].iter().filter(|it| paired.contains(&it.array)).map(|it| self.addresses(it));
            ranges.reduce(|[start, end], [other_start, other_end]| [Expr::min(start, other_start), end.max(other_end)])
        });
        let apart = match hulls {
            [Some([a_start, a_end]), Some([b_start, b_end])] => {
                Test::any([Test::at_most(a_end, b_start), Test::at_most(b_end, a_start)])
            }
            _ => Test::TRUE,
        };
        Test::all([apart].into_iter().chain(halves.map(|half| self.halves_lie_apart(half, pairs))))
    }
}
