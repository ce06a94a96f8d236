"""Checking a Dask array, and mapping it lazily. Imported only once such an array is met."""

import uuid
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from .._core.arrays import Array, output_dtype
from .._core.finite import is_finite, require_finite
from .._core.runner import Runner
from .._fit.dask_parts import shared
from .._maps import KernelMap
from .metric_input import require_measurable


def read_array(X: Any) -> da.Array:
    if not isinstance(X, da.Array):
        raise TypeError(f"X is a Dask {type(X).__name__}; pass X.to_dask_array(lengths=True).")
    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise ValueError(f"X must be a 2-D array of real numbers; got {X.ndim}-D, dtype {X.dtype}.")
    if type(meta_from_array(X)) not in (np.ndarray, np.memmap):
        raise TypeError(
            f"The chunks of X must be NumPy arrays; got {type(meta_from_array(X)).__name__}. "
            "Convert them with map_blocks."
        )
    # On a copy, for Dask finds chunk sizes in place.
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape[1]) else X


def transform(X: da.Array, model: KernelMap, n_jobs: int | None) -> da.Array:
    X, dtype = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X, output_dtype(X)
    return da.map_blocks(
        _map_chunk,
        X,
        shared(replace(model, sums=None)),
        n_jobs or 1,
        chunks=(X.chunks[0], (model.readout.n_components,)),
        meta=np.empty((0, 0), dtype),
        name=f"transform-{uuid.uuid4().hex}",
    )


def _map_chunk(X: Array, model: KernelMap, n_jobs: int, block_info: Any = None) -> Array:
    if model.basis.metric is not None:
        first_row = block_info[0]["array-location"][0][0]
        require_measurable(X, model.basis.metric, first_row=int(np.nan_to_num(first_row)))
    elif not is_finite(X):
        first_row, chunk = block_info[0]["array-location"][0][0], block_info[0]["chunk-location"][0]
        if np.isnan(first_row):
            require_finite(X, f"Chunk {chunk} of X")
        require_finite(X, first_row=first_row)
    shape, block_rows = (len(X), model.readout.n_components), model.basis.block_rows
    return Runner(n_jobs).fill(lambda block: model(X[block]), shape, block_rows, output_dtype(X))
