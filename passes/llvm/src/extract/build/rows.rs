//! Arrays whose rows are found through a table of pointers, as those of `double **a` are, or are packed end to end.

use doall::budget::Budget;
use doall::region::{AccessId, ArrayId, Stride};
use doall::sets::{Affine, Int};
use doall::validity::Reach;

use super::{Builder, Modelled};
use crate::extract::extracted::{RowStarts, RowTable, Rows};
use crate::extract::limits;
use crate::extract::unsupported::{Cause, Flaw, Unsupported};

/// The stride that stands for the step from one row to the next. The run-time test keeps rows shorter.
const ROW_STRIDE: i64 = 1 << 32;

fn gcd(a: Int, b: Int) -> Int {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

pub fn refusal() -> Unsupported {
    Unsupported::new(Cause::Address(Flaw::LoadedPointer))
}

impl Builder<'_, '_> {
    /// Gives each array that has a table a first subscript, once the others are known, and finds what the run-time
    /// test must keep apart.
    pub(super) fn add_rows(&mut self) -> Modelled<Rows> {
        let mut arrays: Vec<_> = self.entries.iter().map(|(access, _)| self.region[*access].array).collect();
        arrays.sort();
        arrays.dedup();
        if arrays.is_empty() && self.beside_rows.is_empty() {
            return Ok(Rows::default());
        }
        let tables = arrays.iter().map(|&array| self.add_row_subscript(array)).collect::<Modelled<_>>()?;
        arrays.retain(|&array| self.packing(array).is_none());
        // In a single loop the test would take longer than the work.
        if !arrays.is_empty() && self.region.sites().iter().all(|site| site.loops.len() < 2) {
            return Err(refusal());
        }
        let is_written = |array: &&ArrayId| self.region.accesses.iter().any(|it| it.array == **array && it.writes());
        let tested = arrays.iter().filter(is_written).chain(&self.beside_rows);
        let tested: Vec<_> = tested.map(|array| (*array, arrays.contains(array))).collect();
        let reaches = Reach::of(&self.region, &tested, &Budget::new(limits::SOLVER_STEPS));
        Ok(Rows { tables, reaches: reaches.ok().flatten().ok_or_else(refusal)? })
    }

    fn add_row_subscript(&mut self, array: ArrayId) -> Modelled<RowTable> {
        let own: Vec<&(AccessId, Affine)> =
            self.entries.iter().filter(|entry| self.region[entry.0].array == array).collect();
        let first = own[0].1.constant();
        let numbers =
            own.iter().flat_map(|(_, form)| form.terms().iter().map(|term| term.1).chain([form.constant() - first]));
        let packed = self.packing(array);
        let entry_bytes = if packed.is_some() { 1 } else { numbers.fold(0, gcd).max(1) };
        for (access, form) in own {
            let terms = form.terms().iter().map(|&(var, coefficient)| (var, coefficient / entry_bytes));
            let row = Affine::new(terms, form.constant().div_euclid(entry_bytes));
            self.region.accesses[access.0 as usize].subscripts.insert(0, row);
        }
        let strides = &mut self.region.arrays[array.0 as usize].strides;
        if !strides.iter().all(|stride| stride.as_constant().is_some_and(|bytes| bytes.abs() < ROW_STRIDE)) {
            return Err(refusal());
        }
        strides.insert(0, Stride::constant(ROW_STRIDE));
        let narrow = |number: Int| i64::try_from(number).map_err(|_| refusal());
        let listed =
            RowStarts::Listed { entry_bytes: narrow(entry_bytes)?, field: narrow(first.rem_euclid(entry_bytes))? };
        Ok(RowTable { array, starts: packed.unwrap_or(listed) })
    }
}
