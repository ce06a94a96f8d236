"""Clusters against known classes, and the time they take, beside scikit-learn's."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_rand_score

from kernel_eigenmaps import KernelSpectralClustering

from .helpers import problems
from .helpers.data import Array
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress, timed

SEEDS = range(3)


def run(settings: Settings) -> Report:
    loaders = {"digits": problems.digits} | ({} if settings.quick else problems.TABLES)
    rows: list[Row] = []
    for name in progress(loaders, "data"):
        problem = loaders[name]()
        assert problem.labels is not None
        rows.append({"data": name} | measure(problem.X, problem.labels))
    means = {key: np.mean([row[key] for row in rows]) for key in ("Rand", "Rand, scikit-learn")}
    rows.append({"data": "mean"} | means)

    figure, axes = panels(1, 1, 3, 1.8)
    for key, marker in zip(means, "*o", strict=True):
        axes[0, 0].plot([r[key] for r in rows], [r["data"] for r in rows], marker, label=key)
    axes[0, 0].set_xlabel("adjusted Rand index")
    axes[0, 0].legend()
    return Report({"sets": rows}, figure)


def measure(X: Array, classes: Array) -> Row:
    """Rows whose class is -1 are clustered, and not scored."""
    is_known = classes != -1
    n_clusters = len(np.unique(classes[is_known]))

    def score_and_time(make: Callable[..., Any]) -> tuple[float, float]:
        runs = [timed(partial(make(random_state=seed).fit_predict, X)) for seed in SEEDS]
        scores = [adjusted_rand_score(classes[is_known], found[is_known]) for found, _ in runs]
        return float(np.mean(scores)), min(seconds for _, seconds in runs)

    score, seconds = score_and_time(partial(KernelSpectralClustering, n_clusters))
    # It counts a point among its own neighbours.
    peer = partial(
        SpectralClustering, n_clusters, affinity="nearest_neighbors", n_neighbors=13, n_jobs=-1
    )
    with warnings.catch_warnings(action="ignore"):  # amg often stops short, and says so at length
        scores, times = zip(
            *(score_and_time(partial(peer, eigen_solver=name)) for name in ("arpack", "amg")),
            strict=True,
        )
    return {
        "clusters": n_clusters,
        "Rand": score,
        "Rand, scikit-learn": max(scores),
        "fit (s)": seconds,
        "scikit-learn's time ÷ ours": min(times) / seconds,
    }
