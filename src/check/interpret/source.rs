//! Runs a region as it is written.

use std::collections::BTreeSet;
use std::ops::{ControlFlow, RangeInclusive};

use super::call::Call;
use super::memory::{Memory, address};
use super::values::{Lane, Meaning, displacement, is_true, truncate};
use super::{Fault, Halt, require};
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::{Access, AccessId, LoopId, Node, Region, Source, Storage, ValueId};

/// A point in a region's execution.
pub struct Point<'a> {
    region: &'a Region,
    params: &'a [Int],
    indices: Vec<Int>,
}

impl Point<'_> {
    /// The value of a variable here.
    pub fn var(&self, var: Var) -> Int {
        match var {
            Var::Param(number) => self.params[number as usize],
            Var::Loop(number) => self.indices[number as usize],
            Var::Quotient(number) => {
                let quotient = &self.region.quotients[number as usize];
                self.form(&quotient.dividend).div_euclid(quotient.divisor)
            }
            other => unreachable!("a valid region has no {other:?}"),
        }
    }

    /// The value of a form here.
    pub fn form(&self, form: &Affine) -> Int {
        form.evaluate(|var| self.var(var))
    }

    /// An access's distance from its array's base, without any displacement.
    pub fn offset(&self, access: AccessId) -> Int {
        let access = &self.region[access];
        access.subscripts.iter().zip(&self.region[access.array].strides).fold(0, |offset, (subscript, stride)| {
            let factors = stride.factors.iter().chain([subscript]).map(|factor| self.form(factor));
            factors.fold(stride.bytes.into(), Int::saturating_mul).saturating_add(offset)
        })
    }

    fn range(&self, id: LoopId) -> RangeInclusive<Int> {
        let first = self.region[id].lower.iter().map(|bound| self.form(bound)).max();
        first.unwrap_or(0)..=self.region[id].upper.iter().map(|bound| self.form(bound)).min().unwrap_or(0)
    }

    /// Visits each instance of an access or an assumption, and each loop once for each of its iterations.
    fn walk<B>(&mut self, body: &[Node], visit: &mut impl FnMut(&Node, &Point) -> ControlFlow<B>) -> ControlFlow<B> {
        for node in body {
            match node {
                Node::Loop(id, inner) => {
                    for index in self.range(*id) {
                        self.indices[id.0 as usize] = index;
                        visit(node, self)?;
                        self.walk(inner, visit)?;
                    }
                }
                Node::Guard(conditions, inner) => {
                    if conditions.iter().all(|condition| condition.holds(|var| self.var(var))) {
                        self.walk(inner, visit)?;
                    }
                }
                Node::Access(_) | Node::Assume(_) => visit(node, self)?,
            }
        }
        ControlFlow::Continue(())
    }
}

/// As [`walk`], but it also visits each iteration of a loop, and can stop.
pub(super) fn try_walk<B>(
    region: &Region,
    params: &[Int],
    mut visit: impl FnMut(&Node, &Point) -> ControlFlow<B>,
) -> ControlFlow<B> {
    Point { region, params, indices: vec![0; region.loops.len()] }.walk(&region.body, &mut visit)
}

/// Calls `visit` for each instance of an access or an assumption of a valid region, in order.
pub fn walk(region: &Region, params: &[Int], mut visit: impl FnMut(&Node, &Point)) {
    let _ = try_walk::<()>(region, params, |node, point| {
        if !matches!(node, Node::Loop(..)) {
            visit(node, point);
        }
        ControlFlow::Continue(())
    });
}

/// The values that an access needs, each after its operands.
pub(super) fn needed_values(region: &Region, access: &Access) -> Vec<ValueId> {
    let mut pending: Vec<_> = [access.stored, access.predicate, access.displacement].into_iter().flatten().collect();
    let mut found = BTreeSet::new();
    while let Some(value) = pending.pop() {
        if let (true, Source::Computed(_, operands)) = (found.insert(value), &region[value].source) {
            pending.extend(operands);
        }
    }
    found.into_iter().collect()
}

struct Machine<'a> {
    region: &'a Region,
    call: &'a Call,
    meaning: &'a Meaning<'a>,
    memory: Memory,
    /// By value, by access and by array.
    values: Vec<Lane>,
    loaded: Vec<Lane>,
    locals: Vec<Lane>,
    operands: Vec<Lane>,
}

/// The memory that the region leaves.
pub(super) fn run(region: &Region, call: &Call, meaning: &Meaning) -> Result<Memory, Halt> {
    let needs: Vec<_> = region.accesses.iter().map(|access| needed_values(region, access)).collect();
    let [values, loaded, locals, operands] =
        [region.values.len(), region.accesses.len(), region.arrays.len(), 0].map(|count| vec![None; count]);
    let memory = Memory::new(meaning.seed);
    let mut machine = Machine { region, call, meaning, memory, values, loaded, locals, operands };
    let mut step = |node: &Node, point: &Point| match node {
        Node::Access(id) => {
            needs[id.0 as usize].iter().for_each(|&value| machine.compute(value, point));
            machine.access(*id, point)
        }
        Node::Assume(constraint) => {
            require!(constraint.holds(|var| point.var(var)), Assumption, "the test passes, but an assumption fails");
            Ok(())
        }
        Node::Loop(..) | Node::Guard(..) => Ok(()),
    };
    let visit = |node: &Node, point: &Point| step(node, point).map_or_else(ControlFlow::Break, ControlFlow::Continue);
    try_walk(region, &call.params, visit).break_value().map_or(Ok(machine.memory), Err)
}

impl Machine<'_> {
    fn compute(&mut self, id: ValueId, point: &Point) {
        let ty = self.region[id].ty;
        self.values[id.0 as usize] = match &self.region[id].source {
            Source::Input(number) => Some(self.meaning.input(*number, ty)),
            Source::Index(form) => Some(truncate(point.form(form) as u64, ty)),
            Source::Loaded(load) => self.loaded[load.0 as usize],
            Source::Computed(operation, operands) => {
                self.operands.clear();
                self.operands.extend(operands.iter().map(|operand| self.values[operand.0 as usize]));
                self.meaning.apply(*operation, ty, &self.operands)
            }
        };
    }

    fn access(&mut self, id: AccessId, point: &Point) -> Result<(), Halt> {
        let (access, array) = (&self.region[id], self.region[id].array.0 as usize);
        let defined = |value: ValueId| self.values[value.0 as usize].ok_or(Halt::Undefined);
        let stored = access.stored.map(|value| self.values[value.0 as usize]);
        self.loaded[id.0 as usize] = if !is_true(access.predicate.map_or(Ok(1), defined)?) {
            None
        } else if self.region[access.array].storage != Storage::Memory {
            self.locals[array] = stored.unwrap_or(self.locals[array]);
            self.locals[array]
        } else {
            let moved = displacement(access.displacement.map_or(Ok(0), defined)?, access.ty);
            let address = address(point.offset(id).saturating_add(self.call.bases[array] + moved))
                .ok_or_else(|| Fault::Overflow.of("the test passes, but an address overflows".to_owned()))?;
            stored.into_iter().for_each(|value| self.memory.store(address, access.ty, value));
            self.memory.load(address, access.ty)
        };
        Ok(())
    }
}
