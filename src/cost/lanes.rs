//! Prices the code of a loop in lanes, instruction by instruction, with the weights of the same features.

use std::collections::{HashMap, HashSet};

use super::features::Feature;
use super::weights::Weights;
use crate::lanes::body::{Operation, Scalar};
use crate::lanes::code::{Code, Expression, Instruction, Register, Shape};
use crate::model::region::Cost;

/// The width that features count in.
const UNIT_BYTES: f64 = 32.0;
/// Arithmetic on scalar addresses and counters mostly ends up in addressing modes, or outside the loop.
const KEPT_ADDRESS_ARITHMETIC: f64 = 0.25;

/// The cycles of some code.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Price {
    /// Those before and after its outermost loop.
    pub once: f64,
    /// Those of one pass through that loop.
    pub each: f64,
}

struct Pricer<'a> {
    code: &'a Code,
    weights: &'a Weights,
    each: f64,
    /// For the registers that depend on what the innermost loop carries, the cycles from there to them.
    chains: HashMap<Register, f64>,
    longest_chain: f64,
    /// The registers that some effect needs.
    used: HashSet<Register>,
}

pub(crate) fn price(code: &Code, weights: &Weights) -> Price {
    let mut pricer =
        Pricer { code, weights, each: 0.0, chains: HashMap::new(), longest_chain: 0.0, used: HashSet::new() };
    pricer.note_uses(&code.instructions);
    Price { once: pricer.list(&code.instructions, false), each: pricer.each }
}

impl Pricer<'_> {
    fn note_uses(&mut self, instructions: &[Instruction]) {
        for instruction in instructions.iter().rev() {
            let is_dead = matches!(instruction, Instruction::Define(result, it) if !self.used.contains(result) && !matches!(it, Expression::Call(..)));
            self.used.extend(if is_dead { Vec::new() } else { instruction.operands() });
            if let Instruction::If { body, .. } | Instruction::Repeat { body, .. } = instruction {
                self.note_uses(body);
            }
        }
    }

    fn shape(&self, register: Register) -> Shape {
        self.code.registers[register.0 as usize]
    }

    /// Whether the next pass of a loop waits for such a value. Counters run far ahead of the data.
    fn is_waited_for(&self, register: Register) -> bool {
        let Shape { ty, lanes } = self.shape(register);
        ty.is_real() || (ty == Scalar::TRUTH && lanes > 1)
    }

    /// The price of one instruction on a register, and of each further unit of its width.
    fn on(&self, register: Register, plain: Feature, wide: Feature) -> f64 {
        let Shape { ty, lanes } = self.shape(register);
        let width = (f64::from(lanes * ty.bytes()) / UNIT_BYTES).max(1.0);
        self.weights.of(plain) + (width - 1.0) * self.weights.of(wide)
    }

    fn list(&mut self, instructions: &[Instruction], is_in_loop: bool) -> f64 {
        instructions.iter().map(|instruction| self.instruction(instruction, is_in_loop)).sum()
    }

    fn instruction(&mut self, instruction: &Instruction, is_in_loop: bool) -> f64 {
        use Feature::*;
        match instruction {
            Instruction::Define(result, expression)
                if self.used.contains(result) || matches!(expression, Expression::Call(..)) =>
            {
                let (cycles, latency) = self.expression(*result, expression);
                let before = instruction.operands().into_iter().filter_map(|it| self.chains.get(&it).copied());
                let chain = match *expression {
                    Expression::Get(_) if self.is_waited_for(*result) => Some(0.0),
                    _ => before.reduce(f64::max).map(|cycles| cycles + latency),
                };
                self.chains.extend(chain.map(|chain| (*result, chain)));
                cycles
            }
            Instruction::Put(_, value) => {
                self.longest_chain = self.chains.get(value).copied().unwrap_or(0.0).max(self.longest_chain);
                0.0
            }
            Instruction::Store(place, value) => {
                self.on(*value, Stores, WideStores) + place.mask.map_or(0.0, |_| self.weights.of(MaskedStores))
            }
            Instruction::If { chance, body, .. } => self.weights.of(Branches) + chance * self.list(body, is_in_loop),
            Instruction::Repeat { trips, body, .. } => {
                let outside = (std::mem::take(&mut self.chains), std::mem::take(&mut self.longest_chain));
                let pass = (self.list(body, true) + self.weights.of(Passes)).max(self.longest_chain);
                (self.chains, self.longest_chain) = outside;
                self.each += if is_in_loop { 0.0 } else { pass };
                if is_in_loop { trips * pass + self.weights.of(UnrolledLoops) } else { 0.0 }
            }
            _ => 0.0,
        }
    }

    /// The cycles that an expression takes of its unit, and those until its result is there.
    fn expression(&self, result: Register, expression: &Expression) -> (f64, f64) {
        use Feature::*;
        let (Shape { ty, lanes }, of) = (self.shape(result), |feature: Feature| self.weights.of(feature));
        let simple = (self.on(result, SimpleOperations, WideOperations), of(ChainedSimple));
        let arithmetic = (self.on(result, ArithmeticOperations, WideOperations), of(ChainedArithmetic));
        match expression {
            Expression::Compute(Operation::Opaque(opaque), _) => match opaque.cost {
                Cost::Simple => simple,
                Cost::Arithmetic => arithmetic,
                Cost::Division if ty.is_real() => (self.on(result, Divisions, Divisions), of(ChainedDivisions)),
                // No vector unit divides integers.
                Cost::Division | Cost::Call => {
                    (f64::from(lanes) * (of(ChainedDivisions) + of(Shuffles)), of(ChainedDivisions))
                }
            },
            Expression::Compute(Operation::Reinterpret, _) => (0.0, 0.0),
            Expression::Compute(..) if lanes == 1 && matches!(ty, Scalar::Pointer | Scalar::LONG) => {
                (simple.0 * KEPT_ADDRESS_ARITHMETIC, 0.0)
            }
            Expression::Compute(Operation::Multiply { .. }, _) => arithmetic,
            Expression::Compute(..) | Expression::Quotient(..) | Expression::Bits(_) | Expression::HasBit(..) => simple,
            Expression::Call(..) => (of(Calls), of(ChainedCalls)),
            Expression::Gather(scalars) => (scalars.len() as f64 * of(StridedLanes), 0.0),
            Expression::Lane(..) => (2.0 * of(Shuffles), 0.0),
            Expression::Shuffle(..) => (self.on(result, Shuffles, WideOperations), 0.0),
            Expression::Load(place) => {
                (self.on(result, Loads, WideLoads) + place.mask.map_or(0.0, |_| of(MaskedLoads)), 0.0)
            }
            Expression::Allocate(_) => (of(Launches), 0.0),
            _ => (0.0, 0.0),
        }
    }
}
