"""Checks that a module prints the same after doall, under each target and with threads.

It must print its .expected file, if it has one, also when canonicalised, and with its parallel loops running backwards.
"""

import argparse
import os
import sys
from pathlib import Path

from tools import TO_PTX, Plugin, backwards, call, run

SETTINGS = [
    "",
    "parallel=true",
    "force=1",
    "force=2 vector-bits=256",
    "force=3 vector-bits=128 parallel=true",
    "force=4 parallel=true",
    "target=gpu",
    "target=hls",
    "target=hls force=0",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plugin", type=Path, required=True)
    parser.add_argument("module", type=Path)
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "3"
    module, known = arguments.module.read_text(), arguments.module.with_suffix(".expected")
    expected = known.read_text() if known.exists() else run(module)
    seen = set()
    for options in SETTINGS:
        transformed = Plugin(arguments.plugin).apply(module, options).stdout
        if transformed in seen:
            continue
        seen.add(transformed)
        for version in {transformed, backwards(transformed), call(["mlir-opt", "--canonicalize"], transformed).stdout}:
            if (printed := run(version)).split() != expected.split():
                sys.exit(f"with doall{{{options}}} it prints\n{printed}and not\n{expected}")
        # Upstream cannot launch a parallel reduction, which the original loops may be.
        to_ptx = [it for it in TO_PTX if "reduce" not in module or it != "--gpu-map-parallel-loops"]
        if "loop_dim_map" in transformed and ".entry" not in call(["mlir-opt", *to_ptx], transformed).stdout:
            sys.exit("the mapped loops give no PTX kernel")


if __name__ == "__main__":
    main()
