"""Checks the relative links of the README and the manual under a root."""

import re
import sys
from pathlib import Path


def prose(page: Path) -> str:
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def main() -> None:
    root = Path(sys.argv[1])
    broken = []
    for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", prose(page))):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: nothing is at {path}#{anchor}")
    sys.exit("\n".join(broken) or None)


if __name__ == "__main__":
    main()
