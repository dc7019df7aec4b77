//! Random variants of the spellings that normalisation rewrites: borders, taps, channels, pivots, branches and others.

use doall::sets::{Affine, Constraint, Int};

use super::builder::{Cell, Grid};
use super::generate::Generator;
use super::operations::{Op, TRUTH};

impl Generator {
    pub fn idiom(&mut self) {
        match self.rng.u32(..15) {
            0..3 => self.filter(),
            3 => self.channels(),
            4 => self.relaxation(),
            5 => self.elimination(),
            6 => self.scratch_sweeps(),
            7..10 => self.narrow_product(),
            10 | 11 => self.branching_table(),
            12 => self.nearest(),
            13 => self.long_rows(),
            _ => self.branching_result(),
        }
    }

    /// A filter over one or two dimensions, perhaps repeated through time.
    fn filter(&mut self) {
        let rank = self.rng.usize(1..=2);
        let ([output, image], sizes) = (self.arrays(rank), (0..rank).map(|_| self.size()).collect::<Vec<_>>());
        let ranges: Vec<_> = sizes.iter().map(|size| (Affine::from(0), size.clone())).collect();
        let radius =
            if self.one_in(4) { self.builder.quotient(self.steps.clone(), 4) } else { self.pick(&[1, 1, 2]).into() };
        let radius = if self.one_in(6) { self.steps.clone() } else { radius };
        let style = self.rng.u32(..5);
        let sweep = |it: &mut Self| {
            it.nest(&ranges, false, &mut |it, at| {
                let sum = if it.rng.bool() { it.builder.local(it.ty) } else { output.at(at) };
                it.assign(&sum, Op::Mix, &[]);
                it.taps((&sum, &image), (at, &sizes, &radius), style, &mut Vec::new());
                it.assign(&output.at(at), Op::Divide, &[&sum]);
                it.noise();
            });
        };
        if self.rng.bool() {
            return sweep(self);
        }
        self.count(0, 3, true, |it, _| {
            sweep(it);
            it.nest(&ranges, false, &mut |it, at| it.assign(&image.at(at), Op::Mix, &[&output.at(at)]));
        });
    }

    /// Adds the cells of a window to a sum. Its borders are ignored, skipped, cut off, clamped or wrapped.
    fn taps(
        &mut self,
        (sum, image): (&Cell, &Grid),
        window: (&[Affine], &[Affine], &Affine),
        style: u32,
        cell: &mut Vec<Affine>,
    ) {
        let (at, sizes, radius) = window;
        let Some((centre, size)) = at.iter().zip(sizes).nth(cell.len()) else {
            if style < 3 {
                return self.assign(sum, Op::Mix, &[sum, &image.at(cell)]);
            }
            let value = self.builder.local(self.ty);
            self.border_cases((&value, image), (cell, sizes), style == 4, &mut Vec::new());
            return self.assign(sum, Op::Mix, &[sum, &value]);
        };
        let origin = if self.rng.bool() { centre.clone() } else { 0.into() };
        let (mut lower, mut upper) = (vec![origin.clone() - radius], vec![origin.clone() + radius]);
        if style == 2 {
            lower.push(origin.clone() - centre);
            upper.push(origin.clone() - centre + size - 1);
        }
        self.bounded(lower, upper, true, |it, tap| {
            let index = tap - origin + centre;
            let guards = if style == 1 {
                vec![Constraint::at_least(&index, 0), Constraint::less(&index, size)]
            } else {
                Vec::new()
            };
            cell.push(index);
            it.guarded(guards, |it| it.taps((sum, image), window, style, cell));
            cell.pop();
        });
    }

    fn border_cases(
        &mut self,
        (value, image): (&Cell, &Grid),
        wanted: (&[Affine], &[Affine]),
        wraps: bool,
        cell: &mut Vec<Affine>,
    ) {
        let Some((index, size)) = wanted.0.iter().zip(wanted.1).nth(cell.len()) else {
            let loaded = self.load(&image.at(cell));
            return self.builder.store(value, loaded);
        };
        let [before, after] =
            if wraps { [index.clone() + size, index.clone() - size] } else { [0.into(), size.clone() - 1] };
        for (guards, subscript) in [
            (vec![Constraint::less(index, 0)], before),
            (vec![Constraint::at_least(index, 0), Constraint::less(index, size)], index.clone()),
            (vec![Constraint::at_least(index, 0), Constraint::at_least(index, size)], after),
        ] {
            cell.push(subscript);
            self.guarded(guards, |it| it.border_cases((value, image), wanted, wraps, cell));
            cell.pop();
        }
    }

