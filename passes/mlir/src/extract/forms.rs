//! Integers as affine forms.
//!
//! ```text
//! %j = arith.addi %i, %c1 : i32                      i + 1
//! %k = arith.index_cast %j : i32 to index            i + 1, assuming -2^31 <= i + 1 < 2^31
//! ```
//!
//! A form equals its value modulo two to the value's width. Where the number itself matters, as in a comparison, a
//! division or a widening, the form must also lie in the type's range; the core proves or tests that.

use doall::region::Param;
use doall::sets::{Affine, Constraint, Int, Var};
use doall_common::tables::{intern, quotient};
use melior::ir::{AffineExpr, AffineMap};

use super::builder::RegionBuilder;
use super::{Parameter, alias};
use crate::ir::{DYNAMIC, Op, Val};
use crate::types::{integer_bits, shape};

/// No value is traced through more definitions than this, so that the stack stays small.
pub(super) const MAX_RECURSION: usize = 256;

/// An affine form, and what must hold for it to be right.
#[derive(Clone, Default)]
pub(super) struct Form {
    pub affine: Affine,
    pub needs: Vec<Constraint>,
}

impl<T: Into<Affine>> From<T> for Form {
    fn from(affine: T) -> Self {
        Form { affine: affine.into(), needs: Vec::new() }
    }
}

impl Form {
    fn needing(mut self, more: impl IntoIterator<Item = Constraint>) -> Form {
        for need in more {
            let is_true = need.form.as_constant().is_some() && need.holds(|_| 0);
            if !is_true && !self.needs.contains(&need) {
                self.needs.push(need);
            }
        }
        self
    }

    /// `self + factor * other`, unless a coefficient leaves 64 bits.
    pub fn plus(self, other: Form, factor: Int) -> Option<Form> {
        let affine = self.affine.plus_multiple(&other.affine, factor);
        let mut numbers = affine.terms().iter().map(|term| term.1).chain([affine.constant()]);
        let fits = numbers.all(|number| i64::try_from(number).is_ok());
        fits.then(|| Form { affine, needs: self.needs }.needing(other.needs))
    }

    pub fn times(self, other: Form) -> Option<Form> {
        let (factor, form) = if self.affine.as_constant().is_some() { (self, other) } else { (other, self) };
        Form::default().plus(form, factor.affine.as_constant()?).map(|product| product.needing(factor.needs))
    }

    fn within(self, least: Int, greatest: Int) -> Form {
        let range = [Constraint::at_least(&self.affine, least), Constraint::at_most(&self.affine, greatest)];
        self.needing(range)
    }

    /// The core limits the parameters of every form that it sees. This shows it one that may cancel in a difference.
    pub fn unwrapped(self) -> Form {
        self.within(-(1 << 62), 1 << 62)
    }

    /// Whether all that it needs comes from [`Form::unwrapped`], and so holds for any sizes that the core accepts.
    pub fn holds_anywhere(&self) -> bool {
        self.needs.iter().all(|need| need.form.constant() > 1 << 61)
    }

    fn non_negative(self) -> Form {
        let need = Constraint::at_least(&self.affine, 0);
        self.needing([need])
    }
}

#[derive(Clone, Copy)]
enum Division {
    Floor,
    Ceiling,
    Modulo,
}

/// A size, an offset or a step that is an attribute or an operand.
#[derive(Clone, Copy)]
pub(super) enum Mixed<'c> {
    Static(i64),
    Dynamic(Val<'c>),
}

/// The numbers, with the operands in place of those that are dynamic.
pub(super) fn mixed<'c>(numbers: Vec<i64>, operands: &[Val<'c>]) -> Vec<Mixed<'c>> {
    let mut operands = operands.iter();
    let mut next = || Mixed::Dynamic(*operands.next().expect("the verifier has counted the operands"));
    numbers.into_iter().map(|number| if number == DYNAMIC { next() } else { Mixed::Static(number) }).collect()
}

/// The size of a memref in one dimension, from the operation that chose it; or else the memref to ask.
fn traced_size(mut memref: Val<'_>, mut dimension: usize) -> Option<Result<Mixed<'_>, Parameter<'_>>> {
    loop {
        let sizes = shape(memref.ty());
        if *sizes.get(dimension)? != DYNAMIC {
            return Some(Ok(Mixed::Static(sizes[dimension])));
        }
        match memref.definition() {
            Some(op) if alias::allocates(op) => return Some(Ok(mixed(sizes, &op.operand_groups()[0])[dimension])),
            Some(op) if op.name() == "memref.subview" => {
                let sizes = mixed(op.integers("static_sizes"), &op.operand_groups()[2]);
                return (0..sizes.len()).filter(|&at| !op.drops(at)).nth(dimension).map(|at| Ok(sizes[at]));
            }
            Some(op) if op.name() == "memref.cast" && !shape(op.operand(0).ty()).is_empty() => memref = op.operand(0),
            Some(op) if op.name() == "memref.transpose" => {
                (memref, dimension) = (op.operand(0), op.map("permutation").result(dimension).ok()?.dim_position());
            }
            _ => return Some(Err(Parameter::Size(memref, dimension))),
        }
    }
}

