//! Seeded random regions, and arguments to call them with.

use doall::check::interpret::{Call, walk};
use doall::layout::Offset;
use doall::region::{ArrayId, Node, Pairs, Region, Source, Storage, Type, ValueId};
use doall::sets::{Affine, Constraint, Int};
use fastrand::Rng;

use super::builder::{Builder, Cell, Grid};
use super::operations::{ODD, Op, TRUTH, U8, U16, U32, U64};

/// The first three parameters are sizes, the next is a number of time steps, and the last is a leading dimension.
const SIZES: usize = 3;
/// The most points that a call's deepest nest should have.
const WORK: Int = 12_000;

/// A random region, with the offsets that its subscripts were recovered from.
pub struct Case {
    pub region: Region,
    pub offsets: Vec<Offset>,
    depth: usize,
    /// The row length, if it is a constant.
    row: Option<Int>,
}

pub struct Generator {
    pub rng: Rng,
    pub builder: Builder,
    /// The type that statements compute in.
    pub ty: Type,
    pub steps: Affine,
    sizes: Vec<Affine>,
    row: Affine,
    /// The arrays with one, two and three dimensions.
    arrays: [Vec<Grid>; 3],
    /// The indices of the open loops, and the local scalars that have been set.
    indices: Vec<Affine>,
    locals: Vec<Cell>,
    depth: usize,
}

impl Case {
    pub fn new(seed: u64) -> Case {
        let mut it = Generator::new(seed);
        for _ in 0..it.pick(&[1, 1, 1, 2, 2, 3]) {
            it.shape();
        }
        let in_memory = |array: &ArrayId| it.builder.region[*array].storage == Storage::Memory;
        let arrays: Vec<ArrayId> = (0..it.builder.region.arrays.len() as u32).map(ArrayId).filter(in_memory).collect();
        let share = it.pick(&[0, 50, 100]);
        for (at, &first) in arrays.iter().enumerate() {
            let displaced =
                |array| it.builder.region.accesses.iter().any(|a| a.array == array && a.displacement.is_some());
            let others = arrays[..at]
                .iter()
                .filter(|&&other| it.rng.u32(..100) < share && !displaced(other) && !displaced(first));
            let pairs: Vec<_> = others.map(|&other| (other, first)).collect();
            it.builder.region.may_overlap.extend(pairs);
        }
        if !it.one_in(4) {
            let logic = &mut it.builder.region.logic;
            logic.selects = [U8, U16, U32, U64, TRUTH, ODD].map(|ty| (ty, Op::Select.with_result(ty))).into();
            logic.has_flat_addresses = true;
            logic.whole_objects = arrays.iter().copied().filter(|_| it.rng.u32(..4) != 0).collect();
            let [product, join, dot, sum] = [Op::Narrow, Op::Join, Op::Dot, Op::Add].map(|op| op.with_result(it.ty));
            logic.pairs = sum.reduction.map(|sum| Pairs { products: vec![product], sum, join, dot });
        }
        let region = it.builder.finish().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        Case { region, offsets: it.builder.offsets, depth: it.depth, row: it.row.as_constant() }
    }

    /// Sizes that are often tiny or off any grid, and arrays that often touch or overlap.
    pub fn call(&self, rng: &mut Rng) -> Call {
        let tiny = rng.u32(..4) == 0;
        let mut params: Vec<Int> = (0..SIZES).map(|_| if tiny { rng.i128(-1..5) } else { rng.i128(2..72) }).collect();
        let work = |sizes: &[Int]| sizes.iter().max().unwrap().pow(self.depth as u32);
        while work(&params) > WORK || self.row.is_some_and(|row| params.iter().any(|&size| size > row - 4)) {
            let largest = params.iter_mut().max().unwrap();
            *largest = *largest * 7 / 8;
        }
        let largest = *params.iter().max().unwrap();
        params.push(rng.i128(if tiny { 0..3 } else { 1..(largest + 1).clamp(2, 12) }));
        params.push(largest + [-1, 0, 2, 4, 5, largest + 5, largest + 6, largest + 6][rng.usize(..8)]);
        self.place(params, rng)
    }

