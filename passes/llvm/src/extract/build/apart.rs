//! The tests for overlap that the core cannot make: those of packed triangles, and of `errno`.
//!
//! ```text
//! a[i * (i + 1) / 2 + j] = b[j]      is safe if      a + start_of_row(n) <= b  or  b + n <= a
//! ```

use doall::budget::Budget;
use doall::region::{ArrayId, Region};
use doall::tree::{Expr, Test};
use doall::validity::Reach;

use super::arrays::Arrays;
use super::overlaps::Overlaps;
use crate::extract::extracted::RowStarts;
use crate::extract::limits;
use crate::extract::operation::ERRNO_BYTES;
use crate::extract::unsupported::{Cause, Flaw, Modelled, Unsupported};

/// The address of the first byte and of the one after the last.
type Footprint = [Expr; 2];

/// No offset is larger, so that addresses do not wrap around.
const MAX_OFFSET: i128 = 1 << 62;

fn disjoint([a_start, a_end]: Footprint, [b_start, b_end]: Footprint) -> Test {
    Test::any([Test::at_most(a_end, b_start), Test::at_most(b_end, a_start)])
}

/// The test for [`crate::extract::Extracted::apart`]. All subscripts must be known.
pub fn test(region: &Region, arrays: &Arrays, overlaps: &Overlaps) -> Modelled<Test> {
    let all = (0..region.arrays.len() as u32).map(ArrayId);
    let paired = overlaps.beside_triangles.iter().flatten().chain(&overlaps.beside_errno).copied();
    let asked = all.filter(|&array| arrays.packing(array).is_some()).chain(paired);
    let asked: Vec<_> = asked.map(|array| (array, arrays.packing(array).is_some())).collect();
    if asked.is_empty() {
        return Ok(Test::TRUE);
    }
    let reaches = Reach::of(region, &asked, &Budget::new(limits::SOLVER_STEPS)).ok().flatten();
    let reaches = reaches.ok_or(Unsupported::new(Cause::Address(Flaw::Intricate)))?;
    let mut tests = Vec::new();
    let footprints: Vec<_> = reaches.iter().map(|reach| (reach.array, footprint(reach, arrays, &mut tests))).collect();
    let of = |array: ArrayId| Some(footprints.iter().find(|known| known.0 == array)?.1.clone());
    tests.extend(overlaps.beside_triangles.iter().filter_map(|&[a, b]| Some(disjoint(of(a)?, of(b)?))));
    let errno = [Expr::Index(0), Expr::Index(0) + Expr::Constant(ERRNO_BYTES.into())];
    tests.extend(overlaps.beside_errno.iter().filter_map(|&array| Some(disjoint(of(array)?, errno.clone()))));
    Ok(Test::all(tests))
}

/// The bytes that an array covers, provided that the tests that this adds pass.
fn footprint(reach: &Reach, arrays: &Arrays, tests: &mut Vec<Test>) -> Footprint {
    let offsets = match (arrays.packing(reach.array), &reach.rows) {
        (Some(RowStarts::Packed { curve, pitch, start }), Some(rows)) => {
            let at = |row: Expr| {
                (Expr::Constant(curve.into()) * row.clone() + Expr::Param(pitch)) * row + Expr::Param(start)
            };
            let ([first, end], one) = (rows.range.clone(), Expr::Constant(1));
            // If the first and the last row have a length, so have all, and each starts after the one before.
            tests.push(Test::at_most(at(first.clone()), at(first.clone() + one.clone())));
            tests.push(Test::at_most(at(end.clone() - one), at(end.clone())));
            tests.push(Test::at_most(Expr::Constant(-MAX_OFFSET), at(first.clone())));
            tests.push(Test::at_most(at(end.clone()), Expr::Constant(MAX_OFFSET)));
            [at(first), at(end)]
        }
        _ => reach.bytes.clone(),
    };
    offsets.map(|offset| Expr::Address(reach.array) + offset)
}
