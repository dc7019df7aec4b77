//! Checks the rules of a program that show without running it, and so also in code that no call reaches.

use super::{Fault, Mismatch, require};
use crate::model::region::{Region, Storage};
use crate::model::tree::{Buffer, Execution, Expr, For, Place, Program, Register, Shape, Step, Test};

type Checked = Result<(), Mismatch>;

struct Checker<'a> {
    region: &'a Region,
    program: &'a Program,
    /// By register.
    defined: Vec<bool>,
    visible: Vec<Register>,
    indices: Vec<u32>,
    is_in_shared_loop: bool,
}

pub(super) fn check(region: &Region, program: &Program) -> Checked {
    region.validate().map_err(|invalid| Fault::Malformed.of(invalid.to_string()))?;
    let defined = vec![false; program.registers.len()];
    let mut checker =
        Checker { region, program, defined, visible: Vec::new(), indices: Vec::new(), is_in_shared_loop: false };
    program.threaded.iter().chain([&program.worthwhile]).try_for_each(|test| checker.test(test))?;
    program.scratch.iter().flat_map(|scratch| &scratch.extents).try_for_each(|extent| checker.expr(extent))?;
    checker.steps(&program.body)
}

pub(super) fn is_shared(it: &For) -> bool {
    matches!(it.execution, Execution::SharedBlocks | Execution::SharedCyclic)
}

fn holds_shared_loop(step: &Step) -> bool {
    match step {
        Step::For(it) => is_shared(it) || it.body.iter().any(holds_shared_loop),
        Step::If(_, then, otherwise) => then.iter().chain(otherwise).any(holds_shared_loop),
        _ => false,
    }
}

