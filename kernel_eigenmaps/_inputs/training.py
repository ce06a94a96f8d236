"""From the arguments of a fit to its rows, and to its graph if that is given."""

from typing import Any

from .._core.arrays import Matrix
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .._search import ordered_rows
from .columns import in_order_of
from .graphs import read_affinities, read_weights
from .metrics import check_training_matrix, read_under
from .mistakes import check_y_is_no_graph, warn_if_few_columns_decide, warn_if_pairwise
from .rows import column_names


def read_training(
    X: Any, y: Any, graph: Any, metric: Metric, run: Runner
) -> tuple[Rows, Matrix | None]:
    """The rows of X, and the given graph if there is one. Its repeated rows stay apart."""
    matrix = read_under(X, metric)
    check_training_matrix(matrix, metric)
    if metric.name == "affinity":
        if graph is not None:
            raise ValueError("With metric='affinity', X is the graph. Leave graph=None.")
        return Rows.of(matrix, metric, run), read_affinities(matrix)
    if graph is not None:
        rows = Rows.of(matrix, metric, run, merge=False)
        points = rows.points if metric.is_euclidean else None
        return rows, read_weights(in_order_of(graph, X), matrix.shape[0], "graph", points)
    check_y_is_no_graph(y, matrix.shape[0])
    if not metric.is_pairwise:
        warn_of_mistaken_rows(matrix, metric, column_names(X))
    return ordered_rows(matrix, metric, run), None


def warn_of_mistaken_rows(X: Matrix, metric: Metric, names: list[Any] | None) -> None:
    warn_if_pairwise(X)
    warn_if_few_columns_decide(X, metric, names)
