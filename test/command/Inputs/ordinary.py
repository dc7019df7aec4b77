"""Checks that sources and compilation databases give the same findings however they are saved."""

import json
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

INPUTS = Path(__file__).parent
MARK = b"\xef\xbb\xbf"
SOURCES = ["loops.c", "sweep.f90", "shift.mlir"]
SPELLINGS: dict[str, Callable[[bytes], bytes]] = {
    "with spaces": lambda text: text,
    "d\u00e9j\u00e0 \u884c\u5217": lambda text: text,
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    # Flang itself rejects a lone CR.
    "cr": lambda text: text if b"subroutine" in text else text.replace(b"\n", b"\r"),
    "mark": lambda text: MARK + text,
    "mark and crlf": lambda text: MARK + text.replace(b"\n", b"\r\n"),
    "latin-1": lambda text: text.replace(b"a note", b"d\xe9j\xe0 \xe9t\xe9"),
    "utf-8": lambda text: text.replace(b"a note", "d\u00e9j\u00e0 \u884c\u5217".encode()),
    "tabs": lambda text: re.sub(rb"(?m)^(  )+", lambda indent: b"\t" * (len(indent[0]) // 2), text),
    "no last newline": lambda text: text.rstrip(),
}


def fill(directory: Path, spell: Callable[[bytes], bytes]) -> Path:
    directory.mkdir(parents=True)
    for name in [*SOURCES, "scan.h"]:
        (directory / name).write_bytes(spell((INPUTS / name).read_bytes()))
    return directory


def findings(directory: Path, *arguments: str) -> list[str]:
    """The graphs, which quote each access, and the text without the excerpts, whose columns differ by right."""

    def explain(*options: str) -> list[str]:
        return subprocess.check_output(["doall", "explain", *options, *arguments], cwd=directory, text=True).split("\n")

    text = [line for line in explain() if not re.match(r" *\d+ \|", line)]
    words = [re.sub(r":\d+$", "", re.sub(r"^[ |]*(-+ )*", "", line)) for line in text]
    return sorted(filter(None, words)) + explain("--dot")


def expect(name: str, found: list[str], expected: list[str]) -> None:
    if found != expected:
        sys.exit(f"{name}: these lines differ: {sorted(set(found) ^ set(expected))}")


def check_databases(root: Path, expected: list[str]) -> None:
    project = fill(root / "my proj\u00e9t", lambda text: text)
    build = project / "build"
    (build / "the headers").mkdir(parents=True)
    (build / "the headers" / "forced.h").write_text('_Static_assert(sizeof NAME == 4, "quotes were lost");\n')
    flags = ['-DNAME="a b"', "-I", "the headers", "-include", "forced.h", "-O2", "-MD", "-MF", "x.d", "-o", "x.o", "-c"]
    words = ["/usr/bin/cc", *flags, "../loops.c"]
    entry: dict[str, object] = {"directory": str(build), "file": "../loops.c"}
    plain = [entry | {"arguments": words}]
    databases = {
        "arguments": plain,
        "command": [entry | {"command": shlex.join(words)}],
        "relative directory": [entry | {"directory": ".", "arguments": words}],
        "absolute file": [entry | {"file": str(project / "loops.c"), "arguments": words}],
        "launcher": [entry | {"arguments": ["ccache", *words]}],
        "wrapper": [entry | {"arguments": ["doall", "cc", *words[1:]]}],
        "flags of gcc": [entry | {"arguments": [*words, "-fipa-pta", "-Wlogical-op", "-Werror"]}],
        "debug build": [entry | {"arguments": [*words, "-O0", f"-ffile-prefix-map={project}=/src"]}],
        "one source twice": [*plain, entry | {"arguments": [*words, "-fPIC"]}],
        "assembly too": [*plain, entry | {"file": "a.S", "arguments": ["cc", "-c", "a.S"]}],
    }
    texts = {name: json.dumps(entries).encode() for name, entries in databases.items()}
    texts |= {code: json.dumps(plain, ensure_ascii=False).encode(code) for code in ["utf-8-sig", "utf-16"]}
    for name, text in texts.items():
        (build / "compile_commands.json").write_bytes(text)
        expect(name, findings(project, "build/compile_commands.json"), expected)
    expect("directory", findings(project, "build"), expected)
    expect("files left", sorted(path.name for path in build.iterdir()), ["compile_commands.json", "the headers"])


def main() -> None:
    root = Path(sys.argv[1])
    clean = fill(root / "clean", lambda text: text)
    expected = findings(clean, *SOURCES)
    if not any("write x[i - 4]" in line for line in expected):
        sys.exit("the findings do not quote the source")
    for name, spell in SPELLINGS.items():
        expect(name, findings(fill(root / name, spell), *SOURCES), expected)
    check_databases(root, findings(clean, "loops.c"))


if __name__ == "__main__":
    main()
