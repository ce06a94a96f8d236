"""Large and awkwardly stored data: batches, Dask, a memory map, and sparse text."""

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
from distributed import Client, LocalCluster
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    KernelTSNE,
    LaplacianEigenmap,
    LocalityPreservingProjection,
)

from .helpers import problems
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress, timed


def run(settings: Settings) -> Report:
    shrink = 25 if settings.quick else 1
    sets = {"roll": problems.roll(125_000 // shrink)}
    if not settings.quick:
        sets |= {
            "mammoth": problems.mammoth(),
            "letter": problems.TABLES["letter"](),
            "Fashion-MNIST": problems.fashion(settings.output),
        }
    batches = [_batches(name, problem) for name, problem in progress(sets.items(), "batches")]
    large = problems.roll(10_000) if settings.quick else problems.shifted(1_100_000)
    tables = {
        "batches": batches,
        "parts": _parts(large, 2000 if settings.quick else 2**17),
        "memmap": [_memory_map(2**31 // shrink**2, settings.output)],
        "text": _text(20_000 // shrink, 50_000 // shrink),
    }
    figure, axes = panels(1, 1, 3, 1.6)
    axes[0, 0].barh(*([row[key] for row in tables["parts"]] for key in ("fit", "held-out error")))
    axes[0, 0].set(xlabel="held-out error")
    return Report(tables, figure)


def _streamed(model: Any, X: Any, ends: Any) -> Any:
    for batch in np.split(X, ends):
        model.partial_fit(batch)
    model.transform(X[:1])  # the map is worked out when it is first needed
    return model


def _batches(name: str, problem: problems.Problem) -> Row:
    """Sorted rows go by their label, their place on the roll, or their first column."""
    X, n_rows = problem.train, problem.n_train
    key = next(key for key in (problem.labels, problem.parameter, X[:, 0]) if key is not None)
    in_order, small = X[np.argsort(key[:n_rows], kind="stable")], range(200, n_rows, 200)
    whole, whole_seconds = timed(partial(KernelEigenmap(random_state=0).fit, X))
    row: Row = {"data": name, "fit": problem.held_out_error(whole.transform(problem.test))}
    streams = {
        "small first": (X, [1, 100]),
        "small last": (X, [n_rows - 100]),
        "all small": (X, small),
        "sorted": (in_order, small),
    }
    for order, stream in streams.items():
        model, seconds = timed(partial(_streamed, KernelEigenmap(random_state=0), *stream))
        row[order] = problem.held_out_error(model.transform(problem.test))
    row["time over fit's"] = seconds / whole_seconds
    if problem.labels is not None:
        pictures = {
            "accuracy, polish=False": KernelTSNE(polish=False, random_state=0).fit(X),
            "accuracy, sorted": _streamed(KernelTSNE(random_state=0), in_order, small),
        }
        for column, model in pictures.items():
            row[column] = problem.accuracy(model.transform(X), model.transform(problem.test))
    return row


def _parts(problem: problems.Problem, n_sample: int) -> list[Row]:
    """Does it pay to let every row count? The rows are shuffled, so the first are a sample."""
    X = problem.train
    ways: dict[str, Callable[[Any], Any]] = {
        "in memory": lambda model: model.fit(X),
        f"a sample of {n_sample:,}": lambda model: model.fit(X[:n_sample]),
        "batches of 1,000": lambda model: _streamed(model, X, range(1000, len(X), 1000)),
        "Dask": lambda model: model.fit(da.from_array(X, chunks=(50_000, -1))),
    }
    rows: list[Row] = []
    local: dict[str, Any] = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster):
        for name, fitted in progress(ways.items(), "fit"):
            with warnings.catch_warnings():  # rows that are in memory make a large task graph
                warnings.filterwarnings("ignore", "Sending large graph")
                eigenmap, seconds = timed(partial(fitted, KernelEigenmap(10, random_state=0)))
                picture, picture_seconds = timed(partial(fitted, KernelTSNE(random_state=0)))
            kept = problem.neighbors_kept(picture.transform(X), picture.transform(problem.test))
            rows.append(
                {
                    "fit": name,
                    "eigenmap (s)": seconds,
                    "held-out error": problem.held_out_error(eigenmap.transform(problem.test)),
                    "picture (s)": picture_seconds,
                    "new rows' neighbours kept": kept,
                }
            )
    return rows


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
