//! Conjunctions of constraints.

use std::collections::BTreeMap;

use num_bigint::BigInt;
use num_rational::BigRational;
use smallvec::SmallVec;

use super::{Affine, Constraint, Int, Var, solver};
use crate::math::budget::{Budget, Exhausted};

/// The integer points that satisfy all of a list of constraints.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Set {
    /// The constraints, in no particular order.
    pub constraints: Vec<Constraint>,
}

/// The least or greatest value of a form over a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extreme {
    /// The set has no point.
    Empty,
    /// The form takes values past every bound.
    Unbounded,
    /// The form takes this value, and none past it.
    Finite(Int),
}

/// The least and the greatest of some rational values, each `None` if there is no bound.
pub type RationalRange = [Option<BigRational>; 2];

/// A set with some variables eliminated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Projection {
    /// Holds the image of every point, and is an inconsistent set (`-1 >= 0`) if elimination found there is none.
    pub set: Set,
    /// Whether each of its points is known to be such an image.
    pub exact: bool,
}

impl Set {
    /// A set with no point: `-1 >= 0`.
    pub fn nothing() -> Set {
        Set { constraints: vec![Constraint::non_negative(Affine::from(-1))] }
    }

    /// The variables that the constraints use, in order.
    pub fn vars(&self) -> Vec<Var> {
        let mut vars = Vec::with_capacity(16);
        for var in self.constraints.iter().flat_map(|constraint| constraint.form.vars()) {
            if let Err(at) = vars.binary_search(&var) {
                vars.insert(at, var);
            }
        }
        vars
    }

    /// The set with one more constraint.
    pub fn with(&self, constraint: Constraint) -> Set {
        self.constraints.iter().cloned().chain([constraint]).collect()
    }

    /// The points that lie in both sets.
    pub fn intersect(&self, other: &Set) -> Set {
        self.constraints.iter().chain(&other.constraints).cloned().collect()
    }

    /// The set with `change` applied to each form.
    pub fn map(&self, change: impl Fn(&Affine) -> Affine) -> Set {
        self.constraints.iter().map(|constraint| constraint.map(&change)).collect()
    }

    /// Whether a point lies in the set.
    pub fn contains(&self, value: impl Fn(Var) -> Int) -> bool {
        self.constraints.iter().all(|constraint| constraint.holds(&value))
    }

    /// Whether the set has no integer point. The answer is exact.
    pub fn is_empty(&self, budget: &Budget) -> Result<bool, Exhausted> {
        Ok(!solver::is_feasible(&[&self.constraints], budget)?)
    }

    /// Whether some point of the set also satisfies all of `more`. The answer is exact, and nothing is copied.
    pub fn meets(&self, more: &[Constraint], budget: &Budget) -> Result<bool, Exhausted> {
        solver::is_feasible(&[&self.constraints, more], budget)
    }

    /// An integer point of the set, if it has one: a value for each of [`Set::vars`], near zero where there is a choice.
    pub fn sample(&self, budget: &Budget) -> Result<Option<BTreeMap<Var, BigInt>>, Exhausted> {
        Ok(solver::sample(&[&self.constraints], budget)?.map(BTreeMap::from_iter))
    }

    /// The points that are not in `other`, as disjoint sets.
    pub fn without(&self, other: &Set, budget: &Budget) -> Result<Vec<Set>, Exhausted> {
        if !self.meets(&other.constraints, budget)? {
            return Ok(vec![self.clone()]);
        }
        let (mut inside, mut parts) = (self.clone(), Vec::new());
        for constraint in other.constraints.iter().filter(|constraint| !self.constraints.contains(constraint)) {
            for outside in constraint.violations().map(|violation| inside.with(violation)) {
                if !outside.is_empty(budget)? {
                    parts.push(outside);
                }
            }
            inside.constraints.push(constraint.clone());
        }
        Ok(parts)
    }

    /// Whether every point of the set satisfies `constraint`. The answer is exact.
    pub fn implies(&self, constraint: &Constraint, budget: &Budget) -> Result<bool, Exhausted> {
        implied(&[&self.constraints], constraint, budget)
    }

