//! Counts a loop that slides along with an outer one from the outer index.
//!
//! `for y in i - r..=i + r` becomes `for p in -r..=r` with `y = i + p`, so that neighbouring values of `i` run the same
//! inner iterations and can be the lanes of a vector.

use super::Kernel;
use crate::region::LoopId;
use crate::sets::{Affine, Var};

impl Kernel {
    /// Shifts each sliding loop that only gathers: no store to memory uses its index.
    pub fn centre_windows(&mut self) {
        let strips = self.strip_loops();
        for id in (0..self.region.loops.len() as u32).map(LoopId) {
            let in_loops = |form: &Affine| form.part(|var| !var.is_param());
            let own = &self.region[id];
            let is_centre = |centre: &Affine| {
                !centre.terms().is_empty()
                    && centre.vars().all(|var| matches!(var, Var::Loop(_)))
                    && !strips.iter().any(|strip| centre.uses(strip.var()))
                    && own.upper.iter().any(|upper| in_loops(upper) == *centre)
            };
            let writes = self.statements.iter().map(|statement| &self.region[statement.write]);
            let stored = writes.filter(|write| !self.is_local(write.array)).flat_map(|write| &write.subscripts);
            let divided = self.region.quotients.iter().map(|quotient| &quotient.dividend);
            if let Some(centre) = own.lower.iter().map(in_loops).find(is_centre)
                && !self.reads_band(id.var(), &centre)
                && !stored.chain(divided).any(|form| form.uses(id.var()))
            {
                self.change_indices(|form| form.clone().plus_multiple(&centre, form.coefficient(id.var())));
                let own = &mut self.region.loops[id.0 as usize];
                own.lower.iter_mut().chain(&mut own.upper).for_each(|bound| *bound = bound.clone() - &centre);
            }
        }
    }

    /// Whether a load has a row for each centre and a column for each index, so that no two centres share a cell.
    fn reads_band(&self, index: Var, centre: &Affine) -> bool {
        let loads = self.statements.iter().flat_map(|statement| &statement.reads).map(|&load| &self.region[load]);
        loads.filter(|load| !self.is_local(load.array)).any(|load| {
            let picks_row = |form: &Affine| !form.uses(index) && centre.vars().any(|var| form.uses(var));
            load.subscripts.iter().any(picks_row) && load.subscripts.iter().any(|form| form.uses(index))
        })
    }
}
