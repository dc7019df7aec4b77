//! Moves neighbouring columns between memory and registers, with contiguous accesses and shuffles.

use super::cells::lane_of;
use super::emitter::Emitter;
use super::networks::Shuffles;
use crate::math::sets::Int;
use crate::model::tree::{Expr, Place, Register, Step};

/// The register and the strided place of each column, from left to right.
type Columns<'a> = [(Register, &'a Place)];

pub(super) struct Shuffler<'a, 'k> {
    pub emitter: &'a mut Emitter<'k>,
    pub steps: Vec<Step>,
}

/// The neighbouring cells that begin some cells after one lane of a strided place.
fn contiguous(column: &Place, lane: u32, cells: u32) -> Place {
    let mut place = lane_of(column, lane);
    place.lane_steps = (1..place.subscripts.len()).map(|_| 0).chain([1]).collect();
    if let Some(last) = place.subscripts.last_mut() {
        *last = last.clone() + Expr::Constant(Int::from(cells));
    }
    place
}

impl Shuffler<'_, '_> {
    /// The number of columns, and the lanes of each.
    fn size(&self, columns: &Columns) -> (u32, u32) {
        (columns.len() as u32, self.emitter.shape(columns[0].0).lanes)
    }

    /// Loads a power of two of columns, a piece of each row at a time.
    pub fn load_rows(&mut self, columns: &Columns) {
        let (width, lanes) = self.size(columns);
        let rows: Vec<Register> =
            (0..lanes).map(|lane| self.load(columns[0].0, width, contiguous(columns[0].1, lane, 0))).collect();
        let stacks = self.columns_of(&rows);
        columns.iter().zip(stacks).for_each(|(column, stack)| self.rename(column.0, stack));
    }

    pub fn store_rows(&mut self, columns: &Columns) {
        let rows = self.rows_of(columns.iter().map(|column| column.0).collect());
        self.steps.extend((0..).zip(rows).map(|(lane, row)| Step::Store(row, contiguous(columns[0].1, lane, 0))));
    }

    /// Loads all the fields of neighbouring records as whole vectors.
    pub fn load_records(&mut self, fields: &Columns) {
        let (width, lanes) = self.size(fields);
        let vectors: Vec<Register> =
            (0..width).map(|part| self.load(fields[0].0, lanes, contiguous(fields[0].1, 0, part * lanes))).collect();
        for (field, column) in (0..).zip(fields) {
            let picked = self.pick(&vectors, (0..lanes).map(|lane| lane * width + field).collect());
            self.rename(column.0, picked);
        }
    }

    pub fn store_records(&mut self, fields: &Columns) {
        let (width, lanes) = self.size(fields);
        let columns: Vec<Register> = fields.iter().map(|field| field.0).collect();
        for part in 0..width {
            let cells = part * lanes..(part + 1) * lanes;
            let vector = self.pick(&columns, cells.map(|cell| cell % width * lanes + cell / width).collect());
            self.steps.push(Step::Store(vector, contiguous(fields[0].1, 0, part * lanes)));
        }
    }

    fn load(&mut self, like: Register, lanes: u32, place: Place) -> Register {
        let register = self.emitter.register(self.emitter.shape(like).ty, lanes);
        self.steps.push(Step::Load(register, place));
        register
    }

    /// Defines `name`, by which the code that follows knows a column.
    fn rename(&mut self, name: Register, value: Register) {
        self.steps.push(Step::Shuffle(name, [value; 2], (0..self.emitter.shape(name).lanes).collect()));
    }
}

impl Shuffles for Shuffler<'_, '_> {
    type Vector = Register;

    fn lanes(&self, vector: Register) -> u32 {
        self.emitter.shape(vector).lanes
    }

    fn shuffle(&mut self, sources: [Register; 2], lanes: Vec<u32>) -> Register {
        let result = self.emitter.register(self.emitter.shape(sources[0]).ty, lanes.len() as u32);
        self.steps.push(Step::Shuffle(result, sources, lanes));
        result
    }
}
