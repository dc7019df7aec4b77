//! Unrolls whole the innermost loops of constant length that only gather one result, such as the taps of a filter.
//!
//! ```text
//! for i { y[i] = 0; for (k = 0..2) y[i] += w[k] * x[i + k]; }      unroll(12)
//!
//! for i y[i] = 0 + w[0] * x[i] + w[1] * x[i + 1] + w[2] * x[i + 2];
//! ```
//!
//! The nest is then the stencil that it would be with its terms spelled out, and has no accumulator to store.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use super::text;
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::kernel::{Changes, Kernel, Statement};
use crate::model::region::AccessId;

/// More terms than this no longer fit in registers, and mostly do better as a loop around a tile of results.
pub(crate) const FEW_TAPS: Int = 12;
/// Those of a cube, which gain where the nest can then be tiled through time.
const MANY_TAPS: Int = 27;
/// An unrolled statement with more operations than this is too large to jam.
const MAX_VALUES: usize = 200;

pub(super) const MOVE: Definition =
    Definition::new("unroll(12)", "the most terms that one result may have, up to 200", |arguments| match arguments {
        [most] => Some(Move::rewrite(Unroll(text::number(most, 1..=MAX_VALUES as Int)?))),
        _ => None,
    })
    .always(|code, budget| code.after(Unroll(FEW_TAPS), budget))
    .if_faster(|code, budget| match unrolled_for_time_tiles(code.kernel(budget)?) {
        Some(_) => code.after(Unroll(MANY_TAPS), budget),
        None => Err(Unfit::because("no loop of time has a long sum in it")),
    });

struct Unroll(Int);

impl Rewrite for Unroll {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let lack = "`unroll` found no innermost loops of so few iterations that only add to one cell";
        code.with_kernel(with_taps_unrolled(code.kernel(budget)?, self.0), lack)
    }
}

impl Display for Unroll {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unroll({})", self.0)
    }
}

/// The kernel with up to [`MANY_TAPS`] unrolled, if that leaves it shallower and it has a loop of time to tile.
pub(crate) fn unrolled_for_time_tiles(source: &Kernel) -> Option<Kernel> {
    let kernel = with_taps_unrolled(source, MANY_TAPS)?;
    let depth = |kernel: &Kernel| kernel.statements.iter().map(|statement| statement.site.loops.len()).max();
    let is_repeated = |statement: &Statement| {
        let (write, time) = (&kernel.region[statement.write], statement.site.loops.first());
        time.is_some_and(|time| !write.subscripts.iter().any(|form| form.uses(time.var())))
    };
    (depth(&kernel) < depth(source) && kernel.statements.iter().any(is_repeated)).then_some(kernel)
}

/// The kernel with each run of innermost loops unrolled that adds at most so many terms to cells which the loops
/// outside it pick, unless it has none.
pub(crate) fn with_taps_unrolled(source: &Kernel, most: Int) -> Option<Kernel> {
    source.statements.iter().find_map(|statement| first_tap_loop(source, statement, most))?;
    let mut kernel = source.clone();
    unroll_taps(&mut kernel, most).then_some(kernel)
}

/// Returns whether there were any.
fn unroll_taps(kernel: &mut Kernel, most: Int) -> bool {
    let mut unrolled = Vec::new();
    for position in 0..kernel.statements.len() {
        let Some(depth) = first_tap_loop(kernel, &kernel.statements[position], most) else { continue };
        let outermost = kernel.statements[position].site.loops[depth];
        let inside: Vec<usize> = (0..kernel.statements.len())
            .filter(|&other| kernel.statements[other].site.loops.contains(&outermost))
            .collect();
        let is_alone = |&own: &usize| {
            let statement = &kernel.statements[own];
            let users = kernel.users(kernel.region[statement.write].array);
            first_tap_loop(kernel, statement, most) == Some(depth)
                && inside.iter().all(|other| *other == own || !users.contains(other))
        };
        if inside.iter().all(is_alone) {
            for own in inside {
                while kernel.statements[own].site.loops.len() > depth {
                    kernel.statements[own] = without_innermost_loop(kernel, &kernel.statements[own].clone());
                }
                unrolled.push(kernel.statements[own].site.clone());
            }
        }
    }
    let mut position = 0;
    while let Some(reader) = kernel.statements.get(position) {
        let is_near = unrolled.iter().any(|site| site.loops == reader.site.loops);
        match is_near.then(|| sole_source(kernel, position)).flatten() {
            Some(source) => {
                forward(kernel, source, position);
                position -= 1;
            }
            None => position += 1,
        }
    }
    !unrolled.is_empty()
}

