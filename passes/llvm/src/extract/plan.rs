//! Decides how each loop, branch and address of a span is modelled.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use doall::sets::{Int, Var};

use super::ERRNO_BYTES;
use super::address::Address;
use super::block::Elements;
use super::cases::Cases;
use super::evaluate::{Count, Evaluator};
use super::flow::{BlockNo, LoopNo, Part};
use super::ir::{Opcode, Value};
use super::obstacle::{Cause, Obstacle};
use super::operation::{self, Errno};
use super::packed;
use super::poly::Poly;
use super::premise;
use super::span::Span;
use super::stride;
use super::touch::{self, Touch};

/// When a part runs, or an edge is taken, given that control came to the part's dominator or the edge's source.
#[derive(Clone, Debug)]
pub struct Reach {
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

pub struct Plan<'a> {
    pub span: &'a Span<'a>,
    pub evaluator: Evaluator<'a>,
    pub counts: HashMap<LoopNo, Rc<Count>>,
    /// The keys of `addresses`, in the order of the text.
    pub touches: Vec<Touch>,
    pub addresses: HashMap<Touch, Address>,
    /// What each `memcpy` and `memset` covers.
    pub blocks: HashMap<Value, Elements>,
    /// The calls that may set `errno`.
    pub errno_calls: Vec<Value>,
    /// Whether each `noalias` scope of the span begins at most once in it, and so holds between iterations.
    pub trusts_scopes: bool,
    /// The parts that the data could skip, and that the model takes to run.
    pub presumed: Vec<Part>,
    edges: HashMap<(BlockNo, BlockNo), Reach>,
    reaches: HashMap<Part, Reach>,
    predicated: HashSet<Part>,
}

impl Reach {
    fn always() -> Reach {
        Reach { cases: Cases::always(), exact: true }
    }
}

impl<'a> Plan<'a> {
    pub fn new(span: &'a Span<'a>, claimed: &'a [bool]) -> Result<Self, Obstacle> {
        let function = span.flow.function;
        let mut body = span.instructions().filter(|instruction| !instruction.has_opcode(Opcode::LLVMBr));
        body.try_for_each(|instruction| operation::check(function, instruction))?;
        let errno_calls = span.instructions().filter(|&call| operation::errno(function, call).is_some()).collect();
        let (counts, touches, addresses, blocks, edges, reaches, predicated) = Default::default();
        let in_loops = span.blocks.iter().filter(|&&block| span.flow.levels[block] != span.flow.levels[span.entry]);
        let mut repeated = in_loops.flat_map(|&block| span.flow.blocks[block].instructions());
        let trusts_scopes = !repeated.any(operation::declares_scope);
        let evaluator = Evaluator::new(span, claimed);
        let mut plan = Plan {
            span,
            evaluator,
            counts,
            touches,
            addresses,
            blocks,
            errno_calls,
            trusts_scopes,
            presumed: Vec::new(),
            edges,
            reaches,
            predicated,
        };
        plan.check_errno()?;
        plan.evaluator.find_tables();
        for &number in &span.loops {
            let count = plan.evaluator.firmly(Part::Loop(number), |evaluator| evaluator.count(number));
            let natural = &span.flow.loops[number];
            plan.counts.insert(number, count.map_err(|flaw| Obstacle::of_loop(Cause::Bound(flaw), natural))?);
        }
        for (block, (condition, sense)) in span.checks() {
            let passes = plan.evaluator.firmly(Part::Block(block), |it| it.presume(condition, sense, block));
            passes.or(Err(Obstacle::at(Cause::EarlyExit, span.flow.blocks[block].terminator())))?;
        }
        for touch in span.touches() {
            let addresses = Address::of(touch, span, &mut plan.evaluator);
            let addresses = addresses.map_err(|flaw| Obstacle::at(Cause::Address(flaw), touch.origin()))?;
            for (arm, address) in addresses.into_iter().enumerate() {
                plan.touches.push(Touch { arm, ..touch });
                plan.addresses.insert(Touch { arm, ..touch }, address);
            }
        }
        packed::find_rows(&mut plan)?;
        stride::count_in_cells(&mut plan).map_err(|flaw| Obstacle::new(Cause::Address(flaw)))?;
        for call in span.instructions().filter(|&instruction| touch::is_block(instruction)) {
            let elements = Elements::of(call, &mut plan).or(Err(Obstacle::at(Cause::BlockCopy, call)))?;
            plan.blocks.insert(call, elements);
        }
        for &block in [&span.entry].into_iter().chain(&span.blocks) {
            plan.plan_branch(block);
        }
        for &block in span.blocks.iter().chain([&span.exit]) {
            plan.plan_reach(block)?;
        }
        match plan.presumed.first() {
            Some(&part) if premise::has_bystander(span, &plan.presumed) => {
                Err(Obstacle::at(Cause::Condition, span.flow.blocks[span.edges_into(part)[0]].terminator()))
            }
            _ => Ok(plan),
        }
    }

