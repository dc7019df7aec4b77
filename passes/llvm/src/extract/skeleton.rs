//! Decides how each loop, branch and address of a fragment is modelled.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use doall::sets::{Int, Var};

use super::address::Address;
use super::block::Elements;
use super::cases::Cases;
use super::evaluate::{Count, Evaluator};
use super::flow::{BlockNo, LoopNo, Part};
use super::fragment::Fragment;
use super::ir::{Opcode, Value};
use super::operation::{self, ERRNO_BYTES, Errno};
use super::packed;
use super::poly::Poly;
use super::premise;
use super::stride;
use super::touch::{self, Touch};
use super::unsupported::{Cause, Unsupported};

/// When a part runs, or an edge is taken, given that control came to the part's dominator or the edge's source.
#[derive(Clone, Debug)]
pub struct PathCondition {
    /// It does only in these cases.
    pub cases: Cases,
    /// Whether it always does in these cases. If not, the data decide.
    pub exact: bool,
}

/// How a value is chosen where paths meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meeting {
    /// The data choose the path, or there is only one: by `select`.
    Predicated,
    /// Guards do: by a store to a scalar on each path.
    Guarded,
    /// Both do: by stores that keep the old value unless their predicate holds.
    Mixed,
}

pub struct Skeleton<'a> {
    pub fragment: &'a Fragment<'a>,
    pub evaluator: Evaluator<'a>,
    pub counts: HashMap<LoopNo, Rc<Count>>,
    /// The keys of `addresses`, in the order of the text.
    pub touches: Vec<Touch>,
    pub addresses: HashMap<Touch, Address>,
    /// What each `memcpy` and `memset` covers.
    pub blocks: HashMap<Value, Elements>,
    /// The calls that may set `errno`.
    pub errno_calls: Vec<Value>,
    /// Whether each `noalias` scope of the fragment begins at most once in it, and so holds between iterations.
    pub trusts_scopes: bool,
    /// The parts that the data could skip, and that the model takes to run.
    pub presumed: Vec<Part>,
    edges: HashMap<(BlockNo, BlockNo), PathCondition>,
    conditions: HashMap<Part, PathCondition>,
    predicated: HashSet<Part>,
}

impl PathCondition {
    fn always() -> PathCondition {
        PathCondition { cases: Cases::always(), exact: true }
    }
}

impl<'a> Skeleton<'a> {
    pub fn new(fragment: &'a Fragment<'a>, claimed: &'a [bool]) -> Result<Self, Unsupported> {
        let function = fragment.flow.function;
        let mut body = fragment.instructions().filter(|instruction| !instruction.has_opcode(Opcode::LLVMBr));
        body.try_for_each(|instruction| operation::check(function, instruction))?;
        let errno_calls = fragment.instructions().filter(|&call| operation::errno(function, call).is_some()).collect();
        let (counts, touches, addresses, blocks, edges, conditions, predicated) = Default::default();
        let in_loops = fragment
            .blocks
            .iter()
            .filter(|&&block| fragment.flow.parents[block] != fragment.flow.parents[fragment.entry]);
        let mut repeated = in_loops.flat_map(|&block| fragment.flow.blocks[block].instructions());
        let trusts_scopes = !repeated.any(operation::declares_scope);
        let evaluator = Evaluator::new(fragment, claimed);
        let mut skeleton = Skeleton {
            fragment,
            evaluator,
            counts,
            touches,
            addresses,
            blocks,
            errno_calls,
            trusts_scopes,
            presumed: Vec::new(),
            edges,
            conditions,
            predicated,
        };
        skeleton.check_errno()?;
        skeleton.evaluator.find_tables();
        for &number in &fragment.loops {
            let count = skeleton.evaluator.firmly(Part::Loop(number), |evaluator| evaluator.count(number));
            let natural = &fragment.flow.loops[number];
            skeleton.counts.insert(number, count.map_err(|flaw| Unsupported::of_loop(Cause::Bound(flaw), natural))?);
        }
        for (block, (condition, sense)) in fragment.checks() {
            let passes = skeleton.evaluator.firmly(Part::Block(block), |it| it.presume(condition, sense, block));
            passes.or(Err(Unsupported::at(Cause::EarlyExit, fragment.flow.blocks[block].terminator())))?;
        }
        for touch in fragment.touches() {
            let addresses = Address::of(touch, fragment, &mut skeleton.evaluator);
            let addresses = addresses.map_err(|flaw| Unsupported::at(Cause::Address(flaw), touch.origin()))?;
            for (arm, address) in addresses.into_iter().enumerate() {
                skeleton.touches.push(Touch { arm, ..touch });
                skeleton.addresses.insert(Touch { arm, ..touch }, address);
            }
        }
        packed::find_rows(&mut skeleton)?;
        stride::count_in_cells(&mut skeleton).map_err(|flaw| Unsupported::new(Cause::Address(flaw)))?;
        for call in fragment.instructions().filter(|&instruction| touch::is_block(instruction)) {
            let elements = Elements::of(call, &mut skeleton).or(Err(Unsupported::at(Cause::BlockCopy, call)))?;
            skeleton.blocks.insert(call, elements);
        }
        for &block in [&fragment.entry].into_iter().chain(&fragment.blocks) {
            skeleton.evaluate_branch(block);
        }
        for &block in fragment.blocks.iter().chain([&fragment.exit]) {
            skeleton.find_condition(block)?;
        }
        match skeleton.presumed.first() {
            Some(&part) if premise::has_bystander(fragment, &skeleton.presumed) => {
                Err(Unsupported::at(Cause::Condition, fragment.flow.blocks[fragment.edges_into(part)[0]].terminator()))
            }
            _ => Ok(skeleton),
        }
    }

