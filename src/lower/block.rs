//! Emits the copies of a run of statements as straight-line code, with no load, store or operation that it can spare.

use std::collections::HashMap;

use super::cells::{Key, is_strided, lane_of};
use super::emitter::{Emitter, Offsets, Pinned, Together};
use super::scanned::{Cell, Task};
use super::transpose::{Keyed, group_columns};
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::{AccessId, Source, Type, ValueId};
use crate::model::tree::{Buffer, Expr, Place, Register, Shape, Step};

/// How far ahead a walk down a column, and one along many rows, prefetch.
const ROWS_AHEAD: Int = 12;
const BYTES_AHEAD: Int = 192;
/// The most bytes between rows that need no prefetching.
const SHORT_STEP: Int = 512;

/// A register that equals some cells.
struct Held {
    key: Key,
    register: Register,
    /// The step that stored it, unless a load has needed that store since.
    unread_store: Option<usize>,
}

/// A pure step, apart from its result.
#[derive(PartialEq, Eq, Hash)]
enum Pure {
    Input(u32, Type),
    Index(Expr, i64, Type),
    Splat(Register),
    Compute(u32, Vec<Register>),
}

/// One copy of one task.
#[derive(Clone, Copy)]
struct Instance<'a> {
    task: &'a Task,
    offsets: &'a Offsets,
}

pub(super) struct Block<'a, 'k> {
    emitter: &'a mut Emitter<'k>,
    together: &'a Together,
    /// `None` is a store that a later one has made needless.
    steps: Vec<Option<Keyed>>,
    held: Vec<Held>,
    computed: HashMap<Pure, Register>,
}

impl<'a, 'k> Block<'a, 'k> {
    pub fn new(emitter: &'a mut Emitter<'k>, together: &'a Together) -> Self {
        Self { emitter, together, steps: Vec::new(), held: Vec::new(), computed: HashMap::new() }
    }

    /// Emits each copy of some tasks.
    pub fn run(mut self, tasks: &[Task], steps: &mut Vec<Step>) {
        for offsets in &self.together.copies() {
            for task in tasks {
                let instance = Instance { task, offsets };
                if task.guards.is_empty() {
                    self.perform(instance);
                    continue;
                }
                let test =
                    Emitter::test(&task.guards, |form| self.expr(&self.together.at(offsets, form), instance, true));
                let mut guarded = Block::new(self.emitter, self.together);
                guarded.perform(instance);
                let then = guarded.finish();
                self.steps.push(Some((Step::If(test, then, Vec::new()), None)));
                self.held.clear();
            }
        }
        steps.extend(self.finish());
    }

    /// Loads each copy of some accesses into a register that stands for it from now on. Returns the position among
    /// the pinned cells, and the place, of each that must be stored in the end.
    pub fn pin<'t>(
        mut self,
        accesses: impl Iterator<Item = (&'t Task, AccessId)> + Clone,
        steps: &mut Vec<Step>,
    ) -> Vec<(usize, Place)> {
        let mut stores = Vec::new();
        for offsets in &self.together.copies() {
            for (task, access) in accesses.clone() {
                let (key, place) = self.locate(access, Instance { task, offsets }, None, None);
                let pin = self.emitter.pinned.iter().position(|pin| pin.key == key).unwrap_or_else(|| {
                    let register = self.load(key.clone(), place.clone());
                    self.emitter.pinned.push(Pinned { key, register, is_written: false, stored: None });
                    self.emitter.pinned.len() - 1
                });
                if self.emitter.kernel.region[access].writes()
                    && !std::mem::replace(&mut self.emitter.pinned[pin].is_written, true)
                {
                    if let Some(predicate) = self.emitter.kernel.region[access].predicate {
                        let ty = self.emitter.kernel.region[predicate].ty;
                        let none = Expr::Constant(0);
                        let never =
                            self.pure(Pure::Index(none.clone(), 0, ty), ty, 1, |result| Step::Index(result, none, 0));
                        self.emitter.pinned[pin].stored = Some(self.widen(never, self.emitter.pinned[pin].key.lanes));
                    }
                    stores.push((pin, place));
                }
            }
        }
        steps.extend(self.finish());
        stores
    }

    fn finish(self) -> Vec<Step> {
        group_columns(self.emitter, self.steps.into_iter().flatten().collect())
    }

