import inspect
import re
import sys
from pathlib import Path

import pytest

import kernel_eigenmaps
from experiments.helpers import data
from experiments.helpers.pages import run_examples
from tests import stand_ins

ROOT = Path(__file__).parent.parent
PAGES = {
    p.name: p
    for p in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
MODULES = [getattr(kernel_eigenmaps, name) for name in ("metrics", "datasets", "plot")]
PUBLIC = [(module, name) for module in [kernel_eigenmaps, *MODULES] for name in module.__all__]


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if "```python" in text])
def test_every_example_runs_and_its_assertions_hold(name, monkeypatch):
    monkeypatch.setattr(data, "paul15_counts", stand_ins.paul15_counts)
    monkeypatch.setitem(sys.modules, "sentence_transformers", stand_ins)
    assert "\nassert " in TEXTS[name]
    run_examples(PAGES[name])


@pytest.mark.parametrize("name", PAGES)
def test_links_resolve_and_tables_are_filled(name):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", TEXTS[name]):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[path.name], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert "-->\n<!-- end -->" not in TEXTS[name]


def documented_parameters(member):
    """The names that head an entry under "Parameters", as numpydoc has them."""
    section = inspect.getdoc(member).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    heads = [line.partition(" : ")[0] for line in section.splitlines() if line[0] != " "]
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_a_public_name_is_listed_and_has_its_parameters_and_an_example(module, name):
    member = getattr(module, name)
    assert f"`{name}`" in TEXTS["api.md"]
    if callable(member):
        described = documented_parameters(member)
        assert ">>>" in member.__doc__
        assert sorted(described) == sorted(inspect.signature(member).parameters)


def test_the_citation_and_the_changelog_have_this_version():
    version = kernel_eigenmaps.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in TEXTS["CHANGELOG.md"]
