"""ReferenceMap beside scanpy's ingest: labels, batches, time and size."""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scanpy as sc
from anndata import AnnData

from kernel_eigenmaps import ReferenceMap

from .helpers import data
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress, timed

LABEL, OURS, INGEST = "cell type", "ReferenceMap", "ingest"


def paul15() -> AnnData:
    counts, types = data.paul15_counts()
    cells = AnnData(
        counts.astype(np.float32),
        obs=types.astype("category").to_frame(LABEL).set_axis(counts.index.astype(str)),
    )
    sc.pp.normalize_total(cells)
    sc.pp.log1p(cells)
    return cells


def pbmc68k() -> AnnData:
    """700 blood cells from 10x Genomics (Zheng et al. 2017), which come with scanpy."""
    prepared = sc.datasets.pbmc68k_reduced()
    types = prepared.obs["bulk_labels"].to_frame(LABEL)
    return AnnData(prepared.raw.X, obs=types, var=prepared.raw.var[[]])


def run(settings: Settings) -> Report:
    rows: list[Row] = []
    alarms: list[Row] = []
    with warnings.catch_warnings(action="ignore"):  # scanpy's notices of coming changes
        loaders = {"pbmc68k_reduced": pbmc68k} | ({} if settings.quick else {"paul15": paul15})
        for name in progress(loaders, "data"):
            cells, seeds = loaders[name](), range(1 if settings.quick else 10)
            alarms.append({"data": name} | _alarm(cells, 1 if settings.quick else None))
            trials = [_trial(cells, seed, with_ingest=not settings.quick) for seed in seeds]
            for method, figures in trials[0].items():
                means = {key: float(np.mean([t[method][key] for t in trials])) for key in figures}
                rows.append({"data": name, "method": method} | means)
    figure, axes = panels(1, 1, 3, 1.8)
    axes[0, 0].barh(
        [f"{row['data']}, {row['method']}" for row in rows], [row["right"] for row in rows]
    )
    axes[0, 0].set_xlabel("share of new cells that are labelled rightly")
    return Report({"sets": rows, "alarm": alarms}, figure)


def _alarm(cells: AnnData, n_types: int | None) -> Row:
    """Each type in turn is left out of the reference, as are 30% of the other cells."""
    absent, known = [], []
    for seed, kind in enumerate(cells.obs[LABEL].cat.categories[:n_types]):
        is_absent = (cells.obs[LABEL] == kind).to_numpy()
        is_new = np.random.default_rng(seed).random(cells.n_obs) < 0.3
        reference, query = cells[~is_new & ~is_absent].copy(), cells.copy()
        sc.pp.scale(reference, max_value=10)
        sc.pp.pca(reference)
        ReferenceMap(random_state=seed).fit(reference).annotate(query)
        is_flagged = query.obs["novelty"].to_numpy() > 1
        absent.append(is_flagged[is_absent].mean())
        known.append(is_flagged[is_new & ~is_absent].mean())
    return {
        "types": len(absent),
        "known cells flagged": np.mean(known),
        "absent type flagged, mean": np.mean(absent),
        "least": min(absent),
        "most": max(absent),
    }


def _trial(cells: AnnData, seed: int, with_ingest: bool) -> dict[str, Row]:
    is_new = np.random.default_rng(seed).random(cells.n_obs) < 0.25
    reference, query = cells[~is_new].copy(), cells[is_new].copy()
    sc.pp.scale(reference, max_value=10)
    sc.pp.pca(reference)
    if with_ingest:
        sc.pp.neighbors(reference)
        sc.tl.umap(reference)
    # Every cell gets its likeliest label, as it does from ingest.
    key = "X_umap" if with_ingest else None
    model = ReferenceMap(key, labels=LABEL, unknown=None, random_state=seed)
    model.fit(reference)

    def ingest(new: AnnData) -> None:
        sc.tl.ingest(new, reference, obs=LABEL)

    figures = {OURS: _measure(model.annotate, query, model.save)}
    if with_ingest:  # it leaves the scaling to its caller, and gets the reference's for nothing
        scaled = query.copy()
        means, deviations = (reference.var[name].to_numpy() for name in ("mean", "std"))
        scaled.X = (
            ((query.to_df().to_numpy() - means) / deviations).clip(-10, 10).astype(np.float32)
        )
        figures[INGEST] = _measure(ingest, scaled, reference.write_h5ad)
    return figures


def _measure(
    annotate: Callable[[AnnData], None], query: AnnData, save: Callable[[Path], Any]
) -> Row:
    def labels_of(cells: AnnData) -> Any:
        cells = cells.copy()
        annotate(cells)
        return cells.obs[LABEL].astype(str)

    truth = query.obs[LABEL].astype(str)
    together = labels_of(query)  # which also warms it up
    commonest = truth == truth.mode()[0]
    alone, scratch = labels_of(query[commonest]), query.copy()
    with tempfile.TemporaryDirectory() as folder:
        save(path := Path(folder, "saved.h5ad"))
        size = path.stat().st_size
    return {
        "right": np.mean(together == truth),
        "same in a batch of one type": np.mean(alone == together[commonest]),
        "time (ms)": 1e3 * timed(lambda: annotate(scratch), 5, budget=1)[1],
        "file (MB)": size / 1e6,
    }
