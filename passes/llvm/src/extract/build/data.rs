//! Turns the instructions that compute data into values of the region.
//!
//! ```text
//! %t = fmul double %x, %alpha      becomes      Computed(Clone(%t), [Loaded(x[i]), Input(0)])
//! ```
//!
//! The core never learns what an operation does: only its cost, and whether it may be vectorised or regrouped.

use std::collections::HashSet;

use doall::region::{Cost, Operation, Region, Source, ValueId};
use doall_common::tables::intern;

use super::harmless::{Hazards, MOST_SPECULATED};
use super::maximum::running_maximum;
use super::writer::RegionWriter;
use crate::extract::demand::Demand;
use crate::extract::fragment::Fragment;
use crate::extract::handles::{HostOperation, Shield};
use crate::extract::invariant::Invariants;
use crate::extract::ir::{Opcode, Ty, Value};
use crate::extract::operation;
use crate::extract::unsupported::Modelled;

/// Computes values, and keeps track of those that come from before the region.
pub struct Dataflow<'a> {
    fragment: &'a Fragment<'a>,
    hazards: Hazards<'a>,
    invariants: Invariants<'a>,
    /// The value for each `Source::Input`.
    inputs: Vec<Value>,
    has_set_errno: bool,
}

impl<'a> Dataflow<'a> {
    pub fn new(fragment: &'a Fragment<'a>, demand: &'a Demand, invariants: Invariants<'a>) -> Self {
        let hazards = Hazards::new(fragment.flow.function, demand);
        Dataflow { fragment, hazards, invariants, inputs: Vec::new(), has_set_errno: false }
    }

    /// The invariants, and the value for each `Source::Input`.
    pub fn finish(self) -> (Invariants<'a>, Vec<Value>) {
        (self.invariants, self.inputs)
    }

