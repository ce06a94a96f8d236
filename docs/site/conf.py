"""Sphinx builds the site from the repository's root, so that links work there as in plain files."""

import re
from typing import Any

import kernel_eigenmaps

project = "kernel-eigenmaps"
author = "The kernel-eigenmaps contributors"
copyright = f"2026, {author}"
release = kernel_eigenmaps.__version__

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs", "docs/*.md", "docs/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False  # so that parameters that share a description stay together
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_extra_path = ["index.html"]


def _add_contents(app: Any, page: str, source: list[str]) -> None:
    """The site's contents are the README's table of pages."""
    if page != root_doc:
        return
    pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", source[0], re.MULTILINE)
    pages.insert(pages.index(("API", "docs/api")) + 1, ("API reference", "docs/reference"))
    entries = "\n".join(f"{title} <{path}>" for title, path in pages)
    source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
