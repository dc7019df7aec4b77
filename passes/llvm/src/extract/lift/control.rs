//! Writes blocks as nested branches and loops. Each part stands in the branch of the one that dominates it.
//!
//! ```text
//! A;  if (c) B; else C;  D: x = phi(b, c)        A;  if c { B; v = b }  if !c { C; v = c }  x = read v
//! ```
//!
//! A part with several ways in that may also be skipped gets a flag, which each of those ways sets.

use std::collections::{HashMap, HashSet};

use doall::host::lanes::body::{Action, Id, Operation, Order, Scalar, Variable};

use super::paths::{Level, Paths};
use super::reloads::Reloads;
use super::variables::temporaries;
use super::{Lifter, Root, scalar_of};
use crate::extract::flow::{BlockNo, LoopNo, Parent, Part};
use crate::extract::ir::{Opcode, Value};
use crate::extract::operation;

/// The loop itself, or one call in it.
pub struct Frame<'a> {
    pub paths: Paths<'a>,
    /// What each argument is, and the object that it points into.
    pub arguments: Vec<(Id, Root)>,
    pub values: HashMap<Value, Id>,
    /// The variables of phis, and of the values that outlive an inner loop.
    merged: HashMap<Value, Variable>,
    pub exported: HashMap<Value, Variable>,
    /// The phis and loads of [`Reloads`], each with the value that it is taken to keep; and the loads that are safe.
    steady: HashMap<Value, Id>,
    pub readable: Vec<Value>,
    pub temporaries: HashSet<Value>,
    flags: HashMap<BlockNo, Variable>,
    /// For each loop that is open, its item and the variable that asks for another iteration.
    open: Vec<(LoopNo, Option<Id>, Variable)>,
    /// The truth values under which each edge is taken, unless it always is.
    conditions: HashMap<(BlockNo, BlockNo), Id>,
    pub returned: Variable,
    /// What the loop itself goes on by.
    pub again: Option<Id>,
}

impl<'a> Frame<'a> {
    pub fn new(paths: Paths<'a>, arguments: Vec<(Id, Root)>, returned: Variable) -> Self {
        let (values, merged, exported, steady, readable, temporaries, flags, open, conditions) = Default::default();
        Frame {
            paths,
            arguments,
            values,
            merged,
            exported,
            steady,
            readable,
            temporaries,
            flags,
            open,
            conditions,
            returned,
            again: None,
        }
    }

    pub fn is_steady(&self, value: Value) -> bool {
        self.steady.contains_key(&value)
    }

    /// The one block of the same loop that leads to a part, if there is just one.
    fn only_source(&self, part: BlockNo, parent: Parent) -> Option<BlockNo> {
        match self.paths.sources(part)[..] {
            [only] if self.paths.flow.parents[only] == parent => Some(only),
            _ => None,
        }
    }
}

