"""Judging a fitted kernel map on other rows."""

import numpy as np

from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import build_graph
from .._maps import KernelMap
from .._solve import measures
from .summing import basis_features


def own_graph_distortion(model: KernelMap, rows: Rows, run: Runner) -> float:
    """The distortion of the rows' images on their own graph, built as the model's was."""
    weights = build_graph(rows, model.graph_options, np.random.default_rng(0), run).weights
    if not weights.nnz:
        raise ValueError("The graph of X has no edges, so X cannot be scored. Give more rows.")
    images = model.readout.on(basis_features(model.basis, rows, run), run)
    return measures.distortion(images, weights.sorted_indices() / weights.max())