impl<'c> RegionBuilder<'c> {
    pub fn parameter(&mut self, parameter: Parameter<'c>) -> Affine {
        let number = intern(&mut self.found.params, parameter);
        if number as usize == self.found.region.params.len() {
            let (name, least, bits) = match parameter {
                Parameter::Value(value) => (alias::name(value), None, integer_bits(value.ty()).unwrap_or(64)),
                Parameter::Size(memref, at) => (format!("dim({}, {at})", alias::name(memref)), Some(0), 64),
                Parameter::Stride(memref, at) => (format!("stride({}, {at})", alias::name(memref)), None, 64),
            };
            let greatest = i64::MAX >> (64 - bits);
            self.found.region.params.push(Param { name, least: least.unwrap_or(!greatest), greatest });
        }
        Var::Param(number).into()
    }

    /// `dividend / divisor`, rounded down.
    pub fn quotient(&mut self, dividend: &Affine, divisor: Int) -> Affine {
        quotient(&mut self.found.region.quotients, dividend, divisor)
    }

    fn divide(&mut self, dividend: Form, divisor: Form, division: Division) -> Option<Form> {
        let by = divisor.affine.as_constant().filter(|&by| by > 0)?;
        let rounding = if matches!(division, Division::Ceiling) { by - 1 } else { 0 };
        // A part that divides exactly leaves the quotient, and with it the core's limit on dividends.
        let dividend = dividend.unwrapped().needing(divisor.needs);
        let quotient = self.quotient(&(dividend.affine.clone() + rounding), by);
        match division {
            Division::Modulo => dividend.plus(quotient.into(), -by),
            Division::Floor | Division::Ceiling => Some(Form { affine: quotient, ..dividend }),
        }
    }

    pub fn form(&mut self, value: Val<'c>) -> Option<Form> {
        if let Some(known) = self.forms.get(&value) {
            return known.clone();
        }
        integer_bits(value.ty())?;
        self.recursion += 1;
        let traced = value.definition().filter(|_| self.recursion < MAX_RECURSION).and_then(|op| self.result_form(op));
        self.recursion -= 1;
        let form = match traced {
            Some(form) if !self.is_fixed(value) => Some(form),
            // A parameter of its own is always right, where a traced form might fail its test.
            Some(form) if form.holds_anywhere() => Some(form),
            _ => self.is_fixed(value).then(|| self.parameter(Parameter::Value(value)).into()),
        };
        self.forms.insert(value, form.clone());
        form
    }

    /// The form of a value that is read as a signed number.
    pub fn signed(&mut self, value: Val<'c>) -> Option<Form> {
        let (form, bits) = (self.form(value)?, integer_bits(value.ty())?);
        let is_own_parameter = matches!(form.affine.terms(), &[(Var::Param(number), 1)]
            if form.affine.constant() == 0 && self.found.params[number as usize] == Parameter::Value(value));
        Some(if bits == 64 || is_own_parameter { form } else { form.within(-(1 << (bits - 1)), (1 << (bits - 1)) - 1) })
    }

    /// The form of a value that is read as an unsigned number.
    pub fn unsigned(&mut self, value: Val<'c>) -> Option<Form> {
        let (form, bits) = (self.form(value)?, integer_bits(value.ty())?);
        Some(if bits == 64 { form.non_negative() } else { form.within(0, (1 << bits) - 1) })
    }

    fn result_form(&mut self, op: Op<'c>) -> Option<Form> {
        let operands = op.operands();
        let (dialect, name) = op.name().split_once('.')?;
        match (dialect, name, &operands[..]) {
            ("affine", "apply", _) => self.map_forms(op.map("map"), &operands)?.pop(),
            ("memref", "dim", &[memref, dimension]) => self.size(memref, dimension.constant()?.try_into().ok()?),
            ("arith" | "index", "constant", _) => Some(Int::from(op.integer("value")?).into()),
            ("arith" | "index", "index_cast" | "casts" | "extsi", &[narrow]) => self.signed(narrow),
            ("arith" | "index", "index_castui" | "castu" | "extui", &[narrow]) => self.unsigned(narrow),
            ("arith", "trunci", &[wide]) => self.form(wide),
            ("arith" | "index", _, &[left, right]) => self.binary_form(name, left, right),
            _ => None,
        }
    }

