"""Random loop nests, and the cells that they touch, found by running them."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field

SIDE = 64
ARRAYS = 3
LANES = 4
# Each subscript is counted from here, so that it may fall below the loops' lower bounds.
CENTRE = 12

# A condition on the loaded data, a condition on the size, and a loop of no iterations.
GUARDS = ["data", "size", "empty loop"]

Counters = dict[str, int]


@dataclass
class Form:
    """An affine expression, perhaps divided by a constant. Its variables are counters and the size `n`."""

    terms: dict[str, int]
    constant: int
    division: tuple[str, int] | None = None
    offset: int = 0

    def value(self, counters: Counters) -> int:
        total = self.constant + sum(factor * counters[name] for name, factor in self.terms.items())
        if self.division:
            kind, by = self.division
            total = {"mod": total % by, "floordiv": total // by, "ceildiv": -(-total // by)}[kind]
        return total + self.offset


@dataclass(eq=False)
class Access:
    array: int
    subscripts: list[Form]
    line: int = 0


@dataclass
class Statement:
    """Mixes some loads, and the innermost carried value, into a store."""

    loads: list[Access]
    store: Access | None
    lanes: int
    # Whether the store happens only if the first load passes a test.
    conditional: bool
    # What keeps an operation that would trap or raise a flag from running, if there is one: see `GUARDS`.
    guard: str | None = None


@dataclass(eq=False)
class Loop:
    name: str
    lower: list[Form]
    upper: list[Form]
    step: int
    body: list["Node"]
    # The store of its result, if it carries a value.
    result: Access | None
    # Whether it runs only under a condition on data.
    conditional: bool = False
    line: int = 0


@dataclass
class Branch:
    """Each condition is a form, and whether it must be zero rather than non-negative."""

    conditions: list[tuple[Form, bool]]
    then: list["Node"]
    otherwise: list["Node"]


Node = Statement | Loop | Branch


@dataclass
class Event:
    """One access to one cell."""

    access: Access
    writes: bool
    cell: tuple[int, ...]
    iteration: tuple[tuple[Loop, int], ...]


@dataclass
class Kernel:
    seed: int
    size: int
    element: str
    # `affine` or `scf`.
    dialect: str
    # How the function sees each array: `static`, `dynamic`, `view`, `columns` or `strided`.
    layouts: list[str]
    # Whether all is known at compile time, so that the report must equal brute force.
    concrete: bool
    body: list[Node] = field(default_factory=list)

    def events(self) -> Iterator[Event]:
        """The accesses in their order, with every condition on data holding."""
        return events(self.body, {"n": self.size}, ())


def events(body: list[Node], counters: Counters, iteration: tuple[tuple[Loop, int], ...]) -> Iterator[Event]:
    def touch(access: Access, writes: bool, lanes: int) -> Iterator[Event]:
        row, column = (form.value(counters) for form in access.subscripts)
        return (Event(access, writes, (access.array, row, column + lane), iteration) for lane in range(lanes))

    for node in body:
        if isinstance(node, Statement):
            for load in node.loads:
                yield from touch(load, False, node.lanes)
            if node.store:
                yield from touch(node.store, True, node.lanes)
        elif isinstance(node, Branch):
            values = [(form.value(counters), is_equation) for form, is_equation in node.conditions]
            holds = all(value == 0 if is_equation else value >= 0 for value, is_equation in values)
            yield from events(node.then if holds else node.otherwise, counters, iteration)
        else:
            first, end = max(it.value(counters) for it in node.lower), min(it.value(counters) for it in node.upper)
            for counter in range(first, end, node.step):
                yield from events(node.body, counters | {node.name: counter}, (*iteration, (node, counter)))
            if node.result:
                yield from touch(node.result, True, 1)


class Generator:
    def __init__(self, dice: random.Random, kernel: Kernel) -> None:
        self.dice, self.kernel, self.loops = dice, kernel, 0
        # Most tame nests can be reordered. Wild ones try the analysis.
        self.wildness = dice.choice([0.0, 0.05, 0.15, 0.4])

    def wild(self) -> bool:
        return self.dice.random() < self.wildness

    def subscript(self, usual: str | None, counters: list[str]) -> Form:
        terms = {usual: 1} if usual else {}
        if counters and self.wild():
            terms[self.dice.choice(counters)] = self.dice.choice([-1, 1, 2])
        division = (self.dice.choice(["mod", "floordiv", "ceildiv"]), self.dice.randint(2, 4)) if self.wild() else None
        return Form(terms, self.dice.choice([0, 0, 0, 0, 1, -1, 2]), division, CENTRE)

    def access(self, counters: list[str], array: int | None = None) -> Access:
        usual: list[str | None] = [*self.dice.sample(counters, min(2, len(counters))), None, None]
        subscripts = [self.subscript(name, counters) for name in usual[:2]]
        return Access(self.dice.randrange(ARRAYS) if array is None else array, subscripts)

    def statement(self, counters: list[str], carries: bool) -> Statement:
        store = self.access(counters, self.dice.choice([0, 0, 1]))
        loads = [self.access(counters, None if self.wild() else 2) for _ in range(self.dice.randint(1, 2))]
        if self.dice.random() < 0.6:
            shifts = [self.dice.choice([0, 0, 0, -1, 1]) for _ in store.subscripts]
            near = [
                Form(it.terms, it.constant, it.division, it.offset + by)
                for it, by in zip(store.subscripts, shifts, strict=True)
            ]
            loads.append(Access(store.array, near))
        if not carries and not {"columns", "strided"} & set(self.kernel.layouts) and self.wild() and self.wild():
            return Statement(loads, store, LANES, False)
        conditional = not self.kernel.concrete and self.dice.random() < 0.15
        guard = self.dice.choice(GUARDS[:1] if self.kernel.concrete else GUARDS) if self.dice.random() < 0.2 else None
        return Statement(loads, None if carries and self.dice.random() < 0.6 else store, 1, conditional, guard)

    def loop(self, counters: list[str], depth: int) -> Loop:
        self.loops += 1
        name, dice = f"i{self.loops}", self.dice
        lower = [Form({}, dice.choice([0, 0, 1, -2]))]
        upper = [
            Form({}, self.kernel.size - dice.randint(0, 2))
            if self.kernel.concrete
            else Form({"n": 1}, -dice.randint(0, 1))
        ]
        step = dice.randint(2, 3) if self.wild() else 1
        if counters and dice.random() < 0.3:
            bounds = dice.choice([lower, upper])
            slanted = Form({dice.choice(counters): 1}, dice.randint(-2, 3))
            bounds[:] = [slanted] if step > 1 or dice.random() < 0.5 else [*bounds, slanted]
        result = self.access(counters, 1) if dice.random() < 0.2 else None
        body = self.body([*counters, name], depth - 1, result is not None)
        return Loop(name, lower, upper, step, body, result, not self.kernel.concrete and dice.random() < 0.05)

    def body(self, counters: list[str], depth: int, carries: bool, branches: int = 2) -> list[Node]:
        body: list[Node] = []
        for position in range(self.dice.choice([1, 1, 1, 2, 2, 3])):
            if branches and self.dice.random() < 0.12:
                forms = [self.subscript(self.dice.choice(counters), counters) for _ in range(self.dice.randint(1, 2))]
                conditions = [
                    (Form(it.terms, it.constant, it.division, -self.dice.randint(0, 3)), self.wild()) for it in forms
                ]
                otherwise = self.body(counters, 0, carries, branches - 1) if self.dice.random() < 0.5 else []
                body.append(Branch(conditions, self.body(counters, depth, carries, branches - 1), otherwise))
            elif depth > 0 and (position == 0 or self.dice.random() < 0.4):
                body.append(self.loop(counters, depth))
            else:
                body.append(self.statement(counters, carries))
        self.dice.shuffle(body)
        return body


def generate(seed: int) -> Kernel:
    """The kernel of a seed: the first that the seed gives whose accesses are in bounds and not too many."""
    dice = random.Random(seed)
    while True:
        concrete = seed % 2 == 0
        layouts = [dice.choice(["static", "static", "dynamic", "view", "columns", "strided"]) for _ in range(ARRAYS)]
        size = dice.randint(3, 7) if concrete else dice.choice([0, 1, 5, 9, 13, 17, 19, 21, 35])
        element, dialect = dice.choice(["i64", "i32", "i16", "f64", "f32"]), dice.choice(["affine", "scf"])
        kernel = Kernel(seed, size, element, dialect, layouts, concrete)
        generator = Generator(dice, kernel)
        kernel.body = [generator.loop([], dice.choice([1, 2, 2, 3, 3])) for _ in range(dice.choice([1, 1, 2]))]
        most = 1500 if concrete else 30000
        fits = (count < most and all(0 <= at < SIDE - 2 for at in it.cell) for count, it in enumerate(kernel.events()))
        if generator.loops <= 7 and all(fits):
            return kernel
