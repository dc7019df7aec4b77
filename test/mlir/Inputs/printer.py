"""Writes random kernels as an MLIR module whose `main` prints a hash of each one's arrays, and its exceptions."""

from nest_model import ARRAYS, SIDE, Access, Branch, Form, Kernel, Loop, Node, Statement

CELLS = SIDE * SIDE
TYPES = {
    "static": f"memref<{SIDE}x{SIDE}x{{}}>",
    "dynamic": "memref<?x?x{}>",
    "view": f"memref<{SIDE - 1}x{SIDE - 2}x{{}}, strided<[{SIDE}, 1], offset: {SIDE + 2}>>",
    "columns": f"memref<{SIDE}x{SIDE}x{{}}, strided<[1, {SIDE}]>>",
    "strided": "memref<?x?x{}, strided<[?, ?], offset: ?>>",
}

DIVISIONS = ["arith.remsi", "arith.remui", "arith.floordivsi", "arith.divsi", "arith.ceildivui", "llvm.srem"]
# Of the floating-point exceptions, an invalid operation and on x86 a division by zero. No kernel raises them.
EXCEPTIONS = 5


def spell(form: Form, symbol: str = "n", prefix: str = "") -> str:
    terms = [f"{symbol if name == 'n' else prefix + name} * {factor}" for name, factor in form.terms.items()]
    text = " + ".join([*terms, str(form.constant)])
    return (
        f"({text}) {form.division[0]} {form.division[1]} + {form.offset}"
        if form.division
        else f"{text} + {form.offset}"
    )


def applied(forms: list[Form], results: str = "-> ({})", kind: str = "map") -> str:
    """A map, or a set, with its operands."""
    names = sorted({name for form in forms for name in form.terms} - {"n"})
    body = results.format(*(spell(form) for form in forms)) if kind == "set" else f"-> ({', '.join(map(spell, forms))})"
    return f"affine_{kind}<({', '.join(names)})[n] {body}>({', '.join(f'%{name}' for name in names)})[%n]"


