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
    "converged",
    "peak (MB)",
    "saved (MB)",
    BATCH,
    "one row (ms)",
    "distortion ratio",
    ERROR,
    "15-NN accuracy",
    "note",
]
PICTURE_ONLY = ("neighbors", "landmarks", "lpp", "umap")  # these run at two coordinates
# Runs that take minutes and tell nothing new. They are made if --only names the contender.
LEFT_OUT = {
    "roll-20k": ("umap",),
    "mammoth": ("umap",),
    "roll-100k": ("umap", "script"),
    "roll-1m": ("umap", "script", "neighbors"),
    "fashion": ("arpack",),
    "shuttle": ("umap",),
    "satellite": ("umap",),
    "paul15": ("umap",),
}
_TICKS = [step * 10.0**power for power in range(-5, 4) for step in (1, 3)]  # seconds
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
    }
    if settings.quick:
        loaders = {"digits": problems.digits}
    unknown = set(settings.only) - {*loaders, *CONTENDERS}
    if unknown:
        raise MissingDataError(f"--only takes {', '.join([*loaders, *CONTENDERS])}; got {unknown}.")
    chosen = [data for data in loaders if data in settings.only] or list(loaders)
    results = {data: _contests(data, loaders[data](), settings) for data in chosen}
    tables = {data: list(rows.values()) for data, rows in results.items()}
    return Report({"ratios": _ratios(results)} | tables, _figure(results))


def _plan(data: str, settings: Settings) -> list[tuple[str, int]]:
    left_out = ("umap",) if settings.quick else LEFT_OUT.get(data, ())
    named = [name for name in CONTENDERS if name in settings.only]
    names = named or [name for name in CONTENDERS if name not in left_out]
    plan = [(name, 2) for name in names]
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
    """For each data set, error against fit time, and below it against ``transform`` time."""
    n_columns = min(len(results), 5)
    figure, axes = panels(2 * -(-len(results) // 5), n_columns, 2.4, 1.1 if n_columns > 2 else 3)
    for ax in axes.flat:
        ax.set_visible(False)
    handles = {}
    for position, (data, rows) in enumerate(results.items()):
        band, column = divmod(position, n_columns)
        most = max(d for _, d in rows)
        for ax, time in zip(axes[2 * band : 2 * band + 2, column], (FIT, BATCH), strict=True):
            for (name, d), row in rows.items():
                color = f"C{list(CONTENDERS).index(name)}"
                if d != most or name == "one-core" or time not in row:
                    continue
                if ERROR in row:
                    marker, size = ("*", 15) if name == "ours" else ("o", 7)
                    drawn = ax.plot(row[time], row[ERROR], marker, color=color, markersize=size)[0]
                else:
                    drawn = ax.axvline(row[time], color=color, linestyle=":")
                handles[row["contender"]] = drawn
            label = "fit time (s)" if time == FIT else "transform time (s)"
            ax.set(xscale="log", xlabel=label, ylabel=None if column else ERROR, visible=True)
            ax.set_title(f"{data}, {most} coordinates", fontsize=9)
            ax.set_xlim(ax.get_xlim()[0] / 2, ax.get_xlim()[1] * 2)
            ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
            _label_times(ax)
    title = "Lower left is better. A dotted line is the time of a contender with no held-out error."
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=5, fontsize=9, title=title
    )
    return figure


def _label_times(ax: Any) -> None:
    """Plain numbers on a logarithmic axis, and several of them however short it is."""
    low, high = ax.get_xlim()
    ax.set_xticks([time for time in _TICKS[:: 1 if high < 100 * low else 2] if low < time < high])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
