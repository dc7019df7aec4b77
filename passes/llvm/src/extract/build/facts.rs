//! Asks the solver what can hold at the place being written, so that guards which decide nothing are left out.
//!
//! ```text
//! inside for (i = 1; i < n; i++)      i >= 0 && i < m    becomes    i < m
//!                                     i == 0             cannot hold
//! ```

use std::collections::BTreeSet;

use doall::budget::Budget;
use doall::host::polynomial::Poly;
use doall::sets::{Constraint, Set};

use super::scopes::Scopes;
use crate::extract::cases::{Case, Number, conjoin};
use crate::extract::symbols::Symbols;

/// All that is known at one place. Once the budget is spent, everything counts as possible.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub scopes: &'a Scopes,
    pub symbols: &'a Symbols,
    pub budget: &'a Budget,
}

impl Facts<'_> {
    /// The facts and some more constraints, with the bounds of their parameters.
    fn with(self, more: &[Constraint]) -> Set {
        let mut set = self.symbols.set(self.scopes.facts().map(|fact| &fact.constraint).chain(more).cloned());
        let used: BTreeSet<_> = set.constraints.iter().flat_map(|it| it.form.vars()).collect();
        for var in used {
            let ends = self.symbols.interval(&var.into()).into_iter();
            let bounds =
                ends.flat_map(|(least, most)| [Constraint::at_least(var, least), Constraint::at_most(var, most)]);
            // The limits of a type decide nothing here, and their size slows the solver.
            set.extend(bounds.filter(|bound| bound.form.constant().abs() < i128::from(i32::MAX / 2)));
        }
        set
    }

    pub fn is_possible(self, more: &[Constraint]) -> bool {
        self.with(more).is_empty(self.budget) != Ok(true)
    }

    /// A case without the constraints that already hold here, or `None` if it cannot hold here.
    pub fn simplified(self, case: &[Constraint]) -> Option<Case> {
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
    pub fn live_cases(self, number: &Number) -> Vec<(Case, Poly)> {
        let live = number.cases.iter().filter_map(|(when, poly)| Some((self.simplified(when)?, poly.clone())));
        let mut live: Vec<_> = live.collect();
        if live.len() <= 1 {
            live = vec![(Case::new(), live.pop().map_or_else(|| number.cases[0].1.clone(), |only| only.1))];
        }
        live
    }
}
