#!/usr/bin/env python3
"""Shows one kernel, what doall says of it, and how much faster it runs."""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

from measure import BASELINE, BENCH, DEFAULT_PLUGIN, Bench, BenchError, configurations, execute
from report import duration, speedup


def main() -> None:
    """Fails if the outputs differ."""
    parser = argparse.ArgumentParser(description=__doc__)
    kernels = sorted(source.stem for source in (BENCH / "kernels").glob("*.c"))
    parser.add_argument("kernel", nargs="?", default="matmul", choices=kernels, metavar="KERNEL")
    parser.add_argument("--clang", default="clang-22", help="the compiler (default: %(default)s)")
    parser.add_argument("--plugin", type=Path, default=DEFAULT_PLUGIN, help="doall's LLVM plugin")
    options = parser.parse_args()
    source = Path(os.path.relpath(BENCH / "kernels" / f"{options.kernel}.c"))
    chosen = [it for it in configurations(options.plugin.resolve()) if it.tool != "polly"]
    threads = len(os.sched_getaffinity(0))

    lines = source.read_text().splitlines()
    first = next(number for number, line in enumerate(lines) if line.startswith("KERNEL"))
    last = lines.index("}", first)
    print(f"{source}:\n", *(f"{number + 1:4}  {lines[number]}" for number in range(first, last + 1)), sep="\n")

    with tempfile.TemporaryDirectory(prefix="doall-demo-") as folder:
        bench = Bench(options.clang, ["-march=native"], Path(folder), "1", 3, threads)
        flags = [f"-fpass-plugin={os.path.join('.', os.path.relpath(options.plugin))}", "-g", "-Rpass=doall"]
        print(f"\n$ {options.clang} -O3 -march=native -Ibench {' '.join(flags)} -c {source}")
        remarks = execute([*bench.compiler, *flags, "-c", str(source), "-o", f"{folder}/demo.o"]).stderr
        print(*re.findall(r"^.*remark: .*$", remarks, re.MULTILINE), "", sep="\n", flush=True)
        row = bench.measure(source, chosen)

    labels = {BASELINE: "clang -O3", "doall": "with doall", "doall-par": f"with doall on {threads} threads"}
    for name, label in labels.items():
        print(f"{label:26}{duration(row[name].seconds):>10}{speedup(row, [name]):7.1f}x   output {row[name].output}")
    if not all(measurement.exact for measurement in row.values()):
        raise BenchError("the outputs differ")
    print("\nThe outputs are the same, bit for bit.")


if __name__ == "__main__":
    try:
        main()
    except BenchError as error:
        sys.exit(f"error: {error}")
