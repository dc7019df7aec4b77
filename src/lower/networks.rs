//! Networks of shuffles that turn the rows of memory into the columns that lanes need, and back.
//!
//! ```text
//! rows   a0 b0 | a1 b1 | a2 b2 | a3 b3          columns   a0 a1 a2 a3 | b0 b1 b2 b3
//! ```

/// Code that can pick lanes from two vectors.
pub(crate) trait Shuffles {
    type Vector: Copy;

    fn lanes(&self, vector: Self::Vector) -> u32;

    /// Some lanes of two vectors of one shape, numbered through from the first into the second.
    fn shuffle(&mut self, sources: [Self::Vector; 2], lanes: Vec<u32>) -> Self::Vector;

    /// A vector of the `wanted` lanes of two or more vectors as long as it, which are numbered through.
    fn pick(&mut self, sources: &[Self::Vector], wanted: Vec<u32>) -> Self::Vector {
        let lanes = wanted.len() as u32;
        let first = self.shuffle([sources[0], sources[1]], wanted.iter().map(|&lane| lane % (2 * lanes)).collect());
        (2..).zip(&sources[2..]).fold(first, |so_far, (number, &source)| {
            let from = |(own, &lane): (u32, &u32)| if lane / lanes == number { lanes + lane % lanes } else { own };
            self.shuffle([so_far, source], (0..).zip(&wanted).map(from).collect())
        })
    }

    /// The columns of one row for each lane. A row has a power of two of cells, and no more than there are rows.
    fn columns_of(&mut self, rows: &[Self::Vector]) -> Vec<Self::Vector> {
        let width = self.lanes(rows[0]) as usize;
        let stack = |offset: usize| self.concatenate(&Vec::from_iter(rows[offset..].iter().step_by(width).copied()));
        let mut stacks: Vec<_> = (0..width).map(stack).collect();
        self.transpose_blocks(&mut stacks);
        stacks
    }

    /// The inverse of [`Self::columns_of`].
    fn rows_of(&mut self, mut columns: Vec<Self::Vector>) -> Vec<Self::Vector> {
        let (width, lanes) = (columns.len() as u32, self.lanes(columns[0]));
        self.transpose_blocks(&mut columns);
        let row = |lane: u32| {
            let (stack, start) = (columns[(lane % width) as usize], lane / width * width);
            if width == lanes { stack } else { self.shuffle([stack; 2], (start..start + width).collect()) }
        };
        (0..lanes).map(row).collect()
    }

    fn concatenate(&mut self, parts: &[Self::Vector]) -> Self::Vector {
        if let [only] = parts {
            return *only;
        }
        let (low, high) = parts.split_at(parts.len() / 2);
        let halves = [self.concatenate(low), self.concatenate(high)];
        self.shuffle(halves, (0..2 * self.lanes(halves[0])).collect())
    }

    /// Transposes each square block of the matrix whose rows are `rows`, by swapping ever smaller corners.
    fn transpose_blocks(&mut self, rows: &mut [Self::Vector]) {
        let lanes = self.lanes(rows[0]);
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
