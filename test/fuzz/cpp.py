"""Writes a kernel in C++, over the standard containers or a matrix class."""

from writer import MATRICES, SIZES, VECTORS, Writer


class CppWriter(Writer):
    """The statements are those of C. Inputs/containers.h makes the containers out of the driver's arrays."""

    SUFFIX = ".cpp"
    PRELUDE = '#include "containers.h"\n'
    GIVE_UP = "throw 0"
    STYLES = (("vector", 4), ("vectors", 3), ("class", 4), ("span", 2), ("array", 1))
    # Each container of a new type is dear to compile.
    HAS_RECORDS = False

    def subscripted(self, array: str, subscripts: list[str]) -> str:
        if self.style == "class" and array in MATRICES:
            return f"{array}({', '.join(subscripts)})"
        return super().subscripted(array, subscripts)

    def swap(self, a: str, b: str) -> None:
        self.line(f"std::swap({a}, {b});")

    def container(self, array: str) -> tuple[str, str]:
        """The type of a parameter, and the argument for it."""
        number, cell = (MATRICES + VECTORS).index(array), self.type
        if self.style in ("span", "array"):
            for _ in range(self.rank - 1 if self.style == "array" and array in MATRICES else 0):
                cell = f"std::array<{cell}, {self.row}>"
            return f"std::span<{cell}>", f"view<{cell}>(it, {number})"
        if self.style == "class" and array in MATRICES:
            return f"Matrix<{cell}, {self.index}> &", f"matrices[{number}]"
        if self.style == "vectors" and array in MATRICES:
            return f"std::vector<std::vector<{cell}>> &", f"copies.rows({number})"
        return f"std::vector<{cell}> &", f"copies.flat({number})"

    def source(self) -> list[str]:
        types, arguments = zip(*map(self.container, MATRICES + VECTORS), strict=True)
        parameters = [f"{self.index} {name}" for name in SIZES]
        parameters += [f"{kind} {name}" for kind, name in zip(types, MATRICES + VECTORS, strict=True)]
        views = ", ".join(f"{{({self.type} *)it->array[{number}], {self.row}}}" for number in range(len(MATRICES)))
        return [
            f"__attribute__((noinline)) void kernel_{self.seed}({', '.join(parameters)}, const int *pick,",
            f"    {self.type} *results) {{",
            *self.lines,
            "}",
            f'extern "C" __attribute__((optnone, noinline)) void call_{self.seed}(const arguments *it) {{',
            f"  {self.index} {', '.join(f'{name} = it->{name}' for name in SIZES)};",
            f"  Copies<{self.type}> copies(it);",
            f"  Matrix<{self.type}, {self.index}> matrices[] = {{{views}}};",
            "  try {",
            f"    kernel_{self.seed}({', '.join([*SIZES, *arguments])}, it->pick, ({self.type} *)it->results);",
            "  } catch (int) {",
            "    opaque(0);",
            "  }",
            "}",
        ]
