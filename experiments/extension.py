"""KernelExtension over UMAP's and t-SNE's pictures, beside their own ways to place new rows."""

import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.manifold import Isomap
from sklearn.neighbors import KNeighborsRegressor

from kernel_eigenmaps import KernelExtension
from kernel_eigenmaps.metrics import embedding_error

from .helpers import problems
from .helpers.data import CLOTHES, Array
from .helpers.drawing import legend_below, panels, unseen_over_fitted
from .helpers.pictures import EMBEDDERS, compile_umap, require
from .helpers.problems import Problem
from .helpers.report import Report, Row, Settings, progress, timed

OURS, NEIGHBORS = "KernelExtension", "KNeighborsRegressor"
RESIDUAL = "largest residual"
_COSTS = ("fit (s)", "batch (s)", "one row (ms)", "saved (MB)")


def run(settings: Settings) -> Report:
    loaders: dict[str, Callable[[], Problem]] = {"digits": problems.digits}
    if not settings.quick:
        loaders |= {name: problems.TABLES[name] for name in ("paul15", "satellite", "letter")}
        loaders["Fashion-MNIST"] = lambda: problems.fashion(settings.output)
    embedders = ["openTSNE"] if settings.quick else list(EMBEDDERS)
    require(embedders)

    figure, axes = panels(len(embedders), 3, 3.2, 1.1)
    tables: dict[str, list[Row]] = {"accuracy": [], "ratios": [], "costs": []}
    for embedder, line in zip(embedders, axes, strict=True):
        for data in progress(loaders, embedder):
            problem = loaders[data]()
            rows, pictures = contest(embedder, problem)
            _tabulate(tables, {"picture": embedder, "data": data}, rows)
        assert problem.labels is not None
        for ax, (name, (fitted, unseen)) in zip(line, pictures.items(), strict=True):
            title = f"{embedder}'s own transform" if name == embedder else name
            classes = problem.labels[problem.n_train :]
            names = CLOTHES if data == "Fashion-MNIST" else list(range(10))
            unseen_over_fitted(ax, fitted, unseen, np.array(names)[classes], title)
    figure.suptitle(f"New rows of {data}, placed on a finished picture")
    legend_below(figure, ax, 6)
    return Report(tables | {"smooth": _smooth(1500 if settings.quick else 5000)}, figure)


def contest(
    embedder: str, problem: Problem
) -> tuple[dict[str, Row], dict[str, tuple[Array, Array]]]:
    """By method: its measures; and the picture with its places for the test rows."""
    fit = EMBEDDERS[embedder][1]
    with warnings.catch_warnings(action="ignore"):  # the peers' notices of coming changes
        if embedder == "UMAP":
            compile_umap(problem)
        (own, picture), own_seconds = timed(lambda: fit(problem.train))
        ours, seconds = timed(
            lambda: KernelExtension(random_state=0).fit(problem.train, picture), 3
        )
        near, near_seconds = timed(lambda: KNeighborsRegressor().fit(problem.train, picture), 3)
        methods = {
            embedder: (own.transform, own, own_seconds),
            OURS: (ours.transform, ours, seconds),
            NEIGHBORS: (near.predict, near, near_seconds),
        }
        results = {name: _measure(*method, problem, picture) for name, method in methods.items()}
    rows = {name: row for name, (row, _) in results.items()}
    rows[OURS][RESIDUAL] = ours.residuals_.max()
    return rows, {name: (picture, images) for name, (_, images) in results.items()}


def _measure(
    place: Callable[[Array], Any], model: Any, fit_seconds: float, problem: Problem, picture: Array
) -> tuple[Row, Array]:
    size = len(pickle.dumps(model, pickle.HIGHEST_PROTOCOL))  # before it has built any cache
    place(problem.test[:1])
    images, batch_seconds = timed(lambda: np.array(place(problem.test)), 5, budget=10)
    one_row_seconds = timed(lambda: place(problem.test[:1]), 300, budget=1)[1]
    costs = fit_seconds, batch_seconds, 1e3 * one_row_seconds, size / 1e6
    row = dict(zip(_COSTS, costs, strict=True))
    return row | {"accuracy": problem.accuracy(picture, images)}, images


def _tabulate(tables: dict[str, list[Row]], head: Row, rows: dict[str, Row]) -> None:
    own, ours = rows[head["picture"]], rows[OURS]
    others = {name: rows[name]["accuracy"] for name in (OURS, NEIGHBORS)}
    accuracies = {"its own transform": own["accuracy"]} | others
    tables["accuracy"].append(head | accuracies | {RESIDUAL: ours[RESIDUAL]})
    ratios = {cost.partition(" (")[0]: own[cost] / ours[cost] for cost in _COSTS}
    against_neighbors = rows[NEIGHBORS]["batch (s)"] / ours["batch (s)"]
    tables["ratios"].append(head | ratios | {f"batch of {NEIGHBORS}": against_neighbors})
    if head["picture"] == "UMAP":
        tables["costs"].append({"data": head["data"]} | {cost: ours[cost] for cost in _COSTS})


def _smooth(n_rows: int) -> list[Row]:
    roll, rows = problems.roll(n_rows), []
    for embedder in (Isomap(n_neighbors=12), PCA(2)):
        model = KernelExtension(random_state=0).fit(roll.train, embedder.fit_transform(roll.train))
        error = embedding_error(model.transform(roll.test), embedder.transform(roll.test))
        rows.append({"embedding": type(embedder).__name__, "error on new rows": error})
    return rows
