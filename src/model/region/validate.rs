//! Rejects malformed regions, so that no later stage has to.

use std::fmt;

use super::{AccessId, LoopId, Node, Region, Source, Storage, ValueId};
use crate::math::sets::{Affine, Var};

/// The most loops that may enclose one another.
pub const MAX_DEPTH: usize = 16;
/// The most loops and guards that may enclose one another.
pub const MAX_NESTING: usize = 128;
/// The most loads and stores in a region.
pub const MAX_ACCESSES: usize = 4096;
/// The most loops in a region, and likewise the most parameters and the most quotients.
pub const MAX_VARIABLES: usize = 1024;
/// The most computed values in a region.
pub const MAX_VALUES: usize = 65536;
/// The most subscripts of an array.
pub const MAX_RANK: usize = 16;

/// What is wrong with a region, as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum InvalidRegion {
    /// The region is past one of the stated limits.
    TooLarge(String),
    /// The region breaks a rule of the model.
    Malformed(String),
}

type Checked = Result<(), InvalidRegion>;

macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err(InvalidRegion::Malformed(format!($($message)*)));
        }
    };
}

fn limit(count: usize, most: usize, what: &str) -> Checked {
    if count > most {
        return Err(InvalidRegion::TooLarge(format!("the region has more than {most} {what}")));
    }
    Ok(())
}

/// The loops that must enclose a use, and the loads that must come before it.
#[derive(Clone, Default)]
struct Needs {
    loops: Vec<u32>,
    loads: Vec<AccessId>,
}

impl Needs {
    fn include(&mut self, other: &Needs) {
        self.loops.extend(&other.loops);
        self.loops.sort_unstable();
        self.loops.dedup();
        self.loads.extend(&other.loads);
        self.loads.sort_unstable();
        self.loads.dedup();
    }
}

struct Validator<'a> {
    region: &'a Region,
    quotient_needs: Vec<Needs>,
    value_needs: Vec<Needs>,
    open_loops: Vec<u32>,
    /// For each access, whether it has run on every path to the current place.
    available: Vec<bool>,
    loop_seen: Vec<bool>,
    access_seen: Vec<bool>,
}

impl Region {
    /// Checks every rule that the model's types state, and the limits on size.
    pub fn validate(&self) -> Result<(), InvalidRegion> {
        limit(self.accesses.len(), MAX_ACCESSES, "loads and stores")?;
        limit(self.values.len(), MAX_VALUES, "computed values")?;
        limit(self.loops.len(), MAX_VARIABLES, "loops")?;
        limit(self.params.len(), MAX_VARIABLES, "parameters")?;
        limit(self.quotients.len(), MAX_VARIABLES, "quotients")?;
        let mut validator = Validator {
            region: self,
            quotient_needs: Vec::new(),
            value_needs: Vec::new(),
            open_loops: Vec::new(),
            available: vec![false; self.accesses.len()],
            loop_seen: vec![false; self.loops.len()],
            access_seen: vec![false; self.accesses.len()],
        };
        validator.variables()?;
        validator.arrays()?;
        validator.values()?;
        validator.body(&self.body, 0)?;
        for (what, seen) in [("loop", &validator.loop_seen), ("access", &validator.access_seen)] {
            if let Some(number) = seen.iter().position(|seen| !seen) {
                return Err(InvalidRegion::Malformed(format!("{what} {number} is not in the body")));
            }
        }
        Ok(())
    }
}