    /// A filter along pixels with a few channels each, which may be its own input.
    fn channels(&mut self) {
        let (count, size): (Int, _) = (self.rng.i128(2..5), self.size());
        let [output, image] = [(); 2].map(|()| self.builder.array("", self.ty, &[count.into()]));
        let image = if self.one_in(4) { output.clone() } else { image };
        let used = count - Int::from(self.one_in(6));
        self.nest(&[(1.into(), size), (0.into(), used.into())], false, &mut |it, at| {
            let channel = if it.one_in(6) { 0.into() } else { at[1].clone() };
            let neighbour = image.at(&[at[0].clone() + it.pick(&[-1, 1]), channel]);
            it.assign(&output.at(at), Op::Mix, &[&image.at(at), &neighbour]);
        });
    }

    /// `if (a + b < cell) cell = a + b`, as a closure or a product, perhaps with a record of the step that did it.
    fn relaxation(&mut self) {
        let ([best, other, steps], n) = (self.arrays(2), self.size());
        let (source, shuffled) = (if self.rng.bool() { &best } else { &other }, self.one_in(3));
        self.nest(&vec![(0.into(), n); 3], shuffled, &mut |it, at| {
            let [a, b, old] = [source.at(&[&at[1], &at[0]]), source.at(&[&at[0], &at[2]]), best.at(&at[1..])]
                .map(|cell| it.load(&cell));
            let new = it.builder.compute(Op::Mix, it.ty, &[a, b]);
            let predicate = Some(it.builder.compute(Op::Less, TRUTH, &[new, old]));
            it.builder.store(&Cell { predicate, ..best.at(&at[1..]) }, new);
            if it.one_in(3) {
                it.builder.store(&Cell { predicate, ..steps.at(&at[1..]) }, a);
            }
        });
    }

    /// Elimination with each row's factor in a variable, below the pivot or on both sides of it.
    fn elimination(&mut self) {
        let ([a], n, both_sides) = (self.arrays(2), self.size(), self.rng.bool());
        self.count(0, &n, true, |it, k| {
            it.count(if both_sides { 0.into() } else { k.clone() + 1 }, &n, true, |it, i| {
                for side in
                    [Constraint::less(&i, &k), Constraint::less(&k, &i)].into_iter().skip(usize::from(!both_sides))
                {
                    it.guarded(vec![side], |it| {
                        let operands = [it.load(&a.at(&[&i, &k])), it.load(&a.at(&[&k, &k]))];
                        let factor = it.builder.compute(Op::Divide, it.ty, &operands);
                        let first = it.pick(&[0.into(), k.clone(), k.clone() + 1]);
                        it.count(first, &n, true, |it, j| {
                            let operands = [it.load(&a.at(&[&i, &j])), factor, it.load(&a.at(&[&k, &j]))];
                            let value = it.builder.compute(Op::Fused, it.ty, &operands);
                            it.builder.store(&a.at(&[&i, &j]), value);
                        });
                    });
                }
            });
        });
    }

    /// A sweep along each row into a scratch row and one back, which may leave some of its cells to the row before.
    fn scratch_sweeps(&mut self) {
        let ([a, b], [row], n, m) = (self.arrays(2), self.arrays(1), self.size(), self.size());
        self.count(0, n, true, |it, i| {
            if !it.one_in(6) {
                it.assign(&row.at(&[0]), Op::Mix, &[&a.at(&[i.clone(), 0.into()])]);
            }
            let end = if it.one_in(8) { i.clone() } else { m.clone() };
            it.count(1, end, true, |it, j| {
                let back = it.pick(&[1, 1, 1, 1, 0, 2]);
                it.assign(&row.at(&[&j]), Op::Mix, &[&row.at(&[j.clone() - back]), &a.at(&[&i, &j])]);
            });
            it.assign(&b.at(&[i.clone(), m.clone() - 1]), Op::Mix, &[&row.at(&[m.clone() - 1])]);
            it.count(0, m.clone() - 1, false, |it, j| {
                it.assign(&b.at(&[&i, &j]), Op::Mix, &[&row.at(&[&j]), &b.at(&[i.clone(), j.clone() + 1])]);
                it.noise();
            });
        });
    }

