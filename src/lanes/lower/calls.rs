//! What runs lane by lane: the loop over the lanes, the buffers that feed it, and calls.
//!
//! ```text
//! y = pow(x, e)      becomes      buffer = x;  for (l = 0; l < 8; l++) results[l] = pow(buffer[l], e);  y = results;
//! ```
//!
//! If calls may leave different values in `errno`, it is cleared before each, and the latest iteration's failure counts.

use super::Lowering;
use crate::lanes::analysis::forms::INDEX;
use crate::lanes::body::{Callee, Errno, Id, Operation, Order, Scalar};
use crate::lanes::code::{Expression, Place, Register, Shape, Slot};

const INT: Scalar = Scalar::Integer(32);
/// How often a call is taken to fail, or anything else to happen that is an exception.
pub(super) const SELDOM: f64 = 0.001;

/// A register on the stack, where any lane can be read.
#[derive(Clone, Copy)]
pub(super) struct Buffer {
    pointer: Register,
    shape: Shape,
}

/// The last failure so far.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    iteration: Slot,
    errno: Slot,
}

/// The type that a value has in memory.
fn stored(ty: Scalar) -> Scalar {
    if let Scalar::Integer(bits) = ty { Scalar::Integer(bits.next_power_of_two().max(8)) } else { ty }
}

fn at(pointer: Register, ty: Scalar) -> Place {
    Place { pointer, offset: 0, alignment: ty.bytes(), mask: None }
}

