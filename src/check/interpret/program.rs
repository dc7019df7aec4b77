//! Runs a program whose structure has been checked, and watches each access that it makes.

use std::ops::Range;

use smallvec::SmallVec;

use super::call::{Call, Width};
use super::memory::{Memory, Table, address};
use super::structure::is_shared;
use super::values::{Lane, Meaning, displacement, is_true, truncate};
use super::{Fault, Halt, Mismatch, require};
use crate::math::sets::Int;
use crate::model::region::{Region, Type};
use crate::model::tree::{Buffer, Execution, Expr, For, Place, Program, Register, Step};

/// When a cell was last written and read, by a clock that ticks with each iteration of a parallel loop.
#[derive(Clone, Copy, Default)]
struct Stamp {
    written: u32,
    read: u32,
}

/// A parallel loop that is running.
struct Parallel {
    index: u32,
    /// The times of its earlier iterations.
    earlier: Range<u32>,
}

struct Scratch {
    extents: Vec<Int>,
    cells: Table<(Lane, Stamp)>,
}

struct Machine<'a> {
    program: &'a Program,
    call: &'a Call,
    meaning: &'a Meaning<'a>,
    /// What the region as written left, if it has run.
    original: Option<&'a Memory>,
    memory: Memory,
    /// By the address of a cell.
    stamps: Table<Stamp>,
    /// By array.
    strides: Vec<Vec<Int>>,
    scratch: Vec<Scratch>,
    /// The lanes of each register.
    registers: Vec<Vec<Lane>>,
    indices: Vec<(u32, Int)>,
    parallel: Vec<Parallel>,
    clock: u32,
    steps_left: u64,
}

/// The memory that the program's body leaves, if it ends within some steps.
pub(super) fn run(
    region: &Region,
    program: &Program,
    call: &Call,
    meaning: &Meaning,
    original: Option<&Memory>,
    steps: u64,
) -> Result<Memory, Halt> {
    let value = |expr: &Expr, width| call.value(expr, width, &[]);
    let mut scratch = Vec::new();
    for array in &program.scratch {
        let extents = array.extents.iter().map(|it| value(it, Width::Exact64)).collect::<Result<Vec<_>, _>>()?;
        let cells = address(extents.iter().copied().fold(1, Int::saturating_mul));
        let is_sized = cells.is_some() && extents.iter().all(|&extent| extent > 0);
        require!(is_sized, ScratchBounds, "a scratch array has the extents {extents:?}");
        scratch.push(Scratch { extents, cells: Table::default() });
    }
    let strides = region.arrays.iter().map(|array| {
        array.strides.iter().map(|stride| value(&stride.into(), Width::Wrapping64)).collect::<Result<Vec<_>, _>>()
    });
    let mut machine = Machine {
        program,
        call,
        meaning,
        original,
        memory: Memory::new(meaning.seed),
        stamps: Table::default(),
        strides: strides.collect::<Result<_, _>>()?,
        scratch,
        registers: vec![Vec::new(); program.registers.len()],
        indices: Vec::new(),
        parallel: Vec::new(),
        clock: 0,
        steps_left: steps,
    };
    machine.run(&program.body)?;
    Ok(machine.memory)
}

impl Stamp {
    /// Records an access, unless it conflicts with an earlier iteration of a parallel loop that is running.
    fn record(&mut self, writes: bool, clock: u32, parallel: &[Parallel], place: &Place) -> Result<(), Mismatch> {
        let earlier = |time| parallel.iter().find(|it| it.earlier.contains(&time));
        if let Some(Parallel { index, .. }) = earlier(self.written).or(earlier(self.read).filter(|_| writes)) {
            return Err(Fault::Race.of(format!("two iterations of the parallel loop over c{index} meet at {place}")));
        }
        if writes {
            self.written = clock;
        } else if earlier(self.read).is_none() {
            self.read = clock;
        }
        Ok(())
    }
}