    fn place(&self, params: Vec<Int>, rng: &mut Rng) -> Call {
        let region = &self.region;
        let mut reach: Vec<Option<(Int, Int)>> = vec![None; region.arrays.len()];
        walk(region, &params, |node, point| {
            let &Node::Access(id) = node else { return };
            let (access, start) = (&region[id], point.offset(id));
            let end = start + Int::from(access.ty.bytes) + if access.displacement.is_some() { 24 } else { 0 };
            let reach = reach[access.array.0 as usize].get_or_insert((start, end));
            *reach = (reach.0.min(start), reach.1.max(end));
        });
        // At most one array moves onto another, which keeps apart all the pairs that must be.
        let used = |array: ArrayId| reach[array.0 as usize].is_some();
        let pairs: Vec<_> = region.may_overlap.iter().filter(|pair| used(pair.0) && used(pair.1)).collect();
        let moved = rng.choice(pairs).filter(|_| rng.u32(..4) == 0).map(|pair| [pair.0.0 as usize, pair.1.0 as usize]);
        let (mut bases, mut end) = (vec![0; reach.len()], 0);
        let gap = [0, 64, 1 << 14][rng.usize(..3)];
        for (array, extent) in reach.iter().enumerate() {
            let Some((low, high)) = *extent else { continue };
            match moved {
                Some([_, second]) if second == array => {}
                Some([first, second]) if first == array => {
                    let (other_low, other_high) = reach[second].unwrap();
                    let (size, other_size) = (high - low, other_high - other_low);
                    let shifts = [0, 8, size - 1, 1 - other_size, rng.i128(-other_size..=size) / 8 * 8, size / 64 * 8];
                    bases[first] = end + other_size - low;
                    bases[second] = bases[first] + low + shifts[rng.usize(..6)].min(size) - other_low;
                    end += size + 2 * other_size + gap;
                }
                _ => {
                    bases[array] = end - low;
                    end += high - low + gap;
                }
            }
        }
        Call { params, bases }
    }
}

