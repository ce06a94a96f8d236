"""The contenders, and the child process that times one of them."""

import json
import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.manifold import SpectralEmbedding
from sklearn.neighbors import KNeighborsRegressor

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, LocalityPreservingProjection

from .data import Array
from .report import Row, timed


class ExactThenNeighbors:
    def fit(self, X: Array) -> Self:
        self.embedding_ = LaplacianEigenmap(random_state=0).fit_transform(X)
        self.regressor = KNeighborsRegressor(12).fit(X, self.embedding_)
        return self

    def transform(self, X: Array) -> Array:
        self.regressor.n_jobs = -1 if len(X) > 1 else None  # threads only slow a single row
        return np.asarray(self.regressor.predict(X))


class Landmarks:
    """The exact eigenmap of as many random rows as the default map has kernels."""

    def fit(self, X: Array) -> Self:
        count = min(len(X) // (10 if X.shape[1] <= 3 else 2), 4096)
        self.model = LaplacianEigenmap().fit(
            X[np.random.default_rng(0).permutation(len(X))[:count]]
        )
        self.embedding_ = self.model.transform(X)
        return self

    def transform(self, X: Array) -> Array:
        return self.model.transform(X)


def _umap() -> Any:
    from umap import UMAP

    return UMAP(n_neighbors=12, n_jobs=-1)  # a seed would confine it to one thread


def _spectral(solver: str) -> Any:
    return SpectralEmbedding(n_neighbors=12, eigen_solver=solver, n_jobs=-1, random_state=0)


CONTENDERS: dict[str, tuple[str, Callable[[], Any]]] = {
    "ours": ("KernelEigenmap", lambda: KernelEigenmap(random_state=0)),
    "one-core": ("KernelEigenmap, n_jobs=1", lambda: KernelEigenmap(random_state=0, n_jobs=1)),
    "arpack": ("SpectralEmbedding, arpack", lambda: _spectral("arpack")),
    "amg": ("SpectralEmbedding, amg", lambda: _spectral("amg")),
    "nystrom": ("exact + Nyström", lambda: LaplacianEigenmap(random_state=0)),
    "neighbors": ("exact + KNeighborsRegressor", ExactThenNeighbors),
    "landmarks": ("landmarks + Nyström", Landmarks),
    "lpp": ("LPP", lambda: LocalityPreservingProjection(random_state=0)),
    "umap": ("umap-learn", _umap),
}
NEEDS = {"amg": "pyamg", "umap": "umap"}


def peak_megabytes() -> float | None:
    status = Path("/proc/self/status")  # unlike getrusage, this forgets the parent's peak
    if not status.exists():
        return None
    return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6


def measure(name: str, folder: Path, repeats: int) -> None:
    """Time one contender, saving as it goes so that a time limit loses only the rest."""
    make, train, figures = CONTENDERS[name][1], np.load(folder / "train.npy"), Row()

    def record(new: Row) -> None:
        figures.update(new)
        (folder / f"{name}.json").write_text(json.dumps(figures))

    if name == "umap":  # compiles the code it will run; under 4,096 rows that is other code
        make().fit(train[:4200]).transform(train[-50:] + 0.01)
    wall, cpu = time.perf_counter(), time.process_time()
    model, seconds = timed(lambda: make().fit(train), repeats, budget=20)
    cores = (time.process_time() - cpu) / (time.perf_counter() - wall)
    np.save(folder / f"{name}-train.npy", model.embedding_)
    record({"fit (s)": seconds, "cores": cores, "peak (MB)": peak_megabytes()})
    record({"saved (MB)": len(pickle.dumps(model, pickle.HIGHEST_PROTOCOL)) / 1e6})
    if hasattr(model, "transform"):
        test, batch = np.load(folder / "test.npy"), np.load(folder / "batch.npy")
        images, seconds = timed(lambda: model.transform(batch), 2 * repeats, budget=10)
        np.save(folder / f"{name}-test.npy", images[: len(test)])
        record({"batch (s)": seconds})
        record(
            {"one row (ms)": 1e3 * timed(lambda: model.transform(test[:1]), 100 * repeats, 2)[1]}
        )
    if name == "ours":
        left, right = np.ones((10_000, 784), np.float32), np.ones((784, 1024), np.float32)
        record({"gemm (s)": timed(lambda: left @ right, 2 * repeats)[1]})


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
