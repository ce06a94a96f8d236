"""Held-out error at 2, 10 and 30 coordinates, against the exact eigenmap with Nyström."""

from collections.abc import Iterator

import numpy as np

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap

from .helpers import problems, synthetic
from .helpers.drawing import panels
from .helpers.problems import Problem
from .helpers.report import Report, Row, Settings, progress

COORDINATES = (2, 10, 30)


def run(settings: Settings) -> Report:
    named = {"digits": problems.digits(), "roll": problems.roll(3000 if settings.quick else 20_000)}
    if not settings.quick:
        named |= {name: load() for name, load in problems.TABLES.items()}
        named |= {"mammoth": problems.mammoth(), "Fashion-MNIST": problems.fashion(settings.output)}
    counts = COORDINATES[:1] if settings.quick else COORDINATES
    main = [_measure(name, named[name], counts) for name in progress(named, "data")]
    further = dict(_further_problems(named.get("Fashion-MNIST")))
    others = [_measure(name, further[name], counts) for name in progress(further, "data")]

    figure, axes = panels(1, 1, 5.5, 1.3)
    rows, ax = [*main, *others][::-1], axes[0, 0]
    for d in counts:
        ax.plot(
            [row[f"÷ Nyström, {d}"] for row in rows],
            [row["data"] for row in rows],
            "o",
            label=f"{d} coordinates",
        )
    ax.axvline(1, color="black", linewidth=1)
    ax.set_xlabel("held-out error ÷ Nyström's")
    ax.legend()
    return Report({"main": main, "further": others}, figure)


def _further_problems(fashion: Problem | None) -> Iterator[tuple[str, Problem]]:
    for name, (generate, n_rows) in synthetic.GENERATORS.items():
        X = generate(600 if fashion is None else n_rows, np.random.default_rng(7))
        yield name, Problem.shuffled(X)
    if fashion is not None:
        for n_rows, first in ((1500, 11_000), (5000, 13_000), (10_000, 50_000)):
            yield f"Fashion, {n_rows:,} images", Problem.shuffled(fashion.X[first : first + n_rows])
        for side in (4, 7):
            tiles = fashion.X[62_000:].reshape(-1, side, 28 // side, side, 28 // side)
            pooled = tiles.mean(axis=(2, 4)).reshape(len(tiles), -1)
            yield f"Fashion, pooled to {side}×{side}", Problem.shuffled(pooled)


def _measure(name: str, problem: Problem, counts: tuple[int, ...]) -> Row:
    row: Row = {"data": name, "rows × features": "{:,} × {:,}".format(*problem.X.shape)}
    exact = LaplacianEigenmap(max(counts), neighbor_search="exact").fit(problem.train)
    extended = exact.transform(problem.test)
    for d in counts:
        error = problem.error_of(KernelEigenmap(d, random_state=0))
        row |= {
            f"error, {d}": error,
            f"÷ Nyström, {d}": error / problem.held_out_error(extended[:, :d]),
        }
    return row
