import inspect
import re
import sys
from pathlib import Path

import pytest

import kernel_eigenmaps
from experiments.helpers.pages import run_page
from tests import stand_ins

ROOT = Path(__file__).parent.parent
PAGES = {
    p.name: p
    for p in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
MODULES = [getattr(kernel_eigenmaps, name) for name in ("metrics", "datasets", "plot")]
PUBLIC = [(module, name) for module in [kernel_eigenmaps, *MODULES] for name in module.__all__]


# What each page claims of its examples, in the names that they leave.
CLAIMS = {
    "README.md": "embedding_error(placed, refit) < 0.05",
    "tutorial.md": "accuracy(steps['eigenmap'], X, y, 3) > accuracy(PCA(10), X, y, 3) + 0.08",
    "csv.md": "pipeline.transform(new.iloc[:, ::-1]).equals(pipeline.transform(new))",
    "extension.md": "frozen.score(known, umap.embedding_) > 0.98",
    "cells.md": "is_unknown[truth == 'CD19+ B'].mean() > 9 * is_unknown[truth != 'CD19+ B'].mean()",
    "distances.md": "placed.shape == (10, 2) and model.transform(X[:1]).shape == (1, 2)",
    "plots.md": "all(ax.has_data() for ax in axes.flat)",
    "few-dots.md": "scores[-1] > max(scores[1], 0.95)",
    "clustering.md": "agreement > 0.98",
    "judging.md": "ratio >= 1",
    "recipes.md": "cross_val_score(classifier, X, digit, cv=3).mean() > 0.9",
}
NUMBER = re.compile(r"(-?\d+\.\d*|\d+%)")


def assert_alike(printed, shown):
    """The words and whole numbers are the same. A fit differs a little between processors."""
    ours, theirs = (NUMBER.split(text) for text in (printed, shown))
    words = ["".join("".join(parts[::2]).split()) for parts in (ours, theirs)]
    assert words[0] == words[1], printed
    values = [[float(n.replace("%", "e-2")) for n in parts[1::2]] for parts in (ours, theirs)]
    assert values[0] == pytest.approx(values[1], rel=0.08, abs=0.035), printed


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if "```python" in text])
def test_every_example_runs_and_prints_what_its_page_shows(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "sentence_transformers", stand_ins)
    variables, outputs = run_page(PAGES[name])
    for printed, shown in outputs:
        assert_alike(printed, shown)
    assert eval(CLAIMS[name], variables) if name in CLAIMS else any(map(all, outputs))


@pytest.mark.parametrize("printed", ["81% right", "91% wrong", "", "91% right 0.5", "(3, 2)"])
def test_other_output_is_noticed(printed):
    with pytest.raises(AssertionError):
        assert_alike(printed, "91% right")


@pytest.mark.parametrize("name", ["README.md", "tutorial.md"])
def test_the_first_examples_need_only_the_library(name):
    code = "".join(re.findall(r"```python\n(.*?)```", TEXTS[name], re.DOTALL))
    imported = set(re.findall(r"^(?:from|import) (\w+)", code, re.MULTILINE))
    assert "kernel_eigenmaps" in imported <= {"joblib", "kernel_eigenmaps", "numpy", "sklearn"}


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((?:docs/)?(.+?)\)", TEXTS["README.md"], re.MULTILINE)
    assert sorted([*listed, "README.md"]) == sorted(PAGES)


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
        source = Path(inspect.getsourcefile(member)).as_posix().rpartition("/kernel_eigenmaps/")[2]
        assert f"[`{name}`](../kernel_eigenmaps/{source})" in TEXTS["api.md"]
        described = documented_parameters(member)
        assert ">>>" in member.__doc__
        assert sorted(described) == sorted(inspect.signature(member).parameters)


def test_the_citation_and_the_changelog_have_this_version():
    version = kernel_eigenmaps.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in TEXTS["CHANGELOG.md"]
