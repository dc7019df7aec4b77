//! Finds the largest runs of loops that can be modelled, and a reason for each loop that cannot.
//!
//! ```text
//! for t { printf(...);  for i {...}  for j {...} }      the loop over t is refused; those over i and j are one region
//! ```

use std::collections::HashMap;
use std::ops::Range;

use super::build::build;
use super::chores::is_only_chores;
use super::extracted::{Extracted, Extraction, Refused};
use super::flow::{BlockNo, Flow, LoopNo, Parent, Part};
use super::folding::{Outlook, held_loops};
use super::fragment::Fragment;
use super::handles::original_loop;
use super::ir::{Opcode, Value};
use super::pragmas::reserved_by_pragma;
use super::unsupported::{Cause, Unsupported};
use super::{limits, operation, touch};

/// The code from the terminator of `entry` to the start of `exit`, where no shorter stretch has one way in and out.
#[derive(Clone)]
struct Stretch {
    entry: BlockNo,
    exit: BlockNo,
    blocks: Vec<BlockNo>,
    loops: usize,
}

/// The search through one function.
pub struct RegionFinder<'a, 'ctx> {
    flow: &'a Flow,
    /// The blocks that belong to a region.
    claimed: Vec<bool>,
    regions: Vec<(BlockNo, Extracted<'ctx>)>,
    /// For each loop, why the last fragment that it was outermost in failed.
    failures: HashMap<LoopNo, Unsupported>,
    hinted: Vec<bool>,
    /// For each loop, an operation that LLVM may yet round otherwise if the loop stays as it is.
    held: Vec<Option<Value>>,
    /// Whether the stretch after a block can be modelled alone, if that has been tried.
    feasible: HashMap<BlockNo, bool>,
    /// While a region is being split, the group of each of its outermost loops. No new region has loops of two.
    groups: HashMap<LoopNo, usize>,
}

impl<'a, 'ctx> RegionFinder<'a, 'ctx> {
    /// With no `outlook`, as for analysis alone, what LLVM will do to the loops does not matter.
    pub fn new(flow: &'a Flow, outlook: Option<Outlook>) -> Self {
        let (regions, failures, feasible) = Default::default();
        RegionFinder {
            flow,
            claimed: vec![false; flow.blocks.len()],
            regions,
            failures,
            hinted: reserved_by_pragma(flow),
            held: outlook.map_or_else(|| vec![None; flow.loops.len()], |outlook| held_loops(flow, outlook)),
            feasible,
            groups: HashMap::new(),
        }
    }

    /// The largest regions, and the loops that are in none.
    pub fn whole(&mut self) -> Extraction<'ctx> {
        let flow = self.flow;
        if !flow.loops.is_empty() {
            self.search_in(None, &(0..flow.blocks.len()).collect::<Vec<_>>());
        }
        let left = (0..flow.loops.len()).filter(|&number| !self.claimed[flow.loops[number].header]);
        let refused = left.map(|number| self.refusal(number)).collect();
        let irregular =
            (0..flow.loops.len()).filter(|&number| self.held[number].is_none() && self.is_irregular(number));
        let irregular = irregular.map(|number| original_loop(flow, number).header).collect();
        Extraction { regions: self.take_regions(), refused, irregular }
    }

