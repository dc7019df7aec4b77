//! A function's control flow, with its blocks numbered in reverse post-order and its loops in a tree.
//!
//! A branch in a loop to code that aborts or throws, as that of `assert` or `at()` does, is a *check*. The graph lacks
//! the edge that a failed check takes, and a region assumes that each of its checks passes.
//!
//! ```text
//! for (i = 0; i < n; i++) { assert(i < size); a[i] = 0; }      has the graph of      for (...) a[i] = 0;
//! ```

use std::collections::{BTreeSet, HashMap, HashSet};

use super::ir::{Block, Function, Opcode, Value};
use super::limits;
use crate::location::Location;

/// A reachable block, by its rank in reverse post-order.
pub type BlockNo = usize;

/// A loop, by its position in [`Flow::loops`]. An outer loop comes before those in it.
pub type LoopNo = usize;

/// The loop directly around something, or `None` if only the function is.
pub type Parent = Option<LoopNo>;

/// A node in the graph of one parent's body. That graph has no cycle: each inner loop is one node, and the back edge is
/// left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Block(BlockNo),
    Loop(LoopNo),
}

/// A natural loop.
pub struct NaturalLoop {
    pub header: BlockNo,
    pub outer: Parent,
    pub depth: usize,
    pub start: Option<Location>,
    /// All its blocks, in order.
    pub blocks: Vec<BlockNo>,
    /// The blocks outside that branch to the header.
    pub entering: Vec<BlockNo>,
    /// The blocks inside that do.
    pub latches: Vec<BlockNo>,
    /// The edges that leave it.
    pub exits: Vec<(BlockNo, BlockNo)>,
}

impl NaturalLoop {
    /// The source line, or 0.
    pub fn line(&self) -> u32 {
        self.start.map_or(0, Location::line)
    }
}

/// The graph of a function.
pub struct Flow {
    pub function: Function,
    pub blocks: Vec<Block>,
    /// Without repeats, the target for a true condition first.
    pub successors: Vec<Vec<BlockNo>>,
    pub predecessors: Vec<Vec<BlockNo>>,
    /// For each block that ends in a check, the condition and the value with which it passes.
    pub checks: HashMap<BlockNo, (Value, bool)>,
    /// The innermost loop of each block.
    pub parents: Vec<Parent>,
    pub loops: Vec<NaturalLoop>,
    numbers: HashMap<Block, BlockNo>,
}

fn reverse_post_order(entry: Block) -> Vec<Block> {
    // Taking the last successor first leaves the blocks in the order of the source.
    let targets = |block: Block| block.successors().collect::<Vec<_>>();
    let (mut order, mut seen, mut stack) = (Vec::new(), HashSet::from([entry]), vec![(entry, targets(entry))]);
    while let Some((block, left)) = stack.last_mut() {
        match left.pop() {
            Some(next) if seen.insert(next) => stack.push((next, targets(next))),
            Some(_) => {}
            None => {
                order.push(*block);
                stack.pop();
            }
        }
    }
    order.reverse();
    order
}

impl Flow {
    pub fn new(function: Function) -> Flow {
        let blocks = reverse_post_order(function.entry());
        let numbers: HashMap<_, _> = blocks.iter().enumerate().map(|(number, &block)| (block, number)).collect();
        let empty = vec![Vec::new(); blocks.len()];
        let (successors, predecessors) = (empty.clone(), empty);
        let (checks, parents, loops) = Default::default();
        let mut flow = Flow { function, blocks, successors, predecessors, checks, parents, loops, numbers };
        for from in 0..flow.blocks.len() {
            for to in flow.blocks[from].successors().map(|block| flow.numbers[&block]) {
                if flow.predecessors[to].last() != Some(&from) {
                    flow.successors[from].push(to);
                    flow.predecessors[to].push(from);
                }
            }
        }
        flow.find_loops();
        flow.cut_failures();
        flow
    }

    /// For each block, whether it is sure to abort or throw without running a loop first.
    fn doomed_blocks(&self) -> Vec<bool> {
        let mut doomed = vec![false; self.blocks.len()];
        for block in (0..self.blocks.len()).rev() {
            let next = &self.successors[block];
            doomed[block] = match self.blocks[block].terminator().opcode() {
                Some(Opcode::LLVMUnreachable) => true,
                Some(Opcode::LLVMInvoke) => doomed[next[0]],
                _ => !next.is_empty() && next.iter().all(|&to| doomed[to]),
            };
        }
        doomed
    }

    /// Finds the checks, and takes the edges of their failure out of the graph.
    fn cut_failures(&mut self) {
        let doomed = self.doomed_blocks();
        for from in 0..self.blocks.len() {
            let (Some(condition), Some(number)) = (self.condition(from), self.parents[from]) else { continue };
            let (natural, targets) = (&self.loops[number], &self.successors[from]);
            let Some(side) = (0..2).find(|&side| doomed[targets[side]] && !doomed[targets[1 - side]]) else { continue };
            // A program may well end in `exit(0)` after its last loop.
            let may_be_the_end = from == natural.header || natural.latches.contains(&from);
            if may_be_the_end && natural.exits.iter().all(|exit| doomed[exit.1]) {
                continue;
            }
            let to = self.successors[from].remove(side);
            self.predecessors[to].retain(|&other| other != from);
            for around in self.loops_around(from).collect::<Vec<_>>() {
                self.loops[around].exits.retain(|&exit| exit != (from, to));
            }
            self.checks.insert(from, (condition, side == 1));
        }
    }

