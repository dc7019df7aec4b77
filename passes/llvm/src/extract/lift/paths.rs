//! The paths through a loop or a called function that its lanes cover, as a tree of dominators.
//!
//! ```text
//! if (n > 0) { for (i ...) ... }       The lanes take n > 0 for granted, and so have straight code and a known count.
//! if (debug) printf(...);              They cannot print, so they take !debug for granted.
//! ```
//!
//! An edge that is *cut* leaves the lanes. The core tests its condition before they start, if that does not change.

use std::collections::{BTreeMap, BTreeSet};

use crate::extract::flow::{BlockNo, Flow, LoopNo, Parent, Part};
use crate::extract::ir::{Opcode, Predicate, Value};
use crate::extract::{limits, operation};

/// Stands for the end of one pass through a parent's body.
const END: BlockNo = BlockNo::MAX;

/// The live paths. A part goes by the number of its first block.
pub struct Paths<'a> {
    pub flow: &'a Flow,
    /// The loop, or `None` for the whole function.
    pub top: Parent,
    /// The blocks that the live edges reach.
    pub blocks: BTreeSet<BlockNo>,
    edges: BTreeSet<(BlockNo, BlockNo)>,
    /// Whether each argument of a called function is the same in every iteration.
    fixed_arguments: Vec<bool>,
}

/// The parts of one parent's body.
pub struct Level {
    dominated: BTreeMap<BlockNo, Vec<BlockNo>>,
    /// The nearest part that every path from each comes to.
    meeting: BTreeMap<BlockNo, BlockNo>,
}

/// For each block, whether every path from it comes to code that cannot be lifted.
pub fn dead_ends(flow: &Flow, top: Parent, mut can_lift: impl FnMut(Value) -> bool) -> Vec<bool> {
    let mut is_dead = vec![true; flow.blocks.len()];
    for block in (0..flow.blocks.len()).rev().filter(|&block| top.is_none_or(|number| flow.holds(number, block))) {
        let terminator = flow.blocks[block].terminator();
        let is_latch = |to: BlockNo| {
            flow.headed_by(to).is_some_and(|it| flow.loops[it].latches == [block] && flow.parents[block] == Some(it))
        };
        let goes_on = match terminator.opcode() {
            Some(Opcode::LLVMRet) => terminator.operands().all(|it| super::scalar(it.ty()).is_some()),
            Some(Opcode::LLVMBr | Opcode::LLVMSwitch) => {
                let targets = || flow.successors[block].iter().copied();
                let is_scalar =
                    terminator.has_opcode(Opcode::LLVMBr) || super::scalar(terminator.operand(0).ty()).is_some();
                is_scalar
                    && targets().all(|to| to > block || is_latch(to))
                    && targets().any(|to| to <= block || !is_dead[to])
            }
            _ => false,
        };
        is_dead[block] =
            !goes_on || !flow.blocks[block].instructions().filter(|&it| it != terminator).all(&mut can_lift);
    }
    is_dead
}

impl<'a> Paths<'a> {
    pub fn new(flow: &'a Flow, top: Parent, is_dead: &[bool], fixed_arguments: Vec<bool>) -> Self {
        let start = top.map_or(0, |number| flow.loops[number].header);
        let mut paths = Paths { flow, top, blocks: BTreeSet::from([start]), edges: BTreeSet::new(), fixed_arguments };
        for block in (start..flow.blocks.len()).filter(|&block| !is_dead[block]) {
            if !paths.blocks.contains(&block) {
                continue;
            }
            let mut targets: Vec<BlockNo> = flow.successors[block].iter().copied().filter(|&to| !is_dead[to]).collect();
            if let Some(skipping) = paths.side_that_skips_loops(block, &targets, is_dead) {
                targets.remove(skipping);
            }
            paths.edges.extend(targets.iter().map(|&to| (block, to)));
            paths.blocks.extend(targets);
        }
        paths
    }

    /// The side of a test on fixed sizes that has the fewer loops.
    fn side_that_skips_loops(&self, block: BlockNo, targets: &[BlockNo], is_dead: &[bool]) -> Option<usize> {
        let flow = self.flow;
        let condition = flow.condition(block).filter(|&it| targets.len() == 2 && self.is_fixed(it, 0))?;
        if !targets.iter().all(|&to| flow.stays(flow.parents[block], to)) {
            return None;
        }
        let loops_after = |start: BlockNo| {
            let mut reached = BTreeSet::from([start]);
            for from in start..flow.blocks.len() {
                let onward = flow.successors[from]
                    .iter()
                    .filter(|&&to| to > from && !is_dead[to] && flow.stays(flow.parents[block], to));
                reached.extend(Vec::from_iter(onward.filter(|_| reached.contains(&from))));
            }
            reached.into_iter().filter_map(|it| flow.headed_by(it)).count()
        };
        let loops = [loops_after(targets[0]), loops_after(targets[1])];
        (0..2).find(|&side| loops[side] < loops[1 - side] && is_size_test(condition, side == 1))
    }

