"""Judging a fitted kernel map on other rows."""

from dataclasses import replace

import numpy as np

from .._core import measures
from .._core.arrays import Array, Matrix, row_blocks
from .._core.errors import require_memory
from .._core.rows import require_rows
from .._core.runner import Runner
from .._graph import build_graph
from .._maps import KernelMap
from .._search import ordered_rows
from .summing import basis_features

_WAYPOINTS = 8


def own_graph_distortion(model: KernelMap, X: Matrix, run: Runner) -> float:
    """The distortion of the rows' images on their own graph, built as the model's was."""
    basis = model.basis
    assert model.graph_options is not None
    own = _by_way_of_training_rows(X) if basis.is_pairwise else X
    rows = ordered_rows(own, basis.chart.space.input_metric, run)
    require_rows(rows)
    weights = build_graph(rows, model.graph_options, np.random.default_rng(0), run).weights
    if not weights.nnz:
        raise ValueError("The graph of X has no edges, so X cannot be scored. Give more rows.")
    images = model.readout.on(basis_features(basis, replace(rows, data=X), run), run)
    return measures.distortion(images, weights.sorted_indices() / weights.max())


def _by_way_of_training_rows(X: Array) -> Array:
    """Distances among new rows, given only those to the training rows: the shortest detours.

    For training rows these are the distances themselves.
    """
    n_rows, count = len(X), min(_WAYPOINTS, X.shape[1])
    require_memory(16 * n_rows**2, f"Scoring {n_rows:,} rows of distances", "Score a sample.")
    table = np.empty((n_rows, n_rows))
    for block in row_blocks(n_rows, 2**20 // (count * max(X.shape))):
        near = np.argpartition(X[block], count - 1, axis=1)[:, :count]
        first_legs = np.take_along_axis(X[block], near, axis=1).astype(np.float64)
        table[:, block] = (X[:, near] + first_legs).min(axis=2)
    table = np.minimum(table, table.T)
    np.fill_diagonal(table, 0)
    return table