    /// Calls can be reordered if all that fail store the same value.
    fn check_errno(&self) -> Result<(), Obstacle> {
        let function = self.span.flow.function;
        let mut common = Errno::Unspecified;
        for &call in &self.errno_calls {
            common = match operation::errno(function, call).expect("the call may set errno") {
                Errno::Unspecified => common,
                own if own != Errno::Either && [own, Errno::Unspecified].contains(&common) => own,
                _ => return Err(Obstacle::at(Cause::Errno(Cause::callee(call)), call)),
            };
        }
        Ok(())
    }

    /// Whether an instruction may touch the `errno` that the span's calls set.
    pub fn may_be_errno(&self, access: Value) -> bool {
        let function = self.span.flow.function;
        let fits = || {
            access.address().is_some() && function.bytes(access.moved_type()).is_some_and(|bytes| bytes <= ERRNO_BYTES)
        };
        self.errno_calls
            .iter()
            .any(|&call| touch::is_block(access) || (fits() && function.call_may_touch(call, access)))
    }

    fn plan_branch(&mut self, block: BlockNo) {
        let Some(condition) = self.span.decision(block) else { return };
        let evaluator = &mut self.evaluator;
        if self.span.chooses_between_loops(block) {
            // If this fails the branch is modelled like any other.
            let _ = evaluator.firmly(Part::Block(block), |evaluator| evaluator.presume_unit_strides(condition, block));
        }
        let truth = evaluator.tentatively(Part::Block(block), |evaluator| evaluator.truth(condition, block)).ok();
        let truth = truth.filter(|(truth, pending)| {
            !evaluator.is_costly(pending) || evaluator.truth_varies(truth) || self.span.decides_on_loop(block)
        });
        let exact = truth.is_some();
        let sides = match truth {
            Some((truth, pending)) => {
                evaluator.commit(pending);
                [truth.yes, truth.no]
            }
            None => [true, false].map(|sense| evaluator.necessary(condition, sense, block)),
        };
        for (&to, cases) in self.span.flow.successors[block].iter().zip(sides) {
            self.edges.insert((block, to), Reach { cases, exact });
        }
    }

    fn plan_reach(&mut self, block: BlockNo) -> Result<(), Obstacle> {
        let span = self.span;
        let part = span.flow.headed_by(block).map_or(Part::Block(block), Part::Loop);
        let reach = match &span.edges_into(part)[..] {
            _ if block == span.exit || span.follows_dominator(part) => Reach::always(),
            [from] => self.edge(*from, block),
            sources => self.union(sources, part).unwrap_or(Reach { exact: false, ..Reach::always() }),
        };
        let is_inside = span.dominator(part).is_some_and(|dominator| self.is_predicated(dominator));
        if !reach.exact && !is_inside && premise::saves_work(span, part) {
            self.presumed.push(part);
        } else if !reach.exact || is_inside {
            if let Part::Loop(number) = part {
                return Err(Obstacle::of_loop(Cause::Condition, &span.flow.loops[number]));
            }
            // A pure function need not be defined on the arbitrary values of an iteration that skips it.
            let partial = |call: &Value| {
                call.is_pure_call()
                    && !call.is_speculatable()
                    && !operation::is_complex_helper(*call)
                    && span.flow.function.library_call(*call).is_none()
            };
            if let Some(call) = span.flow.blocks[block].instructions().find(partial) {
                return Err(Obstacle::at(Cause::ConditionalCall(Cause::callee(call)), call));
            }
            self.predicated.insert(part);
        }
        self.reaches.insert(part, reach);
        Ok(())
    }

    /// The reach of a part with several ways in, if it is exact.
    fn union(&self, sources: &[BlockNo], to: Part) -> Option<Reach> {
        let mut cases = Cases::NEVER;
        for &from in sources {
            let path = self
                .path(from, to)
                .into_iter()
                .rev()
                .try_fold(Cases::always(), |path, step| path.and(&step.cases).ok().filter(|_| step.exact));
            cases = cases.or(&path?).ok()?;
        }
        Some(Reach { cases, exact: true })
    }

    /// The conditions between a part's dominator and its being entered from a block, last first.
    fn path(&self, from: BlockNo, to: Part) -> Vec<Reach> {
        let detour = self.span.detour(from, to).map(|part| self.reach(part).clone());
        [self.edge(from, self.span.flow.first_block(to))].into_iter().chain(detour).collect()
    }

    pub fn edge(&self, from: BlockNo, to: BlockNo) -> Reach {
        self.edges.get(&(from, to)).cloned().unwrap_or_else(Reach::always)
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

    pub fn reach(&self, part: Part) -> &Reach {
        &self.reaches[&part]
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
        let sources = self.span.edges_into(part);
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
