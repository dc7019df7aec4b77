//! The least and greatest value that several accesses give to their forms, with dominated bounds left out.

use std::collections::BTreeSet;

use super::{expr, non_negative};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::layout::range::Ranges;
use crate::model::region::AccessId;
use crate::model::tree::{Expr, Test};

/// An upper bound for some of the accesses: the least of `forms`.
#[derive(Clone, Debug)]
struct Bound {
    forms: Vec<Affine>,
    /// For each of those accesses, the parameters for which it may run. Elsewhere the bound may have any value, which
    /// can only widen the hull.
    needed: BTreeSet<Vec<Constraint>>,
}

/// A half-open interval that holds what each access covers, whenever that access runs.
#[derive(Clone, Debug, Default)]
pub(super) struct Hull {
    /// The start is the negated greatest of these.
    negated_starts: Vec<Bound>,
    /// The end is the greatest of these.
    ends: Vec<Bound>,
}

impl Hull {
    /// The hull of accesses that each cover a width from the value of a form. It is `None` if none of them ever runs.
    pub fn new(
        ranges: &mut Ranges,
        accesses: impl IntoIterator<Item = (AccessId, Affine, Int)>,
    ) -> Result<Option<Hull>, Exhausted> {
        let (mut negated_starts, mut ends) = (BTreeSet::new(), BTreeSet::new());
        for (access, form, width) in accesses {
            if let Some(range) = ranges.of(access, &form)? {
                negated_starts.insert((range.lower.into_iter().map(|form| -form).collect(), range.reached.clone()));
                ends.insert((range.upper.into_iter().map(|form| form + width).collect(), range.reached));
            }
        }
        let hull = Hull { negated_starts: greatest(ranges, negated_starts)?, ends: greatest(ranges, ends)? };
        Ok((!hull.ends.is_empty()).then_some(hull))
    }

    /// Whether a bound depends on `var`.
    pub fn uses(&self, var: Var) -> bool {
        self.negated_starts.iter().chain(&self.ends).flat_map(|bound| &bound.forms).any(|form| form.uses(var))
    }

    pub fn start(&self, ranges: &Ranges) -> Expr {
        let start = |bound: &Bound| fold(bound.forms.iter().map(|form| expr(ranges, &-form.clone())), Expr::max);
        fold(self.negated_starts.iter().map(start), Expr::min)
    }

    /// The end, less `margin`.
    pub fn end(&self, ranges: &Ranges, margin: Int) -> Expr {
        let end =
            |bound: &Bound| fold(bound.forms.iter().map(|form| expr(ranges, &(form.clone() - margin))), Expr::min);
        fold(self.ends.iter().map(end), Expr::max)
    }

    /// A test that what the accesses cover lies in an interval of this length, without the parts that can be proved.
    /// It is false if some part never holds.
    pub fn fits(&self, ranges: &Ranges, length: &Affine) -> Result<Test, Exhausted> {
        let mut tests = Vec::new();
        for start in &self.negated_starts {
            for end in &self.ends {
                let slack =
                    |start: &Affine| end.forms.iter().map(|end| length.clone() - end - start).collect::<Vec<_>>();
                let slacks: Vec<Affine> = start.forms.iter().flat_map(slack).collect();
                if proves_slack(ranges, &slacks, start, end)? {
                    continue;
                }
                let mut ways = Vec::new();
                for slack in slacks {
                    if !ranges.impossible([Constraint::non_negative(slack.clone())])? {
                        ways.push(non_negative(ranges, &slack));
                    }
                }
                tests.push(Test::any(ways));
            }
        }
        Ok(Test::all(tests))
    }
}

fn fold(parts: impl Iterator<Item = Expr>, join: fn(Expr, Expr) -> Expr) -> Expr {
    parts.reduce(join).expect("a hull has a bound on each side")
}

/// Whether one of the slacks is non-negative wherever both bounds are needed.
fn proves_slack(ranges: &Ranges, slacks: &[Affine], start: &Bound, end: &Bound) -> Result<bool, Exhausted> {
    let all_negative = || slacks.iter().map(|slack| Constraint::less(slack, 0));
    if ranges.impossible(all_negative())? {
        return Ok(true);
    }
    for first in &start.needed {
        for second in &end.needed {
            if !ranges.impossible(all_negative().chain(first.iter().chain(second).cloned()))? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// Bounds whose greatest is at least each candidate wherever that candidate is needed.
fn greatest(ranges: &Ranges, candidates: BTreeSet<(Vec<Affine>, Vec<Constraint>)>) -> Result<Vec<Bound>, Exhausted> {
    let mut kept: Vec<Bound> = Vec::new();
    // In descending order, the first of the forms that differ only in their constant dominates the others.
    'candidates: for (forms, needed) in candidates.into_iter().rev() {
        let mut bound = Bound { forms, needed: [needed].into() };
        for known in &mut kept {
            if dominates(ranges, known, &bound)? {
                known.needed.append(&mut bound.needed);
                continue 'candidates;
            }
        }
        for at in (0..kept.len()).rev() {
            if dominates(ranges, &bound, &kept[at])? {
                bound.needed.append(&mut kept.remove(at).needed);
            }
        }
        kept.push(bound);
    }
    Ok(kept)
}

/// Whether `high` is at least `low` wherever `low` is needed.
fn dominates(ranges: &Ranges, high: &Bound, low: &Bound) -> Result<bool, Exhausted> {
    for form in &high.forms {
        for needed in &low.needed {
            let exceeded = low.forms.iter().map(|low| Constraint::less(form, low));
            if !ranges.impossible(exceeded.chain(needed.iter().cloned()))? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