    pub fn invariants(&self) -> &Invariants<'a> {
        &self.invariants
    }

    /// The representative of a value that is computed at the entry.
    pub fn hoisted_as(&mut self, value: Value) -> Option<Value> {
        self.invariants.hoisted_as(value)
    }

    /// Whether a call that may set `errno` has been written.
    pub fn has_set_errno(&self) -> bool {
        self.has_set_errno
    }

    /// A value at the place being written. A pure one that has no name here is computed.
    pub fn value(&mut self, out: &mut RegionWriter, value: Value) -> Modelled<ValueId> {
        let value = self.fragment.resolve(value);
        if let Some(known) = out.scopes.lookup(value) {
            return Ok(known);
        }
        let outside = self.fragment.home(value).is_none().then_some(value);
        if let Some(input) = outside.or_else(|| self.hoisted_as(value)) {
            let id = self.input(out, input)?;
            out.scopes.bind_everywhere(value, id);
            return Ok(id);
        }
        assert!(operation::is_pure(value), "a load or phi is used where it has no name");
        let (model, operands) = match running_maximum(value) {
            Some((maximum, best)) => (maximum, vec![maximum, best]),
            None => (value, value.operands().collect()),
        };
        let operands = self.values(out, operands)?;
        let mut id = self.compute(out, model, operands, None)?;
        // The core may repeat a computation, and two runs of `freeze` need not agree.
        if value.has_opcode(Opcode::LLVMFreeze) {
            let scalar = out.new_scalar(value.name(), value.ty())?;
            out.store_scalar(scalar, id);
            id = out.load_scalar(scalar);
        }
        out.scopes.bind(value, id);
        Ok(id)
    }

    fn values(&mut self, out: &mut RegionWriter, values: impl IntoIterator<Item = Value>) -> Modelled<Vec<ValueId>> {
        values.into_iter().map(|value| self.value(out, value)).collect()
    }

    fn input(&mut self, out: &mut RegionWriter, input: Value) -> Modelled<ValueId> {
        let (ty, number) = (out.tables.ty(input.ty())?, intern(&mut self.inputs, input));
        let id = out.define(ty, Source::Input(number));
        if let Some(truth) = input.as_integer().filter(|_| input.ty().bits() == Some(1)) {
            out.declare_truth(id, truth != 0);
        }
        Ok(id)
    }

    /// Whether a truth value is `sense`.
    pub fn is(&mut self, out: &mut RegionWriter, condition: Value, sense: bool) -> Modelled<ValueId> {
        let value = self.value(out, condition)?;
        if sense {
            return Ok(value);
        }
        let no = self.value(out, condition.ty().constant(false))?;
        let yes = self.value(out, condition.ty().constant(true))?;
        Ok(out.select(value, no, yes))
    }

    /// `first ? second : false`. Unlike `and`, it hides the poison that the second may be where the first is false.
    pub fn both(
        &mut self,
        out: &mut RegionWriter,
        first: Option<ValueId>,
        second: ValueId,
        truth: Ty,
    ) -> Modelled<ValueId> {
        let Some(first) = first else { return Ok(second) };
        let no = self.value(out, truth.constant(false))?;
        Ok(out.select(first, second, no))
    }

    /// An operation on these operands. With a predicate, it gets harmless ones wherever that is false.
    fn compute(
        &self,
        out: &mut RegionWriter,
        instruction: Value,
        mut operands: Vec<ValueId>,
        predicate: Option<ValueId>,
    ) -> Modelled<ValueId> {
        let mut traits = operation::traits(self.fragment.flow.function, instruction);
        operands.truncate(traits.operands);
        let is_counted = |value| self.is_counted(out.region(), value);
        let shields = self.hazards.shields(instruction, &operands, predicate.is_some(), is_counted);
        let host = match operation::is_division(instruction) && !operation::has_safe_divisor(instruction) {
            true => HostOperation::Divide(instruction.to_instruction()),
            false if shields.iter().any(|&shield| shield != Shield::None) => {
                operands.extend(predicate.filter(|_| shields.iter().any(|shield| shield.chooses())));
                traits.reduction = None;
                traits.vectorizable &= !traits.is_library_root;
                let calls_library = traits.cost == Cost::Call;
                HostOperation::Shielded { model: instruction.to_instruction(), shields, calls_library }
            }
            false if traits.is_library_root => HostOperation::Root(instruction.to_instruction()),
            false => HostOperation::Clone(instruction.to_instruction()),
        };
        let reduction = traits.reduction.map(|name| out.tables.reduction(name, instruction.ty()));
        let operation = Operation { reduction, ..out.tables.add_operation(host, traits.cost, traits.vectorizable) };
        let ty = out.tables.ty(instruction.ty())?;
        Ok(out.define(ty, Source::Computed(operation, operands)))
    }

    /// Whether a value is computed from counters and constants alone.
    fn is_counted(&self, region: &Region, value: ValueId) -> bool {
        let (mut seen, mut pending) = (HashSet::new(), vec![value]);
        while let Some(value) = pending.pop() {
            match &region[value].source {
                Source::Index(_) => {}
                Source::Input(number) if self.inputs[*number as usize].is_constant() => {}
                Source::Input(_) | Source::Loaded(_) => return false,
                Source::Computed(_, operands) => pending.extend(operands.iter().filter(|&&it| seen.insert(it))),
            }
        }
        true
    }

    /// The value of a pure instruction that the source computes only where `predicate` holds.
    pub fn value_under(
        &mut self,
        out: &mut RegionWriter,
        instruction: Value,
        predicate: Option<ValueId>,
    ) -> Modelled<ValueId> {
        if instruction.has_opcode(Opcode::LLVMSelect)
            && self.hazards.holds_costly_operation(instruction, MOST_SPECULATED)
        {
            return self.choice_under(out, instruction, predicate);
        }
        if predicate.is_none() || !self.hazards.may_raise(instruction) {
            return self.value(out, instruction);
        }
        let operands = self.values(out, instruction.operands())?;
        self.compute(out, instruction, operands, predicate)
    }

    /// A `select`, with what only one of its arms needs computed under that arm's condition.
    fn choice_under(&mut self, out: &mut RegionWriter, choice: Value, predicate: Option<ValueId>) -> Modelled<ValueId> {
        let condition = choice.operand(0);
        let mut operands = vec![self.value(out, condition)?];
        for (arm, sense) in [(choice.operand(1), true), (choice.operand(2), false)] {
            let chosen = self.is(out, condition, sense)?;
            let chosen = self.both(out, predicate, chosen, condition.ty())?;
            operands.push(self.operand_under(out, arm, choice, chosen, MOST_SPECULATED)?);
        }
        self.compute(out, choice, operands, None)
    }

    fn operand_under(
        &mut self,
        out: &mut RegionWriter,
        operand: Value,
        user: Value,
        predicate: ValueId,
        depth: usize,
    ) -> Modelled<ValueId> {
        let hazards = self.hazards;
        match depth > 0 && hazards.is_private(operand, user) {
            true if operand.has_opcode(Opcode::LLVMSelect) => self.choice_under(out, operand, Some(predicate)),
            true if hazards.is_costly(operand) || hazards.holds_costly_operation(operand, depth - 1) => {
                let operands = operand.operands().map(|it| self.operand_under(out, it, operand, predicate, depth - 1));
                let operands = operands.collect::<Modelled<_>>()?;
                self.compute(out, operand, operands, Some(predicate).filter(|_| hazards.may_raise(operand)))
            }
            _ => self.value(out, operand),
        }
    }

    /// The real or imaginary part of what `__muldc3` or one of its kin gives. clang calls the one that multiplies only
    /// if the plain product came out as NaN, so under a predicate it costs next to nothing.
    pub fn complex_part(
        &mut self,
        out: &mut RegionWriter,
        pick: Value,
        predicate: Option<ValueId>,
    ) -> Modelled<ValueId> {
        let (call, part) = operation::complex_part(pick).expect("the instruction takes a part");
        let is_rare = predicate.is_some() && call.callee().is_some_and(|callee| callee.name().starts_with("__mul"));
        let mut operands = vec![predicate.map_or_else(|| self.value(out, pick.ty().integer(1).constant(true)), Ok)?];
        operands.extend(self.values(out, [pick.ty().constant(false)].into_iter().chain(call.operands()))?);
        let host = HostOperation::ComplexPart(call.to_instruction(), part);
        let operation = out.tables.add_operation(host, if is_rare { Cost::Simple } else { Cost::Call }, is_rare);
        let ty = out.tables.ty(pick.ty())?;
        Ok(out.define(ty, Source::Computed(operation, operands)))
    }

    /// A call that must set `errno` exactly if the original does. `if (p) y = sqrt(x)` calls `sqrt(p ? x : 1)`, as none
    /// of these functions fails on 1. The core drops what no store needs, so the result is stored if need be.
    pub fn errno_call(&mut self, out: &mut RegionWriter, call: Value, predicate: Option<ValueId>) -> Modelled<ValueId> {
        let mut arguments = Vec::new();
        for argument in call.operands() {
            let given = self.value(out, argument)?;
            arguments.push(match predicate {
                Some(predicate) => {
                    let harmless = self.value(out, argument.ty().constant(true))?;
                    out.select(predicate, given, harmless)
                }
                None => given,
            });
        }
        // A root is an instruction wherever its argument is not negative. Any other call is also skipped.
        let is_root = operation::is_root(self.fragment.flow.function, call);
        let result = self.compute(out, call, arguments, predicate.filter(|_| !is_root))?;
        self.has_set_errno = true;
        if !is_stored_in_its_block(call) {
            let keeper = out.new_scalar(String::new(), call.ty())?;
            out.store_scalar(keeper, result);
        }
        Ok(result)
    }
}

/// Whether a store of the same block writes something that is computed from a value.
fn is_stored_in_its_block(value: Value) -> bool {
    let mut derived = vec![value];
    value.block().into_iter().flat_map(|block| block.instructions()).any(|instruction| {
        let passes_on = operation::is_pure(instruction) || instruction.has_opcode(Opcode::LLVMCall);
        if passes_on && instruction.operands().any(|operand| derived.contains(&operand)) {
            derived.push(instruction);
        }
        instruction.has_opcode(Opcode::LLVMStore) && derived.contains(&instruction.operand(0))
    })
}
