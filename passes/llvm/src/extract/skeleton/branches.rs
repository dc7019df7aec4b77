//! Finds the condition under which each part runs, as far as that is affine.
//!
//! ```text
//! if (i < m) A;                  A runs exactly where i < m                   a guard
//! if (x[i] > 0) B;               B may run anywhere, and the data decide      a predicate
//! if (i < m && x[i] > 0) C;      C may run only where i < m                   both
//! ```

use std::collections::{HashMap, HashSet};

use crate::extract::cases::Cases;
use crate::extract::evaluate::Evaluator;
use crate::extract::flow::{BlockNo, Part};
use crate::extract::fragment::Fragment;
use crate::extract::ir::Value;
use crate::extract::unsupported::{Cause, Modelled, Unsupported};
use crate::extract::{operation, premise};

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

/// The condition of each edge and each part of a fragment.
pub struct Branches<'a> {
    fragment: &'a Fragment<'a>,
    edges: HashMap<(BlockNo, BlockNo), PathCondition>,
    conditions: HashMap<Part, PathCondition>,
    predicated: HashSet<Part>,
    /// The parts that the data could skip, and that the model takes to run.
    presumed: Vec<Part>,
}

impl PathCondition {
    fn always() -> PathCondition {
        PathCondition { cases: Cases::always(), exact: true }
    }
}

impl<'a> Branches<'a> {
    pub fn new(evaluator: &mut Evaluator<'a>) -> Modelled<Self> {
        let fragment = evaluator.fragment;
        let (edges, conditions, predicated, presumed) = Default::default();
        let mut branches = Branches { fragment, edges, conditions, predicated, presumed };
        for &block in [&fragment.entry].into_iter().chain(&fragment.blocks) {
            branches.evaluate_branch(block, evaluator);
        }
        for &block in fragment.blocks.iter().chain([&fragment.exit]) {
            branches.find_condition(block)?;
        }
        if !branches.presumed.is_empty() && premise::has_bystander(fragment, &branches.presumed) {
            return Err(branches.cannot_presume());
        }
        Ok(branches)
    }

    /// Whether the model takes a part to run although the data could skip it, as [`premise`] explains.
    pub fn is_presumed(&self, part: Part) -> bool {
        self.presumed.contains(&part)
    }

    /// Blames the test before the first such part.
    pub fn cannot_presume(&self) -> Unsupported {
        let test = self.fragment.edges_into(self.presumed[0])[0];
        Unsupported::at(Cause::Condition, self.fragment.flow.blocks[test].terminator())
    }

    fn evaluate_branch(&mut self, block: BlockNo, evaluator: &mut Evaluator) {
        let Some(condition) = self.fragment.decision(block) else { return };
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

    fn find_condition(&mut self, block: BlockNo) -> Modelled {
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

    /// The conditions on the way between a part's dominator and its being entered from a block, last first.
    fn path(&self, from: BlockNo, to: Part) -> Vec<PathCondition> {
        let detour = self.fragment.detour(from, to).map(|part| self.condition_of(part).clone());
        [self.edge(from, self.fragment.flow.first_block(to))].into_iter().chain(detour).collect()
    }

    pub fn edge(&self, from: BlockNo, to: BlockNo) -> PathCondition {
        self.edges.get(&(from, to)).cloned().unwrap_or_else(PathCondition::always)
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
