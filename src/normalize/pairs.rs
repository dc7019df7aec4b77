//! Takes the terms of a sum of narrow products two at a time.
//!
//! Each operand of the new statement joins two of the old, so a register tile packs it as it would any other.

use super::copy::Changes;
use super::{Kernel, Statement};
use crate::region::{AccessId, LoopId, Pairs, Source, Value, ValueId};
use crate::sets::{Affine, Constraint};

impl Kernel {
    /// The kernel with the loop of each such sum halved, unless it has none.
    pub fn with_paired_products(&self) -> Option<Kernel> {
        let pairs = self.region.logic.pairs.as_ref()?;
        let mut paired: Option<Kernel> = None;
        for (position, statement) in self.statements.iter().enumerate().rev() {
            if self.factors(statement.write, pairs).is_some()
                && let Some(id) = self.summing_loop(statement)
            {
                paired.get_or_insert_with(|| self.clone()).pair(position, id, pairs);
            }
        }
        paired
    }

    /// The operands of the narrow product that a store's sum adds, with the other operand of that sum.
    fn factors(&self, write: AccessId, pairs: &Pairs) -> Option<([ValueId; 2], ValueId)> {
        let Source::Computed(sum, terms) = &self.region[self.region[write].stored?].source else { return None };
        let with_product = |side: usize| match &self.region[terms[side]].source {
            Source::Computed(product, factors) if pairs.products.contains(product) => {
                Some(([factors[0], factors[1]], terms[1 - side]))
            }
            _ => None,
        };
        (0..2).filter(|_| sum.reduction == Some(pairs.sum)).find_map(with_product)
    }

    /// The innermost loop through which a statement adds to one cell, if it may take its iterations two at a time: the
    /// loop holds nothing else, no term sees a sum, and the index decides nothing but the terms.
    fn summing_loop(&self, statement: &Statement) -> Option<LoopId> {
        let (write, (_, total)) = (&self.region[statement.write], self.reduction(statement)?);
        let is_ignored = |id: &&LoopId| !write.subscripts.iter().any(|form| form.uses(id.var()));
        // Three taps would leave a third of the work unpaired.
        let is_long = |id: &&LoopId| self.fixed_range(**id).is_none_or(|(_, count)| count % 2 == 0 || count > 8);
        let id = *statement.site.loops.iter().filter(is_ignored).rfind(is_long)?;
        let ([_], [_]) = (&self.region[id].lower[..], &self.region[id].upper[..]) else { return None };
        let (bounds, guards) = (self.own_bounds(id), &statement.site.domain.constraints);
        let suits = write.predicate.is_none()
            && self.statements.iter().filter(|other| other.site.loops.contains(&id)).count() == 1
            && statement.reads.iter().all(|&load| load == total || self.region[load].array != write.array)
            && bounds.iter().all(|bound| guards.contains(bound))
            && guards.iter().all(|guard| bounds.contains(guard) || !guard.form.uses(id.var()));
        suits.then_some(id)
    }

    /// Replaces a statement by one for each pair of iterations of a loop, and one for an odd last iteration.
    fn pair(&mut self, position: usize, id: LoopId, pairs: &Pairs) {
        let (statement, index) = (self.statements[position].clone(), id.var());
        let first = self.region[id].lower[0].clone();
        let span = self.region[id].upper[0].clone() - &first;
        let doubled = Affine::from(index) * 2;
        let [even, odd, last] = [0, 1, 0].map(|offset| {
            let old = first.clone() + &doubled + offset;
            self.copy(&statement, Changes { form: &|form| form.substitute(index, &old), ..Changes::default() })
        });

        let [(near, total), (far, _)] =
            [even, odd].map(|write| self.factors(write, pairs).expect("a copy has factors"));
        let Value { ty, source: Source::Computed(sum, _) } =
            self.region[self.region[even].stored.expect("a statement stores")]
        else {
            unreachable!("a sum is computed")
        };
        let mut compute = |operation, operands: [ValueId; 2]| {
            self.add_value(Value { ty, source: Source::Computed(operation, operands.into()) })
        };
        let joined = [0, 1].map(|side| compute(pairs.join, [near[side], far[side]]));
        let term = compute(pairs.dot, joined);
        let stored = compute(sum, [total, term]);
        self.region.accesses[even.0 as usize].stored = Some(stored);

        let mut site = statement.site;
        site.domain.constraints.retain(|guard| !guard.form.uses(index));
        site.domain.extend([Constraint::at_least(index, 0)]);
        let guards = [(even, Constraint::less(&doubled, &span)), (last, Constraint::equal(&doubled, &span))];
        let is_even = span.as_constant().is_some_and(|span| span % 2 != 0);
        let both = guards.into_iter().take(if is_even { 1 } else { 2 }).map(|(write, guard)| {
            let mut site = site.clone();
            site.domain.extend([guard]);
            self.statement(write, site)
        });
        let both: Vec<Statement> = both.collect();
        self.statements.splice(position..=position, both);
        // A length that is not a constant is halved by the statements' guards alone.
        let own = &mut self.region.loops[id.0 as usize];
        own.upper = vec![span.as_constant().map_or(span.clone(), |span| span.div_euclid(2).into())];
        own.lower = vec![0.into()];
    }
}
