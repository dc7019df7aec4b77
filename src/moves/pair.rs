//! Takes the terms of a sum of narrow products two at a time, on a machine with an instruction for that.
//!
//! ```text
//! for k s += a[k] * b[k]      pair      for (k; k += 2) s += dot(join(a[k], a[k + 1]), join(b[k], b[k + 1]))
//! ```
//!
//! Each operand of the new statement joins two of the old, so a register tile packs it as it would any other.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Int};
use crate::model::kernel::{Changes, Kernel, Statement};
use crate::model::region::{AccessId, LoopId, Pairs, Source, Value, ValueId};

/// An odd number of terms up to this leaves too much of the work unpaired: a third of it, with three.
const FEW_TERMS: Int = 8;

pub(super) const MOVE: Definition =
    Definition::new("pair", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Pair)))
        .if_faster(|code, budget| code.after(Pair, budget));

struct Pair;

impl Rewrite for Pair {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let lack = "`pair` found no sum of 16-bit products that this target can take two at a time";
        code.with_kernel(with_paired_products(code.kernel(budget)?), lack)
    }
}

impl Display for Pair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("pair")
    }
}

/// The kernel with the loop of each such sum halved, unless it has none.
pub(crate) fn with_paired_products(kernel: &Kernel) -> Option<Kernel> {
    let pairs = kernel.region.logic.pairs.as_ref()?;
    let mut paired: Option<Kernel> = None;
    for (position, statement) in kernel.statements.iter().enumerate().rev() {
        if factors(kernel, statement.write, pairs).is_some()
            && let Some(id) = summing_loop(kernel, statement)
        {
            pair(paired.get_or_insert_with(|| kernel.clone()), position, id, pairs);
        }
    }
    paired
}

/// The operands of the narrow product that a store's sum adds, with the other operand of that sum.
fn factors(kernel: &Kernel, write: AccessId, pairs: &Pairs) -> Option<([ValueId; 2], ValueId)> {
    let Source::Computed(sum, terms) = &kernel.region[kernel.region[write].stored?].source else { return None };
    let with_product = |side: usize| match &kernel.region[terms[side]].source {
        Source::Computed(product, factors) if pairs.products.contains(product) => {
            Some(([factors[0], factors[1]], terms[1 - side]))
        }
        _ => None,
    };
    (0..2).filter(|_| sum.reduction == Some(pairs.sum)).find_map(with_product)
}

/// The innermost loop through which a statement adds to one cell, if it may take its iterations two at a time: the
/// loop holds nothing else, no term sees a sum, and the index decides nothing but the terms.
fn summing_loop(kernel: &Kernel, statement: &Statement) -> Option<LoopId> {
    let (write, (_, total)) = (&kernel.region[statement.write], kernel.reduction(statement)?);
    let is_ignored = |id: &&LoopId| !write.subscripts.iter().any(|form| form.uses(id.var()));
    let is_long = |id: &&LoopId| kernel.fixed_range(**id).is_none_or(|(_, count)| count % 2 == 0 || count > FEW_TERMS);
    let id = *statement.site.loops.iter().filter(is_ignored).rfind(is_long)?;
    let ([_], [_]) = (&kernel.region[id].lower[..], &kernel.region[id].upper[..]) else { return None };
    let (bounds, guards) = (kernel.own_bounds(id), &statement.site.domain.constraints);
    let suits = write.predicate.is_none()
        && kernel.statements.iter().filter(|other| other.site.loops.contains(&id)).count() == 1
        && statement.reads.iter().all(|&load| load == total || kernel.region[load].array != write.array)
        && bounds.iter().all(|bound| guards.contains(bound))
        && guards.iter().all(|guard| bounds.contains(guard) || !guard.form.uses(id.var()));
    suits.then_some(id)
}

/// Replaces a statement by one for each pair of iterations of a loop, and one for an odd last iteration.
fn pair(kernel: &mut Kernel, position: usize, id: LoopId, pairs: &Pairs) {
    let (statement, index) = (kernel.statements[position].clone(), id.var());
    let first = kernel.region[id].lower[0].clone();
    let span = kernel.region[id].upper[0].clone() - &first;
    let doubled = Affine::from(index) * 2;
    let [even, odd, last] = [0, 1, 0].map(|offset| {
        let old = first.clone() + &doubled + offset;
        kernel.copy(&statement, Changes { form: &|form| form.substitute(index, &old), ..Changes::default() })
    });

    let [(near, total), (far, _)] = [even, odd].map(|write| factors(kernel, write, pairs).expect("a copy has factors"));
    let Value { ty, source: Source::Computed(sum, _) } =
        kernel.region[kernel.region[even].stored.expect("a statement stores")]
    else {
        unreachable!("a sum is computed")
    };
    let mut compute = |operation, operands: [ValueId; 2]| {
        kernel.add_value(Value { ty, source: Source::Computed(operation, operands.into()) })
    };
    let joined = [0, 1].map(|side| compute(pairs.join, [near[side], far[side]]));
    let term = compute(pairs.dot, joined);
    let stored = compute(sum, [total, term]);
    kernel.region.accesses[even.0 as usize].stored = Some(stored);

    let mut site = statement.site;
    site.domain.constraints.retain(|guard| !guard.form.uses(index));
    site.domain.extend([Constraint::at_least(index, 0)]);
    let guards = [(even, Constraint::less(&doubled, &span)), (last, Constraint::equal(&doubled, &span))];
    let is_even = span.as_constant().is_some_and(|span| span % 2 != 0);
    let both = guards.into_iter().take(if is_even { 1 } else { 2 }).map(|(write, guard)| {
        let mut site = site.clone();
        site.domain.extend([guard]);
        kernel.statement(write, site)
    });
    let both: Vec<Statement> = both.collect();
    kernel.statements.splice(position..=position, both);
    // A length that is not a constant is halved by the statements' guards alone.
    let own = &mut kernel.region.loops[id.0 as usize];
    own.upper = vec![span.as_constant().map_or(span.clone(), |span| span.div_euclid(2).into())];
    own.lower = vec![0.into()];
}
