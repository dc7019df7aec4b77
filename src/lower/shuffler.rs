//! Moves neighbouring columns between memory and registers, with contiguous accesses and shuffles.

use super::cells::lane_of;
use super::emitter::Emitter;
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
        let mut stacks = Vec::new();
        for offset in 0..width {
            let rows = (offset..lanes).step_by(width as usize);
            let parts: Vec<Register> =
                rows.map(|lane| self.load(columns[0].0, width, contiguous(columns[0].1, lane, 0))).collect();
            stacks.push(self.concatenate(&parts));
        }
        self.transpose_blocks(&mut stacks);
        columns.iter().zip(stacks).for_each(|(column, stack)| self.rename(column.0, stack));
    }

    pub fn store_rows(&mut self, columns: &Columns) {
        let (width, lanes) = self.size(columns);
        let mut stacks: Vec<Register> = columns.iter().map(|column| column.0).collect();
        self.transpose_blocks(&mut stacks);
        for lane in 0..lanes {
            let (stack, start) = (stacks[(lane % width) as usize], lane / width * width);
            let part = if width == lanes { stack } else { self.shuffle([stack; 2], (start..start + width).collect()) };
            self.steps.push(Step::Store(part, contiguous(columns[0].1, lane, 0)));
        }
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

    fn shuffle(&mut self, sources: [Register; 2], lanes: Vec<u32>) -> Register {
        let result = self.emitter.register(self.emitter.shape(sources[0]).ty, lanes.len() as u32);
        self.steps.push(Step::Shuffle(result, sources, lanes));
        result
    }

    /// A vector of the `wanted` lanes of two or more vectors as long as it, which are numbered through.
    fn pick(&mut self, sources: &[Register], wanted: Vec<u32>) -> Register {
        let lanes = wanted.len() as u32;
        let first = self.shuffle([sources[0], sources[1]], wanted.iter().map(|&lane| lane % (2 * lanes)).collect());
        (2..).zip(&sources[2..]).fold(first, |so_far, (number, &source)| {
            let from = |(own, &lane): (u32, &u32)| if lane / lanes == number { lanes + lane % lanes } else { own };
            self.shuffle([so_far, source], (0..).zip(&wanted).map(from).collect())
        })
    }

    fn concatenate(&mut self, parts: &[Register]) -> Register {
        if let [only] = parts {
            return *only;
        }
        let (low, high) = parts.split_at(parts.len() / 2);
        let halves = [self.concatenate(low), self.concatenate(high)];
        self.shuffle(halves, (0..2 * self.emitter.shape(halves[0]).lanes).collect())
    }

    /// Transposes each square block of the matrix whose rows are `rows`, by swapping ever smaller corners.
    fn transpose_blocks(&mut self, rows: &mut [Register]) {
        let lanes = self.emitter.shape(rows[0]).lanes;
        for size in (0..rows.len().ilog2()).rev().map(|power| 1_u32 << power) {
            for upper in (0..rows.len()).filter(|row| row & size as usize == 0) {
                let pair = [rows[upper], rows[upper + size as usize]];
                let pick = |shift: u32| {
                    (0..lanes).map(|lane| lane + shift + if lane & size == 0 { 0 } else { lanes - size }).collect()
                };
                (rows[upper], rows[upper + size as usize]) =
                    (self.shuffle(pair, pick(0)), self.shuffle(pair, pick(size)));
            }
        }
    }
}
