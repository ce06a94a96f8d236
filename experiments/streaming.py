"""Large and awkwardly stored data: batches, sorted chunks, a memory map, and sparse text."""

import pickle
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
)

from .helpers import problems
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress, timed


def run(settings: Settings) -> Report:
    shrink = 25 if settings.quick else 1
    batches = _batches(2000 if settings.quick else 10_000)
    roll = problems.roll(250_000 // shrink)
    sorted_rows = [_sorted("roll, by its parameter", roll, roll.parameter)]
    if not settings.quick:
        fashion = problems.fashion(settings.output)
        sorted_rows.append(_sorted("Fashion-MNIST, by label", fashion, fashion.labels))
    large = problems.roll(10_000) if settings.quick else problems.shifted(500_000)
    tables = {
        "batches": batches,
        "sample": _sample_or_dask(large, 2000 if settings.quick else 2**17),
        "sorted": sorted_rows,
        "memmap": [_memory_map(2**31 // shrink**2, settings.output)],
        "text": _text(20_000 // shrink, 50_000 // shrink),
    }
    figure, axes = panels(1, 1, 3, 1.6)
    axes[0, 0].plot(
        [row["batches"] for row in batches], [row["held-out error"] for row in batches], "o-"
    )
    axes[0, 0].set(xlabel="batches", ylabel="held-out error", ylim=(0, None))
    return Report(tables, figure)


def _batches(size: int) -> list[Row]:
    problem, model, rows = problems.roll(size * 25 // 2), KernelEigenmap(random_state=0), []
    for count, batch in enumerate(progress(np.split(problem.train, 10), "batch"), start=1):
        error = problem.held_out_error(model.partial_fit(batch).transform(problem.test))
        if count in (1, 2, 5, 10):
            rows.append(
                {
                    "batches": count,
                    "held-out error": error,
                    "saved (MB)": len(pickle.dumps(model)) / 1e6,
                }
            )
    return rows


def _sample_or_dask(problem: problems.Problem, n_sample: int) -> list[Row]:
    """Does it pay to let every row count? The rows are shuffled, so the first are a sample."""
    inputs = {
        "in memory": problem.train,
        "Dask": da.from_array(problem.train, chunks=(50_000, -1)),
        f"a sample of {n_sample:,}": problem.train[:n_sample],
    }
    rows: list[Row] = []
    for name, X in progress(inputs.items(), "fit"):
        model, seconds = timed(partial(KernelEigenmap(10, random_state=0).fit, X))
        error = problem.held_out_error(model.transform(problem.test))
        rows.append({"fit": name, "time (s)": seconds, "held-out error": error})
    return rows


def _sorted(name: str, problem: problems.Problem, key: Any) -> Row:
    X = problem.train[np.argsort(key[: problem.n_train], kind="stable")]
    in_memory = problem.error_of(KernelEigenmap(random_state=0))
    in_parts = KernelEigenmap(random_state=0).fit(da.from_array(X, chunks=(len(X) // 10, -1)))
    chunked = KernelEigenmap(centers=in_parts.centers_, bandwidth=in_parts.bandwidth_)
    with warnings.catch_warnings(action="ignore"):  # this is the mistake that they warn of
        for chunk in progress(np.array_split(X, 10), name):
            chunked.partial_fit(chunk)
    return {
        "data, and its order": name,
        "rows": len(X),
        "in memory": in_memory,
        "Dask": problem.held_out_error(in_parts.transform(problem.test)),
        "a graph per sorted chunk": problem.held_out_error(chunked.transform(problem.test)),
    }


def _traced(call: Callable[[], Any]) -> tuple[Any, Row]:
    tracemalloc.start()
    try:
        result = call()
        return result, {
            "peak allocated (MB)": tracemalloc.get_traced_memory()[1] / 1e6,
        }
    finally:
        tracemalloc.stop()


def _memory_map(n_bytes: int, output: Path) -> Row:
    rng = np.random.default_rng(0)
    lift, n_rows = rng.normal(size=(3, 256)).astype(np.float32), n_bytes // (4 * 256)
    points = problems.roll(n_rows).X.astype(np.float32)
    model = KernelEigenmap(random_state=0).fit(points[:5000] @ lift)
    with tempfile.TemporaryDirectory(dir=output) as folder:
        path = Path(folder) / "rows.bin"
        with path.open("wb") as file:
            for block in np.array_split(points, 64):
                (block @ lift).tofile(file)
        Y, cost = _traced(
            lambda: model.transform(np.memmap(path, np.float32, "r", shape=(n_rows, 256)))
        )
    return {"file (GB)": n_bytes / 1e9, "rows": n_rows, "output (MB)": Y.nbytes / 1e6} | cost


def _text(n_documents: int, n_words: int) -> list[Row]:
    """Documents of 150 words: half follow Zipf's law, and half a topic that drifts along a line."""
    rng = np.random.default_rng(0)
    position, shape = rng.random((n_documents, 1)), (n_documents, 75)
    common = n_words ** rng.random(shape) - 1
    topical = n_words * (position + 0.03 * rng.normal(size=shape)).clip(0, 0.99999)
    words = np.hstack([common, topical]).astype(np.int32)
    entries = np.ones(words.size), (np.arange(n_documents).repeat(150), words.ravel())
    X = TfidfTransformer().fit_transform(sparse.csr_array(entries, shape=(n_documents, n_words)))
    graph: dict[str, Any] = {"metric": "cosine", "random_state": 0}
    models: list[Any] = [
        KernelEigenmap(**graph),
        LaplacianEigenmap(**graph),
        LocalityPreservingProjection(**graph),
        KernelSpectralClustering(eigenmap=KernelEigenmap(7, **graph)),
    ]
    rows = []
    for model in progress(models, "sparse text"):
        cost = _traced(partial(model.fit, X))[1]
        first = getattr(model, "eigenmap_", model).embedding_[:, 0]
        quality = {"correlation with the topic": abs(np.corrcoef(first, position[:, 0])[0, 1])}
        rows.append(
            {"estimator": type(model).__name__}
            | cost
            | quality
            | {"saved (MB)": len(pickle.dumps(model)) / 1e6}
        )
    return rows
