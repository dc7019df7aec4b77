//! Translates the steps of a program.
//!
//! ```text
//! r1 = r0 * r0, 4 lanes      becomes      arith.mulf %r0, %r0 : vector<4xf64>
//! r2 = splat r3                           vector.broadcast %r3
//! ```

use doall::region::Operation;
use doall::tree::{Expr, Register, Step};
use melior::ir::{Region, Type, ValueLike};

use super::Emitter;
use super::code::{in_lanes, list};
use crate::extract::HostOperation;
use crate::ir::{Op, Val};
use crate::types;

impl<'c> Emitter<'_, 'c> {
    pub(super) fn register(&self, register: Register) -> Val<'c> {
        self.registers[register.0 as usize].expect("a register is set before its use")
    }

    pub(super) fn set(&mut self, register: Register, value: Val<'c>) {
        self.registers[register.0 as usize] = Some(value);
    }

    pub(super) fn lanes(&self, register: Register) -> u32 {
        self.program.registers[register.0 as usize].lanes
    }

    pub(super) fn host_type(&self, ty: doall::region::Type) -> Type<'c> {
        self.extracted.types[ty.handle as usize]
    }

    pub(super) fn register_type(&self, register: Register) -> Type<'c> {
        in_lanes(self.host_type(self.program.registers[register.0 as usize].ty), self.lanes(register))
    }

    pub(super) fn steps(&mut self, steps: &[Step]) {
        let outer = self.indices.clone();
        steps.iter().for_each(|step| self.step(step));
        self.indices = outer;
    }

    fn side(&mut self, steps: &[Step]) -> Region<'c> {
        self.code.open(&[]);
        self.steps(steps);
        self.code.close_with("scf.yield", &[])
    }

    fn step(&mut self, step: &Step) {
        let (register, value) = match step {
            Step::For(inner) => return self.emit_loop(inner),
            Step::Store(register, place) => return self.store(*register, place),
            Step::If(test, then, otherwise) => {
                let condition = self.test(test, self.code.index_type());
                let (then, otherwise) = (self.side(then), (!otherwise.is_empty()).then(|| self.side(otherwise)));
                self.code.branch(condition, &[], then, otherwise);
                return;
            }
            Step::Let(number, expr) => {
                let value = self.index(expr);
                self.indices.insert(*number, value);
                return;
            }
            Step::Load(register, place) => {
                let loaded = self.load(*register, place);
                (register, self.with_busy_lanes(loaded, place, self.lanes(*register)))
            }
            Step::Input(register, number) => (register, self.inputs[*number as usize]),
            Step::Index(register, first, lane_step) => (register, self.index_lanes(*register, first, *lane_step)),
            Step::Splat(register, scalar) => (register, self.code.splat(self.register(*scalar), self.lanes(*register))),
            Step::Shuffle(register, sources, lanes) => {
                (register, self.code.shuffle(sources.map(|it| self.register(it)), lanes))
            }
            Step::Compute(register, operation, operands) => {
                let operands: Vec<Val> = operands.iter().map(|&operand| self.register(operand)).collect();
                (register, self.compute(*operation, self.register_type(*register), &operands))
            }
        };
        self.set(*register, value);
    }

    fn index_lanes(&mut self, register: Register, first: &Expr, lane_step: i64) -> Val<'c> {
        let (ty, lanes) = (self.register_type(register), self.lanes(register));
        let first = self.index(first);
        let first = self.code.cast(first, types::element(ty));
        if lanes == 1 {
            return first;
        }
        let unused = 64 - types::integer_bits(types::element(ty)).expect("an index is an integer");
        let offsets = (0..lanes).map(|lane| lane_step.wrapping_mul(lane.into()) << unused >> unused);
        let (firsts, offsets) = (self.code.splat(first, lanes), self.code.literal(&format!("[{}]", list(offsets)), ty));
        self.code.binary("arith.addi", firsts, offsets)
    }

    pub(super) fn compute(&mut self, operation: Operation, ty: Type<'c>, operands: &[Val<'c>]) -> Val<'c> {
        match self.extracted.operations[operation.handle as usize] {
            HostOperation::Copy(model, result) => self.copy(model, result, ty, operands),
            HostOperation::Guarded(model, result) => self.guarded((model, result), ty, operands[0], &operands[1..]),
            HostOperation::Divide(model) => {
                let divisor = self.safe_divisor(model, operands[0], operands[1]);
                self.copy(model, 0, ty, &[operands[0], divisor])
            }
            HostOperation::Named(name) => self.code.pure(name, operands, ty, &[]),
            HostOperation::Compare(predicate) => self.code.compare(predicate, operands[0], operands[1]),
            HostOperation::Subscript(_) => operands[0],
        }
    }

    pub(super) fn copy(&mut self, model: Op<'c>, result: usize, ty: Type<'c>, operands: &[Val<'c>]) -> Val<'c> {
        let value = self.without_promises(model, operands).results()[result];
        value.0.set_type(ty);
        value
    }
}