/// The depth from which a statement's loops are all short, unguarded and ignored by its store.
fn first_tap_loop(kernel: &Kernel, statement: &Statement, most: Int) -> Option<usize> {
    let (write, loops) = (&kernel.region[statement.write], &statement.site.loops);
    let depth = 1 + loops.iter().rposition(|id| write.subscripts.iter().any(|form| form.uses(id.var())))?;
    let taps = &loops[depth..];
    let count = taps.iter().try_fold(1, |count: Int, &id| count.checked_mul(kernel.fixed_range(id)?.1))?;
    let bounds: Vec<Constraint> = taps.iter().flat_map(|&id| kernel.own_bounds(id)).collect();
    let is_tap = |var: Var| taps.iter().any(|id| id.var() == var);
    let is_plain = |constraint: &Constraint| bounds.contains(constraint) || !constraint.form.vars().any(is_tap);
    let is_apart =
        |&load: &AccessId| kernel.region[load].array != write.array || kernel.same_cell(load, statement.write);
    let suits = !taps.is_empty()
        && count <= most
        && count as usize * statement.values.len() <= MAX_VALUES
        && write.predicate.is_none()
        && statement.site.domain.constraints.iter().all(is_plain)
        && statement.reads.iter().any(|&load| kernel.same_cell(load, statement.write))
        && statement.reads.iter().all(is_apart);
    suits.then_some(depth)
}

/// One statement that does what all iterations of a statement's innermost loop do.
fn without_innermost_loop(kernel: &mut Kernel, statement: &Statement) -> Statement {
    let mut site = statement.site.clone();
    let innermost = site.loops.pop().expect("a tap has a loop");
    site.domain.constraints.retain(|constraint| !constraint.form.uses(innermost.var()));
    let (first, count) = kernel.fixed_range(innermost).expect("a tap loop is short");
    let (mut write, mut values) = (statement.write, Default::default());
    for step in 0..count {
        let form = |form: &Affine| form.substitute(innermost.var(), &(first.clone() + step));
        write = kernel.copy(statement, Changes { values, form: &form, ..Changes::default() });
        values = kernel.loads_as(statement, write, kernel.region[write].stored.expect("a statement stores"));
    }
    kernel.statement(write, site)
}

/// An earlier statement of the same straight-line code whose result only the one at `position` needs, and which
/// could be computed there.
fn sole_source(kernel: &Kernel, position: usize) -> Option<usize> {
    let reader = &kernel.statements[position];
    let array = |access: AccessId| kernel.region[access].array;
    let runs_alike =
        |other: &Statement| other.site.loops == reader.site.loops && other.site.domain == reader.site.domain;
    (0..position).rev().take_while(|&source| runs_alike(&kernel.statements[source])).find(|&source| {
        let (writer, between) = (&kernel.statements[source], &kernel.statements[source + 1..position]);
        let cell = writer.write;
        let loads = || reader.reads.iter().filter(|&&load| array(load) == array(cell));
        let is_overwritten = kernel.same_cell(reader.write, cell) && kernel.region[reader.write].predicate.is_none();
        let is_last_use = kernel.is_local(array(cell)) && kernel.users(array(cell)) == [source, position];
        let interferes = |other: &Statement| {
            other.accesses().any(|access| array(access) == array(cell))
                || writer.reads.iter().any(|&load| array(load) == array(other.write))
        };
        // A scalar that the writer also reads may have been left by the iteration before.
        let is_fresh = writer.reads.iter().all(|&load| array(load) != array(cell));
        kernel.region[cell].predicate.is_none()
            && loads().next().is_some()
            && loads().all(|&load| kernel.same_cell(load, cell))
            && (is_overwritten || (is_last_use && is_fresh))
            && !between.iter().any(interferes)
    })
}

/// Replaces two statements by one, in which the second takes the first one's value directly.
fn forward(kernel: &mut Kernel, source: usize, position: usize) {
    let (cell, reader) = (kernel.statements[source].write, kernel.statements[position].clone());
    let values = kernel.loads_as(&reader, cell, kernel.region[cell].stored.expect("a statement stores"));
    let write = kernel.copy(&reader, Changes { values, ..Changes::default() });
    kernel.statements[position] = kernel.statement(write, reader.site);
    kernel.statements.remove(source);
}
