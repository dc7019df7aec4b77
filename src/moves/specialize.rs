//! Makes a parameter a constant, under a test at run time that it has that value.
//!
//! ```text
//! for (r = 0; r < nb; r++) y[i][r] += d[i][r] * x[r];      specialize(1,5)
//!
//! if (nb == 5) for (r = 0; r < 5; r++) y[i][r] += d[i][r] * x[r];
//! ```
//!
//! Short loops can then be unrolled whole, and rows of that length have constant strides.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use super::text;
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::region::{Node, Region, Source, Stride};

pub(super) const MOVE: Definition = Definition::new(
    "specialize(1,5)",
    "the number of a parameter, from 1, and its value",
    |arguments| match arguments {
        [param, value] => Some(Move::rewrite(Specialize {
            param: text::number(param, 1..=u32::MAX)? - 1,
            value: text::number(value, i32::MIN.into()..=i32::MAX.into())?,
        })),
        _ => None,
    },
);

pub(crate) struct Specialize {
    pub param: u32,
    pub value: i64,
}

impl Rewrite for Specialize {
    fn apply(&self, code: &Code, _: &Budget) -> Result<Code, Unfit> {
        let lack = "`specialize` found no such parameter that can have that value";
        let mut special = code.with_region(self.region(&code.region), lack)?;
        special.constants.push((self.param, self.value));
        Ok(special)
    }
}

impl Display for Specialize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "specialize({},{})", self.param + 1, self.value)
    }
}

impl Specialize {
    fn region(&self, general: &Region) -> Option<Region> {
        general.params.get(self.param as usize).filter(|it| (it.least..=it.greatest).contains(&self.value))?;
        let mut region = general.clone();
        let Region { quotients, arrays, loops, accesses, values, body, .. } = &mut region;
        let bounds = loops.iter_mut().flat_map(|it| it.lower.iter_mut().chain(&mut it.upper).chain([&mut it.counter]));
        let indices =
            values.iter_mut().filter_map(|it| if let Source::Index(form) = &mut it.source { Some(form) } else { None });
        let subscripts = accesses.iter_mut().flat_map(|access| &mut access.subscripts);
        let dividends = quotients.iter_mut().map(|quotient| &mut quotient.dividend);
        bounds.chain(indices).chain(subscripts).chain(dividends).for_each(|form| *form = self.form(form));
        for stride in arrays.iter_mut().flat_map(|array| &mut array.strides) {
            *stride = self.stride(stride)?;
        }
        self.conditions(body);
        // The rest of the region no longer names the parameter, so this stays a test.
        let equality = Constraint::equal(Var::Param(self.param), Int::from(self.value));
        body.splice(0..0, equality.inequalities().map(Node::Assume));
        region.validate().ok().map(|()| region)
    }

    fn form(&self, form: &Affine) -> Affine {
        form.substitute(Var::Param(self.param), &Int::from(self.value).into())
    }

    fn stride(&self, general: &Stride) -> Option<Stride> {
        let mut stride = Stride::constant(general.bytes);
        for factor in general.factors.iter().map(|factor| self.form(factor)) {
            match factor.as_constant() {
                Some(constant) => stride.bytes = stride.bytes.checked_mul(constant.try_into().ok()?)?,
                None => stride.factors.push(factor),
            }
        }
        stride.factors.sort();
        Some(stride).filter(|stride| stride.bytes != 0)
    }

    fn conditions(&self, body: &mut [Node]) {
        for node in body {
            match node {
                Node::Access(_) => {}
                Node::Assume(condition) => condition.form = self.form(&condition.form),
                Node::Loop(_, inner) => self.conditions(inner),
                Node::Guard(conditions, inner) => {
                    conditions.iter_mut().for_each(|condition| condition.form = self.form(&condition.form));
                    self.conditions(inner);
                }
            }
        }
    }
}
