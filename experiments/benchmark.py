"""Every contender on every data set, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kernel_eigenmaps.metrics import distortion

from .helpers import problems
from .helpers.contenders import CONTENDERS, NEEDS
from .helpers.drawing import panels
from .helpers.problems import Problem
from .helpers.report import MissingDataError, Report, Row, Settings, progress

TIME_LIMIT = 300
CONVERGED = 1.05  # distortion on the peer's own graph, over the least possible
FIT, BATCH, ERROR = "fit (s)", "batch (s)", "held-out error"
COLUMNS = [
    FIT,
    ERROR,
    "distortion ratio",
    "15-NN accuracy",
    "converged",
    "peak (MB)",
    "saved (MB)",
    BATCH,
    "one row (ms)",
    "note",
]
PICTURE_ONLY = ("neighbors", "landmarks", "lpp", "umap")  # these run at two coordinates
# Runs that take minutes and tell nothing new. They are made if --only names the contender.
LEFT_OUT = {
    "roll-20k": ("umap",),
    "mammoth": ("umap",),
    "roll-100k": ("umap", "script"),
    "roll-1m": ("umap", "script", "neighbors"),
    "shifted-1m": ("umap", "arpack", "amg", "neighbors", "landmarks", "lpp"),
    "fashion": ("arpack",),
    "shuttle": ("umap",),
    "satellite": ("umap",),
    "paul15": ("umap",),
}
_PEER_MARKS = {
    "arpack": ("o", "tab:blue"),
    "amg": ("s", "tab:orange"),
    "script": ("^", "tab:green"),
    "umap": ("D", "tab:purple"),
}
_TICKS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
Results = dict[str, dict[tuple[str, int], Row]]  # by data, then by contender and coordinates


def run(settings: Settings) -> Report:
    loaders: dict[str, Callable[[], Problem]] = {
        "digits": problems.digits,
        **problems.TABLES,
        "roll-20k": lambda: problems.roll(20_000),
        "mammoth": problems.mammoth,
        "fashion": lambda: problems.fashion(settings.output),
        "roll-100k": lambda: problems.roll(125_000),  # four fifths are fitted
        "roll-1m": lambda: problems.roll(1_250_000),
        "shifted-1m": lambda: problems.shifted(1_000_000),
    }
    if settings.quick:
        loaders = {"digits": problems.digits}
    unknown = set(settings.only) - {*loaders, *CONTENDERS}
    if unknown:
        raise MissingDataError(f"--only takes {', '.join([*loaders, *CONTENDERS])}; got {unknown}.")
    chosen = [data for data in loaders if data in settings.only] or list(loaders)
    results: Results = {}
    costs: list[Row] = []
    for data in chosen:
        problem = loaders[data]()
        results[data] = _contests(data, problem, settings)
        costs += _costs(data, problem, results[data])
    tables = {data: list(rows.values()) for data, rows in results.items()}
    return Report({"ratios": _ratios(results), "costs": costs} | tables, _figure(results))


def _plan(data: str, settings: Settings) -> list[tuple[str, int]]:
    left_out = ("umap",) if settings.quick else LEFT_OUT.get(data, ())
    named = [name for name in CONTENDERS if name in settings.only]
    names = named or [name for name in CONTENDERS if name not in left_out]
    plan = [] if data == "shifted-1m" else [(name, 2) for name in names]
    if data != "roll-1m" and not settings.quick:
        plan += [(name, 10) for name in names if name not in PICTURE_ONLY]
    return plan


def _contests(data: str, problem: Problem, settings: Settings) -> dict[tuple[str, int], Row]:
    with tempfile.TemporaryDirectory() as temporary:
        batch = problem.test
        if data == "roll-1m":
            batch = np.vstack([batch, problems.roll(750_000).X])
        for part, rows in {"train": problem.train, "test": problem.test, "batch": batch}.items():
            np.save(Path(temporary, f"{part}.npy"), rows)
        results, least = {}, dict[tuple[bool, int], float]()
        for name, d in progress(_plan(data, settings), data):
            folder = Path(temporary, f"{name}-{d}")
            folder.mkdir()
            row = _measured(name, d, folder, 1 if settings.quick else 5)
            if FIT in row:
                row |= _judged(name, problem, folder, least)
            results[name, d] = {
                "contender": CONTENDERS[name][0],
                "d": d,
                **{c: row[c] for c in COLUMNS if c in row},
            }
    return results


def _measured(name: str, n_components: int, folder: Path, repeats: int) -> Row:
    if name in NEEDS and find_spec(NEEDS[name]) is None:
        return {"note": "not installed"}
    arguments = [name, str(n_components), str(folder), str(repeats)]
    command = [sys.executable, "-m", "experiments.helpers.contenders", *arguments]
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
    figures = folder / "figures.json"
    return (json.loads(figures.read_text()) if figures.exists() else {}) | note


def _judged(name: str, problem: Problem, folder: Path, least: dict[tuple[bool, int], float]) -> Row:
    """``least`` keeps the least distortion of each graph met, by its maker and the coordinates."""
    row, embedding = Row(), np.load(folder / "embedding.npy")
    is_eigenmap = name != "umap"  # its objective is another
    if is_eigenmap:
        row["distortion ratio"] = problem.distortion_ratio(embedding)
    if (folder / "graph.npz").exists():
        graph = sparse.csr_array(sparse.load_npz(folder / "graph.npz"))
        graph = graph - sparse.diags_array(graph.diagonal())
        key = name == "script", embedding.shape[1]
        if key not in least:
            least[key] = distortion(problems.exact_eigenmap(graph, key[1]), graph)
        row["converged"] = "yes" if distortion(embedding, graph) < CONVERGED * least[key] else "no"
    if (folder / "images.npy").exists():
        images = np.load(folder / "images.npy")
        if is_eigenmap:
            row[ERROR] = problem.held_out_error(images)
        if problem.labels is not None:
            row["15-NN accuracy"] = problem.accuracy(embedding, images)
    return row


def _costs(data: str, problem: Problem, rows: dict[tuple[str, int], Row]) -> list[Row]:
    """What the default costs at its fewest coordinates; nothing if it was not run."""
    shape = "{:,} × {:,}".format(*problem.train.shape)
    shown = "d", FIT, "peak (MB)", "saved (MB)", "one row (ms)", ERROR
    ours = [row for (name, _), row in rows.items() if name == "ours" and FIT in row]
    return [{"data": data, "fitted": shape, **{c: row.get(c) for c in shown}} for row in ours[:1]]


def _ratios(results: Results) -> list[Row]:
    """Each peer's time over ours, in the same run."""
    table = []
    for data, rows in results.items():
        for d in (d for name, d in rows if name == "ours" and FIT in rows[name, d]):
            ours = rows["ours", d]
            scikit = [rows.get((name, d), {}) for name in ("arpack", "amg")]
            converged = [row for row in scikit if row.get("converged") == "yes"]
            script, one_core = rows.get(("script", d), {}), rows.get(("one-core", d), {})
            table.append(
                {
                    "data": data,
                    "d": d,
                    "fit: scikit-learn": _quickest(scikit, ours, FIT),
                    "fit: the same, converged": _quickest(converged, ours, FIT),
                    "fit: script": _quickest([script], ours, FIT),
                    "fit: one core": _quickest([one_core], ours, FIT),
                    "batch: script": _quickest([script], ours, BATCH),
                    "one row: script": _quickest([script], ours, "one row (ms)"),
                }
            )
    return table


