//! Writes the items of one part, with a mask for the lanes that a branch or a loop has left running.
//!
//! ```text
//! if (c) v = x;                 m = mask && c;   if (any(m)) v = m ? x : v;
//! do { ... } while (c);         do { ... under m;  m = m && c; } while (any(m));
//! ```

use std::collections::{BTreeSet, HashMap};

use super::Lowering;
use super::cells::Cells;
use super::shields::Idle;
use crate::lanes::analysis::Proof;
use crate::lanes::analysis::forms::{INDEX, counter, is_fixed};
use crate::lanes::analysis::parts::Items;
use crate::lanes::body::{Action, Hazard, Id, Operation, Scalar, Variable};
use crate::lanes::code::{Instruction, Register, Shape, Slot};
use crate::math::sets::Var;

/// How often a condition on data is taken to hold, if nothing is known of it.
const TAKEN: f64 = 0.5;
/// The iterations that a loop is taken to have if its length is a parameter, and if it depends on data or on a counter.
pub(super) const TRIPS: [f64; 2] = [32.0, 16.0];
/// The longest of several such loops is taken to be this many times their mean.
const LONGEST_OF_LANES: f64 = 1.4;
/// A branch with more items than this is skipped when no lane takes it.
const MAX_UNSKIPPED_ITEMS: usize = 12;

/// The lanes of a group that have an iteration. The others repeat all that the first lane does.
#[derive(Clone, Copy)]
pub(super) struct Tail {
    pub active: Register,
    pub mask: Register,
}

/// Which items a pass writes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Part {
    InLanes,
    InOrder,
    /// All, as the source has them.
    #[default]
    Whole,
}

/// One writing of the body.
#[derive(Default)]
pub(super) struct Pass {
    pub part: Part,
    pub lanes: u32,
    pub tail: Option<Tail>,
    /// The lanes that run the code at hand, unless all do. At least one does, but in a branch that is not skipped.
    pub mask: Option<Register>,
    /// In the ordered part, the lane that runs.
    pub lane: Option<Register>,
    pub values: HashMap<Id, Register>,
    pub counters: HashMap<Var, Register>,
    /// What some registers hold in the lanes that some mask leaves out.
    pub idle: HashMap<(Register, Register), Idle>,
    pub variables: HashMap<Variable, Slot>,
    /// The slots for the `next` values that are computed in a branch, and needed after it.
    pub escapes: HashMap<Id, Slot>,
}

impl Part {
    fn items<'a>(self, proof: &'a Proof) -> &'a Items {
        match self {
            Part::InLanes => &proof.parts.in_lanes,
            Part::InOrder => &proof.parts.in_order,
            Part::Whole => &proof.summary.live,
        }
    }
}

impl Pass {
    /// A pass whose first lane has the iteration `index`.
    pub fn new(part: Part, lanes: u32, index: Register) -> Pass {
        Pass { part, lanes, counters: HashMap::from([(INDEX, index)]), ..Pass::default() }
    }
}

