//! Visits the blocks and loops of a fragment, and hands each instruction to the type whose job it is.
//!
//! The code of a part is followed by that of the parts it dominates, each inside the guards that lead to it. So a
//! load always stands in the body of its uses or in one around it, as regions require.
//!
//! ```text
//! A;  if (i < m) B; else C;  D      becomes      A;  guard i < m: B;  guard i >= m: C;  D
//! A;  if (i != m) B;  D                          A;  guard i < m: B;  guard i > m: B;  D
//! ```

use std::collections::HashMap;

use doall::region::{ArrayId, ValueId};
use doall::sets::{Affine, Constraint};

use super::arrays::{ArrayKind, Arrays};
use super::assumptions::Assumptions;
use super::data::Dataflow;
use super::exports::Exports;
use super::hoist::{History, Hoisting};
use super::memory::Memory;
use super::merges::{Merged, Merges};
use super::rows::RowEntries;
use super::scopes::{Ground, RegionLoop};
use super::writer::RegionWriter;
use crate::extract::cases::{Case, Cases};
use crate::extract::demand::Demand;
use crate::extract::evaluate::{Committed, ExitPosition, index_of};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::invariant::Invariants;
use crate::extract::ir::{Opcode, Value};
use crate::extract::premise::{Enclosure, Premise};
use crate::extract::prologue::Requirement;
use crate::extract::skeleton::Skeleton;
use crate::extract::unsupported::{Cause, Modelled, Unsupported};
use crate::extract::{limits, operation};

/// A walk that is under way.
pub struct Walk<'a> {
    skeleton: &'a Skeleton<'a>,
    demand: &'a Demand,
    /// The loops that swap or rotate pointers, each with a case for each arrangement of them.
    phases: HashMap<LoopNo, Vec<Case>>,
    /// How many more parts may be written. Guards with several cases repeat them.
    parts_left: usize,
    premises: Vec<Premise>,
    /// Whether one of those lies around the place being written, so that the original may never come here.
    is_presumed: bool,

    data: Dataflow<'a>,
    merges: Merges<'a>,
    exports: Exports<'a>,
    memory: Memory<'a>,
    assumptions: Assumptions,
    hoisting: Hoisting,
}

/// What a walk has gathered besides the region.
pub struct Walked<'a> {
    pub arrays: Arrays,
    pub row_entries: RowEntries,
    pub invariants: Invariants<'a>,
    /// The value for each `Source::Input`.
    pub inputs: Vec<Value>,
    /// What the entry must test.
    pub requirements: Vec<Requirement>,
    pub hoisting: Hoisting,
    /// The cell for each value that is used after the region.
    pub slots: Vec<(ArrayId, Value)>,
    pub premises: Vec<Premise>,
}

impl<'a> Walk<'a> {
    pub fn new(
        skeleton: &'a Skeleton<'a>,
        demand: &'a Demand,
        invariants: Invariants<'a>,
        committed: Committed,
    ) -> Self {
        Walk {
            skeleton,
            demand,
            phases: committed.phases,
            parts_left: 4 * limits::BLOCKS,
            premises: Vec::new(),
            is_presumed: false,
            data: Dataflow::new(skeleton.fragment, demand, invariants),
            merges: Merges::new(skeleton, demand),
            exports: Exports::new(skeleton, demand),
            memory: Memory::new(skeleton, committed.row_loads),
            assumptions: Assumptions::new(committed.assumptions),
            hoisting: Hoisting::default(),
        }
    }

