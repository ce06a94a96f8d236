"""Checking a Dask array. Imported only once such an array is met."""

from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array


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
