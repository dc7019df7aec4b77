//! Writes the instances of a leaf in terms of the loops above it.

use super::error::LowerError;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::model::kernel::Kernel;
use crate::model::region::{AccessId, Quotient};
use crate::model::schedule::Path;

/// Projections with more constraints than this are pruned before the next variable is eliminated.
const PRUNE_ABOVE: usize = 16;

/// The instances of one statement below some loops.
#[derive(Clone, Debug)]
pub(super) struct Placement {
    pub statement: usize,
    /// The loops, outermost first.
    pub levels: Vec<Var>,
    /// The instances, in terms of levels, parameters and derived variables.
    pub domain: Set,
    /// For each number of outer loops, a set of their iterations that includes each one with an instance.
    pub shadows: Vec<Set>,
    /// The statement's indices that are affine in the levels.
    solution: Vec<(Var, Affine)>,
    /// Its other indices, and its quotients.
    derived: Vec<(Var, Quotient)>,
}

impl Placement {
    pub fn new(kernel: &Kernel, path: &Path, budget: &Budget) -> Result<Placement, LowerError> {
        let statement = path.leaf.statement;
        let site = &kernel.statements[statement].site;
        let mut domain: Set = path.loops.iter().flat_map(|outer| outer.definition(statement)).collect();
        let defining = domain.constraints.iter().filter(|constraint| constraint.equality);
        let mut equations: Vec<Affine> = defining.map(|constraint| constraint.form.clone()).collect();
        domain.extend(site.domain.constraints.iter().chain(&path.leaf.filters).cloned());
        let levels = path.loops.iter().map(|outer| outer.level).collect();
        let mut placement =
            Placement { statement, levels, domain, shadows: Vec::new(), solution: Vec::new(), derived: Vec::new() };
        for index in site.loops.iter().map(|id| id.var()) {
            placement.solve_for(index, &mut equations)?;
        }
        let vars = site.domain.constraints.iter().flat_map(|constraint| constraint.form.vars());
        for var in vars.collect::<std::collections::BTreeSet<Var>>() {
            if let Var::Quotient(number) = var {
                let Quotient { dividend, divisor } = &kernel.region.quotients[number as usize];
                placement.derived.push((var, Quotient { dividend: placement.in_levels(dividend), divisor: *divisor }));
            }
        }
        placement
            .domain
            .constraints
            .retain(|constraint| constraint.form.as_constant().is_none() || !constraint.holds(|_| 0));
        placement.cast_shadows(budget)?;
        Ok(placement)
    }

    /// One step of Gaussian elimination. An index with no unit coefficient is a quotient, and its equation a guard.
    fn solve_for(&mut self, index: Var, equations: &mut Vec<Affine>) -> Result<(), LowerError> {
        let usable = (0..equations.len()).filter(|&position| equations[position].uses(index));
        let pivot =
            usable.min_by_key(|&position| equations[position].coefficient(index).abs()).ok_or(LowerError::Singular)?;
        let pivot = equations.remove(pivot);
        let pivot = if pivot.coefficient(index) < 0 { -pivot } else { pivot };
        let divisor = pivot.coefficient(index);
        let dividend = Affine::from(index) * divisor - &pivot;
        for equation in equations.iter_mut().filter(|equation| equation.uses(index)) {
            *equation = (equation.clone() * divisor).plus_multiple(&pivot, -equation.coefficient(index));
            let common = equation
                .terms()
                .iter()
                .fold(equation.constant(), |common, term| num_integer::gcd(common, term.1))
                .max(1);
            *equation = Affine::new(
                equation.terms().iter().map(|term| (term.0, term.1 / common)),
                equation.constant() / common,
            );
        }
        if divisor > 1 {
            self.derived.push((index, Quotient { dividend, divisor }));
            return Ok(());
        }
        self.domain = self.domain.map(|form| form.substitute(index, &dividend));
        let solved = self.solution.iter_mut().map(|(_, value)| value);
        for value in solved.chain(self.derived.iter_mut().map(|(_, quotient)| &mut quotient.dividend)) {
            *value = value.substitute(index, &dividend);
        }
        self.solution.push((index, dividend));
        Ok(())
    }

    /// The same statement's instances in the loops `levels` alone, if elimination is exact.
    pub fn restricted_to(&self, levels: Vec<Var>, budget: &Budget) -> Result<Option<Placement>, Exhausted> {
        let projection = self.domain.project(|var| var.is_param() || levels.contains(&var), budget)?;
        if !projection.exact {
            return Ok(None);
        }
        let mut placement = Placement { levels, domain: projection.set, shadows: Vec::new(), ..self.clone() };
        placement.derived.retain(|(var, _)| !matches!(var, Var::Quotient(_)));
        placement.cast_shadows(budget)?;
        Ok(Some(placement))
    }

    fn cast_shadows(&mut self, budget: &Budget) -> Result<(), Exhausted> {
        let mut shadow = self.domain.clone();
        for kept in (0..=self.levels.len()).rev() {
            shadow = shadow.project(|var| var.is_param() || self.levels[..kept].contains(&var), budget)?.set;
            if shadow.constraints.len() > PRUNE_ABOVE {
                shadow = shadow.without_redundancy(&Set::default(), budget)?;
            }
            self.shadows.push(shadow.clone());
        }
        self.shadows.reverse();
        Ok(())
    }

    /// Whether two statements have the same instances, at the same places.
    pub fn is_like(&self, other: &Placement) -> bool {
        (&self.domain, &self.solution, &self.derived) == (&other.domain, &other.solution, &other.derived)
    }

    /// A form of the statement in terms of levels, parameters and derived variables.
    pub fn in_levels(&self, form: &Affine) -> Affine {
        self.solution.iter().fold(form.clone(), |form, (index, value)| form.substitute(*index, value))
    }

    pub fn subscripts(&self, kernel: &Kernel, access: AccessId) -> Vec<Affine> {
        kernel.region[access].subscripts.iter().map(|form| self.in_levels(form)).collect()
    }

    /// How a variable that is neither a level nor a parameter is computed.
    pub fn derivation(&self, var: Var) -> Option<&Quotient> {
        self.derived.iter().find(|derived| derived.0 == var).map(|derived| &derived.1)
    }

    /// Whether some derived variable changes with a level.
    pub fn derives_from(&self, level: Var) -> bool {
        self.derived.iter().any(|(_, quotient)| quotient.dividend.uses(level))
    }

    /// What holds of the derived variables by the way they are computed.
    pub fn derivations(&self) -> impl Iterator<Item = Constraint> + '_ {
        self.derived.iter().flat_map(|(var, Quotient { dividend, divisor })| {
            let remainder = dividend.clone() - Affine::from(*var) * *divisor;
            [Constraint::at_least(&remainder, 0), Constraint::less(remainder, *divisor)]
        })
    }
}
