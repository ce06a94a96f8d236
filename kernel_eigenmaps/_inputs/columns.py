"""Checking that the columns of a query are those of the fit, where they are not named by text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_SYMMETRY_ROWS = 200  # this many rows of a table tell how nearly symmetric it is


def label_texts(labels: Sequence[Any]) -> list[str]:
    """The labels as text that can be saved. 400, 400.0 and "400" are one label."""

    def text(label: Any) -> str:
        try:
            return repr(float(label))
        except (TypeError, ValueError):
            return str(label)

    return [text(label) for label in labels]


def require_same_columns(given: list[str], fitted: list[str]) -> None:
    """Refuse columns that differ from the fit's. Both lists are `label_texts` of one length.

    The labels 0, 1, 2 and so on may be only a frame's default, so they match any others.
    """
    if given == fitted:
        return
    if sorted(given) != sorted(fitted):
        if label_texts(range(len(given))) in (given, fitted):
            return
        try:
            if np.allclose(np.array(given, float), np.array(fitted, float), 1e-6, 0):
                return
        except ValueError:  # one side has names, which scikit-learn's warning is about
            return
    at = next(at for at, pair in enumerate(zip(given, fitted, strict=True)) if pair[0] != pair[1])
    raise ValueError(
        "The feature names should match those that were passed during fit, in the same order. "
        f"Column {at} of X is labelled {given[at]}, and was {fitted[at]}. Select the columns as "
        "they were, or pass an array."
    )


def in_row_order(table: Any) -> Any:
    """A square pandas frame with its columns in the order of its rows, if they bear those labels.

    Anything else is left as it is. So is a frame that is more nearly symmetric as it stands, whose
    rows have merely been numbered afresh.
    """
    if not _has_labels_of(table, getattr(table, "index", None)):
        return table
    ordered, step = table[table.index], len(table) // _SYMMETRY_ROWS + 1
    try:
        samples = [np.asarray(frame.iloc[::step, ::step], float) for frame in (table, ordered)]
    except (TypeError, ValueError):  # text, which the reader will name
        return table
    before, after = (np.abs(sample - sample.T).sum() for sample in samples)
    return table if before < after else ordered


def in_order_of(graph: Any, X: Any) -> Any:
    """A square frame in the order of the rows of X, if it is labelled by those."""
    graph, labels = in_row_order(graph), getattr(X, "index", None)
    is_named = hasattr(X, "iloc") and not np.array_equal(X.index, np.arange(len(X)))
    if is_named and _has_labels_of(graph, labels) and graph.index.equals(graph.columns):
        is_numbered = np.array_equal(graph.index, np.arange(len(graph)))
        return graph if is_numbered else graph.loc[labels, labels]
    return graph


def with_columns(table: Any, names: Any) -> Any:
    """A pandas frame with its columns in the order of these names, if it has just those."""
    if names is None or not hasattr(table, "iloc") or table.ndim != 2:
        return table
    own, wanted = label_texts(table.columns), label_texts(names)
    if own == wanted or len(set(own)) < len(own) or sorted(own) != sorted(wanted):
        return table
    positions = {label: at for at, label in enumerate(own)}
    return table.iloc[:, [positions[label] for label in wanted]]


def _has_labels_of(table: Any, labels: Any) -> bool:
    """Whether this is a square pandas frame whose columns are these labels in another order."""
    if not hasattr(table, "iloc") or table.ndim != 2 or table.shape != (len(labels), len(labels)):
        return False
    columns = table.columns
    return labels.is_unique and not columns.equals(labels) and set(columns) == set(labels)