    /// Calls can be reordered if all that fail store the same value.
    fn check_errno(&self) -> Result<(), Unsupported> {
        let function = self.fragment.flow.function;
        let mut common = Errno::Unspecified;
        for &call in &self.errno_calls {
            common = match operation::errno(function, call).expect("the call may set errno") {
                Errno::Unspecified => common,
                own if own != Errno::Either && [own, Errno::Unspecified].contains(&common) => own,
                _ => return Err(Unsupported::at(Cause::Errno(Cause::callee(call)), call)),
            };
        }
        Ok(())
    }

    /// Whether an instruction may touch the `errno` that the fragment's calls set.
    pub fn may_be_errno(&self, access: Value) -> bool {
        let function = self.fragment.flow.function;
        let fits = || {
            access.address().is_some() && function.bytes(access.moved_type()).is_some_and(|bytes| bytes <= ERRNO_BYTES)
        };
        self.errno_calls
            .iter()
            .any(|&call| touch::is_block(access) || (fits() && function.call_may_touch(call, access)))
    }

    fn evaluate_branch(&mut self, block: BlockNo) {
        let Some(condition) = self.fragment.decision(block) else { return };
        let evaluator = &mut self.evaluator;
        if self.fragment.chooses_between_loops(block) {
            // If this fails the branch is modelled like any other.
            let _ = evaluator.firmly(Part::Block(block), |evaluator| evaluator.presume_unit_strides(condition, block));
        }
        let truth = evaluator.tentatively(Part::Block(block), |evaluator| evaluator.truth(condition, block)).ok();
        let truth = truth.filter(|(truth, pending)| {
            !evaluator.is_costly(pending) || evaluator.truth_varies(truth) || self.fragment.decides_on_loop(block)
        });
        let exact = truth.is_some();
        let sides = match truth {
            Some((truth, pending)) => {
                evaluator.commit(pending);
                [truth.yes, truth.no]
            }
            None => [true, false].map(|sense| evaluator.necessary(condition, sense, block)),
        };
        for (&to, cases) in self.fragment.flow.successors[block].iter().zip(sides) {
            self.edges.insert((block, to), PathCondition { cases, exact });
        }
    }

