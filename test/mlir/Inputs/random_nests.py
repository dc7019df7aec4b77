"""Checks doall on seeded random nests: its report against brute force, and its code against the original's memory."""

import argparse
import json
import os
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from nest_model import Event, Kernel, Loop, generate
from printer import HASHES, module
from tools import TO_PTX, Plugin, ToolError, backwards, call, run

BATCH = 20
SETTINGS = [
    "force={seed}",
    "force={seed} vector-bits=256 parallel=true",
    "target=gpu",
    "force={seed} vector-bits=128",
    "target=hls force=0",
    "force={seed} parallel=true",
    "no-alias=true",
]
KINDS = {(True, False): "flow", (False, True): "anti", (True, True): "output"}


def brute_force(kernel: Kernel) -> tuple[dict[tuple[int, int], dict[str, Any]], set[int]]:
    """The dependences by the lines of their ends, and the lines of the loops that carry one."""
    by_cell: defaultdict[tuple[int, ...], list[Event]] = defaultdict(list)
    distances: defaultdict[tuple[int, int, str], set[tuple[int, ...]]] = defaultdict(set)
    carriers = set()
    for sink in kernel.events():
        for source in (earlier for earlier in by_cell[sink.cell] if earlier.writes or sink.writes):
            common = [
                (a[0], b[1] - a[1]) for a, b in zip(source.iteration, sink.iteration, strict=False) if a[0] is b[0]
            ]
            distances[source.access.line, sink.access.line, KINDS[source.writes, sink.writes]].add(
                tuple(it for _, it in common)
            )
            carriers.update([loop.line for loop, distance in common if distance][:1])
        by_cell[sink.cell].append(sink)
    found = {}
    for (first, second, kind), vectors in distances.items():
        found[first, second] = {
            "kind": kind,
            "levels": sorted({next((at for at, it in enumerate(vector) if it), len(vector)) + 1 for vector in vectors}),
            "directions": sorted(
                {"".join("<" if it > 0 else ">" if it else "=" for it in vector) for vector in vectors}
            ),
            "distance": [[min(column), max(column)] for column in zip(*vectors, strict=True)],
        }
    return found, carriers


def check_report(kernel: Kernel, regions: list[dict[str, Any]], text: list[str]) -> int:
    """Compares a kernel's report with brute force, and returns the number of its dependences."""
    expected, carriers = brute_force(kernel)
    own = [region for region in regions if region["function"] == f"kernel{kernel.seed}"]
    fields = ("kind", "levels", "directions", "distance")
    entries = [it for region in own for it in region["dependences"]]
    reported = {(it["source"]["line"], it["sink"]["line"]): {name: it[name] for name in fields} for it in entries}
    # The store of the last loop's result comes after the region.
    last = kernel.body[-1]
    after = {last.result.line} if isinstance(last, Loop) and last.result else set()
    expected = {ends: it for ends, it in expected.items() if not after & set(ends)}
    if len(own) != 1 or len(entries) != len(reported) or reported != expected:
        ends = sorted(it for it in reported.keys() | expected.keys() if reported.get(it) != expected.get(it))
        differences = [f"{it}: {reported.get(it)}, and not {expected.get(it)}" for it in ends]
        raise ToolError(f"kernel {kernel.seed} has {len(own)} regions and reports\n" + "\n".join(differences))
    for loop in own[0]["loops"]:
        if "iter_args" not in text[loop["line"] - 1] and loop["parallel"] == (loop["line"] in carriers):
            raise ToolError(f"kernel {kernel.seed} has the wrong verdict for the loop at line {loop['line']}")
    return len(entries)


def hashes(text: str) -> list[list[str]]:
    """What a module prints for each of its kernels. The 1 that `main` returns may come before or after."""
    printed = [word for word in run(text).split() if word != "1"]
    return [printed[start : start + HASHES] for start in range(0, len(printed), HASHES)]


def check_batch(plugin: Plugin, seeds: range, settings: list[str], totals: Counter[str]) -> None:
    kernels = [generate(seed) for seed in seeds]
    text = module(kernels)
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        plugin.apply(text, f"report={report} remarks=false", "doall-analyze")
        regions = json.loads(report.read_text())["regions"]
    for kernel in (kernel for kernel in kernels if kernel.concrete):
        totals["dependences"] += check_report(kernel, regions, text.splitlines())
        totals["reports"] += 1
    expected = hashes(text) if settings else []
    for options in (setting.format(seed=seeds.start) for setting in settings):
        done = plugin.apply(text, options)
        transformed = done.stdout
        # The nest then stays as it was, so this costs only speed.
        for remark in (line for line in done.stderr.splitlines() if "the checker rejected" in line):
            print(f"seeds {seeds.start}..{seeds.stop}, doall{{{options}}}: {remark}", flush=True)
            totals["rejected by the checker"] += 1
        printed = hashes(backwards(transformed) if seeds.start // BATCH % 2 else transformed)
        # The later half of a kernel's hashes is of a call that passes one array twice.
        compared = HASHES // 2 if "no-alias" in options else HASHES
        for kernel, after, before in zip(kernels, printed, expected, strict=True):
            if after[:compared] != before[:compared]:
                raise ToolError(f"kernel {kernel.seed} leaves other memory or exceptions after doall{{{options}}}")
        if "loop_dim_map" in transformed:
            outlined = call(["mlir-opt", *TO_PTX[:-1]], transformed).stdout
            if "scf.parallel" in outlined:
                raise ToolError("upstream does not turn every mapped loop into a launch")
        totals["regions verified"] += done.stderr.count("verify: the new code does")
        totals["regions not verified"] += done.stderr.count("verify: not compared")
        totals["runs"] += len(kernels)
        totals["transformed"] += sum("doall.transformed" in function for function in transformed.split("func.func"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", help="FIRST..END")
    parser.add_argument("--plugin", type=Path, required=True)
    parser.add_argument("--settings", type=int, default=2, help="how many sets of options each batch takes, in turn")
    parser.add_argument("--print", action="store_true", help="only print the module of these seeds")
    arguments = parser.parse_args()
    first, end = map(int, arguments.seeds.split(".."))
    if arguments.print:
        print(module([generate(seed) for seed in range(first, end)]))
        return
    os.environ["OMP_NUM_THREADS"] = "3"
    os.environ["OMP_WAIT_POLICY"] = "passive"
    totals: Counter[str] = Counter()
    for start in range(first, end, BATCH):
        seeds, turn = range(start, min(start + BATCH, end)), start // BATCH * arguments.settings
        settings = [SETTINGS[(turn + at) % len(SETTINGS)] for at in range(arguments.settings)]
        try:
            check_batch(Plugin(arguments.plugin), seeds, settings, totals)
        except ToolError as error:
            print(f"seeds {seeds.start}..{seeds.stop}: {error}", flush=True)
            totals["failures"] += 1
    print(dict(totals))
    if totals["failures"] or totals["transformed"] * 2 < totals["runs"]:
        sys.exit("a batch failed, or fewer than half of the kernels were transformed")


if __name__ == "__main__":
    main()
