//! The dependence tests, from the cheapest to the one that always decides.

use num_integer::Integer;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Carried, Reference};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{self, Affine, Constraint, Int, Set, Var};
use crate::model::region::{LoopId, Site};

/// A test of the cascade. The first three can only rule a dependence out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DependenceTest {
    /// The gcd of one subscript's coefficients does not divide its constant.
    Gcd,
    /// The two sides of one subscript cannot meet within the loops' bounds.
    Banerjee,
    /// The equations of all subscripts have no integer solution together, or none with a positive distance.
    GeneralizedGcd,
    /// Exact integer elimination on the equations, bounds and guards.
    Elimination,
}

/// What the cascade found for an ordered pair of references.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The levels that have pairs of instances, outermost first.
    pub carried: Vec<Carried>,
    /// The test that decided each level that was possible, outermost first.
    pub tests: SmallVec<[DependenceTest; 8]>,
}

/// The pairs of instances in which `source` touches a cell of an array before `sink` touches the same cell, by level.
/// Two references with the same position have no pair within one iteration.
pub fn conflicts(source: Reference, sink: Reference, budget: &Budget) -> Result<Vec<Carried>, Exhausted> {
    Ok(decide(source, sink, budget)?.carried)
}

/// [`conflicts`], with the test that decided each level.
pub fn decide(source: Reference, sink: Reference, budget: &Budget) -> Result<Outcome, Exhausted> {
    #[cfg(feature = "record")]
    crate::record::note(|| crate::record::Question::Conflicts(Box::new([source.into(), sink.into()])));
    let common = source.common_loops(sink);
    let levels = common.len() + usize::from(source.site.position < sink.site.position);
    let mut equations = Vec::new();
    if let (Some(first), Some(second)) = (source.subscripts, sink.subscripts) {
        equations.extend(first.iter().zip(second).map(|(first, second)| Constraint::equal(first, second.sink())));
    }
    let subscripts = equations.len();
    budget.spend(1 + (levels * (subscripts + 1)) as u64)?;
    if equations.iter().any(|equation| fails_gcd(&equation.form)) {
        return Ok(Outcome { carried: Vec::new(), tests: smallvec::smallvec![DependenceTest::Gcd; levels] });
    }

    let mut outcome = Outcome { carried: Vec::new(), tests: SmallVec::new() };
    let mut sink_domain = None;
    for depth in 0..levels {
        let order = Order { source: source.site, sink: sink.site, same: &common[..depth], carrier: common.get(depth) };
        let later = order.carrier.map(|id| Constraint::less(id.var(), id.var().sink()));
        let test = if equations[..subscripts].iter().any(|equation| order.fails_banerjee(&equation.form)) {
            DependenceTest::Banerjee
        } else if needs_reduction(&equations[..subscripts])
            && !sets::is_feasible(&[&equations, later.as_slice()], budget)?
        {
            // With one inequality there is nothing to eliminate: this is the unimodular reduction of the equations.
            DependenceTest::GeneralizedGcd
        } else {
            let sink_domain: &Set = sink_domain.get_or_insert_with(|| sink.site.domain.map(Affine::sink));
            let parts = [&source.site.domain.constraints[..], &sink_domain.constraints, &equations, later.as_slice()];
            if sets::is_feasible(&parts, budget)? {
                outcome.carried.push(Carried { level: depth + 1, pairs: Set { constraints: parts.concat() } });
            }
            DependenceTest::Elimination
        };
        outcome.tests.push(test);
        equations.extend(order.carrier.map(|id| Constraint::equal(id.var(), id.var().sink())));
    }
    Ok(outcome)
}

fn fails_gcd(form: &Affine) -> bool {
    let gcd = form.terms().iter().fold(0u128, |gcd, term| if gcd == 1 { 1 } else { gcd.gcd(&term.1.unsigned_abs()) });
    let constant = form.constant().unsigned_abs();
    gcd != 1 && constant.checked_rem(gcd).unwrap_or(constant) != 0
}

/// Whether the generalised GCD test could see more than the tests before it. It cannot if each subscript compares a
/// loop's index with the same index, as most do.
fn needs_reduction(equations: &[Constraint]) -> bool {
    let plain = |form: &Affine| match form.terms() {
        [] => true,
        [(first, 1), (second, -1)] => first.sink() == *second && form.constant() == 0,
        _ => false,
    };
    !equations.iter().all(|equation| plain(&equation.form))
}