    /// A region for each of some runs of a region's nests, unless one of the runs cannot be modelled without the others.
    pub fn split(&mut self, whole: &Extracted, groups: &[Range<usize>]) -> Option<Vec<Extracted<'ctx>>> {
        let (flow, nests) = (self.flow, whole.region.nests());
        let (entry, blocks) = self.release(whole);
        let parent = flow.parents[entry];
        let outermost =
            blocks.iter().filter_map(|&block| flow.headed_by(block)).filter(|&it| flow.loops[it].outer == parent);
        // A nest under a condition with several cases occurs once for each, and goes with the first.
        let group = |number: LoopNo| {
            let header = original_loop(flow, number).header;
            let nest = nests.iter().position(|id| whole.loops[id.0 as usize].header == header)?;
            Some((number, groups.iter().position(|group| group.contains(&nest))?))
        };
        self.groups = outermost.filter_map(group).collect();
        for &block in [entry].iter().chain(&blocks).filter(|&&block| flow.parents[block] == parent) {
            if !self.claimed[block] {
                self.run_from(block);
            }
        }
        let is_covered = std::mem::take(&mut self.groups).keys().all(|&number| self.claimed[flow.loops[number].header]);
        let parts = Some(self.take_regions()).filter(|parts| is_covered && parts.len() > 1);
        blocks.iter().filter(|_| parts.is_none()).for_each(|&block| self.claimed[block] = true);
        parts
    }

    /// The regions that lie inside the nests of one.
    pub fn inside(&mut self, whole: &Extracted) -> Vec<Extracted<'ctx>> {
        let (flow, (entry, blocks)) = (self.flow, self.release(whole));
        let loops = blocks.iter().filter_map(|&block| flow.headed_by(block));
        for nest in loops.filter(|&number| flow.loops[number].outer == flow.parents[entry]) {
            self.search_in(Some(nest), &flow.loops[nest].blocks);
        }
        blocks.iter().for_each(|&block| self.claimed[block] = true);
        self.take_regions()
    }

    /// Frees the blocks of a region for smaller ones, and gives its entry and those blocks.
    fn release(&mut self, whole: &Extracted) -> (BlockNo, Vec<BlockNo>) {
        let mut blocks: Vec<_> = whole.seam.blocks.iter().filter_map(|&block| self.flow.number(block)).collect();
        blocks.sort();
        blocks.iter().for_each(|&block| self.claimed[block] = false);
        (self.flow.number(whole.seam.entry).expect("a region's entry is in its function"), blocks)
    }

    /// Whether the nests of some stretches all belong to one group, or no region is being split.
    fn is_one_group(&self, run: &[&Stretch]) -> bool {
        let flow = self.flow;
        let loops = run.iter().flat_map(|stretch| &stretch.blocks).filter_map(|&block| flow.headed_by(block));
        let nests = loops.filter(|&number| flow.loops[number].outer == flow.parents[run[0].entry]);
        let groups: Vec<_> = nests.map(|number| self.groups.get(&number)).collect();
        self.groups.is_empty() || groups.iter().all(|group| group.is_some() && *group == groups[0])
    }

    fn take_regions(&mut self) -> Vec<Extracted<'ctx>> {
        self.regions.sort_by_key(|region| region.0);
        self.regions.drain(..).map(|region| region.1).collect()
    }

    fn claim(&mut self, run: &[Stretch], extracted: Extracted<'ctx>) {
        blocks_of_run(run).for_each(|block| self.claimed[block] = true);
        self.regions.push((run[0].entry, extracted));
    }

    /// Takes the regions among some blocks, which are all those of a parent's body and of the loops in it.
    fn search_in(&mut self, parent: Parent, blocks: &[BlockNo]) {
        for &block in blocks {
            match self.flow.headed_by(block) {
                _ if self.claimed[block] => {}
                Some(inner) if self.flow.loops[inner].outer == parent => {
                    self.search_in(Some(inner), &self.flow.loops[inner].blocks)
                }
                _ if self.flow.parents[block] == parent => self.run_from(block),
                _ => {}
            }
        }
    }

    fn stretch(&self, entry: BlockNo) -> Option<Stretch> {
        let flow = self.flow;
        let (mut met, mut parts) = flow.meeting_point(Part::Block(entry))?;
        while let Part::Loop(_) = met {
            let (next, between) = flow.meeting_point(met)?;
            parts.extend([met].into_iter().chain(between));
            met = next;
        }
        let blocks_of = |part| match part {
            Part::Block(block) => vec![block],
            Part::Loop(number) => flow.loops[number].blocks.clone(),
        };
        let mut blocks: Vec<_> = parts.into_iter().flat_map(blocks_of).collect();
        blocks.sort();
        let loops = blocks.iter().filter(|&&block| flow.headed_by(block).is_some()).count();
        let stretch = Stretch { entry, exit: flow.first_block(met), blocks, loops };
        stretch.blocks.iter().all(|&block| stretch.is_only_way_to(block, flow)).then_some(stretch)
    }

    /// Takes the longest run of stretches that starts with the one after a block, if that holds a loop.
    fn run_from(&mut self, entry: BlockNo) {
        let Some(first) = self.stretch(entry).filter(|first| first.loops > 0 && self.is_one_group(&[first])) else {
            return;
        };
        let Some(alone) = self.try_alone(&first) else { return };
        let mut run = vec![first];
        let (mut loops, mut blocks) = (run[0].loops, run[0].blocks.len());
        while let Some(next) = run.last().filter(|last| self.can_pass(last)).and_then(|last| self.stretch(last.exit)) {
            (loops, blocks) = (loops + next.loops, blocks + next.blocks.len() + 1);
            let fits = loops <= limits::LOOPS && blocks <= limits::BLOCKS && self.is_one_group(&[&run[0], &next]);
            if !fits || (next.loops > 0 && !self.is_feasible(&next)) {
                break;
            }
            run.push(next);
        }
        // Bisect for the longest part of the run that can be modelled as one.
        let ends: Vec<_> = (0..run.len()).filter(|&end| run[end].loops > 0).collect();
        let (mut best, mut good, mut bad, mut trial) = (alone, 0, ends.len(), ends.len() - 1);
        while trial > good {
            match self.model(&run[..=ends[trial]]) {
                Ok(extracted) => (best, good) = (extracted, trial),
                Err(_) => bad = trial,
            }
            trial = (good + bad) / 2;
        }
        self.claim(&run[..=ends[good]], best);
    }

    /// Whether the exit of a stretch could be inside a region.
    fn can_pass(&self, stretch: &Stretch) -> bool {
        let block = self.flow.blocks[stretch.exit];
        let mut body = block.instructions().filter(|&instruction| instruction != block.terminator());
        stretch.is_only_way_to(stretch.exit, self.flow)
            && body.all(|it| operation::check(self.flow.function, it).is_ok() && !touch::is_block(it))
    }

    fn is_feasible(&mut self, stretch: &Stretch) -> bool {
        let known = self.feasible.get(&stretch.entry).copied();
        let feasible = known.unwrap_or_else(|| self.try_alone(stretch).is_some());
        self.feasible.insert(stretch.entry, feasible);
        feasible
    }

    fn try_alone(&mut self, stretch: &Stretch) -> Option<Extracted<'ctx>> {
        // Nests on the two sides of a branch are better off as regions of their own, however deep the branch lies.
        let flow = self.flow;
        let between_nests = stretch.blocks.iter().filter(|&&block| flow.parents[block] == flow.parents[stretch.entry]);
        if between_nests.chain([&stretch.entry]).any(|&block| flow.sides_with_loops(block) > 1) {
            return None;
        }
        let unsupported = match self.model(std::slice::from_ref(stretch)) {
            Ok(extracted) => return Some(extracted),
            Err(unsupported) => unsupported,
        };
        let loops = stretch.blocks.iter().filter_map(|&block| flow.headed_by(block));
        let outermost = loops.filter(|&number| flow.loops[number].outer == flow.parents[stretch.entry]);
        self.failures.extend(outermost.map(|number| (number, unsupported.clone())));
        None
    }

    fn model(&self, run: &[Stretch]) -> Result<Extracted<'ctx>, Unsupported> {
        let fragment = Fragment::new(self.flow, run[0].entry, run[run.len() - 1].exit, blocks_of_run(run).collect())?;
        if let Some(&number) = fragment.loops.iter().find(|&&number| self.hinted[number]) {
            return Err(Unsupported::of_loop(Cause::Hinted, &self.flow.loops[number]));
        }
        // Any other cause is the better one to report, as it would remain.
        let extracted = build(&fragment, &self.claimed)?;
        match fragment.loops.iter().find_map(|&number| self.held[number]) {
            Some(held) => {
                Err(Unsupported::at(Cause::Folding(operation::inexact_function(self.flow.function, held)), held))
            }
            None => Ok(extracted),
        }
    }

    fn refusal(&self, number: LoopNo) -> Refused<'ctx> {
        let unsupported = self.failures.get(&number).cloned().unwrap_or_else(|| self.unsupported_shape(number));
        let (name, cause, remedy) = unsupported.cause.explain();
        let can_wait = matches!(unsupported.cause, Cause::Folding(_));
        let is_chore = is_only_chores(self.flow, number);
        Refused {
            host: original_loop(self.flow, number),
            name,
            can_wait,
            is_chore,
            holds_loops: self.flow.loops.iter().any(|inner| inner.outer == Some(number)),
            place: unsupported.place,
            cause,
            remedy,
        }
    }

    /// Whether an address or a bound stands in the way of a loop or, if the loop picks a pointer, of the one around it.
    fn is_irregular(&self, number: LoopNo) -> bool {
        let (flow, natural) = (self.flow, &self.flow.loops[number]);
        let fails = |number: LoopNo| {
            let cause = self.failures.get(&number).map(|unsupported| &unsupported.cause);
            !self.claimed[flow.loops[number].header] && matches!(cause, Some(Cause::Address(_) | Cause::Indirect))
        };
        let mut body = natural.blocks.iter().flat_map(|&block| flow.blocks[block].instructions());
        // A loop of one trip has a flag for its counter.
        let is_uncounted = matches!(self.failures.get(&number), Some(Unsupported { cause: Cause::Bound(_), .. }));
        fails(number)
            || is_uncounted
            || (natural.outer.is_some_and(fails)
                && body.any(|it| it.has_opcode(Opcode::LLVMSelect) && it.ty().is_pointer()))
    }

    /// Why a loop is in no stretch.
    fn unsupported_shape(&self, number: LoopNo) -> Unsupported {
        let natural = &self.flow.loops[number];
        let blocks = natural.blocks.iter().copied().collect();
        let fragment = natural.entering.first().map(|&entry| Fragment::check(self.flow, entry, blocks));
        fragment.and_then(Result::err).unwrap_or(Unsupported::new(Cause::Tangled))
    }
}

impl Stretch {
    /// Whether each edge into a block comes from the stretch.
    fn is_only_way_to(&self, block: BlockNo, flow: &Flow) -> bool {
        flow.predecessors[block].iter().all(|from| *from == self.entry || self.blocks.binary_search(from).is_ok())
    }
}

/// The blocks between the entry of the first stretch and the exit of the last.
fn blocks_of_run(run: &[Stretch]) -> impl Iterator<Item = BlockNo> + '_ {
    run.iter().flat_map(|stretch| &stretch.blocks).chain(run[1..].iter().map(|stretch| &stretch.entry)).copied()
}
