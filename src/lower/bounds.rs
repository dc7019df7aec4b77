//! Loop bounds, read off the projections of the statements' domains.

use super::error::LowerError;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Extreme, Int, Set, Var};
use crate::model::tree::Expr;

/// Validity keeps indices and parameters within about 2^44, so forms below these limits fit in 64 bits.
const MAX_COEFFICIENT_SUM: u128 = 1 << 18;
const MAX_CONSTANT: u128 = 1 << 61;

/// One end of a variable's range: the loosest of several alternatives, each the tightest of its terms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Bound {
    pub is_lower: bool,
    /// Each term is a form and its positive divisor; the quotient is rounded inwards.
    alternatives: Vec<Vec<(Affine, Int)>>,
}

/// The range of a loop around some statements.
pub(super) struct LoopBounds {
    pub lower: Bound,
    pub upper: Bound,
    /// What the outer loops must satisfy for any statement to run, beyond the range not being empty.
    pub guards: Vec<Constraint>,
    /// What holds in each iteration.
    pub known: Set,
}

impl Bound {
    /// The bound on `var` that holds in each of some sets, in which it is bounded.
    pub fn of(var: Var, is_lower: bool, sets: &[Vec<Constraint>]) -> Result<Bound, LowerError> {
        let mut alternatives: Vec<Vec<(Affine, Int)>> = Vec::new();
        for constraints in sets {
            let sides = constraints.iter().flat_map(Constraint::inequalities);
            let mut terms: Vec<(Affine, Int)> = sides
                .filter(|side| side.form.uses(var) && (side.form.coefficient(var) > 0) == is_lower)
                .map(|side| {
                    let coefficient = side.form.coefficient(var);
                    (side.form.substitute(var, &0.into()) * -coefficient.signum(), coefficient.abs())
                })
                .collect();
            terms.sort();
            if terms.is_empty() || !terms.iter().all(|term| fits(&term.0)) {
                return Err(LowerError::TooLarge);
            }
            if !alternatives.contains(&terms) {
                alternatives.push(terms);
            }
        }
        Ok(Bound { is_lower, alternatives })
    }

    pub fn uses(&self, var: Var) -> bool {
        self.alternatives.iter().flatten().any(|term| term.0.uses(var))
    }

    /// The bound's value, with `value` giving that of each form.
    pub fn expr(&self, value: impl Fn(&Affine) -> Expr) -> Expr {
        let tighter = if self.is_lower { Expr::max } else { Expr::min };
        let looser = if self.is_lower { Expr::min } else { Expr::max };
        let round = if self.is_lower { Expr::ceil_div } else { Expr::floor_div };
        let tightest =
            |terms: &Vec<(Affine, Int)>| terms.iter().map(|term| round(value(&term.0), term.1)).reduce(tighter);
        self.alternatives.iter().filter_map(tightest).reduce(looser).expect("a bound has a term")
    }

    /// The bound as a single form, if it is one.
    pub fn as_form(&self) -> Option<&Affine> {
        match &self.alternatives[..] {
            [terms] if terms.len() == 1 && terms[0].1 == 1 => Some(&terms[0].0),
            _ => None,
        }
    }
}

/// Whether a form of indices and parameters is sure to fit in 64 bits.
pub(super) fn fits(form: &Affine) -> bool {
    let sum = form.terms().iter().fold(0_u128, |sum, term| sum.saturating_add(term.1.unsigned_abs()));
    sum <= MAX_COEFFICIENT_SUM && form.constant().unsigned_abs() <= MAX_CONSTANT
}

/// Whether a form fits in 64 bits at the points of `domain` and near them, because its variables have constant bounds.
pub(super) fn fits_within(form: &Affine, domain: &Set) -> bool {
    /// More than the copies and lanes of any loop, which are evaluated together.
    const NEAR: u128 = 1 << 12;
    /// Ample for the constant bounds of a few indices. Without an answer, the form is taken not to fit.
    const STEPS: u64 = 100_000;
    let budget = Budget::new(STEPS);
    let size = form.terms().iter().try_fold(form.constant().unsigned_abs(), |size, &(var, coefficient)| {
        let Ok([Extreme::Finite(low), Extreme::Finite(high)]) = domain.extremes(&var.into(), &budget) else {
            return None;
        };
        size.checked_add(coefficient.unsigned_abs().checked_mul(low.unsigned_abs().max(high.unsigned_abs()) + NEAR)?)
    });
    size.is_some_and(|size| size <= MAX_CONSTANT)
}

