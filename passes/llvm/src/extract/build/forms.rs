//! Guards and assumptions, and the change from the evaluator's variables to the region's.

use doall::layout::Offset;
use doall::region::{LoopId, Node, Param, Quotient};
use doall::sets::{Affine, Constraint, Set, Var};
use doall_common::tables::intern;

use super::{Builder, Ground, Modelled, index_of};
use crate::extract::cases::{Case, Number, conjoin};
use crate::extract::evaluate::Assumption;
use crate::extract::flow::{LoopNo, Part};
use crate::extract::poly::{HALF, Poly};
use crate::extract::prologue::Requirement;
use crate::extract::symbols::Definition;
use crate::extract::unsupported::{Cause, Flaw, Unsupported};

impl Builder<'_, '_> {
    /// The region's number for an invariant variable. A parameter gets one when it is first used.
    pub(super) fn region_param(&mut self, var: Var) -> u32 {
        let var = if var.is_param() { var } else { self.symbols().derived(var.into()) };
        let number = intern(&mut self.prologue.params, var);
        if let (Var::Param(own), true) = (var, number as usize == self.region.params.len()) {
            let param = &self.skeleton.evaluator.symbols.params[own as usize];
            let name = if let Definition::Value(value) = param.definition { value.name() } else { String::new() };
            self.region.params.push(Param { name, least: param.bounds.0, greatest: param.bounds.1 });
        }
        number
    }

    fn region_var(&mut self, var: Var) -> Var {
        match var {
            Var::Loop(_) => {
                let open = self.open_loops.iter().find(|open| index_of(open.0) == var);
                open.expect("a form uses only the indices of the loops around it").1.var()
            }
            Var::Quotient(number) => {
                let Quotient { dividend, divisor } = self.symbols().quotients[number as usize].clone();
                let dividend = self.form(&dividend);
                Var::Quotient(intern(&mut self.region.quotients, Quotient { dividend, divisor }))
            }
            _ => Var::Param(self.region_param(var)),
        }
    }

    /// A form in the region's variables.
    pub(super) fn form(&mut self, form: &Affine) -> Affine {
        Affine::new(
            form.terms().iter().map(|&(var, by)| (self.region_var(var), by)).collect::<Vec<_>>(),
            form.constant(),
        )
    }

    /// A count of bytes in the region's variables.
    pub(super) fn offset(&mut self, poly: &Poly) -> Offset {
        poly.terms().fold(Offset::default(), |sum, (factors, coefficient)| {
            let (mut params, mut form) = (Vec::new(), Affine::from(coefficient));
            for &factor in factors {
                match factors.len() == 1 || self.symbols().varies(factor) {
                    true => form = Affine::from(self.region_var(factor)) * coefficient,
                    false => params.push(self.region_param(factor)),
                }
            }
            sum + Offset::term(&params, form)
        })
    }

    /// All that is known at the place being written, and some more constraints.
    pub(super) fn context(&self, more: &[Constraint]) -> Set {
        let symbols = &self.skeleton.evaluator.symbols;
        let mut set = symbols.set(self.facts().map(|fact| &fact.1).chain(more).cloned());
        let used: std::collections::BTreeSet<_> = set.constraints.iter().flat_map(|it| it.form.vars()).collect();
        for var in used {
            // The limits of a type decide nothing here, and their size slows the solver.
            let range = symbols.interval(&var.into()).into_iter();
            let bounds =
                range.flat_map(|(least, most)| [Constraint::at_least(var, least), Constraint::at_most(var, most)]);
            set.extend(bounds.filter(|bound| bound.form.constant().abs() < i128::from(i32::MAX / 2)));
        }
        set
    }

    pub(super) fn is_possible(&self, more: &[Constraint]) -> bool {
        self.context(more).is_empty(&self.budget) != Ok(true)
    }

    /// A case without the constraints that already hold here, or `None` if it cannot hold here.
    pub(super) fn simplified(&self, case: &[Constraint]) -> Option<Case> {
        let mut case = conjoin(case, &[]).filter(|case| case.is_empty() || self.is_possible(case))?;
        for at in (0..case.len()).rev() {
            let constraint = case.remove(at);
            if constraint.violations().any(|violation| self.is_possible(&[&case[..], &[violation]].concat())) {
                case.insert(at, constraint);
            }
        }
        Some(case)
    }

