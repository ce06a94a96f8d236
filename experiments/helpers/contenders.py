"""The contenders, and the child process that times one of them."""

import json
import pickle
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.manifold import SpectralEmbedding
from sklearn.neighbors import KNeighborsRegressor

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, LocalityPreservingProjection

from .data import Array
from .report import Row, timed
from .script import FaissScript

_FIT_BUDGET = 4  # seconds, after which no further fit is begun


@dataclass
class ExactThenNeighbors:
    n_components: int

    def fit(self, X: Array) -> Self:
        self.embedding_ = LaplacianEigenmap(self.n_components, random_state=0).fit_transform(X)
        self.regressor = KNeighborsRegressor(12).fit(X, self.embedding_)
        return self

    def transform(self, X: Array) -> Array:
        self.regressor.n_jobs = -1 if len(X) > 1 else None  # threads only slow a single row
        return np.asarray(self.regressor.predict(X))


@dataclass
class Landmarks:
    """The exact eigenmap of about as many random rows as the default map has kernels."""

    n_components: int

    def fit(self, X: Array) -> Self:
        count = min(len(X) // (10 if X.shape[1] <= 3 else 4), 4096)
        self.model = LaplacianEigenmap(self.n_components).fit(
            X[np.random.default_rng(0).permutation(len(X))[:count]]
        )
        self.embedding_ = self.model.transform(X)
        return self

    def transform(self, X: Array) -> Array:
        return self.model.transform(X)


def _umap(n_components: int) -> Any:
    from umap import UMAP

    return UMAP(12, n_components, n_jobs=-1)  # a seed would confine it to one thread


def _spectral(n_components: int, solver: str) -> Any:
    # It counts a point among its own neighbours.
    return SpectralEmbedding(
        n_components, n_neighbors=13, eigen_solver=solver, n_jobs=-1, random_state=0
    )


CONTENDERS: dict[str, tuple[str, Callable[[int], Any]]] = {
    "ours": ("KernelEigenmap", lambda d: KernelEigenmap(d, random_state=0)),
    "one-core": ("KernelEigenmap, n_jobs=1", lambda d: KernelEigenmap(d, random_state=0, n_jobs=1)),
    "arpack": ("SpectralEmbedding, arpack", lambda d: _spectral(d, "arpack")),
    "amg": ("SpectralEmbedding, amg", lambda d: _spectral(d, "amg")),
    "script": ("faiss + eigsh", FaissScript),
    "nystrom": ("exact + Nyström", lambda d: LaplacianEigenmap(d, random_state=0)),
    "neighbors": ("exact + KNeighborsRegressor", ExactThenNeighbors),
    "landmarks": ("landmarks + Nyström", Landmarks),
    "lpp": ("LPP", lambda d: LocalityPreservingProjection(d, random_state=0)),
    "umap": ("umap-learn", _umap),
}
NEEDS = {"amg": "pyamg", "script": "faiss", "umap": "umap"}


def peak_megabytes() -> float | None:
    status = Path("/proc/self/status")  # unlike getrusage, this forgets the parent's peak
    if not status.exists():
        return None
    return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6


def measure(name: str, n_components: int, folder: Path, repeats: int) -> None:
    """Time one contender, saving as it goes so that a time limit loses only the rest."""
    make, train, figures = CONTENDERS[name][1], np.load(folder.parent / "train.npy"), Row()

    def record(new: Row) -> None:
        figures.update(new)
        (folder / "figures.json").write_text(json.dumps(figures))

    if name == "umap":  # compiles the code it will run; under 4,096 rows that is other code
        make(n_components).fit(train[:4200]).transform(train[-50:] + 0.01)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model, seconds = timed(lambda: make(n_components).fit(train), repeats, _FIT_BUDGET)
    record({"fit (s)": seconds, "peak (MB)": peak_megabytes()})
    np.save(folder / "embedding.npy", model.embedding_)
    if isinstance(model, SpectralEmbedding | FaissScript):  # judged on its own graph
        sparse.save_npz(folder / "graph.npz", model.affinity_matrix_, compressed=False)
    elif name != "umap":
        stopped = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
        record({"converged": "no" if stopped else "yes"})
    record({"saved (MB)": len(pickle.dumps(model, pickle.HIGHEST_PROTOCOL)) / 1e6})
    if hasattr(model, "transform"):
        test, batch = (np.load(folder.parent / f"{part}.npy") for part in ("test", "batch"))
        images, seconds = timed(lambda: model.transform(batch), repeats, budget=2)
        np.save(folder / "images.npy", images[: len(test)])
        mapper = model.transform
        if name == "script":  # it gets the rest of its formula for nothing
            mapper = model.search
            seconds = timed(lambda: mapper(batch), repeats, budget=2)[1]
        one_row = timed(lambda: mapper(test[:1]), 100 * repeats, budget=0.5)[1]
        record({"batch (s)": seconds, "one row (ms)": 1e3 * one_row})


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]))