/// The least and greatest value of `form` over some sets, in terms of parameters.
pub(crate) fn extremes<'a>(
    sets: impl IntoIterator<Item = (&'a Set, Affine)>,
    budget: &Budget,
) -> Result<Option<[Expr; 2]>, LowerError> {
    let value = Var::SinkLevel(0);
    let mut shadows = Vec::new();
    for (set, form) in sets {
        let shadow =
            set.with(Constraint::equal(value, form)).project(|var| var.is_param() || var == value, budget)?.set;
        if !shadow.is_empty(budget)? {
            shadows.push(bounds_on(value, &shadow, &Set::default(), budget)?);
        }
    }
    if shadows.is_empty() {
        return Ok(None);
    }
    let end = |is_lower| {
        Ok::<_, LowerError>(
            Bound::of(value, is_lower, &shadows)?
                .expr(|form| Expr::from_affine(form, |_| unreachable!("only parameters are left"))),
        )
    };
    Ok(Some([end(true)?, end(false)?]))
}

/// The constraints of `shadow` on `level` that nothing else in it, or in `context`, implies.
fn bounds_on(level: Var, shadow: &Set, context: &Set, budget: &Budget) -> Result<Vec<Constraint>, Exhausted> {
    let sides = shadow.constraints.iter().flat_map(Constraint::inequalities);
    let (mut bounds, rest): (Vec<_>, Vec<_>) = sides.partition(|side| side.form.uses(level));
    if bounds.len() <= 2 {
        return Ok(bounds);
    }
    // Of two bounds that imply each other, keep the one that needs no division, and then the shorter.
    bounds.sort_by_key(|bound| std::cmp::Reverse((bound.form.coefficient(level).abs(), bound.form.terms().len())));
    let context = context.intersect(&Set { constraints: rest });
    Ok(Set { constraints: bounds }.without_redundancy(&context, budget)?.constraints)
}

/// The range of the loop `level` that covers each of `shadows`, none of which is empty within `context`.
pub(super) fn range(level: Var, shadows: &[&Set], context: &Set, budget: &Budget) -> Result<LoopBounds, LowerError> {
    let mut distinct: Vec<&Set> = Vec::new();
    shadows.iter().for_each(|shadow| {
        if !distinct.contains(shadow) {
            distinct.push(shadow)
        }
    });
    let holds_for_all = |constraint: &Constraint| -> Result<bool, Exhausted> {
        for shadow in &distinct {
            if !shadow.constraints.contains(constraint) && !shadow.intersect(context).implies(constraint, budget)? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    let own: Vec<Vec<Constraint>> =
        distinct.iter().map(|shadow| bounds_on(level, shadow, context, budget)).collect::<Result<_, _>>()?;
    let mut shared: Vec<Constraint> = Vec::new();
    for bound in own.iter().flatten() {
        if !shared.contains(bound) && (own.len() == 1 || holds_for_all(bound)?) {
            shared.push(bound.clone());
        }
    }
    let end = |is_lower: bool| {
        let faces = |bound: &&Constraint| (bound.form.coefficient(level) > 0) == is_lower;
        // The shared bounds are enough if they are all that some statement has.
        if own.iter().any(|bounds| bounds.iter().filter(faces).all(|bound| shared.contains(bound))) {
            return Bound::of(level, is_lower, std::slice::from_ref(&shared));
        }
        let with_shared = |bounds: &Vec<Constraint>| {
            bounds.iter().filter(|bound| !shared.contains(bound)).chain(&shared).cloned().collect()
        };
        Bound::of(level, is_lower, &own.iter().map(with_shared).collect::<Vec<_>>())
    };
    let (lower, upper) = (end(true)?, end(false)?);
    let mut known = context.intersect(&Set { constraints: shared });
    let mut guards = Vec::new();
    for guard in distinct[0].constraints.iter().filter(|guard| !guard.form.uses(level)) {
        if !known.constraints.contains(guard) && !known.implies(guard, budget)? && holds_for_all(guard)? {
            known.constraints.push(guard.clone());
            guards.push(guard.clone());
        }
    }
    Ok(LoopBounds { lower, upper, guards, known })
}