    /// The cases of a number that can hold here. If there is only one, it has no constraints.
    pub(super) fn live_cases(&self, number: &Number) -> Vec<(Case, Poly)> {
        let live = number.cases.iter().filter_map(|(when, poly)| Some((self.simplified(when)?, poly.clone())));
        let mut live: Vec<_> = live.collect();
        if live.len() <= 1 {
            live = vec![(Case::new(), live.pop().map_or_else(|| number.cases[0].1.clone(), |only| only.1))];
        }
        live
    }

    /// Writes code under a guard, or in place if the case has no constraints.
    pub(super) fn guarded(&mut self, case: &[Constraint], write: impl FnOnce(&mut Self) -> Modelled) -> Modelled {
        if case.is_empty() {
            return write(self);
        }
        let mut body =
            self.nested(case.iter().map(|constraint| (Ground::Guard, constraint.clone())).collect(), write)?;
        let loops = if self.repeats_bounds(case, &body) {
            body.extract_if(.., |it| matches!(it, Node::Loop(..))).collect()
        } else {
            Vec::new()
        };
        if !body.is_empty() {
            let conditions = case.iter().map(|constraint| constraint.map(|form| self.form(form))).collect();
            self.scope().nodes.push(Node::Guard(conditions, body));
        }
        self.scope().nodes.extend(loops);
        Ok(())
    }

    /// Whether a guard holds only assumptions, and loops that are empty without it.
    fn repeats_bounds(&self, case: &[Constraint], body: &[Node]) -> bool {
        body.iter().all(|node| match node {
            Node::Loop(id, _) => {
                let bounds: Case = self.bounds(self.loops[id.0 as usize].0).into_iter().map(|bound| bound.1).collect();
                let mut violations = case.iter().flat_map(Constraint::violations);
                violations.all(|violation| !self.is_possible(&[&bounds[..], &[violation]].concat()))
            }
            other => matches!(other, Node::Assume(_)),
        })
    }

    pub(super) fn bounds(&self, number: LoopNo) -> Vec<(Ground, Constraint)> {
        let (count, index) = (&self.skeleton.counts[&number], index_of(number));
        let lower = count.lower.iter().map(|bound| (Ground::Lower(number), Constraint::at_least(index, bound)));
        lower
            .chain(count.upper.iter().map(|bound| (Ground::Upper(number), Constraint::at_most(index, bound))))
            .collect()
    }

    pub(super) fn assumptions(&self, place: Part) -> Vec<Assumption> {
        self.skeleton.evaluator.assumptions.get(&place).cloned().unwrap_or_default()
    }

    /// The assumptions of a loop's header, for the pass through it with another index.
    pub(super) fn header_assumptions(&mut self, number: LoopNo, at: &Number) -> Modelled<Vec<Assumption>> {
        let (index, mut moved) = (index_of(number), Vec::new());
        for assumption in self.assumptions(Part::Block(self.fragment.flow.loops[number].header)) {
            for (case, value) in &at.cases {
                let symbols = self.symbols();
                let value = symbols.affine(value).map_err(|flaw| Unsupported::new(Cause::Bound(flaw)))?;
                let when = [&case[..], &symbols.substitute_all(&assumption.when, index, &value)].concat();
                moved.push(Assumption {
                    when,
                    non_negative: symbols.substitute_poly(&assumption.non_negative, index, &value),
                });
            }
        }
        Ok(moved)
    }

