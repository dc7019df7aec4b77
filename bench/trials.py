"""Builds a kernel with many recipes, and records for each what the cost model counts and what the clock says."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from measure import BENCH, BenchError, execute

# How often a piece of code runs, and for each unit of the processor the count of each feature in one run.
Pass = tuple[float, dict[str, dict[str, float]]]


class Weights(TypedDict):
    """The form of src/cost/weights.json."""

    unhidden: float
    cycles: dict[str, float]


# The harness's arguments for each run. The first has the size of `make bench`; the others meet other caches.
RUNS = [["1"], ["0.4", "warm"], ["0.12", "warm"], ["0.04", "warm"], ["0.5", "warm", "round"]]
KERNEL = re.compile(r"KERNEL \w+ (\w+)\(([^{]*)\{")
INTEGER_ARGUMENT = re.compile(r"\b(?:int|long|unsigned|size_t) (\w+)(?=[,)])")


@dataclass
class Trial:
    """One build of a kernel. Each list has an entry for each of `RUNS`."""

    recipes: list[str]
    features: list[list[Pass]]
    seconds: list[float] = field(default_factory=list)

    def is_guarded(self) -> bool:
        """Whether the original loops may have run in its place, at a small size."""
        return any(recipe.endswith("guard") for recipe in self.recipes)


class Laboratory:
    """The trials of one kernel."""

    def __init__(self, source: Path, compiler: list[str], plugin: Path, folder: Path) -> None:
        self.source, self.compiler, self.plugin, self.folder = source, compiler, plugin, folder
        self.trials: list[Trial] = []
        found = KERNEL.search(source.read_text())
        if not found:
            raise BenchError(f"{source} has no KERNEL function")
        self.function = found[1]
        self.sizes = self.probe(found)
        self.expected: list[str] = []

    def link(self, source: Path, name: str, flags: list[str]) -> tuple[Path, str]:
        """A program, and what the compiler said."""
        program = self.folder / f"{self.source.stem}.{name}"
        harness = self.folder / "harness.o"
        said = execute([*self.compiler, f"-I{BENCH}", *flags, str(source), str(harness), "-lm", "-o", str(program)])
        return program, said.stderr

    def probe(self, header: re.Match[str]) -> list[dict[str, int]]:
        """The kernel's integer arguments in each run, from a copy that prints them and stops."""
        names = INTEGER_ARGUMENT.findall(header[2])
        prints = "".join(f'printf("%ld ", (long){name});' for name in names)
        copy = self.folder / self.source.name
        copy.write_text(f"#include <stdio.h>\n#include <stdlib.h>\n{header.string[: header.end()]}{prints}exit(0);")
        copy.write_text(copy.read_text() + header.string[header.end() :])
        program, _ = self.link(copy, "probe", ["-O1"])
        return [dict(zip(names, map(int, execute([str(program), *run]).stdout.split()), strict=True)) for run in RUNS]

    def build(self, name: str, tuning: dict[str, object], version: str = "new") -> tuple[Path, Trial]:
        """A program under doall's option for tuning, with the features of the `old` or the `new` loops."""
        option = "-doall-tuning=" + json.dumps(tuning | {"sizes": self.sizes})
        program, said = self.link(self.source, name, ["-g", f"-fpass-plugin={self.plugin}", "-mllvm", option])
        regions = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
        regions = [region for region in regions if region["function"] == self.function]
        runs = [[region["runs"][at] for region in regions] for at in range(len(RUNS))]
        features = [[each for it in run for each in (it[version] or it["old"])["features"]] for run in runs]
        recipes = [recipe for region in regions if version == "new" for recipe in region["recipes"]]
        return program, Trial(recipes, features)

    def time(self, program: Path, trial: Trial) -> Trial:
        """Times a trial, unless one with its recipes is known."""
        known = next((it for it in self.trials if it.recipes == trial.recipes), None)
        if known:
            return known
        outputs = [execute([str(program), *run]).stdout.split() for run in RUNS]
        self.expected = self.expected or [output for _, output in outputs]
        if [output for _, output in outputs] != self.expected:
            raise BenchError(f"doall changed the output of {self.source.stem} by {' '.join(trial.recipes)}")
        trial.seconds = [float(seconds) for seconds, _ in outputs]
        # Only the first run is a single call, and only near the fastest does its noise decide anything.
        for _ in range(2):
            if trial.seconds[0] < 1.5 * min(it.seconds[0] for it in [trial, *self.trials]):
                trial.seconds[0] = min(trial.seconds[0], float(execute([str(program), *RUNS[0]]).stdout.split()[0]))
        self.trials.append(trial)
        return trial

    def try_original(self) -> None:
        """Times the kernel without doall. The other trials must have its output."""
        _, trial = self.build("original", {}, "old")
        self.time(self.link(self.source, "original", [])[0], trial)

    def try_random(self, weights: Weights, seeds: range) -> None:
        """Times the recipes that the search finds when each of its prices is shaken."""
        with ThreadPoolExecutor() as pool:
            builds = list(pool.map(lambda seed: self.build(str(seed), {"weights": weights, "noise": seed}), seeds))
        for program, trial in builds:
            self.time(program, trial)
            program.unlink()

    def try_chosen(self, weights: Weights) -> Trial:
        """Times what doall would choose with some weights."""
        return self.time(*self.build("chosen", {"weights": weights}))