    /// Writes the whole fragment.
    pub fn run(mut self, out: &mut RegionWriter) -> Modelled<Walked<'a>> {
        self.part(out, Part::Block(self.skeleton.fragment.entry), None)?;
        let ((arrays, row_entries), (invariants, inputs)) = (self.memory.finish(), self.data.finish());
        let (requirements, slots) = (self.assumptions.finish(), self.exports.finish());
        let (hoisting, premises) = (self.hoisting, self.premises);
        Ok(Walked { arrays, row_entries, invariants, inputs, requirements, hoisting, slots, premises })
    }

    /// Writes a part, which runs where `predicate` holds, and all that it dominates.
    fn part(&mut self, out: &mut RegionWriter, part: Part, predicate: Option<ValueId>) -> Modelled {
        let fragment = self.skeleton.fragment;
        let too_large = Unsupported::new(Cause::TooLarge("basic blocks", limits::BLOCKS));
        self.parts_left = self.parts_left.checked_sub(1).ok_or(too_large)?;
        self.merges.enter(part, predicate);
        match part {
            Part::Block(block) if block == fragment.exit => {
                return self.exports.fill_slots(out, &mut self.data, &mut self.merges);
            }
            Part::Block(block) => self.block(out, block, predicate)?,
            Part::Loop(number) => self.natural_loop(out, number)?,
        }
        if matches!(part, Part::Block(block) if fragment.flow.checks.contains_key(&block)) {
            self.assumptions.pass_check();
        }
        // In `for (;;) { A; if (i == n) break; B; }`, `B` does not run in the last iteration.
        let tail: Case = match out.scopes.loops().last() {
            Some(open)
                if part == Part::Block(fragment.exiting(open.number)) && open.count.exit == ExitPosition::Middle =>
            {
                open.count.upper.iter().map(|bound| Constraint::less(open.index(), bound)).collect()
            }
            _ => Case::new(),
        };
        out.guarded(&tail, |out| self.successors(out, part, predicate))
    }

    /// Passes values along the edges out of a part, and writes the parts that it dominates.
    fn successors(&mut self, out: &mut RegionWriter, part: Part, predicate: Option<ValueId>) -> Modelled {
        let (fragment, branches) = (self.skeleton.fragment, &self.skeleton.branches);
        let flow = fragment.flow;
        for &next in fragment.dominated(part) {
            self.merges.prepare_meeting(out, &mut self.data, next)?;
        }
        for (from, to) in flow.edges_from(part) {
            match flow.headed_by(to) {
                Some(number) if flow.holds(number, from) => self.merges.store_phis(out, &mut self.data, from, to)?,
                None if flow.stays(flow.parent(part), to) => self.merges.edge(out, &mut self.data, part, (from, to))?,
                _ => {}
            }
        }
        for &next in fragment.dominated(part) {
            let predicate = self.merges.predicate(out, &mut self.data, next, predicate)?;
            out.in_each_case(&branches.condition_of(next).cases, |out| {
                if self.is_ruled_out(out, next) {
                    // If this case ever holds, the original loops run.
                    out.assume(Constraint::non_negative((-1).into()));
                    return Ok(());
                }
                match predicate.filter(|_| branches.is_presumed(next)) {
                    Some(holds) => self.presumed_part(out, next, holds),
                    None => self.part(out, next, predicate),
                }
            })?;
        }
        Ok(())
    }

    /// Writes a part as if the data never skipped it, and notes what must hold for that.
    fn presumed_part(&mut self, out: &mut RegionWriter, part: Part, holds: ValueId) -> Modelled {
        let (mut around, open) = (Vec::new(), out.scopes.loops());
        let mut loops = open.iter().map(|open| Enclosure::Loop(open.id));
        for facts in out.scopes.facts_by_body() {
            if facts.iter().any(|fact| matches!(fact.ground, Ground::Lower(_))) {
                around.extend(loops.next());
            }
            let guards = facts.iter().filter(|fact| fact.ground == Ground::Guard);
            let guards: Case = guards.map(|fact| fact.constraint.map(|form| out.variables.form(form, open))).collect();
            if !guards.is_empty() {
                around.push(Enclosure::Guard(guards));
            }
        }
        self.premises.push(Premise { around, holds });
        let outside = std::mem::replace(&mut self.is_presumed, true);
        self.part(out, part, None)?;
        self.is_presumed = outside;
        Ok(())
    }

    /// Whether a conditional part leads straight to a loop whose assumptions fail here, as those of
    /// `for (i = 0; i != n; i++)` do in the case `n < 0` of its guard `n != 0`.
    fn is_ruled_out(&self, out: &mut RegionWriter, part: Part) -> bool {
        let fragment = self.skeleton.fragment;
        let first = match (part, fragment.dominated(part)) {
            _ if self.skeleton.branches.condition_of(part).cases.0.len() < 2 => return false,
            (Part::Loop(_), _) => part,
            (Part::Block(block), &[next @ Part::Loop(_), ..]) if fragment.decision(block).is_none() => next,
            _ => return false,
        };
        !self.assumptions.can_hold(out, first)
    }

    fn natural_loop(&mut self, out: &mut RegionWriter, number: LoopNo) -> Modelled {
        let (fragment, count) = (self.skeleton.fragment, &self.skeleton.counts[&number]);
        let (natural, id) = (&fragment.flow.loops[number], out.next_loop());
        let header = natural.header;
        if id.0 as usize >= limits::LOOPS {
            return Err(Unsupported::new(Cause::TooLarge("loops", limits::LOOPS)));
        }
        self.merges.store_phis(out, &mut self.data, fragment.entering(number), header)?;
        self.assumptions.make(out, Part::Loop(number))?;
        // A header that holds the exit test runs once more than the body: before the loop, and after each iteration.
        let tests_at_top = count.exit == ExitPosition::Top;
        if tests_at_top {
            fragment.flow.blocks[header].instructions().try_for_each(|it| self.place_hoisted(out, it, false))?;
            self.assumptions.make_for_header(out, number, header, &count.first)?;
        }

        let index = Affine::from(index_of(number));
        let counter = count.counter.and_then(|phi| self.demand.indices.get(&phi)).unwrap_or(&index);
        let name = count.counter.map(Value::name).unwrap_or_default();
        let open = RegionLoop { id, number, original: number, count: count.clone() };
        out.in_loop(open, natural.line(), name, counter, |out| {
            if tests_at_top {
                self.assumptions.make_for_header(out, number, header, &(&(index.clone() + 1)).into())?;
            }
            // With the body once for each phase, every access in it has one base.
            let cases = self.phases.get(&number).cloned().map_or_else(Cases::always, Cases);
            out.in_each_case(&cases, |out| self.part(out, Part::Block(header), None))
        })?;
        self.exports.import(out, &mut self.merges, number)
    }

    fn block(&mut self, out: &mut RegionWriter, block: BlockNo, predicate: Option<ValueId>) -> Modelled {
        let fragment = self.skeleton.fragment;
        // `natural_loop` has seen to the assumptions and the invariants of such a header.
        let count = fragment.flow.headed_by(block).and_then(|number| self.skeleton.counts.get(&number));
        let tests_at_top = count.is_some_and(|count| count.exit == ExitPosition::Top);
        if !tests_at_top {
            self.assumptions.make(out, Part::Block(block))?;
        }
        if block == fragment.entry {
            return Ok(());
        }
        for instruction in fragment.flow.blocks[block].instructions() {
            if !tests_at_top {
                self.place_hoisted(out, instruction, predicate.is_some())?;
            }
            self.instruction(out, instruction, block, predicate)?;
        }
        Ok(())
    }

    /// Notes the place of an instruction, if it is computed at the entry or reads a table of row pointers.
    fn place_hoisted(&mut self, out: &mut RegionWriter, instruction: Value, is_predicated: bool) -> Modelled {
        let is_predicated = is_predicated || self.is_presumed;
        let hoisted = self.data.hoisted_as(instruction).filter(|_| !instruction.has_opcode(Opcode::LLVMPHI));
        let reads_table = self.memory.reads_table(instruction);
        if reads_table && is_predicated {
            return Err(Unsupported::at(Cause::ConditionalRow, instruction));
        }
        if let Some(representative) = hoisted {
            let history = History {
                skeleton: self.skeleton,
                invariants: self.data.invariants(),
                assumptions: &self.assumptions,
                stores: self.memory.stores(),
                has_set_errno: self.data.has_set_errno(),
            };
            self.hoisting.place(out, history, representative, is_predicated);
        }
        match hoisted {
            Some(_) if instruction.has_opcode(Opcode::LLVMLoad) => {
                self.memory.watch(out, instruction, ArrayKind::Watched)
            }
            None if reads_table => self.memory.watch(out, instruction, ArrayKind::Table),
            _ => Ok(()),
        }
    }

    fn instruction(
        &mut self,
        out: &mut RegionWriter,
        instruction: Value,
        block: BlockNo,
        predicate: Option<ValueId>,
    ) -> Modelled {
        let Walk { skeleton, demand, data, merges, exports, memory, .. } = self;
        let line = skeleton.fragment.line(instruction);
        if line != 0 && !instruction.has_opcode(Opcode::LLVMBr) {
            out.set_line(line);
        }
        let value = match instruction.opcode() {
            Some(Opcode::LLVMStore) => return memory.store(out, data, merges, instruction, predicate),
            _ if skeleton.elements.contains_key(&instruction) => {
                return memory.block_operation(out, data, instruction, predicate);
            }
            Some(Opcode::LLVMBr) => {
                let innermost = out.scopes.loops().last().map(|open| open.number);
                let left = innermost.filter(|&number| skeleton.fragment.exiting(number) == block);
                return left.map_or(Ok(()), |number| exports.export(out, data, number));
            }
            _ if !demand.needed.contains(&instruction) => return Ok(()),
            _ if operation::is_complex_helper(instruction) => return Ok(()),
            _ if operation::complex_part(instruction).is_some() => data.complex_part(out, instruction, predicate)?,
            Some(Opcode::LLVMLoad | Opcode::LLVMExtractElement) => {
                memory.load(out, data, merges, instruction, predicate)?
            }
            Some(Opcode::LLVMPHI) => match demand.indices.get(&instruction) {
                Some(form) => out.index(form, instruction.ty())?,
                None => merges.chosen(out, data, Merged::Phi(instruction), block)?,
            },
            _ if skeleton.errno_calls.contains(&instruction) => data.errno_call(out, instruction, predicate)?,
            _ => data.value_under(out, instruction, predicate)?,
        };
        out.scopes.bind(instruction, value);
        Ok(())
    }
}