    fn perform(&mut self, instance: Instance) {
        let kernel = self.emitter.kernel;
        let mut values = HashMap::new();
        let (value, (key, place)) = match &instance.task.fills {
            Some((value, cell)) => (*value, self.locate_cell(cell, kernel.region[*value].ty, instance)),
            None => {
                let write = kernel.statements[instance.task.placement.statement].write;
                let predicate =
                    kernel.region[write].predicate.map(|predicate| self.value(predicate, instance, &mut values));
                (
                    kernel.region[write].stored.expect("a statement stores"),
                    self.locate(write, instance, predicate, None),
                )
            }
        };
        let value = self.value(value, instance, &mut values);
        let value = self.widen(value, key.lanes);
        let is_cell = |pin: &Pinned| pin.stored.is_some() && pin.key == Key { is_exact: true, ..key.clone() };
        match (place.predicate, self.emitter.pinned.iter().position(is_cell)) {
            (Some(predicate), Some(pin)) => {
                let Pinned { register, stored, .. } = self.emitter.pinned[pin];
                self.emitter.pinned[pin].register = self.select(predicate, value, register);
                self.emitter.pinned[pin].stored = stored.map(|stored| self.select(predicate, predicate, stored));
            }
            _ => self.store(key, place, value),
        }
    }

    fn select(&mut self, condition: Register, then: Register, otherwise: Register) -> Register {
        let Shape { ty, lanes } = self.emitter.shape(then);
        let select =
            self.emitter.kernel.region.logic.select(ty).expect("a cell is promoted only if its type has a select");
        let operands = vec![condition, then, otherwise];
        self.pure(Pure::Compute(select.handle, operands.clone()), ty, lanes, |result| {
            Step::Compute(result, select, operands)
        })
    }

    /// The register of a value, which is a scalar if all lanes agree on it.
    fn value(&mut self, root: ValueId, instance: Instance, values: &mut HashMap<ValueId, Register>) -> Register {
        let kernel = self.emitter.kernel;
        let mut pending = vec![root];
        while let Some(&value) = pending.last() {
            let packed = instance.task.packed.iter().find(|packed| packed.0 == value);
            let missing = kernel.operands(value).into_iter().find(|operand| !values.contains_key(operand));
            let register = match (values.get(&value), packed, missing) {
                (Some(&known), ..) => known,
                (_, Some((_, cell)), _) => {
                    let (key, place) = self.locate_cell(cell, kernel.region[value].ty, instance);
                    self.load(key, place)
                }
                (_, _, Some(operand)) => {
                    pending.push(operand);
                    continue;
                }
                _ => self.compute(value, instance, values),
            };
            values.insert(value, register);
            pending.pop();
        }
        values[&root]
    }

    /// Emits a value whose operands are in `values`.
    fn compute(&mut self, value: ValueId, instance: Instance, values: &HashMap<ValueId, Register>) -> Register {
        let region = &self.emitter.kernel.region;
        let ty = region[value].ty;
        match &region[value].source {
            Source::Input(input) => self.pure(Pure::Input(*input, ty), ty, 1, |result| Step::Input(result, *input)),
            Source::Index(form) => {
                let form = instance.task.placement.in_levels(form);
                let step = self.together.lane_step(&form) as i64;
                let first = self.expr(&self.together.at(instance.offsets, &form), instance, false);
                let lanes = if step == 0 { 1 } else { self.lanes() };
                self.pure(Pure::Index(first.clone(), step, ty), ty, lanes, |result| Step::Index(result, first, step))
            }
            Source::Loaded(load) => {
                let [predicate, displacement] =
                    [region[*load].predicate, region[*load].displacement].map(|value| Some(values[&value?]));
                let (key, place) = self.locate(*load, instance, predicate, displacement);
                self.load(key, place)
            }
            Source::Computed(operation, operands) => {
                let lanes = operands.iter().map(|operand| self.emitter.shape(values[operand]).lanes).max().unwrap_or(1);
                let operands: Vec<Register> =
                    operands.iter().map(|operand| self.widen(values[operand], lanes)).collect();
                self.pure(Pure::Compute(operation.handle, operands.clone()), ty, lanes, |result| {
                    Step::Compute(result, *operation, operands)
                })
            }
        }
    }

    fn lanes(&self) -> u32 {
        self.together.vector.as_ref().map_or(1, |vector| vector.lanes)
    }