    pub(super) fn assume_all(&mut self, assumptions: Vec<Assumption>) -> Modelled {
        for Assumption { when, non_negative } in assumptions {
            let Some(when) = self.simplified(&when).filter(|_| !self.is_evident(&non_negative)) else { continue };
            self.assumed.push((non_negative.clone(), self.open_loops.clone()));
            let Ok(form) = self.symbols().affine(&non_negative) else {
                self.require_throughout(non_negative).map_err(|flaw| Unsupported::new(Cause::Address(flaw)))?;
                continue;
            };
            if self.is_possible(&[&when[..], &[Constraint::less(&form, 0)]].concat()) {
                self.guarded(&when, |this| {
                    this.assume(Constraint::non_negative(form));
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    pub(super) fn assume(&mut self, constraint: Constraint) {
        let node = Node::Assume(constraint.map(|form| self.form(form)));
        self.scope().nodes.push(node);
        self.scope().facts.push((Ground::Assumed, constraint));
    }

    /// Whether the ranges of the parameters show a polynomial to be at least 0 in each iteration.
    fn is_evident(&self, poly: &Poly) -> bool {
        self.everywhere_non_negative(poly.clone(), &self.open_loops, 0).is_ok_and(|left| left.is_empty())
    }

    /// Has the entry test that a polynomial such as `limit - i * n - j` is at least 0 in each iteration.
    fn require_throughout(&mut self, poly: Poly) -> Result<(), Flaw> {
        for requirement in self.everywhere_non_negative(poly, &self.open_loops, 0)? {
            intern(&mut self.prologue.requirements, requirement);
        }
        Ok(())
    }

    /// What makes sure that a polynomial is at least 0 throughout some loops, as for [`Self::least`].
    pub(super) fn everywhere_non_negative(
        &self,
        poly: Poly,
        loops: &[(LoopNo, LoopId)],
        begun: usize,
    ) -> Result<Vec<Requirement>, Flaw> {
        let mut requirements = Vec::new();
        let least = self.least(poly, loops, begun, &mut requirements)?;
        requirements.extend(self.requirement(least)?);
        Ok(requirements)
    }

    /// A lower bound on a polynomial, or on twice it, throughout some loops, of which the `begun` outermost are in their
    /// first iteration. It holds if `requirements` do.
    pub(super) fn least(
        &self,
        mut poly: Poly,
        loops: &[(LoopNo, LoopId)],
        begun: usize,
        requirements: &mut Vec<Requirement>,
    ) -> Result<Poly, Flaw> {
        if poly.vars().any(|var| var == HALF) {
            poly = poly.scaled(2);
        }
        for (depth, &(number, _)) in loops.iter().enumerate().rev() {
            let (index, count) = (index_of(number), &self.skeleton.counts[&number]);
            let at = |value: Poly| poly.map(|var| if var == index { value.clone() } else { var.into() });
            let slope = at(Poly::from(index).plus(&1.into())).minus(&poly);
            let Some((_, leading)) = slope.terms().max_by_key(|term| term.0.len()) else { continue };
            let is_curved = slope.vars().any(|var| var == index);
            let around = loops[..=depth].iter().map(|open| open.0);
            let sign = if is_curved { self.skeleton.typical(&slope, around) } else { leading }.signum();
            let bound = Poly::from(if depth < begun || sign >= 0 { &count.lower[0] } else { &count.upper[0] });
            let rise = slope.scaled(if sign < 0 { -1 } else { 1 });
            if depth >= begun && is_curved {
                // The step from the last index leads nowhere.
                let (bend, rest) = rise.split(index);
                let ends = [count.lower[0].clone(), count.upper[0].clone() - 1];
                for end in ends.map(|end| bend.times(&(&end).into()).plus(&rest)) {
                    bend.as_constant().ok_or(Flaw::Product)?;
                    requirements.extend(self.everywhere_non_negative(end, &loops[..depth], begun)?);
                }
            } else if depth >= begun {
                requirements.extend(self.requirement(rise)?);
            }
            poly = at(bound);
        }
        self.requirement(poly.clone()).map(|_| poly)
    }

    /// That a polynomial in parameters is at least 0, unless it always is.
    fn requirement(&self, poly: Poly) -> Result<Option<Requirement>, Flaw> {
        let symbols = &self.skeleton.evaluator.symbols;
        if !poly.is_tame() || poly.vars().any(|var| symbols.varies(var)) {
            return Err(Flaw::Product);
        }
        Ok(symbols.interval(&poly).is_none_or(|(least, _)| least < 0).then(|| Requirement(vec![poly])))
    }
}
