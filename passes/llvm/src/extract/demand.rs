//! Finds the values that a region computes as data, and the scalar variables that stand in for its phis.
//!
//! ```text
//! %k = add %i, 1                   not needed: it serves only in an address, which the skeleton has
//! %x = load a[%k]                  needed
//! %y = fmul %x, %x                 needed
//! store %y, b[%i]                  a root, as is each branch on data and each use after the region
//! ```

use std::collections::{BTreeSet, HashMap, HashSet};

use doall::sets::Affine;

use super::evaluate::{Arm, Evaluator, ExitPosition};
use super::flow::{BlockNo, LoopNo, Part};
use super::ir::{Opcode, Value};
use super::limits;
use super::operation;
use super::skeleton::Skeleton;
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
    /// The values of the fragment that are used after it, and the phis of its exit.
    pub live_outs: Vec<Value>,
    /// The edges by which some address is chosen.
    pub tested_edges: BTreeSet<(BlockNo, BlockNo)>,
    work: Vec<(Value, BlockNo)>,
}

impl Demand {
    pub fn new(skeleton: &Skeleton, evaluator: &mut Evaluator) -> Demand {
        let fragment = skeleton.fragment;
        let indices = index_phis(evaluator);
        let webs = Webs::new(skeleton, &indices);
        let (needed, merged, exports, live_outs, tested_edges, work) = Default::default();
        let mut demand = Demand { webs, needed, merged, indices, exports, live_outs, tested_edges, work };
        for &block in [&fragment.entry].into_iter().chain(&fragment.blocks) {
            let by_data = fragment
                .decision(block)
                .filter(|_| !skeleton.branches.edge(block, fragment.flow.successors[block][0]).exact);
            demand.work.extend(by_data.map(|condition| (condition, block)));
        }
        for instruction in fragment.instructions() {
            let here = fragment.home(instruction).expect("the instruction is in the fragment");
            if instruction.has_opcode(Opcode::LLVMStore) {
                demand.work.push((instruction.operand(0), here));
            } else if skeleton.errno_calls.contains(&instruction) {
                demand.work.push((instruction, here));
            }
            if fragment.is_used_after(instruction) {
                demand.live_outs.push(instruction);
                demand.work.push((instruction, fragment.exit));
            }
        }
        for touch in skeleton.addresses.touches() {
            match skeleton.addresses[touch].arm {
                Some(Arm::Selected(condition, _)) => demand
                    .work
                    .push((condition, fragment.home(touch.instruction).expect("the access is in the fragment"))),
                Some(Arm::Entered(from, to)) => drop(demand.tested_edges.insert((from, to))),
                Some(Arm::Guarded(_)) | None => {}
            }
        }
        for phi in fragment.flow.blocks[fragment.exit].phis() {
            demand.live_outs.push(phi);
            demand.needed.insert(phi);
            demand.merge(phi, skeleton);
        }
        let mut seen = HashSet::new();
        while let Some((value, user)) = demand.work.pop() {
            if seen.insert((value, user)) {
                demand.require(fragment.resolve(value), user, skeleton, evaluator);
            }
        }
        demand
    }

    fn require(&mut self, value: Value, user: BlockNo, skeleton: &Skeleton, evaluator: &mut Evaluator) {
        let fragment = skeleton.fragment;
        let Some(home) = fragment.home(value) else { return };
        // A call that may depend on the thread, as `pthread_self` and one for a thread-local address do, is made at the
        // entry.
        if value.is_pure_call() && (value.ty().is_pointer() || value.operands().next().is_none()) {
            let _ = evaluator.firmly(Part::Block(home), |evaluator| Ok(evaluator.hoist(value)));
        }
        if evaluator.invariants.hoisted_as(value).is_some() {
            return;
        }
        if let Some(&ended) = fragment.loops_left(value, user).last() {
            if operation::is_pure(value)
                && (skeleton.counts[&ended].exit == ExitPosition::Top || self.is_counted(value, ended, skeleton, 0))
            {
                self.work.extend(value.operands().map(|operand| (operand, user)));
                return;
            }
            let exports = self.exports.entry(ended).or_default();
            if !exports.contains(&value) {
                exports.push(value);
            }
            match self.webs.holder_after(value, ended, skeleton) {
                Some(phi) => self.merge(phi, skeleton),
                None if fragment.carrier(value) == Some(ended) && self.indices.contains_key(&value) => {}
                None => self.work.push((value, fragment.exiting(ended))),
            }
        } else if self.needed.insert(value) && !self.indices.contains_key(&value) {
            match skeleton.addresses.get(&Touch::read(value)) {
                Some(address) => self.work.extend(address.displacement.iter().map(|part| (part.0, home))),
                None if value.has_opcode(Opcode::LLVMPHI) => self.merge(value, skeleton),
                None => self.work.extend(value.operands().map(|operand| (operand, home))),
            }
        }
    }

    /// Whether a value follows from the index of a loop and from values outside it.
    fn is_counted(&self, value: Value, of: LoopNo, skeleton: &Skeleton, depth: usize) -> bool {
        let (fragment, value) = (skeleton.fragment, skeleton.fragment.resolve(value));
        fragment.home(value).is_none_or(|home| !fragment.flow.holds(of, home))
            || (fragment.carrier(value) == Some(of) && self.indices.contains_key(&value))
            || (depth < limits::RECOMPUTED
                && operation::is_pure(value)
                && !value.has_opcode(Opcode::LLVMFreeze)
                && value.operands().all(|operand| self.is_counted(operand, of, skeleton, depth + 1)))
    }

    fn merge(&mut self, phi: Value, skeleton: &Skeleton) {
        let (fragment, mut phis) = (skeleton.fragment, vec![phi]);
        while let Some(phi) = phis.pop() {
            if !self.merged.insert(phi) {
                continue;
            }
            let home = fragment.flow.home(phi).expect("the phi is reachable");
            for from in fragment.edges_into(Part::Block(home)) {
                match self.webs.already_held(phi, from, skeleton) {
                    Some(holder) => phis.push(holder),
                    None => self.work.push((fragment.incoming(phi, from), from)),
                }
            }
        }
    }
}

fn index_phis(evaluator: &mut Evaluator) -> HashMap<Value, Affine> {
    let fragment = evaluator.fragment;
    let mut indices = HashMap::new();
    for header in fragment.loops.iter().map(|&number| fragment.flow.loops[number].header) {
        for phi in fragment.flow.blocks[header].phis().filter(|phi| phi.ty().bits().is_some_and(|bits| bits > 1)) {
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
