//! The blocks of one candidate region, arranged by dominance.
//!
//! ```text
//! entry -> A -> loop -> B -> exit      The entry dominates A. A dominates the loop and B.
//!          '------------^              The loop's header is the root of a tree of its own.
//! ```

use std::collections::{BTreeSet, HashMap, HashSet};

use super::flow::{BlockNo, Flow, LoopNo, Part};
use super::ir::{Opcode, Value};
use super::limits;
use super::touch::Touch;
use super::unsupported::{Cause, Unsupported};

/// The code from the terminator of `entry` to the start of `exit`, which no other edge enters or leaves. Each of its
/// loops has one way in, one way back and one way out.
pub struct Fragment<'a> {
    pub flow: &'a Flow,
    pub entry: BlockNo,
    pub exit: BlockNo,
    /// The blocks between the two.
    pub blocks: BTreeSet<BlockNo>,
    /// The loops, outer ones first.
    pub loops: Vec<LoopNo>,
    dominator: HashMap<Part, Part>,
    dominated: HashMap<Part, Vec<Part>>,
}

impl<'a> Fragment<'a> {
    pub fn new(flow: &'a Flow, entry: BlockNo, exit: BlockNo, blocks: BTreeSet<BlockNo>) -> Result<Self, Unsupported> {
        let mut fragment = Fragment { exit, ..Self::unarranged(flow, entry, blocks)? };
        for block in fragment.blocks.clone().into_iter().chain([exit]) {
            let part = flow.headed_by(block).map_or(Part::Block(block), Part::Loop);
            let sources = fragment.edges_into(part).into_iter().map(|from| flow.part(from, flow.parent(part)));
            let dominator =
                sources.reduce(|a, b| fragment.common_dominator(a, b)).expect("a reachable block has a way in");
            fragment.dominator.insert(part, dominator);
            fragment.dominated.entry(dominator).or_default().push(part);
        }
        Ok(fragment)
    }

    /// Checks the size and the shape of the code in some blocks, wherever it leads.
    pub fn check(flow: &'a Flow, entry: BlockNo, blocks: BTreeSet<BlockNo>) -> Result<(), Unsupported> {
        Self::unarranged(flow, entry, blocks).map(drop)
    }

    fn unarranged(flow: &'a Flow, entry: BlockNo, blocks: BTreeSet<BlockNo>) -> Result<Self, Unsupported> {
        let loops = blocks.iter().filter_map(|&block| flow.headed_by(block)).collect();
        let fragment =
            Fragment { flow, entry, exit: entry, blocks, loops, dominator: HashMap::new(), dominated: HashMap::new() };
        fragment.check_size()?;
        fragment.check_shape()?;
        Ok(fragment)
    }

    fn check_size(&self) -> Result<(), Unsupported> {
        let outside = self.flow.loops_around(self.entry).count();
        let depth =
            self.loops.iter().map(|&number| self.flow.loops[number].depth.saturating_sub(outside)).max().unwrap_or(0);
        let within = |what, count, limit| match count <= limit {
            true => Ok(()),
            false => Err(Unsupported::new(Cause::TooLarge(what, limit))),
        };
        within("levels of loops", depth, limits::DEPTH)?;
        within("loops", self.loops.len(), limits::LOOPS)?;
        within("basic blocks", self.blocks.len(), limits::BLOCKS)?;
        within("instructions", self.instructions().take(limits::INSTRUCTIONS + 1).count(), limits::INSTRUCTIONS)
    }

    fn check_branch(&self, block: BlockNo) -> Result<(), Unsupported> {
        let flow = self.flow;
        let terminator = flow.blocks[block].terminator();
        let jumps_back = |&to: &BlockNo| to <= block && !flow.headed_by(to).is_some_and(|it| flow.holds(it, block));
        let cause = match terminator.opcode() {
            Some(Opcode::LLVMBr) if !flow.successors[block].iter().any(jumps_back) => return Ok(()),
            Some(Opcode::LLVMSwitch) => Cause::Switch,
            Some(Opcode::LLVMInvoke) => Cause::call(terminator),
            _ => Cause::Tangled,
        };
        Err(Unsupported::at(cause, terminator))
    }