impl Validator<'_> {
    fn variables(&mut self) -> Checked {
        for (number, param) in self.region.params.iter().enumerate() {
            require!(param.least <= param.greatest, "parameter {number} has an empty range");
        }
        for (number, quotient) in self.region.quotients.iter().enumerate() {
            require!(quotient.divisor > 0, "quotient {number} has a divisor that is not positive");
            self.quotient_needs.push(self.needs_of(&quotient.dividend, format_args!("quotient {number}"))?);
        }
        Ok(())
    }

    fn arrays(&self) -> Checked {
        let arrays = &self.region.arrays;
        for (number, array) in arrays.iter().enumerate() {
            limit(array.strides.len(), MAX_RANK, "dimensions in one array")?;
            require!(array.cell_bytes > 0, "array {number} has cells of no size");
            require!(array.storage == Storage::Memory || array.strides.is_empty(), "local array {number} has strides");
            for factor in array.strides.iter().flat_map(|stride| &stride.factors) {
                self.needs_of(factor, format_args!("a stride of array {number}"))?;
                let parametric = factor.as_constant().is_none() && factor.vars().all(Var::is_param);
                require!(parametric, "a stride of array {number} has the factor {factor:?}, not a form in parameters");
            }
        }
        for &(first, second) in &self.region.may_overlap {
            require!(first != second, "array {} is said to overlap itself", first.0);
            for number in [first.0, second.0] {
                let in_memory = arrays.get(number as usize).is_some_and(|array| array.storage == Storage::Memory);
                require!(in_memory, "array {number} is said to overlap another, but is no array in memory");
            }
        }
        Ok(())
    }

    fn values(&mut self) -> Checked {
        for (number, value) in self.region.values.iter().enumerate() {
            require!(value.ty.bytes > 0, "value {number} has a type of no size");
            let mut needs = Needs::default();
            match &value.source {
                Source::Input(_) => {}
                Source::Index(form) => needs = self.needs_of(form, format_args!("value {number}"))?,
                Source::Loaded(id) => {
                    let load = self.region.accesses.get(id.0 as usize).filter(|access| !access.writes());
                    require!(load.is_some(), "value {number} is the result of access {}, which is no load", id.0);
                    require!(self.region[*id].ty == value.ty, "value {number} differs in type from its load");
                    needs.loads.push(*id);
                }
                Source::Computed(operation, operands) => {
                    let binary = operation.reduction.is_none() || operands.len() == 2;
                    require!(binary, "value {number} is a reduction without two operands");
                    for &ValueId(operand) in operands {
                        require!(
                            (operand as usize) < number,
                            "value {number} uses value {operand}, which is not earlier"
                        );
                        needs.include(&self.value_needs[operand as usize]);
                    }
                }
            }
            self.value_needs.push(needs);
        }
        Ok(())
    }

    fn body(&mut self, body: &[Node], nesting: usize) -> Checked {
        limit(nesting, MAX_NESTING, "loops and guards inside one another")?;
        for node in body {
            match node {
                Node::Loop(id, inner) => self.enter_loop(*id, inner, nesting)?,
                Node::Guard(conditions, inner) => {
                    conditions.iter().try_for_each(|condition| self.form(&condition.form, format_args!("a guard")))?;
                    self.body(inner, nesting + 1)?;
                }
                Node::Access(id) => self.access(*id)?,
                Node::Assume(constraint) => self.form(&constraint.form, format_args!("an assumption"))?,
            }
        }
        for node in body {
            if let Node::Access(id) = node {
                self.available[id.0 as usize] = false;
            }
        }
        Ok(())
    }

    fn enter_loop(&mut self, id: LoopId, body: &[Node], nesting: usize) -> Checked {
        let number = id.0;
        require!((number as usize) < self.loop_seen.len(), "the body holds loop {number}, which does not exist");
        require!(!std::mem::replace(&mut self.loop_seen[number as usize], true), "the body holds loop {number} twice");
        let it = &self.region[id];
        require!(!it.lower.is_empty() && !it.upper.is_empty(), "loop {number} lacks a lower or an upper bound");
        it.lower
            .iter()
            .chain(&it.upper)
            .try_for_each(|bound| self.form(bound, format_args!("a bound of loop {number}")))?;
        self.open_loops.push(number);
        limit(self.open_loops.len(), MAX_DEPTH, "loops inside one another")?;
        self.form(&it.counter, format_args!("the counter of loop {number}"))?;
        self.body(body, nesting + 1)?;
        self.open_loops.pop();
        Ok(())
    }

    fn access(&mut self, id: AccessId) -> Checked {
        let (region, number) = (self.region, id.0 as usize);
        require!(number < region.accesses.len(), "the body holds access {number}, which does not exist");
        require!(!std::mem::replace(&mut self.access_seen[number], true), "the body holds access {number} twice");
        let access = &region[id];
        require!((access.array.0 as usize) < region.arrays.len(), "access {number} is to an array that does not exist");
        let array = &region[access.array];
        let (given, rank) = (access.subscripts.len(), array.strides.len());
        require!(given == rank, "access {number} has {given} subscripts, but its array has {rank} strides");
        require!((1..=array.cell_bytes).contains(&access.ty.bytes), "access {number} is empty or larger than a cell");
        if let Storage::Local(ty) = array.storage {
            require!(ty == access.ty, "access {number} differs in type from its local array");
        }
        access
            .subscripts
            .iter()
            .try_for_each(|form| self.form(form, format_args!("a subscript of access {number}")))?;
        for ValueId(value) in [access.stored, access.predicate, access.displacement].into_iter().flatten() {
            require!(
                (value as usize) < region.values.len(),
                "access {number} uses value {value}, which does not exist"
            );
            self.in_scope(&self.value_needs[value as usize], format_args!("access {number}"))?;
        }
        if let Some(stored) = access.stored {
            require!(region[stored].ty == access.ty, "access {number} differs in type from the value it stores");
        }
        if let Some(displacement) = access.displacement {
            let allowed = !access.writes() && array.storage == Storage::Memory && region[displacement].ty.bytes == 8;
            require!(allowed, "access {number} is displaced, which only a load from memory may be, by a 64-bit value");
        }
        self.available[number] = true;
        Ok(())
    }

    fn form(&self, form: &Affine, user: fmt::Arguments) -> Checked {
        self.in_scope(&self.needs_of(form, user)?, user)
    }

    fn in_scope(&self, needs: &Needs, user: fmt::Arguments) -> Checked {
        for number in &needs.loops {
            require!(self.open_loops.contains(number), "{user} uses the index of loop {number} outside that loop");
        }
        for AccessId(load) in &needs.loads {
            require!(self.available[*load as usize], "{user} uses the result of access {load} where it has not run");
        }
        Ok(())
    }

    fn needs_of(&self, form: &Affine, user: fmt::Arguments) -> Result<Needs, InvalidRegion> {
        let mut needs = Needs::default();
        for var in form.vars() {
            match var {
                Var::Param(number) if (number as usize) < self.region.params.len() => {}
                Var::Loop(number) if (number as usize) < self.region.loops.len() => needs.loops.push(number),
                Var::Quotient(number) if (number as usize) < self.quotient_needs.len() => {
                    needs.include(&self.quotient_needs[number as usize]);
                }
                _ => return Err(InvalidRegion::Malformed(format!("{user} uses {var:?}, which is not defined there"))),
            }
        }
        Ok(needs)
    }
}

impl fmt::Display for InvalidRegion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::TooLarge(sentence) | Self::Malformed(sentence)) = self;
        f.write_str(sentence)
    }
}

impl std::error::Error for InvalidRegion {}
