"""The tutorial's own comparison, with more labels and on other data."""

import warnings
from typing import Any

from sklearn.decomposition import PCA
from sklearn.preprocessing import FunctionTransformer

from kernel_eigenmaps import KernelEigenmap

from .helpers import problems
from .helpers.drawing import panels
from .helpers.pages import DOCS, run_examples
from .helpers.report import Report, Row, Settings, progress


def run(settings: Settings) -> Report:
    page = run_examples(DOCS / "tutorial.md")
    counts = (1, 10) if settings.quick else (1, 2, 3, 5, 10, 20, 50)
    curves = {
        name: [page["accuracy"](step, page["X"], page["y"], count) for count in counts]
        for name, step in page["steps"].items()
    }
    by_count = [
        {"labels": count} | {name: curve[at] for name, curve in curves.items()}
        for at, count in enumerate(counts)
    ]
    others = () if settings.quick else ("satellite", "letter", "paul15")
    sets = [_on_table(name, page["accuracy"]) for name in progress(others, "data")]
    return Report({"labels": by_count} | ({"sets": sets} if sets else {}), _draw(counts, curves))


def _on_table(name: str, accuracy: Any) -> Row:
    problem = problems.TABLES[name]()
    assert problem.labels is not None
    n_classes = len(set(problem.labels))
    steps = {
        "its own columns": FunctionTransformer(),
        "PCA": PCA(min(n_classes, problem.X.shape[1])),
        "eigenmap": KernelEigenmap(n_classes, random_state=0),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The graph is disconnected")  # by a few rows of letter
        scores = {
            title: accuracy(step, problem.X, problem.labels, 3) for title, step in steps.items()
        }
    return {"data": name} | {title: f"{score:.0%}" for title, score in scores.items()}


def _draw(counts: tuple[int, ...], curves: dict[str, list[float]]) -> Any:
    figure, axes = panels(1, 1, 3.8, 1.9)
    ax = axes[0, 0]
    for (name, curve), color in zip(curves.items(), ("0.45", "tab:blue", "tab:red"), strict=True):
        ax.plot(counts, curve, "o-", color=color, label=name)
    ax.set(xscale="log", xlabel="labelled examples of each digit", ylabel="new digits read rightly")
    ax.set_xticks(counts, map(str, counts))
    ax.minorticks_off()
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set_title("On an eigenmap, a few labels go further")
    ax.grid(color="0.92")
    ax.legend(title="the classifier reads", loc="lower right")
    return figure
