"""Builds a program with doall in several ways, and checks that each build prints the right output.

The right output is the program's .expected file or, if it has none, what it prints when built with the same flags
but without doall. Those flags leave contraction at clang's default.
"""

import argparse
import difflib
import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

COMPILERS = {".c": "clang", ".cpp": "clang++", ".f90": "flang"}
THREADS = ["-mllvm", "-doall-parallel", "-fopenmp"]
NO_LANES = ["-mllvm", "-doall-lanes=off"]
# Long enough for a slow machine under emulation; only a hang reaches it.
PATIENCE_SECONDS = 600


@dataclass(frozen=True)
class Machine:
    """What to compile for, and how to run the result."""

    flags: tuple[str, ...]
    emulator: tuple[str, ...] = ()
    has_threads: bool = True
    has_fortran: bool = True
    only_threads: bool = False


MACHINES = {
    "native": Machine(("-march=native",)),
    "avx2": Machine(("-march=x86-64-v3",)),
    "baseline": Machine(()),
    # Debian has no OpenMP or Fortran run-time library for cross-compilation.
    "aarch64": Machine(
        ("--target=aarch64-linux-gnu", "-static", "-fuse-ld=lld"),
        emulator=("qemu-aarch64",),
        has_threads=False,
        has_fortran=False,
    ),
    "asan": Machine(("-march=native", "-fsanitize=address"), has_fortran=False),
    "tsan": Machine(("-march=native", "-fsanitize=thread"), has_fortran=False, only_threads=True),
}


def forced(seed: int) -> list[str]:
    return ["-mllvm", f"-doall-force={seed}"]


def builds(machine: Machine, seeds: int, *, is_of_lanes: bool) -> list[list[str]]:
    """The flags of each build to try, with its level first."""
    levels = [["-O2"], ["-O3"]]
    ways, threaded = list(levels), [level + THREADS for level in levels]
    for seed in range(seeds):
        way = levels[seed % 2] + forced(seed)
        # Forced lanes take long to compile and use no threads. Other tests than their own have them with one seed.
        ways.append(way if is_of_lanes or seed == 0 else way + NO_LANES)
        threaded.append(way + THREADS + NO_LANES)
    threaded = threaded if machine.has_threads else ways
    if machine is MACHINES["native"]:
        return ways + threaded
    # Elsewhere each way is tried once, and every other one with threads.
    return threaded if machine.only_threads else ways[::2] + threaded[1::2]


def run(command: list[str], threads: int = 1) -> subprocess.CompletedProcess[str]:
    settings = {"OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive"}
    settings["TSAN_OPTIONS"] = "ignore_noninstrumented_modules=1 atexit_sleep_ms=0"
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=False
    )
    if done.returncode != 0:
        sys.exit(f"{shlex.join(command)} ended with status {done.returncode}\n{done.stdout}{done.stderr}")
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to the compiler.")
    parser.add_argument("--plugin", required=True, type=Path)
    parser.add_argument("--machine", choices=MACHINES, default="native")
    parser.add_argument("--seeds", type=int, default=2, help="how many values of -doall-force to try")
    parser.add_argument("--transformed", action="store_true", help="fail unless each forced build changes a loop")
    parser.add_argument("source", type=Path)
    options, extra_flags = parser.parse_known_args()
    machine, source = MACHINES[options.machine], options.source
    if source.suffix == ".f90" and not machine.has_fortran:
        machine = MACHINES["baseline"]

    with tempfile.TemporaryDirectory() as scratch:
        program = str(Path(scratch) / "program")
        recorded = source.with_suffix(".expected")
        compiler = [COMPILERS[source.suffix], str(source), "-o", program, *machine.flags]
        # A recorded output must hold on every machine, and flang's default leaves contraction to the back end.
        compiler += ["-ffp-contract=off"] if recorded.exists() or source.suffix == ".f90" else []
        compiler += [*extra_flags, "-lm", *(["-module-dir", scratch] if source.suffix == ".f90" else [])]

        @cache
        def right_output(level: str) -> str:
            if recorded.exists():
                return str(recorded.read_text())
            run([*compiler, level])
            return run([*machine.emulator, program]).stdout

        for flags in builds(machine, options.seeds, is_of_lanes=source.parent.name == "lanes"):
            expected = right_output(flags[0])
            if not expected:
                sys.exit(f"{source} prints nothing to compare")
            command = [*compiler, f"-fpass-plugin={options.plugin}", "-Rpass=doall", "-Rpass-missed=doall", *flags]
            remarks = run(command).stderr
            if "internal error" in remarks or "checker rejected" in remarks:
                sys.exit(f"{shlex.join(command)}\n{remarks}")
            if options.transformed and "-doall-force" in "".join(flags) and "[-Rpass=doall]" not in remarks:
                sys.exit(f"{shlex.join(command)} changed no loop\n{remarks}")
            for threads in [1, 2, 5] if "-fopenmp" in flags else [1]:
                printed = run([*machine.emulator, program], threads).stdout
                if printed != expected:
                    difference = difflib.unified_diff(expected.splitlines(), printed.splitlines(), lineterm="")
                    sys.exit("\n".join([f"{shlex.join(command)}, on {threads} threads:", *difference]))


if __name__ == "__main__":
    main()
