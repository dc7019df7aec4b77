"""Random loop nests in the shapes that real programs have."""

from contextlib import ExitStack

from writer import FACTORS, FLAT, MATRICES, RESULTS, ROWS, VECTORS, Counter, Writer, plus


class Generator(Writer):
    """One random kernel."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        for number in range(self.rng.choice([0, 0, 0, 1, 2])):
            self.scalar(self.item("results", number))
        shapes = {
            self.random_nest: 10,
            self.product: 5,
            self.stencil: 4,
            self.factorisation: 2,
            self.recurrence: 2,
            self.matrix_vector: 2,
            self.window: 2,
            self.private_array: 2,
            self.bumped_pointers: int(self.HAS_POINTERS),
            self.diagonals: 1,
            self.packed_triangle: 0 if self.style in ROWS else 2,
            self.sparse_update: 4 if self.real else 1,
            self.block_copies: 2 if self.HAS_POINTERS and self.fields == 1 else 0,
            self.whole_numbers: 30 if self.complex else 0,
            self.tiled_by_hand: 0 if self.SUFFIX == ".f90" else 2,
            self.narrow_product: 6 if self.type == "uint32_t" and self.SUFFIX != ".f90" else 0,
            self.coefficients: 10 if self.is_c and self.real else 0,
            self.restrict_helper: 2 if self.is_c and self.fields == 1 else 0,
            **self.idioms(),
            self.reduction: 2,
        }
        for shape in self.rng.choices(list(shapes), list(shapes.values()), k=self.rng.choice([1, 1, 1, 2, 2, 3])):
            with ExitStack() as loops:
                self.batch = [loops.enter_context(self.loop(self.size())) for _ in range(self.rank - 2)]
                shape()
            self.batch = []
        for number, scalar in enumerate(self.scalars[:RESULTS]):
            self.line(f"{self.item('results', number)} = {scalar};")

    def matrices(self) -> list[str]:
        return self.rng.sample(MATRICES, 3)

    def entry(self, array: str, i: object, j: object, transposed: bool) -> str:
        return self.cell(array, j, i) if transposed else self.cell(array, i, j)

    def shifted(self, counter: Counter, reach: int) -> str:
        """A neighbour of a counter, with a clamped or wrapped border where it would leave the array."""
        shift = self.rng.randint(-reach, reach)
        if -counter.least <= shift <= counter.margin:
            return plus(counter, shift)
        size, moved = counter.size, plus(counter, shift)
        if self.chance(0.3):
            self.need_size(reach)
            return self.remainder(plus(f"{counter} + {size}", shift) if shift < 0 else moved, size)
        if shift < 0:
            return self.choose(f"{counter} >= {-shift}", moved, "0")
        return moved if self.chance(0.4) else self.choose(f"{moved} < {size}", moved, f"{size} - 1")

    def subscript(self, counter: Counter) -> str:
        other = self.rng.choice(self.counters)
        unusual = [f"{counter} + {other}", f"2 * {counter}", f"2 * {counter} + 1", f"{counter} / 2"]
        unusual += [self.remainder(counter, 3), f"{counter.size} - 1 - {counter}", "0", str(other)]
        if self.chance(0.1):
            return self.rng.choice(unusual)
        return self.shifted(counter, 1) if self.chance(0.2) else str(counter)

    def random_cell(self) -> str:
        if self.scalars and self.chance(0.25):
            return self.rng.choice(self.scalars)
        own = self.counters[len(self.batch) :]
        if len(own) < 2 or self.chance(0.25):
            return self.cell(self.rng.choice(VECTORS), self.subscript(self.rng.choice(own)))
        pair = sorted(self.rng.sample(own, 2), key=own.index)
        return self.entry(
            self.rng.choice(MATRICES), self.subscript(pair[0]), self.subscript(pair[1]), self.chance(0.25)
        )

    def random_value(self, depth: int) -> str:
        if depth == 0 or self.chance(0.3):
            counter = self.rng.choice(self.counters)
            unusual = [self.number(f"{counter} + 1"), self.cell(self.rng.choice(VECTORS), self.item("pick", counter))]
            return self.rng.choice(unusual) if self.chance(0.1) else self.random_cell()
        a, b = self.random_value(depth - 1), self.random_value(depth - 1)
        unusual = [self.choose(f"{a} < {b}", self.random_value(0), b), self.divide(a, b)]
        if self.real:
            unusual += [self.maths("sqrt", self.maths("fabs", a)), self.maths(self.rng.choice(["floor", "atan"]), a)]
        else:
            unusual += [f"({a} ^ ({b} >> 1))"]
        return self.rng.choice(unusual) if self.chance(0.25) else self.mix(a, b)

    def random_statement(self) -> None:
        value = self.random_value(self.rng.randrange(3))
        if self.chance(0.15):
            self.scalar(value)
        elif self.chance(0.5):
            self.accumulate(self.random_cell(), value)
        else:
            self.line(f"{self.random_cell()} = {value};")

    def noise(self) -> None:
        """Spoils the textbook shape now and then, sometimes with code that is not affine."""
        if self.chance(0.08):
            self.random_statement()
        elif self.chance(0.015):
            counter = self.counters[-1]
            self.line(self.rng.choice([f"opaque({counter});", f"if ({self.item('pick', counter)} == 3) break;"]))
        elif self.chance(0.04) and self.may_overlap:
            self.check()

    def check(self) -> None:
        """A test that ends the whole call, as `assert` and `at()` do. Some never fail, and some fail midway."""
        a, b, size = self.rng.choice(self.counters), self.rng.choice(self.counters), self.size()
        failures = [f"{a} >= {a.size}", f"{a} >= {size}", f"{a} + {b} > {size} + 20", f"{a} < 0 || {b} >= {b.size}"]
        failures += [f"{a} * ({self.row}) + {b} >= {size} * ({self.row})", f"{self.steps} == 3"]
        self.line(f"if ({self.rng.choice(failures)}) {self.GIVE_UP};")

    def condition(self) -> str:
        a, b = self.rng.choice(self.counters), self.rng.choice(self.counters)
        affine = [f"{a} <= {b}", f"{a} == {b}", f"{a} != {b}", f"{a} > 2", f"{a} + {b} < {self.size()}"]
        affine += [f"{self.remainder(f'{a} + {b}', 2)} == 0"]
        affine += [f"{a} > 0 && {b} + 1 < {b.size}", f"{a} == 0 || {b} + 1 == {b.size}"]
        if self.chance(0.08):
            # LLVM makes a switch of this.
            subject = self.rng.choice([str(a), self.item("pick", a)])
            return " || ".join(f"{subject} == {case}" for case in self.rng.sample(range(8), 3))
        return f"{self.random_value(0)} < {self.random_value(0)}" if self.chance(0.4) else self.rng.choice(affine)

    def random_nest(self, levels: int = 0) -> None:
        levels = levels or self.rng.choice([1, 2, 2, 2, 3, 3] if self.rank < 4 else [1, 2])
        margin, kind = self.rng.choice([0, 0, 1, 1, 2]), self.rng.randrange(10)
        outer = self.rng.choice(self.counters) if self.counters else None
        if outer and kind == 0:
            loop = self.loop(self.size(), outer, after=self.rng.randrange(2))
        elif outer and kind == 1:
            loop = self.loop(self.size(), before=outer)
        elif outer and kind == 2:
            loop = self.loop(str(self.rng.randint(2, 4)))
        else:
            loop = self.loop(self.size(), margin, margin)
        with loop:
            parts = self.rng.choice([1, 1, 2, 2, 3])
            deepest = self.rng.randrange(parts)
            for part in range(parts):
                guarded = self.chance(0.15)
                with self.block(f"if ({self.condition()})") if guarded else ExitStack():
                    if levels > 1 and (part == deepest or self.chance(0.25)):
                        self.random_nest(levels - 1)
                    else:
                        self.random_statement()
                if guarded and self.chance(0.4):
                    with self.block("else"):
                        self.random_statement()
            self.noise()

    def start_sum(self, target: str) -> str:
        """The place to accumulate for `target`: itself or a new variable."""
        if self.chance(0.5):
            return self.scalar(self.rng.choice(["0", target]))
        if self.chance(0.5):
            self.line(f"{target} = {self.rng.choice(['0', self.mix(target, '1')])};")
        return target

    def finish_sum(self, target: str, total: str) -> None:
        if total != target:
            self.line(f"{target} = {self.rng.choice([total, total, self.mix(total, target)])};")

    def product(self) -> None:
        c, a, b = self.matrices()
        b = self.rng.choices([b, a, c], [12, 2, 1])[0]
        flips, triangle = [self.chance(0.25) for _ in range(3)], self.rng.randrange(8)
        if self.chance(0.4):
            with ExitStack() as loops:
                i, j, k = self.rng.sample([loops.enter_context(self.loop(self.size())) for _ in range(3)], 3)
                term = self.times(self.entry(a, i, k, flips[0]), self.entry(b, k, j, flips[1]))
                self.accumulate(self.entry(c, i, j, flips[2]), term)
                self.noise()
            return
        with self.loop(self.size()) as i, self.loop(self.size(), i if triangle == 0 else 0) as j:
            target = self.entry(c, i, j, flips[2])
            total = self.start_sum(target)
            with self.loop(self.size(), j if triangle == 1 else 0, before=i if triangle == 2 else None) as k:
                self.accumulate(total, self.times(self.entry(a, i, k, flips[0]), self.entry(b, k, j, flips[1])))
                self.noise()
            self.finish_sum(target, total)

    def narrow_product(self) -> None:
        c, a, b = self.matrices()
        with ExitStack() as loops:
            i, j, k = self.rng.sample([loops.enter_context(self.loop(self.size(), it)) for it in (0, 0, 1)], 3)
            cells = [self.entry(a, i, k, self.chance(0.25)), self.entry(b, k, j, self.chance(0.25))]
            left, right = (f"({self.rng.choice(['int16_t', 'int8_t', 'uint8_t'])}){it}" for it in cells)
            self.update(self.cell(c, i, j), "+", f"{left} * {right}")

    def coefficients(self) -> None:
        """Products and powers that LLVM rounds otherwise once inlining, unrolling or peeling makes them constant."""
        (a, b, _), table = self.matrices(), self.fresh("weights")
        self.line(f"static const {self.type} {table}[] = {{0.1, 0.7, 1.3, 0.9, 2.1}};")
        extents = [self.size(), self.rng.choice([self.size(), "3", "4"])]
        self.rng.shuffle(extents)
        with self.loop(extents[0]) as j, self.loop(extents[1]) as i, ExitStack() as taps:
            target, cell = self.cell(a, i, j), self.cell(b, i, j)
            counter = taps.enter_context(self.loop("4")) if self.chance(0.3) else self.rng.choice([i, j])
            factors = [*FACTORS * 2, self.number("0.07"), self.number(f"{counter} + 3"), f"{table}[{counter} % 5]"]
            factors += [self.choose(self.condition(), self.number("0.3"), "alpha"), cell]
            left, right = self.rng.sample(factors, 2)
            terms = [f"{left} * {right}"] * 4 + [self.maths("pow", f"{self.maths('fabs', cell)} + 1, {right}")]
            with self.block(f"if ({self.condition()})") if self.chance(0.2) else ExitStack():
                self.update(target, "+", self.rng.choice([*terms, self.maths("atan", left)]))

    def restrict_helper(self) -> None:
        """A function whose pointers are apart within each call, though the next call swaps them."""
        name, x, n = f"{self.fresh('helper')}_{self.seed}", self.rng.choice(VECTORS), self.size()
        self.need_size(0)
        self.helpers += [
            f"static inline void {name}({self.type} *restrict to, const {self.type} *restrict from, long n) {{",
            f"  for (long i = 1; i < n; i++) to[i] = {self.mix('to[i]', 'from[i]')};",
            f"  to[0] = {self.mix('from[0]', 'from[1]')};",
            "}",
        ]
        if self.chance(0.7):
            self.line("#pragma unroll")
        with self.block("for (int turn = 0; turn < 2; turn++)"):
            self.random_nest(2)
            halves = [f"&{self.cell(x, f'{side} * ({n} + 2)')}" for side in ("turn", "(1 - turn)")]
            self.line(f"{name}({', '.join(halves)}, {n});")

    def tiled_by_hand(self) -> None:
        """A nest inside loops over its tiles, whose order may or may not matter."""
        counters = [Counter(self.fresh("i"), self.rng.choice([0, 0, 1]), self.size(), 0) for _ in range(3)]
        counters = counters[: self.rng.choice([2, 3])]
        widths = {it: self.rng.choice([2, 4, 5, 8]) for it in counters}
        with ExitStack() as loops:
            for it in self.rng.sample(counters, len(counters)):
                head = f"{self.index} {it}t = {it.least}; {it}t < {it.size}; {it}t += {widths[it]}"
                loops.enter_context(self.block(f"for ({head})"))
            for it in counters:
                test = " && ".join(self.rng.sample([f"{it} < {it.size}", f"{it} < {it}t + {widths[it]}"], 2))
                loops.enter_context(self.block(f"for ({self.index} {it} = {it}t; {test}; {it}++)"))
            self.counters += counters
            self.depth = max(self.depth, len(self.counters))
            if len(counters) == 3:
                (i, j, k), (c, a, b) = self.rng.sample(counters, 3), self.matrices()
                self.accumulate(self.cell(c, i, j), self.times(self.cell(a, i, k), self.cell(b, k, j)))
            if len(counters) == 2 or self.chance(0.2):
                self.random_statement()
            del self.counters[-len(counters) :]

    def stencil(self) -> None:
        rank, radius, sweeps = self.rng.choice([1, 2, 2]), self.rng.choice([1, 1, 2]), self.rng.choice([1, 2, 2, 3])
        grids = self.matrices() if rank == 2 else self.rng.sample(VECTORS, 3)
        swaps = self.may_overlap and self.style != "array" and self.chance(0.25)
        rotates = swaps and self.chance(0.5)
        margin, sizes = 0 if self.chance(0.2) else radius, [self.size() for _ in range(rank)]
        with self.loop(self.steps):
            # The number of steps is no valid subscript for a small array.
            time = self.counters.pop()
            for sweep in range(1 if swaps else sweeps):
                with ExitStack() as loops:
                    at = [loops.enter_context(self.loop(size, margin, margin)) for size in sizes]
                    points = range(self.rng.randint(2, 5))
                    value, *others = [self.cell(grids[sweep], *(self.shifted(i, radius) for i in at)) for _ in points]
                    for other in [*others, *[self.cell(grids[2], *at)] * rotates]:
                        value = self.mix(value, other)
                    self.line(f"{self.cell(grids[1 if swaps else (sweep + 1) % sweeps], *at)} = {value};")
                    self.noise()
            if swaps:
                self.swap(self.name(grids[0]), self.name(grids[1]))
            if rotates:
                self.swap(self.name(grids[1]), self.name(grids[2]))
            self.counters.append(time)

    def factorisation(self) -> None:
        (a, b, _), n, kind, flip = self.matrices(), self.size(), self.rng.randrange(4), self.chance(0.5)
        with self.loop(n) as i:
            if kind == 0:
                with self.loop(n, i, after=1) as j:
                    factor = self.scalar(self.divide(self.cell(a, j, i), self.cell(a, i, i)))
                    self.line(f"{self.cell(a, j, i)} = {factor};")
                    with self.loop(n, i, after=1) as k:
                        self.accumulate(self.cell(a, j, k), self.times(factor, self.entry(a, i, k, flip)))
            elif kind == 1:
                with self.loop(n) as j, self.loop(n) as k:
                    self.accumulate(self.cell(a, j, k), self.mix(self.cell(a, j, i), self.cell(a, i, k)))
            else:
                solved = a if kind == 2 else b
                with self.loop(self.size(), before=i if kind == 2 else None) as j:
                    target = self.cell(solved, i, j)
                    total = self.start_sum(target)
                    with self.loop(n, before=j if kind == 2 else i) as k:
                        self.accumulate(total, self.times(self.cell(a, i, k), self.entry(solved, k, j, flip)))
                    self.line(f"{target} = {self.divide(total, self.cell(a, j, j))};")

    def recurrence(self) -> None:
        (a, b, _), flip = self.matrices(), self.chance(0.5)
        with self.loop(self.size(), 1) as i:
            for _ in range(self.rng.randint(1, 2)):
                states = [self.scalar(self.cell("x", i)) for _ in range(self.rng.randrange(3))]
                with self.loop(self.size(), 1, 1) as j:
                    target = self.entry(a, i, j, flip)
                    before = states[0] if states else self.entry(a, i, plus(j, self.rng.choice([-1, 1])), flip)
                    above = self.entry(a, plus(i, -1), self.shifted(j, 1), flip)
                    self.line(f"{target} = {self.mix(before, self.rng.choice([above, self.cell(b, i, j)]))};")
                    for state, following in zip(states, [*states[1:], target], strict=False):
                        self.line(f"{state} = {following};")
                    self.noise()

    def matrix_vector(self) -> None:
        a, (x, y, z), triangle = self.matrices()[0], self.rng.sample(VECTORS, 3), self.chance(0.25)
        with self.loop(self.size()) as i:
            target = self.cell(y, i)
            total = self.start_sum(target)
            with self.loop(self.size(), before=i if triangle else None) as j:
                operand = self.cell(y if triangle else x, self.item("pick", j) if self.chance(0.15) else j)
                self.accumulate(total, self.times(self.entry(a, i, j, self.chance(0.3)), operand))
                if self.chance(0.3):
                    self.accumulate(self.cell(z, j), self.times(self.cell(a, i, j), self.cell(x, i)))
            self.finish_sum(target, total)

    def window(self) -> None:
        rank = self.rng.choice([1, 2]) if self.rank < 4 else 1
        out, image, weights = self.matrices() if rank == 2 else self.rng.sample(VECTORS, 3)
        taps, stride = self.rng.choice(["2", "3", self.steps]), self.rng.choice(["", "", "2 * "])
        with ExitStack() as outer:
            at = [outer.enter_context(self.loop(self.size(), 0, 2)) for _ in range(rank)]
            target = self.cell(out, *at)
            total = self.start_sum(target)
            with ExitStack() as inner:
                tap = [inner.enter_context(self.loop(taps)) for _ in range(rank)]
                source = self.cell(image, *(f"{stride}{i} + {d}" for i, d in zip(at, tap, strict=True)))
                self.accumulate(total, self.times(source, self.cell(weights, *tap)))
            self.finish_sum(target, total)

    def private_array(self) -> None:
        """A row goes through a scratch array, which is local or is the caller's."""
        (a, b, _), m = self.matrices(), self.size()
        local = self.local_array(64) if self.chance(0.5) else None
        # Records keep to one field, so that the array is written before it is read.
        template = self.item(local, "{}") if local else self.cell(self.rng.choice(VECTORS), "{}")
        with self.loop(self.size()) as i:
            with self.loop(m) as j:
                self.line(f"{template.format(j)} = {self.rng.choice(['0', self.random_value(1)])};")
                if self.chance(0.6):
                    with self.loop(self.size()) as k:
                        self.accumulate(template.format(j), self.times(self.cell(a, i, k), self.cell(b, k, j)))
            with self.loop(m) as j:
                self.line(f"{self.cell(a, i, j)} = {template.format(self.shifted(j, self.rng.randrange(2)))};")

    def diagonals(self) -> None:
        """A table of intervals, filled by rising length."""
        (a, b, _), n = self.matrices(), self.size()
        self.need_size(1)
        with self.loop(n, 1) as length, self.loop(f"{n} - {length}") as i:
            j = Counter(self.integer(f"{i} + {length}"), 1, n, 0)
            target = self.cell(a, i, j)
            total = self.start_sum(target)
            with self.loop(n, Counter(i.name, 0, n, 0), before=j) as k:
                halves = self.mix(self.cell(a, i, k), self.cell(a, plus(k, 1), j))
                self.accumulate(total, self.rng.choice([halves, self.mix(halves, self.cell(b, i, j))]))
            self.finish_sum(target, total)

    def packed_triangle(self) -> None:
        """Rows of rising or falling length lie end to end. Their starts are computed, summed up, or counted off."""
        (a, b, _), (x, y, _), n = self.matrices(), self.rng.sample(VECTORS, 3), self.size()
        rising, way, diagonal = self.chance(0.5), self.rng.choice(["formula", "sum", "count"]), self.rng.randrange(2)
        self.need_size(0)
        at = "" if way == "formula" else self.integer(self.rng.choice(["0", "0", "1"]))
        with self.loop(n) as i:
            if way == "formula":
                at = f"{i} * ({plus(i, 2 * diagonal - 1)}) / 2" if rising else f"{i} * (2 * {n} - {i} + 1) / 2"
            end = Counter(plus(i, diagonal), 0, n, -diagonal)
            total = self.start_sum(self.cell(y, i))
            with self.loop(n, before=end) if rising else self.loop(n, i, after=1 - diagonal) as j:
                packed = self.cell(a, 0, at if way == "count" else f"{at} + {j}{'' if rising else f' - {i}'}")
                if self.chance(0.4):
                    self.accumulate(packed, self.times(self.cell(x, i), self.entry(b, i, j, self.chance(0.5))))
                else:
                    self.accumulate(total, self.times(packed, self.cell(self.rng.choice([x, x, y]), j)))
                if self.chance(0.3):
                    self.accumulate(self.cell(y, j), self.times(packed, self.cell(x, i)))
                if way == "count":
                    self.update(at, "+", "1")
            self.finish_sum(self.cell(y, i), total)
            if way == "sum":
                # A step that is one short makes the rows overlap.
                self.update(at, "+", plus(i, self.rng.choice([diagonal, diagonal, 0])) if rising else f"{n} - {i}")

    def sparse_update(self) -> None:
        """An inner loop that is skipped for some data, as in the reference BLAS."""
        (a, b, c), x, flip = self.matrices(), self.rng.choice(VECTORS), self.chance(0.3)
        with ExitStack() as loops:
            j, *more = [loops.enter_context(self.loop(self.size())) for _ in range(self.rng.choice([1, 2]))]
            factor = self.cell(b, j, *more) if more else self.cell(x, j)
            test = f"{factor} != 0" if self.chance(0.85) else f"{factor} > {self.cell(x, 0)}"
            if self.chance(0.4):
                other = self.rng.choice([f"{self.cell(b, 0, j)} != 0", self.condition()])
                test += f" {self.rng.choice(['||', '&&'])} {other}"
            last = self.scalar(factor) if self.chance(0.3) else None
            with self.block(f"if ({test})"):
                scale = self.scalar(self.mix(factor, "1"))
                with self.loop(self.size()) as i:
                    term = self.times(scale, self.cell(a, (more or [j])[0], i))
                    self.accumulate(last or self.entry(c, j, i, flip), term)
                    self.noise()
            if self.chance(0.2):
                with self.block("else"):
                    self.random_statement()
            if last:
                self.accumulate(self.cell(c, j, 0), last)

    def block_copies(self) -> None:
        """Rows that are cleared, worked on, and copied back one by one or all at once."""
        (a, b, c), n, m, at_once = self.matrices(), self.size(), self.size(), self.style in FLAT and self.chance(0.4)
        self.need_size(0)

        def copy(row: object, cells: str) -> None:
            ends = ", ".join(f"&{self.cell(array, row, 0)}" for array in (a, b))
            self.line(f"{'memcpy' if self.restrict else 'memmove'}({ends}, sizeof({self.type}) * {cells});")

        with self.loop(self.rng.choice([self.steps, "2"])):
            with self.loop(n) as i:
                if self.chance(0.6):
                    self.line(f"memset(&{self.cell(b, i, 0)}, 0, sizeof({self.type}) * {m});")
                with self.loop(m) as j:
                    term = self.mix(self.cell(a, self.shifted(i, 1), j), self.entry(c, i, j, self.chance(0.5)))
                    self.accumulate(self.cell(b, i, j), term)
                if not at_once:
                    copy(i, m)
            if at_once:
                copy(0, f"{n} * ({self.row})")

    def whole_numbers(self) -> None:
        """Arithmetic on complex numbers, rather than on their parts."""
        (c, a, b), x = self.matrices(), self.rng.choice(VECTORS)
        with ExitStack() as loops:
            at = [loops.enter_context(self.loop(self.size())) for _ in range(self.rng.choice([2, 3]))]
            left, right, target = (self.element(array, *self.rng.sample(at, 2)) for array in (a, b, c))
            terms = [f"{left} * {right}", f"{left} * {self.cell(x, at[0])}", f"~{left} - {right}", left]
            self.line(f"{target} {self.rng.choice(['+=', '-=', '='])} {self.rng.choice(terms)};")

    def bumped_pointers(self) -> None:
        (a, b, _), m = self.matrices(), self.size()
        self.need_size(0)
        down = self.style in FLAT and self.chance(0.5)
        step = f"{self.fields} * ({self.row})" if down else str(self.fields)
        with self.loop(self.size()) as i:
            self.line(f"{self.type} *to = &{self.cell(a, i, 0)}, *from = &{self.entry(b, i, 0, down)};")
            end = f"{self.type} *end = to + {self.fields} * {m}"
            with self.block(f"for ({end}; to {self.rng.choice(['<', '!='])} end; to += {self.fields}, from += {step})"):
                self.accumulate("*to", "*from")

    def reduction(self) -> None:
        total = self.scalar("1")
        last = self.scalar("0") if self.chance(0.3) else None
        del self.scalars[-2 if last else -1 :]
        with self.loop(self.size()), self.loop(self.size()):
            value = self.scalar(self.random_value(1))
            if self.chance(0.3):
                cell = self.random_cell()
                self.accumulate(cell, value)
                self.line(f"{value} = {cell};")
            with self.block(f"if ({self.condition()})") if self.chance(0.2) else ExitStack():
                self.accumulate(total, value)
                if last:
                    self.line(f"{last} = {value};")
        self.line(f"{self.item('results', self.rng.randrange(RESULTS))} = {self.mix(total, last or '1')};")
