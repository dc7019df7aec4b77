//! Random loops of any shape, for the lanes.

use doall::host::lanes::body::{
    Access, Action, Body, Callee, Class, Errno, Hazard, Id, Item, Opaque, Operation, Order, Scalar, Variable,
};
use doall::region::Cost;
use fastrand::Rng;

const REAL: Scalar = Scalar::Real(64);
const LONG: Scalar = Scalar::LONG;
/// The classes of memory. Each has the input of its own number for a base, and the sizes come after those.
const WRITTEN: u32 = 0;
const READ: u32 = 1;
const SCRATCH: u32 = 2;
const SCATTERED: u32 = 3;
const INDICES: u32 = 4;
const CLASSES: u32 = 5;

struct Writer {
    random: Rng,
    items: Vec<Item>,
    parent: Option<Id>,
    bases: Vec<Id>,
    sizes: Vec<Id>,
    /// The counters around what is being written, outermost first, and the real values that it can use.
    counters: Vec<Id>,
    values: Vec<Id>,
    variables: u32,
}

/// A loop that is parallel more often than not.
pub fn random_body(seed: u64) -> Body {
    let (items, bases, sizes, counters, values) = Default::default();
    let random = Rng::with_seed(seed);
    let mut it = Writer { random, items, parent: None, bases, sizes, counters, values, variables: 0 };
    it.bases = (0..CLASSES).map(|number| it.push(Scalar::Pointer, Action::Input(number))).collect();
    it.sizes = (CLASSES..CLASSES + 3).map(|number| it.push(LONG, Action::Input(number))).collect();
    let (zero, factor) = (it.constant(0), it.push(REAL, Action::Input(CLASSES + 3)));
    let counter = it.carried(zero);
    let kept: Vec<Id> = (0..it.random.usize(..3)).map(|_| it.carried(factor)).collect();
    (it.counters, it.values) = (vec![counter], vec![factor]);
    it.values.extend(kept.first().filter(|_| it.random.u8(..4) == 0));
    if it.random.u8(..6) == 0 {
        it.search();
    }
    it.statements(2);
    it.store(WRITTEN);
    let mut results = Vec::new();
    for carried in kept {
        let term = it.value();
        results.push(if it.random.u8(..4) == 0 { term } else { it.combine(carried, term) });
        it.set_next(carried, results[results.len() - 1]);
    }
    let again = it.count_up(counter, it.sizes[0]);
    let is_restrict = it.random.bool();
    let apart_from = |own: u32| (0..CLASSES).filter(|&it| it != own && (is_restrict || it.max(own) > READ)).collect();
    let class = |object| Class { object, apart_from: apart_from(object), ..Class::default() };
    Body { items: it.items, again, results, classes: (0..CLASSES).map(class).collect(), is_through_calls: false }
}

impl Writer {
    fn push(&mut self, ty: Scalar, action: Action) -> Id {
        let parent = self.parent.filter(|_| !matches!(action, Action::Constant(_)));
        self.items.push(Item { ty, action, parent });
        Id(self.items.len() as u32 - 1)
    }

    fn constant(&mut self, value: i64) -> Id {
        self.push(LONG, Action::Constant(value))
    }

    fn compute(&mut self, ty: Scalar, operation: Operation, operands: &[Id]) -> Id {
        self.push(ty, Action::Compute(operation, operands.to_vec()))
    }

    fn opaque(&mut self, ty: Scalar, hazard: Hazard, operands: &[Id]) -> Id {
        let (handle, cost) = (self.items.len() as u32, Cost::Arithmetic);
        self.compute(ty, Operation::Opaque(Opaque { handle, cost, hazard, regroups: false, picks: false }), operands)
    }

    fn plus(&mut self, first: Id, second: Id) -> Id {
        self.compute(LONG, Operation::Add { is_exact: true }, &[first, second])
    }

    fn times(&mut self, first: Id, second: Id) -> Id {
        self.compute(LONG, Operation::Multiply { is_exact: true }, &[first, second])
    }

    fn carried(&mut self, initial: Id) -> Id {
        self.push(self.items[initial.0 as usize].ty, Action::Carried { initial, next: initial })
    }

    fn set_next(&mut self, carried: Id, value: Id) {
        let Action::Carried { next, .. } = &mut self.items[carried.0 as usize].action else { unreachable!() };
        *next = value;
    }

    /// Steps a counter, and gives the truth value that it is still below an end.
    fn count_up(&mut self, counter: Id, end: Id) -> Id {
        let one = self.constant(1);
        let next = self.plus(counter, one);
        self.set_next(counter, next);
        self.compute(Scalar::TRUTH, Operation::Compare(Order::Less), &[next, end])
    }

    fn cell(&mut self, class: u32, subscript: Id) -> Access {
        let bytes = self.constant(8);
        let offset = self.times(subscript, bytes);
        let base = self.bases[class as usize];
        let address = self.compute(Scalar::Pointer, Operation::Add { is_exact: false }, &[base, offset]);
        Access { address, class, alignment: 8, is_always_readable: false }
    }

    fn index(&mut self) -> Id {
        let cell = self.cell(INDICES, self.counters[self.counters.len() - 1]);
        self.push(LONG, Action::Load(cell))
    }

