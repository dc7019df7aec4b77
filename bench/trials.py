"""Builds a kernel with many recipes, and records for each what the cost model counts and what the clock says."""

import itertools
import json
import os
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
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
TURNS, FINALISTS, FINAL_TURNS = 3, 4, 9
# To count features only doall has to run, so these leave out what is slow after it.
NO_CODE = ["-fno-vectorize", "-fno-slp-vectorize", "-emit-llvm", "-c", "-o", os.devnull]
KERNEL = re.compile(r"KERNEL \w+ (\w+)\(([^{]*)\{")
INTEGER_ARGUMENT = re.compile(r"\b(?:int|long|unsigned|size_t) (\w+)(?=[,)])")


@dataclass
class Trial:
    """A kernel built with some recipes. `features` and `seconds` have an entry for each of `RUNS`."""

    recipes: list[str]
    features: list[list[Pass]]
    seconds: list[float] = field(default_factory=list)


def requests(recipes: list[str]) -> list[str]:
    """The options that replay some recipes."""
    return [f"-doall-transform={recipe}" for recipe in recipes]


def unguarded(recipes: list[str]) -> list[str]:
    """The recipes as they would run at any size."""
    return [recipe.removesuffix(",guard") for recipe in recipes]


def in_turns(programs: list[Path], run: list[str], turns: int) -> list[float]:
    """The median time of each program. They take turns, so that a busy spell hits all alike."""
    rows = [[float(execute([str(it), *run]).stdout.split()[0]) for it in programs] for _ in range(turns)]
    return [median(column) for column in zip(*rows, strict=True)]


class Laboratory:
    """The trials of one kernel. The first is the original."""

    def __init__(self, source: Path, compiler: list[str], plugin: Path, folder: Path) -> None:
        self.source, self.compiler, self.plugin, self.folder = source, compiler, plugin, folder
        found = KERNEL.search(source.read_text())
        if not found:
            raise BenchError(f"{source} has no KERNEL function")
        self.function = found[1]
        self.names = itertools.count()
        self.sizes = self.probe(found)
        self.trials: list[Trial] = []

    def link(self, source: Path, options: list[str]) -> Path:
        """A program, under some of doall's options, or without doall if there are none."""
        program = self.folder / f"{self.source.stem}.{next(self.names)}"
        rest = [str(source), str(self.folder / "harness.o"), "-lm", "-o", str(program)]
        execute([*self.command(options), *rest])
        return program

    def command(self, options: list[str]) -> list[str]:
        """The compiler with its flags. Only debug information gives the kernel's arguments their names."""
        plugin = ["-g", "-Werror=pass-failed", f"-fpass-plugin={self.plugin}"] if options else []
        return [*self.compiler, f"-I{BENCH}", *plugin, *(word for it in options for word in ["-mllvm", it])]

    def probe(self, header: re.Match[str]) -> list[dict[str, int]]:
        """The kernel's integer arguments in each run, from a copy that prints them and stops."""
        names = INTEGER_ARGUMENT.findall(header[2])
        prints = "".join(f'printf("%ld ", (long){name});' for name in names)
        copy = self.folder / self.source.name
        before, after = header.string[: header.end()], header.string[header.end() :]
        copy.write_text(f"#include <stdio.h>\n#include <stdlib.h>\n{before}{prints}exit(0);{after}")
        program = self.link(copy, [])
        return [dict(zip(names, map(int, execute([str(program), *run]).stdout.split()), strict=True)) for run in RUNS]

    def count(self, options: list[str], tuning: dict[str, object], version: str = "new") -> Trial:
        """What doall makes of the kernel under some options, with the features of the `old` or the `new` loops."""
        report = self.folder / f"{self.source.stem}.{next(self.names)}.json"
        options = [*options, f"-doall-report={report}", "-doall-tuning=" + json.dumps(tuning | {"sizes": self.sizes})]
        said = execute([*self.command(options), *NO_CODE, str(self.source)]).stderr
        regions = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
        runs = [[it["runs"][at] for it in regions if it["function"] == self.function] for at in range(len(RUNS))]
        features = [[each for it in run for each in (it[version] or it["old"])["features"]] for run in runs]
        recipes = [recipe for it in json.loads(report.read_text())["regions"] for recipe in it.get("recipes", [])]
        report.unlink()
        return Trial([it for it in recipes if it.startswith(f"{self.function}:") and version == "new"], features)

    def replay(self, recipes: list[str]) -> Trial:
        """The trial of some recipes, or of the original if there are none."""
        return self.count(requests(recipes), {}, "new" if recipes else "old")

    def programs(self, all_recipes: list[list[str]]) -> list[Path]:
        """A program for each list of recipes."""
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(lambda recipes: self.link(self.source, requests(recipes)), all_recipes))

    def restore(self, timings: list[tuple[list[str], list[float]]]) -> None:
        """Takes up trials that were timed before. They are counted again, as the features may have changed."""
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            self.trials = list(pool.map(lambda it: replace(self.replay(it[0]), seconds=it[1]), timings))

    def try_random(self, weights: Weights, seeds: range) -> None:
        """Times what the search finds with some weights, and with each price shaken by each seed."""
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            shaken = pool.map(lambda seed: self.count([], {"weights": weights, "noise": seed}), seeds)
            found = [self.replay([]), self.replay(unguarded(self.count([], {"weights": weights}).recipes)), *shaken]
        known = [trial.recipes for trial in self.trials]
        new = [it for at, it in enumerate(found) if it.recipes not in known + [other.recipes for other in found[:at]]]
        original, *programs = self.programs([[], *(trial.recipes for trial in new)])
        for run in RUNS:
            for trial, seconds in zip(new, in_turns(programs, run, TURNS), strict=True):
                trial.seconds.append(seconds)
        if len({execute([str(it), *RUNS[1]]).stdout.split()[1] for it in [original, *programs]}) > 1:
            raise BenchError(f"a recipe changed the output of {self.source.stem}")
        self.trials += new

    def race(self, weights: Weights) -> tuple[float, float]:
        """The seconds of what doall chooses with some weights, and of the fastest recipe of all.

        The least of many noisy timings is too small. So the best few are timed afresh, in turns with the choice.
        """
        tuning: dict[str, object] = {"weights": weights, "sizes": []}
        chosen = unguarded(self.count([], tuning).recipes)
        best = [trial.recipes for trial in sorted(self.trials, key=lambda trial: trial.seconds[0])[:FINALISTS]]
        # The choice itself may be among them, and would differ only by noise and by its guard.
        rivals = self.programs([recipes for recipes in best if recipes != chosen])
        own = self.link(self.source, [f"-doall-tuning={json.dumps(tuning)}"])
        seconds = in_turns([own, *rivals], RUNS[0], FINAL_TURNS)
        return seconds[0], min(seconds)
