#!/usr/bin/env python3
"""Times clang -O3, Polly and doall side by side, and checks every output against -O3's."""

import argparse
import json
import os
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import report
from measure import BASELINE, BENCH, DEFAULT_PLUGIN, Bench, BenchError, Configuration, configurations, processor

KERNELS = {source.stem: source for folder in ["kernels", "everyday"] for source in sorted((BENCH / folder).glob("*.c"))}
PRODUCT = "openblas"


def arguments() -> argparse.Namespace:
    """The checked command line."""
    known = [configuration.name for configuration in configurations(DEFAULT_PLUGIN)]
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"kernels: {', '.join(KERNELS)}")
    add = parser.add_argument
    add("kernels", nargs="*", help=f"the kernels to run, or '{PRODUCT}' for a large product beside it (default: all)")
    add("--configs", default=",".join(known), help="the configurations, of which O3 always runs (default: %(default)s)")
    add("--runs", type=int, default=3, help="runs of which the best counts (default: %(default)s)")
    add("--scale", type=float, default=1.0, help="a factor for every extent (default: %(default)s)")
    add("--tiny", action="store_true", help="call each kernel many times with extents of 4 to 6")
    add("--march", default="native", help="the processor to compile for (default: %(default)s)")
    add("--flags", default="", help="more compiler flags for every configuration, as in --flags=-ffast-math")
    add("--threads", type=int, default=len(os.sched_getaffinity(0)), help="threads (default: %(default)s)")
    add("--clang", default="clang-22", help="the compiler (default: %(default)s)")
    add("--plugin", type=Path, default=DEFAULT_PLUGIN, help="doall's LLVM plugin")
    add("--json", type=Path, metavar="FILE", help="write all measurements")
    add("--markdown", type=Path, metavar="FILE", help="write the tables")
    add("--svg", type=Path, metavar="FILE", help="write a plot of the speed-ups")
    options = parser.parse_args()
    options.configs = [BASELINE, *options.configs.split(",")]
    options.kernels = options.kernels or [*KERNELS, *([] if options.tiny else [PRODUCT])]
    for kind, given, valid in [("kernel", options.kernels, [*KERNELS, PRODUCT]), ("config", options.configs, known)]:
        for name in given:
            if name not in valid:
                parser.error(f"no {kind} is named '{name}'; choose from {', '.join(valid)}")
    if options.runs < 1 or options.threads < 1 or not 0 < options.scale <= 4:
        parser.error("--runs and --threads must be positive, and --scale above 0 and at most 4")
    if any(name.startswith("doall") for name in options.configs) and not options.plugin.exists():
        parser.error(f"{options.plugin} does not exist; run 'make build'")
    return options


def measure_all(bench: Bench, names: list[str], chosen: list[Configuration]) -> report.Results:
    """Measures the kernels in turn, showing progress."""
    results: report.Results = {}
    for number, name in enumerate(names, 1):
        print(f"[{number:2}/{len(names)}] {name:18}", end="", file=sys.stderr, flush=True)
        row = results[name] = bench.measure(KERNELS.get(name, BENCH / "product" / "plain.c"), chosen)
        others = [other.name for other in chosen[1:]]
        ratios = [f"{it} {report.speedup(row, [it]):.2f}{'' if row[it].exact else ' (differs)'}" for it in others]
        print(f"{report.duration(row[BASELINE].seconds):>10}", *ratios, sep="  ", file=sys.stderr)
    return results


def main() -> None:
    """Measures, reports, and fails if doall changed any output."""
    options = arguments()
    chosen = [it for it in configurations(options.plugin.resolve()) if it.name in options.configs]
    flags = [f"-march={options.march}", *options.flags.split()]
    size = "tiny" if options.tiny else str(options.scale)
    with tempfile.TemporaryDirectory(prefix="doall-bench-") as folder:
        bench = Bench(options.clang, flags, Path(folder), size, options.runs, options.threads)
        modes = sorted({it.threads for it in chosen}) if PRODUCT in options.kernels else []
        openblas = {threads: bench.measure_openblas(threads) for threads in modes}
        results = measure_all(bench, options.kernels, chosen)

    kernels = {name: row for name, row in results.items() if name != PRODUCT}
    model = processor().get("model name", "an unknown processor")
    setting = f"-O3 {' '.join(flags)}, size {size}, best of {options.runs}, {options.threads} threads, on {model}."
    sections = [setting]
    if kernels:
        sections += ["Compile time:", report.markdown(report.compile_table(kernels, chosen))]
        sections += ["Speed-up over -O3, and of doall over Polly's best set-up for each kernel:"]
        sections += [report.markdown(report.speed_table(kernels, chosen))]
    if openblas:
        sections += [f"A plain triple loop for a product of doubles, n = {int(2000 * options.scale)}:"]
        sections += [report.markdown(report.product_table(results[PRODUCT], chosen, openblas))]
    text = "\n\n".join(sections)
    print(text)
    if options.markdown:
        options.markdown.write_text(text + "\n")
    if options.svg and kernels:
        options.svg.write_text(report.plot(kernels, chosen))
    if options.json:
        rows = {kernel: {name: asdict(it) for name, it in row.items()} for kernel, row in results.items()}
        library = {"threads" if threads else "serial": seconds for threads, seconds in openblas.items()}
        options.json.write_text(json.dumps({"setting": setting, "kernels": rows, "openblas": library}, indent=1) + "\n")

    ours = [it.name for it in chosen if it.tool == "doall"]
    wrong = [f"{kernel} ({name})" for kernel, row in results.items() for name in ours if not row[name].exact]
    if wrong:
        raise BenchError(f"doall changed the output of {', '.join(wrong)}")


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"\nerror: {error}")
