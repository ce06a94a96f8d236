"""The tutorial's own code, on the real cells."""

from .helpers.pages import DOCS, run_examples
from .helpers.report import Report, Settings


def run(settings: Settings) -> Report:
    page = run_examples(DOCS / "tutorial.md")
    labels = {"new cells": len(page["new"]), "share given the right type": float(page["accuracy"])}
    novelty = [
        {"type left out": kind, "its new cells flagged": f"{own:.0%}", "the others": f"{rest:.1%}"}
        for kind, (own, rest) in page["flagged"].items()
    ]
    return Report({"labels": [labels], "novelty": novelty}, page["ax"].figure)
