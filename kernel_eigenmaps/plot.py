"""Pictures of an embedding. Needs matplotlib, from the ``plot`` extra.

Each function draws on the axes it is given, or on new ones, and returns them.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._api.given_graph import read_weights
from ._api.inputs import read_finite
from ._api.kernel_eigenmap import KernelEigenmap
from ._api.mistakes import warn_if_features
from ._core.arrays import Array, dense, entry_rows
from ._core.space import unit_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["coordinate_pairs", "distortion", "embedding", "kernels", "spectrum"]


def embedding(
    Y: Any,
    new: Any = None,
    *,
    color: Any = None,
    new_color: Any = None,
    cmap: str = "viridis",
    ax: "Axes | None" = None,
) -> "Axes":
    """The first two coordinates, with the images of new points drawn over them.

    Parameters
    ----------
    Y : array-like of shape (n_samples, n_components), or a fitted embedder
        A single coordinate is drawn along a line.
    new : array-like of shape (n_new, n_components), default=None
        The output of ``transform``, drawn larger and ringed.
    color, new_color : array-like or colour, default=None
        A number or label for each point; the two share one scale.
    cmap : str, default="viridis"
    ax : matplotlib.axes.Axes, default=None
    """
    model, fitted = Y, _coordinates(Y)
    if new is not None:
        new = _coordinates(new)
        warn_if_features(new, fitted, getattr(model, "n_features_in_", None))
    ax, Y = _axes(ax), _plane(fitted)
    old_style, new_style = _colors([color, new_color], ["0.6", "tab:red"], cmap)
    ax.scatter(Y[:, 0], Y[:, 1], s=_dot_size(Y), linewidths=0, label="fitted", **old_style)
    if new is not None:
        new = _plane(new)
        size = 1.5 * _dot_size(new)
        ax.scatter(
            new[:, 0],
            new[:, 1],
            s=size,
            edgecolors="black",
            linewidths=0.4,
            label="new",
            **new_style,
        )
    ax.set(xlabel="coordinate 1", ylabel="coordinate 2")
    return ax


def spectrum(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The eigenvalues of a fitted embedder, or an array of them. A gap suggests where to cut."""
    if hasattr(model, "fit"):
        check_is_fitted(model)
    values = np.asarray(getattr(model, "eigenvalues_", model))
    ax = _axes(ax)
    ax.plot(np.arange(1, len(values) + 1), values, "o-")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="coordinate", ylabel="eigenvalue μ")
    ax.set_ylim(bottom=0)
    return ax


def coordinate_pairs(
    Y: Any, *, color: Any = None, cmap: str = "viridis", axes: Any = None
) -> Array:
    """Every pair of coordinates, in the lower triangle of a (d - 1, d - 1) array of axes.

    Y, ``color`` and ``cmap`` are as in `embedding`. A pair that lies on a curve shows a
    coordinate that is a function of the other.
    """
    Y = _coordinates(Y)
    side = Y.shape[1] - 1
    if side < 1:
        raise ValueError("coordinate_pairs needs at least 2 coordinates; got 1.")
    if axes is None:
        size = (1 + 2 * side,) * 2
        axes = _pyplot().subplots(side, side, figsize=size, layout="constrained")[1]
    if np.size(axes) != side * side:
        raise ValueError(f"{side + 1} coordinates need {side}×{side} axes; got {np.size(axes)}.")
    axes = np.reshape(axes, (side, side))
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
        else:
            embedding(Y[:, [column, row + 1]], color=color, cmap=cmap, ax=ax)
            ax.set(xlabel=f"coordinate {column + 1}", ylabel=f"coordinate {row + 2}")
    return np.asarray(axes)