impl Machine<'_> {
    fn spend(&mut self, steps: u32) -> Result<(), Halt> {
        self.steps_left = self.steps_left.checked_sub(steps.into()).ok_or(Halt::OutOfSteps)?;
        Ok(())
    }

    fn value(&self, expr: &Expr) -> Result<Int, Mismatch> {
        self.call.value(expr, Width::Exact64, &self.indices)
    }

    fn lane(&self, register: Register, lane: usize) -> Lane {
        self.registers[register.0 as usize][lane]
    }

    fn define(
        &mut self,
        register: Register,
        mut lane: impl FnMut(&mut Self, usize, Type) -> Result<Lane, Halt>,
    ) -> Result<(), Halt> {
        let shape = self.program.registers[register.0 as usize];
        self.spend(shape.lanes)?;
        let mut lanes = std::mem::take(&mut self.registers[register.0 as usize]);
        lanes.clear();
        for at in 0..shape.lanes as usize {
            lanes.push(lane(self, at, shape.ty)?);
        }
        self.registers[register.0 as usize] = lanes;
        Ok(())
    }

    fn run(&mut self, steps: &[Step]) -> Result<(), Halt> {
        let outer = self.indices.len();
        steps.iter().try_for_each(|step| self.step(step))?;
        self.indices.truncate(outer);
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Result<(), Halt> {
        match step {
            Step::For(it) => self.run_loop(it),
            Step::If(test, then, otherwise) => {
                self.run(if self.call.holds(test, Width::Exact64, &self.indices)? { then } else { otherwise })
            }
            Step::Let(index, value) => {
                self.indices.push((*index, self.value(value)?));
                Ok(())
            }
            Step::Load(to, place) => {
                let (first, active) = self.locate(place)?;
                self.define(*to, |it, lane, ty| match lane < active {
                    true => it.touch(place, &first, lane, ty, None),
                    false => Ok(Some(0)),
                })
            }
            Step::Store(from, place) => {
                let ((first, active), shape) = (self.locate(place)?, self.program.registers[from.0 as usize]);
                for lane in 0..active.min(shape.lanes as usize) {
                    self.touch(place, &first, lane, shape.ty, Some(self.lane(*from, lane)))?;
                }
                self.spend(shape.lanes)
            }
            Step::Input(to, number) => self.define(*to, |it, _, ty| Ok(Some(it.meaning.input(*number, ty)))),
            Step::Index(to, first, step) => {
                let first = self.call.value(first, Width::Wrapping64, &self.indices)?;
                self.define(*to, |_, lane, ty| Ok(Some(truncate((first + lane as Int * Int::from(*step)) as u64, ty))))
            }
            Step::Shuffle(to, from, lanes) => {
                let width = self.program.registers[from[0].0 as usize].lanes as usize;
                self.define(*to, |it, lane, _| {
                    let picked = lanes[lane] as usize;
                    Ok(it.lane(from[picked / width], picked % width))
                })
            }
            Step::Splat(to, from) => self.define(*to, |it, _, _| Ok(it.lane(*from, 0))),
            Step::Compute(to, operation, operands) => self.define(*to, |it, lane, ty| {
                let operands: SmallVec<[Lane; 4]> = operands.iter().map(|&operand| it.lane(operand, lane)).collect();
                Ok(it.meaning.apply(*operation, ty, &operands))
            }),
        }
    }

    fn run_loop(&mut self, it: &For) -> Result<(), Halt> {
        let (iterations, is_parallel) =
            (self.value(&it.lower)?..=self.value(&it.upper)?, it.execution != Execution::Serial);
        let depth = self.parallel.len();
        let start = self.clock + 1;
        self.copy(it.carried.iter().map(|value| (value.current, value.initial)));
        for iteration in iterations.step_by(it.step as usize) {
            self.spend(1)?;
            if is_parallel {
                self.clock += 1;
                self.parallel.push(Parallel { index: it.index, earlier: start..self.clock });
            }
            self.change_thread(it);
            self.indices.push((it.index, iteration));
            self.run(&it.body)?;
            self.indices.pop();
            self.parallel.truncate(depth);
            self.copy(it.carried.iter().map(|value| (value.current, value.next)));
        }
        self.change_thread(it);
        self.copy(it.carried.iter().map(|value| (value.result, value.current)));
        Ok(())
    }

    /// Assigns the second register of each pair to the first, all at once.
    fn copy(&mut self, pairs: impl Iterator<Item = (Register, Register)>) {
        let values: Vec<_> = pairs.map(|(to, from)| (to, self.registers[from.0 as usize].clone())).collect();
        values.into_iter().for_each(|(to, lanes)| self.registers[to.0 as usize] = lanes);
    }

    /// Any thread may take an iteration of a shared loop, so what private scratch holds there and after it is arbitrary.
    fn change_thread(&mut self, it: &For) {
        if is_shared(it) {
            let private = self.scratch.iter_mut().zip(&self.program.scratch).filter(|(_, array)| array.private);
            private.for_each(|(scratch, _)| scratch.cells.clear());
        }
    }

    /// The subscripts of a place's first lane, and how many lanes are active.
    fn locate(&self, place: &Place) -> Result<(SmallVec<[Int; 4]>, usize), Mismatch> {
        let active = place.active_lanes.as_ref().map_or(Ok(Int::MAX), |lanes| self.value(lanes))?;
        require!(active >= 1, Malformed, "{place} has {active} active lanes");
        let first = place.subscripts.iter().map(|subscript| self.value(subscript)).collect::<Result<_, _>>()?;
        Ok((first, active.try_into().unwrap_or(usize::MAX)))
    }

    /// Loads one lane, or stores `stored` in it.
    fn touch(
        &mut self,
        place: &Place,
        first: &[Int],
        lane: usize,
        ty: Type,
        stored: Option<Lane>,
    ) -> Result<Lane, Halt> {
        let truth = place.predicate.map_or(Some(1), |truth| self.lane(truth, lane));
        if truth.is_some_and(|truth| !is_true(truth)) {
            return Ok(Some(0));
        }
        let step = |at: usize| Int::from(place.lane_steps.get(at).copied().unwrap_or(0));
        let subscripts = first.iter().enumerate().map(|(at, first)| first + lane as Int * step(at));
        let array = match place.buffer {
            Buffer::Array(array) => array.0 as usize,
            Buffer::Scratch(number) => {
                let (Scratch { extents, cells }, mut cell) = (&mut self.scratch[number as usize], 0);
                for (subscript, &extent) in subscripts.zip(&*extents) {
                    let is_inside = (0..extent).contains(&subscript);
                    require!(is_inside, ScratchBounds, "{place} has the subscript {subscript}, of {extent}");
                    cell = cell * extent + subscript;
                }
                let (value, stamp) = cells.entry(cell as i64).or_default();
                stamp.record(stored.is_some(), self.clock, &self.parallel, place)?;
                *value = stored.map_or(*value, |stored| truth.and(stored));
                return Ok(truth.and(*value));
            }
        };
        let Some(moved) = truth.and(place.displacement.map_or(Some(0), |bytes| self.lane(bytes, lane))) else {
            require!(self.original.is_none(), Result, "an arbitrary value decides what {place} touches");
            return Err(Halt::Undefined);
        };
        let terms = subscripts.zip(&self.strides[array]).map(|(subscript, &stride)| subscript.saturating_mul(stride));
        let address = address(terms.fold(self.call.bases[array] + displacement(moved, ty), Int::saturating_add));
        let is_original = |&address: &i64| self.original.is_none_or(|it| it.has_seen(address, ty, stored.is_some()));
        let Some(address) = address.filter(is_original) else {
            let (fault, what) = stored.map_or((Fault::InventedLoad, "load"), |_| (Fault::InventedStore, "store"));
            let detail = format!("lane {lane} of {place}, at {first:?}, is a {what} that the source does not make");
            return Err(fault.of(detail).into());
        };
        self.stamps.entry(address).or_default().record(stored.is_some(), self.clock, &self.parallel, place)?;
        stored.into_iter().for_each(|value| self.memory.store(address, ty, value));
        Ok(self.memory.load(address, ty))
    }
}