    fn subscript(&mut self, class: u32) -> Id {
        let (outer, inner) = (self.counters[0], self.random.choice(&self.counters[1..]).copied());
        let is_usual = class == WRITTEN && self.random.u8(..8) > 0;
        let shift = if is_usual { 0 } else { self.random.i64(-1..3) };
        let stride = self.random.choice(if is_usual { &[1][..] } else { &[1, 1, 1, -1, 0, 2, 3, 5] }).unwrap();
        let [shift, stride, far] = [shift, *stride, 1000].map(|it| self.constant(it));
        let own = match (class, inner) {
            (SCATTERED, _) => self.index(),
            (READ, _) if self.random.u8(..6) == 0 => self.index(),
            (READ, _) if self.random.u8(..8) == 0 => {
                let bits = self.random.i64(1..4);
                let operands = [self.plus(outer, stride), self.constant(bits)];
                self.compute(LONG, Operation::ShiftRight, &operands)
            }
            (SCRATCH, _) => inner.unwrap_or(shift),
            (_, Some(inner)) => {
                let pitch = self.random.choice([far, self.sizes[2]]).unwrap();
                let [row, column] = if self.random.bool() { [outer, inner] } else { [inner, outer] };
                let start = self.times(row, pitch);
                self.plus(start, column)
            }
            (_, None) => self.times(outer, stride),
        };
        if class == SCRATCH { own } else { self.plus(own, shift) }
    }

    fn load(&mut self, class: u32) -> Id {
        let subscript = self.subscript(class);
        let cell = self.cell(class, subscript);
        self.push(REAL, Action::Load(cell))
    }

    fn store(&mut self, class: u32) {
        let (value, subscript) = (self.value(), self.subscript(class));
        let cell = self.cell(class, subscript);
        let old = (class != SCRATCH && self.random.bool()).then(|| self.push(REAL, Action::Load(cell)));
        let value = old.map_or(value, |old| self.combine(old, value));
        self.push(REAL, Action::Store(cell, value));
    }

    fn combine(&mut self, first: Id, second: Id) -> Id {
        let hazard = self.random.choice([Hazard::None, Hazard::Sum, Hazard::Product, Hazard::Quotient]).unwrap();
        self.opaque(REAL, hazard, &[first, second])
    }

    fn value(&mut self) -> Id {
        let known = self.values[self.random.usize(..self.values.len())];
        match self.random.u8(..12) {
            0..2 => known,
            2 => {
                let errno = [Errno::Untouched, Errno::DomainError, Errno::RangeError, Errno::Either];
                let callee = Callee { handle: self.items.len() as u32, errno: self.random.choice(errno).unwrap() };
                self.push(REAL, Action::Call(callee, vec![known]))
            }
            kind => {
                let loaded = self.load(if kind == 3 { WRITTEN } else { READ });
                self.combine(known, loaded)
            }
        }
    }

    fn condition(&mut self) -> Id {
        let inner = self.counters[self.counters.len() - 1];
        let sides = match self.random.u8(..4) {
            0 => [self.sizes[1], self.sizes[2]],
            1 => [inner, self.sizes[1]],
            _ => [self.index(), self.constant(6)],
        };
        self.compute(Scalar::TRUTH, Operation::Compare(Order::Less), &sides)
    }

    /// Writes inside a branch or a loop, which hands on one value.
    fn inside(&mut self, head: Action, write: impl FnOnce(&mut Self, Id) -> Id) {
        self.variables += 1;
        let (variable, known) = (Variable(self.variables), self.values.len());
        self.push(REAL, Action::Assign(variable, self.values[known - 1]));
        let head = self.push(Scalar::TRUTH, head);
        let outside = self.parent.replace(head);
        let result = write(self, head);
        self.push(REAL, Action::Assign(variable, result));
        self.parent = outside;
        self.values.truncate(known);
        let read = self.push(REAL, Action::Read(variable));
        self.values.push(read);
    }

    fn inner_loop(&mut self, end: Id, write: impl FnOnce(&mut Self) -> Id) {
        let (zero, initial) = (self.constant(0), self.values[self.values.len() - 1]);
        self.inside(Action::Repeat { again: zero, speed_up: 1.0 }, |this, head| {
            let (counter, state) = (this.carried(zero), this.carried(initial));
            this.counters.push(counter);
            this.values.push(state);
            let term = write(this);
            let next = this.combine(state, term);
            this.set_next(state, next);
            this.counters.pop();
            this.items[head.0 as usize].action = Action::Repeat { again: this.count_up(counter, end), speed_up: 1.0 };
            next
        });
    }

    fn leave_if(&mut self, condition: Id) {
        let outside = self.parent;
        self.parent = Some(self.push(Scalar::TRUTH, Action::If { condition, chance: None }));
        self.push(Scalar::TRUTH, Action::Leave);
        self.parent = outside;
    }

    fn search(&mut self) {
        let sides = [self.index(), self.constant(11)];
        let is_found = self.compute(Scalar::TRUTH, Operation::Compare(Order::Equal), &sides);
        self.leave_if(is_found);
    }

    fn statements(&mut self, depth: u32) {
        for _ in 0..self.random.u8(1..4) {
            match self.random.u8(..if depth > 0 { 24 } else { 10 }) {
                0..7 => {
                    let value = self.value();
                    self.values.push(value);
                }
                7..9 => self.store(WRITTEN),
                9 => self.store(SCATTERED),
                10..15 => {
                    let condition = self.condition();
                    self.inside(Action::If { condition, chance: None }, |this, _| {
                        this.statements(depth - 1);
                        this.value()
                    });
                }
                15..20 => {
                    let ends = [self.sizes[1], self.index(), self.constant(3), self.counters[0]];
                    let end = self.random.choice(ends).unwrap();
                    self.inner_loop(end, |this| {
                        this.statements(depth - 1);
                        this.value()
                    });
                }
                20..23 => {
                    let read_end = self.sizes[self.random.usize(1..3)];
                    self.inner_loop(self.sizes[1], |this| {
                        this.store(SCRATCH);
                        this.value()
                    });
                    self.inner_loop(read_end, |this| this.load(SCRATCH));
                }
                _ => {
                    let condition = self.condition();
                    self.leave_if(condition);
                }
            }
        }
    }
}
