//! The least and greatest value of a form over the instances of an access, in terms of parameters.

use std::collections::{BTreeSet, HashMap};

use num_integer::Integer;

use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::region::{AccessId, Quotient, Region};

/// Bounds that hold wherever an access runs. They use fixed variables only: parameters and quotients of them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ValueRange {
    /// The form is at least each of these. There is at least one.
    pub lower: Vec<Affine>,
    /// The form is at most each of these. There is at least one.
    pub upper: Vec<Affine>,
    /// The access runs only where all of these hold.
    pub reached: Vec<Constraint>,
}

/// Finds and remembers the ranges of forms in one region.
pub(crate) struct Ranges<'a> {
    pub region: &'a Region,
    pub budget: &'a Budget,
    /// The least and greatest value of each parameter.
    limits: Vec<(Int, Int)>,
    /// The region's quotients, then those that bounds needed.
    quotients: Vec<Quotient>,
    /// For each of `quotients`, whether it depends on parameters alone.
    fixed: Vec<bool>,
    domains: Vec<Set>,
    /// For each access, its place in `domains`.
    domain_of: Vec<usize>,
    found: HashMap<(usize, Affine), Option<ValueRange>>,
}

/// The greatest common divisor of a form's coefficients, without its constant.
pub(crate) fn content(form: &Affine) -> Int {
    form.terms().iter().fold(0, |divisor, term| divisor.gcd(&term.1))
}

/// A form divided by a constant that divides each of its numbers.
pub(crate) fn exact_quotient(form: &Affine, divisor: Int) -> Affine {
    Affine::new(form.terms().iter().map(|&(var, coefficient)| (var, coefficient / divisor)), form.constant() / divisor)
}

impl<'a> Ranges<'a> {
    /// `limits` holds the least and greatest value of each parameter.
    pub fn new(region: &'a Region, limits: Vec<(Int, Int)>, budget: &'a Budget) -> Self {
        let (mut domains, mut places) = (Vec::new(), HashMap::new());
        let place = |domain: Set| {
            *places.entry(domain).or_insert_with_key(|domain| {
                domains.push(domain.clone());
                domains.len() - 1
            })
        };
        let domain_of = region.sites().into_iter().map(|site| site.domain).map(place).collect();
        let (quotients, fixed, found) = Default::default();
        let mut ranges = Self { region, budget, limits, quotients, fixed, domains, domain_of, found };
        region.quotients.iter().for_each(|quotient| ranges.push(quotient.clone()));
        ranges
    }

    /// The instances of an access.
    pub fn domain(&self, access: AccessId) -> &Set {
        &self.domains[self.domain_of[access.0 as usize]]
    }

    /// What a [`Var::Quotient`] in a range stands for.
    pub fn quotient(&self, number: u32) -> &Quotient {
        &self.quotients[number as usize]
    }

    /// Whether a variable keeps its value while the region runs.
    pub fn is_fixed(&self, var: Var) -> bool {
        var.is_param() || matches!(var, Var::Quotient(number) if self.fixed[number as usize])
    }

    /// The value of a form in fixed variables.
    pub fn evaluate(&self, form: &Affine, param: &impl Fn(u32) -> Int) -> Int {
        form.evaluate(|var| match var {
            Var::Param(number) => param(number),
            Var::Quotient(number) => {
                let quotient = self.quotient(number);
                self.evaluate(&quotient.dividend, param).div_euclid(quotient.divisor)
            }
            other => unreachable!("{other:?} is not fixed"),
        })
    }

