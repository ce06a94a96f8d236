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


def unseen_over_fitted(
    ax: Any, fitted: Any, unseen: Any, color: Any, title: str, cmap: str = "tab10"
) -> None:
    size = min(max(12_000 / len(unseen), 1.5), 12)
    ax.scatter(fitted[:, 0], fitted[:, 1], c="0.87", s=size, linewidths=0)
    scatter(ax, unseen, color, title, cmap, size)
