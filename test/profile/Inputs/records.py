"""Prints what does not depend on the clock in a profile, in a fixed order."""

import json
import sys
from collections import Counter
from pathlib import Path

profile = json.loads(Path(sys.argv[1]).read_text())
calls: Counter[str] = Counter()
for record in profile["records"]:
    ends = zip(record.get("sizes", []), record.get("least", []), record.get("most", []), strict=True)
    sizes = [f"{name}={least}..{most}" for name, least, most in ends if record["calls"]]
    words = [record["function"], str(record["line"]), record["ran"], record.get("why"), *record.get("arrays", [])]
    calls[" ".join(word for word in [*words, *sorted(sizes)] if word)] += record["calls"]
print(f"{profile['runs']} runs, {len(profile['records'])} records")
for outcome, count in sorted(calls.items()):
    print(f"{outcome}: {count} calls")
