//! Runs the code of a loop in lanes as a host would, and checks the shapes and the scopes of its registers.

use std::collections::HashMap;

use super::machine::{ERRNO, Machine, Stop, cut, signed};
use crate::lanes::body::Scalar;
use crate::lanes::code::{Code, Expression, Instruction, Place, Register, Shape, Status};

/// What a slot holds before it is set.
const JUNK: u64 = 0x5a5a_5a5a_5a5a_5a5a;

/// Why a list ends before its last instruction.
enum Jump {
    Break,
    Return(Status),
}

struct Run<'a, 'b> {
    code: &'b Code,
    machine: &'b mut Machine<'a>,
    registers: Vec<Option<Vec<u64>>>,
    slots: Vec<Vec<u64>>,
    outputs: HashMap<u32, u64>,
    loops: usize,
}

/// How the code returned, if it did, and its outputs.
pub(super) fn run(code: &Code, machine: &mut Machine) -> Result<(Option<Status>, HashMap<u32, u64>), Stop> {
    let slots = code.slots.iter().map(|slot| vec![cut(JUNK, slot.ty); slot.lanes as usize]).collect();
    let mut run =
        Run { code, machine, registers: vec![None; code.registers.len()], slots, outputs: HashMap::new(), loops: 0 };
    let endless = |stop| if let Stop::Undefined = stop { Stop::fault("the lanes' code does not end") } else { stop };
    let status = if let Some(Jump::Return(status)) = run.list(&code.instructions).map_err(endless)? {
        Some(status)
    } else {
        None
    };
    Ok((status, run.outputs))
}

fn require(holds: bool, fault: &str) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(Stop::fault(fault)) }
}

impl Run<'_, '_> {
    fn shape(&self, register: Register) -> Shape {
        self.code.registers[register.0 as usize]
    }

    fn lanes(&self, register: Register) -> Result<Vec<u64>, Stop> {
        self.registers[register.0 as usize]
            .clone()
            .ok_or_else(|| Stop::fault("a register is used where it is not visible"))
    }

    fn scalar(&self, register: Register) -> Result<u64, Stop> {
        require(self.shape(register).lanes == 1, "a vector stands where a scalar must")?;
        Ok(self.lanes(register)?[0])
    }

    fn list(&mut self, instructions: &[Instruction]) -> Result<Option<Jump>, Stop> {
        for instruction in instructions {
            if let Some(jump) = self.instruction(instruction)? {
                return Ok(Some(jump));
            }
        }
        Ok(None)
    }

    fn forget(&mut self, instructions: &[Instruction]) {
        for instruction in instructions {
            if let Instruction::Define(register, _) = instruction {
                self.registers[register.0 as usize] = None;
            }
        }
    }

    fn instruction(&mut self, instruction: &Instruction) -> Result<Option<Jump>, Stop> {
        self.machine.step(1)?;
        match instruction {
            Instruction::Define(register, expression) => {
                let lanes = self.evaluate(self.shape(*register), expression)?;
                require(
                    lanes.len() == self.shape(*register).lanes as usize,
                    "a value has other lanes than its register",
                )?;
                self.registers[register.0 as usize] = Some(lanes);
            }
            Instruction::Put(slot, value) => {
                require(
                    self.code.slots[slot.0 as usize] == self.shape(*value),
                    "a slot gets a value of another shape",
                )?;
                self.slots[slot.0 as usize] = self.lanes(*value)?;
            }
            Instruction::Store(place, value) => {
                _ = self.access(self.shape(*value), place, Some(&self.lanes(*value)?))?
            }
            Instruction::If { condition, body, .. } if self.scalar(*condition)? != 0 => {
                let jump = self.list(body)?;
                self.forget(body);
                return Ok(jump);
            }
            Instruction::Repeat { again, body, .. } => {
                self.loops += 1;
                let jump = loop {
                    let jump = self.list(body)?;
                    let is_over = jump.is_some() || self.scalar(*again)? == 0;
                    self.forget(body);
                    if is_over {
                        break jump;
                    }
                };
                self.loops -= 1;
                return Ok(jump.filter(|jump| self.loops > 0 || !matches!(jump, Jump::Break)));
            }
            Instruction::Output(position, value) => _ = self.outputs.insert(*position, self.scalar(*value)?),
            Instruction::Break => return Ok(Some(Jump::Break)),
            Instruction::Return(status) => return Ok(Some(Jump::Return(*status))),
            Instruction::If { .. } | Instruction::Free(_) => {}
        }
        Ok(None)
    }

