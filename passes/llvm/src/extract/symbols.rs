//! What the variables of polynomials stand for. `Var::Loop` holds a [`super::flow::LoopNo`].

use doall::host::polynomial::{HALF, Poly};
use doall::region::Quotient;
use doall::sets::{Affine, Constraint, Int, Set, Var};
use doall_common::tables;

use super::ir::Value;
use super::unsupported::Flaw;

/// How a parameter is computed at the region's entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Definition {
    /// An integer of the IR, sign-extended.
    Value(Value),
    /// 1 if a truth value of the IR holds, otherwise 0.
    Flag(Value),
    /// The bytes from the second pointer up to the first.
    Distance(Value, Value),
    /// A polynomial in earlier parameters and their quotients.
    Derived(Poly),
}

/// A parameter. The original code runs if it is outside its bounds.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub definition: Definition,
    pub bounds: (i64, i64),
}

/// The bounds of a parameter of which nothing is known.
pub const ANY: (i64, i64) = (i64::MIN, i64::MAX);

#[derive(Clone, Debug, Default)]
pub struct Symbols {
    pub params: Vec<Parameter>,
    pub quotients: Vec<Quotient>,
}

impl Symbols {
    pub fn param(&mut self, definition: Definition, bounds: impl FnOnce() -> (i64, i64)) -> Var {
        let known = self.params.iter().position(|param| param.definition == definition);
        Var::Param(known.unwrap_or_else(|| {
            self.params.push(Parameter { definition, bounds: bounds() });
            self.params.len() - 1
        }) as u32)
    }

    /// A parameter that equals a polynomial with no loop index.
    pub fn derived(&mut self, poly: Poly) -> Var {
        let narrow = |bound: Int| bound.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        let bounds = self.interval(&poly).map_or(ANY, |(least, greatest)| (narrow(least), narrow(greatest)));
        self.param(Definition::Derived(poly), || bounds)
    }

    /// Bounds on a polynomial in parameters alone.
    pub fn interval(&self, poly: &Poly) -> Option<(Int, Int)> {
        poly.terms().try_fold((0, 0), |sum: (Int, Int), (factors, coefficient)| {
            let term = factors.iter().try_fold((coefficient, coefficient), |(low, high), factor| {
                let Var::Param(number) = factor else { return None };
                let (least, greatest) = self.params[*number as usize].bounds;
                let corners = [(low, least), (low, greatest), (high, least), (high, greatest)];
                let products = corners.map(|(a, b)| a.checked_mul(b.into()));
                Some((products.into_iter().min()??, products.into_iter().max()??))
            })?;
            Some((sum.0.checked_add(term.0)?, sum.1.checked_add(term.1)?))
        })
    }

    /// The polynomial as an affine form, with a parameter for each product of parameters.
    pub fn affine(&mut self, poly: &Poly) -> Result<Affine, Flaw> {
        if !poly.is_tame() {
            return Err(Flaw::Intricate);
        }
        poly.terms().try_fold(Affine::default(), |sum, (factors, coefficient)| match factors {
            [] => Ok(sum + coefficient),
            [var] if *var != HALF => Ok(sum + Affine::from(*var) * coefficient),
            _ if factors.iter().any(|&factor| self.varies(factor)) => Err(Flaw::Product),
            _ => Ok(sum + Affine::from(self.derived(Poly::term(factors.to_vec(), 1))) * coefficient),
        })
    }

    /// `dividend / divisor`, rounded down.
    pub fn quotient(&mut self, dividend: &Affine, divisor: Int) -> Affine {
        tables::quotient(&mut self.quotients, dividend, divisor)
    }

    /// Whether a variable is, or is a quotient of, one that passes `test`.
    pub fn depends(&self, var: Var, test: &impl Fn(Var) -> bool) -> bool {
        match var {
            Var::Quotient(number) => self.quotients[number as usize].dividend.vars().any(|it| self.depends(it, test)),
            _ => test(var),
        }
    }

    /// Whether a variable changes while the region runs.
    pub fn varies(&self, var: Var) -> bool {
        self.depends(var, &|leaf| !leaf.is_param())
    }

    /// The form with `value` in place of a loop's index, within quotients too.
    pub fn substitute(&mut self, form: &Affine, index: Var, value: &Affine) -> Affine {
        let terms = form.terms().iter();
        terms.fold(form.constant().into(), |sum, &(var, factor)| {
            sum.plus_multiple(&self.image(var, index, value), factor)
        })
    }

    /// Likewise for a polynomial.
    pub fn substitute_poly(&mut self, poly: &Poly, index: Var, value: &Affine) -> Poly {
        poly.map(|var| Poly::from(&self.image(var, index, value)))
    }

    /// Likewise for a list of constraints.
    pub fn substitute_all(&mut self, constraints: &[Constraint], index: Var, value: &Affine) -> Vec<Constraint> {
        constraints.iter().map(|constraint| constraint.map(|form| self.substitute(form, index, value))).collect()
    }

    fn image(&mut self, var: Var, index: Var, value: &Affine) -> Affine {
        match var {
            Var::Quotient(number) if self.depends(var, &|leaf| leaf == index) => {
                let Quotient { dividend, divisor } = self.quotients[number as usize].clone();
                let dividend = self.substitute(&dividend, index, value);
                self.quotient(&dividend, divisor)
            }
            _ if var == index => value.clone(),
            _ => var.into(),
        }
    }

    /// The constraints, with the definitions of their quotients.
    pub fn set(&self, constraints: impl IntoIterator<Item = Constraint>) -> Set {
        let mut set: Set = constraints.into_iter().collect();
        let (mut next, mut defined) = (0, Vec::new());
        while let Some(constraint) = set.constraints.get(next).cloned() {
            for var in constraint.form.vars() {
                if let (Var::Quotient(number), false) = (var, defined.contains(&var)) {
                    let Quotient { dividend, divisor } = &self.quotients[number as usize];
                    let remainder = dividend.clone() - Affine::from(var) * *divisor;
                    set.extend([Constraint::at_least(&remainder, 0), Constraint::less(&remainder, *divisor)]);
                    defined.push(var);
                }
            }
            next += 1;
        }
        set
    }

    /// The values of the IR that a variable is computed from.
    pub fn sources(&self, var: Var, found: &mut Vec<Value>) {
        match var {
            Var::Quotient(number) => {
                self.quotients[number as usize].dividend.vars().for_each(|it| self.sources(it, found))
            }
            Var::Param(number) => match &self.params[number as usize].definition {
                Definition::Value(value) | Definition::Flag(value) => found.push(*value),
                Definition::Distance(to, from) => found.extend([to, from]),
                Definition::Derived(poly) => poly.vars().for_each(|it| self.sources(it, found)),
            },
            _ => {}
        }
    }
}