    /// A product whose terms may be taken in pairs, perhaps in tiles of its own.
    fn narrow_product(&mut self) {
        let ([c, a, b], [n, m, depth]) = (self.arrays(2), [(); 3].map(|()| self.size()));
        let product = |it: &mut Self, lower: Vec<Affine>, upper: Vec<Affine>| {
            it.nest(&[(0.into(), n.clone()), (0.into(), m.clone())], true, &mut |it, at| {
                it.bounded(lower.clone(), upper.clone(), true, |it, k| {
                    let [x, y, old] = [a.at(&[&at[0], &k]), b.at(&[&k, &at[1]]), c.at(at)].map(|cell| it.load(&cell));
                    let term = it.builder.compute(Op::Narrow, it.ty, &[x, y]);
                    let sum = it.builder.compute(Op::Add, it.ty, &[old, term]);
                    it.builder.store(&c.at(at), sum);
                });
            });
        };
        if !self.one_in(3) {
            return product(self, vec![0.into()], vec![depth - 1]);
        }
        let strips = self.builder.quotient(depth.clone() + 3, 4);
        self.count(0, strips, true, |it, strip| product(it, vec![strip.clone() * 4], vec![strip * 4 + 3, depth - 1]));
    }

    /// A table whose cells take one neighbour in one branch and another in the other, as that of common subsequences.
    fn branching_table(&mut self) {
        let ([table], [left, right], n, m) = (self.arrays(2), self.arrays(1), self.size(), self.size());
        self.nest(&[(1.into(), n), (1.into(), m)], false, &mut |it, at| {
            let letters = [it.load(&left.at(&at[..1])), it.load(&right.at(&at[1..]))];
            let then = if it.one_in(4) { it.random_truth() } else { it.builder.compute(Op::Less, TRUTH, &letters) };
            let [no, yes] = [false, true].map(|truth| {
                let value = it.builder.input(TRUTH);
                it.builder.region.logic.truths.push((value, truth));
                value
            });
            let otherwise = it.builder.compute(Op::Select, TRUTH, &[then, no, yes]);
            for predicate in [then, otherwise].map(Some) {
                let [up, back] = it.pick(&[[1, 1], [1, 1], [1, 0], [0, 1], [1, -1]]);
                let neighbour = table.at(&[at[0].clone() - up, at[1].clone() - back]);
                let operands = [it.load(&Cell { predicate, ..neighbour }), letters[0]];
                let value = it.builder.compute(Op::Mix, it.ty, &operands);
                it.builder.store(&Cell { predicate, ..table.at(at) }, value);
            }
            it.noise();
        });
    }

    /// A sum for each pair of rows, of which only a fold is kept: for each row, or over all pairs.
    fn nearest(&mut self) {
        let ([a, b], [best], [n, m, depth]) = (self.arrays(2), self.arrays(1), [(); 3].map(|()| self.size()));
        self.nest(&[(0.into(), n), (0.into(), m)], false, &mut |it, at| {
            let (sum, row) = (it.builder.local(it.ty), it.pick(&[at[0].clone(), at[1].clone(), 0.into()]));
            it.assign(&sum, Op::Mix, &[]);
            it.count(0, &depth, true, |it, k| {
                it.accumulate(&sum, Op::Fused, &a.at(&[&at[0], &k]), &b.at(&[&at[1], &k]))
            });
            it.assign(&best.at(&[&row]), Op::Mix, &[&best.at(&[&row]), &sum]);
        });
    }

    /// A few taps along rows, whose stores may be aligned.
    fn long_rows(&mut self) {
        let rank = self.rng.usize(1..=2);
        let ([output, image], ranges) = (self.arrays(rank), vec![(Affine::from(0), self.size()); rank]);
        self.nest(&ranges, false, &mut |it, at| {
            let tap = |shift: Int| image.at(&[&at[..rank - 1], &[at[rank - 1].clone() + shift]].concat());
            it.assign(&output.at(at), Op::Mix, &[&tap(0), &tap(1), &tap(2)]);
        });
    }

    /// A sum that is finished in one way on the diagonal and in another below it.
    fn branching_result(&mut self) {
        let ([a], n) = (self.arrays(2), self.size());
        self.count(0, n, true, |it, i| {
            it.count(0, i.clone() + 1, true, |it, j| {
                let sum = it.builder.local(it.ty);
                it.assign(&sum, Op::Mix, &[]);
                it.count(0, &j, true, |it, k| it.accumulate(&sum, Op::Fused, &a.at(&[&i, &k]), &a.at(&[&j, &k])));
                let mut sides = [
                    (Constraint::equal(&i, &j), [&i, &i]),
                    (Constraint::less(j.clone() + it.pick(&[0, 0, 0, 1, -1]), &i), [&i, &j]),
                ];
                it.rng.shuffle(&mut sides);
                for (side, cell) in sides {
                    let (diagonal, count) = (a.at(&[&j, &j]), if side.equality && !it.one_in(4) { 1 } else { 2 });
                    it.guarded(vec![side], |it| it.assign(&a.at(&cell), Op::Divide, &[&sum, &diagonal][..count]));
                }
            });
        });
    }
}
