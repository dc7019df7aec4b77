//! Builds code, and computes nothing twice where the first result is visible.

use std::collections::HashMap;

use crate::lanes::body::{Operation, Order, Scalar};
use crate::lanes::code::{Code, Expression, Instruction, Place, Register, Shape, Slot};
use crate::lower::networks::Shuffles;

pub(super) const ADD: Operation = Operation::Add { is_exact: false };
pub(super) const SUBTRACT: Operation = Operation::Subtract { is_exact: false };
pub(super) const MULTIPLY: Operation = Operation::Multiply { is_exact: false };

/// A list of instructions that is being written, with its pure values.
#[derive(Default)]
struct Scope {
    instructions: Vec<Instruction>,
    known: HashMap<(Shape, Expression), Register>,
}

pub(super) struct Writer {
    code: Code,
    /// The lists that are open, outermost first.
    scopes: Vec<Scope>,
    /// The scalars that are constants, with their bits.
    constants: HashMap<Register, i64>,
    /// The vectors that were made of scalars: one for all lanes, or one for each.
    made_of: HashMap<Register, Vec<Register>>,
}

impl Writer {
    pub fn new() -> Writer {
        let (code, constants, made_of) = Default::default();
        Writer { code, scopes: vec![Scope::default()], constants, made_of }
    }

    pub fn finish(mut self) -> Code {
        Code { instructions: self.close(), ..self.code }
    }

    pub fn shape(&self, register: Register) -> Shape {
        self.code.registers[register.0 as usize]
    }

    pub fn push(&mut self, instruction: Instruction) {
        self.scopes.last_mut().expect("the outermost list stays open").instructions.push(instruction);
    }

    /// Starts a nested list.
    pub fn open(&mut self) {
        self.scopes.push(Scope::default());
    }

    pub fn close(&mut self) -> Vec<Instruction> {
        self.scopes.pop().expect("a list is open").instructions
    }

    /// Ends a nested list as one that runs if a condition from before it holds.
    pub fn close_if(&mut self, condition: Register, chance: f64) {
        let body = self.close();
        self.push(Instruction::If { condition, chance, body });
    }

    pub fn close_loop(&mut self, again: Register, trips: f64) {
        let body = self.close();
        self.push(Instruction::Repeat { again, trips, body });
    }

    /// A value that is computed here, whether or not the same has been before.
    pub fn define(&mut self, shape: Shape, expression: Expression) -> Register {
        self.code.registers.push(shape);
        let register = Register(self.code.registers.len() as u32 - 1);
        self.push(Instruction::Define(register, expression));
        register
    }

    pub fn scalar(&mut self, ty: Scalar, expression: Expression) -> Register {
        self.define(Shape { ty, lanes: 1 }, expression)
    }

    /// A value that depends on its operands alone.
    pub fn pure(&mut self, shape: Shape, expression: Expression) -> Register {
        let key = (shape, expression);
        self.scopes.iter().find_map(|scope| scope.known.get(&key).copied()).unwrap_or_else(|| {
            let register = self.define(shape, key.1.clone());
            self.scopes.last_mut().expect("a list is open").known.insert(key, register);
            register
        })
    }

    pub fn constant(&mut self, ty: Scalar, bits: i64) -> Register {
        let register = self.constants(ty, vec![bits]);
        self.constants.insert(register, bits);
        register
    }

    pub fn constants(&mut self, ty: Scalar, lanes: Vec<i64>) -> Register {
        self.pure(Shape { ty, lanes: lanes.len() as u32 }, Expression::Constant(lanes))
    }

    pub fn long(&mut self, value: impl Into<i64>) -> Register {
        self.constant(Scalar::LONG, value.into())
    }

    pub fn truth(&mut self, holds: bool) -> Register {
        self.constant(Scalar::TRUTH, -i64::from(holds))
    }

    pub fn as_constant(&self, register: Register) -> Option<i64> {
        self.constants.get(&register).copied()
    }

