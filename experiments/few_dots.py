"""The picture of collapsed embeddings and their remedies, by the code of its own page."""

from .helpers.pages import DOCS, run_examples
from .helpers.report import Report, Settings


def run(settings: Settings) -> Report:
    page = run_examples(DOCS / "few-dots.md")
    scores = zip(page["counts"], page["scores"], strict=True)
    rows = [{"coordinates": count, "accuracy": score} for count, score in scores]
    return Report({"accuracy": rows}, page["figure"])
