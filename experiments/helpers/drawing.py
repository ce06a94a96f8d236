"""The figures' shared layout."""

from typing import Any

from matplotlib import pyplot


def panels(n_rows: int, n_columns: int, size: float = 2.6, aspect: float = 1.0) -> tuple[Any, Any]:
    shape = size * aspect * n_columns, size * n_rows
    return pyplot.subplots(n_rows, n_columns, figsize=shape, layout="constrained", squeeze=False)


def bare(ax: Any, title: str) -> None:
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    ax.set_title(title, fontsize=9)


def scatter(
    ax: Any, Y: Any, color: Any, title: str, cmap: str = "viridis", size: float = 5
) -> None:
    ax.scatter(Y[:, 0], Y[:, 1], c=color, cmap=cmap, s=size, linewidths=0)
    bare(ax, title)
