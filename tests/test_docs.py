import inspect
import re
from pathlib import Path

import pytest

import kernel_eigenmaps

ROOT = Path(__file__).parent.parent
PAGES = {
    p.name: p
    for p in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if "```python" in text])
def test_every_example_runs_and_its_assertions_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", TEXTS[name], re.DOTALL))
    assert "assert " in code
    exec(compile(code, name, "exec"), {})


@pytest.mark.parametrize("name", PAGES)
def test_links_resolve_and_tables_are_filled(name):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", TEXTS[name]):
        path = PAGES[name].parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[path.name], re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    assert "-->\n<!-- end -->" not in TEXTS[name]


def test_the_api_page_names_everything_public():
    modules = [
        kernel_eigenmaps,
        kernel_eigenmaps.metrics,
        kernel_eigenmaps.datasets,
        kernel_eigenmaps.plot,
    ]
    for module in modules:
        for name in module.__all__:
            member = getattr(module, name)
            words = [name, *(inspect.signature(member).parameters if callable(member) else [])]
            assert [word for word in words if word not in TEXTS["api.md"]] == []