    /// A value with so many lanes, if it is a scalar.
    pub fn widen(&mut self, register: Register, lanes: u32) -> Register {
        let shape = self.shape(register);
        if shape.lanes >= lanes {
            return register;
        }
        let vector = self.pure(Shape { lanes, ..shape }, Expression::Splat(register));
        self.made_of.insert(vector, vec![register]);
        vector
    }

    pub fn gather(&mut self, scalars: Vec<Register>) -> Register {
        let shape = Shape { lanes: scalars.len() as u32, ..self.shape(scalars[0]) };
        let vector = self.pure(shape, Expression::Gather(scalars.clone()));
        self.made_of.insert(vector, scalars);
        vector
    }

    /// One lane of a vector, or a scalar as it is.
    pub fn lane(&mut self, register: Register, lane: u32) -> Register {
        match (self.shape(register), self.made_of.get(&register)) {
            (Shape { lanes: 1, .. }, _) => register,
            (_, Some(scalars)) => scalars[lane as usize % scalars.len()],
            (shape, None) => self.pure(Shape { lanes: 1, ..shape }, Expression::Lane(register, lane)),
        }
    }

    /// An operation on vectors, or on scalars if all its operands are.
    pub fn compute(&mut self, ty: Scalar, operation: Operation, operands: &[Register]) -> Register {
        let lanes = operands.iter().map(|&operand| self.shape(operand).lanes).max().unwrap_or(1);
        let operands = operands.iter().map(|&operand| self.widen(operand, lanes)).collect();
        self.pure(Shape { ty, lanes }, Expression::Compute(operation, operands))
    }

    pub fn add(&mut self, first: Register, second: Register) -> Register {
        match [first, second].map(|term| self.as_constant(term)) {
            [_, Some(0)] => first,
            [Some(0), _] if self.shape(first).ty != Scalar::Pointer => second,
            _ => self.compute(self.shape(first).ty, ADD, &[first, second]),
        }
    }

    pub fn plus(&mut self, long: Register, constant: impl Into<i64>) -> Register {
        let constant = self.long(constant);
        self.add(long, constant)
    }

    pub fn subtract(&mut self, first: Register, second: Register) -> Register {
        if self.as_constant(second) == Some(0) {
            first
        } else {
            self.compute(self.shape(first).ty, SUBTRACT, &[first, second])
        }
    }

    pub fn multiply(&mut self, first: Register, second: Register) -> Register {
        let ty = self.shape(first).ty;
        match [first, second].map(|factor| self.as_constant(factor)) {
            [Some(first), Some(second)] if ty == Scalar::LONG => self.constant(ty, first.wrapping_mul(second)),
            [_, Some(1)] | [Some(0), _] => first,
            [Some(1), _] | [_, Some(0)] => second,
            _ => self.compute(ty, MULTIPLY, &[first, second]),
        }
    }

    pub fn compare(&mut self, order: Order, first: Register, second: Register) -> Register {
        self.compute(Scalar::TRUTH, Operation::Compare(order), &[first, second])
    }

    pub fn select(&mut self, condition: Register, then: Register, otherwise: Register) -> Register {
        self.compute(self.shape(then).ty, Operation::Select, &[condition, then, otherwise])
    }

    pub fn lesser(&mut self, first: Register, second: Register) -> Register {
        let is_less = self.compare(Order::Less, first, second);
        self.select(is_less, first, second)
    }

    pub fn greater(&mut self, first: Register, second: Register) -> Register {
        let is_less = self.compare(Order::Less, first, second);
        self.select(is_less, second, first)
    }

    pub fn not(&mut self, truth: Register) -> Register {
        let [no, yes] = [false, true].map(|holds| self.truth(holds));
        self.select(truth, no, yes)
    }

    /// Whether both hold. Where the first does not, the second may be anything.
    pub fn both(&mut self, first: Option<Register>, second: Register) -> Register {
        let no = self.truth(false);
        first.map_or(second, |first| self.select(first, second, no))
    }