class Printer:
    """The lines of a module. It gives each access and loop its line."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.values = 0
        self.kernel: Kernel

    def emit(self, text: str) -> int:
        self.lines.append(text)
        return len(self.lines)

    def fresh(self) -> str:
        self.values += 1
        return f"%v{self.values}"

    def value(self, text: str) -> str:
        name = self.fresh()
        self.emit(f"{name} = {text}")
        return name

    def index(self, form: Form) -> str:
        if form.division:
            return self.value(f"affine.apply {applied([form])}")
        total = self.value(f"arith.constant {form.constant + form.offset} : index")
        for name, factor in form.terms.items():
            term = self.value(f"arith.muli %{name}, {self.value(f'arith.constant {factor} : index')} : index")
            total = self.value(f"arith.addi {total}, {term} : index")
        return total

    def access(self, access: Access, lanes: int, stored: str | None = None) -> str:
        element, is_affine = self.kernel.element, self.kernel.dialect == "affine"
        subscripts = [spell(it, "symbol(%n)", "%") if is_affine else self.index(it) for it in access.subscripts]
        alignment = "{alignment = 1}" if not is_affine and (self.kernel.seed + access.array) % 5 == 0 else ""
        memref = TYPES[self.kernel.layouts[access.array]].format(element)
        place = f"%a{access.array}[{', '.join(subscripts)}] {alignment} : {memref}"
        if lanes > 1:
            place += f", vector<{lanes}x{element}>"
        prefix = [["memref.", "vector."], ["affine.", "affine.vector_"]][is_affine][lanes > 1]
        name = self.fresh()
        access.line = self.emit(f"{prefix}store {stored}, {place}" if stored else f"{name} = {prefix}load {place}")
        return name

    def mix(self, left: str, right: str, ty: str, associative: bool = False) -> str:
        """Combines two values in a way that shows a change of order, unless the order is free."""
        is_float = self.kernel.element[0] == "f"
        if not (associative and not is_float):
            factor = "0.375" if is_float else "3"
            constant = self.value(f"arith.constant {f'dense<{factor}>' if 'x' in ty else factor} : {ty}")
            left = self.value(f"arith.mul{self.kernel.element[0]} {left}, {constant} : {ty}")
        return self.value(f"arith.add{self.kernel.element[0]} {left}, {right} : {ty}")

    def constant(self, number: int) -> str:
        return self.value(f"arith.constant {number}{'.0' * (self.kernel.element[0] == 'f')} : {self.kernel.element}")

    def sometimes_zero(self, datum: str) -> str:
        """A number that is not negative, and is zero for much of the data."""
        ty = self.kernel.element
        if ty[0] == "i":
            return self.value(f"arith.andi {datum}, {self.constant(3)} : {ty}")
        centred = self.value(f"arith.subf {datum}, {self.constant(500000)} : {ty}")
        return self.value(f"arith.maximumf {centred}, {self.constant(0)} : {ty}")

    def is_positive(self, number: str) -> str:
        test = "arith.cmpf ogt" if self.kernel.element[0] == "f" else "arith.cmpi sgt"
        return self.value(f"{test}, {number}, {self.constant(0)} : {self.kernel.element}")

    def hazard(self, value: str, operand: str) -> str:
        """Mixes into a value the result of an operation that traps or raises a flag if `operand` is zero."""
        ty, choice = self.kernel.element, self.kernel.seed + self.values
        if ty[0] == "i":
            left = value if choice % 5 == 0 else self.constant(77)
            result = self.value(f"{DIVISIONS[choice % len(DIVISIONS)]} {left}, {operand} : {ty}")
        elif choice % 4 == 0:
            infinity = self.value(f"arith.constant {'0x7F800000' if ty == 'f32' else '0x7FF0000000000000'} : {ty}")
            result = self.value(
                f"arith.minimumf {value}, {self.value(f'arith.mulf {operand}, {infinity} : {ty}')} : {ty}"
            )
        elif choice % 4 == 1:
            result = self.value(f"math.absf {self.value(f'math.log {operand} : {ty}')} : {ty}")
        else:
            result = self.value(f"arith.divf {self.constant(77)}, {operand} : {ty}")
        return self.mix(value, result, ty)

    def guarded(self, guard: str, value: str, datum: str) -> str:
        """A value that a hazard has changed, where the guard lets that run."""
        ty, result = self.kernel.element, self.fresh()
        operand = self.sometimes_zero(datum) if guard == "data" else "%nothing"
        if guard == "empty loop":
            carried, zero, one = self.fresh(), self.index(Form({}, 0)), self.index(Form({}, 1))
            bounds = f"{self.fresh()} = {zero} to %none step {one}"
            self.emit(f"{result} = scf.for {bounds} iter_args({carried} = {value}) -> {ty} {{")
            self.emit(f"scf.yield {self.hazard(carried, operand)} : {ty} }}")
        else:
            self.emit(f"{result} = scf.if {self.is_positive(operand)} -> {ty} {{")
            self.emit(f"scf.yield {self.hazard(value, operand)} : {ty} }} else {{ scf.yield {value} : {ty} }}")
        return result

    def statement(self, statement: Statement, carried: str | None) -> str | None:
        element = self.kernel.element
        ty = f"vector<{statement.lanes}x{element}>" if statement.lanes > 1 else element
        loaded = [self.access(load, statement.lanes) for load in statement.loads]
        value = loaded[0]
        for position, other in enumerate(loaded[1:]):
            value = self.mix(value, other, ty, associative=(self.kernel.seed + position) % 3 == 0)
        if statement.guard:
            value = self.guarded(statement.guard, value, loaded[0])
        if carried:
            value = carried = self.mix(carried, value, ty, associative=self.kernel.seed % 3 != 1)
        if statement.store and statement.conditional:
            test = "arith.cmpf olt" if element[0] == "f" else "arith.cmpi slt"
            self.conditional_store(statement, self.value(f"{test}, {loaded[0]}, {value} : {ty}"), value)
        elif statement.store:
            self.access(statement.store, statement.lanes, value)
        return carried

    def conditional_store(self, statement: Statement, condition: str, value: str) -> None:
        """A store where the condition holds and, in most kernels, one of a fresh load where it fails."""
        assert statement.store
        self.emit(f"scf.if {condition} {{")
        self.access(statement.store, 1, value)
        form = self.kernel.seed // 2 % 3
        if form == 1:
            self.emit("} else {")
        elif form == 2:
            self.emit("}")
            opposite = self.value(f"arith.xori {condition}, {self.value('arith.constant true')} : i1")
            self.emit(f"scf.if {opposite} {{")
        if form:
            self.access(statement.store, 1, self.access(statement.loads[-1], 1))
        self.emit("}")

    def branch(self, branch: Branch, carried: str | None) -> str | None:
        dialect, element = self.kernel.dialect, self.kernel.element
        if dialect == "affine":
            relations = ", ".join("{} == 0" if is_equation else "{} >= 0" for _, is_equation in branch.conditions)
            condition = applied([form for form, _ in branch.conditions], f": ({relations})", "set")
        else:
            zero = self.value("arith.constant 0 : index")
            tests = [
                f"arith.cmpi {'eq' if it[1] else 'sge'}, {self.index(it[0])}, {zero} : index"
                for it in branch.conditions
            ]
            condition, *others = map(self.value, tests)
            for other in others:
                condition = self.value(f"arith.andi {condition}, {other} : i1")
        result = self.fresh() if carried else None
        self.emit(f"{result} = {dialect}.if {condition} -> {element} {{" if carried else f"{dialect}.if {condition} {{")
        self.body(branch.then, carried)
        if carried or branch.otherwise:
            self.emit("} else {")
            self.body(branch.otherwise, carried)
        self.emit("}")
        return result

    def loop(self, loop: Loop, outer: str | None) -> None:
        element, dialect = self.kernel.element, self.kernel.dialect
        if loop.conditional:
            datum = self.access(Access(2, [Form({}, 1), Form({}, self.values % 8)]), 1)
            self.emit(f"scf.if {self.is_positive(self.sometimes_zero(datum))} {{")
        if dialect == "affine":
            bounds = f"max {applied(loop.lower)} to min {applied(loop.upper)} step {loop.step}"
        else:
            lower = (
                self.value(f"affine.max {applied(loop.lower)}") if len(loop.lower) > 1 else self.index(loop.lower[0])
            )
            upper, *others = map(self.index, loop.upper)
            for other in others:
                upper = self.value(f"arith.minsi {upper}, {other} : index")
            bounds = f"{lower} to {upper} step {self.value(f'arith.constant {loop.step} : index')}"
        header = f"{dialect}.for %{loop.name} = {bounds}"
        result, carried = self.fresh(), self.fresh() if loop.result else None
        if carried:
            initial = outer or self.value(f"arith.constant {'1.0' if element[0] == 'f' else 1} : {element}")
            header = f"{result} = {header} iter_args({carried} = {initial}) -> {element}"
        loop.line = self.emit(header + " {")
        self.body(loop.body, carried)
        self.emit("}")
        if loop.result:
            self.access(loop.result, 1, result)
        if loop.conditional:
            self.emit("}")

    def body(self, body: list[Node], carried: str | None) -> None:
        for node in body:
            if isinstance(node, Loop):
                self.loop(node, carried)
            elif isinstance(node, Branch):
                carried = self.branch(node, carried)
            else:
                carried = self.statement(node, carried)
        if carried:
            self.emit(f"{self.kernel.dialect}.yield {carried} : {self.kernel.element}")

    def function(self, kernel: Kernel) -> None:
        """A kernel, which takes its arrays whole and makes its own views of them."""
        self.kernel = kernel
        whole = TYPES["static"].format(kernel.element)
        given = [TYPES["static" if it == "view" else it].format(kernel.element) for it in kernel.layouts]
        names = [f"%whole{at}" if it == "view" else f"%a{at}" for at, it in enumerate(kernel.layouts)]
        arguments = ", ".join(f"{name}: {ty}" for name, ty in zip(names, given, strict=True))
        self.emit(f"func.func @kernel{kernel.seed}(%n: index, {arguments}) {{")
        for at in (at for at, layout in enumerate(kernel.layouts) if layout == "view"):
            view = TYPES["view"].format(kernel.element)
            self.emit(f"%a{at} = memref.subview %whole{at}[1, 2] [{SIDE - 1}, {SIDE - 2}] [1, 1] : {whole} to {view}")
        # Zeros that are not known at compile time.
        self.emit(f"%none = affine.apply affine_map<()[n] -> (n - {kernel.size})>()[%n]")
        conversion = {"i64": "bitcast", "f64": "sitofp", "f32": "sitofp"}.get(kernel.element, "trunci")
        wide = self.value("arith.index_cast %none : index to i64")
        self.emit(f"%nothing = arith.{conversion} {wide} : i64 to {kernel.element}")
        self.body(kernel.body, None)
        self.emit("return }")

    def call(self, kernel: Kernel) -> None:
        """Runs a kernel on arrays that are apart, and again with one array passed twice."""
        element = kernel.element
        flat, types, views = f"memref<{CELLS}x{element}>", [], []
        buffers = [self.value(f"func.call @filled_{element}(%seed{at}) : (i64) -> {flat}") for at in range(ARRAYS)]
        for buffer, layout in [*zip(buffers, kernel.layouts, strict=True), (buffers[0], kernel.layouts[2])]:
            strides = f"1, {SIDE}" if layout == "columns" else f"{SIDE}, 1"
            ty = TYPES["columns" if layout == "columns" else "static"].format(element)
            shape = f"offset: [0], sizes: [{SIDE}, {SIDE}], strides: [{strides}]"
            view = self.value(f"memref.reinterpret_cast {buffer} to {shape} : {flat} to {ty}")
            types.append(TYPES[layout].format(element) if layout in ("dynamic", "strided") else ty)
            views.append(self.value(f"memref.cast {view} : {ty} to {types[-1]}"))
        size = self.value(f"arith.constant {kernel.size} : index")
        for last in views[2:]:
            signature = f"(index, {', '.join(types[:ARRAYS])}) -> ()"
            self.emit(f"func.call @kernel{kernel.seed}({size}, {views[0]}, {views[1]}, {last}) : {signature}")
            self.emit("func.call @print_exceptions() : () -> ()")
            for buffer in buffers[:2]:
                self.emit(f"func.call @print_{element}({buffer}) : ({flat}) -> ()")

    def helpers(self, element: str) -> None:
        flat, bits = f"memref<{CELLS}x{element}>", f"i{element[1:]}"
        fill = {"i64": "addi %next, %seed :", "f64": "uitofp %small : i64 to", "f32": "uitofp %small : i64 to"}
        self.lines += f"""func.func @filled_{element}(%seed: i64) -> {flat} attributes {{no_doall}} {{
          %m = memref.alloc() : {flat}
          %factor = arith.constant 6364136223846793005 : i64
          %shift = arith.constant 44 : i64
          %last = affine.for %i = 0 to {CELLS} iter_args(%state = %seed) -> i64 {{
            %scaled = arith.muli %state, %factor : i64
            %next = arith.addi %scaled, %seed : i64
            %small = arith.shrui %next, %shift : i64
            %cell = arith.{fill.get(element, "trunci %small : i64 to")} {element}
            affine.store %cell, %m[%i] : {flat}
            affine.yield %next : i64
          }}
          return %m : {flat} }}
        func.func @print_{element}(%m: {flat}) attributes {{no_doall}} {{
          %factor = arith.constant 1099511628211 : i64
          %shift = arith.constant 29 : i64
          %hash = affine.for %i = 0 to {CELLS} iter_args(%sum = %factor) -> i64 {{
            %cell = affine.load %m[%i] : {flat}
            %bits = arith.bitcast %cell : {element} to {bits}
            %wide = arith.{"bitcast" if bits == "i64" else "extui"} %bits : {bits} to i64
            %mixed = arith.xori %sum, %wide : i64
            %scaled = arith.muli %mixed, %factor : i64
            %high = arith.shrui %scaled, %shift : i64
            %next = arith.xori %scaled, %high : i64
            affine.yield %next : i64
          }}
          vector.print %hash : i64
          return }}""".splitlines()


# The numbers that `main` prints for each kernel.
HASHES = 6


def module(kernels: list[Kernel]) -> str:
    printer = Printer()
    for kernel in kernels:
        printer.function(kernel)
    for element in sorted({kernel.element for kernel in kernels}):
        printer.helpers(element)
    printer.lines += f"""func.func private @fetestexcept(i32) -> i32
        func.func private @feclearexcept(i32) -> i32
        func.func @print_exceptions() {{
          %which = arith.constant {EXCEPTIONS} : i32
          %raised = func.call @fetestexcept(%which) : (i32) -> i32
          func.call @feclearexcept(%which) : (i32) -> i32
          // A 1 would be taken for the result of `main`.
          %even = arith.addi %raised, %raised : i32
          vector.print %even : i32
          return }}""".splitlines()
    printer.emit("func.func @main() -> i64 {")
    for at in range(ARRAYS):
        printer.emit(f"%seed{at} = arith.constant {2 * at + 1} : i64")
    for kernel in kernels:
        printer.call(kernel)
    printer.emit("return %seed0 : i64 }")
    return "\n".join(printer.lines) + "\n"
