"""The main job in small: fit on some rows, save, load, and map the rest."""

from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.collections import LineCollection
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from kernel_eigenmaps import (
    KernelEigenmap,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    backend,
    plot,
)
from kernel_eigenmaps.datasets import make_twisted_roll

from .helpers import problems
from .helpers.drawing import bare, in_space
from .helpers.pages import DOCS, run_examples
from .helpers.problems import Problem
from .helpers.report import Report, Row, Settings, progress, timed


def run(settings: Settings) -> Report:
    readme = run_examples(DOCS.parent / "README.md")  # so that the picture is of its example
    roll = Problem(readme["X"], len(readme["known"]), parameter=readme["flat"][:, 0])
    problems_by_name = {"roll": roll, "digits": problems.digits()}
    path = settings.output / "demo.joblib"
    tables = {name: _table(problem, path) for name, problem in problems_by_name.items()}
    figure = pyplot.figure(figsize=(11.1, 7.6), layout="constrained")
    above, below = figure.subfigures(2, squeeze=False)[:, 0]
    _draw_roll(above, roll)
    tables["picture"] = _draw_digits(below, readme)
    return Report(tables, figure)


def _table(problem: Problem, path: Path) -> list[Row]:
    """It leaves the kernel eigenmap in the file."""
    models: dict[str, Any] = {
        "kernel eigenmap": KernelEigenmap(random_state=0),
        "exact eigenmap + Nyström": LaplacianEigenmap(),
        "LPP, affine": LocalityPreservingProjection(),
        "LPP, raw": LocalityPreservingProjection(variant="raw"),
    }
    rows = []
    for name in progress(models, "method"):
        model, seconds = timed(partial(models[name].fit, problem.train))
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
    joblib.dump(models["kernel eigenmap"], path)
    return rows


def _draw_sheet(space: Any) -> None:
    """As a shaded surface, for a cloud of points does not show which turn is in front."""
    grid, flat = make_twisted_roll(noise=0)
    colors = 0.25 + 0.75 * colormaps["viridis"](flat[:, 0]).reshape(30, 30, 4)
    space.plot_surface(*grid.T.reshape(3, 30, 30), facecolors=colors, rstride=1, cstride=1)
    space.view_init(elev=20, azim=-115)


def _draw_roll(figure: Any, roll: Problem) -> None:
    assert roll.parameter is not None
    axes = figure.subplots(1, 3, squeeze=False)
    faint = {"c": roll.parameter[: roll.n_train], "s": 7, "alpha": 0.4, "linewidths": 0}
    _draw_sheet(in_space(figure, axes[0, 0], "The rows lie on a rolled-up sheet"))

    refit = LaplacianEigenmap().fit_transform(roll.X)
    models = {
        "KernelEigenmap unrolls it, and places new rows": KernelEigenmap(random_state=0),
        "The best linear map folds it, and misses": LocalityPreservingProjection(),
    }
    fitted, wanted = np.split(refit, [roll.n_train])
    for ax, (title, model) in zip(axes[0, 1:], models.items(), strict=True):
        # An embedding's axes are arbitrary, so each is first turned to match the refit's.
        turn = LinearRegression().fit(model.fit_transform(roll.train), fitted).predict
        placed = turn(model.transform(roll.test))
        ax.scatter(*turn(model.embedding_).T, **faint)
        misses = list(np.stack([placed, wanted], axis=1))
        ax.add_collection(LineCollection(misses, colors="tab:red", linewidths=0.8))
        rings = {"facecolors": "none", "edgecolors": "tab:red", "s": 70}
        ax.scatter(*wanted.T, label="its place if the eigenmap is refitted with it", **rings)
        ax.scatter(*placed.T, color="black", s=12, label="a new row, placed by transform")
        bare(ax, title)
    handles, names = ax.get_legend_handles_labels()
    figure.legend(handles[::-1], names[::-1], loc="outside lower right", ncols=2, frameon=False)


def _draw_digits(figure: Any, readme: dict[str, Any]) -> list[Row]:
    """The README's picture beside the eigenmap's. Returns a row of measures for each."""
    images, digit, n_train = readme["images"], readme["digit"], len(readme["picture"].embedding_)
    digits, axes, rows = Problem(images, n_train, digit), figure.subplots(1, 3), []
    models = {
        "Two eigenvectors leave most digits in a heap": KernelEigenmap(random_state=0),
        "KernelTSNE draws them apart": clone(readme["picture"]),
    }
    for ax, (title, model) in zip(axes, models.items(), strict=False):
        seconds, placed = timed(partial(model.fit, digits.train))[1], model.transform(digits.test)
        plot.embedding(model, color=digit[:n_train], ax=ax, s=6, legend=False)
        bare(ax, title)
        rows.append(
            {
                "method": type(model).__name__,
                "neighbours kept": digits.neighbors_kept(model.embedding_, placed),
                "accuracy": digits.accuracy(model.embedding_, placed),
                "fit (s)": seconds,
                "loops": backend(),
            }
        )
    plot.embedding(model, placed, color="0.85", new_color=digit[n_train:], ax=axes[2], s=12)
    bare(axes[2], "and places new ones among their kind")
    return rows