impl Generator {
    fn new(seed: u64) -> Generator {
        let (mut rng, mut builder) = (Rng::with_seed(seed), Builder::default());
        let (least, greatest) = if rng.bool() { (i32::MIN.into(), i32::MAX.into()) } else { (i64::MIN, i64::MAX) };
        let [n, m, k, steps, leading] =
            ["n", "m", "k", "steps", "ld"].map(|name| builder.param_in(name, least, greatest));
        let (sizes, row) = match rng.u32(..8) {
            0 => (vec![n.clone()], n),
            1 => (vec![n.clone()], n + rng.i128(1..5)),
            2 => ((0..SIZES).map(|_| rng.i128(1..20).into()).collect(), 44.into()),
            3 | 4 => (vec![n, m, k], rng.i128(40..80).into()),
            _ => (vec![n, m, k], leading),
        };
        let ty = [U64, U64, U64, U32, U32, U32, U16, U8][rng.usize(..8)];
        let (arrays, indices, locals) = Default::default();
        Generator { rng, builder, ty, steps, sizes, row, arrays, indices, locals, depth: 0 }
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())].clone()
    }

    /// True once in `count` times.
    pub fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    pub fn size(&mut self) -> Affine {
        self.sizes[self.rng.usize(..self.sizes.len())].clone()
    }

    pub fn new_array(&mut self, rank: usize) -> Grid {
        let ty = if self.one_in(10) { self.pick(&[U8, U16, U32, U64, ODD]) } else { self.ty };
        let grid = self.builder.array("", ty, &vec![self.row.clone(); rank - 1]);
        self.arrays[rank - 1].push(grid.clone());
        grid
    }

    /// `N` different arrays, some of which earlier code uses.
    pub fn arrays<const N: usize>(&mut self, rank: usize) -> [Grid; N] {
        let mut known = self.arrays[rank - 1].clone();
        self.rng.shuffle(&mut known);
        std::array::from_fn(|_| known.pop().filter(|_| !self.one_in(3)).unwrap_or_else(|| self.new_array(rank)))
    }

    /// Runs `body` with a counter that goes from `first` to before `end`, upwards or else downwards.
    pub fn count(
        &mut self,
        first: impl Into<Affine>,
        end: impl Into<Affine>,
        up: bool,
        body: impl FnOnce(&mut Self, Affine),
    ) {
        self.bounded(vec![first.into()], vec![end.into() - 1], up, body);
    }

    pub fn bounded(&mut self, lower: Vec<Affine>, upper: Vec<Affine>, up: bool, body: impl FnOnce(&mut Self, Affine)) {
        let (mut lower, mut upper, sign) = if up { (lower, upper, 1) } else { (upper, lower, -1) };
        // Hosts may count from 0, whatever the source does.
        let origin = if self.one_in(3) { lower[0].clone() } else { 0.into() };
        lower.iter_mut().chain(&mut upper).for_each(|bound| *bound = (bound.clone() - &origin) * sign);
        let (index, open) = self.builder.open_loop(lower, upper);
        let counter = origin + index * sign;
        self.builder.region.loops.last_mut().unwrap().counter = counter.clone();
        self.indices.push(counter.clone());
        self.depth = self.depth.max(self.indices.len());
        let locals = self.locals.len();
        body(self, counter);
        self.locals.truncate(locals);
        self.indices.pop();
        self.builder.close(open);
    }

    /// Runs `body` in a nest over the ranges, in a random order if `shuffled`.
    pub fn nest(&mut self, ranges: &[(Affine, Affine)], shuffled: bool, body: &mut dyn FnMut(&mut Self, &[Affine])) {
        let mut order: Vec<usize> = (0..ranges.len()).collect();
        if shuffled {
            self.rng.shuffle(&mut order);
        }
        self.nest_in_order(ranges, &order, &mut vec![Affine::default(); ranges.len()], body);
    }

    fn nest_in_order(
        &mut self,
        ranges: &[(Affine, Affine)],
        order: &[usize],
        counters: &mut [Affine],
        body: &mut dyn FnMut(&mut Self, &[Affine]),
    ) {
        let Some((&next, rest)) = order.split_first() else { return body(self, counters) };
        let up = !self.one_in(12);
        self.count(&ranges[next].0, &ranges[next].1, up, |it, counter| {
            counters[next] = counter;
            it.nest_in_order(ranges, rest, counters, body);
        });
    }

    pub fn guarded(&mut self, conditions: Vec<Constraint>, body: impl FnOnce(&mut Self)) {
        let (open, locals) = (self.builder.open_guard(conditions), self.locals.len());
        body(self);
        self.locals.truncate(locals);
        self.builder.close(open);
    }

    pub fn load(&mut self, cell: &Cell) -> ValueId {
        let value = self.builder.load(cell);
        self.builder.convert(value, self.ty)
    }

    /// `target = op(sources)`, folded from the left. With no sources it stores a value from outside.
    pub fn assign(&mut self, target: &Cell, op: Op, sources: &[&Cell]) {
        let mut values: Vec<ValueId> = sources.iter().map(|cell| self.load(cell)).collect();
        if values.len() < 2 {
            values.push(self.builder.input(self.ty));
        }
        let value = values.into_iter().reduce(|a, b| self.builder.compute(op, self.ty, &[a, b])).unwrap();
        self.builder.store(target, value);
    }

    /// `sum += a * b`, where the sum may be regrouped unless `op` is [`Op::Fused`].
    pub fn accumulate(&mut self, sum: &Cell, op: Op, a: &Cell, b: &Cell) {
        let [a, b, old] = [a, b, sum].map(|cell| self.load(cell));
        let operands =
            if op == Op::Fused { vec![old, a, b] } else { vec![old, self.builder.compute(Op::Mix, self.ty, &[a, b])] };
        let value = self.builder.compute(op, self.ty, &operands);
        self.builder.store(sum, value);
    }

    /// A nest of no particular shape.
    pub fn random_loop(&mut self, levels: u32) {
        let margin = self.pick(&[0, 1, 1, 2]);
        let (mut lower, mut upper) = (vec![Affine::from(margin)], vec![self.size() - 1 - margin]);
        let (outer, shift) = (self.index(), self.rng.i128(-1..=1));
        match self.rng.u32(..16) {
            0 => lower[0] = outer + shift.max(0),
            1 => upper[0] = outer + shift.min(0),
            2 => lower.push(outer - self.rng.i128(0..6)),
            3 => upper.push(outer + self.rng.i128(0..6)),
            4 => upper.push(self.size() - 1),
            5 => upper[0] = self.builder.quotient(upper[0].clone(), self.rng.i128(2..4)),
            6 => upper[0] = (margin + self.rng.i128(0..5)).into(),
            7 => lower[0] = self.builder.quotient(outer + 1, 2),
            _ => {}
        }
        let up = !self.one_in(8);
        self.bounded(lower, upper, up, |it, counter| {
            if it.one_in(25) {
                let most = it.rng.i128(20..120);
                let form = counter + it.index();
                it.builder.assume(Constraint::at_most(form, most));
            }
            let count = it.pick(&[1, 1, 1, 2, 2, 3]);
            let deepest = it.rng.u32(..count);
            for part in 0..count {
                if levels > 1 && (part == deepest || it.one_in(4)) {
                    it.sometimes_guarded(|it| it.random_loop(levels - 1));
                } else {
                    it.sometimes_guarded(Self::random_statement);
                }
            }
        });
    }

    fn sometimes_guarded(&mut self, body: impl FnOnce(&mut Self)) {
        if !self.one_in(7) {
            return body(self);
        }
        let (a, b, shift) = (self.index(), self.index(), self.rng.i128(-2..3));
        let condition = match self.rng.u32(..6) {
            0 => Constraint::equal(a, b + shift),
            1 => Constraint::less(a + b, self.size() + shift),
            2 => Constraint::at_least(a, shift + 3),
            3 => Constraint::less(self.size(), self.size() + shift),
            4 => Constraint::equal(self.builder.quotient(a.clone() + &b, 2) * 2 + shift.rem_euclid(2), a + b),
            _ => Constraint::at_most(a, b + shift),
        };
        self.guarded(vec![condition], body);
    }

    /// The counter of some open loop, or 0.
    fn index(&mut self) -> Affine {
        self.rng.choice(&self.indices).cloned().unwrap_or_default()
    }

    fn random_cell(&mut self) -> Cell {
        if !self.locals.is_empty() && self.one_in(3) {
            return self.rng.choice(&self.locals).unwrap().clone();
        }
        let rank = self.pick(&[1, 2, 2, 2, 2, 3]).min(self.indices.len().max(1));
        let [array] = self.arrays(rank);
        let mut indices = self.indices.clone();
        while indices.len() > rank {
            indices.remove(self.rng.usize(..indices.len()));
        }
        if self.one_in(4) {
            self.rng.shuffle(&mut indices);
        }
        indices.resize(rank, 0.into());
        let subscripts = indices.into_iter().map(|index| match self.rng.u32(..40) {
            0..6 => index + self.pick(&[-1, 1]),
            6 => index + self.index(),
            7 => index * 2 + self.rng.i128(0..2),
            8 => self.size() - 1 - index,
            9 => self.builder.quotient(index, self.rng.i128(2..4)),
            10 => index.clone() - self.builder.quotient(index, 4) * 4,
            11 => self.rng.i128(0..3).into(),
            12 => self.index(),
            _ => index,
        });
        array.at(&subscripts.collect::<Vec<_>>())
    }

    fn random_value(&mut self, depth: u32) -> ValueId {
        let ty = self.ty;
        match self.rng.u32(..if depth == 0 { 10 } else { 24 }) {
            0 => self.builder.input(ty),
            1 => {
                let form = self.index() * self.rng.i128(-2..4) + self.index() + self.size();
                self.builder.value(ty, Source::Index(form))
            }
            2..10 => {
                let cell = self.random_cell();
                self.load(&cell)
            }
            10 => {
                let (truth, otherwise) = (self.random_truth(), self.random_value(0));
                let cell = Cell { predicate: self.rng.bool().then_some(truth), ..self.random_cell() };
                let value = self.load(&cell);
                self.builder.compute(Op::Select, ty, &[truth, value, otherwise])
            }
            11 if self.one_in(2) => {
                let key = self.random_value(0);
                let displacement = Some(self.builder.compute(Op::Scatter, U64, &[key]));
                let ([table], index) = (self.arrays(1), self.index());
                self.load(&Cell { displacement, ..table.at(&[index]) })
            }
            _ => {
                let operands = [self.random_value(depth - 1), self.random_value(depth - 1)];
                let op = if self.one_in(12) {
                    self.pick(&[Op::Divide, Op::Call])
                } else {
                    self.pick(&[Op::Mix, Op::Mix, Op::Add])
                };
                self.builder.compute(op, ty, &operands)
            }
        }
    }

    pub fn random_truth(&mut self) -> ValueId {
        let operands = [self.random_value(0), self.random_value(0)];
        self.builder.compute(Op::Less, TRUTH, &operands)
    }

    pub fn random_statement(&mut self) {
        let depth = self.rng.u32(..3);
        let mut value = self.random_value(depth);
        if self.one_in(6) {
            let local = self.builder.local(self.ty);
            self.builder.store(&local, value);
            return self.locals.push(local);
        }
        let mut target = if self.one_in(20) { self.new_array(1).at_byte(0) } else { self.random_cell() };
        if self.rng.bool() {
            let (old, op) = (self.load(&target), self.pick(&[Op::Mix, Op::Mix, Op::Add, Op::Add, Op::Xor, Op::Max]));
            value = self.builder.compute(op, self.ty, &[old, value]);
        }
        if self.one_in(12) {
            target.predicate = Some(self.random_truth());
        }
        self.builder.store(&target, value);
    }
}
