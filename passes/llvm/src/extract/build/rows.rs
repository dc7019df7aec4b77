//! Arrays whose rows are found through a table of pointers, as those of `double **a` are, or are packed end to end.
//!
//! ```text
//! *(a[i + 1] + j)      becomes      a[i + 1][j],  in an array whose rows are 2^32 bytes apart
//! ```
//!
//! The core then treats it as any other array. The emitter looks up the true start of each row.

use doall::budget::Budget;
use doall::region::{AccessId, ArrayId, Region, Stride};
use doall::sets::{Affine, Int};
use doall::validity::Reach;

use super::arrays::Arrays;
use crate::extract::extracted::{RowStarts, RowTable, Rows};
use crate::extract::limits;
use crate::extract::unsupported::{Cause, Flaw, Modelled, Unsupported};

/// The stride that stands for the step from one row to the next. The run-time test keeps rows shorter.
const ROW_STRIDE: i64 = 1 << 32;

fn gcd(a: Int, b: Int) -> Int {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

pub fn unsupported() -> Unsupported {
    Unsupported::new(Cause::Address(Flaw::LoadedPointer))
}

/// For each access to a row, the byte of the table at which its pointer lies, or its number in a triangle.
#[derive(Default)]
pub struct RowEntries(Vec<(AccessId, Affine)>);

impl RowEntries {
    /// `entry` is in the region's variables.
    pub fn add(&mut self, access: AccessId, entry: Affine) {
        self.0.push((access, entry));
    }

    /// Gives each array that has a table a first subscript, once the others are known, and finds what the run-time
    /// test must keep apart.
    pub fn add_rows(&self, region: &mut Region, all: &Arrays, beside_rows: &[ArrayId]) -> Modelled<Rows> {
        let mut arrays: Vec<_> = self.0.iter().map(|(access, _)| region[*access].array).collect();
        arrays.sort();
        arrays.dedup();
        if arrays.is_empty() && beside_rows.is_empty() {
            return Ok(Rows::default());
        }
        let tables = arrays
            .iter()
            .map(|&array| self.add_row_subscript(region, array, all.packing(array)))
            .collect::<Modelled<_>>()?;
        arrays.retain(|&array| all.packing(array).is_none());
        // In a single loop the test would take longer than the work.
        if !arrays.is_empty() && region.sites().iter().all(|site| site.loops.len() < 2) {
            return Err(unsupported());
        }
        let is_written = |array: &&ArrayId| region.accesses.iter().any(|it| it.array == **array && it.writes());
        let tested = arrays.iter().filter(is_written).chain(beside_rows);
        let tested: Vec<_> = tested.map(|array| (*array, arrays.contains(array))).collect();
        let reaches = Reach::of(region, &tested, &Budget::new(limits::SOLVER_STEPS));
        Ok(Rows { tables, reaches: reaches.ok().flatten().ok_or_else(unsupported)? })
    }

    fn add_row_subscript(&self, region: &mut Region, array: ArrayId, packed: Option<RowStarts>) -> Modelled<RowTable> {
        let own: Vec<&(AccessId, Affine)> = self.0.iter().filter(|entry| region[entry.0].array == array).collect();
        let first = own[0].1.constant();
        let numbers =
            own.iter().flat_map(|(_, form)| form.terms().iter().map(|term| term.1).chain([form.constant() - first]));
        let entry_bytes = if packed.is_some() { 1 } else { numbers.fold(0, gcd).max(1) };
        for (access, form) in own {
            let terms = form.terms().iter().map(|&(var, coefficient)| (var, coefficient / entry_bytes));
            let row = Affine::new(terms, form.constant().div_euclid(entry_bytes));
            region.accesses[access.0 as usize].subscripts.insert(0, row);
        }
        let strides = &mut region.arrays[array.0 as usize].strides;
        if !strides.iter().all(|stride| stride.as_constant().is_some_and(|bytes| bytes.abs() < ROW_STRIDE)) {
            return Err(unsupported());
        }
        strides.insert(0, Stride::constant(ROW_STRIDE));
        let narrow = |number: Int| i64::try_from(number).map_err(|_| unsupported());
        let listed =
            RowStarts::Listed { entry_bytes: narrow(entry_bytes)?, field: narrow(first.rem_euclid(entry_bytes))? };
        Ok(RowTable { array, starts: packed.unwrap_or(listed) })
    }
}
