//! Renumbers the evaluator's variables as the region's.
//!
//! The evaluator numbers loops through the whole function, and has a parameter for all that it ever tried. The region
//! gets only those that it uses, in the order of their first use:
//!
//! ```text
//! Loop(7) + 2 * Param(5)      becomes      Loop(0) + 2 * Param(0)
//! ```

use doall::host::polynomial::Poly;
use doall::layout::Offset;
use doall::region::{Param, Quotient, Region};
use doall::sets::{Affine, Var};
use doall_common::tables::intern;

use super::scopes::RegionLoop;
use crate::extract::symbols::{Definition, Symbols};

/// The variables on both sides. Each `loops` below lists the loops that are open.
pub struct Variables {
    /// The evaluator's. Writing may still add some.
    pub symbols: Symbols,
    /// The evaluator's variable for each of the region's parameters.
    params: Vec<Var>,
    quotients: Vec<Quotient>,
}

impl Variables {
    pub fn new(symbols: Symbols) -> Self {
        Variables { symbols, params: Vec::new(), quotients: Vec::new() }
    }

    /// The region's number for an invariant variable.
    pub fn param(&mut self, var: Var) -> u32 {
        let var = if var.is_param() { var } else { self.symbols.derived(var.into()) };
        intern(&mut self.params, var)
    }

    fn var(&mut self, var: Var, loops: &[RegionLoop]) -> Var {
        match var {
            Var::Loop(_) => {
                let open = loops.iter().find(|open| open.index() == var);
                open.expect("a form uses only the indices of the loops around it").id.var()
            }
            Var::Quotient(number) => {
                let Quotient { dividend, divisor } = self.symbols.quotients[number as usize].clone();
                let dividend = self.form(&dividend, loops);
                Var::Quotient(intern(&mut self.quotients, Quotient { dividend, divisor }))
            }
            _ => Var::Param(self.param(var)),
        }
    }

    /// A form in the region's variables.
    pub fn form(&mut self, form: &Affine, loops: &[RegionLoop]) -> Affine {
        let terms: Vec<_> = form.terms().iter().map(|&(var, by)| (self.var(var, loops), by)).collect();
        Affine::new(terms, form.constant())
    }

    /// A count of bytes in the region's variables.
    pub fn offset(&mut self, poly: &Poly, loops: &[RegionLoop]) -> Offset {
        poly.terms().fold(Offset::default(), |sum, (factors, coefficient)| {
            let (mut params, mut form) = (Vec::new(), Affine::from(coefficient));
            for &factor in factors {
                match factors.len() == 1 || self.symbols.varies(factor) {
                    true => form = Affine::from(self.var(factor, loops)) * coefficient,
                    false => params.push(self.param(factor)),
                }
            }
            sum + Offset::term(&params, form)
        })
    }

    /// Gives a region its parameters and quotients. Returns the evaluator's variables, and the one for each parameter.
    pub fn finish(self, region: &mut Region) -> (Symbols, Vec<Var>) {
        let describe = |var: &Var| {
            let Var::Param(own) = *var else { unreachable!("only parameters are listed") };
            let param = &self.symbols.params[own as usize];
            let name = if let Definition::Value(value) = param.definition { value.name() } else { String::new() };
            Param { name, least: param.bounds.0, greatest: param.bounds.1 }
        };
        region.params = self.params.iter().map(describe).collect();
        region.quotients = self.quotients;
        (self.symbols, self.params)
    }
}
