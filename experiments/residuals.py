"""``residuals_`` against the true error, from far too few kernels up to the default."""

import numpy as np
from scipy.stats import spearmanr

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap
from kernel_eigenmaps.metrics import embedding_error

from .helpers import problems, synthetic
from .helpers.drawing import panels
from .helpers.report import Report, Row, Settings, progress

BANDS = [(0, 0.1), (0.1, 0.2), (0.2, 0.3), (0.3, 1)]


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
        exact, default = LaplacianEigenmap().fit_transform(X), KernelEigenmap(random_state=0).fit(X)
        counts = np.geomspace(16, len(default.centers_), 7).astype(int)[:-1]
        models = [KernelEigenmap(n_kernels=k, random_state=0).fit(X) for k in counts] + [default]
        points = [(m.residuals_.max(), embedding_error(m.embedding_, exact)) for m in models]
        ax.loglog(*np.transpose(points), "o-", markersize=4, label=name)
        fits += points
    ax.set(xlabel="largest of residuals_", ylabel="error against the exact eigenmap")
    ax.set_xticks([0.02, 0.05, 0.1, 0.2, 0.5], ["0.02", "0.05", "0.1", "0.2", "0.5"])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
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
