//! Loads and stores of scalars and vectors.
//!
//! ```text
//! a[i], a[i + 1], ...        vector.load, or vector.maskedload if some lanes are idle
//! a[i], a[i + n], ...        a memref.load for each lane, and vector.from_elements
//! ```

use doall::tree::{Buffer, Expr, Place, Register};
use melior::ir::{Type, TypeLike};

use super::Emitter;
use super::code::in_lanes;
use crate::extract::Cells;
use crate::ir::{Op, Val};
use crate::types;

impl<'c> Emitter<'_, 'c> {
    /// The memref, and any subscripts that come before the place's own.
    fn start(&self, place: &Place) -> Vec<Val<'c>> {
        match place.buffer {
            Buffer::Array(array) => vec![self.arrays[&array]],
            Buffer::Scratch(number) => self.scratch[&number].clone(),
        }
    }

    /// The memref and the subscripts of one lane's cell.
    fn cell(&mut self, place: &Place, lane: u32) -> Vec<Val<'c>> {
        let mut operands = self.start(place);
        for (at, subscript) in place.subscripts.iter().enumerate() {
            let step = place.lane_steps.get(at).map_or(0, |&step| i128::from(step) * i128::from(lane));
            operands.push(self.index(&(subscript.clone() + Expr::Constant(step))));
        }
        if let (Some(displacement), Buffer::Array(array), Some(origin)) =
            (place.displacement, place.buffer, place.origin)
        {
            let Cells::Memref(_, order) = &self.extracted.arrays[array.0 as usize] else { unreachable!() };
            let at = order.iter().position(|dimension| *dimension == self.extracted.displaced[&origin]);
            operands[1 + at.expect("each dimension has a subscript")] = self.lane_of(displacement, lane);
        }
        operands
    }

    fn lane_of(&mut self, register: Register, lane: u32) -> Val<'c> {
        let value = self.register(register);
        if self.lanes(register) == 1 { value } else { self.code.lane(value, lane) }
    }

    /// Whether each lane is this many cells after the one before, in a dimension that vector operations can use.
    fn steps_by(&self, place: &Place, step: i64) -> bool {
        let is_dense = types::layout(self.start(place)[0].ty()).is_some_and(|layout| layout.strides.last() == Some(&1));
        let along_last =
            place.lane_steps.split_last().is_some_and(|(&last, rest)| last == step && rest.iter().all(|&it| it == 0));
        is_dense && along_last && place.displacement.is_none()
    }

    /// Which lanes lie before the end of the loop, unless all do.
    pub(super) fn active_lanes(&mut self, place: &Place, lanes: u32) -> Option<Val<'c>> {
        let count = self.index(place.active_lanes.as_ref().filter(|_| lanes > 1)?);
        Some(self.code.pure("vector.create_mask", &[count], in_lanes(self.code.parse_type("i1"), lanes), &[]))
    }

    /// Which lanes touch memory, unless all do.
    fn mask(&mut self, place: &Place, lanes: u32) -> Option<Val<'c>> {
        match (self.active_lanes(place, lanes), place.predicate.map(|predicate| self.register(predicate))) {
            (Some(active), Some(predicate)) => {
                // Unlike `andi`, a choice hides the poison that the predicate may be in an idle lane.
                let never = self.code.literal("false", active.ty());
                Some(self.code.select(active, predicate, never))
            }
            (active, predicate) => active.or(predicate),
        }
    }

    /// A load or a store. One of the vector dialect always states its alignment, since a lowering may otherwise take it
    /// for that of a whole vector.
    fn access(&mut self, name: &str, place: &Place, operands: &[Val<'c>], results: &[Type<'c>]) -> Op<'c> {
        let stated = match place.buffer {
            Buffer::Array(array) => self.extracted.alignments.get(&array).copied(),
            Buffer::Scratch(_) => None,
        };
        let element = types::bytes(types::element(self.start(place)[0].ty()));
        let alignment = stated.or(element.filter(|_| name.starts_with("vector."))).map(|bytes| bytes.to_string());
        self.code.op(name, operands, results, alignment.as_deref().map(|bytes| ("alignment", bytes)).as_slice())
    }

    fn reversed(&mut self, vector: Val<'c>, lanes: u32) -> Val<'c> {
        self.code.shuffle([vector; 2], &(0..lanes).rev().collect::<Vec<_>>())
    }

    pub(super) fn zero(&mut self, ty: Type<'c>) -> Val<'c> {
        if ty.is_complex() {
            let part = ty.to_string().replace("complex<", "0.0 : ").replace('>', "");
            return self.code.pure("complex.constant", &[], ty, &[("value", &format!("[{part}, {part}]"))]);
        }
        self.code.pure("arith.constant", &[], ty, &[("value", &types::zero(ty))])
    }

    /// Takes the location of the access that a place stands for, and fetches the cell that it will soon need.
    fn approach(&mut self, place: &Place) {
        if let Some(origin) = place.origin {
            self.code.location = self.extracted.accesses[origin.0 as usize].location();
        }
        if !place.ahead.is_empty() && (self.steps_by(place, 1) || self.steps_by(place, -1)) {
            let later = |(subscript, &by): (&Expr, &i64)| subscript.clone() + Expr::Constant(by.into());
            let subscripts = place.subscripts.iter().zip(&place.ahead).map(later).collect();
            let cell = self.cell(&Place { subscripts, ..place.clone() }, 0);
            let hints = [("isWrite", "false"), ("localityHint", "3 : i32"), ("isDataCache", "true")];
            self.code.op("memref.prefetch", &cell, &[], &hints);
        }
    }

    /// Loads one value of the source, which may be a vector itself.
    fn load_lane(&mut self, place: &Place, lane: u32, ty: Type<'c>, active: Option<Val<'c>>) -> Val<'c> {
        let cell = self.cell(place, lane);
        let name = if types::element(cell[0].ty()) == ty { "memref.load" } else { "vector.load" };
        let Some(active) = active else { return self.access(name, place, &cell, &[ty]).result() };
        let zero = self.zero(ty);
        self.code.open(&[]);
        let loaded = self.access(name, place, &cell, &[ty]).result();
        let then = self.code.close_with("scf.yield", &[loaded]);
        let otherwise = self.code.yielding(|_| zero);
        self.code.branch(active, &[ty], then, Some(otherwise)).result()
    }

    fn store_lane(&mut self, place: &Place, lane: u32, value: Val<'c>, active: Option<Val<'c>>) {
        let cell = self.cell(place, lane);
        let name = if types::element(cell[0].ty()) == value.ty() { "memref.store" } else { "vector.store" };
        active.inspect(|_| drop(self.code.open(&[])));
        self.access(name, place, &[&[value], &cell[..]].concat(), &[]);
        if let Some(active) = active {
            let then = self.code.close_with("scf.yield", &[]);
            self.code.branch(active, &[], then, None);
        }
    }

    pub(super) fn load(&mut self, register: Register, place: &Place) -> Val<'c> {
        self.approach(place);
        let (ty, lanes) = (self.register_type(register), self.lanes(register));
        let mask = self.mask(place, lanes);
        if lanes == 1 {
            return self.load_lane(place, 0, ty, mask);
        }
        if self.steps_by(place, 1) {
            let cell = self.cell(place, 0);
            let Some(mask) = mask else { return self.access("vector.load", place, &cell, &[ty]).result() };
            let zero = self.zero(ty);
            return self.access("vector.maskedload", place, &[&cell[..], &[mask, zero]].concat(), &[ty]).result();
        }
        if self.steps_by(place, -1) && mask.is_none() {
            let cell = self.cell(place, lanes - 1);
            let backwards = self.access("vector.load", place, &cell, &[ty]).result();
            return self.reversed(backwards, lanes);
        }
        let lane = |lane| {
            let active = mask.map(|mask| self.code.lane(mask, lane));
            self.load_lane(place, lane, types::element(ty), active)
        };
        let scalars: Vec<Val> = (0..lanes).map(lane).collect();
        self.code.pure("vector.from_elements", &scalars, ty, &[])
    }

    pub(super) fn store(&mut self, register: Register, place: &Place) {
        self.approach(place);
        let (value, lanes) = (self.register(register), self.lanes(register));
        let mask = self.mask(place, lanes);
        if lanes == 1 {
            self.store_lane(place, 0, value, mask);
        } else if let (true, Some(mask)) = (self.steps_by(place, 1), mask) {
            let cell = self.cell(place, 0);
            self.access("vector.maskedstore", place, &[&cell[..], &[mask, value]].concat(), &[]);
        } else if self.steps_by(place, 1) {
            self.store_lane(place, 0, value, None);
        } else if self.steps_by(place, -1) && mask.is_none() {
            let backwards = self.reversed(value, lanes);
            self.store_lane(place, lanes - 1, backwards, None);
        } else {
            for lane in 0..lanes {
                let (scalar, active) = (self.code.lane(value, lane), mask.map(|mask| self.code.lane(mask, lane)));
                self.store_lane(place, lane, scalar, active);
            }
        }
    }
}
