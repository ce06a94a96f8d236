"""UMAP and two t-SNEs at their defaults, on every core."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from .data import Array
from .problems import Problem
from .report import MissingDataError


def _umap(X: Array, metric: str = "euclidean") -> tuple[Any, Array]:
    from umap import UMAP

    # This is its new pipeline, which will be the default. A seed would confine it to one thread.
    model = UMAP(metric=metric, compatibility_layout=False).fit(X)
    return model, model.embedding_


def _tsne(X: Array, metric: str = "euclidean") -> tuple[Any, Array]:
    from openTSNE import TSNE

    start = "spectral" if sparse.issparse(X) else "pca"  # its PCA takes no sparse rows
    model = TSNE(metric=metric, initialization=start, n_jobs=-1, random_state=0).fit(X)
    model -= (model.max(axis=0) + model.min(axis=0)) / 2  # or its transform would move the picture
    return model, np.array(model)


def _h2pack(X: Array, metric: str = "euclidean") -> tuple[None, Array]:
    """It takes only dense rows, and has no model that could place new ones."""
    from tsne_h2pack import TSNE

    return None, TSNE(metric=metric, n_jobs=-1, random_state=0).fit_transform(X)


EMBEDDERS = {"UMAP": ("umap", _umap), "openTSNE": ("openTSNE", _tsne)}  # the package, and the fit
PAINTERS = EMBEDDERS | {"h2pack": ("tsne_h2pack", _h2pack)}


def require(names: Iterable[str]) -> None:
    for name in names:
        if find_spec(PAINTERS[name][0]) is None:
            raise MissingDataError(f'{name} is not installed. Run: pip install ".[peers]"')


def compile_umap(problem: Problem) -> None:
    """So that a timed fit does not. Under 4,096 rows UMAP runs other code than above."""
    _umap(problem.train[:4200], problem.metric)[0].transform(problem.test[:50])
