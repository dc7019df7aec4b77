"""Writes a kernel in Fortran, over each kind of array."""

import re
from collections.abc import Callable

from writer import MATRICES, REALS, SIZES, VECTORS, Counter, Writer, plus

SPELLINGS = {"!=": "/=", "&&": ".and.", "||": ".or.", "break;": "exit", "opaque(": "call opaque(0_8 + ", ";": ""}
# The head of `struct arguments`, and the driver's function.
MODULE = """module driver
  use iso_c_binding
  type, bind(c) :: arguments
    integer(c_long) :: n, m, k, steps, ld, span
    type(c_ptr) :: array(6)
    integer(c_long) :: cells(6), host(6)
    type(c_ptr) :: rows(3), pick, results
  end type
  interface
    subroutine opaque(given) bind(c)
      integer(8), value :: given
    end subroutine
  end interface
end module
"""


class FortranWriter(Writer):
    """Subscripts are given in C's order and from 0. They are reversed, and shifted to the arrays' lower bound."""

    SUFFIX = ".f90"
    PRELUDE = MODULE
    TYPES = REALS
    INDICES = (("int", 4), ("long", 1))
    STYLES = (("explicit", 4), ("assumed", 3), ("pointer", 1), ("allocatable", 2))
    HAS_POINTERS = False
    HAS_RECORDS = False

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.may_overlap = False
        self.need_size(1)
        self.kind, self.index_kind = 4 if self.type == "float" else 8, 4 if self.index == "int" else 8
        self.lower = self.rng.choice([1, 1, 0, -3])
        self.declarations: list[str] = []

    def line(self, text: str) -> None:
        for ours, theirs in SPELLINGS.items():
            text = text.replace(ours, theirs)
        super().line(text)

    def brackets(self, head: str) -> tuple[str, str]:
        if head == "else":
            self.lines.pop()
            return head, "end if"
        return (head, "end do") if head.startswith("do") else (f"{head} then", "end if")

    def loop_head(self, counter: Counter, start: str, before: Counter | None) -> str:
        last = plus(before, -1) if before else plus(counter.size, -counter.margin - 1)
        self.declarations.append(f"integer({self.index_kind}) :: {counter}")
        ways = [f"{start}, {last}", f"{last}, {start}, -1", f"{start}, {last}, 2"]
        return f"do {counter} = {self.rng.choices(ways, [16, 3, 1])[0]}"

    def subscripted(self, array: str, subscripts: list[str]) -> str:
        shifted = (":".join(plus(end, self.lower) for end in it.split(":")) for it in reversed(subscripts))
        return f"{array}({', '.join(shifted)})"

    def declare(self, kind: str, stem: str, value: str, extent: str = "") -> str:
        name = self.fresh(stem)
        self.declarations.append(f"{kind} :: {name}{extent}")
        self.line(f"{name} = {value}")
        return name

    def scalar(self, value: str) -> str:
        self.scalars.append(self.declare(f"real({self.kind})", "t", value))
        return self.scalars[-1]

    def integer(self, value: str) -> str:
        return self.declare(f"integer({self.index_kind})", "at", value)

    def local_array(self, length: int) -> str:
        return self.declare(f"real({self.kind})", "row", "0", f"(0:{length - 1})")

    def item(self, array: str, subscript: object) -> str:
        return f"{array}({subscript})"

    def typed(self, value: object) -> str:
        """Intrinsics want arguments of one kind."""
        return f"{value}_{self.index_kind}" if re.fullmatch(r"[-+ \d]+", str(value)) else str(value)

    def choose(self, condition: str, a: str, b: str) -> str:
        return f"merge({a}, {self.typed(b)}, {condition})"

    def remainder(self, a: object, b: object) -> str:
        return f"mod({a}, {self.typed(b)})"

    def number(self, integer: str) -> str:
        return f"real({integer}, {self.kind})"

    def maths(self, function: str, argument: str) -> str:
        return f"{ {'fabs': 'abs', 'floor': 'aint'}.get(function, function) }({argument})"

    def mix(self, a: str, b: str) -> str:
        return f"({a} * 0.625_{self.kind} - {b} * 0.3_{self.kind})"

    def update(self, target: str, operator: str, term: str) -> None:
        self.line(f"{target} = {target} {operator} ({term})")

    def idioms(self) -> dict[Callable[[], None], int]:
        return {self.array_syntax: 4, self.concurrently: 3}

    def array_syntax(self) -> None:
        """Sections, which may be of the array that is assigned to."""
        n, m = self.size(), self.size()

        def section(rows: str, columns: str) -> str:
            shifts = (self.rng.randrange(3), self.rng.randrange(3))
            ranges = (f"{by}:{plus(size, by - 3)}" for by, size in zip(shifts, (rows, columns), strict=True))
            return self.cell(self.rng.choice(MATRICES), *ranges)

        with self.loop(self.rng.choice([self.steps, "2"])):
            for _ in range(self.rng.randint(1, 2)):
                other = f"transpose({section(m, n)})" if self.chance(0.4) else section(n, m)
                self.line(f"{section(n, m)} = {self.mix(section(n, m), other)}")

    def concurrently(self) -> None:
        (c, a, b), (i, j) = self.rng.sample(MATRICES, 3), (self.integer("0") for _ in range(2))
        with self.block(f"do concurrent({i}=0:{self.size()} - 1, {j}=1:{self.size()} - 1)"):
            with self.loop(self.size()) as k:
                self.update(self.cell(c, i, j), "+", self.times(self.cell(a, i, k), self.cell(b, k, j)))
            self.line(f"{self.cell(c, i, j)} = {self.mix(self.cell(c, i, j), self.cell(a, j, i))}")

    def arrays(self, array: str) -> tuple[str, list[str], list[str]]:
        """An array's declaration in the kernel, its declaration in the caller, and how the caller sets it up."""
        real, low, number = f"real({self.kind})", self.lower, (MATRICES + VECTORS).index(array) + 1
        inner = [self.row] * (self.rank - 1 if array in MATRICES else 0)
        deferred = f"{array}({', '.join(':' * (len(inner) + 1))})"
        bounds = [f"{low}:{plus(extent, low - 1)}" for extent in inner]
        # There is room for the rows that an overrun reaches.
        whole = ", ".join(
            [*bounds, f"{low}:{low - 1} + it%cells({number}) / ({' * '.join(map(self.grouped, inner)) or 1})"]
        )
        setup = [f"call c_f_pointer(it%array({number}), flat, [it%cells({number})])", f"{array}({whole}) => flat"]
        own = f"{real}, pointer, contiguous :: {deferred}"
        if self.style == "allocatable":
            setup += [f"allocate ({array}_copy({whole}))", f"{array}_copy(:{', :' * len(inner)}) = {array}"]
        declared = {
            "explicit": f"{real} :: {array}({', '.join([*bounds, f'{low}:*'])})",
            "assumed": f"{real} :: {array}({', '.join([f'{low}:'] * (len(inner) + 1))})",
            "pointer": f"{real}, pointer, intent(in) :: {deferred}",
            "allocatable": f"{real}, allocatable :: {deferred}",
        }
        return declared[self.style], [own, f"{real}, allocatable :: {array}_copy{deferred[1:]}"], setup

    def source(self) -> list[str]:
        names, seed, real = MATRICES + VECTORS, self.seed, f"real({self.kind})"
        declared, own, setup = zip(*map(self.arrays, names), strict=True)
        copies = self.style == "allocatable"
        sizes = f"integer({self.index_kind}) :: {', '.join(SIZES)}"
        passed = [f"{name}_copy" if copies else name for name in names]
        return [
            f"module kernel_{seed}",
            "use driver",
            "contains",
            f"subroutine kernel({', '.join([*SIZES, *names])}, pick, results)",
            *[sizes, *declared, "integer :: pick(0:*)", f"{real} :: results(0:*)", *self.declarations, *self.lines],
            "end subroutine",
            f"subroutine call_{seed}(it) bind(c)",
            *["type(arguments) :: it", sizes, *(line for lines in own for line in lines)],
            *[f"{real}, pointer, contiguous :: flat(:), results(:)", "integer, pointer, contiguous :: pick(:)"],
            *(f"{name} = it%{name}" for name in SIZES),
            *(line for lines in setup for line in lines),
            *["call c_f_pointer(it%pick, pick, [it%span])", "call c_f_pointer(it%results, results, [8])"],
            "!dir$ noinline",
            f"call kernel({', '.join([*SIZES, *passed])}, pick, results)",
            *(f"{name} = {name}_copy" for name in names if copies),
            "end subroutine",
            "end module",
        ]
