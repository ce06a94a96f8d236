"""Running the examples of a page of the manual, so that its picture is the one that they draw."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

DOCS = Path(__file__).parents[2] / "docs"
_EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


class Output(NamedTuple):
    printed: str
    shown: str  # in the text block that follows the example, if one does


def run_page(page: Path) -> tuple[dict[str, Any], list[Output]]:
    """The variables that the page's Python blocks leave, and their output. Their files are lost."""
    variables: dict[str, Any] = {}
    outputs, examples = [], _EXAMPLE.findall(page.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, shown in examples:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), variables)
            outputs.append(Output(printed.getvalue(), shown))
    return variables, outputs


def run_examples(page: Path) -> dict[str, Any]:
    return run_page(page)[0]
