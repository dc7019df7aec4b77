//! Writes the code of a proved loop.
//!
//! ```text
//! the fixed values;  if (!conditions) return;
//! for (i = 0; i + 8 <= n; i += 8) { the part in lanes;  for (l = 0; l < 8; l++) the ordered part; }
//! hand the original loop the values that it is to go on from, or hand over the results
//! ```

mod calls;
mod cells;
mod items;
mod memory;
mod packing;
mod setup;
mod shields;
mod values;
mod watch;
mod writer;

use std::collections::{BTreeMap, HashMap};

use self::calls::{Buffer, Failure, SELDOM};
use self::items::{Part, Pass, TRIPS, Tail};
use self::packing::{Pack, packs};
use self::watch::Watching;
use self::writer::Writer;
use super::analysis::Proof;
use super::analysis::forms::{INDEX, counter};
use super::body::{Action, Hazard, Id, Opaque, Operation, Order, Scalar};
use super::code::{Code, Instruction, Register, Slot, Status};
use crate::lower::networks::Shuffles;
use crate::math::polynomial::Poly;
use crate::math::sets::Int;
use crate::model::target::{PAGE_BYTES, Target};

/// How often a maximum is taken to change within a group.
const CHANGED: f64 = 0.1;

/// What the last group is like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// Every group is whole, and the original loop takes the rest.
    Whole,
    /// Any group may have fewer iterations than lanes.
    Partial,
}

struct Lowering<'a> {
    proof: &'a Proof<'a>,
    target: &'a Target,
    children: HashMap<Option<Id>, Vec<Id>>,
    out: Writer,
    /// The values from before the first group.
    early: HashMap<Id, Register>,
    pass: Pass,
    /// The first iteration that has not run.
    next_iteration: Slot,
    /// The carried values that are no induction variables. A shifted one has the last group's `next`.
    states: HashMap<Id, Slot>,
    crossed: HashMap<Id, Buffer>,
    packs: Vec<Pack>,
    /// For each private copy and then each pack, where the cell at its origin lies.
    homes: Vec<Register>,
    spare: Option<[Register; 2]>,
    failure: Option<Failure>,
    watching: Watching,
}

/// The code that runs the loop's iterations in lanes.
pub(crate) fn in_lanes(proof: &Proof, ending: Ending, target: &Target, can_see_errno: bool) -> Code {
    let mut this = Lowering::new(proof, target);
    this.write_fixed_values();
    this.write_tests();
    this.write_invariant_calls(can_see_errno);
    this.packs = packs(proof);
    let block = this.write_homes();
    this.start_states(proof.lanes);
    if proof.tracks_errno {
        this.start_tracking_errno();
    }
    let end = this.end();
    this.write_groups(end, ending);
    this.end_tracking_errno();
    block.inspect(|&block| this.out.push(Instruction::Free(block)));
    this.write_outputs(end);
    this.out.finish()
}

/// Code that is only to be priced: the lanes, with a store of each term in the place of the ordered part.
pub(crate) fn regrouped(proof: &Proof, target: &Target) -> Code {
    let mut this = Lowering::new(proof, target);
    this.write_fixed_values();
    this.write_homes();
    this.start_states(proof.lanes);
    this.out.open();
    let index = this.out.get(this.next_iteration);
    this.pass = Pass::new(Part::InLanes, proof.lanes, index);
    this.write_lanes();
    let again = this.out.truth(true);
    this.out.close_loop(again, 1.0);
    this.out.finish()
}

/// Code that is only to be priced: one iteration as the source has it, in a loop.
pub(crate) fn as_written(proof: &Proof, target: &Target) -> Code {
    let mut this = Lowering::new(proof, target);
    this.write_fixed_values();
    this.start_states(1);
    this.out.open();
    let index = this.out.get(this.next_iteration);
    this.write_iteration(Pass::new(Part::Whole, 1, index));
    let again = this.out.truth(true);
    this.out.close_loop(again, 1.0);
    this.out.finish()
}

/// Straight-line code that is safe before any test. It hands over how many iterations the lanes may take, and a number
/// that grows as their time does.
pub(crate) fn sizes(proof: &Proof, target: &Target) -> Code {
    let (mut this, body) = (Lowering::new(proof, target), proof.body());
    let length = |id: Id| {
        let count = proof.summary.space.counts.get(&counter(Some(id))).map(|count| count.last.plus(&1.into()));
        count.filter(|count| proof.forms().is_known_at_once(count)).unwrap_or((TRIPS[1] as i128).into())
    };
    let deepest = body.ids().filter(|&id| body.is_loop(id)).max_by_key(|&id| body.loops_around(id).count());
    let inner = deepest.into_iter().flat_map(|id| body.loops_around(id).chain([id]));
    let work = inner.fold(Poly::from(1), |work, id| work.times(&length(id)));
    let (end, work) = (this.end(), this.polynomial(&work, None));
    let work = this.out.multiply(end, work);
    this.out.push(Instruction::Output(0, end));
    this.out.push(Instruction::Output(1, work));
    let mut code = this.out.finish();
    code.instructions.retain(|it| !matches!(it, Instruction::Put(..)));
    Code { slots: Vec::new(), ..code }
}