    fn pure(&mut self, what: Pure, ty: Type, lanes: u32, step: impl FnOnce(Register) -> Step) -> Register {
        *self.computed.entry(what).or_insert_with(|| {
            let result = self.emitter.register(ty, lanes);
            self.steps.push(Some((step(result), None)));
            result
        })
    }

    fn widen(&mut self, register: Register, lanes: u32) -> Register {
        let shape = self.emitter.shape(register);
        if shape.lanes == lanes {
            return register;
        }
        self.pure(Pure::Splat(register), shape.ty, lanes, |result| Step::Splat(result, register))
    }

    fn expr(&self, form: &Affine, instance: Instance, exact: bool) -> Expr {
        self.emitter.statement_expr(form, (&instance.task.placement, self.together, instance.offsets), exact)
    }

    fn locate(
        &mut self,
        id: AccessId,
        instance: Instance,
        predicate: Option<Register>,
        displacement: Option<Register>,
    ) -> (Key, Place) {
        let kernel = self.emitter.kernel;
        let access = &kernel.region[id];
        let (mut key, mut place) = match instance.task.locals.iter().find(|local| local.0 == id) {
            Some((_, cell)) => self.locate_cell(cell, access.ty, instance),
            None => {
                let subscripts = self.moved(&instance.task.placement.subscripts(kernel, id), instance);
                self.place(Buffer::Array(access.array), access.ty, subscripts, instance)
            }
        };
        key.is_undisturbed = instance.task.undisturbed.contains(&id);
        place.origin = kernel.origins[id.0 as usize];
        place.ahead = self.ahead(&key);
        for register in predicate.into_iter().chain(displacement) {
            key.is_exact = false;
            key.lanes = key.lanes.max(self.emitter.shape(register).lanes);
        }
        self.spread(&key, &mut place);
        [place.predicate, place.displacement] =
            [predicate, displacement].map(|register| Some(self.widen(register?, key.lanes)));
        (key, place)
    }

    /// How far ahead to prefetch a vector in the innermost loop. The hardware follows a few rows well enough, but
    /// neither a column nor a row for each lane.
    fn ahead(&self, key: &Key) -> Vec<i64> {
        let Some(level) = self.together.walking.filter(|_| key.lanes > 1 && matches!(key.buffer, Buffer::Array(_)))
        else {
            return Vec::new();
        };
        let steps = || key.subscripts.iter().map(|(form, _)| form.coefficient(level));
        let iterations = match (is_strided(steps()), is_strided(key.subscripts.iter().map(|subscript| subscript.1))) {
            (true, false) if self.is_short_step(key, level) => 0,
            (true, false) => ROWS_AHEAD,
            (false, true) => BYTES_AHEAD / Int::from(key.ty.bytes),
            _ => 0,
        };
        if steps().all(|step| step * iterations == 0) {
            Vec::new()
        } else {
            steps().map(|step| (step * iterations) as i64).collect()
        }
    }

    /// Whether an iteration moves a cell of an array by a known distance that the hardware follows by itself.
    fn is_short_step(&self, key: &Key, level: Var) -> bool {
        let Buffer::Array(array) = key.buffer else { return false };
        let moves = key
            .subscripts
            .iter()
            .zip(&self.emitter.kernel.region[array].strides)
            .filter(|((form, _), _)| form.uses(level));
        let bytes: Option<Int> =
            moves.map(|((form, _), stride)| Some(form.coefficient(level) * Int::from(stride.as_constant()?))).sum();
        bytes.is_some_and(|bytes| bytes.abs() <= SHORT_STEP)
    }

    fn locate_cell(&self, cell: &Cell, ty: Type, instance: Instance) -> (Key, Place) {
        let home = &self.emitter.homes[&cell.temporary];
        let mut subscripts = self.moved(&cell.subscripts, instance);
        subscripts.extend(home.per_copy.then(|| (instance.offsets.jam.clone(), 0)));
        // Along the edges of a wave, its lanes run one by one as the copies of a jammed loop do.
        let lane = if self.together.vector.is_some() {
            (instance.offsets.vector.into(), 1)
        } else {
            (instance.offsets.jam.clone(), 0)
        };
        subscripts.extend(home.per_lane.then_some(lane));
        let (key, mut place) = self.place(Buffer::Scratch(home.scratch), ty, subscripts, instance);
        for (subscript, origin) in place.subscripts.iter_mut().zip(&home.origins) {
            *subscript = subscript.clone() - origin.clone();
        }
        self.spread(&key, &mut place);
        (key, place)
    }