    fn find_condition(&mut self, block: BlockNo) -> Result<(), Unsupported> {
        let fragment = self.fragment;
        let part = fragment.flow.headed_by(block).map_or(Part::Block(block), Part::Loop);
        let condition = match &fragment.edges_into(part)[..] {
            _ if block == fragment.exit || fragment.follows_dominator(part) => PathCondition::always(),
            [from] => self.edge(*from, block),
            sources => self.union(sources, part).unwrap_or(PathCondition { exact: false, ..PathCondition::always() }),
        };
        let is_inside = fragment.dominator(part).is_some_and(|dominator| self.is_predicated(dominator));
        if !condition.exact && !is_inside && premise::saves_work(fragment, part) {
            self.presumed.push(part);
        } else if !condition.exact || is_inside {
            if let Part::Loop(number) = part {
                return Err(Unsupported::of_loop(Cause::Condition, &fragment.flow.loops[number]));
            }
            // A pure function need not be defined on the arbitrary values of an iteration that skips it.
            let partial = |call: &Value| {
                call.is_pure_call()
                    && !call.is_speculatable()
                    && !operation::is_complex_helper(*call)
                    && fragment.flow.function.library_call(*call).is_none()
            };
            if let Some(call) = fragment.flow.blocks[block].instructions().find(partial) {
                return Err(Unsupported::at(Cause::ConditionalCall(Cause::callee(call)), call));
            }
            self.predicated.insert(part);
        }
        self.conditions.insert(part, condition);
        Ok(())
    }

    /// The condition of a part with several ways in, if it is exact.
    fn union(&self, sources: &[BlockNo], to: Part) -> Option<PathCondition> {
        let mut cases = Cases::NEVER;
        for &from in sources {
            let path = self
                .path(from, to)
                .into_iter()
                .rev()
                .try_fold(Cases::always(), |path, step| path.and(&step.cases).ok().filter(|_| step.exact));
            cases = cases.or(&path?).ok()?;
        }
        Some(PathCondition { cases, exact: true })
    }

    /// The conditions between a part's dominator and its being entered from a block, last first.
    fn path(&self, from: BlockNo, to: Part) -> Vec<PathCondition> {
        let detour = self.fragment.detour(from, to).map(|part| self.condition_of(part).clone());
        [self.edge(from, self.fragment.flow.first_block(to))].into_iter().chain(detour).collect()
    }

    pub fn edge(&self, from: BlockNo, to: BlockNo) -> PathCondition {
        self.edges.get(&(from, to)).cloned().unwrap_or_else(PathCondition::always)
    }

    /// The addresses that a load or store chooses among, or its only one.
    pub fn arms(&self, touch: Touch) -> impl Iterator<Item = (Touch, &Address)> {
        (0..)
            .map_while(move |arm| self.addresses.get_key_value(&Touch { arm, ..touch }))
            .map(|(&touch, address)| (touch, address))
    }

    /// A guess at a polynomial's value in the middle of some loops, outermost first, if all sizes are large.
    pub fn typical(&self, poly: &Poly, loops: impl Iterator<Item = LoopNo>) -> Int {
        const SIZE: Int = 1 << 10;
        let mut values: HashMap<Var, Int> = HashMap::new();
        let value = |poly: &Poly, values: &HashMap<Var, Int>| {
            poly.map(|var| values.get(&var).copied().unwrap_or(SIZE).into()).as_constant().unwrap_or(0)
        };
        for number in loops {
            let ends = [&self.counts[&number].lower, &self.counts[&number].upper];
            let middle = ends.map(|bounds| value(&(&bounds[0]).into(), &values) / 2).iter().sum();
            values.insert(Var::Loop(number as u32), middle);
        }
        value(poly, &values)
    }

    pub fn condition_of(&self, part: Part) -> &PathCondition {
        &self.conditions[&part]
    }

    /// Whether the data decide if a part runs.
    pub fn is_predicated(&self, part: Part) -> bool {
        self.predicated.contains(&part)
    }

    /// Whether the data decide if a block is entered by this edge, given that control came to its dominator.
    pub fn is_chosen_by_data(&self, from: BlockNo, to: BlockNo) -> bool {
        self.path(from, Part::Block(to)).iter().any(|step| !step.exact)
    }

    /// How the paths into a block that is no loop's header are told apart.
    pub fn meeting(&self, block: BlockNo) -> Meeting {
        let part = Part::Block(block);
        let sources = self.fragment.edges_into(part);
        let is_single = sources.len() == 1;
        let steps: Vec<_> = sources.into_iter().flat_map(|from| self.path(from, part)).collect();
        match (steps.iter().all(|step| step.exact), steps.iter().all(|step| step.cases.is_always())) {
            _ if is_single => Meeting::Predicated,
            (true, _) => Meeting::Guarded,
            (false, true) => Meeting::Predicated,
            (false, false) => Meeting::Mixed,
        }
    }
}
