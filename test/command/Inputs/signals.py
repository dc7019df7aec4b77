"""Sends each ending signal to `doall` while its child waits on a pipe, and checks that nothing is left."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

# In the first the compiler opens the pipe, and in the second the program does.
SOURCES = {
    "explain": '#include "pipe"\n',
    "compare": '#include <stdio.h>\nint main(void) { return getc(fopen("pipe", "r")); }\n',
}


def interrupt(task: str, ending: signal.Signals, folder: Path) -> None:
    temporary = folder / "temporary"
    temporary.mkdir()
    os.mkfifo(folder / "pipe")
    (folder / "waits.c").write_text(SOURCES[task])
    signal.signal(ending, signal.SIG_DFL)
    environment = os.environ | {"TMPDIR": str(temporary)}
    command = subprocess.Popen(["doall", task, "waits.c"], cwd=folder, env=environment, stderr=subprocess.PIPE)
    # Opening the pipe waits for its reader.
    with (folder / "pipe").open("wb", buffering=0) as pipe:
        command.send_signal(ending)
        messages = command.communicate()[1]
        if command.returncode != -ending or messages or any(temporary.iterdir()):
            sys.exit(f"{task}, {ending.name}: status {command.returncode}, {messages!r}, {list(temporary.iterdir())}")
        try:
            pipe.write(b" ")
        except BrokenPipeError:
            return
        sys.exit(f"{task}, {ending.name}: the child still runs")


def main() -> None:
    for task in SOURCES:
        for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            with tempfile.TemporaryDirectory() as folder:
                interrupt(task, ending, Path(folder))


if __name__ == "__main__":
    main()
