"""Compiles random C, C++ and Fortran kernels with and without doall under the same flags, and compares all memory."""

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
from irregular import IrregularGenerator
from shapes import Generator

INPUTS = Path(__file__).resolve().parent / "Inputs"
# Kernels share a file, and its flags, in aligned runs of this many seeds.
BATCH = 20
# LLVM's back end takes two thirds of the time, so it optimises only one batch in this many.
THOROUGH = 7
# The plugin's own check of its code is slower still.
VERIFIED = 11
PROFILED = 9
# Where the cost model plans, the kernels' few small calls would seldom get to the new code by themselves.
CHOICES = [[], ["-doall-measure=false"], ["-doall-pick=original"], *[["-doall-pick=new"], ["-doall-pick=threads"]] * 2]
# In quick mode these run before doall, and alone in the other build. They are what doall would run first itself.
TIDYING = "inferattrs,function(sroa,early-cse<memssa>,instcombine<no-verify-fixpoint>,simplifycfg)"
# The fast instruction selector of -O0 can widen a scalar's load into a vector's, which then crosses a guard page.
CODE_GENERATION = ["-O0", "-mllvm", "-fast-isel=false"]
# Threaded batches take these sizes of team in turn. A large team spends long at its barriers on a small machine.
TEAMS = [2, 3, 2, 5, 2]
MODES = {
    "quick": "write only C, and leave out most of LLVM's own passes",
    "lanes": "write mostly irregular loops, and only run them in lanes as they are written",
}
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
LANGUAGES = [Generator, CppGenerator, Generator, FortranGenerator, *[IrregularGenerator, Generator, Generator] * 3]
FOR_LANES = [*[IrregularGenerator] * 4, Generator, CppGenerator, FortranGenerator]
COMPILERS = {".c": "clang", ".cpp": "clang++", ".f90": "flang"}


class FailureError(Exception):
    """A command failed, or two programs disagree."""


def run(command: list[str], threads: int = 1) -> subprocess.CompletedProcess[str]:
    settings = os.environ | {"OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive", "DOALL_PROFILE": os.devnull}
    try:
        done = subprocess.run(
            command, env=settings, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=False
        )
    except subprocess.TimeoutExpired as error:
        raise FailureError(f"{shlex.join(command)} did not end") from error
    if done.returncode != 0:
        raise FailureError(f"{shlex.join(command)} ended with status {done.returncode}\n{done.stderr[-2000:]}")
    return done


def machines() -> list[list[str]]:
    """The targets that this processor can run."""
    info = Path("/proc/cpuinfo")
    features = info.read_text().split() if info.exists() else []
    if platform.machine() != "x86_64" or "avx2" not in features:
        return [[]]
    return [[], ["-march=x86-64-v3"], ["-march=native"], ["-march=native"]]


