"""The main job at full size: fit 60,000 images, save, and map 10,000 in a new process."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import joblib
from sklearn.manifold import SpectralEmbedding

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap

from .helpers import problems
from .helpers.data import Array
from .helpers.drawing import panels, scatter
from .helpers.report import Report, Row, Settings, progress, timed


def run(settings: Settings) -> Report:
    problem = problems.fashion(settings.output, settings.quick)
    assert problem.labels is not None
    path = settings.output / "fashion.joblib"
    rows: list[Row] = []
    for seed in progress(range(3), "seed"):
        model = KernelEigenmap(random_state=seed)
        fit_seconds = timed(lambda model=model: model.fit(problem.train))[1]  # type: ignore[misc]
        joblib.dump(model, path)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            images, map_seconds = process.submit(_load_and_map, path, problem.test).result()
        rows.append(
            {
                "method": f"KernelEigenmap, seed {seed}",
                "fit (s)": fit_seconds,
                "transform (s)": map_seconds,
                "held-out error": problem.held_out_error(images),
                "saved (MB)": path.stat().st_size / 1e6,
            }
        )
    mean = {key: sum(row[key] for row in rows) / len(rows) for key in list(rows[0])[1:]}

    exact = LaplacianEigenmap(neighbor_search="exact")
    peer = SpectralEmbedding(n_neighbors=13, eigen_solver="amg", n_jobs=-1, random_state=0)
    for other in progress([exact, peer], "peer"):
        seconds = timed(lambda other=other: other.fit(problem.train))[1]  # type: ignore[misc]
        rows.append({"method": type(other).__name__, "fit (s)": seconds})
    extended, exact_seconds = timed(lambda: exact.transform(problem.test), 3)
    rows[-2] |= {"transform (s)": exact_seconds, "held-out error": problem.held_out_error(extended)}
    ratios = {
        "fit, times faster than SpectralEmbedding with amg": rows[-1]["fit (s)"] / mean["fit (s)"],
        "transform, times faster than Nyström": exact_seconds / mean["transform (s)"],
    }
    figure, axes = panels(1, 2, 4)
    labels = problem.labels[problem.n_train :]
    scatter(axes[0, 0], images, labels, "test images, kernel eigenmap", "tab10", 3)
    scatter(axes[0, 1], extended, labels, "test images, exact eigenmap + Nyström", "tab10", 3)
    return Report({"runs": rows, "ratios": [ratios]}, figure)


def _load_and_map(path: Path, X: Array) -> tuple[Array, float]:
    model = joblib.load(path)
    return timed(lambda: model.transform(X), 3)