impl Lowering<'_> {
    fn buffer(&mut self, shape: Shape) -> Buffer {
        Buffer { pointer: self.out.stack(shape.lanes * stored(shape.ty).bytes()), shape }
    }

    pub(super) fn buffered(&mut self, register: Register) -> Buffer {
        let buffer = self.buffer(self.out.shape(register));
        let ty = stored(buffer.shape.ty);
        let value = self.out.convert(register, ty);
        self.out.store(at(buffer.pointer, ty), value);
        buffer
    }

    fn place_of_lane(&mut self, Buffer { pointer, shape }: Buffer, lane: Register) -> Place {
        let bytes = self.out.long(if shape.lanes > 1 { stored(shape.ty).bytes() } else { 0 });
        let offset = self.out.multiply(lane, bytes);
        at(self.out.add(pointer, offset), stored(shape.ty))
    }

    pub(super) fn cell_of_lane(&mut self, buffer: Buffer, lane: Register) -> Register {
        let place = self.place_of_lane(buffer, lane);
        let cell = self.out.pure(Shape { ty: stored(buffer.shape.ty), lanes: 1 }, Expression::Load(place));
        self.out.convert(cell, buffer.shape.ty)
    }

    /// Writes a loop over the lanes that have an iteration. `write` gets the number of the lane.
    pub(super) fn lane_by_lane(&mut self, write: impl FnOnce(&mut Self, Register)) {
        let (zero, lanes) = (self.out.long(0), self.pass.lanes);
        let (slot, active) =
            (self.out.slot_with(zero), self.pass.tail.map_or_else(|| self.out.long(lanes), |it| it.active));
        self.out.open();
        let lane = self.out.get(slot);
        write(self, lane);
        let next = self.out.plus(lane, 1);
        self.out.put(slot, next);
        let again = self.out.compare(Order::Less, next, active);
        self.out.close_loop(again, lanes.into());
    }

    /// A vector with the first lane's value in the idle lanes of the tail.
    pub(super) fn mirrored(&mut self, vector: Register) -> Register {
        let Some(tail) = self.pass.tail else { return vector };
        let first = self.out.lane(vector, 0);
        self.out.select(tail.mask, vector, first)
    }

    pub(super) fn call(&mut self, ty: Scalar, callee: Callee, ids: &[Id], varies: bool) -> Register {
        let (mut arguments, index) = (self.values(ids), self.pass.counters.get(&INDEX).copied());
        if !varies || self.pass.lanes == 1 {
            let last = self.pass.tail.map_or_else(|| self.out.long(self.pass.lanes), |tail| tail.active);
            let last = self.out.plus(last, -1);
            let iteration = index.map(|index| self.out.add(index, last));
            return self.scalar_call(ty, callee, &arguments, iteration);
        }
        let is_vector = |register: &Register| self.out.shape(*register).lanes > 1;
        let vectors: Vec<usize> = (0..arguments.len()).filter(|&at| is_vector(&arguments[at])).collect();
        let buffers: Vec<Buffer> = vectors.iter().map(|&at| self.buffered(arguments[at])).collect();
        let results = self.buffer(Shape { ty, lanes: self.pass.lanes });
        self.lane_by_lane(|this, lane| {
            let is_wanted = this.pass.mask.map(|mask| this.out.has_lane(mask, lane));
            is_wanted.inspect(|_| this.out.open());
            for (&at, &buffer) in vectors.iter().zip(&buffers) {
                arguments[at] = this.cell_of_lane(buffer, lane);
            }
            let iteration = index.map(|index| this.out.add(index, lane));
            let result = this.scalar_call(ty, callee, &arguments, iteration);
            let (result, place) = (this.out.convert(result, stored(ty)), this.place_of_lane(results, lane));
            this.out.store(place, result);
            is_wanted.inspect(|&is_wanted| this.out.close_if(is_wanted, 0.5));
        });
        let all = self.out.load(Shape { ty: stored(ty), ..results.shape }, at(results.pointer, stored(ty)));
        let all = self.out.convert(all, ty);
        self.mirrored(all)
    }

    fn scalar_call(
        &mut self,
        ty: Scalar,
        callee: Callee,
        arguments: &[Register],
        iteration: Option<Register>,
    ) -> Register {
        let result = self.out.scalar(ty, Expression::Call(callee, arguments.to_vec()));
        if let Some((failure, iteration)) = self.failure.zip(iteration).filter(|_| callee.errno != Errno::Untouched) {
            let errno = self.errno();
            let has_failed = self.is_nonzero(errno);
            self.out.open();
            let (latest, known) = (self.out.get(failure.iteration), self.out.get(failure.errno));
            let is_earlier = self.out.compare(Order::Less, iteration, latest);
            for (slot, [old, new]) in [(failure.iteration, [latest, iteration]), (failure.errno, [known, errno])] {
                let value = self.out.compute(self.out.shape(old).ty, Operation::Select, &[is_earlier, old, new]);
                self.out.put(slot, value);
            }
            self.clear_errno();
            self.out.close_if(has_failed, SELDOM);
        }
        result
    }

    pub(super) fn is_nonzero(&mut self, integer: Register) -> Register {
        let zero = self.out.constant(self.out.shape(integer).ty, 0);
        self.out.compare(Order::Below, zero, integer)
    }

    pub(super) fn errno_address(&mut self) -> Register {
        self.out.pure(Shape { ty: Scalar::Pointer, lanes: 1 }, Expression::Errno)
    }

    pub(super) fn errno(&mut self) -> Register {
        let place = at(self.errno_address(), INT);
        self.out.load(Shape { ty: INT, lanes: 1 }, place)
    }

    pub(super) fn set_errno(&mut self, value: Register) {
        let place = at(self.errno_address(), INT);
        self.out.store(place, value);
    }

    pub(super) fn clear_errno(&mut self) {
        let zero = self.out.constant(INT, 0);
        self.set_errno(zero);
    }

    pub(super) fn start_tracking_errno(&mut self) {
        let (iteration, errno) = (self.out.long(0), self.errno());
        self.failure = Some(Failure { iteration: self.out.slot_with(iteration), errno: self.out.slot_with(errno) });
        self.clear_errno();
    }

    pub(super) fn end_tracking_errno(&mut self) {
        if let Some(failure) = self.failure.take() {
            let errno = self.out.get(failure.errno);
            self.set_errno(errno);
        }
    }
}