def flags_for(batch: int, suffix: str) -> tuple[list[str], list[str]]:
    """The compiler's flags for a batch, and doall's options."""
    rng = random.Random(f"flags {batch}")
    flags = [*rng.choice(machines()), rng.choice(["-O2", "-O3"]), "-w"]
    flags += [*rng.choice([[], [], [], ["-g"]]), *rng.choice([*[[]] * 5, ["-fwrapv"]])]
    # flang's default leaves contraction to the back end, whose choice doall cannot keep.
    flags += ["-ffp-contract=off"] if suffix == ".f90" or rng.random() < 0.2 else []
    if suffix != ".f90":
        flags += [f"-I{INPUTS}", "-fno-caret-diagnostics", *rng.choice([[], *[["-fcx-limited-range"]] * 3])]
        flags += [*rng.choice([[], ["-fno-math-errno"]]), *rng.choice([*[[]] * 5, ["-fno-strict-aliasing"]])]
        flags += ["-std=c++20"] if suffix == ".cpp" else []
    options = [f"-doall-force={batch}"] if batch % 8 != 7 else rng.choice(CHOICES)
    options = [*options, *(["-doall-profile-generate"] if batch % PROFILED == 1 else [])]
    options += ["-doall-parallel"] if batch % 2 else []
    options += ["-doall-verify"] if batch % VERIFIED == 0 else []
    return flags, options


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

    def __init__(self, tools: Path, plugin: Path, extra: list[str], folder: Path, mode: str | None) -> None:
        self.tools, self.plugin, self.extra, self.folder = tools, plugin, extra, folder
        self.quick, self.lanes = mode == "quick", mode == "lanes"
        self.transformed: set[int] = set()
        self.reasons: Counter[str] = Counter()
        self.driver = [self.compile(INPUTS / name, "-O2") for name in ["driver.c", "watch.c"]]

    def compile(self, source: Path, level: str) -> str:
        compiled = str(self.folder / f"{source.stem}.o")
        run([str(self.tools / "clang"), level, f"-I{INPUTS}", "-c", str(source), "-o", compiled])
        return compiled

    def optimizers(self, compiler: list[str], source: Path, options: list[str]) -> tuple[list[str], list[str]]:
        """The commands that optimise the source without doall and with it, but for their output."""
        if not self.quick:
            plain = [*compiler, "-c", str(source)]
            loaded = [f"-fpass-plugin={self.plugin}", "-Rpass=doall", "-Rpass-missed=doall"]
            return plain, [*plain, *loaded, *(word for option in options for word in ["-mllvm", option])]
        raw, opt = str(self.folder / "raw.bc"), str(self.tools / "opt")
        # Asking for remarks is what gives the loops their lines.
        run([*compiler, "-c", "-emit-llvm", "-Rpass=doall", "-Xclang", "-disable-llvm-passes", str(source), "-o", raw])
        loaded = [f"-load-pass-plugin={self.plugin}", "-pass-remarks=doall", "-pass-remarks-missed=doall", *options]
        return [opt, raw, f"-passes={TIDYING}"], [opt, raw, *loaded, f"-passes={TIDYING},doall"]

    def check(self, seeds: range) -> None:
        batch = seeds.start // BATCH
        languages = [Generator] if self.quick else FOR_LANES if self.lanes else LANGUAGES
        language = languages[batch % len(languages)]
        source, table = self.folder / f"kernels{language.SUFFIX}", self.folder / "table.c"
        owners = write_kernels([language(seed) for seed in seeds], source, table)
        flags, options = flags_for(batch, source.suffix)
        options += ["-doall-lanes=only"] if self.lanes else []
        compiler = [str(self.tools / COMPILERS[source.suffix]), *flags]
        compiler += ["-module-dir", str(self.folder)] if source.suffix == ".f90" else self.extra
        linked = [*self.driver, self.compile(table, "-O0"), "-lm", "-fuse-ld=lld", "-Wl,--wrap=malloc"]
        linked += ["-fopenmp"] if "-doall-parallel" in options else []
        is_thorough = not self.quick and (bool(self.extra) or batch % THOROUGH == 0)
        plain, program, unoptimised, pages = (str(self.folder / it) for it in ["plain", "doall", "O0", "pages"])

        def build(optimizer: list[str], output: str) -> str:
            """Makes a program, and gives the remarks."""
            middle = f"{output}.{'o' if is_thorough else 'bc'}"
            said = run([*optimizer, *([] if is_thorough or self.quick else ["-emit-llvm"]), "-o", middle]).stderr
            run([*compiler, *CODE_GENERATION, middle, *linked, "-o", output])
            return said

        without, command = self.optimizers(compiler, source, options)
        build(without, plain)
        said = build(command, program)
        expected = run([plain, "record", pages]).stdout
        if not self.quick:
            # doall may make a load of the source that LLVM's later passes would drop.
            run([*compiler, "-O0", str(source), *linked, "-o", unoptimised])
            run([unoptimised, "record", pages])
        for line, message in REMARK.findall(said):
            if FAULT.search(message):
                raise FailureError(f"{shlex.join(command)}\nline {line}: {message}")
            if message.startswith(("loop nest", "loop vectorised")):
                self.transformed.add(owners[int(line)])
            else:
                self.reasons[re.sub(r"'[^']*'|\d+", "_", message)] += 1
        threads = TEAMS[batch % len(TEAMS)] if "-doall-parallel" in options else 1
        printed = run([program, "guard", pages], threads).stdout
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
    modes = parser.add_mutually_exclusive_group()
    for mode, meaning in MODES.items():
        modes.add_argument(f"--{mode}", action="store_const", dest="mode", const=mode, help=meaning)
    parser.add_argument("--reasons", action="store_true", help="list why loops were left alone")
    options, extra = parser.parse_known_args()
    seeds, failures = options.seeds, []
    tools = Path(run([options.llvm_config, "--bindir"]).stdout.strip())
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        fuzzer = Fuzzer(tools, options.plugin.resolve(), extra, folder, options.mode)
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