    fn check_shape(&self) -> Result<(), Unsupported> {
        let flow = self.flow;
        // The code between loops is checked last: if a loop has several exits, those are the better thing to report.
        let blocks = self.blocks.iter().copied().chain([self.entry]);
        let (between, inside): (Vec<_>, Vec<_>) =
            blocks.partition(|&block| flow.parents[block] == flow.parents[self.entry]);
        inside.into_iter().try_for_each(|block| self.check_branch(block))?;
        for natural in self.loops.iter().rev().map(|&number| &flow.loops[number]) {
            if natural.entering.len() != 1 || natural.latches.len() != 1 {
                return Err(Unsupported::of_loop(Cause::Tangled, natural));
            }
            match natural.exits[..] {
                [] => return Err(Unsupported::of_loop(Cause::Endless, natural)),
                [(from, _)] if flow.parents[from] == flow.parents[natural.header] && self.always_passes(from) => {}
                [.., (from, _)] => return Err(Unsupported::at(Cause::EarlyExit, flow.blocks[from].terminator())),
            }
        }
        between.into_iter().try_for_each(|block| self.check_branch(block))
    }

    /// Whether each iteration of a block's innermost loop comes to it.
    fn always_passes(&self, block: BlockNo) -> bool {
        let header = self.flow.loops[self.flow.parents[block].expect("the block is in a loop")].header;
        let mut chain =
            std::iter::successors(Some(Part::Block(header)), |&part| Some(self.flow.meeting_point(part)?.0));
        chain.any(|part| part == Part::Block(block))
    }

    fn common_dominator(&self, mut a: Part, mut b: Part) -> Part {
        while a != b {
            let later = if self.flow.first_block(a) > self.flow.first_block(b) { &mut a } else { &mut b };
            *later = self.dominator[later];
        }
        a
    }

