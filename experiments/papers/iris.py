"""Iris, from a sparse graph to the complete one."""

import warnings
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, LaplacianEigenmap

from ..helpers.drawing import legend_below, panels
from ..helpers.report import Report, Row, Settings, claim, progress
from ..helpers.three_ways import (
    EXACT,
    KERNEL,
    count_components,
    draw_classes,
    embed,
    held_out,
    unseen_accuracy,
)

NEIGHBORS = (10, 30, 75, 100, 149)


def run(settings: Settings) -> Report:
    X, species = load_iris(return_X_y=True)
    # The file is sorted by species. Where all eigenvalues tie, that order would leak through.
    order = np.random.default_rng(1).permutation(len(X))
    X, species = X[order], species[order]
    unseen = held_out(len(X))
    figure, axes = panels(2, len(NEIGHBORS) + 1, 2.4, 0.8)
    names = load_iris().target_names[species]
    rows: dict[int, Row] = {}
    for k, line in zip(progress(NEIGHBORS, "graph"), axes.T, strict=False):
        graph: dict[str, Any] = {"weights": "binary", "n_neighbors": k}
        name = "all" if k == len(X) - 1 else str(k)
        rows[k] = {"neighbours": name, "components": count_components(X, **graph)}
        graph |= {"on_disconnected": "keep", "random_state": 0}
        for method, Model, ax in (
            (EXACT, LaplacianEigenmap, line[0]),
            (KERNEL, KernelEigenmap, line[1]),
        ):
            with warnings.catch_warnings():  # in the complete graph no map can be near
                warnings.filterwarnings("ignore", "The map is far")
                labels = KernelSpectralClustering(3, eigenmap=Model(**graph)).fit_predict(X)
            rows[k][f"Rand, {method}"] = adjusted_rand_score(species, labels)
            # A fifth of the rows is held out here, so the neighbours are cut in proportion.
            Y = embed(Model(3, **graph).set_params(n_neighbors=k * 4 // 5), X, unseen)
            rows[k][f"unseen, {method}"] = unseen_accuracy(Y[:, :2], unseen, species)
            title = f"{name} neighbours\nRand {rows[k][f'Rand, {method}']:z.2f}"
            draw_classes(ax, Y, unseen, names, title)
            ax.set_ylabel(method if k == NEIGHBORS[0] else "")
    flat = embed(PCA(3), X, unseen)
    labels = KMeans(3, n_init=10, random_state=0).fit_predict(PCA(2).fit_transform(X))
    pca = {
        "Rand, PCA": adjusted_rand_score(species, labels),
        "unseen, PCA": unseen_accuracy(flat[:, :2], unseen, species),
    }

    draw_classes(axes[0, -1], flat, unseen, names, f"PCA\nRand {pca['Rand, PCA']:.2f}")
    axes[1, -1].set_axis_off()
    legend_below(figure, axes[0, 0])

    claims = [
        claim(
            "two components at 10 neighbours",
            str(rows[10]["components"]),
            rows[10]["components"] == 2,
        )
    ]
    for method in (EXACT, KERNEL):
        rand = np.array([row[f"Rand, {method}"] for row in rows.values()])
        best = NEIGHBORS[rand.argmax()]
        claims += [
            claim(
                f"the best separation is at 75: {method}",
                f"at {best}, Rand {rand.max():.2f}",
                best == 75,
            ),
            claim(
                f"no structure in the complete graph (Rand under 0.1): {method}",
                f"Rand {rand[-1]:.2f}",
                rand[-1] < 0.1,
            ),
        ]
    return Report({"scores": list(rows.values()), "pca": [pca], "claims": claims}, figure)