    fn binary_form(&mut self, name: &str, left: Val<'c>, right: Val<'c>) -> Option<Form> {
        let bits = integer_bits(left.ty())?;
        let shift = right.constant().filter(|&by| (0..i64::from(bits).min(63)).contains(&by));
        let power = shift.map(|by| Form::from(1 << by as Int));
        let mask = right.constant().map(|mask| Int::from(mask) + 1).filter(|&size| size > 0 && size.count_ones() == 1);
        let (dividend, divisor, division) = match name {
            "addi" | "add" => return self.form(left)?.plus(self.form(right)?, 1),
            "subi" | "sub" => return self.form(left)?.plus(self.form(right)?, -1),
            "muli" | "mul" => return self.form(left)?.times(self.form(right)?),
            "shli" | "shl" => return self.form(left)?.times(power?),
            "floordivsi" | "floordivs" => (self.signed(left)?, self.signed(right)?, Division::Floor),
            "ceildivsi" | "ceildivs" => (self.signed(left)?, self.signed(right)?, Division::Ceiling),
            "divsi" | "divs" => (self.signed(left)?.non_negative(), self.signed(right)?, Division::Floor),
            "remsi" | "rems" => (self.signed(left)?.non_negative(), self.signed(right)?, Division::Modulo),
            "divui" | "divu" => (self.unsigned(left)?, self.unsigned(right)?, Division::Floor),
            "ceildivui" | "ceildivu" => (self.unsigned(left)?, self.unsigned(right)?, Division::Ceiling),
            "remui" | "remu" => (self.unsigned(left)?, self.unsigned(right)?, Division::Modulo),
            "shrsi" | "shrs" => (self.signed(left)?, power?, Division::Floor),
            "shrui" | "shru" => (self.unsigned(left)?, power?, Division::Floor),
            "andi" | "and" => (self.form(left)?, mask?.into(), Division::Modulo),
            _ => return None,
        };
        self.divide(dividend, divisor, division)
    }

    pub fn mixed_form(&mut self, number: Mixed<'c>) -> Option<Form> {
        match number {
            Mixed::Static(number) => Some(Int::from(number).into()),
            Mixed::Dynamic(value) => self.signed(value),
        }
    }

    pub fn size(&mut self, memref: Val<'c>, dimension: usize) -> Option<Form> {
        match traced_size(memref, dimension)? {
            Ok(size) => self.mixed_form(size),
            Err(parameter @ Parameter::Size(memref, _)) if self.is_fixed(memref) => {
                Some(self.parameter(parameter).into())
            }
            Err(_) => None,
        }
    }

    /// Forms whose least, or else whose greatest, is a signed value.
    pub fn extremes(&mut self, value: Val<'c>, least: bool) -> Option<Vec<Form>> {
        self.recursion += 1;
        // Each nested minimum or maximum may double the forms.
        let op = value.definition().filter(|_| self.recursion < 8);
        let several = op.and_then(|op| match (op.name(), least) {
            ("affine.min", true) | ("affine.max", false) => self.map_forms(op.map("map"), &op.operands()),
            ("arith.minsi" | "index.mins", true) | ("arith.maxsi" | "index.maxs", false) => {
                Some([self.extremes(op.operand(0), least)?, self.extremes(op.operand(1), least)?].concat())
            }
            ("memref.dim", _) => match traced_size(op.operand(0), op.operand(1).constant()?.try_into().ok()?)? {
                Ok(Mixed::Dynamic(size)) => self.extremes(size, least),
                _ => None,
            },
            _ => None,
        });
        self.recursion -= 1;
        several.or_else(|| Some(vec![self.signed(value)?]))
    }

    /// The form of each result of a map.
    pub fn map_forms(&mut self, map: AffineMap<'c>, operands: &[Val<'c>]) -> Option<Vec<Form>> {
        (0..map.result_count()).map(|at| self.expression(map.result(at).ok()?, map.dim_count(), operands)).collect()
    }

    /// The form of an expression whose first `dimensions` operands are dimensions, and the others symbols.
    pub fn expression(&mut self, expr: AffineExpr<'c>, dimensions: usize, operands: &[Val<'c>]) -> Option<Form> {
        if expr.is_constant() {
            return Some(Int::from(expr.constant_value()).into());
        }
        if let Some(operand) = operand_of(expr, dimensions, operands) {
            return self.form(operand);
        }
        let left = self.expression(expr.lhs(), dimensions, operands)?;
        let right = self.expression(expr.rhs(), dimensions, operands)?;
        match () {
            () if expr.is_add() => left.plus(right, 1),
            () if expr.is_mul() => left.times(right),
            () if expr.is_mod() => self.divide(left, right, Division::Modulo),
            () if expr.is_floor_div() => self.divide(left, right, Division::Floor),
            () => self.divide(left, right, Division::Ceiling),
        }
    }

    /// The affine part of a form, with what it needs assumed at the current place.
    pub fn settle(&mut self, form: Form) -> Affine {
        self.assume(form.needs);
        form.affine
    }
}

/// The operand that an expression is, if it is a single dimension or symbol.
pub(super) fn operand_of<'c>(expr: AffineExpr, dimensions: usize, operands: &[Val<'c>]) -> Option<Val<'c>> {
    match (expr.is_dim(), expr.is_symbol()) {
        (true, _) => Some(operands[expr.dim_position()]),
        (_, true) => Some(operands[dimensions + expr.symbol_position()]),
        _ => None,
    }
}
