"""KernelTSNE beside UMAP and two t-SNEs: the time of a fit, its picture, and where new rows go."""

import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from kernel_eigenmaps import KernelEigenmap, KernelTSNE

from .helpers import problems
from .helpers.data import Array
from .helpers.drawing import bare, panels
from .helpers.pictures import EMBEDDERS, PAINTERS, compile_umap, require
from .helpers.problems import Problem
from .helpers.report import Report, Row, Settings, progress, timed

EIGENMAP, OURS = "KernelEigenmap", "ours"
_DRAWN = ("digits", "satellite", "letter", "Fashion-MNIST", "mammoth")
_NEW_ROWS = 4000  # the peers' transforms are slow, and so many give two digits


@dataclass(frozen=True)
class Result:
    model: Any
    picture: Array
    seconds: float


def run(settings: Settings) -> Report:
    loaders: dict[str, Callable[[], Problem]] = {"digits": problems.digits}
    if not settings.quick:
        loaders |= problems.TABLES | {"Fashion-MNIST": lambda: problems.fashion(settings.output)}
        loaders |= {"Brown paragraphs": problems.brown, "mammoth": problems.mammoth}
    peers = ["openTSNE"] if settings.quick else list(PAINTERS)
    require(peers)

    drawn = [data for data in loaders if data in _DRAWN]
    figure, axes = panels(3, len(drawn), 2.5)
    tables: dict[str, list[Row]] = {"speed": [], "fitted": [], "new": []}
    for data in progress(loaders, "data"):
        problem = loaders[data]()
        with warnings.catch_warnings(action="ignore"):  # disconnected graphs, and peers' notices
            results = _fits(problem, peers)
            tables["speed"].append({"data": data} | _speed(problem, results))
            tables["fitted"].append({"data": data} | _fitted(problem, results))
            tables["new"].append({"data": data} | _new(problem, results))
        if data in drawn:
            for ax, name in zip(axes[:, drawn.index(data)], results, strict=False):
                _draw(
                    ax,
                    problem,
                    results[name],
                    f"{data}\n" * (name == EIGENMAP) + name.replace(OURS, "KernelTSNE"),
                )
    return Report(tables, figure)


def _fits(problem: Problem, peers: list[str]) -> dict[str, Result]:
    results = {}
    for name, kind in {EIGENMAP: KernelEigenmap, OURS: KernelTSNE}.items():
        fit = partial(kind(metric=problem.metric, random_state=0).fit, problem.train)
        model, seconds = timed(fit, 3, budget=5)
        results[name] = Result(model, model.embedding_, seconds)
    if "UMAP" in peers:
        compile_umap(problem)
    for name in peers:
        if name not in EMBEDDERS and sparse.issparse(problem.train):
            continue
        draw = partial(PAINTERS[name][1], problem.train, problem.metric)
        (model, picture), seconds = timed(draw, 3, budget=5)
        results[name] = Result(model, picture, seconds)
    return results


def _speed(problem: Problem, results: dict[str, Result]) -> Row:
    def costs(model: Any) -> Array:
        one_row = timed(lambda: model.transform(problem.test[:1]), 300, budget=1)[1]
        batch = timed(lambda: model.transform(problem.test), 10, budget=2)[1]
        return np.array([one_row, batch, len(pickle.dumps(model, pickle.HIGHEST_PROTOCOL))])

    seconds = results[OURS].seconds
    row = {"rows": problem.n_train, "fit (s)": seconds}
    row |= {
        f"{name} ÷ ours": results[name].seconds / seconds for name in PAINTERS if name in results
    }
    ratios = costs(results[OURS].model) / costs(results[EIGENMAP].model)
    return row | dict(zip(("one row", "batch", "saved"), ratios.tolist(), strict=True))


def _fitted(problem: Problem, results: dict[str, Result]) -> Row:
    kept, ranks = Row(), Row()
    for name in filter(results.get, (OURS, *PAINTERS)):
        kept[f"kept, {name}"] = problem.fitted_neighbors_kept(results[name].picture)
        if results[name].model is not None:
            ranks[f"ρ, {name}"] = problem.distance_correlation(results[name].picture)
    return kept | ranks


def _new(problem: Problem, results: dict[str, Result]) -> Row:
    kept, right = Row(), Row()
    for name in filter(results.get, (OURS, *EMBEDDERS)):
        picture = results[name].picture
        images = np.array(results[name].model.transform(problem.test[:_NEW_ROWS]))
        kept[f"kept, {name}"] = problem.neighbors_kept(picture, images)
        if problem.labels is not None:
            right[f"accuracy, {name}"] = problem.accuracy(picture, images)
    return kept | right


def _draw(ax: Any, problem: Problem, result: Result, title: str) -> None:
    """By class, or for the mammoth by its length."""
    if problem.labels is None:
        colors = {"c": problem.train[:, np.ptp(problem.train, axis=0).argmax()], "cmap": "turbo"}
    else:
        classes = np.unique(problem.labels, return_inverse=True)[1][: problem.n_train]
        colors = {"c": classes % 20, "cmap": "tab10" if classes.max() < 10 else "tab20"}
    size = np.clip(6000 / problem.n_train, 0.3, 4)
    ax.scatter(*result.picture.T, s=size, linewidths=0, **colors)
    bare(ax, f"{title}, {result.seconds:.2g} s")
