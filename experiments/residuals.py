"""``residuals_`` against the true error, from far too few kernels up to enough."""

import warnings

import numpy as np
from scipy.stats import spearmanr

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap
from kernel_eigenmaps.metrics import embedding_error

from .helpers import problems, synthetic
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress

BANDS = [(0, 0.1), (0.1, 0.2), (0.2, 0.5), (0.5, 0.7), (0.7, 1)]


def run(settings: Settings) -> Report:
    sets = {"digits": problems.digits().train}
    if not settings.quick:
        sets |= {"roll": problems.roll(20_000).train, "mammoth": problems.mammoth().train}
        for name in ("spectra", "sensor windows", "lifted roll", "activations", "noisy table"):
            generate, n_rows = synthetic.GENERATORS[name]
            sets[name] = generate(n_rows, np.random.default_rng(7))
    figure, axes = panels(1, 1, 4, 1.6)
    ax, fits = axes[0, 0], []
    for name in progress(sets, "data"):
        X = sets[name]
        exact = LaplacianEigenmap().fit_transform(X)
        with warnings.catch_warnings(action="ignore"):  # most of these maps are poor on purpose
            models = [
                KernelEigenmap(n_kernels=int(count), polish=polish, random_state=0).fit(X)
                for count in np.geomspace(16, min(len(X) // 4, 1024), 4)
                for polish in (False, "auto")
            ]
        points = [(m.residuals_.max(), embedding_error(m.embedding_, exact)) for m in models]
        ax.loglog(*np.transpose(points), "o", markersize=4, label=name)
        fits += points
    ax.set(xlabel="largest of residuals_", ylabel="error against the exact eigenmap")
    ax.legend(fontsize=8)

    residual, error = np.transpose(fits)
    bands: list[Row] = []
    for low, high in BANDS:
        inside = error[(low < residual) & (residual <= high)]
        if len(inside):
            summary = {"median error": np.median(inside), "worst error": inside.max()}
            bands.append({"largest residual": f"{low} to {high}", "fits": len(inside)} | summary)
    overall = {"fits": len(fits), "rank correlation with the error": spearmanr(residual, error)[0]}
    return Report({"bands": bands, "overall": [overall]}, figure)