impl Lifter<'_> {
    /// Writes the body of the whole loop or of a function.
    pub(super) fn write_frame(&mut self, frame: &mut Frame) {
        let (flow, top) = (frame.paths.flow, frame.paths.top);
        if let Some(number) = top {
            let (natural, unused) = (&flow.loops[number], self.variable());
            for phi in flow.blocks[natural.header].phis() {
                let initial = self.value(frame, phi.incoming_from(flow.blocks[natural.entering[0]]), natural.header);
                let id = self.push(scalar_of(phi), Action::Carried { initial, next: initial });
                frame.values.insert(phi, id);
                // Each load is compared with one value alone.
                let is_new = |reloads: &Reloads| {
                    reloads.values.iter().all(|it| frame.steady.get(it).is_none_or(|&it| it == initial))
                };
                if let Some(reloads) = Reloads::of(&frame.paths, phi).filter(is_new) {
                    self.set_next(id, id);
                    frame.values.insert(phi, initial);
                    frame.steady.extend(reloads.values.into_iter().map(|value| (value, initial)));
                    frame.readable.extend(reloads.readable);
                }
            }
            frame.open.push((number, None, unused));
        }
        let level = frame.paths.level(top);
        frame.temporaries.extend(top.into_iter().flat_map(|number| temporaries(&frame.paths, &level, number)));
        self.write_part(frame, &level, top, top.map_or(0, |number| flow.loops[number].header));
    }

    fn write_part(&mut self, frame: &mut Frame, level: &Level, parent: Parent, part: BlockNo) {
        // The part that always follows comes last, and would otherwise make the recursion as deep as the code is long.
        let mut next = Some(part);
        while let Some(part) = next.take().filter(|_| !self.is_too_large()) {
            for &later in level.dominated(part) {
                if !level.always_follows(part, later) && frame.only_source(later, parent).is_none() {
                    let (flag, no) = (self.variable(), self.constant(Scalar::TRUTH, 0));
                    self.assign(flag, no);
                    frame.flags.insert(later, flag);
                }
            }
            match frame.paths.flow.part(part, parent) {
                Part::Block(block) => self.write_block(frame, level, block),
                Part::Loop(number) => self.write_loop(frame, number),
            }
            for &later in level.dominated(part) {
                let condition = match frame.flags.get(&later) {
                    _ if level.always_follows(part, later) => None,
                    Some(&flag) => Some(self.push(Scalar::TRUTH, Action::Read(flag))),
                    None => frame.conditions.get(&(part, later)).copied(),
                };
                if condition.is_none() && level.dominated(part).last() == Some(&later) {
                    next = Some(later);
                } else {
                    let chance = self.chance(frame, part, later);
                    self.under(condition, chance, |this| this.write_part(frame, level, parent, later));
                }
            }
        }
    }

    fn chance(&self, frame: &Frame, from: BlockNo, to: BlockNo) -> Option<f64> {
        let flow = frame.paths.flow;
        let [from, to] = [from, to].map(|block| flow.function.chance(flow.blocks[block].terminator()));
        Some(to? / from?).filter(|share| (0.0..=1.0).contains(share))
    }

    /// What a phi is where its block or its loop is entered.
    fn entered(&mut self, frame: &mut Frame, phi: Value, block: BlockNo, parent: Parent) -> Id {
        match frame.only_source(block, parent) {
            Some(from) => self.value(frame, phi.incoming_from(frame.paths.flow.blocks[from]), from),
            None => self.push(scalar_of(phi), Action::Read(frame.merged[&phi])),
        }
    }

    fn write_loop(&mut self, frame: &mut Frame, number: LoopNo) {
        let (flow, natural) = (frame.paths.flow, &frame.paths.flow.loops[number]);
        let phis: Vec<Value> = flow.blocks[natural.header].phis().collect();
        let initials: Vec<Id> =
            phis.iter().map(|&phi| self.entered(frame, phi, natural.header, natural.outer)).collect();
        let (no, speed_up) = (self.constant(Scalar::TRUTH, 0), (self.speed_up)(flow.blocks[natural.header]));
        let (repeat, flag) = (self.push(Scalar::TRUTH, Action::Repeat { again: no, speed_up }), self.variable());
        let outside = self.parent.replace(repeat);
        let carried = phis
            .iter()
            .zip(initials)
            .map(|(&phi, initial)| self.push(scalar_of(phi), Action::Carried { initial, next: initial }));
        for (&phi, id) in phis.iter().zip(Vec::from_iter(carried)) {
            self.define(frame, phi, id);
        }
        self.assign(flag, no);
        frame.open.push((number, Some(repeat), flag));
        let level = frame.paths.level(Some(number));
        self.write_part(frame, &level, Some(number), natural.header);
        frame.open.pop();
        if self.items[repeat.0 as usize].action == (Action::Repeat { again: no, speed_up }) {
            let again = self.push(Scalar::TRUTH, Action::Read(flag));
            self.set_again(repeat, again);
        }
        self.parent = outside;
    }

    pub(super) fn set_again(&mut self, repeat: Id, truth: Id) {
        if let Action::Repeat { again, .. } = &mut self.items[repeat.0 as usize].action {
            *again = truth;
        }
    }

    pub(super) fn set_next(&mut self, carried: Id, value: Id) {
        if let Action::Carried { next, .. } = &mut self.items[carried.0 as usize].action {
            *next = value;
        }
    }

    fn write_block(&mut self, frame: &mut Frame, level: &Level, block: BlockNo) {
        let (flow, terminator) = (frame.paths.flow, frame.paths.flow.blocks[block].terminator());
        for instruction in flow.blocks[block].instructions().filter(|&it| it != terminator) {
            let id = match instruction.has_opcode(Opcode::LLVMPHI) {
                true if flow.headed_by(block).is_some() => None,
                true => Some(self.entered(frame, instruction, block, flow.parents[block])),
                false => self.instruction(frame, instruction, block),
            };
            id.inspect(|&id| self.define(frame, instruction, id));
        }
        if terminator.has_opcode(Opcode::LLVMRet) {
            for result in terminator.operands() {
                let result = self.value(frame, result, block);
                self.assign(frame.returned, result);
            }
            return;
        }
        let is_last = frame.paths.top.is_some_and(|number| flow.loops[number].latches == [block]);
        let edges = if is_last { self.last_edge(frame, block) } else { self.edges(frame, block) };
        // An assignment that a later one overrides needs no test: that saves a choice.
        let is_first = |to: &BlockNo| level.dominated(block).contains(to);
        for (to, condition) in edges {
            frame.conditions.extend(condition.map(|condition| ((block, to), condition)));
            if to <= block {
                self.go_round(frame, block, condition);
                continue;
            }
            self.under(condition.filter(|_| !is_first(&to)), None, |this| this.assign_phis(frame, block, to));
            if let Some(&flag) = frame.flags.get(&to) {
                let yes = self.constant(Scalar::TRUTH, -1);
                self.under(condition, None, |this| this.assign(flag, yes));
            }
        }
    }

    /// Leaves by the edges that are cut, and gives the others with their conditions.
    fn edges(&mut self, frame: &mut Frame, block: BlockNo) -> Vec<(BlockNo, Option<Id>)> {
        let (flow, terminator) = (frame.paths.flow, frame.paths.flow.blocks[block].terminator());
        let targets: Vec<BlockNo> = flow.blocks[block].successors().filter_map(|it| flow.number(it)).collect();
        let mut conditions: Vec<Id> = Vec::new();
        if let Some(condition) = terminator.condition() {
            conditions.push(self.value(frame, condition, block));
            conditions.push(self.not(conditions[0]));
        } else if terminator.has_opcode(Opcode::LLVMSwitch) {
            let subject = self.value(frame, terminator.operand(0), block);
            for case in 1..targets.len() as u32 {
                let case = self.value(frame, terminator.case_value(case), block);
                conditions.push(self.compute(Scalar::TRUTH, Operation::Compare(Order::Equal), &[subject, case]));
            }
            let any = conditions.clone().into_iter().reduce(|a, b| self.either(a, b));
            conditions.splice(..0, any.map(|any| self.not(any)));
        }
        let mut edges: Vec<(BlockNo, Option<Id>)> = Vec::new();
        for (at, &to) in targets.iter().enumerate() {
            match edges.iter_mut().find(|edge| edge.0 == to) {
                Some((_, known)) => *known = known.map(|known| self.either(known, conditions[at])),
                None => edges.push((to, conditions.get(at).copied())),
            }
        }
        for &(_, condition) in edges.iter().filter(|edge| !frame.paths.is_live(block, edge.0)) {
            self.leave_if(condition);
        }
        edges.retain(|edge| frame.paths.is_live(block, edge.0));
        if let [(_, condition)] = &mut edges[..] {
            *condition = None;
        }
        edges
    }

    pub(super) fn leave_if(&mut self, condition: Option<Id>) {
        self.under(condition, None, |this| this.push(Scalar::TRUTH, Action::Leave));
    }

    /// The way back from the end of the whole loop. What the data decide there becomes an exit of its own.
    fn last_edge(&mut self, frame: &mut Frame, block: BlockNo) -> Vec<(BlockNo, Option<Id>)> {
        let flow = frame.paths.flow;
        let Some(condition) = flow.condition(block) else { return self.edges(frame, block) };
        let sense = flow.successors[block][0] <= block;
        let joins = if sense { Opcode::LLVMAnd } else { Opcode::LLVMOr };
        let tests = match condition.opcode() {
            Some(opcode) if opcode == joins => vec![condition.operand(0), condition.operand(1)],
            Some(Opcode::LLVMSelect)
                if condition.operand(1 + u32::from(sense)).as_integer() == Some(-i128::from(!sense)) =>
            {
                vec![condition.operand(0), condition.operand(2 - u32::from(sense))]
            }
            _ => vec![condition],
        };
        let mut again = None;
        for test in tests {
            let truth = self.value(frame, test, block);
            let mut sides = [truth, self.not(truth)];
            sides.rotate_left(usize::from(!sense));
            match again.is_none() && !depends_on_data(frame, test, 0) {
                true => again = Some(sides[0]),
                false => self.leave_if(Some(sides[1])),
            }
        }
        vec![(flow.successors[block][usize::from(!sense)], again)]
    }

    fn go_round(&mut self, frame: &mut Frame, latch: BlockNo, condition: Option<Id>) {
        let (flow, &(number, repeat, flag)) = (frame.paths.flow, frame.open.last().expect("a latch is in a loop"));
        for phi in
            Vec::from_iter(flow.blocks[flow.loops[number].header].phis().filter(|it| !frame.steady.contains_key(it)))
        {
            let next = self.value(frame, phi.incoming_from(flow.blocks[latch]), latch);
            self.set_next(frame.values[&phi], next);
        }
        let again = condition.unwrap_or_else(|| self.constant(Scalar::TRUTH, -1));
        match repeat {
            None => frame.again = Some(again).filter(|_| self.parent.is_none()),
            Some(repeat) if self.parent == Some(repeat) => self.set_again(repeat, again),
            Some(_) => self.assign(flag, again),
        }
    }

    fn assign_phis(&mut self, frame: &mut Frame, from: BlockNo, to: BlockNo) {
        let flow = frame.paths.flow;
        let parent = flow.headed_by(to).map_or(flow.parents[to], |number| flow.loops[number].outer);
        for phi in flow.blocks[to].phis().filter(|_| frame.only_source(to, parent).is_none()).collect::<Vec<_>>() {
            let value = self.value(frame, phi.incoming_from(flow.blocks[from]), from);
            let variable = *frame.merged.entry(phi).or_insert_with(|| self.variable());
            self.assign(variable, value);
        }
    }

    /// Names an instruction's item, and keeps its value for any use after its inner loop.
    fn define(&mut self, frame: &mut Frame, instruction: Value, id: Id) {
        let flow = frame.paths.flow;
        if let Some(&kept) = frame.steady.get(&instruction) {
            if instruction.has_opcode(Opcode::LLVMLoad) {
                let bits = Scalar::Integer(scalar_of(instruction).bits());
                let sides = [id, kept].map(|it| self.compute(bits, Operation::Reinterpret, &[it]));
                let is_same = self.compute(Scalar::TRUTH, Operation::Compare(Order::Equal), &sides);
                let differs = self.not(is_same);
                self.leave_if(Some(differs));
            }
            frame.values.insert(instruction, kept);
            return;
        }
        frame.values.insert(instruction, id);
        let Some(around) =
            flow.home(instruction).and_then(|home| flow.parents[home]).filter(|&it| Some(it) != frame.paths.top)
        else {
            return;
        };
        if instruction.users().any(|user| flow.home(user).is_some_and(|block| !flow.holds(around, block))) {
            let variable = self.variable();
            self.assign(variable, id);
            frame.exported.insert(instruction, variable);
        }
    }
}

/// Whether a value comes from a load whose address changes.
fn depends_on_data(frame: &Frame, value: Value, depth: usize) -> bool {
    const DEPTH: usize = 6;
    match value.opcode() {
        _ if frame.paths.is_fixed(value, 0) => false,
        Some(Opcode::LLVMPHI) => false,
        _ if depth < DEPTH && operation::is_pure(value) => {
            value.operands().any(|it| depends_on_data(frame, it, depth + 1))
        }
        _ => true,
    }
}
