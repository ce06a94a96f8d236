"""Run the contenders, judge their output, and set the ratios against the targets."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr
from sklearn.neighbors import KNeighborsClassifier

from .helpers import problems
from .helpers.contenders import CONTENDERS, NEEDS
from .helpers.drawing import panels
from .helpers.problems import Problem
from .helpers.report import MissingDataError, Report, Row, Settings, progress, target

TIME_LIMIT = 180
FIT, BATCH, ONE_ROW, PEAK = "fit (s)", "batch (s)", "one row (ms)", "peak (MB)"
ERROR, RANK = "held-out error", "rank correlation"
Results = dict[str, dict[str, Row]]


def run(settings: Settings) -> Report:
    loaders: dict[str, Callable[[], Problem]] = {
        "digits": problems.digits,
        "roll-20k": lambda: problems.roll(20_000),
        "roll-100k": lambda: problems.roll(125_000),  # four fifths are fitted
        "roll-1m": lambda: problems.roll(1_250_000),
        "mammoth": problems.mammoth,
        "fashion": lambda: problems.fashion(settings.output),
    }
    if settings.quick:
        loaders = {"digits": problems.digits}
    unknown = set(settings.only) - {*loaders, *CONTENDERS}
    if unknown:
        raise MissingDataError(f"--only takes {', '.join([*loaders, *CONTENDERS])}; got {unknown}.")
    usual = [name for name in CONTENDERS if name != "umap" or not settings.quick]
    names = [name for name in CONTENDERS if name in settings.only] or usual
    results: Results = {}
    for data in [data for data in loaders if data in settings.only] or loaders:
        problem = loaders[data]()
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            batch = problem.test
            if data == "roll-1m":
                batch = np.vstack([batch, problems.roll(750_000).X])
            for part, rows in {
                "train": problem.train,
                "test": problem.test,
                "batch": batch,
            }.items():
                np.save(folder / f"{part}.npy", rows)
            results[data] = {
                name: _contest(name, problem, folder, 1 if settings.quick else 3)
                for name in progress(names, data)
            }
    targets = _targets(results)
    hidden = ("gemm (s)", "cores", RANK)
    tables = {
        data: [{k: v for k, v in row.items() if k not in hidden} for row in rows.values()]
        for data, rows in results.items()
    }
    return Report(tables | ({"targets": targets} if targets else {}), _figure(results))


def _contest(name: str, problem: Problem, folder: Path, repeats: int) -> Row:
    row: Row = {"contender": CONTENDERS[name][0]}
    if name in NEEDS and find_spec(NEEDS[name]) is None:
        return row | {"note": "not installed"}
    command = [
        sys.executable,
        "-m",
        "experiments.helpers.contenders",
        name,
        str(folder),
        str(repeats),
    ]
    note = {}
    try:
        child = subprocess.run(
            command,
            cwd=Path(__file__).parents[1],
            capture_output=True,
            text=True,
            timeout=TIME_LIMIT,
        )
        if child.returncode:
            print(child.stderr, file=sys.stderr)
            note = {"note": f"failed with status {child.returncode}"}
    except subprocess.TimeoutExpired:
        note = {"note": f"stopped after {TIME_LIMIT} s"}
    if not (folder / f"{name}.json").exists():
        return row | note
    row |= json.loads((folder / f"{name}.json").read_text())
    embedding = np.load(folder / f"{name}-train.npy")
    if name != "umap":  # its objective is not the eigenmap's
        row["distortion ratio"] = problem.distortion_ratio(embedding)
    if problem.parameter is not None:
        row[RANK] = abs(spearmanr(embedding[:, 0], problem.parameter[: problem.n_train])[0])
    if BATCH in row:
        images = np.load(folder / f"{name}-test.npy")
        row[ERROR] = None if name == "umap" else problem.held_out_error(images)
        if problem.labels is not None:
            known, unseen = np.split(problem.labels, [problem.n_train])
            row["15-NN accuracy"] = (
                KNeighborsClassifier(15).fit(embedding, known).score(images, unseen)
            )
    return row | note


def _targets(results: Results) -> list[Row]:
    def figure(data: str, name: str, key: str) -> Any:
        return results.get(data, {}).get(name, {}).get(key) or np.nan

    def against(data: str, name: str, key: str) -> Any:
        return figure(data, name, key) / figure(data, "ours", key)

    big, faster = "roll-1m", "times faster than"
    wanted = [
        (f"fit, Fashion-MNIST, {faster} amg", against("fashion", "amg", FIT), 6, True),
        (f"fit, roll of 1,000,000, {faster} amg", against(big, "amg", FIT), 5, True),
        ("its peak memory ÷ amg's", 1 / against(big, "amg", PEAK), 1, False),
        ("its rank correlation with the roll's parameter", figure(big, "ours", RANK), 0.999, True),
        (
            "transform, 10,000 images ÷ a float32 GEMM of 10,000×784×1,024",
            figure("fashion", "ours", BATCH) / figure("fashion", "ours", "gemm (s)"),
            3,
            False,
        ),
        (
            f"transform, 1,000,000 points, {faster} KNeighborsRegressor",
            against(big, "neighbors", BATCH),
            12,
            True,
        ),
        (
            f"transform, one row, {faster} KNeighborsRegressor",
            against(big, "neighbors", ONE_ROW),
            3,
            True,
        ),
        (
            "fit, 1,000,000 ÷ 100,000 points",
            figure(big, "ours", FIT) / figure("roll-100k", "ours", FIT),
            12,
            False,
        ),
    ]
    for data in ("fashion", big):
        wanted += [
            (f"fit, {data}, all cores, {faster} n_jobs=1", against(data, "one-core", FIT), 1, True),
            (
                f"fit, {data}, n_jobs=1, processor time ÷ elapsed",
                figure(data, "one-core", "cores"),
                1.05,
                False,
            ),
        ]
    return [target(*entry) for entry in wanted if np.isfinite(entry[1])]


def _figure(results: Results) -> Any:
    n_columns = min(len(results), 3)
    figure, axes = panels(-(-len(results) // 3), n_columns, 3.4, 1.1 if n_columns > 1 else 2)
    handles = {}
    for ax, (data, rows) in zip(axes.flat, results.items(), strict=False):
        for name, row in rows.items():
            label, color = row["contender"], f"C{list(CONTENDERS).index(name)}"
            if name == "one-core" or FIT not in row:
                continue
            if row.get(ERROR) is None:
                handles[label] = ax.axvline(row[FIT], color=color, linestyle=":")
            else:
                marker, size = ("*", 15) if name == "ours" else ("o", 7)
                handles[label] = ax.plot(
                    row[FIT], row[ERROR], marker, color=color, markersize=size
                )[0]
        ax.set(xscale="log", yscale="log", title=data, xlabel="fit time (s)", ylabel=ERROR)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    title = "A dotted line is the fit time of a contender that has no held-out error"
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=4, fontsize=8, title=title
    )
    return figure
