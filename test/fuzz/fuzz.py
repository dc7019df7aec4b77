"""Compiles random C, C++ and Fortran kernels with and without doall, runs both, and compares all memory."""

import argparse
import os
import platform
import random
import re
import shlex
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from cpp import CppWriter
from fortran import FortranWriter
from shapes import Generator

INPUTS = Path(__file__).resolve().parent / "Inputs"
# Kernels share a file, and its flags, in aligned runs of this many seeds.
BATCH = 20
# LLVM's back end takes two thirds of the time, so it optimises only one batch in this many.
THOROUGH = 7
# Threaded batches take these sizes of team in turn. A large team spends long at its barriers on a small machine.
TEAMS = [2, 3, 2, 5, 2]
PATIENCE_SECONDS = 300
# As the compilers print it, or opt.
REMARK = re.compile(r"kernels\.\w+:(\d+):\d+: (?:remark: )?(loop .*?)(?: \[-Rpass.*)?$", re.MULTILINE)
# Remarks that tell of a fault in doall, although it did no harm.
FAULT = re.compile(r"internal error|checker")


class CppGenerator(Generator, CppWriter):
    """A kernel in C++."""


class FortranGenerator(Generator, FortranWriter):
    """A kernel in Fortran."""


# Batches take these in turn.
LANGUAGES = [Generator, CppGenerator, Generator, FortranGenerator, *[Generator] * 9]
COMPILERS = {".c": "clang", ".cpp": "clang++", ".f90": "flang"}


class FailureError(Exception):
    """A command failed, or two programs disagree."""


def run(command: list[str], threads: int = 1) -> subprocess.CompletedProcess[str]:
    settings = os.environ | {"OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive"}
    try:
        done = subprocess.run(
            command, env=settings, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=False
        )
    except subprocess.TimeoutExpired as error:
        raise FailureError(f"{shlex.join(command)} did not end") from error
    if done.returncode != 0:
        raise FailureError(f"{shlex.join(command)} ended with status {done.returncode}\n{done.stderr[-2000:]}")
    return done


def machines() -> list[tuple[list[str], bool]]:
    """The targets that this processor can run, each with whether it fuses multiply-adds."""
    info = Path("/proc/cpuinfo")
    features = info.read_text().split() if info.exists() else []
    if platform.machine() != "x86_64" or "avx2" not in features:
        return [([], False)]
    return [([], False), (["-march=x86-64-v3"], True), (["-march=native"], True), (["-march=native"], True)]


def flags_for(batch: int, suffix: str) -> tuple[list[str], list[str]]:
    """The flags of both builds of a batch, and those of the optimised build alone."""
    rng = random.Random(f"flags {batch}")
    target, fuses = rng.choice(machines())
    # Fortran's contraction is left to the optimiser, and so differs from level to level.
    contracts = fuses and suffix != ".f90" and rng.random() < 0.5
    common = [*target, f"-ffp-contract={'on' if contracts else 'off'}", "-w"]
    ours = [rng.choice(["-O2", "-O3"]), *rng.choice([[], [], [], ["-g"]]), *rng.choice([*[[]] * 5, ["-fwrapv"]])]
    if suffix != ".f90":
        common += [f"-I{INPUTS}", "-fno-caret-diagnostics", *rng.choice([[], *[["-fcx-limited-range"]] * 3])]
        common += ["-std=c++20"] if suffix == ".cpp" else []
        ours += [*rng.choice([[], ["-fno-math-errno"]]), *rng.choice([*[[]] * 5, ["-fno-strict-aliasing"]])]
    if batch % 8 != 7:
        ours += ["-mllvm", f"-doall-force={batch}"]
    if batch % 2:
        ours += ["-mllvm", "-doall-parallel", "-fopenmp"]
    return common, ours


def write_kernels(kernels: list[Generator], source: Path, table: Path) -> list[int]:
    """Writes the kernels and the driver's table of them, and gives the seed that each line of the former is from."""
    lines = kernels[0].PRELUDE.splitlines()
    owners = [-1] * (len(lines) + 1)
    for kernel in kernels:
        own = kernel.source()
        lines += own
        owners += [kernel.seed] * len(own)
    source.write_text("\n".join(lines) + "\n")
    calls = "".join(f"void call_{kernel.seed}(const struct arguments *);\n" for kernel in kernels)
    entries = f"const struct kernel kernels[] = {{{', '.join(kernel.facts() for kernel in kernels)}}};\n"
    table.write_text(f'#include "driver.h"\n{calls}{entries}const int kernel_count = {len(kernels)};\n')
    return owners


