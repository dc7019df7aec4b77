//! Runs a body one iteration at a time.

use std::collections::HashMap;

use super::machine::{Machine, Stop, cut, signed};
use crate::lanes::body::{Action, Body, Id, Operation, Variable};

/// How a loop ends.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum End {
    /// After its last iteration, with these results.
    Finished(Vec<u64>),
    /// At this item, in the iteration that carried these values.
    Left(Id, Vec<u64>),
}

pub(super) struct Source<'a, 'b> {
    body: &'a Body,
    machine: &'b mut Machine<'a>,
    children: HashMap<Option<Id>, Vec<Id>>,
    values: Vec<u64>,
    variables: HashMap<Variable, u64>,
}

impl<'a, 'b> Source<'a, 'b> {
    pub fn new(body: &'a Body, machine: &'b mut Machine<'a>) -> Self {
        let mut children: HashMap<_, Vec<Id>> = HashMap::new();
        body.ids().for_each(|id| children.entry(body[id].parent).or_default().push(id));
        Source { body, machine, children, values: vec![0; body.items.len()], variables: HashMap::new() }
    }

    /// Runs the loop from its start, or from these carried values.
    pub fn run(mut self, carried: Option<Vec<u64>>) -> Result<End, Stop> {
        let body = self.body;
        self.evaluate_early();
        let initial = || body.carried().map(|(_, initial, _)| self.value(initial)).collect();
        let mut carried = carried.unwrap_or_else(initial);
        loop {
            self.machine.begin_iteration();
            body.carried().zip(&carried).for_each(|((id, ..), &value)| self.values[id.0 as usize] = value);
            if let Some(exit) = self.run_inside(None)? {
                return Ok(End::Left(exit, carried));
            }
            if self.value(body.again) == 0 {
                return Ok(End::Finished(body.results.iter().map(|&id| self.value(id)).collect()));
            }
            carried = body.carried().map(|(_, _, next)| self.value(next)).collect();
        }
    }

    /// Evaluates what needs no iteration, since the host may put it anywhere.
    fn evaluate_early(&mut self) {
        let mut is_known = vec![false; self.values.len()];
        for id in self.body.ids() {
            let value = match &self.body[id].action {
                Action::Input(number) => Some(self.machine.input(*number, self.body[id].ty)),
                Action::Constant(bits) => Some(cut(*bits as u64, self.body[id].ty)),
                Action::Stack(bytes) => Some(self.machine.allocate((*bytes).into())),
                Action::Compute(operation, operands) if operands.iter().all(|it| is_known[it.0 as usize]) => {
                    self.compute(id, *operation, operands)
                }
                Action::Load(access) if access.is_always_readable && is_known[access.address.0 as usize] => {
                    self.machine.allow(self.value(access.address));
                    None
                }
                _ => None,
            };
            (self.values[id.0 as usize], is_known[id.0 as usize]) = (value.unwrap_or(0), value.is_some());
        }
    }

    fn value(&self, id: Id) -> u64 {
        self.values[id.0 as usize]
    }

    fn compute(&self, id: Id, operation: Operation, operands: &[Id]) -> Option<u64> {
        let values: Vec<u64> = operands.iter().map(|&operand| self.value(operand)).collect();
        let (ty, from) = (self.body[id].ty, self.body[operands[0]].ty);
        let result = self.machine.compute(operation, ty, (&values, from))?;
        let wide = |at: usize| i128::from(signed(values[at], from));
        let exact = match operation {
            Operation::Add { is_exact: true } => wide(0) + wide(1),
            Operation::Subtract { is_exact: true } => wide(0) - wide(1),
            Operation::Multiply { is_exact: true } => wide(0) * wide(1),
            Operation::Truncate { is_exact: true } => wide(0),
            _ => return Some(result),
        };
        (exact == signed(result, ty).into()).then_some(result)
    }

    /// Returns the exit that was taken, if any.
    fn run_inside(&mut self, parent: Option<Id>) -> Result<Option<Id>, Stop> {
        for at in 0..self.children.get(&parent).map_or(0, Vec::len) {
            if let Some(exit) = self.run_item(self.children[&parent][at])? {
                return Ok(Some(exit));
            }
        }
        Ok(None)
    }

    fn run_item(&mut self, id: Id) -> Result<Option<Id>, Stop> {
        let (body, ty) = (self.body, self.body[id].ty);
        self.machine.step(1)?;
        self.values[id.0 as usize] = match &body[id].action {
            Action::Compute(operation, operands) => self.compute(id, *operation, operands).ok_or(Stop::Undefined)?,
            Action::Call(callee, arguments) => {
                let arguments: Vec<u64> = arguments.iter().map(|&argument| self.value(argument)).collect();
                self.machine.call(*callee, ty, &arguments)
            }
            Action::Load(access) => self.machine.access(access.class, self.value(access.address), ty, None)?,
            Action::Store(access, value) => {
                self.machine.access(access.class, self.value(access.address), ty, Some(self.value(*value)))?
            }
            Action::Assign(variable, value) => self.variables.insert(*variable, self.value(*value)).unwrap_or(0),
            Action::Read(variable) => *self.variables.get(variable).ok_or(Stop::Undefined)?,
            Action::If { condition, .. } if self.value(*condition) != 0 => return self.run_inside(Some(id)),
            Action::Repeat { again, .. } => return self.run_loop(id, *again),
            Action::Leave => return Ok(Some(id)),
            _ => return Ok(None),
        };
        Ok(None)
    }

    fn run_loop(&mut self, id: Id, again: Id) -> Result<Option<Id>, Stop> {
        let inside = self.children.get(&Some(id)).into_iter().flatten();
        let carried = inside.filter_map(|&it| {
            if let Action::Carried { initial, next } = self.body[it].action {
                Some((it, [initial, next]))
            } else {
                None
            }
        });
        let (carried, mut side): (Vec<(Id, [Id; 2])>, _) = (carried.collect(), 0);
        loop {
            let values: Vec<u64> = carried.iter().map(|(_, sources)| self.value(sources[side])).collect();
            carried.iter().zip(values).for_each(|((own, _), value)| self.values[own.0 as usize] = value);
            self.machine.step(1)?;
            let exit = self.run_inside(Some(id))?;
            if exit.is_some() || self.value(again) == 0 {
                return Ok(exit);
            }
            side = 1;
        }
    }
}
