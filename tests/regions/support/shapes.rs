//! Random variants of the loop nests that numerical code is made of.

use doall::sets::{Affine, Constraint, Int};

use super::builder::{Cell, Grid};
use super::generate::Generator;
use super::operations::Op;

/// `grid[i][j]`, or its transpose.
fn entry(grid: &Grid, i: &Affine, j: &Affine, transposed: bool) -> Cell {
    if transposed { grid.at(&[j, i]) } else { grid.at(&[i, j]) }
}

impl Generator {
    /// Adds one or more nests to the region.
    pub fn shape(&mut self) {
        match self.rng.u32(..34) {
            0..4 => self.product(),
            4..7 => self.stencil(),
            7..9 => self.factorisation(),
            9 => self.closure(),
            10 => self.recurrence(),
            11 => self.matrix_vector(),
            12 => self.convolution(),
            13..27 => self.idiom(),
            _ => {
                let levels = self.pick(&[1, 2, 2, 2, 3, 3, 3]);
                self.random_loop(levels);
            }
        }
        if self.one_in(12) {
            self.random_statement();
        }
    }

    fn sum_op(&mut self) -> Op {
        self.pick(&[Op::Fused, Op::Fused, Op::Add, Op::Max])
    }

    /// A statement that spoils the textbook shape, now and then.
    pub fn noise(&mut self) {
        if self.one_in(12) {
            self.random_statement();
        }
    }

    /// Folds `terms(k)` into `target` for `k` in a range, in memory or through a local accumulator.
    fn dot(&mut self, target: &Cell, first: Affine, end: Affine, terms: impl FnOnce(&Affine) -> [Cell; 2]) {
        let (op, local) = (self.sum_op(), self.rng.bool());
        let sum = if local { self.builder.local(self.ty) } else { target.clone() };
        match self.rng.u32(..3) {
            0 => self.assign(&sum, Op::Mix, &[]),
            1 if !local => {}
            _ => self.assign(&sum, Op::Mix, &[target]),
        }
        self.count(first, end, true, |it, k| {
            let [a, b] = terms(&k);
            it.accumulate(&sum, op, &a, &b);
            it.noise();
        });
        if local || self.one_in(3) {
            let (op, sources) = (self.pick(&[Op::Mix, Op::Divide]), [&sum, target]);
            let count = self.rng.usize(1..=2);
            self.assign(target, op, &sources[..count]);
        }
    }

    fn product(&mut self) {
        let [c, mut a, mut b] = self.arrays(2);
        match self.rng.u32(..10) {
            0 => b = a.clone(),
            1 => a = c.clone(),
            _ => {}
        }
        let [n, m, depth] = [(); 3].map(|()| (Affine::from(0), self.size()));
        let flips = [(); 3].map(|()| self.one_in(4));
        let terms = |i: &Affine, j: &Affine, k: &Affine| [entry(&a, i, k, flips[0]), entry(&b, k, j, flips[1])];
        let (triangle, op) = (self.rng.u32(..8), self.sum_op());
        if self.rng.bool() {
            return self.count(0, n.1, true, |it, i| {
                it.count(0, if triangle == 0 { i.clone() + 1 } else { m.1 }, true, |it, j| {
                    let first = if triangle == 1 { i.clone() + 1 } else { 0.into() };
                    let end = if triangle == 2 { j.clone() } else { depth.1 };
                    it.dot(&entry(&c, &i, &j, flips[2]), first, end, |k| terms(&i, &j, k));
                });
            });
        }
        if self.rng.bool() {
            self.nest(&[n.clone(), m.clone()], true, &mut |it, at| {
                it.assign(&entry(&c, &at[0], &at[1], flips[2]), Op::Mix, &[])
            });
        }
        self.nest(&[n, m, depth], true, &mut |it, at| {
            let [x, y] = terms(&at[0], &at[1], &at[2]);
            let band =
                (triangle < 3).then(|| Constraint::at_most(&at[triangle as usize], &at[(triangle as usize + 1) % 3]));
            let body = |it: &mut Self| it.accumulate(&entry(&c, &at[0], &at[1], flips[2]), op, &x, &y);
            if let Some(band) = band {
                it.guarded(vec![band], body)
            } else {
                body(it)
            }
            it.noise();
        });
    }

    fn stencil(&mut self) {
        let (rank, radius) = (self.pick(&[1, 2, 2, 2, 3]), self.pick(&[1, 1, 1, 2]));
        let grids: [Grid; 3] = self.arrays(rank);
        let ranges: Vec<_> = (0..rank).map(|_| (Affine::from(radius), self.size() - radius)).collect();
        let sweeps = self.pick(&[1, 2, 2, 3]);
        self.count(0, self.steps.clone(), true, |it, _| {
            for sweep in 0..sweeps {
                let (from, to) = (&grids[sweep], &grids[(sweep + 1) % sweeps]);
                let points = it.rng.usize(1..6);
                let shuffled = it.one_in(5);
                it.noise();
                it.nest(&ranges, shuffled, &mut |it, at| {
                    let mut neighbour =
                        || at.iter().map(|index| index.clone() + it.rng.i128(-radius..=radius)).collect::<Vec<_>>();
                    let cells: Vec<Cell> = (0..points).map(|_| from.at(&neighbour())).collect();
                    it.assign(&to.at(at), Op::Mix, &cells.iter().collect::<Vec<_>>());
                });
            }
        });
    }