class Fuzzer:
    """Checks batches of kernels in a work folder, and counts what became of them."""

    def __init__(self, tools: Path, plugin: Path, extra: list[str], folder: Path, *, quick: bool) -> None:
        self.tools, self.plugin, self.extra, self.folder, self.quick = tools, plugin, extra, folder, quick
        self.transformed: set[int] = set()
        self.reasons: Counter[str] = Counter()
        self.driver = self.compile(INPUTS / "driver.c", "-O2")

    def compile(self, source: Path, level: str) -> str:
        compiled = str(self.folder / f"{source.stem}.o")
        run([str(self.tools / "clang"), level, f"-I{INPUTS}", "-c", str(source), "-o", compiled])
        return compiled

    def to_bitcode(self, command: list[str], bitcode: str) -> str:
        """Optimises a file, in quick mode with doall alone, and gives the remarks."""
        command = [*command, "-c", "-emit-llvm", "-o", bitcode]
        if not self.quick:
            return run(command).stderr
        run([*command, "-Xclang", "-disable-llvm-passes"])
        alone = [str(self.tools / "opt"), f"-load-pass-plugin={self.plugin}", "-passes=inferattrs,doall"]
        alone += [flag for flag in command if flag.startswith("-doall-")]
        return run([*alone, "-pass-remarks=doall", "-pass-remarks-missed=doall", bitcode, "-o", bitcode]).stderr

    def check(self, seeds: range) -> None:
        batch = seeds.start // BATCH
        language = Generator if self.quick else LANGUAGES[batch % len(LANGUAGES)]
        source, table = self.folder / f"kernels{language.SUFFIX}", self.folder / "table.c"
        owners = write_kernels([language(seed) for seed in seeds], source, table)
        common, ours = flags_for(batch, source.suffix)
        compiler = [str(self.tools / COMPILERS[source.suffix]), *common]
        compiler += ["-module-dir", str(self.folder)] if source.suffix == ".f90" else self.extra
        linked = [self.driver, self.compile(table, "-O0"), "-lm"]
        plain, bitcode, program = (str(self.folder / name) for name in ["plain", "doall.bc", "doall"])
        run([*compiler, "-O0", str(source), *linked, "-o", plain])
        expected = run([plain]).stdout
        command = [*compiler, *ours, f"-fpass-plugin={self.plugin}", "-Rpass=doall", "-Rpass-missed=doall", str(source)]
        if self.extra or (batch % THOROUGH == 0 and not self.quick):
            said = run([*command, *linked, "-o", program]).stderr
        else:
            said = self.to_bitcode(command, bitcode)
            run([*compiler, "-O0", bitcode, *linked, *(["-fopenmp"] if "-fopenmp" in ours else []), "-o", program])
        for line, message in REMARK.findall(said):
            if FAULT.search(message):
                raise FailureError(f"{shlex.join(command)}\nline {line}: {message}")
            if message.startswith("loop nest"):
                self.transformed.add(owners[int(line)])
            else:
                self.reasons[re.sub(r"'[^']*'|\d+", "_", message)] += 1
        threads = TEAMS[batch % len(TEAMS)] if "-fopenmp" in ours else 1
        printed = run([program], threads).stdout
        wrong = [f"{a} is not {b}" for a, b in zip(printed.split(), expected.split(), strict=True) if a != b]
        if wrong:
            raise FailureError(f"{shlex.join(command)}\non {threads} threads, n,m,k,steps,ld:hash {wrong[0]}")

    def failures(self, seeds: range) -> list[str]:
        """Checks a batch, and narrows a failure down to single kernels by halving."""
        try:
            self.check(seeds)
        except FailureError as failure:
            halves = [seeds[: len(seeds) // 2], seeds[len(seeds) // 2 :]] if len(seeds) > 1 else []
            label = f"seed {seeds.start}" if len(seeds) == 1 else f"seeds {seeds.start}..{seeds.stop}"
            return [found for half in halves for found in self.failures(half)] or [f"{label}: {failure}"]
        return []


def seed_range(text: str) -> range:
    first, dots, end = text.partition("..")
    seeds = range(int(first), int(end) if dots else int(first) + 1)
    if not seeds or seeds.start < 0:
        raise ValueError(text)
    return seeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to the compilers of C and C++.")
    parser.add_argument("seeds", type=seed_range, help="one seed, or a range such as 0..1000")
    parser.add_argument("--plugin", required=True, type=Path)
    parser.add_argument("--llvm-config", default=os.environ.get("LLVM_CONFIG") or "llvm-config-22")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the last source and programs there")
    parser.add_argument("--least-share", type=float, default=0, help="fail if a smaller share is transformed")
    parser.add_argument("--quick", action="store_true", help="write only C, and leave out LLVM's own optimisations")
    parser.add_argument("--reasons", action="store_true", help="list why loops were left alone")
    options, extra = parser.parse_known_args()
    seeds, failures = options.seeds, []
    tools = Path(run([options.llvm_config, "--bindir"]).stdout.strip())
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        fuzzer = Fuzzer(tools, options.plugin.resolve(), extra, folder, quick=options.quick)
        for start in range(seeds.start - seeds.start % BATCH, seeds.stop, BATCH):
            for failure in fuzzer.failures(range(max(start, seeds.start), min(start + BATCH, seeds.stop))):
                print(failure, flush=True)
                failures.append(failure)
    for reason, count in fuzzer.reasons.most_common() if options.reasons else []:
        print(f"{count:6} {reason}")
    share = len(fuzzer.transformed) / len(seeds)
    print(f"{len(seeds)} kernels, {len(fuzzer.transformed)} transformed ({share:.0%}), {len(failures)} failed")
    if failures or share < options.least_share:
        sys.exit("rerun one seed with --keep to see its source" if failures else "too few kernels were transformed")


if __name__ == "__main__":
    main()