    pub fn instructions(&self) -> impl Iterator<Item = Value> + '_ {
        self.blocks.iter().flat_map(|&block| self.flow.blocks[block].instructions())
    }

    pub fn touches(&self) -> impl Iterator<Item = Touch> + '_ {
        self.instructions().flat_map(Touch::all)
    }

    /// The line of an instruction, as seen from the file of the loops around it: for code inlined from `std::max`, that
    /// of the call. It is 0 if those loops lie in several files, as a remark on some would then cite a wrong line.
    pub fn line(&self, instruction: Value) -> u32 {
        let around = self.flow.home(instruction).into_iter().flat_map(|home| self.flow.loops_around(home));
        let around = around.filter(|number| self.loops.contains(number));
        let mut starts = around.filter_map(|number| self.flow.loops[number].start);
        let seen = match (instruction.location(), starts.next()) {
            (Some(own), Some(start)) => own.seen_from(start).filter(|_| starts.all(|other| other.shares_file(start))),
            (own, _) => own,
        };
        seen.map_or(0, |place| place.line())
    }

    /// The block of an instruction of the fragment.
    pub fn home(&self, value: Value) -> Option<BlockNo> {
        self.flow.home(value).filter(|block| self.blocks.contains(block))
    }

    /// Whether code after the fragment uses a value of it. A use by a phi of the exit does not count, nor one by the
    /// code that reports the failure of one of the fragment's checks.
    pub fn is_used_after(&self, value: Value) -> bool {
        let mut work = Vec::new();
        for user in value.users().filter(|&user| self.home(user).is_none()) {
            match user.has_opcode(Opcode::LLVMPHI) {
                true => work.extend(user.incoming().filter(|edge| edge.1 == value).map(|edge| edge.0)),
                false => work.extend(user.block()),
            }
        }
        let mut seen = HashSet::new();
        while let Some(block) = work.pop() {
            match self.flow.number(block) {
                Some(number) if number == self.exit => return true,
                Some(number) if !self.blocks.contains(&number) && seen.insert(number) => {
                    work.extend(block.predecessors())
                }
                _ => {}
            }
        }
        false
    }

    /// The blocks that end in a check, with the condition and the value with which it passes.
    pub fn checks(&self) -> impl Iterator<Item = (BlockNo, (Value, bool))> + '_ {
        let blocks = [&self.entry].into_iter().chain(&self.blocks);
        blocks.filter_map(|block| Some((*block, *self.flow.checks.get(block)?)))
    }

    /// The value itself or, for a phi of the fragment with one edge, what comes along it.
    pub fn resolve(&self, mut value: Value) -> Value {
        while self.home(value).is_some() && value.incoming().count() == 1 {
            value = value.operand(0);
        }
        value
    }

    /// The blocks of the fragment that lead into a part.
    pub fn edges_into(&self, part: Part) -> Vec<BlockNo> {
        let sources = match part {
            Part::Block(block) => &self.flow.predecessors[block],
            Part::Loop(number) => &self.flow.loops[number].entering,
        };
        sources.iter().copied().filter(|from| *from == self.entry || self.blocks.contains(from)).collect()
    }

    /// The nearest part with the same parent that dominates one. The first part of a body has none.
    pub fn dominator(&self, part: Part) -> Option<Part> {
        self.dominator.get(&part).copied()
    }

    /// The parts whose [`Self::dominator`] this is, in an order in which they can run.
    pub fn dominated(&self, part: Part) -> &[Part] {
        self.dominated.get(&part).map_or(&[], Vec::as_slice)
    }

    /// The parts that an edge from `from` lies under and its target does not, nearest first.
    pub fn detour(&self, from: BlockNo, to: Part) -> impl Iterator<Item = Part> + '_ {
        let common = self.dominator(to);
        let first = self.flow.part(from, self.flow.parent(to));
        std::iter::successors(Some(first), |&part| self.dominator(part)).take_while(move |&part| Some(part) != common)
    }

    /// Whether a part runs whenever its dominator does, but for the exit of the loop that holds both.
    pub fn follows_dominator(&self, part: Part) -> bool {
        match self.dominator(part) {
            Some(Part::Block(block)) if self.decision(block).is_none() => true,
            Some(dominator) => self.flow.meeting_point(dominator).is_some_and(|(met, _)| met == part),
            None => true,
        }
    }

    /// The condition of a branch that does not leave a loop.
    pub fn decision(&self, block: BlockNo) -> Option<Value> {
        let leaves = block != self.entry && self.flow.parents[block].is_some_and(|it| self.is_exiting(it, block));
        self.flow.condition(block).filter(|_| !leaves)
    }

    fn is_exiting(&self, number: LoopNo, block: BlockNo) -> bool {
        self.loops.contains(&number) && self.exiting(number) == block
    }

    pub fn entering(&self, number: LoopNo) -> BlockNo {
        self.flow.loops[number].entering[0]
    }

    pub fn latch(&self, number: LoopNo) -> BlockNo {
        self.flow.loops[number].latches[0]
    }

    pub fn exiting(&self, number: LoopNo) -> BlockNo {
        self.flow.loops[number].exits[0].0
    }

    /// The loop whose header holds a phi of the fragment.
    pub fn carrier(&self, phi: Value) -> Option<LoopNo> {
        self.flow.headed_by(self.home(phi).filter(|_| phi.has_opcode(Opcode::LLVMPHI))?)
    }

    /// What a phi takes from a block.
    pub fn incoming(&self, phi: Value, from: BlockNo) -> Value {
        self.resolve(phi.incoming_from(self.flow.blocks[from]))
    }

    /// The loops that have ended between the definition of a value and a block, innermost first.
    pub fn loops_left(&self, value: Value, user: BlockNo) -> Vec<LoopNo> {
        let around = self.home(value).into_iter().flat_map(|home| self.flow.loops_around(home));
        around.take_while(|&number| !self.flow.holds(number, user)).collect()
    }

    /// Whether some loop runs only if the branch at the end of a block says so.
    pub fn decides_on_loop(&self, block: BlockNo) -> bool {
        self.flow.sides_with_loops(block) > 0
    }

    /// Whether both ways on from a block lead to loops of their own.
    pub fn chooses_between_loops(&self, block: BlockNo) -> bool {
        self.flow.sides_with_loops(block) > 1
    }
}