def _quickest(peers: list[Row], ours: Row, column: str) -> float | None:
    return min((peer[column] / ours[column] for peer in peers if column in peer), default=None)


def _figure(results: Results) -> Any:
    """Each peer's time to fit two coordinates, over ours, on each data set."""
    results = {data: rows for data, rows in results.items() if data != "shifted-1m"}
    height = 1.7 + 0.33 * len(results)
    figure, axes = panels(1, 1, height, 8.2 / height)
    ax = axes[0, 0]
    for place, rows in enumerate(results.values()):
        ours = rows.get(("ours", 2), {})
        for name, (marker, color) in _PEER_MARKS.items():
            peer = rows.get((name, 2), {})
            if FIT in ours and FIT in peer:
                face = "none" if peer.get("converged") == "no" else color
                ax.plot(peer[FIT] / ours[FIT], place, marker, color=color, mfc=face, markersize=8)
    for name, (marker, color) in _PEER_MARKS.items():
        ax.plot([], [], marker, color=color, label=CONTENDERS[name][0])
    ax.plot([], [], "o", color="0.4", mfc="none", label="hollow: it did not converge")
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xscale="log", xlabel="the peer's time ÷ ours: right of the line, we are faster")
    ax.set(xlim=(0.5, 2 * max(ax.get_xlim()[1], 10)), ylim=(max(len(results), 1) - 0.5, -0.5))
    ax.set_xticks([times for times in _TICKS if times < ax.get_xlim()[1]])
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.minorticks_off()
    ax.set_yticks(range(len(results)), list(results))
    ax.grid(color="0.9")
    ax.set_title("How many times faster KernelEigenmap fits two coordinates")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
