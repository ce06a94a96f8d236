"""One of each picture in ``kernel_eigenmaps.plot``, on the twisted roll."""

import numpy as np

from kernel_eigenmaps import KernelEigenmap, neighbor_graph, plot
from kernel_eigenmaps.datasets import make_twisted_roll

from .helpers.drawing import panels
from .helpers.report import Report, Settings


def run(settings: Settings) -> Report:
    X, flat = make_twisted_roll(5000, random_state=0)
    new, new_flat = make_twisted_roll(150, random_state=1)
    model = KernelEigenmap(8, random_state=0).fit(X)
    Y = model.embedding_[:, :2]
    figure, axes = panels(1, 4, 2.8, 1.1)
    ax = axes[0]
    plot.embedding(
        model, model.transform(new), color=flat[:, 0], new_color=new_flat[:, 0], ax=ax[0]
    )
    plot.spectrum(model, ax=ax[1])
    plot.kernels(
        KernelEigenmap(n_kernels=40, random_state=0).fit(X[flat[:, 1] < 0.1]),
        X[flat[:, 1] < 0.1],
        features=(0, 2),
        ax=ax[2],
    )
    plot.distortion(Y, neighbor_graph(X), ax=ax[3])
    for cell, name in zip(ax, ("embedding", "spectrum", "kernels", "distortion"), strict=True):
        cell.set_title(f"plot.{name}", fontsize=10)

    unseen = make_twisted_roll(5000, random_state=2)[0]
    between = unseen + unseen * [1, 0, 1] / np.hypot(unseen[:, :1], unseen[:, 2:])
    rows = [
        {"points": name, "share with novelty above 1": np.mean(model.novelty(points) > 1)}
        for name, points in (
            ("unseen, on the roll", unseen),
            ("halfway between its turns", between),
        )
    ]
    return Report({"novelty": rows}, figure)
