"""Gives a profile times that do not depend on the clock, as in `retime.py FILE product=90 main=1`."""

import json
import sys
from pathlib import Path

file, times = Path(sys.argv[1]), dict(argument.split("=") for argument in sys.argv[2:])
profile = json.loads(file.read_text())
for record in profile["records"]:
    record["nanoseconds"] = 0
for function, milliseconds in times.items():
    name, _, why = function.partition(":")
    own = [record for record in profile["records"] if record["function"] == name and why in ("", record.get("why"))]
    max(own, key=lambda record: record["calls"])["nanoseconds"] = int(milliseconds) * 10**6
profile["nanoseconds"] = 10**9
file.write_text(json.dumps(profile))