    fn access(&mut self, Shape { ty, lanes }: Shape, place: &Place, stored: Option<&[u64]>) -> Result<Vec<u64>, Stop> {
        let first = self.scalar(place.pointer)?.wrapping_add_signed(place.offset);
        let mask = place.mask.map_or_else(|| Ok(vec![1; lanes as usize]), |mask| self.lanes(mask))?;
        require(
            mask.len() == lanes as usize && self.shape(place.pointer).ty == Scalar::Pointer,
            "a place has the wrong shape",
        )?;
        let lane = |(at, is_on): (usize, u64)| match is_on {
            0 => Ok(0),
            _ => self.machine.checked_access(
                first.wrapping_add(at as u64 * u64::from(ty.bytes())),
                ty,
                stored.map(|it| it[at]),
            ),
        };
        mask.into_iter().enumerate().map(lane).collect()
    }

    fn evaluate(&mut self, shape @ Shape { ty, lanes }: Shape, expression: &Expression) -> Result<Vec<u64>, Stop> {
        let scalars =
            |registers: &[Register]| registers.iter().map(|&it| self.scalar(it)).collect::<Result<Vec<_>, _>>();
        Ok(match expression {
            Expression::Input(number) => vec![self.machine.input(*number, ty)],
            Expression::Constant(bits) => bits.iter().map(|&bits| cut(bits as u64, ty)).collect(),
            Expression::Compute(operation, operands) => {
                require(operands.iter().all(|&it| self.shape(it).lanes == lanes), "operands differ in their lanes")?;
                let all = operands.iter().map(|&it| self.lanes(it)).collect::<Result<Vec<_>, _>>()?;
                let lane = |at: usize| {
                    let own: Vec<u64> = all.iter().map(|operand| operand[at]).collect();
                    self.machine.compute(*operation, ty, (&own, self.shape(operands[0]).ty))
                };
                (0..lanes as usize)
                    .map(lane)
                    .collect::<Option<_>>()
                    .ok_or_else(|| Stop::fault("a lane divides by zero"))?
            }
            Expression::Quotient(dividend, divisor) => vec![(signed(self.scalar(*dividend)?, ty) / divisor) as u64],
            Expression::Call(callee, arguments) => {
                let arguments = scalars(arguments)?;
                vec![self.machine.call(*callee, ty, &arguments)]
            }
            Expression::Hide(value) => self.lanes(*value)?,
            Expression::Splat(scalar) => vec![self.scalar(*scalar)?; lanes as usize],
            Expression::Gather(each) => scalars(each)?,
            Expression::Lane(vector, lane) => vec![self.lanes(*vector)?[*lane as usize]],
            Expression::Shuffle([first, second], picked) => {
                require(self.shape(*first) == self.shape(*second), "a shuffle has sources of two shapes")?;
                let all = [self.lanes(*first)?, self.lanes(*second)?].concat();
                picked.iter().map(|&lane| all[lane as usize]).collect()
            }
            Expression::Bits(mask) => vec![self.lanes(*mask)?.iter().rev().fold(0, |bits, lane| bits << 1 | lane)],
            Expression::HasBit(bits, number) => vec![self.scalar(*bits)? >> self.scalar(*number)? & 1],
            Expression::Load(place) => self.access(shape, place, None)?,
            Expression::Get(slot) => self.slots[slot.0 as usize].clone(),
            Expression::Stack(bytes) => vec![self.machine.allocate((*bytes).into())],
            // The least alignment that the host promises.
            Expression::Allocate(bytes) => vec![self.machine.allocate(self.scalar(*bytes)? + 16) + 16],
            Expression::Errno => vec![ERRNO],
        })
    }
}