impl Lowering<'_> {
    pub(super) fn runs(&self, id: Id) -> bool {
        let (proof, is_done) = (self.proof, self.early.contains_key(&id) || self.pass.values.contains_key(&id));
        self.pass.part.items(proof).has(id) && !is_done && !proof.forms().fixed.has(id)
    }

    /// The items directly in a branch, a loop or the body that this pass has yet to write.
    fn inside(&self, parent: Option<Id>) -> Vec<Id> {
        self.children.get(&parent).into_iter().flatten().copied().filter(|&id| self.runs(id)).collect()
    }

    /// Whether an item, or one inside it, passes a test.
    pub(super) fn holds(&self, id: Id, test: &impl Fn(&Action) -> bool) -> bool {
        test(&self.proof.body()[id].action) || self.inside(Some(id)).into_iter().any(|inner| self.holds(inner, test))
    }

    pub(super) fn write_inside(&mut self, parent: Option<Id>) {
        self.write_list(&self.inside(parent));
    }

    pub(super) fn write_list(&mut self, ids: &[Id]) {
        let body = self.proof.body();
        // No store comes before an exit, and the loads after one have been found to lie in the same page.
        let is_touch = |action: &Action| matches!(action, Action::Load(_) | Action::Store(..));
        let barriers =
            BTreeSet::from_iter(ids.iter().filter(|&&id| body.access(id).is_none() && self.holds(id, &is_touch)));
        for run in ids.split_inclusive(|id| barriers.contains(id)) {
            let mut cells = Cells::new(self, run);
            for &id in run {
                if barriers.contains(&id) {
                    self.flush(&mut cells, |_| true);
                }
                self.watch_at(id);
                if let Some(register) = self.write_item(id, &mut cells) {
                    self.bind(id, register);
                }
            }
            self.flush(&mut cells, |_| true);
        }
    }

    pub(super) fn bind(&mut self, id: Id, register: Register) {
        self.pass.values.insert(id, register);
        if let Some(&slot) = self.pass.escapes.get(&id) {
            self.out.put(slot, register);
        }
        if self.pass.part == Part::InLanes && self.proof.parts.crossing.contains(&id) {
            let buffer = self.buffered(register);
            self.crossed.insert(id, buffer);
        }
    }

    fn write_item(&mut self, id: Id, cells: &mut Cells) -> Option<Register> {
        let (body, ty) = (self.proof.body(), self.proof.body()[id].ty);
        match body[id].action {
            Action::Compute(operation, ref operands) => return Some(self.compute(ty, operation, operands)),
            Action::Call(callee, ref arguments) => {
                return Some(self.call(ty, callee, arguments, self.proof.variance.varies(id)));
            }
            Action::Load(_) => return Some(self.load(id, cells)),
            Action::Carried { .. } if self.proof.forms().inductions.contains(&id) => return Some(self.state(id)),
            Action::Carried { .. } => return Some(self.out.get(self.states[&id])),
            Action::Read(variable) => {
                let slot = self.slot_of(variable, ty);
                return Some(self.out.get(slot));
            }
            Action::Store(_, value) => {
                let value = self.value(value);
                self.store(id, value, cells);
            }
            Action::Assign(variable, value) => {
                let (slot, mut value) = (self.slot_of(variable, ty), self.value(value));
                if let Some(mask) = self.pass.mask.filter(|_| self.proof.variance.is_partial(body, id)) {
                    let old = self.out.get(slot);
                    value = self.out.select(mask, value, old);
                }
                self.out.put(slot, value);
            }
            Action::If { condition, chance } => self.write_branch(id, condition, chance.unwrap_or(TAKEN)),
            Action::Repeat { again, speed_up } => self.write_loop(id, again, speed_up),
            Action::Leave => {
                self.out.put(self.next_iteration, self.pass.counters[&INDEX]);
                self.out.push(Instruction::Break);
            }
            Action::Input(_) | Action::Constant(_) | Action::Stack(_) => unreachable!("it is fixed"),
        }
        None
    }

    fn shape_of(&self, ty: Scalar, varies: bool) -> Shape {
        Shape { ty, lanes: if varies { self.pass.lanes } else { 1 } }
    }

    fn slot_of(&mut self, variable: Variable, ty: Scalar) -> Slot {
        let shape = self.shape_of(ty, self.proof.variance.variable_varies(variable));
        *self.pass.variables.entry(variable).or_insert_with(|| self.out.slot(shape))
    }

    fn write_branch(&mut self, id: Id, condition: Id, chance: f64) {
        let (condition, outside) = (self.value(condition), self.pass.mask);
        if self.out.shape(condition).lanes == 1 {
            self.out.open();
            self.write_inside(Some(id));
            return self.out.close_if(condition, chance);
        }
        let (mask, inside) = (self.out.both(outside, condition), self.inside(Some(id)));
        let is_light = |&inner: &Id| match self.proof.body()[inner].action {
            Action::Compute(Operation::Opaque(it), _) => it.hazard == Hazard::None,
            Action::Compute(..) | Action::Assign(..) | Action::Read(_) => true,
            _ => false,
        };
        let is_skipped = inside.len() > MAX_UNSKIPPED_ITEMS || !inside.iter().all(is_light);
        self.pass.mask = Some(mask);
        if is_skipped {
            let any = self.out.any(mask);
            self.out.open();
            self.write_list(&inside);
            self.out.close_if(any, 1.0 - (1.0 - chance).powi(self.pass.lanes as i32));
        } else {
            self.write_list(&inside);
        }
        self.pass.mask = outside;
    }

    /// The iterations that an inner loop is expected to have.
    pub(super) fn trips(&self, repeat: Id) -> f64 {
        match self.proof.summary.space.counts.get(&counter(Some(repeat))).map(|count| &count.last) {
            Some(last) if is_fixed(last) => last.as_constant().map_or(TRIPS[0], |last| last as f64 + 1.0),
            _ => TRIPS[1],
        }
    }

    fn write_loop(&mut self, id: Id, again: Id, speed_up: f64) {
        let (proof, body, outside) = (self.proof, self.proof.body(), self.pass.mask);
        self.pack_before(id);
        let mut carried = Vec::new();
        for inner in self.inside(Some(id)) {
            let Action::Carried { initial, next } = body[inner].action else { continue };
            let shape = self.shape_of(body[inner].ty, proof.variance.varies(inner));
            let (slot, initial) = (self.out.slot(shape), self.value(initial));
            self.out.put(slot, initial);
            if body[next].parent != Some(id)
                && body.ancestors(next).any(|outer| outer == id)
                && !proof.forms().fixed.has(next)
            {
                let shape = self.shape_of(body[next].ty, proof.variance.varies(next));
                self.pass.escapes.entry(next).or_insert_with(|| self.out.slot(shape));
            }
            carried.push((inner, next, slot));
        }
        let running = (self.pass.lanes > 1 && proof.variance.varies(id)).then(|| {
            let all = outside.unwrap_or_else(|| self.out.truth(true));
            let all = self.out.widen(all, self.pass.lanes);
            self.out.slot_with(all)
        });
        let zero = self.out.long(0);
        let iteration = self.out.slot_with(zero);

        self.out.open();
        let own = self.out.get(iteration);
        self.pass.counters.insert(counter(Some(id)), own);
        self.pass.mask = running.map(|slot| self.out.get(slot)).or(outside);
        for &(inner, _, slot) in &carried {
            let current = self.out.get(slot);
            self.bind(inner, current);
        }
        self.write_inside(Some(id));
        for (_, next, slot) in carried {
            let escape =
                self.pass.escapes.get(&next).copied().filter(|_| body.ancestors(next).any(|outer| outer == id));
            let next = if let Some(escape) = escape { self.out.get(escape) } else { self.value(next) };
            self.out.put(slot, next);
        }
        let next = self.out.plus(own, 1);
        self.out.put(iteration, next);
        let mut again = self.value(again);
        if let Some(running) = running {
            again = self.out.both(self.pass.mask, again);
            self.out.put(running, again);
        }
        let again = self.out.any(again);
        let factor = match self.pass.part {
            Part::InLanes if running.is_some() => LONGEST_OF_LANES,
            Part::InLanes | Part::InOrder => 1.0,
            Part::Whole => speed_up.recip(),
        };
        self.out.close_loop(again, self.trips(id) * factor);
        self.pass.mask = outside;
    }
}
