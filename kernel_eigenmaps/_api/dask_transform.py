"""Mapping a Dask array lazily. Imported only once such an array is met."""

import uuid
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from .._core.arrays import Array, output_dtype
from .._core.finite import is_finite, require_finite
from .._core.runner import Runner
from .._fit.dask_parts import shared
from .._inputs.metrics import check_values, require_measurable
from .._maps import KernelMap


def transform_lazily(X: da.Array, model: KernelMap, n_jobs: int | None) -> da.Array:
    X, dtype = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X, output_dtype(X)
    return da.map_blocks(
        _map_chunk,
        X,
        shared(replace(model, sums=None)),
        n_jobs or 1,
        chunks=(X.chunks[0], (model.coefficients.n_components,)),
        meta=np.empty((0, 0), dtype),
        name=f"transform-{uuid.uuid4().hex}",
    )


def _map_chunk(X: Array, model: KernelMap, n_jobs: int, block_info: Any = None) -> Array:
    if model.basis.metric is not None:
        first_row = block_info[0]["array-location"][0][0]
        require_measurable(X, model.basis.metric, first_row=int(np.nan_to_num(first_row)))
        if len(X):
            check_values(X, model.basis.metric)
    elif not is_finite(X):
        first_row, chunk = block_info[0]["array-location"][0][0], block_info[0]["chunk-location"][0]
        if np.isnan(first_row):
            require_finite(X, f"Chunk {chunk} of X")
        require_finite(X, first_row=first_row)
    shape, block_rows = (len(X), model.coefficients.n_components), model.basis.block_rows
    return Runner(n_jobs).fill(lambda block: model(X[block]), shape, block_rows, output_dtype(X))
