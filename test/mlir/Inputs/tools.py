"""Runs MLIR's tools, with and without the plugin."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

LOWERING = [
    "--expand-strided-metadata",
    "--lower-affine",
    "--convert-vector-to-llvm",
    "--finalize-memref-to-llvm",
    "--convert-scf-to-cf",
    "--convert-to-llvm",
    "--reconcile-unrealized-casts",
]
TO_PTX = [
    "--lower-affine",
    "--gpu-map-parallel-loops",
    "--convert-parallel-loops-to-gpu",
    "--gpu-kernel-outlining",
    "--gpu-lower-to-nvvm-pipeline=cubin-format=isa",
]


class ToolError(Exception):
    """A tool failed, or doall apologised."""


def call(command: list[str], text: str) -> subprocess.CompletedProcess[str]:
    """Runs a tool on a text."""
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise ToolError(f"{' '.join(command)} ended with {done.returncode}:\n{done.stderr[-3000:]}")
    return done


def backwards(module: str) -> str:
    """The module with each `scf.parallel` running from its last iteration to its first, which must change nothing."""

    def reverse(header: re.Match[str]) -> str:
        counters, *ranges = (part.split(", ") for part in header.groups()[:4])
        lines = [header[0].replace(header[1], ", ".join(f"%forward_{name[1:]}" for name in counters), 1)]
        for name, lower, upper, step in zip(counters, *ranges, strict=True):
            own = f"%backward_{name[1:]}"
            lines += [
                f"{own}_left = arith.subi {upper}, %forward_{name[1:]} : index",
                f"{own}_count = arith.ceildivsi {own}_left, {step} : index",
                f"{own}_span = arith.muli {own}_count, {step} : index",
                f"{own}_end = arith.addi {lower}, {own}_span : index",
                f"{name} = arith.subi {own}_end, {step} : index",
            ]
        return "\n".join(lines)

    turned, count = re.subn(
        r"scf\.parallel \((.*?)\) = \((.*?)\) to \((.*?)\) step \((.*?)\).*\{$", reverse, module, flags=re.M
    )
    if count != module.count("scf.parallel"):
        raise ToolError("an scf.parallel is printed in an unknown form")
    return turned


def run(module: str) -> str:
    """What a module prints, and what its `main` returns."""
    lowered = call(["mlir-opt", *LOWERING], module).stdout
    libraries = "libmlir_c_runner_utils.so,libomp.so"
    directory = Path(call(["llvm-config", "--libdir"], "").stdout.strip())
    paths = ",".join(str(directory / name) for name in libraries.split(","))
    # At any level the back end moves operations out of branches, and so raises exceptions that the module does not.
    literally = ["-disable-machine-licm", "-disable-early-ifcvt"] if "fetestexcept" in module else []
    runner = ["mlir-runner", *literally, "-e", "main", "-entry-point-result=i64", f"-shared-libs={paths}"]
    return call(runner, lowered).stdout


@dataclass
class Plugin:
    """libdoall_mlir.so."""

    path: Path

    def apply(self, module: str, options: str, name: str = "doall") -> subprocess.CompletedProcess[str]:
        """Runs a pass, which verifies its own code. The module is in `stdout`, and the remarks in `stderr`."""
        pipeline = f"--pass-pipeline=builtin.module({name}{{verify=true {options}}})"
        done = call(["mlir-opt", f"--load-pass-plugin={self.path}", pipeline], module)
        for line in done.stderr.splitlines():
            if "internal error" in line:
                raise ToolError(f"{pipeline}: {line}")
        return done