impl Checker<'_> {
    fn shape(&self, register: Register) -> Result<Shape, Mismatch> {
        let shape = self.program.registers.get(register.0 as usize).copied();
        shape.ok_or_else(|| Fault::Malformed.of(format!("{register} has no shape")))
    }

    fn define(&mut self, register: Register) -> Checked {
        let Shape { ty, lanes } = self.shape(register)?;
        let is_new = !std::mem::replace(&mut self.defined[register.0 as usize], true);
        require!(is_new, Malformed, "{register} is defined twice");
        // Truth values have vectors, though these do not lie in memory as arrays do.
        let has_vectors = ty.vectorizable || ty.bytes == 1;
        require!(lanes == 1 || (lanes.is_power_of_two() && has_vectors), Malformed, "{register} has a bad shape");
        self.visible.push(register);
        Ok(())
    }

    fn used(&self, register: Register, lanes: u32) -> Checked {
        let is_visible = self.visible.iter().rev().any(|&it| it == register);
        require!(is_visible, Malformed, "{register} is out of scope or live across a shared loop");
        require!(self.shape(register)?.lanes == lanes, Malformed, "{register} has the wrong number of lanes");
        Ok(())
    }

    fn bind(&mut self, index: u32) -> Checked {
        require!(!self.indices.contains(&index), Malformed, "c{index} is defined again in its own scope");
        self.indices.push(index);
        Ok(())
    }

    /// Checks an expression that is no part of [`Program::valid`].
    fn expr(&self, expr: &Expr) -> Checked {
        let is_allowed = match expr {
            Expr::Constant(_) => true,
            Expr::Param(number) => (*number as usize) < self.region.params.len(),
            Expr::Index(number) => self.indices.contains(number),
            Expr::Address(array) => self.region.logic.whole_objects.contains(array),
            Expr::Remainder(_) => false,
            Expr::FloorDiv(dividend, divisor) => self.expr(dividend).map(|()| *divisor > 0)?,
            Expr::Add(pair) | Expr::Mul(pair) | Expr::Min(pair) | Expr::Max(pair) => {
                return pair.iter().try_for_each(|part| self.expr(part));
            }
        };
        require!(is_allowed, Malformed, "{expr} is used where a host cannot compute it");
        Ok(())
    }

    fn test(&self, test: &Test) -> Checked {
        match test {
            Test::NonNegative(expr) => self.expr(expr),
            Test::All(parts) | Test::Any(parts) => parts.iter().try_for_each(|part| self.test(part)),
        }
    }

    fn steps(&mut self, steps: &[Step]) -> Checked {
        let outer = self.indices.len();
        for step in steps {
            if holds_shared_loop(step) {
                self.visible.clear();
            }
            self.step(step)?;
        }
        self.indices.truncate(outer);
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Checked {
        let result = match step {
            Step::For(it) => return self.for_loop(it, holds_shared_loop(step)),
            Step::If(test, then, otherwise) => {
                let outer = self.visible.len();
                for branch in [then, otherwise] {
                    self.steps(branch)?;
                    self.visible.truncate(outer);
                }
                return self.test(test);
            }
            Step::Let(index, value) => return self.expr(value).and_then(|()| self.bind(*index)),
            Step::Store(from, place) => {
                self.place(place, self.shape(*from)?)?;
                return self.used(*from, self.shape(*from)?.lanes);
            }
            Step::Load(to, place) => self.place(place, self.shape(*to)?).map(|()| to)?,
            Step::Index(to, first, _) => self.expr(first).map(|()| to)?,
            Step::Input(to, _) => {
                require!(self.shape(*to)?.lanes == 1, Malformed, "the input {to} is a vector");
                to
            }
            Step::Shuffle(to, from, lanes) => {
                let width = self.shape(from[0])?.lanes;
                from.iter().try_for_each(|&source| self.used(source, width))?;
                let fits = self.shape(*to)?.lanes as usize == lanes.len() && lanes.iter().all(|lane| lane / 2 < width);
                require!(fits, Malformed, "{to} has other lanes than its shuffle");
                to
            }
            Step::Splat(to, from) => {
                self.used(*from, 1)?;
                require!(self.shape(*to)?.ty == self.shape(*from)?.ty, Malformed, "a splat changes the type of {from}");
                to
            }
            Step::Compute(to, operation, operands) => {
                let lanes = self.shape(*to)?.lanes;
                require!(operation.vectorizable || lanes == 1, Malformed, "{to} is a vector of a scalar operation");
                operands.iter().try_for_each(|&operand| self.used(operand, lanes))?;
                to
            }
        };
        self.define(*result)
    }

    fn for_loop(&mut self, it: &For, has_threads: bool) -> Checked {
        let (outer, was_shared, index) = (self.visible.len(), self.is_in_shared_loop, it.index);
        require!(it.step > 0, Malformed, "the loop over c{index} has the step {}", it.step);
        let may_be_shared = !was_shared && self.program.threaded.is_some();
        require!(!is_shared(it) || may_be_shared, Malformed, "the shared loop over c{index} is out of place");
        require!(it.carried.is_empty() || !has_threads, Malformed, "threads enter a loop that carries values");
        self.expr(&it.lower).and(self.expr(&it.upper))?;
        for value in &it.carried {
            let shape = self.shape(value.current)?;
            self.used(value.initial, shape.lanes)?;
            for other in [value.initial, value.next, value.result] {
                require!(self.shape(other)? == shape, Malformed, "{} changes its shape", value.current);
            }
        }
        it.carried.iter().try_for_each(|value| self.define(value.current))?;
        self.bind(index)?;
        self.is_in_shared_loop |= is_shared(it);
        self.steps(&it.body)?;
        self.is_in_shared_loop = was_shared;
        self.indices.pop();
        it.carried.iter().try_for_each(|value| self.used(value.next, self.shape(value.current)?.lanes))?;
        self.visible.truncate(outer);
        it.carried.iter().try_for_each(|value| self.define(value.result))
    }

    fn place(&self, place: &Place, Shape { ty, lanes }: Shape) -> Checked {
        let (rank, steps) = (place.subscripts.len(), place.lane_steps.len());
        require!(steps == rank || (lanes == 1 && steps == 0), Malformed, "{place} has {steps} lane steps");
        place.predicate.iter().chain(&place.displacement).try_for_each(|&operand| self.used(operand, lanes))?;
        place.subscripts.iter().chain(&place.active_lanes).try_for_each(|expr| self.expr(expr))?;
        let expected = match place.buffer {
            Buffer::Scratch(number) => self.program.scratch.get(number as usize).map(|it| (it.ty, it.extents.len())),
            Buffer::Array(array) => (place.origin.and_then(|origin| self.region.accesses.get(origin.0 as usize)))
                .filter(|origin| origin.array == array && self.region[array].storage == Storage::Memory)
                .map(|origin| (origin.ty, origin.subscripts.len())),
        };
        require!(expected == Some((ty, rank)), Malformed, "{place} does not match its array or its origin");
        Ok(())
    }
}