    /// Whether a value is likely to be the same in every iteration. The core makes sure.
    pub fn is_fixed(&self, value: Value, depth: usize) -> bool {
        let Some(home) = self.home(value) else {
            return value.position().filter(|_| self.top.is_none()).is_none_or(|at| self.fixed_arguments[at]);
        };
        let all_fixed =
            |values: &[Value]| depth < limits::CHAIN / 8 && values.iter().all(|&it| self.is_fixed(it, depth + 1));
        match value.opcode() {
            Some(Opcode::LLVMPHI) => match self.sources(home)[..] {
                [only] if self.flow.headed_by(home).is_none() => {
                    all_fixed(&[value.incoming_from(self.flow.blocks[only])])
                }
                _ => false,
            },
            _ => {
                (value.has_opcode(Opcode::LLVMLoad) || operation::is_pure(value))
                    && all_fixed(&Vec::from_iter(value.operands()))
            }
        }
    }

    /// The block of an instruction of the loop or the function.
    pub fn home(&self, value: Value) -> Option<BlockNo> {
        self.flow.home(value).filter(|&block| self.top.is_none_or(|number| self.flow.holds(number, block)))
    }

    pub fn is_live(&self, from: BlockNo, to: BlockNo) -> bool {
        self.edges.contains(&(from, to))
    }

    /// The blocks whose live edges lead forward to one.
    pub fn sources(&self, block: BlockNo) -> Vec<BlockNo> {
        self.flow.predecessors[block]
            .iter()
            .copied()
            .filter(|&from| from < block && self.is_live(from, block))
            .collect()
    }

    pub fn level(&self, parent: Parent) -> Level {
        let flow = self.flow;
        let part_of = |block: BlockNo| flow.first_block(flow.part(block, parent));
        let is_part =
            |&block: &BlockNo| parent.is_none_or(|number: LoopNo| flow.holds(number, block)) && part_of(block) == block;
        let parts: Vec<BlockNo> = self.blocks.iter().copied().filter(is_part).collect();
        let (mut dominator, mut level) =
            (BTreeMap::new(), Level { dominated: BTreeMap::new(), meeting: BTreeMap::new() });
        for &part in parts.iter().skip(1) {
            let common = |a, b| nearest_common(a, b, &dominator, Ord::max);
            let own = self.sources(part).into_iter().map(part_of).reduce(common).expect("a live block has a way in");
            dominator.insert(part, own);
            level.dominated.entry(own).or_default().push(part);
        }
        for &part in parts.iter().rev() {
            let own = flow.part(part, parent);
            let edges = flow.edges_from(own).into_iter().filter(|&(from, to)| self.is_live(from, to));
            let targets = edges.map(|(_, to)| if flow.stays(parent, to) { to } else { END });
            // A function may return from within a loop.
            let returns = matches!(own, Part::Block(_)).then_some(()).filter(|()| flow.successors[part].is_empty());
            let met =
                targets.chain(returns.map(|()| END)).reduce(|a, b| nearest_common(a, b, &level.meeting, Ord::min));
            level.meeting.insert(part, met.unwrap_or(END));
        }
        level
    }
}

/// Where the chains of `links` from two parts meet. `farther` tells which of two is the farther from that.
fn nearest_common(
    mut a: BlockNo,
    mut b: BlockNo,
    links: &BTreeMap<BlockNo, BlockNo>,
    farther: fn(BlockNo, BlockNo) -> BlockNo,
) -> BlockNo {
    while a != b {
        let moved = if farther(a, b) == a { &mut a } else { &mut b };
        *moved = links[moved];
    }
    a
}

impl Level {
    /// The parts that one dominates directly, in an order in which they can run.
    pub fn dominated(&self, part: BlockNo) -> &[BlockNo] {
        self.dominated.get(&part).map_or(&[], Vec::as_slice)
    }

    /// Whether every path from one part comes to another.
    pub fn always_follows(&self, first: BlockNo, second: BlockNo) -> bool {
        std::iter::successors(Some(first), |part| self.meeting.get(part).copied()).any(|part| part == second)
    }
}

/// Whether a condition is `sense` for all sizes that are large enough, as the guard of a loop is, and is no flag.
fn is_size_test(condition: Value, sense: bool) -> bool {
    match (condition.comparison(), condition.opcode()) {
        (Some((order, _)), _) => {
            let wanted = [(Predicate::LLVMIntEQ, false), (Predicate::LLVMIntNE, true)]
                .iter()
                .find(|it| it.0 == order)
                .map(|it| it.1);
            condition.operand(0).ty().bits().is_none_or(|bits| bits >= 32)
                && wanted.is_none_or(|wanted| wanted == sense)
        }
        (_, Some(Opcode::LLVMAnd | Opcode::LLVMOr | Opcode::LLVMSelect | Opcode::LLVMFreeze)) => {
            condition.operands().all(|it| {
                it.is_constant()
                    || (it.ty() == condition.ty() && it.users().count() < limits::CHAIN && is_size_test(it, sense))
            })
        }
        _ => false,
    }
}
