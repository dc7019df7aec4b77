"""Checks that a nest which shares no data with a random kernel does not change the kernel's recipes."""

import argparse
import json
import random
import sys
import tempfile
from pathlib import Path

from fuzz import INPUTS, run, seed_range
from shapes import Generator

DECLARATIONS = [
    "extern int other_size, other_table[64][64];",
    "extern double other_grid[200][200], other_copy[200][200], *other_from, *other_to;",
]
# Each has a rewrite, a guard or a run-time test of its own. They use no array of the kernel's.
NEIGHBOURS = [
    "for (long p = 0; p < size; p++) to[p] = 0.5 * from[p];",
    "for (long p = 0; p < 3; p++) other_grid[0][p] = p;",
    "for (long p = 0; p < size; p++) for (long q = 0; q < size; q++) other_copy[q][p] = other_grid[p][q];",
    "for (long t = 0; t < size; t += 16) for (long p = t; p < t + 16 && p < size; p++) other_grid[1][p] += t;",
    "for (long r = 0; r < size; r++) for (long p = 0; p < size; p++) for (long q = 0; q < size; q++)"
    " other_table[p][q] |= other_table[p][r] & other_table[r][q];",
]
# The neighbour stands on this line of a file of its own, so that its recipes can be told from the kernel's.
NEIGHBOUR_LINE = 1_000_000


def with_neighbour(kernel: Generator, neighbour: str, *, is_first: bool) -> list[str]:
    """The kernel's text, with a nest before or after all its others."""
    lines = kernel.source()
    start = next(at for at, line in enumerate(lines) if f" kernel_{kernel.seed}(" in line) + 1
    end = start + len(kernel.lines)
    locals_ = "long size = other_size; double *from = other_from, *to = other_to;"
    nest = [f"#line {NEIGHBOUR_LINE}", neighbour, f"#line {start + 1}"]
    body = [*nest, *lines[start:end]] if is_first else [*lines[start:end], *nest]
    return [*lines[:start], locals_, *body, *lines[end:]]


def recipes(lines: list[str], compiler: list[str], folder: Path) -> dict[str, list[str]]:
    """The steps of each function's recipes, but for those of a neighbour."""
    source, report = folder / "kernels.c", folder / "report.json"
    source.write_text("\n".join([Generator.PRELUDE, *DECLARATIONS, *lines, ""]))
    run([*compiler, "-mllvm", f"-doall-report={report}", "-c", "-emit-llvm", str(source), "-o", str(folder / "out")])
    found: dict[str, list[str]] = {}
    loop_lines: dict[str, list[int]] = {}
    for region in json.loads(report.read_text())["regions"]:
        own = loop_lines.setdefault(region["function"], [])
        own += [loop["line"] for loop in region["loops"]]
        for function, position, steps in (recipe.rsplit(":", 2) for recipe in region.get("recipes", [])):
            if own[int(position.removeprefix("#")) - 1] != NEIGHBOUR_LINE:
                found.setdefault(function, []).append(steps)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=seed_range, help="one seed, or a range such as 0..100")
    parser.add_argument("--plugin", required=True, type=Path)
    parser.add_argument("--clang", default="clang")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the source with the neighbours there")
    options = parser.parse_args()
    compiler = [options.clang, "-O2", "-w", "-gline-tables-only", f"-I{INPUTS}", f"-fpass-plugin={options.plugin}"]
    alone, beside = [], []
    for seed in options.seeds:
        rng = random.Random(f"neighbour {seed}")
        alone += with_neighbour(Generator(seed), "", is_first=True)
        beside += with_neighbour(Generator(seed), rng.choice(NEIGHBOURS), is_first=rng.random() < 0.5)
    with tempfile.TemporaryDirectory() as folder:
        before, after = (recipes(lines, compiler, options.keep or Path(folder)) for lines in [alone, beside])
    changed = sorted(name for name in before | after if before.get(name) != after.get(name))
    for name in changed:
        print(f"{name}:\n  alone:  {before.get(name)}\n  beside: {after.get(name)}")
    print(f"{len(options.seeds)} kernels, {len(before)} with recipes, {len(changed)} changed")
    if changed or not before:
        sys.exit("a neighbour changed a recipe" if changed else "no kernel has a recipe")


if __name__ == "__main__":
    main()
