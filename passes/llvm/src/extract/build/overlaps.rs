//! Finds the arrays that alias analysis cannot tell apart, and picks the run-time test that will.
//!
//! ```text
//! void f(double *a, double *b)      a[i] = b[i]            the core compares the ends of a and b
//! void g(double **a, double *b)     a[i][j] = b[j]         the launcher sorts b and all rows of a by address
//! void h(int *a, double *b)         a[i] = sqrt(b[i])      the launcher also compares a with &errno
//! ```

use doall::region::ArrayId;

use super::arrays::{ArrayKind, Arrays, HostArray};
use super::rows;
use crate::extract::skeleton::Skeleton;
use crate::extract::touch::Touch;
use crate::extract::unsupported::{Cause, Modelled, Unsupported};

/// What each run-time test must keep apart.
#[derive(Default)]
pub struct Overlaps {
    /// The pairs for the core's test.
    pub pairs: Vec<(ArrayId, ArrayId)>,
    /// The arrays for the test that sorts by address: above all those that may overlap a row, and those rows.
    pub beside_rows: Vec<ArrayId>,
    /// The pairs of which one is a packed triangle.
    pub beside_triangles: Vec<[ArrayId; 2]>,
    /// The arrays that may hold `errno`.
    pub beside_errno: Vec<ArrayId>,
}

impl Overlaps {
    pub fn find(arrays: &Arrays, skeleton: &Skeleton) -> Modelled<Overlaps> {
        let (arrays, mut overlaps) = (arrays.all(), Overlaps::default());
        for (at, second) in arrays.iter().enumerate() {
            arrays[..at].iter().try_for_each(|first| overlaps.add_pair(first, second, skeleton))?;
        }
        overlaps.sort_if_many(arrays);
        arrays.iter().try_for_each(|array| overlaps.add_errno(array, skeleton))?;
        Ok(overlaps)
    }

    fn add_pair(&mut self, first: &HostArray, second: &HostArray, skeleton: &Skeleton) -> Modelled {
        use ArrayKind::{Rows, Table, Watched};
        let mut touches = first.touches.iter().chain(&second.touches);
        let indirect = touches.find(|touch| !skeleton.addresses[touch].displacement.is_empty());
        // Programs do convert an array of `int` to `float` in place, so types alone do not part two arrays. They must
        // do for sizes and pointers, and for `x[index[i]]`, whose reach no test can bound.
        let trusts_types = indirect.is_some() || [first, second].iter().any(|it| matches!(it.kind, Watched | Table));
        let mut pairs = first.touches.iter().flat_map(|&a| second.touches.iter().map(move |&b| (a, b)));
        if !pairs.any(|(a, b)| (a.writes || b.writes) && skeleton.may_share_bytes(a, b, trusts_types)) {
            return Ok(());
        }
        if let Some(load) = indirect {
            return Err(Unsupported::at(Cause::Indirect, load.origin()));
        }
        match [first.kind, second.kind] {
            kinds if first.packing.or(second.packing).is_some() => match kinds.contains(&Rows) {
                true => return Err(rows::unsupported()),
                false => self.beside_triangles.push([first.id, second.id]),
            },
            // The test of the rows reads as many as the sizes say, so it cannot show that the sizes stay the same.
            [Rows, Watched] | [Watched, Rows] => return Err(Unsupported::new(Cause::UnsafeHoist)),
            [Rows, _] | [_, Rows] => self.beside_rows.extend([first.id, second.id]),
            _ => self.pairs.push((first.id, second.id)),
        }
        Ok(())
    }

    /// Leaves arrays to the test that sorts them, whose code grows only with their number, if they make many pairs.
    fn sort_if_many(&mut self, arrays: &[HostArray]) {
        if self.pairs.len() <= doall::validity::MAX_PAIRS_TESTED {
            return;
        }
        // As above, sizes must be tested before any table of rows is read.
        let has_rows = arrays.iter().any(|array| array.kind == ArrayKind::Rows);
        let is_size = |id: ArrayId| arrays.iter().any(|array| array.id == id && array.kind == ArrayKind::Watched);
        let (kept, sorted): (Vec<_>, Vec<_>) =
            self.pairs.iter().partition(|&&(a, b)| has_rows && (is_size(a) || is_size(b)));
        self.beside_rows.extend(sorted.into_iter().flat_map(|(a, b)| [a, b]));
        self.pairs = kept;
    }

    fn add_errno(&mut self, array: &HostArray, skeleton: &Skeleton) -> Modelled {
        if !array.touches.iter().any(|touch| skeleton.may_be_errno(touch.origin())) {
            return Ok(());
        }
        let has_bounds = |touch: &Touch| skeleton.addresses[touch].displacement.is_empty();
        if array.kind == ArrayKind::Rows
            || !array.touches.iter().all(has_bounds)
            || !skeleton.fragment.flow.function.has_errno_location()
        {
            let call = skeleton.errno_calls[0];
            return Err(Unsupported::at(Cause::ErrnoAliased(Cause::callee(call)), call));
        }
        self.beside_errno.push(array.id);
        Ok(())
    }
}