impl<'a> Lowering<'a> {
    fn new(proof: &'a Proof<'a>, target: &'a Target) -> Self {
        let (mut out, mut children) = (Writer::new(), HashMap::<_, Vec<Id>>::new());
        proof.body().ids().for_each(|id| children.entry(proof.body()[id].parent).or_default().push(id));
        let zero = out.long(0);
        let (early, states, crossed, packs, homes, watching) = Default::default();
        let (next_iteration, pass) = (out.slot_with(zero), Pass::new(Part::Whole, 1, zero));
        let (spare, failure) = (None, None);
        Lowering {
            proof,
            target,
            children,
            out,
            early,
            pass,
            next_iteration,
            states,
            crossed,
            packs,
            homes,
            spare,
            failure,
            watching,
        }
    }

    /// The first iteration that is left to the original loop in any case.
    fn end(&mut self) -> Register {
        let last = self.polynomial(self.proof.summary.space.last(), None);
        self.out.plus(last, self.proof.can_finish())
    }

    fn start_states(&mut self, lanes: u32) {
        let proof = self.proof;
        for (id, initial, _) in proof.body().carried().filter(|(id, ..)| !proof.forms().inductions.contains(id)) {
            let initial = self.value(initial);
            let initial = self.out.widen(initial, if proof.shifted.contains(&id) { lanes } else { 1 });
            self.states.insert(id, self.out.slot_with(initial));
        }
    }

    fn write_groups(&mut self, end: Register, ending: Ending) {
        let lanes = self.proof.lanes;
        let fewest = if ending == Ending::Whole { lanes } else { 1 };
        let has_group = |out: &mut Writer, index: Register| {
            let last = out.plus(index, fewest - 1);
            out.compare(Order::Less, last, end)
        };
        let zero = self.out.long(0);
        let has_any = has_group(&mut self.out, zero);
        self.out.open();
        self.out.open();
        let (index, mut active) = (self.out.get(self.next_iteration), self.out.long(lanes));
        self.pass = Pass::new(Part::InLanes, lanes, index);
        if ending == Ending::Partial {
            let left = self.out.subtract(end, index);
            active = self.out.lesser(left, active);
            let (numbers, count) = (
                self.out.constants(Scalar::Integer(32), (0..lanes.into()).collect()),
                self.out.convert(active, Scalar::Integer(32)),
            );
            self.pass.tail = Some(Tail { active, mask: self.out.compare(Order::Less, numbers, count) });
        }
        match self.leaves_a_page() {
            Some(leaves) => {
                self.out.open();
                self.lane_by_lane(|this, lane| {
                    let index = this.out.add(index, lane);
                    this.write_iteration(Pass::new(Part::Whole, 1, index));
                });
                self.out.close_if(leaves, f64::from(self.target.vector_bytes) / f64::from(PAGE_BYTES));
                let stays = self.out.not(leaves);
                self.out.open();
                self.write_group();
                self.out.close_if(stays, 1.0);
            }
            None => self.write_group(),
        }
        let next = self.out.add(index, active);
        self.out.put(self.next_iteration, next);
        let again = has_group(&mut self.out, next);
        self.out.close_loop(again, 1.0);
        self.out.close_if(has_any, 1.0);
    }

    /// Whether the loads that run ahead of an exit on data reach into another page than the source's next. It may not exist.
    fn leaves_a_page(&mut self) -> Option<Register> {
        let (proof, body, mut leaves) = (self.proof, self.proof.body(), None);
        let last_exit = *proof.summary.exits.on_data.last()?;
        let mut spans: BTreeMap<Poly, (Id, [Int; 2])> = BTreeMap::new();
        for id in body.accesses().filter(|&id| proof.parts.in_lanes.has(id) && !body.is_store(id)) {
            let address = &proof.forms().address(id).poly;
            let own = [address.constant(), address.constant() + Int::from(body[id].ty.bytes())];
            let (_, known) = spans.entry(address.part(|it| !it.is_empty())).or_insert((id, own));
            *known = [known[0].min(own[0]), known[1].max(own[1])];
        }
        for (address, (_, [start, end])) in spans.into_iter().filter(|span| span.1.0 < last_exit) {
            let Some(stride) = address.split(INDEX).0.as_constant().filter(|&stride| stride != 0) else { continue };
            let reach = Int::from(proof.lanes - 1) * stride;
            let lowest = self.polynomial(&address.plus(&(start + reach.min(0)).into()), None);
            let room = (Int::from(PAGE_BYTES) - reach.abs() - (end - start)).max(-1) as i64;
            let (within, room) = (self.out.low_bits(lowest, PAGE_BYTES.ilog2()), self.out.long(room));
            let own = self.out.compare(Order::Less, room, within);
            leaves = Some(leaves.map_or(own, |other| self.out.either(other, own)));
        }
        leaves
    }