    fn factorisation(&mut self) {
        let ([a, b], n, style) = (self.arrays(2), self.size(), self.rng.u32(..4));
        let (flip, op, m) = (self.rng.bool(), self.sum_op(), self.size());
        self.count(0, &n, true, |it, i| match style {
            // Right-looking elimination.
            0 => {
                let rest = (i.clone() + 1, n.clone());
                it.count(&rest.0, &n, true, |it, j| {
                    it.assign(&a.at(&[&j, &i]), Op::Divide, &[&a.at(&[&j, &i]), &a.at(&[&i, &i])])
                });
                it.nest(&[rest.clone(), rest], true, &mut |it, at| {
                    it.accumulate(&a.at(at), op, &a.at(&[&at[0], &i]), &entry(&a, &i, &at[1], flip));
                });
            }
            // Substitution with many right-hand sides.
            1 => it.count(0, m, true, |it, j| {
                it.dot(&b.at(&[&i, &j]), 0.into(), i.clone(), |k| [entry(&a, &i, k, flip), b.at(&[k, &j])]);
            }),
            // Row by row, as Doolittle and Cholesky do.
            _ => {
                it.count(0, &i, true, |it, j| {
                    let cell = a.at(&[&i, &j]);
                    it.dot(&cell, 0.into(), j.clone(), |k| [a.at(&[&i, k]), entry(&a, k, &j, flip)]);
                    it.assign(&cell, Op::Divide, &[&cell, &a.at(&[&j, &j])]);
                });
                it.count(&i, if flip { i.clone() + 1 } else { n.clone() }, true, |it, j| {
                    it.dot(&a.at(&[&i, &j]), 0.into(), i.clone(), |k| [a.at(&[&i, k]), entry(&a, k, &j, flip)]);
                });
            }
        });
    }

    /// Shortest paths, or the best split of each interval.
    fn closure(&mut self) {
        let ([a], n, op) = (self.arrays(2), self.size(), self.sum_op());
        if self.rng.bool() {
            let shuffled = self.one_in(4);
            return self.nest(&vec![(0.into(), n); 3], shuffled, &mut |it, at| {
                it.accumulate(&a.at(&at[1..]), op, &a.at(&[&at[1], &at[0]]), &a.at(&[&at[0], &at[2]]));
            });
        }
        self.count(0, &n, false, |it, i| {
            it.count(i.clone() + 1, &n, true, |it, j| {
                let cell = a.at(&[&i, &j]);
                it.assign(&cell, Op::Max, &[&cell, &a.at(&[i.clone() + 1, j.clone() - 1])]);
                it.dot(&cell, i.clone() + 1, j.clone(), |k| [a.at(&[&i, k]), a.at(&[k.clone() + 1, j.clone()])]);
            });
        });
    }

    /// Sweeps along rows or columns, forwards and backwards, through memory or a carried scalar.
    fn recurrence(&mut self) {
        let ([a, b], n, m, flip) = (self.arrays(2), self.size(), self.size(), self.rng.bool());
        self.count(1, n, true, |it, i| {
            for _ in 0..it.rng.u32(1..3) {
                let (up, state) = (it.rng.bool(), it.rng.bool().then(|| it.builder.local(it.ty)));
                let back: Int = if up { -1 } else { 1 };
                state.iter().for_each(|state| it.assign(state, Op::Mix, &[]));
                it.count(1, m.clone() - 1, up, |it, j| {
                    let cell = entry(&a, &i, &j, flip);
                    let before = state.clone().unwrap_or(entry(&a, &i, &(j.clone() + back), flip));
                    let above = entry(&a, &(i.clone() - 1), &(j.clone() + it.rng.i128(-1..=1)), flip);
                    let count = it.rng.usize(2..=3);
                    it.assign(&cell, Op::Mix, &[&before, &b.at(&[&i, &j]), &above][..count]);
                    state.iter().for_each(|state| it.assign(state, Op::Mix, &[state, &cell]));
                    it.noise();
                });
            }
        });
    }

    fn matrix_vector(&mut self) {
        let ([a], [x, y, z], n, m) = (self.arrays(2), self.arrays(1), self.size(), self.size());
        let (flip, triangle, op) = (self.one_in(3), self.one_in(4), self.sum_op());
        self.count(0, n, true, |it, i| {
            let (end, source) = if triangle { (i.clone(), &y) } else { (m, &x) };
            it.dot(&y.at(&[&i]), 0.into(), end.clone(), |j| [entry(&a, &i, j, flip), source.at(&[j])]);
            if it.rng.bool() {
                it.count(0, end, true, |it, j| it.accumulate(&z.at(&[&j]), op, &a.at(&[&i, &j]), &y.at(&[&i])));
            }
        });
    }

    fn convolution(&mut self) {
        let rank = self.rng.usize(1..=2);
        let ([output, image, weights], op) = (self.arrays(rank), self.sum_op());
        let (taps, stride) = (if self.rng.bool() { self.steps.clone() } else { 3.into() }, self.pick(&[1, 1, 2]));
        let mut ranges: Vec<_> = (0..rank).map(|_| (Affine::from(0), self.size())).collect();
        ranges.extend(vec![(0.into(), taps); rank]);
        let shuffled = self.one_in(3);
        self.nest(&ranges, shuffled, &mut |it, at| {
            let (cell, tap) = at.split_at(rank);
            let source: Vec<Affine> = cell.iter().zip(tap).map(|(cell, tap)| cell.clone() * stride + tap).collect();
            it.accumulate(&output.at(cell), op, &image.at(&source), &weights.at(tap));
        });
    }
}
