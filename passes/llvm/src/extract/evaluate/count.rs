//! The bounds of a loop, from its exit test.
//!
//! ```text
//! for (i = k; i < n; i++)            k <= index <= n - 1
//! for (i = 0; i < n; i += 2)         0 <= index <= (n - 1) / 2,  with i = 2 * index
//! for (i = 0; i != n; i++)           0 <= index <= n - 1,  assuming n >= 0
//! ```

use std::rc::Rc;

use doall::budget::Budget;
use doall::host::polynomial::Poly;
use doall::sets::{Affine, Constraint, Var};

use super::condition::{Relation, conjuncts};
use super::evaluator::{Evaluator, Need};
use super::loops::{Count, ExitPosition, index_of};
use crate::extract::cases::{Case, Cases, Envelope, Number};
use crate::extract::flow::{LoopNo, Part};
use crate::extract::ir::{Opcode, Value};
use crate::extract::limits;
use crate::extract::operation;
use crate::extract::unsupported::Flaw;

impl Evaluator<'_> {
    pub fn count(&mut self, of: LoopNo) -> Result<Rc<Count>, Flaw> {
        self.memoized(|this| &mut this.counts, of, Part::Loop(of), |this| this.define_count(of).map(Rc::new))
    }

    fn define_count(&mut self, of: LoopNo) -> Result<Count, Flaw> {
        let (fragment, index) = (self.fragment, index_of(of));
        let exiting = fragment.exiting(of);
        let condition = fragment.flow.condition(exiting).ok_or(Flaw::Endless)?;
        let sense = fragment.flow.holds(of, fragment.flow.successors[exiting][0]);
        let loop_start = self.loop_start(of)?;
        let lower: Vec<_> = loop_start.first.polys().map(|poly| self.symbols.affine(poly)).collect::<Result<_, _>>()?;
        let (cases, pending) = self.tentatively(Part::Block(exiting), |this| this.stays(condition, sense, of))?;
        self.need(Need::Result(pending.0));

        let mut stops = Vec::new();
        for constraint in self.only_case(cases, index, &lower)?.iter().flat_map(Constraint::inequalities) {
            let (slope, rest) = (constraint.form.coefficient(index), constraint.form.substitute(index, &0.into()));
            if self.uses_index(&Poly::from(&rest).into(), of) {
                return Err(Flaw::Operation);
            } else if slope < 0 {
                stops.push(self.symbols.quotient(&rest, -slope) + 1);
            } else {
                // A constraint such as `i >= 0` only gets truer as the index rises, so it need hold only at the start.
                let at_first = self.substitute(&Poly::from(&constraint.form).into(), of, &loop_start.first)?;
                self.assume_at_least(&at_first, 0);
            }
        }
        let mut numbers = stops.iter().map(|stop| Number::from(Poly::from(stop)));
        let first_stop = numbers.next().ok_or(Flaw::Endless)?;
        let stop =
            numbers.try_fold(first_stop, |least, stop| least.extreme(&stop, Envelope::Least, &mut self.symbols))?;

        let exit = self.exit_position(of);
        let last = if exit == ExitPosition::Top {
            stop.extreme(&loop_start.first, Envelope::Greatest, &mut self.symbols)?
        } else {
            self.assume_at_least(&stop.minus(&loop_start.first)?, 0);
            stop.clone()
        };
        let upper = stops.into_iter().map(|stop| stop - i128::from(exit == ExitPosition::Top)).collect();
        Ok(Count { exit, lower, upper, first: loop_start.first, stop, last, counter: loop_start.counter })
    }

    fn exit_position(&mut self, of: LoopNo) -> ExitPosition {
        let (fragment, header) = (self.fragment, self.fragment.flow.loops[of].header);
        if fragment.exiting(of) == fragment.latch(of) {
            return ExitPosition::Bottom;
        }
        let hoisted = self.attempt(|this| {
            for instruction in fragment.flow.blocks[header].instructions() {
                match instruction.opcode() {
                    Some(Opcode::LLVMLoad) => drop(this.hoist(instruction).ok_or(Flaw::Loaded)?),
                    Some(Opcode::LLVMPHI | Opcode::LLVMBr) => {}
                    _ if operation::is_pure(instruction) || operation::is_hint(instruction) => {}
                    _ => return Err(Flaw::Operation),
                }
            }
            if fragment.exiting(of) == header { Ok(()) } else { Err(Flaw::Operation) }
        });
        if hoisted.is_ok() { ExitPosition::Top } else { ExitPosition::Middle }
    }

    /// The one case of an exit test that can hold from the first index on, without the constraints that others imply.
    fn only_case(&self, Cases(mut cases): Cases, index: Var, lower: &[Affine]) -> Result<Case, Flaw> {
        let budget = Budget::new(limits::SOLVER_STEPS);
        let begun = || lower.iter().map(|bound| Constraint::at_least(index, bound));
        let possible = |case: Case| self.symbols.set(begun().chain(case)).is_empty(&budget) != Ok(true);
        if cases.len() > 1 {
            cases.retain(|case| possible(case.clone()));
        }
        let [mut case] =
            <[Case; 1]>::try_from(cases).map_err(|all| if all.is_empty() { Flaw::Endless } else { Flaw::Intricate })?;
        for at in (0..case.len()).rev().filter(|&at| case[at].form.coefficient(index) >= 0).collect::<Vec<_>>() {
            let constraint = case.remove(at);
            if constraint.violations().any(|violation| possible([&case[..], &[violation]].concat())) {
                case.push(constraint);
            }
        }
        Ok(case)
    }

    /// The cases in which a loop goes on, which it does while the condition is `sense`. They need be right only up to
    /// the first index at which it stops.
    fn stays(&mut self, condition: Value, sense: bool, of: LoopNo) -> Result<Cases, Flaw> {
        let (condition, exiting) = (self.fragment.resolve(condition), self.fragment.exiting(of));
        let in_loop = self.fragment.home(condition).is_some_and(|home| self.fragment.flow.parents[home] == Some(of));
        if let Some([a, b]) = conjuncts(condition, sense).filter(|_| in_loop) {
            return self.attempt(|this| this.stays(a, sense, of)?.and(&this.stays(b, sense, of)?));
        }
        if !in_loop || condition.comparison().is_none() {
            return Ok(self.truth(condition, exiting)?.is(sense).yes);
        }
        let comparison = self.comparison(condition, exiting)?;
        let holds = comparison.sense == sense;
        if comparison.relation != Relation::Equal || holds {
            // `for (size_t i = n - 1; i < n; i--)` ends by wrapping.
            let falls = holds && self.slope(&comparison.left, of).is_some_and(|slope| slope < 0);
            return Ok(self.compare(comparison, falls.then_some(true))?.is(sense).yes);
        }
        // The two sides must meet exactly, and before their difference wraps.
        let difference = comparison.left.minus(&comparison.right)?;
        let slope = self.slope(&difference, of).ok_or(Flaw::Product)?;
        if slope == 0 {
            return Err(Flaw::Endless);
        }
        let left_to_go = difference.times(&(-slope.signum()).into())?;
        let first = self.loop_start(of)?.first;
        let at_first = self.substitute(&left_to_go, of, &first)?;
        let excess = self.remainder(&at_first, slope.abs())?.times(&(-1).into())?;
        self.assume_at(Part::Loop(of), &at_first, 0);
        self.assume_at(Part::Loop(of), &at_first.times(&(-1).into())?, 1 - (1 << comparison.bits));
        self.assume_at(Part::Loop(of), &excess, 0);
        Ok(left_to_go.plus(&(-1).into())?.test(false, &mut self.symbols)?.yes)
    }
}
