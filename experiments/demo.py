"""The main job in small: fit on part of the digits, save, load, and map the rest."""

from typing import Any

import joblib

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, LocalityPreservingProjection

from .helpers import problems
from .helpers.drawing import bare, panels
from .helpers.report import Report, Settings, progress, timed


def run(settings: Settings) -> Report:
    problem = problems.digits()
    assert problem.labels is not None
    models: dict[str, Any] = {
        "kernel eigenmap": KernelEigenmap(random_state=0),
        "exact eigenmap + Nyström": LaplacianEigenmap(),
        "LPP, affine": LocalityPreservingProjection(),
        "LPP, raw": LocalityPreservingProjection(variant="raw"),
    }
    figure, axes = panels(1, len(models))
    path, rows = settings.output / "demo.joblib", []
    for name, ax in zip(progress(models, "method"), axes.flat, strict=True):
        model, seconds = timed(lambda name=name: models[name].fit(problem.train))  # type: ignore[misc]
        joblib.dump(model, path)
        images = joblib.load(path).transform(problem.test)
        rows.append(
            {
                "method": name,
                "distortion ratio": problem.distortion_ratio(model.embedding_),
                "held-out error": problem.held_out_error(images),
                "fit (s)": seconds,
                "saved (MB)": path.stat().st_size / 1e6,
            }
        )
        ax.scatter(*model.embedding_.T, c="0.8", s=6, linewidths=0)
        ax.scatter(*images.T, c=problem.labels[problem.n_train :], cmap="tab10", s=9, linewidths=0)
        bare(ax, name)
    joblib.dump(models["kernel eigenmap"], path)
    figure.suptitle("Digits: training rows in grey, unseen rows coloured by digit", fontsize=10)
    return Report({"digits": rows}, figure)
