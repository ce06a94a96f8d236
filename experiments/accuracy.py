"""Held-out error, the mean over three seeds, against the exact eigenmap with Nyström."""

import pickle
from collections.abc import Iterator

import numpy as np

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap

from .helpers import problems, synthetic
from .helpers.drawing import panels
from .helpers.problems import Problem
from .helpers.report import Report, Row, Settings, progress, target, timed

RATIO = "default ÷ Nyström"


def run(settings: Settings) -> Report:
    named = {"digits": problems.digits(), "roll": problems.roll(3000 if settings.quick else 20_000)}
    if not settings.quick:
        named |= {"mammoth": problems.mammoth(), "Fashion-MNIST": problems.fashion(settings.output)}
    seeds = range(1 if settings.quick else 3)
    main = {name: _measure(name, named[name], seeds, True) for name in progress(named, "data")}
    further = dict(_further_problems(named.get("Fashion-MNIST")))
    others = [_measure(name, further[name], seeds, False) for name in progress(further, "data")]

    targets = [
        target("digits, default ÷ Nyström", main["digits"][RATIO], 1.25),
        target("roll, default error", main["roll"]["default"], 0.02),
    ]
    for name, row in main.items():
        if name == "mammoth":
            targets.append(target("mammoth, default error", row["default"], 0.1))
        if name == "Fashion-MNIST":
            targets += [
                target(f"{name}, {RATIO}", row[RATIO], 2),
                target(f"{name}, polished ÷ default", row["polished"] / row["default"], 1),
                target(f"{name}, polished ÷ default fit time", row["polish time ×"], 2),
            ]
        else:
            targets.append(
                target(f"{name}, polished ÷ Nyström", row["polished"] / row["Nyström"], 1.25)
            )
    targets.append(target(f"further data, worst {RATIO}", max(row[RATIO] for row in others), 1.25))
    targets.append(
        target("largest model (MB)", max(r["saved (MB)"] for r in [*main.values(), *others]), 8)
    )

    figure, axes = panels(1, 1, 4.5, 1.5)
    rows = [*main.values(), *others][::-1]
    axes[0, 0].barh([row["data"] for row in rows], [row[RATIO] for row in rows])
    axes[0, 0].axvline(1, color="black", linewidth=1)
    axes[0, 0].set_xlabel(f"held-out error, {RATIO}")
    return Report({"main": list(main.values()), "further": others, "targets": targets}, figure)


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


def _measure(name: str, problem: Problem, seeds: range, with_polish: bool) -> Row:
    def trial(seed: int, polish: bool) -> tuple[float, float, float]:
        model = KernelEigenmap(polish=polish, random_state=seed)
        seconds = timed(lambda: model.fit(problem.train))[1]
        error = problem.held_out_error(model.transform(problem.test))
        return error, seconds, len(pickle.dumps(model)) / 1e6

    nystrom = problem.error_of(LaplacianEigenmap(neighbor_search="exact"))
    error, seconds, size = np.mean([trial(seed, False) for seed in seeds], axis=0)
    row: Row = {"data": name, "rows × features": "{:,} × {:,}".format(*problem.X.shape)}
    row |= {"Nyström": nystrom, "default": error, RATIO: error / nystrom, "saved (MB)": size}
    if with_polish:
        error, polish_seconds, _ = np.mean([trial(seed, True) for seed in seeds], axis=0)
        row |= {"polished": error, "polish time ×": polish_seconds / seconds}
    return row
