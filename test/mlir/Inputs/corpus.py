"""Runs the plugin over other people's MLIR, such as upstream's tests: no crash, hang, apology or invalid IR may come.

Each file is split at `// -----`, and the parts that mlir-opt rejects without the plugin are dropped.
"""

import argparse
import resource
import subprocess
import sys
from collections import Counter
from pathlib import Path

PASSES = [
    "doall",
    "doall{force=1 parallel=true}",
    "doall{target=gpu}",
    "doall{target=hls force=0}",
    "doall-analyze{annotate=true target=hls}",
]
# A run that takes more of the processor is ended. Some inputs hang mlir-opt itself.
SECONDS = 60


def limit_time() -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))


def opt(text: str, *flags: str) -> subprocess.CompletedProcess[str]:
    command = ["mlir-opt", "--allow-unregistered-dialect", "--split-input-file", *flags]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False, preexec_fn=limit_time)


def valid_parts(text: str, *flags: str) -> list[str]:
    return [part for part in opt(text, *flags).stdout.split("// -----") if part.strip()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plugin", type=Path, required=True)
    parser.add_argument("directories", type=Path, nargs="+")
    arguments = parser.parse_args()
    totals: Counter[str] = Counter()
    for file in sorted(file for directory in arguments.directories for file in directory.rglob("*.mlir")):
        parts = valid_parts(file.read_text(), "--convert-linalg-to-loops")
        looping = [part for part in parts if any(name in part for name in (".for", ".parallel"))]
        # Some tests are valid, but do not survive printing.
        parts = valid_parts("// -----\n".join(looping)) if looping else []
        totals.update({"files": 1, "modules with loops": len(parts)})
        for name in PASSES if parts else []:
            flags = f"--load-pass-plugin={arguments.plugin}", f"--pass-pipeline=builtin.module({name})"
            done = opt("// -----\n".join(parts), *flags)
            faults = [line for line in done.stderr.splitlines() if "error" in line and "<stdin>" in line]
            if done.returncode != 0 or faults:
                print(f"{file}: {name}: status {done.returncode}", *faults[:3], sep="\n", flush=True)
                totals["failures"] += 1
            totals[f"changed by {name}"] += sum("doall." in part for part in done.stdout.split("// -----"))
    print(*(f"{name}: {count}" for name, count in totals.items()), sep="\n")
    sys.exit(1 if totals["failures"] or not totals["modules with loops"] else 0)


if __name__ == "__main__":
    main()
