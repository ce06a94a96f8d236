"""Belkin and Niyogi's figure 2: the swiss roll over neighbours and t, and our radius graphs."""

import itertools
from typing import Any

import numpy as np
from scipy.stats import spearmanr
from sklearn.datasets import make_swiss_roll
from sklearn.decomposition import PCA

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap
from kernel_eigenmaps.metrics import embedding_error

from ..helpers.data import Array
from ..helpers.drawing import in_space, panels, scatter
from ..helpers.report import Report, Row, Settings, claim, progress
from ..helpers.three_ways import EXACT, KERNEL, count_components, embed, held_out

NEIGHBORS, TIMES, RADII = (5, 10, 15), (5.0, 25.0, np.inf), (2.5, 4.0, 7.0)


def run(settings: Settings) -> Report:
    X, position = make_swiss_roll(2000 if settings.quick else 2500, random_state=0)
    unseen = held_out(len(X))  # leaves the paper's 2,000 to fit

    def unrolling(Y: Array) -> float:
        return max(abs(spearmanr(column[unseen], position[unseen])[0]) for column in Y.T)

    graphs: dict[str, dict[str, Any]] = {
        f"N = {n}, t = {t:g}": {"n_neighbors": n, "weights": "heat", "heat_t": t}
        for n, t in itertools.product(NEIGHBORS, TIMES)
    }
    graphs |= {
        f"radius {r:g}, t = 5": {"radius": r, "weights": "heat", "heat_t": 5.0} for r in RADII
    }
    rows: dict[str, Row] = {}
    exact_maps = {}
    for name in progress(graphs, "graph"):
        graph = graphs[name]
        exact = exact_maps[name] = embed(LaplacianEigenmap(**graph), X, unseen)
        kernel = embed(KernelEigenmap(random_state=0, **graph), X, unseen)
        rows[name] = {
            "graph": name,
            "components": count_components(X[~unseen], **graph),
            EXACT: unrolling(exact),
            KERNEL: unrolling(kernel),
            "error between them": embedding_error(kernel[unseen], exact[unseen]),
        }
    flat = embed(PCA(2), X, unseen)
    figure = _figure(X, position, unseen, exact_maps, flat)

    worst = min(row[m] for row in list(rows.values())[:9] for m in (EXACT, KERNEL))
    change = embedding_error(exact_maps["N = 5, t = 5"], exact_maps["N = 5, t = inf"])
    sharp, blunt = (rows[f"N = 15, t = {t}"][EXACT] for t in ("5", "inf"))
    claims = [
        claim(
            "the order along the roll is kept (above 0.95), unlike in PCA",
            f"at worst {worst:.3f}; PCA {unrolling(flat):.2f}",
            worst > 0.95 > unrolling(flat),
        ),
        claim(
            "with few neighbours t hardly matters (error under 0.1)",
            f"error {change:.3f} between t = 5 and ∞ at N = 5",
            change < 0.1,
        ),
        claim(
            "with more neighbours a smaller t is better (by 0.001)",
            f"{sharp:.5f} at t = 5, {blunt:.5f} at ∞, for N = 15",
            sharp > blunt + 0.001,
        ),
    ]
    return Report({"unrolling": list(rows.values()), "claims": claims}, figure)


def _figure(X: Array, position: Array, unseen: Array, maps: dict[str, Array], pca: Array) -> Any:
    figure, axes = panels(2, 3, 3.2, 1.15)
    space = in_space(figure, axes[0, 0], "The roll, coloured along its length")
    space.scatter(*X.T, c=position, s=5, linewidths=0, depthshade=False)
    title = "The first two coordinates form a horseshoe:\nboth follow the length"
    scatter(axes[0, 1], maps["N = 10, t = 25"], position, title)
    sheet = embed(KernelEigenmap(coordinates="independent", random_state=0), X, unseen)
    scatter(axes[0, 2], sheet, position, 'coordinates="independent"\nbrings some of the width back')
    scatter(axes[1, 0], pca, position, "PCA leaves it rolled up")

    order = np.argsort(position)
    axes[1, 1].scatter(position, pca[:, 0], c=position, s=2)
    for name, Y in maps.items():
        if name.startswith("N"):
            rising = Y[order, 0] * np.sign(Y[order[-1], 0])
            axes[1, 2].scatter(position[order], rising, c=position[order], s=1, linewidths=0)
    titles = "PCA mixes up the order along it", "The eigenmap keeps it, for all nine N and t"
    for ax, title in zip(axes[1, 1:], titles, strict=True):
        ax.set(xlabel="position along the roll", ylabel="first coordinate", xticks=[], yticks=[])
        ax.set_title(title, fontsize=10)
    return figure