    /// The fixed variables that the forms depend on, directly or through fixed quotients.
    pub fn fixed_vars<'f>(&self, forms: impl IntoIterator<Item = &'f Affine>) -> BTreeSet<Var> {
        let mut pending: Vec<Var> = forms.into_iter().flat_map(Affine::vars).collect();
        let mut vars = BTreeSet::new();
        while let Some(var) = pending.pop() {
            if self.is_fixed(var)
                && vars.insert(var)
                && let Var::Quotient(number) = var
            {
                pending.extend(self.quotient(number).dividend.vars());
            }
        }
        vars
    }

    /// What always holds of the fixed variables in `set`.
    pub fn facts(&self, set: &Set) -> Set {
        let vars = self.fixed_vars(set.constraints.iter().map(|constraint| &constraint.form));
        let between = |form: Affine, least: Int, greatest: Int| {
            [Constraint::at_least(&form, least), Constraint::at_most(&form, greatest)]
        };
        let facts = vars.into_iter().flat_map(|var| match var {
            Var::Param(number) => between(var.into(), self.limits[number as usize].0, self.limits[number as usize].1),
            Var::Quotient(number) => {
                let Quotient { dividend, divisor } = self.quotient(number);
                between(dividend.clone() - Affine::from(var) * *divisor, 0, divisor - 1)
            }
            other => unreachable!("{other:?} is not fixed"),
        });
        facts.collect()
    }

    /// Whether no possible parameters satisfy all the constraints.
    pub fn impossible(&self, constraints: impl IntoIterator<Item = Constraint>) -> Result<bool, Exhausted> {
        let mut set = Set::default();
        for constraint in constraints {
            match constraint.form.as_constant() {
                Some(_) if !constraint.holds(|_| 0) => return Ok(true),
                Some(_) => {}
                None => set.constraints.push(constraint),
            }
        }
        set.intersect(&self.facts(&set)).is_empty(self.budget)
    }

    /// The range of `form` over the instances of `access`, or `None` if it is known to have none.
    pub fn of(&mut self, access: AccessId, form: &Affine) -> Result<Option<ValueRange>, Exhausted> {
        let varying = form.part(|var| !self.is_fixed(var));
        let (scale, rest) = (content(&varying).max(1), form.clone() - &varying);
        let key = (self.domain_of[access.0 as usize], exact_quotient(&varying, scale));
        if !self.found.contains_key(&key) {
            let range = self.project(key.0, &key.1)?;
            self.found.insert(key.clone(), range);
        }
        let restore = |bounds: &[Affine]| bounds.iter().map(|bound| rest.clone().plus_multiple(bound, scale)).collect();
        Ok(self.found[&key].as_ref().map(|range| ValueRange {
            lower: restore(&range.lower),
            upper: restore(&range.upper),
            reached: range.reached.clone(),
        }))
    }

    fn project(&mut self, domain: usize, form: &Affine) -> Result<Option<ValueRange>, Exhausted> {
        const VALUE: Var = Var::Level(0);
        let mut graph = self.domains[domain].with(Constraint::equal(VALUE, form));
        self.region.define(form, &mut graph);
        let image = graph.project(|var| var == VALUE || self.is_fixed(var), self.budget)?.set;
        if self.impossible(image.constraints.iter().cloned())? {
            return Ok(None);
        }
        let reached = image.project(|var| var != VALUE, self.budget)?.set;
        let context = reached.intersect(&self.facts(&image));
        let mut range = ValueRange { lower: Vec::new(), upper: Vec::new(), reached: reached.constraints };
        for sign in [1, -1] {
            let sides = image.constraints.iter().flat_map(Constraint::inequalities);
            let mut side: Set = sides.filter(|side| side.form.coefficient(VALUE).signum() == sign).collect();
            if side.constraints.len() > 1 {
                side = side.without_redundancy(&context, self.budget)?;
            }
            assert!(!side.constraints.is_empty(), "every loop is bounded on both sides");
            for Constraint { form, .. } in side.constraints {
                let bound = self.floor(form.substitute(VALUE, &0.into()), form.coefficient(VALUE).abs());
                if sign > 0 { range.lower.push(-bound) } else { range.upper.push(bound) }
            }
        }
        Ok(Some(range))
    }

    fn floor(&mut self, dividend: Affine, divisor: Int) -> Affine {
        if divisor == 1 {
            return dividend;
        }
        let quotient = Quotient { dividend, divisor };
        let number = self.quotients.iter().position(|known| *known == quotient).unwrap_or_else(|| {
            self.push(quotient);
            self.quotients.len() - 1
        });
        Var::Quotient(number as u32).into()
    }

    fn push(&mut self, quotient: Quotient) {
        self.fixed.push(quotient.dividend.vars().all(|var| self.is_fixed(var)));
        self.quotients.push(quotient);
    }
}