    pub fn either(&mut self, first: Register, second: Register) -> Register {
        let yes = self.truth(true);
        self.select(first, yes, second)
    }

    pub fn bits(&mut self, mask: Register) -> Register {
        self.pure(Shape { ty: Scalar::LONG, lanes: 1 }, Expression::Bits(mask))
    }

    /// Whether a mask is true in the lane of some number.
    pub fn has_lane(&mut self, mask: Register, lane: Register) -> Register {
        let bits = self.bits(mask);
        self.pure(Shape { ty: Scalar::TRUTH, lanes: 1 }, Expression::HasBit(bits, lane))
    }

    /// Whether any lane of a mask is true, or a scalar is.
    pub fn any(&mut self, mask: Register) -> Register {
        if self.shape(mask).lanes == 1 {
            return mask;
        }
        let (bits, none) = (self.bits(mask), self.long(0));
        self.compare(Order::Below, none, bits)
    }

    /// The same bits as another type; or an integer's signed value, or its low bits, as another integer or a pointer.
    pub fn convert(&mut self, register: Register, ty: Scalar) -> Register {
        let from = self.shape(register).ty;
        let operation = match (from, ty) {
            _ if from == ty => return register,
            (Scalar::Pointer, _) | (_, Scalar::Pointer) if ![from, ty].contains(&Scalar::LONG) => {
                let long = self.convert(register, Scalar::LONG);
                return self.convert(long, ty);
            }
            _ if from.bits() == ty.bits() => Operation::Reinterpret,
            _ if from.bits() < ty.bits() => Operation::SignExtend,
            _ => Operation::Truncate { is_exact: false },
        };
        self.compute(ty, operation, &[register])
    }

    /// The low bits of a 64-bit integer, as another.
    pub fn low_bits(&mut self, value: Register, bits: u32) -> Register {
        let low = self.convert(value, Scalar::Integer(bits));
        self.compute(Scalar::LONG, Operation::ZeroExtend, &[low])
    }

    /// Writes at the end of the outermost list, and so before all that is open.
    pub fn at_start<T>(&mut self, write: impl FnOnce(&mut Writer) -> T) -> T {
        let inner = self.scopes.split_off(1);
        let result = write(self);
        self.scopes.extend(inner);
        result
    }

    /// Some bytes of stack, which all later code can see.
    pub fn stack(&mut self, bytes: u32) -> Register {
        self.at_start(|out| out.scalar(Scalar::Pointer, Expression::Stack(bytes)))
    }

    /// A new slot, with no value yet.
    pub fn slot(&mut self, shape: Shape) -> Slot {
        self.code.slots.push(shape);
        Slot(self.code.slots.len() as u32 - 1)
    }

    pub fn slot_with(&mut self, value: Register) -> Slot {
        let slot = self.slot(self.shape(value));
        self.put(slot, value);
        slot
    }

    pub fn put(&mut self, slot: Slot, value: Register) {
        let value = self.widen(value, self.code.slots[slot.0 as usize].lanes);
        self.push(Instruction::Put(slot, value));
    }

    pub fn get(&mut self, slot: Slot) -> Register {
        self.define(self.code.slots[slot.0 as usize], Expression::Get(slot))
    }

    pub fn load(&mut self, shape: Shape, place: Place) -> Register {
        self.define(shape, Expression::Load(place))
    }

    pub fn store(&mut self, place: Place, value: Register) {
        self.push(Instruction::Store(place, value));
    }
}

impl Shuffles for Writer {
    type Vector = Register;

    fn lanes(&self, vector: Register) -> u32 {
        self.shape(vector).lanes
    }

    fn shuffle(&mut self, sources: [Register; 2], lanes: Vec<u32>) -> Register {
        self.pure(Shape { lanes: lanes.len() as u32, ..self.shape(sources[0]) }, Expression::Shuffle(sources, lanes))
    }
}
