"""Copy full-size results into the manual."""

import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from .helpers.pages import DOCS
from .helpers.report import markdown


def publish(output: Path, names: Sequence[str], docs: Path = DOCS) -> None:
    """Fill each ``<!-- experiment: table -->`` block of the docs, and renew their pictures."""
    for name in names:
        source = output / f"{name}.json"
        numbers = json.loads(source.read_text(encoding="utf-8")) if source.exists() else {}
        if not numbers.get("full_size"):
            continue
        blocks = {title: markdown(rows) for title, rows in numbers["tables"].items()}
        blocks["hardware"] = f"Measured by `python -m experiments {name}` on {numbers['hardware']}."
        for page in docs.glob("*.md"):
            text = page.read_text(encoding="utf-8")
            for title, block in blocks.items():
                head, opening, rest = text.partition(f"<!-- {name}: {title} -->\n")
                if opening:
                    text = f"{head}{opening}{block}\n{rest[rest.index('<!-- end -->') :]}"
            page.write_text(text, encoding="utf-8")
            if f"images/{name}.png" in text or name == "demo":  # the README shows the demo's
                (docs / "images").mkdir(exist_ok=True)
                shutil.copyfile(output / f"{name}.png", docs / "images" / f"{name}.png")
        print(f"Published {name} in {docs.name}{os.sep}")
