"""Checks that the recipes in each file's report, given back as requests, make the same LLVM IR."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path


def compiled(compiler: list[str], source: Path, options: list[str]) -> str:
    """The IR of a file under some of doall's options."""
    flags = [word for option in options for word in ["-mllvm", option]]
    return subprocess.check_output([*compiler, *flags, "-S", "-emit-llvm", str(source), "-o", "-"], text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to the compiler.")
    parser.add_argument("folder", type=Path, help="a folder of C files, each of which has something to gain")
    parser.add_argument("--plugin", required=True)
    parser.add_argument("--every", type=int, default=1, help="take only every so many files")
    options, flags = parser.parse_known_args()
    compiler = ["clang", "-O2", "-Werror=pass-failed", f"-fpass-plugin={options.plugin}", *flags]
    faults = []
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.json"
        for source in sorted(options.folder.glob("*.c"))[:: options.every]:
            searched = compiled(compiler, source, [f"-doall-report={report}"])
            recipes = [recipe for it in json.loads(report.read_text())["regions"] for recipe in it.get("recipes", [])]
            requests = [f"-doall-transform={recipe}" for recipe in recipes]
            if not recipes:
                faults.append(f"{source.name} has no recipe")
            elif compiled(compiler, source, [f"-doall-report={report}", *requests]) != searched:
                faults.append(f"{source.name} differs under {' '.join(requests)}")
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
