#!/usr/bin/env python3
"""Fits the cost model's weights to timed random recipes, and tests the fit on kernels that are left out of it."""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from measure import BENCH, DEFAULT_PLUGIN, BenchError, execute, processor
from prices import fit
from trials import Laboratory, Weights

KERNELS = {source.stem: source for folder in ["kernels", "training"] for source in sorted((BENCH / folder).glob("*.c"))}
# The prices that each fit starts from, and is drawn to: a recent x86 core's, from its manuals and from small loops.
PRIOR = BENCH / "prior.json"
FOLDS = 4


def arguments() -> argparse.Namespace:
    """The checked command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("kernels", nargs="*", help="the kernels of bench/kernels and bench/training to use (default: all)")
    add("--recipes", type=int, default=8, help="random recipes for each kernel in each round (default: %(default)s)")
    add("--rounds", type=int, default=2, help="each shakes the weights of the one before (default: %(default)s)")
    add("--march", nargs="+", default=["native"], help="the processors to compile for (default: native)")
    add("--clang", default="clang-22", help="the compiler (default: %(default)s)")
    add("--plugin", type=Path, default=DEFAULT_PLUGIN, help="doall's LLVM plugin")
    add("--trials", type=Path, metavar="FILE", help="keep the trials there, and start from those that it holds")
    add("--output", type=Path, metavar="FILE", help="write the weights, as src/cost/weights.json has them")
    options = parser.parse_args()
    options.kernels = options.kernels or list(KERNELS)
    if unknown := set(options.kernels) - set(KERNELS):
        parser.error(f"no kernel is named {', '.join(sorted(unknown))}")
    if len(options.kernels) < FOLDS or options.recipes < 1 or options.rounds < 0:
        parser.error(f"the fit needs {FOLDS} kernels and a recipe, and --rounds cannot be negative")
    return options


def laboratories(options: argparse.Namespace, root: Path) -> dict[str, Laboratory]:
    """One for each kernel on each processor, with the trials that were kept."""
    kept = json.loads(options.trials.read_text()) if options.trials and options.trials.exists() else {}
    found = {}
    for march in options.march:
        compiler, folder = [options.clang, "-O3", f"-march={march}"], root / march
        folder.mkdir()
        execute([*compiler, "-c", str(BENCH / "harness.c"), "-o", str(folder / "harness.o")])
        for kernel in options.kernels:
            lab = found[f"{kernel} {march}"] = Laboratory(KERNELS[kernel], compiler, options.plugin.resolve(), folder)
            lab.restore(kept.get(f"{kernel} {march}", []))
    return found


def keep(labs: dict[str, Laboratory], file: Path | None) -> None:
    """Writes the trials, if a file was given."""
    if file:
        timings = {name: [(trial.recipes, trial.seconds) for trial in lab.trials] for name, lab in labs.items()}
        file.write_text(json.dumps(timings))


def race_unseen(labs: dict[str, Laboratory], kernels: list[str], prior: Weights) -> dict[str, tuple[float, float]]:
    """For each kernel, the seconds of doall's choice with weights that were fitted without it, and of the fastest."""
    races: dict[str, tuple[float, float]] = {}
    for fold in range(FOLDS):
        left_out = [name for name, lab in labs.items() if lab.source.stem in kernels[fold::FOLDS]]
        weights, _ = fit([lab.trials for name, lab in labs.items() if name not in left_out], prior)
        races |= {name: labs[name].race(weights) for name in left_out}
    return races


def main() -> None:
    """Times, fits and reports."""
    options = arguments()
    prior: Weights = json.loads(PRIOR.read_text())
    with tempfile.TemporaryDirectory(prefix="doall-fit-") as folder:
        labs = laboratories(options, Path(folder))
        for turn in range(options.rounds):
            weights, _ = fit([lab.trials for lab in labs.values()], prior)
            for name, lab in labs.items():
                print(f"round {turn + 1}: {name}", file=sys.stderr)
                first = options.recipes * len(lab.trials)
                lab.try_random(weights, range(first, first + options.recipes))
                keep(labs, options.trials)
        if not all(lab.trials for lab in labs.values()):
            raise BenchError("a kernel has no trials yet, so --rounds must be at least 1")
        weights, miss = fit([lab.trials for lab in labs.values()], prior)
        races = race_unseen(labs, options.kernels, prior)

    print(f"On {processor().get('model name', 'an unknown processor')}.\n")
    print("| Kernel left out | Recipes timed | Chosen, ms | Over the fastest |\n|---|--:|--:|--:|")
    for name, (chosen, fastest) in sorted(races.items()):
        print(f"| {name} | {len(labs[name].trials)} | {1e3 * chosen:.1f} | {chosen / fastest:.2f} |")
    print(f"| **Geometric mean** | | | **{geometric_mean(chosen / best for chosen, best in races.values()):.2f}** |")
    print(f"\nThe fit to all kernels misses half of the timings by less than a factor of {miss:.2f}.")
    if options.output:
        options.output.write_text(json.dumps(weights, indent=2) + "\n")


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"\nerror: {error}")
