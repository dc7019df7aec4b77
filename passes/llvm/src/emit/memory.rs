//! Loads and stores: their addresses, their masks, and the best instructions for each pattern of lanes.
//!
//! ```text
//! a[i], a[i + 1], ...        one vector load, masked if some lanes are idle
//! a[i], a[i - 1], ...        likewise, and a shuffle that reverses it
//! a[i], a[i + n], ...        a scalar load for each lane, or a gather if some are idle
//! ```

use doall::region::ArrayId;
use doall::tree::{Buffer, Expr, Place, Register};
use inkwell::IntPredicate;
use inkwell::values::{BasicValue, BasicValueEnum, InstructionOpcode, InstructionValue, PointerValue, VectorValue};

use super::body::Body;
use super::code::{Built, MaskedAddress, constant, ramp, vector_of};
use super::{metadata, rows, scratch};
use crate::extract::{RowStarts, RowTable};

/// Stands for all tables of row pointers in alias scopes.
const TABLES: Buffer = Buffer::Array(ArrayId(u32::MAX));

/// Where the lanes of an access lie.
enum Lanes<'ctx> {
    /// There is one.
    Single(PointerValue<'ctx>),
    /// Side by side from this address, perhaps with the last lane first.
    Adjacent { lowest: PointerValue<'ctx>, reversed: bool },
    /// Each at an address of its own, and all are touched.
    Scattered(Vec<PointerValue<'ctx>>),
    /// Each at its own distance from an address, under a mask.
    Masked(MaskedAddress<'ctx>),
}

/// A place, ready for the instruction that touches it.
struct Resolved<'ctx> {
    lanes: Lanes<'ctx>,
    alignment: u32,
    /// Which lanes of adjacent ones are touched, in the order of memory, unless all are.
    mask: Option<VectorValue<'ctx>>,
}

/// Splits a small constant term from a sum, so that neighbouring cells share the rest of their address.
fn split_constant(expr: &Expr) -> (Expr, i128) {
    const SMALL: std::ops::Range<i128> = -(1 << 20)..1 << 20;
    match expr {
        Expr::Constant(value) if SMALL.contains(value) => (Expr::Constant(0), *value),
        Expr::Add(pair) => {
            let ((a, first), (b, second)) = (split_constant(&pair[0]), split_constant(&pair[1]));
            (a + b, first + second)
        }
        other => (other.clone(), 0),
    }
}

impl<'ctx> Body<'_, 'ctx> {
    pub fn load(&mut self, register: Register, place: &Place) -> Built<BasicValueEnum<'ctx>> {
        let (scalar, count) = self.shape(register);
        let Resolved { lanes, alignment, mask } = self.resolve(register, place)?;
        let (code, mut loads) = (&self.code, Vec::new());
        let mut noted = |value: BasicValueEnum<'ctx>| {
            loads.extend(value.as_instruction_value());
            value
        };
        let value = match lanes {
            Lanes::Single(address) => {
                let mut read = || code.load(scalar, address, alignment).map(&mut noted);
                match place.predicate.map(|predicate| self.register(predicate).into_int_value()) {
                    Some(wanted) => code.value_if(wanted, "load", scalar.const_zero(), read)?,
                    None => read()?,
                }
            }
            Lanes::Adjacent { lowest, reversed } => {
                let ty = vector_of(scalar, count);
                let value = noted(match mask {
                    Some(mask) => code
                        .masked_load(ty, MaskedAddress { first: lowest.into(), offsets: None, alignment, mask })
                        .into(),
                    None => code.load(ty.into(), lowest, alignment)?,
                });
                if reversed { code.reverse(value.into_vector_value())?.into() } else { value }
            }
            Lanes::Scattered(addresses) => {
                let mut vector = vector_of(scalar, count).get_poison();
                for (lane, address) in (0..).zip(addresses) {
                    let value = noted(code.load(scalar, address, alignment)?);
                    vector = code.builder.build_insert_element(vector, value, code.lane(lane), "")?;
                }
                vector.into()
            }
            Lanes::Masked(at) => noted(code.masked_load(vector_of(scalar, count), at).into()),
        };
        self.note(place.buffer, loads, false);
        Ok(value)
    }

    pub fn store(&mut self, register: Register, place: &Place) -> Built<()> {
        let Resolved { lanes, alignment, mask } = self.resolve(register, place)?;
        let (code, value) = (&self.code, self.register(register));
        // A masked store is slow on many processors even with no lane set, and conditional updates are mostly rare.
        let wanted = match (place.predicate, mask) {
            (Some(_), Some(mask)) => Some(code.any(mask)?),
            (predicate, _) => predicate.map(|predicate| self.register(predicate).into_int_value()),
        };
        let after = wanted.map(|wanted| code.enter_if(wanted, "store")).transpose()?;
        let stores = match lanes {
            Lanes::Single(address) => vec![code.store(value, address, alignment)?],
            Lanes::Adjacent { lowest, reversed } => {
                let value = if reversed { code.reverse(value.into_vector_value())? } else { value.into_vector_value() };
                vec![match mask {
                    Some(mask) => {
                        code.masked_store(value, MaskedAddress { first: lowest.into(), offsets: None, alignment, mask })
                    }
                    None => {
                        let store = code.store(value.into(), lowest, alignment)?;
                        // The x86 back end would turn a choice between a value and the cell's own into a masked store.
                        let is_choice =
                            value.as_instruction().is_some_and(|own| own.get_opcode() == InstructionOpcode::Select);
                        let pinned = store.set_volatile(is_choice && matches!(place.buffer, Buffer::Array(_)));
                        pinned.expect("a store can be volatile");
                        store
                    }
                }]
            }
            Lanes::Scattered(addresses) => {
                let write = |(lane, address)| {
                    let value = code.builder.build_extract_element(value.into_vector_value(), code.lane(lane), "")?;
                    code.store(value, address, alignment)
                };
                (0..).zip(addresses).map(write).collect::<Built<_>>()?
            }
            Lanes::Masked(at) => vec![code.masked_store(value.into_vector_value(), at)],
        };
        after.map(|after| code.go_to(after)).transpose()?;
        self.note(place.buffer, stores, true);
        Ok(())
    }

    fn note(&mut self, buffer: Buffer, instructions: Vec<InstructionValue<'ctx>>, writes: bool) {
        for &instruction in &instructions {
            metadata::join_groups(self.code.context, instruction, &self.groups);
        }
        let touches = self.touches.entry(buffer).or_default();
        touches.instructions.extend(instructions);
        touches.written |= writes;
    }

    fn resolve(&mut self, register: Register, place: &Place) -> Built<Resolved<'ctx>> {
        let shape = self.job.program.registers[register.0 as usize];
        let (count, bytes) = (shape.lanes, shape.ty.bytes);
        let origin = place.origin.map(|origin| self.job.extracted.accesses[origin.0 as usize]);
        self.code.locate(origin.and_then(|origin| origin.instruction));
        // `load double, align 32` says nothing of the cells that other lanes touch, so 8 is all that can be kept.
        let natural = (1 << bytes.trailing_zeros()).min(scratch::ALIGNMENT);
        let alignment = match (place.buffer, origin) {
            (Buffer::Array(_), origin) => origin.map_or(1, |origin| origin.alignment.min(natural)),
            (Buffer::Scratch(_), _) => natural,
        };

        let (mut base, mut strides) = self.layout(place.buffer);
        if let Some(table) = self.table_of(place.buffer) {
            strides[0] = Expr::Constant(0);
            if count > 1 && place.lane_steps[0] != 0 {
                return self.resolve_across_rows(register, place, &strides, alignment);
            }
            base = self.row(table, place.subscripts[0].clone())?;
        }
        let (code, builder) = (&self.code, &self.code.builder);
        let first = self.address(base, &place.subscripts, &strides)?;
        let displacement = place.displacement.map(|displacement| self.register(displacement));
        if count == 1 {
            let address = displacement.map_or(Ok(first), |bytes| code.offset(first, bytes.into_int_value()))?;
            return Ok(Resolved { lanes: Lanes::Single(address), alignment, mask: None });
        }

        let steps = place.lane_steps.iter().zip(&strides);
        let step =
            steps.fold(Expr::Constant(0), |sum, (&step, stride)| sum + stride.clone() * Expr::Constant(step.into()));
        let mut mask = self.mask(register, place)?;
        let packs = self.packs(register) && displacement.is_none();
        if !place.ahead.is_empty() && step.as_constant().is_some_and(|step| step.abs() == bytes.into()) {
            let ahead: Vec<Expr> = place.ahead.iter().map(|&cells| Expr::Constant(cells.into())).collect();
            code.prefetch(self.address(first, &ahead, &strides)?)?;
        }
        let lanes = match step.as_constant() {
            Some(step) if packs && step == bytes.into() => Lanes::Adjacent { lowest: first, reversed: false },
            Some(step) if packs && -step == bytes.into() => {
                mask = mask.map(|mask| code.reverse(mask)).transpose()?;
                let lowest = code.offset(first, constant(code.i64(), step * i128::from(count - 1)))?;
                Lanes::Adjacent { lowest, reversed: true }
            }
            _ => {
                let displacements = displacement.map(BasicValueEnum::into_vector_value);
                if let Some(mask) = mask {
                    let step = code.splat(self.integer(&step)?.into(), count)?;
                    let offsets = builder.build_int_mul(step, ramp(code.i64(), count, 1), "")?;
                    let offsets = displacements.map_or(Ok(offsets), |more| builder.build_int_add(offsets, more, ""))?;
                    Lanes::Masked(MaskedAddress { first: first.into(), offsets: Some(offsets), alignment, mask })
                } else {
                    // Separate loads beat a gather instruction on most processors.
                    let lane = |lane: u32| {
                        let address =
                            code.offset(first, self.integer(&(step.clone() * Expr::Constant(lane.into())))?)?;
                        let Some(displacements) = displacements else { return Ok(address) };
                        let more = builder.build_extract_element(displacements, code.lane(lane), "")?;
                        code.offset(address, more.into_int_value())
                    };
                    Lanes::Scattered((0..count).map(lane).collect::<Built<_>>()?)
                }
            }
        };
        Ok(Resolved { lanes, alignment, mask })
    }

    fn table_of(&self, buffer: Buffer) -> Option<RowTable> {
        if let Buffer::Array(array) = buffer { self.job.table(array).copied() } else { None }
    }

    /// The address of a row. If it is loaded from a table, no store of the region touches that.
    fn row(&mut self, table: RowTable, row: Expr) -> Built<PointerValue<'ctx>> {
        let address = rows::row_address(&self.code, &table, &self.values, self.integer(&row)?)?;
        if matches!(table.starts, RowStarts::Listed { .. }) {
            self.note(TABLES, address.as_instruction_value().into_iter().collect(), false);
        }
        Ok(address)
    }

    /// A place whose lanes lie in different rows of a table. A lane that is not active takes the last one that is,
    /// since its own row may not exist.
    fn resolve_across_rows(
        &mut self,
        register: Register,
        place: &Place,
        strides: &[Expr],
        alignment: u32,
    ) -> Built<Resolved<'ctx>> {
        let (table, count) = (self.table_of(place.buffer).expect("the array has a table"), self.shape(register).1);
        let mut addresses = Vec::new();
        for lane in (0..count).map(|lane| Expr::Constant(lane.into())) {
            let lane = place.active_lanes.clone().map_or(lane.clone(), |active| lane.min(active - Expr::Constant(1)));
            let steps = place.subscripts.iter().zip(&place.lane_steps);
            let cell: Vec<_> =
                steps.map(|(first, &step)| first.clone() + lane.clone() * Expr::Constant(step.into())).collect();
            let row = self.row(table, cell[0].clone())?;
            addresses.push(self.address(row, &cell, strides)?);
        }
        let Some(mask) = self.mask(register, place)? else {
            return Ok(Resolved { lanes: Lanes::Scattered(addresses), alignment, mask: None });
        };
        let code = &self.code;
        let insert = |vector, (lane, address)| code.builder.build_insert_element(vector, address, code.lane(lane), "");
        let first = (0..).zip(addresses).try_fold(vector_of(code.pointer().into(), count).get_poison(), insert)?.into();
        let lanes = Lanes::Masked(MaskedAddress { first, offsets: Some(ramp(code.i64(), count, 0)), alignment, mask });
        Ok(Resolved { lanes, alignment, mask: Some(mask) })
    }

    /// Whether a vector like this register lies in memory as an array does. One of truth values does not.
    fn packs(&self, register: Register) -> bool {
        let ty = self.job.program.registers[register.0 as usize].ty;
        let (scalar, _) = self.shape(register);
        ty.vectorizable && (!scalar.is_int_type() || scalar.into_int_type().get_bit_width() == ty.bytes * 8)
    }

    /// The address of a buffer, and the bytes between neighbours along each dimension.
    fn layout(&self, buffer: Buffer) -> (PointerValue<'ctx>, Vec<Expr>) {
        match buffer {
            Buffer::Array(array) => (
                self.values.bases[array.0 as usize].expect("a local scalar is not in memory"),
                self.job.extracted.region[array].strides.iter().map(Expr::from).collect(),
            ),
            Buffer::Scratch(number) => {
                (self.scratch[number as usize], scratch::strides(&self.job.program.scratch[number as usize]))
            }
        }
    }

    /// The address of a cell. It is not `inbounds`: a predicate may hide a cell that does not exist.
    fn address(&self, base: PointerValue<'ctx>, subscripts: &[Expr], strides: &[Expr]) -> Built<PointerValue<'ctx>> {
        assert_eq!(subscripts.len(), strides.len(), "a place has a subscript for each dimension");
        let (mut address, mut rest) = (base, Expr::Constant(0));
        for (subscript, stride) in subscripts.iter().zip(strides) {
            let (varying, fixed) = split_constant(subscript);
            address = self.code.offset(address, self.integer(&(varying * stride.clone()))?)?;
            match stride.clone() * Expr::Constant(fixed) {
                bytes @ Expr::Constant(_) => rest = rest + bytes,
                rows => address = self.code.offset(address, self.integer(&rows)?)?,
            }
        }
        self.code.offset(address, self.integer(&rest)?)
    }

    /// The lanes of a vector access that touch memory, unless all do.
    fn mask(&self, register: Register, place: &Place) -> Built<Option<VectorValue<'ctx>>> {
        let (code, shape) = (&self.code, self.job.program.registers[register.0 as usize]);
        let predicate = place.predicate.map(|predicate| self.register(predicate).into_vector_value());
        let all = Expr::Constant(shape.lanes.into());
        let Some(active) =
            place.active_lanes.clone().map(|active| active.min(all.clone())).filter(|active| *active != all)
        else {
            return Ok(predicate);
        };
        // Where masks are ordinary vectors, their lanes should be as wide as the data's.
        let ty = match shape.ty.bytes {
            1 if shape.lanes < 256 => code.context.i8_type(),
            1 | 2 => code.context.i16_type(),
            4 => code.context.i32_type(),
            _ => code.i64(),
        };
        let active = code.builder.build_int_truncate_or_bit_cast(self.integer(&active)?, ty, "")?;
        let active = code.splat(active.into(), shape.lanes)?;
        let mask = code.builder.build_int_compare(IntPredicate::ULT, ramp(ty, shape.lanes, 1), active, "")?;
        let Some(predicate) = predicate else { return Ok(Some(mask)) };
        // Unlike `and`, this hides the poison that a predicate may hold in a lane that is not active.
        let both = code.builder.build_select(mask, predicate, mask.get_type().const_zero(), "")?;
        Ok(Some(both.into_vector_value()))
    }
}
