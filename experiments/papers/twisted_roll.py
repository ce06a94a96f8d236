"""Brand's figures 3 to 6: folding and distortion on the twisted roll."""

import warnings
from typing import Any

import numpy as np

from kernel_eigenmaps import (
    KernelEigenmap,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    neighbor_graph,
)
from kernel_eigenmaps.datasets import make_twisted_roll
from kernel_eigenmaps.metrics import distortion

from ..helpers.data import Array
from ..helpers.drawing import bare, in_space, panels
from ..helpers.report import Report, Row, Settings, claim, progress

SIDE = 30
VARIANTS = ("raw", "affine", "reweighted", "stochastic")
PAPER: dict[str, Any] = {
    "n_kernels": 64,
    "n_refine": 0,
    "bandwidth": 1.0,
    "local_dim": 3,
    "n_active": None,
    "ridge": 0,
}
RATIO, FOLDED, BORDER, INSIDE, STRETCH = (
    "distortion ratio",
    "folded",
    "folded, border",
    "folded, inside",
    "stretch",
)
LOOPED = "reweighted, W + I"


def run(settings: Settings) -> Report:
    X, flat = make_twisted_roll(random_state=0)
    W = neighbor_graph(X)
    least = LaplacianEigenmap().fit(X).eigenvalues_.sum()
    draws: dict[str, list[list[float]]] = {}
    n_narrow = 0
    for seed in progress(range(2 if settings.quick else 100), "draw"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            models = {name: model.fit(X) for name, model in _models(seed).items()}
        n_narrow += any("too narrow" in str(warning.message) for warning in caught)
        if seed == 0:
            figure = _figure(models, flat)
        for name, model in models.items():
            Y = model.embedding_
            draws.setdefault(name, []).append(
                [distortion(Y, W) / least, *_folding(Y), _stretch(X, Y)]
            )
    columns = (RATIO, FOLDED, BORDER, INSIDE, STRETCH)
    median = {n: dict(zip(columns, np.median(d, axis=0), strict=True)) for n, d in draws.items()}
    rows: list[Row] = [{"map": name} | figures for name, figures in median.items()]
    for row in rows:
        row["folded, mean"] = np.mean(draws[row["map"]], axis=0)[1]
    extras = {"draws": len(draws[LOOPED]), "draws with a narrow-kernel warning": n_narrow}
    tables = {
        "medians": rows,
        "claims": _claims(median, draws),
        "inverse": [extras | _round_trip()],
    }
    return Report(tables, figure)


def _models(seed: int) -> dict[str, Any]:
    def kernel(**settings: Any) -> KernelEigenmap:
        return KernelEigenmap(random_state=seed, **PAPER, **settings)

    return (
        {"exact": LaplacianEigenmap()}
        | {v: kernel(variant=v) for v in VARIANTS}
        | {LOOPED: kernel(self_weight=1.0)}
        | {f"{v}, unnormalised": kernel(variant=v, normalize_kernels=False) for v in VARIANTS}
        | {f"LPP, {v}": LocalityPreservingProjection(variant=v) for v in ("raw", "affine")}
    )


def _folding(Y: Array) -> tuple[float, float, float]:
    """The share of grid cells that flip over: of all, within 3 cells of the border, and inside."""
    grid = Y.reshape(SIDE, SIDE, 2)
    rising, falling = grid[1:, 1:] - grid[:-1, :-1], grid[:-1, 1:] - grid[1:, :-1]
    positive = rising[..., 0] * falling[..., 1] > rising[..., 1] * falling[..., 0]
    flipped = positive != (positive.mean() > 0.5)
    inside = np.pad(np.ones((SIDE - 7, SIDE - 7), bool), 3)
    return flipped.mean(), flipped[~inside].mean(), flipped[inside].mean()


def _stretch(X: Array, Y: Array) -> float:
    """The spread of the log of how much the grid's edges are magnified; 0 is isometric."""

    def lengths(points: Array) -> Array:
        grid = points.reshape(SIDE, SIDE, -1)
        return np.hstack([np.linalg.norm(np.diff(grid, axis=a), axis=2).ravel() for a in (0, 1)])

    return float(np.log(lengths(Y).clip(1e-12) / lengths(X)).std())


def _claims(median: dict[str, Row], draws: dict[str, list[list[float]]]) -> list[Row]:
    def less(text: str, first: str, second: str, key: str) -> Row:
        a, b = median[first][key], median[second][key]
        return claim(text, f"{key} {a:.3g} against {b:.3g}", a < b)

    claims = []
    for suffix in (", unnormalised", ""):
        best = median[f"reweighted{suffix}"][BORDER]
        for variant in ("raw", "affine"):
            row = median[variant + suffix]
            measured = f"border {row[BORDER]:.2f}, inside {row[INSIDE]:.2f}"
            measured += f"; reweighted's border {best:.2f}"
            text = f"{variant}{suffix} folds at the border, and more than reweighted"
            claims.append(claim(text, measured, row[BORDER] > max(best, row[INSIDE])))
        claims.append(
            less(
                f"reweighted{suffix} folds less than exact", f"reweighted{suffix}", "exact", FOLDED
            )
        )
    spread = np.ptp([np.array(draws[variant])[:, 0] for variant in VARIANTS], axis=0).max()
    return [
        *claims,
        less("W + I is more isometric", LOOPED, "reweighted", STRETCH),
        less("affine LPP beats LPP", "LPP, affine", "LPP, raw", RATIO),
        claim(
            "(ours) normalised kernels make the four tie",
            f"ratios differ by {spread:.1g}",
            spread < 1e-6,
        ),
    ]


def _round_trip() -> Row:
    X, new = (make_twisted_roll(5000, random_state=seed)[0] for seed in (0, 1))
    model = KernelEigenmap(random_state=0).fit(X)
    misses = np.linalg.norm(model.inverse_transform(model.transform(new)) - new, axis=1)
    return {
        "round trip on 5,000 points, defaults ÷ RMS radius": np.median(misses)
        / np.sqrt(X.var(axis=0).sum())
    }


def _mesh(ax: Any, Y: Array, title: str) -> None:
    grid = Y.reshape(SIDE, SIDE, 2)
    ax.plot(grid[..., 0], grid[..., 1], color="tab:blue", linewidth=0.4)
    ax.plot(grid[..., 0].T, grid[..., 1].T, color="tab:red", linewidth=0.4)
    bare(ax, f"{title}\n{_folding(Y)[0]:.0%} folded")


def _figure(models: dict[str, Any], flat: Array) -> Any:
    figure, axes = panels(2, 4, 2.9, 0.95)
    titles = {
        "exact": "The exact eigenmap",
        "reweighted": "All four variants, normalised",
        "LPP, affine": "The best linear map",
    }
    for ax, (name, title) in zip(axes[0], titles.items(), strict=False):
        _mesh(ax, models[name].embedding_, title)
    for ax, variant in zip(axes[1], VARIANTS, strict=True):
        name = f"{variant}, unnormalised"
        _mesh(ax, models[name].embedding_, name)
    model = models["reweighted"]
    back = model.inverse_transform(model.embedding_)
    space = in_space(figure, axes[0, 3], "inverse_transform\nrolls the grid up again")
    space.scatter(*back.T, c=flat[:, 0], s=6, linewidths=0, depthshade=False)
    space.view_init(elev=8, azim=-86)
    return figure
