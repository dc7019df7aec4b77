"""Random loops that no affine schedule takes: with calls, loops on data, searches, scratch and ordered effects."""

from collections.abc import Callable
from contextlib import ExitStack

from shapes import Generator
from writer import RESULTS, VECTORS, Counter, Weights, plus

# Each of these sets `errno` for some of the driver's data, in its own way.
FAILING = ["sqrt({})", "log({})", "acos(2 * {})", "exp(900 * {})", "pow({}, 1.5)", "pow(2 * {}, 2000)", "sin({})"]
WISHES = ["vectorize(enable)", "vectorize_width(4)", "unroll(enable)", "unroll_count(3)", "interleave_count(2)"]


class IrregularGenerator(Generator):
    """A kernel in C, mostly of such loops."""

    PRELUDE = f"{Generator.PRELUDE}#include <errno.h>\n"
    TYPES: Weights = (*Generator.TYPES, ("float", 4), ("double", 6))

    def idioms(self) -> dict[Callable[[], None], int]:
        return {self.irregular_loop: 300, self.search: 40, self.lines_with_scratch: 50, self.two_rows: 20}

    def loop_head(self, counter: Counter, start: str, before: Counter | None) -> str:
        pragma = f'_Pragma("clang loop {self.rng.choice(WISHES)}") ' if self.chance(0.05) else ""
        return pragma + super().loop_head(counter, start, before)

    def irregular_loop(self) -> None:
        kept = [self.scalar(self.item("results", it)) for it in range(self.rng.choice([0, 1, 1, 2]))]
        place = self.integer("0")
        del self.scalars[len(self.scalars) - len(kept) :]
        self.line("errno = 0;")
        with ExitStack() as loops:
            for _ in range(self.rng.choice([1, 1, 2])):
                margin = self.rng.choice([0, 0, 1])
                loops.enter_context(self.loop(self.size(), margin, margin))
            self.free_statements(2, kept, place)
            self.line(f"{self.own_cell()} = {self.free_value()};")
        self.line(f"opaque(errno + 100 * {place});")
        self.scalars += kept

    def own_cell(self) -> str:
        """Mostly one that no other iteration writes."""
        own = self.counters[len(self.batch) :]
        if self.chance(0.1):
            return self.random_cell()
        return self.cell("a", *self.rng.sample(own, 2)) if len(own) > 1 else self.cell("x", own[0])

    def input_cell(self) -> str:
        """Mostly one that the loop does not write."""
        own = self.counters[len(self.batch) :]
        if self.chance(0.3):
            return self.rng.choice([*self.scalars, self.random_cell()])
        first, second = (self.subscript(self.rng.choice(own)) for _ in range(2))
        cells = [self.cell("y", first), self.cell("b", first, second), self.cell("b", 1, second)]
        return self.rng.choice([*cells, self.cell("y", self.item("pick", own[-1]))])

    def free_value(self) -> str:
        a, b = self.input_cell(), self.input_cell()
        ways = [lambda: a, lambda: self.mix(a, b), lambda: self.divide(a, b), lambda: self.helper_call(a, b)]
        if self.real:
            ways.append(lambda: self.number(self.rng.choice(FAILING).format(a)))
        else:
            ways.append(lambda: self.choose(f"{b} % 4 != 0", f"{a} / ({b} % 4)", a))
        return self.rng.choice(ways)()

    def free_condition(self) -> str:
        return f"{self.input_cell()} < {self.input_cell()}" if self.chance(0.7) else self.condition()

    def helper_call(self, a: str, b: str) -> str:
        """A call to a function that is not inlined, with an early return, a loop or an array of its own."""
        name, ty = f"{self.fresh('helper')}_{self.seed}", self.type
        bodies = [
            f"if (p < q) return q; return {self.mix('p', 'q')};",
            f"for (int i = 0; i < n % 4; i++) {{ if (p < q) return p; p = {self.mix('q', 'p')}; }} return q;",
            f"{ty} t[8]; for (int i = 0; i < 8; i++) t[i] = p = {self.mix('p', 'q')}; return t[n & 7];",
            f"if (n == 41) opaque(n); return {self.divide('p', 'q')};",
            f"switch (n & 3) {{ case 0: return p; case 2: q = {self.mix('q', 'p')}; default: return q; }}",
        ]
        head = f"__attribute__((noinline)) static {ty} {name}({ty} p, {ty} q, int n)"
        self.helpers.append(f"{head} {{ {self.rng.choice(bodies)} }}")
        return f"{name}({a}, {b}, {self.rng.choice([self.counters[-1], self.item('pick', self.counters[-1]), 3])})"

    def free_statements(self, depth: int, kept: list[str], place: str) -> None:
        """`kept` and `place` outlive the loop."""
        counter = self.counters[-1]
        for _ in range(self.rng.randint(1, 3)):
            kind = self.rng.choices(range(10), [4, 3, 3 * len(kept), len(kept), 1, 1, *[3 * depth] * 3, 0.4])[0]
            if kind == 0:
                self.scalar(self.free_value())
            elif kind == 1:
                self.line(f"{self.own_cell()} = {self.free_value()};")
            elif kind == 2:
                self.accumulate(self.rng.choice(kept), self.free_value())
            elif kind == 3:
                best, value, order = self.rng.choice(kept), self.scalar(self.free_value()), self.rng.choice(["<", ">="])
                self.line(f"if ({value} {order} {best}) {{ {best} = {value}; {place} = {counter}; }}")
            elif kind == 4:
                self.accumulate(self.cell("z", self.item("pick", counter)), self.free_value())
            elif kind == 5:
                self.line(f"if ({place} < 8) {self.cell('z', f'{place}++')} = {self.free_value()};")
            elif kind == 6:
                for head in [f"if ({self.free_condition()})", "else"][: self.rng.choice([1, 2])]:
                    with self.block(head):
                        self.free_statements(depth - 1, kept, place)
            elif kind in (7, 8):
                self.loop_on_data(depth - 1, kept if self.chance(0.2) else [], place)
            else:
                self.line(f"if ({self.free_condition()}) {self.rng.choice(['continue', 'continue', 'break'])};")

    def loop_on_data(self, depth: int, kept: list[str], place: str) -> None:
        state, k = self.scalar(self.input_cell()), self.fresh("k")
        length = self.rng.choice([f"{self.item('pick', self.counters[-1])} % 8", "5", self.steps])
        test = f" && {state} > {self.input_cell()}" if self.chance(0.4) else ""
        with self.block(f"for (int {k} = 0; {k} < {length}{test}; {k}++)"):
            if self.chance(0.3):
                self.free_statements(depth, kept, place)
            cell = self.rng.choice([self.cell("y", k), self.cell("b", self.counters[-1], k), self.input_cell()])
            self.accumulate(state, cell)
            if self.chance(0.2):
                self.line(f"if ({state} < {self.input_cell()}) {self.rng.choice(['break', 'continue'])};")
        if self.chance(0.7):
            self.line(f"{self.own_cell()} = {state};")

    def search(self) -> None:
        """It may end long before its bound, which the driver's memory then does not reach."""
        found, (x, y, z) = self.integer("0"), self.rng.sample(VECTORS, 3)
        wanted = self.scalar(self.cell(y, self.item("pick", 0)))
        with self.loop(self.size()) as i:
            tests = [f"{self.cell(y, i)} == {wanted}", f"{self.cell(x, i)} < {self.cell(y, i)} / 16"]
            with self.block(f"if ({self.rng.choice([*tests, ' || '.join(tests), f'{self.cell(x, i)} == 0'])})"):
                self.line(f"{found} = {plus(i, 1)};")
                self.line("break;")
            if self.chance(0.4):
                self.line(f"{self.cell(self.rng.choice([x, z, z]), i)} = {self.free_value()};")
        self.line(f"opaque({found});")

    def lines_with_scratch(self) -> None:
        """Each line is swept forward into scratch that all lines share, and then back."""
        (a, b, _), m, flip, name = self.matrices(), self.size(), self.chance(0.5), f"{self.fresh('line')}_{self.seed}"
        kind, declaration = self.rng.randrange(4), f"{self.type} {name}[64]"
        self.need_size(2)
        if kind == 0:
            self.helpers.append(f"{declaration};")
        elif kind == 1:
            self.line(f"{declaration} = {{0}};")
        cell = self.cell("z", "{}") if kind == 2 else self.item(name, "{}")
        with self.loop(self.size()) as i:
            if kind == 3:
                self.line(f"{self.type} {name}[{self.rng.choice(['64', f'{m} + 1'])}];")
            # Without this store, a line may read what the one before has left.
            if kind == 3 or self.chance(0.9):
                self.line(f"{cell.format(0)} = {self.entry(a, i, 0, flip)};")
            with self.block(f"for ({self.index} j = 1; j < {m}; j++)"):
                value = self.rng.choice([self.mix, self.helper_call])(cell.format("j - 1"), self.entry(b, i, "j", flip))
                guard = f"if ({self.free_condition()}) " if kind != 3 and self.chance(0.1) else ""
                self.line(f"{guard}{cell.format('j')} = {value};")
            with self.block(f"for ({self.index} j = {m} - 1; j > 0; j--)"):
                value = self.mix(self.entry(a, i, "j", flip), cell.format(self.rng.choice(["j", "j - 1"])))
                self.line(f"{self.entry(a, i, 'j - 1', flip)} = {value};")
        if kind < 2:
            self.line(f"observe({name}, 64);")

    def two_rows(self) -> None:
        """Dynamic programming in one row, which reads cells at a distance that the data give."""
        x, m, best = self.rng.choice(VECTORS), self.size(), self.scalar("0")
        self.need_size(0)
        with self.loop(self.size()) as i:
            self.line(f"long far = {self.item('pick', i)} + {self.rng.randrange(2)};")
            with self.block(f"for (long j = {self.rng.choice([f'{m}; j >= far; j--', f'far; j <= (long){m}; j++'])})"):
                self.accumulate(self.cell(x, "j"), self.mix(self.cell(x, "j - far"), self.cell("b", i, "j")))
                if self.chance(0.3):
                    self.accumulate(best, self.cell(x, "j"))
        self.line(f"{self.item('results', RESULTS - 1)} = {best};")
