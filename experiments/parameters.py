"""The pictures of the parameter guide: one row a parameter, one panel a value."""

import warnings
from typing import Any

import numpy as np
from scipy.stats import spearmanr
from sklearn.datasets import make_swiss_roll

from kernel_eigenmaps import KernelEigenmap
from kernel_eigenmaps.datasets import make_twisted_roll

from .helpers.drawing import panels, scatter
from .helpers.report import Report, Row, Settings, progress

ROWS: dict[str, tuple[list[Any], dict[str, Any]]] = {  # the values, and the other settings
    "n_neighbors": ([3, 6, 12, 150], {}),
    "n_kernels": ([4, 16, 64, "auto"], {}),
    "bandwidth": ([0.1, 0.3, "auto", 5.0], {"n_kernels": 100, "local_dim": 0}),
    "local_dim": ([0, 1, 2, 3], {"n_kernels": 40}),
}


def run(settings: Settings) -> Report:
    X, flat = make_twisted_roll(800 if settings.quick else 3000, random_state=0)
    figure, axes = panels(len(ROWS) + 1, 4, 2, 1.15)
    for name, line in zip(progress(ROWS, "parameter"), axes, strict=False):
        values, others = ROWS[name]
        for value, ax in zip(values, line, strict=True):
            with warnings.catch_warnings(action="ignore"):  # some values are bad on purpose
                model = KernelEigenmap(random_state=0, **{name: value}, **others).fit(X)
            title = f"{name}={value!r}\nresidual {model.residuals_.max():.2f}"
            scatter(ax, model.embedding_, flat[:, 0], title, size=3)

    strip = np.random.default_rng(0).random((4000, 2)) * [2.5, 1]
    roll, position = make_swiss_roll(4000, noise=0.05, random_state=0)
    shapes = {
        "2.5×1 strip": (strip, strip),
        "swiss roll": (roll, np.column_stack([position, roll[:, 1]])),
    }
    rows: list[Row] = []
    for shape, (points, truth) in shapes.items():
        for choice in ("lowest", "independent"):
            Y = KernelEigenmap(coordinates=choice, random_state=0).fit_transform(points)
            scatter(axes[-1, len(rows)], Y, truth[:, 0], f"{shape}\ncoordinates={choice!r}", size=3)
            length, width = (abs(spearmanr(Y[:, i], truth[:, i])[0]) for i in (0, 1))
            rows.append(
                {
                    "data": shape,
                    "coordinates": choice,
                    "first, with length": length,
                    "second, with width": width,
                }
            )
    return Report({"independent": rows}, figure)