    fn find_loops(&mut self) {
        for (number, &block) in self.blocks.iter().enumerate() {
            let header = self.function.innermost_loop(block);
            if header != Some(block) {
                self.parents.push(header.and_then(|header| self.parents[self.numbers[&header]]));
                continue;
            }
            let (outer, start) = self.function.outer_loop_and_start(block);
            let outer = outer.and_then(|header| self.parents[self.numbers[&header]]);
            let depth = outer.map_or(1, |outer| self.loops[outer].depth + 1);
            self.parents.push(Some(self.loops.len()));
            let (blocks, entering, latches, exits) = Default::default();
            self.loops.push(NaturalLoop { header: number, outer, depth, start, blocks, entering, latches, exits });
        }
        for block in 0..self.blocks.len() {
            for around in self.loops_around(block).collect::<Vec<_>>() {
                let leaving = self.successors[block].iter().filter(|&&to| !self.holds(around, to));
                let exits: Vec<_> = leaving.map(|&to| (block, to)).collect();
                self.loops[around].blocks.push(block);
                self.loops[around].exits.extend(exits);
            }
        }
        for number in 0..self.loops.len() {
            let edges = self.predecessors[self.loops[number].header].iter();
            (self.loops[number].latches, self.loops[number].entering) =
                edges.partition(|&&from| self.holds(number, from));
        }
    }

    pub fn number(&self, block: Block) -> Option<BlockNo> {
        self.numbers.get(&block).copied()
    }

    pub fn header<'ctx>(&self, number: LoopNo) -> inkwell::basic_block::BasicBlock<'ctx> {
        self.blocks[self.loops[number].header].to_inkwell()
    }

    /// The block of an instruction.
    pub fn home(&self, value: Value) -> Option<BlockNo> {
        self.number(value.block()?)
    }

    /// The loops that hold a block, innermost first.
    pub fn loops_around(&self, block: BlockNo) -> impl Iterator<Item = LoopNo> + '_ {
        std::iter::successors(self.parents[block], |&inner| self.loops[inner].outer)
    }

    pub fn holds(&self, number: LoopNo, block: BlockNo) -> bool {
        self.loops_around(block).take_while(|&around| around >= number).any(|around| around == number)
    }

    /// The loop that a block is the header of.
    pub fn headed_by(&self, block: BlockNo) -> Option<LoopNo> {
        self.parents[block].filter(|&number| self.loops[number].header == block)
    }

    /// The condition on which a block chooses between two successors.
    pub fn condition(&self, block: BlockNo) -> Option<Value> {
        self.blocks[block].terminator().condition().filter(|_| self.successors[block].len() == 2)
    }

    /// The part of a parent's body that is a block, or holds it.
    pub fn part(&self, block: BlockNo, parent: Parent) -> Part {
        self.loops_around(block)
            .take_while(|&around| Some(around) != parent)
            .last()
            .map_or(Part::Block(block), Part::Loop)
    }

    pub fn first_block(&self, part: Part) -> BlockNo {
        match part {
            Part::Block(block) => block,
            Part::Loop(number) => self.loops[number].header,
        }
    }

    pub fn parent(&self, part: Part) -> Parent {
        match part {
            Part::Block(block) => self.parents[block],
            Part::Loop(number) => self.loops[number].outer,
        }
    }

    /// The edges that leave a part.
    pub fn edges_from(&self, part: Part) -> Vec<(BlockNo, BlockNo)> {
        match part {
            Part::Block(block) => self.successors[block].iter().map(|&to| (block, to)).collect(),
            Part::Loop(number) => self.loops[number].exits.clone(),
        }
    }

    /// Whether an edge to this block stays within one pass through a parent's body, rather than leading out or back.
    pub fn stays(&self, parent: Parent, to: BlockNo) -> bool {
        parent.is_none_or(|number| self.holds(number, to) && to != self.loops[number].header)
    }

    /// How many of a block's successors lead to a loop before the paths meet again.
    pub fn sides_with_loops(&self, block: BlockNo) -> usize {
        let between = self.meeting_point(Part::Block(block)).map(|(_, between)| between).unwrap_or_default();
        let leads_to_loop = |start: BlockNo| {
            let mut reached = BTreeSet::from([start]);
            between.iter().any(|&part| {
                let is_reached = reached.contains(&self.first_block(part));
                reached.extend(self.edges_from(part).into_iter().map(|edge| edge.1).filter(|_| is_reached));
                is_reached && matches!(part, Part::Loop(_))
            })
        };
        self.successors[block].iter().filter(|&&start| leads_to_loop(start)).count()
    }

    /// The nearest part that every path from `start` comes to, and the parts on the way. `None` if some path leaves
    /// the parent's body first, or if the way is very long.
    pub fn meeting_point(&self, start: Part) -> Option<(Part, Vec<Part>)> {
        let parent = self.parent(start);
        let (mut current, mut between, mut frontier) = (start, Vec::new(), BTreeSet::new());
        while between.len() < limits::BLOCKS {
            let edges = self.edges_from(current);
            if edges.is_empty()
                || edges.iter().any(|&(_, to)| !self.stays(parent, to) || to <= self.first_block(current))
            {
                return None;
            }
            frontier.extend(edges.iter().map(|edge| edge.1));
            current = self.part(frontier.pop_first()?, parent);
            if frontier.is_empty() {
                return Some((current, between));
            }
            between.push(current);
        }
        None
    }
}