    fn write_lanes(&mut self) {
        let (proof, lanes) = (self.proof, self.proof.lanes);
        self.start_watch();
        for &id in &proof.shifted {
            let Action::Carried { next, .. } = proof.body()[id].action else {
                unreachable!("only a carried value is shifted")
            };
            self.write_list(&Vec::from_iter(proof.summary.needs.closure([next]).iter().filter(|&it| self.runs(it))));
            let (before, next) = (self.out.get(self.states[&id]), self.value(next));
            let next = self.out.widen(next, lanes);
            let current = self.out.shuffle([before, next], (lanes - 1..2 * lanes - 1).collect());
            self.out.put(self.states[&id], next);
            self.bind(id, current);
        }
        self.write_inside(None);
    }

    fn write_group(&mut self) {
        let index = self.pass.counters[&INDEX];
        self.write_lanes();
        if self.proof.parts.in_order.is_empty() {
            return;
        }
        self.end_watch();
        let changes = self.changes_state();
        changes.inspect(|_| self.out.open());
        self.lane_by_lane(|this, lane| {
            let index = this.out.add(index, lane);
            this.write_iteration(Pass { lane: Some(lane), ..Pass::new(Part::InOrder, 1, index) });
            if let Some(is_hit) = this.watching.is_hit {
                let (is_hit, next) = (this.out.get(is_hit), this.out.plus(index, 1));
                this.out.open();
                this.out.put(this.next_iteration, next);
                this.out.push(Instruction::Break);
                this.out.close_if(is_hit, SELDOM);
            }
        });
        changes.inspect(|&changes| self.out.close_if(changes, CHANGED));
    }

    /// Writes one iteration in scalars, and passes its values on to the next.
    fn write_iteration(&mut self, pass: Pass) {
        let outside = std::mem::replace(&mut self.pass, pass);
        let own: Vec<_> =
            self.proof.body().carried().filter(|(id, ..)| self.states.contains_key(id) && self.runs(*id)).collect();
        self.write_inside(None);
        for (id, _, next) in own {
            let next = self.value(next);
            self.out.put(self.states[&id], next);
        }
        self.pass = outside;
    }

    /// If the ordered part only picks among values, as for a maximum and its position: whether any lane would change what
    /// is carried. If none does as it stands, none does in turn.
    fn changes_state(&mut self) -> Option<Register> {
        let (proof, body) = (self.proof, self.proof.body());
        let is_pick = |id: Id| {
            matches!(
                body[id].action,
                Action::Compute(Operation::Select | Operation::Opaque(Opaque { picks: true, .. }), _)
            )
        };
        let is_harmless = |id: Id| match body[id].action {
            Action::Compute(operation, _) => operation.hazard() == Hazard::None && body[id].parent.is_none(),
            Action::Carried { next, .. } => is_pick(next) || proof.forms().inductions.contains(&id),
            _ => false,
        };
        if !proof.parts.in_order.iter().all(is_harmless) {
            return None;
        }
        self.pass.part = Part::InOrder;
        let own: Vec<_> = body.carried().filter(|(id, ..)| self.states.contains_key(id) && self.runs(*id)).collect();
        self.write_inside(None);
        let mut changes = self.out.truth(false);
        for (id, _, next) in own {
            let [before, after] = [id, next].map(|it| {
                let value = self.value(it);
                self.out.convert(value, Scalar::Integer(body[id].ty.bits()))
            });
            let stays = self.out.compare(Order::Equal, before, after);
            let differs = self.out.not(stays);
            changes = self.out.either(changes, differs);
        }
        Some(self.out.any(changes))
    }

    /// What a carried value is in the iteration that the pass stands at.
    pub(super) fn state(&mut self, id: Id) -> Register {
        if let Action::Carried { initial, next } = self.proof.body()[id].action
            && next == id
        {
            return self.value(initial);
        }
        let Some(&slot) = self.states.get(&id) else { return self.counted(id) };
        let state = self.out.get(slot);
        self.out.lane(state, self.proof.lanes - 1)
    }

    fn write_outputs(&mut self, end: Register) {
        let (proof, body, index) = (self.proof, self.proof.body(), self.out.get(self.next_iteration));
        self.pass = Pass::new(Part::Whole, 1, index);
        if proof.can_finish() {
            let is_finished = self.out.compare(Order::Equal, index, end);
            self.out.open();
            for (position, &id) in (body.carried().count() as u32..).zip(&body.results) {
                let value = match body.carried().find(|carried| carried.2 == id) {
                    Some((carried, ..)) => self.state(carried),
                    None if proof.forms().fixed.has(id) => self.value(id),
                    None => {
                        let last = self.out.plus(index, -1);
                        self.pass.counters.insert(INDEX, last);
                        let value = self.counted(id);
                        self.pass.counters.insert(INDEX, index);
                        value
                    }
                };
                self.out.push(Instruction::Output(position, value));
            }
            self.out.push(Instruction::Return(Status::Finished));
            self.out.close_if(is_finished, 1.0);
        }
        for (position, (id, ..)) in (0..).zip(body.carried()) {
            let value = self.state(id);
            self.out.push(Instruction::Output(position, value));
        }
        self.out.push(Instruction::Return(Status::Unfinished));
    }
}
