"""The comparison that several experiments make: exact eigenmap, kernel map and PCA."""

import warnings
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph

from .data import Array
from .drawing import bare
from .report import progress

EXACT, KERNEL = "exact eigenmap", "kernel map"
BINARY: dict[str, Any] = {"n_neighbors": 14, "weights": "binary"}


def held_out(n_rows: int) -> Array:
    """A mask of a seeded fifth of the rows."""
    return np.asarray(np.random.default_rng(0).permutation(n_rows) < n_rows // 5)


def embed(model: Any, X: Array, unseen: Array) -> Array:
    """Fit without the unseen rows, then map them all."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The graph is disconnected")  # the tables count parts
        warnings.filterwarnings("ignore", "The map is far")  # and give each map's score
        return np.asarray(model.fit(X[~unseen]).transform(X))


def three_ways(X: Array, unseen: Array, **graph: Any) -> dict[str, Array]:
    models = {
        EXACT: LaplacianEigenmap(**graph),
        KERNEL: KernelEigenmap(random_state=0, **graph),
        "PCA": PCA(2, random_state=0),
    }
    return {name: embed(models[name], X, unseen) for name in progress(models, "method")}


def count_components(X: Array, **graph: Any) -> int:
    return int(connected_components(neighbor_graph(X, on_disconnected="keep", **graph))[0])


def class_colors(labels: Array) -> dict[str, str]:
    names = sorted(set(labels) - {"other"})
    return {"other": "0.8"} | {name: f"C{at}" for at, name in enumerate(names)}


def draw_classes(ax: Any, Y: Array, unseen: Array, labels: Array, title: str) -> None:
    """Colour by class, with "other" in grey behind; unseen rows are ringed."""
    for name, color in class_colors(labels).items():
        rows = labels == name
        if rows.any():
            rings = np.where(unseen[rows] & (name != "other"), 0.7, 0)
            ax.scatter(
                *Y[rows, :2].T, color=color, s=14, edgecolors="k", linewidths=rings, label=name
            )
    bare(ax, title)


def unseen_accuracy(Y: Array, unseen: Array, labels: Array) -> float:
    classifier = KNeighborsClassifier(5).fit(Y[~unseen], labels[~unseen])
    return float(classifier.score(Y[unseen], labels[unseen]))


def purity(Y: Array, labels: Array) -> Array:
    """For each row, the share of its 5 nearest other rows that have its label."""
    neighbors = NearestNeighbors(n_neighbors=5).fit(Y).kneighbors(return_distance=False)
    return np.asarray((labels[neighbors] == labels[:, None]).mean(axis=1))
