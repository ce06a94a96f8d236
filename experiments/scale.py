"""A sorted roll on disk, far larger than the workers' memory, fitted and mapped on Dask."""

import contextlib
import io
import os
import re
import sys
import tempfile
import threading
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster
from scipy.stats import spearmanr

from kernel_eigenmaps import KernelEigenmap

from .helpers.data import Array
from .helpers.drawing import panels, scatter
from .helpers.report import Report, Row, Settings, timed

N_FEATURES, CHUNK_ROWS = 16, 250_000


def run(settings: Settings) -> Report:
    sizes = (3000, 6000) if settings.quick else (2_000_000, 20_000_000)
    figure, axes = panels(1, 2, 3.2, 1.2)
    runs: list[Row] = []
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        for n_rows, ax in zip(sizes, axes.flat, strict=True):
            with tempfile.TemporaryDirectory(dir=settings.output) as name:
                row, stages, sample = _fit_and_map(n_rows, Path(name).resolve(), client)
            runs.append(row)
            scatter(
                ax,
                sample,
                np.arange(len(sample)),
                f"{n_rows:,} rows, by the roll's parameter",
                size=2,
            )
    return Report({"runs": runs, "stages": stages}, figure)


def _write_roll(n_rows: int, folder: Path) -> da.Array:
    """float64 files of a chunk each, in the order of the roll's parameter."""
    rng = np.random.default_rng(0)
    lift = np.linalg.qr(rng.normal(size=(N_FEATURES, 3)))[0].T
    chunks = []
    for start in range(0, n_rows, CHUNK_ROWS):
        rows = np.arange(start, min(start + CHUNK_ROWS, n_rows))
        t = 1.5 * np.pi * (1 + 2 * (rows + rng.random(len(rows))) / n_rows)
        X = np.column_stack([t * np.cos(t), 21 * rng.random(len(t)), t * np.sin(t)])
        X = (X + 0.05 * rng.normal(size=X.shape)) @ lift
        np.save(folder / f"{start}.npy", X)
        chunks.append(
            da.from_delayed(dask.delayed(np.load)(folder / f"{start}.npy"), X.shape, X.dtype)
        )
    return da.concatenate(chunks)


def _fit_and_map(n_rows: int, folder: Path, client: Client) -> tuple[Row, list[Row], Array]:
    print(f"writing {n_rows:,} rows", file=sys.stderr)
    X, model = _write_roll(n_rows, folder), KernelEigenmap(random_state=0, verbose=True)
    pids = client.run(os.getpid)
    with _Monitor(list(pids.values())) as monitor:
        with contextlib.redirect_stderr(monitor):
            fit_seconds = timed(lambda: model.fit(X))[1]
        transform_seconds = timed(lambda: da.to_npy_stack(folder / "Y", model.transform(X)))[1]
        monitor.close_stage("transform", transform_seconds)
    Y = np.vstack([np.load(folder / "Y" / f"{at}.npy") for at in range(X.numblocks[0])])
    row = {
        "rows": n_rows,
        "on disk (GB)": X.nbytes / 1e9,
        "fit (s)": fit_seconds,
        "transform (s)": transform_seconds,
        "rank correlation": abs(spearmanr(Y[:, 0], np.arange(n_rows))[0]),
        "workers restarted": len(set(pids.values()) - set(client.run(os.getpid).values())),
    }
    return row, monitor.stages, Y[:: n_rows // 10_000 + 1]


class _Monitor(io.StringIO):
    """Passes the fit's progress on, and closes a row of memory and traffic at each stage's end."""

    def __init__(self, workers: list[int]) -> None:
        super().__init__()
        self.stages: list[Row] = []
        self._stderr, self._stop = sys.stderr, threading.Event()
        self._processes = [psutil.Process(), *map(psutil.Process, workers)]
        self._peaks, self._sent = np.zeros(len(self._processes)), _loopback_bytes()
        threading.Thread(target=self._watch, daemon=True).start()

    def write(self, text: str) -> int:
        if finished := re.match(r"([a-z ]+?) +done +([\d.]+) s", text):
            self.close_stage(finished[1], float(finished[2]))
        return self._stderr.write(text)

    def close_stage(self, name: str, seconds: float) -> None:
        self._sample()
        peaks, self._peaks = self._peaks / 1e6, 0 * self._peaks
        before, self._sent = self._sent, _loopback_bytes()
        memory = {"client peak (MB)": peaks[0], "worker peak (MB)": peaks[1:].max()}
        traffic = {"traffic (MB)": (self._sent - before) / 1e6}
        self.stages.append({"stage": name, "time (s)": seconds} | memory | traffic)

    def close(self) -> None:
        self._stop.set()

    def _watch(self) -> None:
        while not self._stop.wait(0.1):
            self._sample()

    def _sample(self) -> None:
        for at, process in enumerate(self._processes):
            with contextlib.suppress(psutil.NoSuchProcess):
                self._peaks[at] = max(self._peaks[at], process.memory_info().rss)


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(counters[name].bytes_sent for name in counters if name.lower().startswith("lo"))
