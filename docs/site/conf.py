"""Sphinx builds the site from the repository's root, so that links work there as in plain files."""

import re
from typing import Any

import kernel_eigenmaps

project = "kernel-eigenmaps"
author = "The kernel-eigenmaps contributors"
copyright = f"2026, {author}"
release = kernel_eigenmaps.__version__

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]  # which keeps trailing underscores
napoleon_use_param = False  # so that parameters that share a description stay together
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_extra_path = ["index.html"]
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_js_files = ["scrolling.js"]

_DOCSTRINGS = """
## Estimators and functions in full

```{eval-rst}
.. automodule:: kernel_eigenmaps
   :members:
   :inherited-members: BaseEstimator, TransformerMixin, ClassNamePrefixFeaturesOutMixin,
      _SetOutputMixin, _MetadataRequester
   :exclude-members: datasets, metrics, plot, set_fit_request, onnx_parser,
      onnx_shape_calculator, onnx_converter
```
"""
_MODULE = """
## `{name}` in full

```{{eval-rst}}
.. automodule:: kernel_eigenmaps.{name}
   :members:
```
"""


def _contents(readme: str) -> str:
    """The README's table of pages, as a hidden list for each of its bold headings."""
    _, *parts = re.split(r"^\| \*\*(.+?)\*\* \| \|$", readme, flags=re.MULTILINE)
    lists = []
    for heading, rows in zip(parts[::2], parts[1::2], strict=True):
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", rows, re.MULTILINE)
        entries = "\n".join(f"{title} <{path}>" for title, path in pages)
        lists.append(f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}\n```\n")
    return "".join(lists)


def _linked_to_docstrings(api: str) -> str:
    """As a plain file, the page links each name to its source. Here it links to the docstring."""

    def link(found: re.Match[str]) -> str:
        name, path = found.groups()
        module = "" if path.startswith("_") else f"{path}."
        return f"[`{name}`](#kernel_eigenmaps.{module}{name})"

    return re.sub(r"\[`(\w+)`\]\(\.\./kernel_eigenmaps/(.+?)\.py\)", link, api)


def _complete(app: Any, page: str, source: list[str]) -> None:
    """Add what only Sphinx can show, so that the pages stay plain Markdown."""
    if page == root_doc:
        source[0] += _contents(source[0])
    if page == "docs/api":
        modules = (_MODULE.format(name=name) for name in ("metrics", "plot", "datasets"))
        source[0] = _linked_to_docstrings(source[0]) + _DOCSTRINGS + "".join(modules)


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
