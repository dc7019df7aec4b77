//! Counts a loop that slides along with an outer one from the outer index. Neighbouring values of that index then run
//! the same inner iterations, and can be the lanes of a vector.
//!
//! ```text
//! for i for (y = i - r..i + r) s[i] += x[y]      centre      for i for (p = -r..r) s[i] += x[i + p]
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use super::untile::strip_loops;
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Var};
use crate::model::kernel::Kernel;
use crate::model::region::LoopId;

pub(super) const MOVE: Definition =
    Definition::new("centre", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Centre)))
        .always(|code, budget| code.after(Centre, budget));

struct Centre;

impl Rewrite for Centre {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        code.with_kernel(centred(code.kernel(budget)?), "`centre` found no loop that slides along with an outer one")
    }
}

impl Display for Centre {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("centre")
    }
}

/// The kernel with each sliding loop shifted that only gathers, unless it has none. No store to memory uses the index
/// of such a loop.
pub(crate) fn centred(source: &Kernel) -> Option<Kernel> {
    let (strips, mut centred) = (strip_loops(source), None::<Kernel>);
    for id in (0..source.region.loops.len() as u32).map(LoopId) {
        let kernel = centred.as_ref().unwrap_or(source);
        let in_loops = |form: &Affine| form.part(|var| !var.is_param());
        let own = &kernel.region[id];
        let is_centre = |centre: &Affine| {
            !centre.terms().is_empty()
                && centre.vars().all(|var| matches!(var, Var::Loop(_)))
                && !strips.iter().any(|strip| centre.uses(strip.var()))
                && own.upper.iter().any(|upper| in_loops(upper) == *centre)
        };
        let writes = kernel.statements.iter().map(|statement| &kernel.region[statement.write]);
        let stored = writes.filter(|write| !kernel.is_local(write.array)).flat_map(|write| &write.subscripts);
        let divided = kernel.region.quotients.iter().map(|quotient| &quotient.dividend);
        if let Some(centre) = own.lower.iter().map(in_loops).find(is_centre)
            && !reads_band(kernel, id.var(), &centre)
            && !stored.chain(divided).any(|form| form.uses(id.var()))
        {
            let kernel = centred.get_or_insert_with(|| source.clone());
            kernel.change_indices(|form| form.clone().plus_multiple(&centre, form.coefficient(id.var())));
            let own = &mut kernel.region.loops[id.0 as usize];
            own.lower.iter_mut().chain(&mut own.upper).for_each(|bound| *bound = bound.clone() - &centre);
        }
    }
    centred
}

/// Whether a load has a row for each centre and a column for each index, so that no two centres share a cell.
fn reads_band(kernel: &Kernel, index: Var, centre: &Affine) -> bool {
    let loads = kernel.statements.iter().flat_map(|statement| &statement.reads).map(|&load| &kernel.region[load]);
    loads.filter(|load| !kernel.is_local(load.array)).any(|load| {
        let picks_row = |form: &Affine| !form.uses(index) && centre.vars().any(|var| form.uses(var));
        load.subscripts.iter().any(picks_row) && load.subscripts.iter().any(|form| form.uses(index))
    })
}