    fn moved(&self, subscripts: &[Affine], instance: Instance) -> Vec<(Affine, Int)> {
        subscripts
            .iter()
            .map(|form| (self.together.at(instance.offsets, form), self.together.lane_step(form)))
            .collect()
    }

    fn place(&self, buffer: Buffer, ty: Type, subscripts: Vec<(Affine, Int)>, instance: Instance) -> (Key, Place) {
        let place = Place {
            buffer,
            subscripts: subscripts.iter().map(|subscript| self.expr(&subscript.0, instance, true)).collect(),
            lane_steps: Vec::new(),
            active_lanes: None,
            predicate: None,
            displacement: None,
            ahead: Vec::new(),
            origin: None,
        };
        // A derived variable has the same name in every copy, but not the same value.
        let is_exact = !subscripts
            .iter()
            .flat_map(|subscript| subscript.0.vars())
            .any(|var| matches!(var, Var::Loop(_) | Var::Quotient(_)));
        let lanes = if subscripts.iter().any(|subscript| subscript.1 != 0) { self.lanes() } else { 1 };
        (Key { buffer, ty, subscripts, lanes, is_exact, is_undisturbed: false }, place)
    }

    /// Gives a place the lanes of its key.
    fn spread(&self, key: &Key, place: &mut Place) {
        if let Some(vector) = self.together.vector.as_ref().filter(|_| key.lanes > 1) {
            place.lane_steps = key.subscripts.iter().map(|subscript| subscript.1 as i64).collect();
            place.active_lanes = vector.active.clone();
        }
    }

    fn load(&mut self, key: Key, place: Place) -> Register {
        let pinned = self.emitter.pinned.iter().map(|pin| (&pin.key, pin.register));
        let mut known = pinned.chain(self.held.iter().map(|held| (&held.key, held.register)));
        if let Some((_, register)) = known.find(|known| *known.0 == key) {
            return register;
        }
        if let Some(register) = self.shift_lanes(&key, &place) {
            self.held.push(Held { key, register, unread_store: None });
            return register;
        }
        self.held.iter_mut().filter(|held| held.key.may_overlap(&key)).for_each(|held| held.unread_store = None);
        let register = self.emitter.register(key.ty, key.lanes);
        self.steps.push(Some((Step::Load(register, place), Some(key.clone()))));
        if key.is_exact {
            self.held.push(Held { key, register, unread_store: None });
        }
        register
    }

    /// A strided vector, made from one in a register that has all its cells but the first or the last.
    fn shift_lanes(&mut self, key: &Key, place: &Place) -> Option<Register> {
        if !key.is_exact
            || place.active_lanes.is_some()
            || !is_strided(key.subscripts.iter().map(|subscript| subscript.1))
        {
            return None;
        }
        let lanes = key.lanes;
        let held = |shift: Int| Some((shift, self.held.iter().find(|held| held.key == key.advanced(shift))?.register));
        let (shift, neighbour) = held(1).or_else(|| held(-1))?;
        let missing = if shift == 1 { 0 } else { lanes - 1 };
        let subscripts = key.advanced(missing.into()).subscripts.into_iter().map(|(form, _)| (form, 0)).collect();
        let cell = Place { lane_steps: Vec::new(), ahead: Vec::new(), ..lane_of(place, missing) };
        let scalar = self.load(Key { subscripts, lanes: 1, ..key.clone() }, cell);
        let (edge, result) = (self.widen(scalar, lanes), self.emitter.register(key.ty, lanes));
        let source = |lane: u32| if lane == missing { lanes } else { lane.wrapping_add_signed(-shift as i32) };
        self.steps.push(Some((Step::Shuffle(result, [neighbour, edge], (0..lanes).map(source).collect()), None)));
        Some(result)
    }

    fn store(&mut self, key: Key, place: Place, register: Register) {
        if let Some(pin) = self.emitter.pinned.iter_mut().find(|pin| pin.key == key) {
            pin.register = register;
            return;
        }
        if let Some(overwritten) = self.held.iter().find(|held| held.key == key).and_then(|held| held.unread_store) {
            self.steps[overwritten] = None;
        }
        self.held.retain(|held| !held.key.may_overlap(&key));
        if key.is_exact {
            self.held.push(Held { key: key.clone(), register, unread_store: Some(self.steps.len()) });
        }
        self.steps.push(Some((Step::Store(register, place), Some(key))));
    }
}