    /// The least value of `form` over the integer points. The answer is exact.
    pub fn minimum(&self, form: &Affine, budget: &Budget) -> Result<Extreme, Exhausted> {
        Ok(solver::extremes(&[&self.constraints], form, [true, false], budget)?[0])
    }

    /// The greatest value of `form` over the integer points. The answer is exact.
    pub fn maximum(&self, form: &Affine, budget: &Budget) -> Result<Extreme, Exhausted> {
        Ok(solver::extremes(&[&self.constraints], form, [false, true], budget)?[1])
    }

    /// The least and the greatest value of `form`, for about the price of one.
    pub fn extremes(&self, form: &Affine, budget: &Budget) -> Result<[Extreme; 2], Exhausted> {
        solver::extremes(&[&self.constraints], form, [true, true], budget)
    }

    /// The extreme values of `form` over the *rational* points, or `None` if there is no such point.
    pub fn rational_extremes(&self, form: &Affine, budget: &Budget) -> Result<Option<RationalRange>, Exhausted> {
        solver::rational_extremes(self, form, budget)
    }

    /// The integer points, as values of `vars`, in lexicographic order. Any other variable may take whatever value
    /// suits. An unbounded set exhausts the budget.
    pub fn points(&self, vars: &[Var], budget: &Budget) -> Result<Vec<Vec<Int>>, Exhausted> {
        let Some((&outer, inner)) = vars.split_first() else {
            return Ok(if self.is_empty(budget)? { vec![] } else { vec![vec![]] });
        };
        let (mut points, mut rest) = (Vec::new(), self.with(Constraint::at_least(0, 0)));
        if self.maximum(&outer.into(), budget)? == Extreme::Unbounded {
            return Err(Exhausted);
        }
        // Asking for the next value, rather than trying each, steps over the gaps of a sparse set.
        loop {
            let value = match rest.minimum(&outer.into(), budget)? {
                Extreme::Finite(value) => value,
                Extreme::Empty => return Ok(points),
                Extreme::Unbounded => return Err(Exhausted),
            };
            let slice = self.with(Constraint::equal(outer, value));
            let tails = if inner.is_empty() { vec![vec![]] } else { slice.points(inner, budget)? };
            points.extend(tails.into_iter().map(|tail| [&[value], &tail[..]].concat()));
            rest.constraints[self.constraints.len()] = Constraint::less(value, outer);
        }
    }

    /// Eliminates the variables that fail `keep`, by substitution and Fourier elimination. Each constraint of the
    /// result is divided by the gcd of its coefficients, and no two have the same linear part.
    pub fn project(&self, keep: impl Fn(Var) -> bool, budget: &Budget) -> Result<Projection, Exhausted> {
        solver::project(self, &keep, budget)
    }

    /// Drops each constraint that `context` and the remaining ones imply. The earlier ones are tried first.
    pub fn without_redundancy(&self, context: &Set, budget: &Budget) -> Result<Set, Exhausted> {
        let mut kept = Vec::new();
        for (index, constraint) in self.constraints.iter().enumerate() {
            if !implied(&[&context.constraints, &kept, &self.constraints[index + 1..]], constraint, budget)? {
                kept.push(constraint.clone());
            }
        }
        Ok(Set { constraints: kept })
    }
}

/// Whether `constraint` holds at each point that satisfies all of `parts`.
fn implied(parts: solver::Parts, constraint: &Constraint, budget: &Budget) -> Result<bool, Exhausted> {
    for violation in constraint.violations() {
        let mut all = SmallVec::<[&[Constraint]; 4]>::from_slice(parts);
        all.push(std::slice::from_ref(&violation));
        if solver::is_feasible(&all, budget)? {
            return Ok(false);
        }
    }
    Ok(true)
}

impl FromIterator<Constraint> for Set {
    fn from_iter<I: IntoIterator<Item = Constraint>>(constraints: I) -> Self {
        Self { constraints: constraints.into_iter().collect() }
    }
}

impl Extend<Constraint> for Set {
    fn extend<I: IntoIterator<Item = Constraint>>(&mut self, constraints: I) {
        self.constraints.extend(constraints);
    }
}