def kernels(
    model: KernelEigenmap,
    X: Any = None,
    *,
    features: tuple[int, int] = (0, 1),
    ax: "Axes | None" = None,
) -> "Axes":
    """The centres, each in a circle of radius σ, over the rows of X, along two ``features``."""
    ax, centers = _axes(ax), model.centers_
    from matplotlib.collections import EllipseCollection

    if centers.shape[1] > 1 and not all(0 <= f < centers.shape[1] for f in features):
        raise ValueError(f"features must be two columns below {centers.shape[1]}; got {features}.")
    columns = list(features) if centers.shape[1] > 1 else [0]
    if X is not None:
        data = model._read_finite_query(X)
        data = unit_rows(data) if model._model.basis.chart.space.cosine else data
        points = _plane(dense(data[:, columns]))
        ax.scatter(points[:, 0], points[:, 1], c="0.75", s=_dot_size(points), linewidths=0)
    centers, diameter = _plane(centers[:, columns]), 2 * model.bandwidth_
    circles = EllipseCollection(
        diameter,
        diameter,
        0,
        units="xy",
        offsets=centers,
        offset_transform=ax.transData,
        facecolors="none",
        edgecolors="tab:blue",
        linewidths=0.6,
    )
    ax.add_collection(circles)
    ax.scatter(centers[:, 0], centers[:, 1], c="tab:blue", s=_dot_size(centers) / 2, linewidths=0)
    ax.set(xlabel=f"feature {features[0]}", ylabel=f"feature {features[1]}", aspect="equal")
    return ax


def distortion(Y: Any, W: Any, *, cmap: str = "magma_r", ax: "Axes | None" = None) -> "Axes":
    """The embedding, with each point coloured by ½ Σ_j w_ij ‖y_i - y_j‖² / d_i on the graph W.

    Dark points lie far from their neighbours in the graph: tears, and shortcuts.
    """
    Y = _coordinates(Y)
    weights = read_weights(W, len(Y), "W")
    tails, degrees = entry_rows(weights), weights.sum(axis=1)
    costs = weights.data * np.square(Y[tails] - Y[weights.indices]).sum(axis=1) / 2
    stretch = np.bincount(tails, costs, len(Y)) / np.where(degrees > 0, degrees, 1)
    ax = embedding(Y, color=stretch, cmap=cmap, ax=ax)
    ax.figure.colorbar(ax.collections[-1], ax=ax, label="distortion of the point")
    return ax


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        message = "kernel_eigenmaps.plot needs matplotlib: install it, or the plot extra."
        raise ImportError(message) from error
    return pyplot


def _axes(ax: "Axes | None") -> "Axes":
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _coordinates(Y: Any) -> Array:
    if hasattr(Y, "fit"):
        check_is_fitted(Y)
        if not hasattr(Y, "embedding_"):
            raise ValueError("This model keeps no embedding_; pass model.transform(X) instead.")
        Y = Y.embedding_
    return dense(read_finite(Y, "Y")).astype(np.float64)


def _plane(Y: Array) -> Array:
    return Y[:, :2] if Y.shape[1] > 1 else np.column_stack([Y, np.zeros(len(Y))])


def _dot_size(points: Array) -> float:
    return float(np.clip(8000 / len(points), 1, 16))


def _colors(colors: list[Any], defaults: list[str], cmap: str) -> list[dict[str, Any]]:
    """Arguments for ``scatter`` that put all per-point values on one colour scale."""
    styles = [{"color": d if c is None else c} for c, d in zip(colors, defaults, strict=True)]
    arrays = {
        i: np.asarray(c)
        for i, c in enumerate(colors)
        if np.ndim(c) == 1 and not isinstance(c, tuple)
    }
    if arrays:
        values = np.concatenate(list(arrays.values()))
        if values.dtype.kind not in "iuf":
            labels = np.unique(values)
            arrays, values = (
                {i: labels.searchsorted(a) for i, a in arrays.items()},
                np.arange(len(labels)),
            )
        for i, array in arrays.items():
            styles[i] = {
                "c": array,
                "cmap": cmap,
                "vmin": np.nanmin(values),
                "vmax": np.nanmax(values),
            }
    return styles
