"""Running the examples of a page of the manual, so that its picture is the one that they draw."""

import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page: Path) -> dict[str, Any]:
    """The variables that the page's Python blocks leave. Files that they write are thrown away."""
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    variables: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(compile(code, page.name, "exec"), variables)
    return variables
