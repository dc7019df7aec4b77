//! Accesses to one array that share some of their bytes but not all.

use num_integer::Integer;

use super::range::{Ranges, content};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int};
use crate::model::region::AccessId;

/// Finds two accesses, one of them a store, that may touch bytes in common without touching just the same bytes.
/// Each access starts at the byte that its form gives.
pub(crate) fn partial_overlap(
    ranges: &Ranges,
    accesses: &[AccessId],
    starts: &[Affine],
) -> Result<Option<[AccessId; 2]>, Exhausted> {
    let region = ranges.region;
    let size = |access: AccessId| Int::from(region[access].ty.bytes);
    let grain = starts.iter().fold(0, |grain: Int, start| grain.gcd(&content(start)).gcd(&start.constant()));
    if accesses.iter().all(|&access| size(access) == size(accesses[0]) && (grain == 0 || size(access) <= grain)) {
        return Ok(None);
    }
    for (&first, first_start) in accesses.iter().zip(starts) {
        for (&second, second_start) in accesses.iter().zip(starts) {
            if !region[first].writes() && !region[second].writes() {
                continue;
            }
            ranges.budget.spend(1)?;
            let gap = second_start.sink() - first_start;
            let (least, greatest) = (Int::from(size(first) == size(second)), size(first) - 1);
            let nearest = match content(&gap) {
                0 => gap.constant(),
                period => least + (gap.constant() - least).rem_euclid(period),
            };
            if !(least..=greatest).contains(&nearest) {
                continue;
            }
            let [mut pairs, mut later] = [first, second].map(|access| ranges.domain(access).clone());
            region.define(first_start, &mut pairs);
            region.define(second_start, &mut later);
            pairs.extend(later.map(Affine::sink).constraints);
            pairs.extend([Constraint::at_least(&gap, least), Constraint::at_most(&gap, greatest)]);
            if !ranges.impossible(pairs.constraints)? {
                return Ok(Some([first, second]));
            }
        }
    }
    Ok(None)
}
