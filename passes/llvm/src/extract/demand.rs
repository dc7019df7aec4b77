//! Finds the values that a region computes as data, and the scalar variables that stand in for its phis.

use std::collections::{BTreeSet, HashMap, HashSet};

use doall::sets::Affine;

use super::evaluate::{Arm, Test};
use super::flow::{BlockNo, LoopNo, Part};
use super::ir::{Opcode, Value};
use super::limits;
use super::operation;
use super::plan::Plan;
use super::touch::Touch;
use super::web::Webs;

/// What the stores, the data-dependent branches and the code after a region need.
pub struct Demand {
    pub webs: Webs,
    /// The values that are needed where they are defined.
    pub needed: HashSet<Value>,
    /// The phis whose edges must store to their scalar, or select among their values.
    pub merged: HashSet<Value>,
    /// The phis that are an affine form of indices.
    pub indices: HashMap<Value, Affine>,
    /// For each loop, the values in it that are needed after it.
    pub exports: HashMap<LoopNo, Vec<Value>>,
    /// The values of the span that are used after it, and the phis of its exit.
    pub live_outs: Vec<Value>,
    /// The edges by which some address is chosen.
    pub tested_edges: BTreeSet<(BlockNo, BlockNo)>,
    work: Vec<(Value, BlockNo)>,
}

impl Demand {
    pub fn new(plan: &mut Plan) -> Demand {
        let span = plan.span;
        let indices = index_phis(plan);
        let webs = Webs::new(plan, &indices);
        let (needed, merged, exports, live_outs, tested_edges, work) = Default::default();
        let mut demand = Demand { webs, needed, merged, indices, exports, live_outs, tested_edges, work };
        for &block in [&span.entry].into_iter().chain(&span.blocks) {
            let by_data = span.decision(block).filter(|_| !plan.edge(block, span.flow.successors[block][0]).exact);
            demand.work.extend(by_data.map(|condition| (condition, block)));
        }
        for instruction in span.instructions() {
            let here = span.home(instruction).expect("the instruction is in the span");
            if instruction.has_opcode(Opcode::LLVMStore) {
                demand.work.push((instruction.operand(0), here));
            } else if plan.errno_calls.contains(&instruction) {
                demand.work.push((instruction, here));
            }
            if span.is_used_after(instruction) {
                demand.live_outs.push(instruction);
                demand.work.push((instruction, span.exit));
            }
        }
        for touch in &plan.touches {
            match plan.addresses[touch].arm {
                Some(Arm::Selected(condition, _)) => {
                    demand.work.push((condition, span.home(touch.instruction).expect("the access is in the span")))
                }
                Some(Arm::Entered(from, to)) => drop(demand.tested_edges.insert((from, to))),
                Some(Arm::Guarded(_)) | None => {}
            }
        }
        for phi in span.flow.blocks[span.exit].phis() {
            demand.live_outs.push(phi);
            demand.needed.insert(phi);
            demand.merge(phi, plan);
        }
        let mut seen = HashSet::new();
        while let Some((value, user)) = demand.work.pop() {
            if seen.insert((value, user)) {
                demand.require(span.resolve(value), user, plan);
            }
        }
        demand
    }

    fn require(&mut self, value: Value, user: BlockNo, plan: &mut Plan) {
        let span = plan.span;
        let Some(home) = span.home(value) else { return };
        // A call that may depend on the thread, as `pthread_self` and one for a thread-local address do, is made at the
        // entry.
        if value.is_pure_call() && (value.ty().is_pointer() || value.operands().next().is_none()) {
            let _ = plan.evaluator.firmly(Part::Block(home), |evaluator| Ok(evaluator.hoist(value)));
        }
        if plan.evaluator.hoisted_as(value).is_some() {
            return;
        }
        if let Some(&ended) = span.loops_left(value, user).last() {
            if operation::is_pure(value)
                && (plan.counts[&ended].test == Test::Top || self.is_counted(value, ended, plan, 0))
            {
                self.work.extend(value.operands().map(|operand| (operand, user)));
                return;
            }
            let exports = self.exports.entry(ended).or_default();
            if !exports.contains(&value) {
                exports.push(value);
            }
            match self.webs.holder_after(value, ended, plan) {
                Some(phi) => self.merge(phi, plan),
                None if span.carrier(value) == Some(ended) && self.indices.contains_key(&value) => {}
                None => self.work.push((value, span.exiting(ended))),
            }
        } else if self.needed.insert(value) && !self.indices.contains_key(&value) {
            match plan.addresses.get(&Touch::read(value)) {
                Some(address) => self.work.extend(address.displacement.iter().map(|part| (part.0, home))),
                None if value.has_opcode(Opcode::LLVMPHI) => self.merge(value, plan),
                None => self.work.extend(value.operands().map(|operand| (operand, home))),
            }
        }
    }

    /// Whether a value follows from the index of a loop and from values outside it.
    fn is_counted(&self, value: Value, of: LoopNo, plan: &Plan, depth: usize) -> bool {
        let (span, value) = (plan.span, plan.span.resolve(value));
        span.home(value).is_none_or(|home| !span.flow.holds(of, home))
            || (span.carrier(value) == Some(of) && self.indices.contains_key(&value))
            || (depth < limits::RECOMPUTED
                && operation::is_pure(value)
                && !value.has_opcode(Opcode::LLVMFreeze)
                && value.operands().all(|operand| self.is_counted(operand, of, plan, depth + 1)))
    }

    fn merge(&mut self, phi: Value, plan: &Plan) {
        let mut phis = vec![phi];
        while let Some(phi) = phis.pop() {
            if !self.merged.insert(phi) {
                continue;
            }
            for from in plan.span.edges_into(Part::Block(plan.span.flow.home(phi).expect("the phi is reachable"))) {
                match self.webs.already_held(phi, from, plan) {
                    Some(holder) => phis.push(holder),
                    None => self.work.push((plan.span.incoming(phi, from), from)),
                }
            }
        }
    }
}

fn index_phis(plan: &mut Plan) -> HashMap<Value, Affine> {
    let (span, evaluator) = (plan.span, &mut plan.evaluator);
    let mut indices = HashMap::new();
    for header in span.loops.iter().map(|&number| span.flow.loops[number].header) {
        for phi in span.flow.blocks[header].phis().filter(|phi| phi.ty().bits().is_some_and(|bits| bits > 1)) {
            if let Ok((number, pending)) = evaluator.tentatively(Part::Block(header), |it| it.number(phi, header))
                && let Some(form) = number.plain_form()
                && !evaluator.is_costly(&pending)
            {
                evaluator.commit(pending);
                indices.insert(phi, form);
            }
        }
    }
    indices
}
