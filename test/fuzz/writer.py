"""Writes one C function in a randomly chosen style.

For the driver's calls it has no undefined behaviour, except that a subscript may run on into the next row of its array.
Real programs do that, and LLVM gives it the plain meaning.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

MATRICES = ["a", "b", "c"]
VECTORS = ["x", "y", "z"]
SIZES = ["n", "m", "k", "steps", "ld"]
FACTORS = ["alpha", "beta"]
RESULTS = 8
# The constant that a caller may pass for `n`.
SMALL_SIZE = 5
# About the most iterations that one call may run.
WORK = 120_000
TYPE_BYTES = {"uint8_t": 1, "uint16_t": 2, "uint32_t": 4, "uint64_t": 8, "int": 4, "float": 4, "double": 8}
REALS = (("float", 3), ("double", 4))
# The styles in which one subscript counts through all rows, and those in which each row has an address of its own.
FLAT = ("flat", "struct", "vector", "span")
ROWS = ("rows", "vectors")

Weights = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Counter:
    """A variable that lies in [least, size - margin)."""

    name: str
    least: int
    size: str
    margin: int

    def __str__(self) -> str:
        return self.name


def plus(term: object, constant: int) -> str:
    """A sum, as a person would write it."""
    return f"{term} {'+' if constant > 0 else '-'} {abs(constant)}" if constant else str(term)


class Writer:
    """The style of one kernel, and its text so far. Other languages override what they spell differently."""

    SUFFIX = ".c"
    PRELUDE = '#include "driver.h"\n#include <math.h>\n#include <string.h>\n'
    GIVE_UP = "give_up()"
    # What a kernel chooses among, with weights.
    TYPES: Weights = (("uint8_t", 1), ("uint16_t", 1), ("uint32_t", 5), ("uint64_t", 3), ("int", 2), *REALS)
    INDICES: Weights = (("int", 6), ("long", 3), ("size_t", 3), ("unsigned", 1))
    STYLES: Weights = (("flat", 8), ("vla", 4), ("fixed", 2), ("global", 2), ("struct", 2), ("rows", 2))
    HAS_POINTERS = True
    HAS_RECORDS = True

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.rng = rng = random.Random(seed)
        self.type = self.pick(self.TYPES)
        self.real = self.type in ("float", "double")
        self.index = self.pick(self.INDICES)
        self.signed = self.index in ("int", "long")
        self.style = self.pick(self.STYLES)
        self.rank = 2 if self.style in (*ROWS, "class") else rng.choices([2, 3, 4, 5], [30, 6, 1, 1])[0]
        self.fields = rng.choice([2, 3]) if self.rank == 2 and self.HAS_RECORDS and self.chance(0.1) else 1
        self.complex = self.real and self.rank == 2 and self.HAS_RECORDS and self.chance(0.15)
        self.fields = 2 if self.complex else self.fields
        self.restrict = self.style in ("flat", "vla", "fixed") and self.chance(0.3)
        self.may_overlap = not self.restrict and self.style != "global"
        self.greatest = {2: 53, 3: 17, 4: 7, 5: 5}[self.rank]
        self.least = -1 if self.signed else 0
        self.owner = "s->" if self.style == "struct" else ""
        self.sizes = [self.owner + name for name in "nmk"]
        self.steps, self.row = f"{self.owner}steps", f"{self.owner}ld"
        self.constant_row = 0
        if self.style in ("fixed", "global", "array"):
            self.constant_row = self.greatest + rng.choice([1, 3, 6])
            self.row = str(self.constant_row)
            if self.chance(0.4):
                self.sizes = [str(rng.randint(4, self.greatest if self.rank > 2 else 26)) for _ in range(3)]
                self.least = max(map(int, self.sizes))
        elif self.chance(0.4):
            self.sizes = self.sizes[:1]
            self.row = plus(self.sizes[0], rng.choice([0, 0, 1, 2]))
            self.need_size(1 if self.style == "vla" else 0)
        # Only a kernel in C takes factors, has helpers, and may be inlined into its caller.
        self.is_c = self.SUFFIX == ".c"
        self.inlined = self.is_c and self.chance(0.25)
        self.helpers: list[str] = []
        self.lines: list[str] = []
        self.counters: list[Counter] = []
        # The counters that pick a matrix out of a tensor, and the scalars that have a value.
        self.batch: list[Counter] = []
        self.scalars: list[str] = []
        self.indent, self.names, self.depth = 1, 0, 1

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def pick(self, choices: Weights) -> str:
        names, weights = zip(*choices, strict=True)
        return str(self.rng.choices(names, weights)[0])

    def size(self) -> str:
        return self.rng.choice(self.sizes)

    def need_size(self, least: int) -> None:
        """Keeps the driver from passing smaller sizes."""
        self.least = max(self.least, least)

    def fresh(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def line(self, text: str) -> None:
        self.lines.append("  " * self.indent + text)

    def brackets(self, head: str) -> tuple[str, str]:
        """The first and the last line of a block."""
        return f"{head} {{", "}"

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        first, last = self.brackets(head)
        self.line(first)
        scalars = len(self.scalars)
        self.indent += 1
        yield
        self.indent -= 1
        del self.scalars[scalars:]
        self.line(last)

    @contextmanager
    def loop(
        self, size: str, first: Counter | int = 0, margin: int = 0, *, before: Counter | None = None, after: int = 0
    ) -> Iterator[Counter]:
        """Counts from `first + after` to below `size - margin`, or to below `before`."""
        least = (first if isinstance(first, int) else first.least) + after
        start = str(least) if isinstance(first, int) else plus(first, after)
        counter = Counter(self.fresh("i"), least, *((before.size, before.margin + 1) if before else (size, margin)))
        with self.block(self.loop_head(counter, start, before)):
            self.counters.append(counter)
            self.depth = max(self.depth, len(self.counters))
            yield counter
            self.counters.pop()

    def loop_head(self, counter: Counter, start: str, before: Counter | None) -> str:
        """One of C's many ways to count."""
        name, least, size, margin = counter.name, counter.least, counter.size, counter.margin
        end = str(before) if before else plus(size, -margin)
        way = self.rng.choices(["<", "<=", "!=", "down", "step"], [14, 3, 2, 2, 1])[0]
        known_order = start.isdigit() and (least == 0 if before else size in self.sizes)
        if way == "!=" and known_order:
            self.need_size(0 if before else least + margin)
            head = f"{name} = {start}; {name} != {end}; ++{name}"
        elif way == "<=" and self.signed:
            head = f"{name} = {start}; {name} <= {plus(end, -1)}; {name}++"
        elif way == "down" and self.signed:
            head = f"{name} = {plus(end, -1)}; {name} >= {start}; {name}--"
        else:
            test = f"{name} < {end}"
            if not self.signed and margin and not before and way != "down" and self.chance(0.5):
                test = f"{name} + {margin} < {size}"
            elif not self.signed and not before:
                self.need_size(margin)
            step = f"{name} += {self.rng.choice([2, 2, 3])}" if way == "step" else f"{name}++"
            head = f"{name} = {end}; {name}-- > {start};" if way == "down" else f"{name} = {start}; {test}; {step}"
        return f"for ({self.index} {head})"

    def cell(self, array: str, *subscripts: object) -> str:
        """A scalar in an element."""
        element, field = self.element(array, *subscripts), self.rng.randrange(self.fields)
        if self.complex:
            return f"({['__real__', '__imag__'][field]} {element})"
        return f"{element}.f{field}" if self.fields > 1 else element

    def element(self, array: str, *subscripts: object) -> str:
        """Subscripts that are missing in front are those of the batch."""
        given = [str(it) for it in [*["0"] * self.rank, *self.batch, *subscripts]]
        return self.subscripted(self.name(array), given[-1:] if array in VECTORS else given[-self.rank :])

    def subscripted(self, array: str, subscripts: list[str]) -> str:
        if self.style not in FLAT:
            return array + "".join(f"[{it}]" for it in subscripts)
        offset = subscripts[0]
        for subscript in subscripts[1:]:
            offset = f"{self.grouped(offset)} * {self.grouped(self.row)} + {subscript}"
        return f"{array}[{offset}]"

    def name(self, array: str) -> str:
        return f"{array}_{self.seed}" if self.style == "global" else self.owner + array

    @staticmethod
    def grouped(text: str) -> str:
        return f"({text})" if " " in text else text

    def scalar(self, value: str) -> str:
        """Declares a variable."""
        name = self.fresh("t")
        self.line(f"{self.type} {name} = {value};")
        self.scalars.append(name)
        return name

    def integer(self, value: str) -> str:
        """Declares a variable of the counters' type."""
        name = self.fresh("at")
        self.line(f"{self.index} {name} = {value};")
        return name

    def local_array(self, length: int) -> str:
        """Declares an array of zeros."""
        name = self.fresh("row")
        self.line(f"{self.type} {name}[{length}] = {{0}};")
        return name

    def item(self, array: str, subscript: object) -> str:
        """An element of `pick`, `results` or a local array."""
        return f"{array}[{subscript}]"

    def swap(self, a: str, b: str) -> None:
        self.line(f"{{ void *spare = {a}; {a} = {b}; {b} = spare; }}")

    def choose(self, condition: str, a: str, b: str) -> str:
        return f"({condition} ? {a} : {b})"

    def remainder(self, a: object, b: object) -> str:
        return f"{self.grouped(str(a))} % {b}"

    def number(self, integer: str) -> str:
        """An integer as a value of the kernel's type."""
        return f"({self.type})({integer})"

    def maths(self, function: str, argument: str) -> str:
        return f"{function}{'f' if self.type == 'float' else ''}({argument})"

    def mix(self, a: str, b: str) -> str:
        """An operation whose repeated use shows any change of order, and stays in range."""
        if self.real:
            suffix = "f" if self.type == "float" else ""
            return f"({a} * 0.625{suffix} - {b} * 0.3{suffix})"
        return f"(({a} * 3 + {b}) & 0xffff)" if self.type == "int" else f"({self.type})({a} * 5u + {b})"

    def times(self, a: str, b: str) -> str:
        """A term for a sum."""
        if self.real:
            return f"{a} * {b}"
        return f"(({a} & 7) * ({b} & 7))" if self.type == "int" else f"({self.type})(1u * {a} * {b})"

    def divide(self, a: str, b: str) -> str:
        return f"({a} / ({b} * {b} + 1))" if self.real else f"({self.type})({a} / ({b} % 5 + 1))"

    def accumulate(self, target: str, term: str) -> None:
        """Folds a term into a target, by a sum, an extreme or an operation that cannot be regrouped."""
        ways = ["+", "mix", "min", "if", "-" if self.real else "^", "*" if self.type.startswith("uint") else "+"]
        way = self.rng.choices(ways, [8, 4, 1, 1, 2, 1])[0]
        if way == "mix":
            self.line(f"{target} = {self.mix(target, f'({term})')};")
        elif way in ("min", "if"):
            new = self.scalar(term)
            least = f"{target} = {self.choose(f'{new} < {target}', new, target)};"
            self.line(least if way == "min" else f"if ({new} > {target}) {target} = {new};")
        elif way == "*":
            self.line(f"{target} *= ({term}) | 1u;")
        else:
            self.update(target, way, f"({term}) & 63" if self.type == "int" else term)

    def update(self, target: str, operator: str, term: str) -> None:
        self.line(f"{target} {operator}= {term};")

    def idioms(self) -> dict[Callable[[], None], int]:
        """Shapes that only this language has, with their weights."""
        return {}

    def cell_type(self) -> tuple[str, list[str]]:
        """The type of an element, and the lines that define it."""
        if self.complex or self.fields == 1:
            return f"{self.type}{' _Complex' * self.complex}", []
        record, fields = f"struct cell_{self.seed}", ", ".join(f"f{field}" for field in range(self.fields))
        return record, [f"{record} {{ {self.type} {fields}; }};"]

    def global_rows(self) -> int:
        """The first extent with which a global array is declared."""
        return 2 * self.greatest + 16

    def source(self) -> list[str]:
        """The kernel, and the function through which the driver calls it."""
        seed, index, (cell, text) = self.seed, self.index, self.cell_type()
        restrict = "restrict" if self.restrict else ""
        rows = f"[{self.row}]" * (self.rank - 1)
        matrix = {"rows": "**{}", "flat": f"*{restrict} {{}}", "struct": "*{}"}.get(
            self.style, f"{{}}[{restrict}]{rows}"
        )
        parameters = [f"{index} {name}" for name in SIZES]
        values = [f"({index})it->{name}" for name in SIZES]
        for number, array in enumerate(MATRICES + VECTORS):
            if self.style == "global":
                extents = f"[{self.global_rows()}]{rows if array in MATRICES else ''}"
                text.append(f'extern {cell} {self.name(array)}{extents} __asm__("global{number}");')
                continue
            parameters.append(f"{cell} {(matrix if array in MATRICES else f'*{restrict} {{}}').format(array)}")
            values.append(f"(void *)it->{'rows' if self.style == 'rows' and array in MATRICES else 'array'}[{number}]")
        if self.style == "struct":
            text.append(f"struct problem_{seed} {{ {'; '.join(parameters)}; }};")
            parameters, values = [f"struct problem_{seed} *s"], [f"&(struct problem_{seed}){{{', '.join(values)}}}"]
        parameters += ["const int *pick", f"{self.type} *results", *(f"{self.type} {name}" for name in FACTORS)]
        linkage = "static inline" if self.inlined else "__attribute__((noinline))"
        text += [*self.helpers, f"{linkage} void kernel_{seed}({', '.join(parameters)}) {{", *self.lines, "}"]
        arguments = f"{', '.join(values)}, it->pick, it->results"
        call = f"kernel_{seed}({arguments}, 9.81, 2);"
        if self.inlined:
            # With two calls, the constants reach the loops only where LLVM inlines them.
            other = f"kernel_{seed}({arguments.replace('it->n', str(SMALL_SIZE))}, 1.62, 0.3);"
            call = f"if (it->steps % 2 && it->n >= {SMALL_SIZE} && {self.least} <= {SMALL_SIZE}) {other} else {call}"
        return [*text, f"void call_{seed}(const struct arguments *it) {{ {call} }}"]

    def facts(self) -> str:
        """The kernel's entry in the driver's table."""
        greatest = max(self.least, 4, min(self.greatest, int(WORK ** (1 / self.depth))))
        facts = [TYPE_BYTES[self.type], self.real, self.type == "int", self.fields, self.rank, self.constant_row]
        facts += [self.least, greatest, self.may_overlap, self.global_rows() if self.style == "global" else 0]
        return f"{{{self.seed}, call_{self.seed}, {', '.join(str(int(fact)) for fact in facts)}}}"