/// The pairs of iterations that agree in the loops `same`, and in which the sink is later in the `carrier`.
struct Order<'a> {
    source: &'a Site,
    sink: &'a Site,
    same: &'a [LoopId],
    carrier: Option<&'a LoopId>,
}

/// A form under Banerjee's test. Its arithmetic is checked, and an overflow leaves the question to the next test.
#[derive(Clone)]
struct Bound {
    terms: SmallVec<[(Var, i64); 12]>,
    constant: i64,
}

impl Bound {
    fn add(&mut self, var: Var, amount: i64) -> Option<()> {
        match self.terms.iter().position(|term| term.0 == var) {
            None => self.terms.push((var, amount)),
            Some(at) => match self.terms[at].1.checked_add(amount)? {
                0 => drop(self.terms.swap_remove(at)),
                sum => self.terms[at].1 = sum,
            },
        }
        Some(())
    }

    fn add_form(&mut self, form: &Affine, factor: i64, rename: impl Fn(Var) -> Var) -> Option<()> {
        let scaled = |value: Int| i64::try_from(value).ok()?.checked_mul(factor);
        self.constant = self.constant.checked_add(scaled(form.constant())?)?;
        form.terms().iter().try_for_each(|&(var, coefficient)| self.add(rename(var), scaled(coefficient)?))
    }

    fn coefficient(&self, var: Var) -> i64 {
        self.terms.iter().find(|term| term.0 == var).map_or(0, |term| term.1)
    }

    /// Raises the form by putting a bound of the loop at `depth` in place of its index.
    fn relax(&mut self, site: &Site, depth: usize, rename: impl Fn(Var) -> Var) -> Option<()> {
        let index = site.loops[depth].var();
        let coefficient = self.coefficient(rename(index));
        if coefficient == 0 {
            return Some(());
        }
        let known = |var: Var| var.is_param() || site.loops[..=depth].iter().any(|id| id.var() == var);
        let mut forms = site.domain.constraints.iter().map(|constraint| &constraint.form);
        let slack =
            forms.find(|form| form.coefficient(index) == Int::from(-coefficient.signum()) && form.vars().all(known))?;
        self.add_form(slack, coefficient.checked_abs()?, rename)
    }
}

impl Order<'_> {
    /// Whether `form`, in the variables of both instances, is positive for all pairs or negative for all.
    fn fails_banerjee(&self, form: &Affine) -> bool {
        let apart = |order: &Order| {
            [1, -1].into_iter().any(|sign| order.upper_bound(form, sign).is_some_and(|bound| bound < 0))
        };
        // A symbolic offset, as in `a[i + n]`, cancels against the loops' bounds rather than the other index.
        apart(self) || (form.vars().any(Var::is_param) && apart(&Order { same: &[], carrier: None, ..*self }))
    }

    /// A constant that `sign * form` does not pass. Indices are replaced by their bounds from the inside out, which
    /// serves for triangular nests, and for symbolic ones where the parameters cancel.
    fn upper_bound(&self, form: &Affine, sign: i64) -> Option<i64> {
        let merged = |var: Var| self.same.iter().map(|id| id.var()).find(|index| index.sink() == var).unwrap_or(var);
        let mut bound = Bound { terms: SmallVec::new(), constant: 0 };
        bound.add_form(form, sign, merged)?;
        for depth in (self.same.len()..self.sink.loops.len()).rev() {
            let index = self.sink.loops[depth].var();
            let coefficient = bound.coefficient(index.sink());
            if coefficient < 0 && self.carrier == Some(&self.sink.loops[depth]) {
                // The sink's index is at least the source's plus 1.
                bound.add(index.sink(), coefficient.checked_neg()?)?;
                bound.add(index, coefficient)?;
                bound.constant = bound.constant.checked_add(coefficient)?;
            } else {
                bound.relax(self.sink, depth, |var| merged(var.sink()))?;
            }
        }
        for depth in (0..self.source.loops.len()).rev() {
            bound.relax(self.source, depth, |var| var)?;
        }
        bound.terms.is_empty().then_some(bound.constant)
    }
}
