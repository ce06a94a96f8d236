"""Brand's figure 1: the four variants on random graphs and random features."""

import itertools

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from kernel_eigenmaps import transformational_embedding
from kernel_eigenmaps.metrics import distortion, edge_distortion

from ..helpers.data import Array
from ..helpers.drawing import panels
from ..helpers.report import Report, Row, Settings, claim, progress

N_VERTICES, N_FEATURES, BATCH = 50, 4, 1000
ORDER = ("reweighted", "affine", "stochastic", "raw")  # the paper's, best first
MEASURES = {"distortion": distortion, "edge_distortion": edge_distortion}
SETUPS = list(itertools.product(("normal", "uniform"), (2, 3), MEASURES))
Setup = tuple[str, int, str]


def run(settings: Settings) -> Report:
    n_batches = 1 if settings.quick else 1000
    disagreement = _check_against_library(np.random.default_rng(1))
    pool = Parallel(-1, backend="threading", return_as="generator")
    with threadpool_limits(1):
        results = pool(delayed(_excesses)(seed) for seed in range(n_batches))
        batches = [b for _, b in zip(progress(range(n_batches), "batch"), results, strict=True)]

    figure, axes = panels(2, 4, 2.4, 1.1)
    rows, claims = [], []
    for setup, ax in zip(SETUPS, axes.flat, strict=True):
        excess = np.hstack([batch[setup] for batch in batches])
        means, errors = excess.mean(axis=1), _standard_errors(excess)
        name = "{} Z, d = {}, {}".format(*setup)
        row: Row = {v: f"{m:.5f} ± {e:.5f}" for v, m, e in zip(ORDER, means, errors, strict=True)}
        rows.append({"set-up": name} | row)
        found = _ranking(excess)
        claims.append(claim(f"the order, with {name}", found, found == " < ".join(ORDER)))
        ax.errorbar(range(4), means, 2 * errors, fmt="o")
        ax.set_xticks(range(4), ORDER, rotation=25, fontsize=8)
        ax.set_title(name, fontsize=9)
    figure.supylabel("mean excess over the exact eigenmap", fontsize=9)
    check = {"trials": n_batches * BATCH, "largest difference from the library": disagreement}
    return Report({"excess": rows, "claims": claims, "check": [check]}, figure)


def _standard_errors(samples: Array) -> Array:
    return np.asarray(samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1]))


def _ranking(excess: Array) -> str:
    """The variants by mean, with ≈ between two whose paired difference is within 2 errors."""
    order = np.argsort(excess.mean(axis=1).round(9), kind="stable")
    text = ORDER[order[0]]
    for better, worse in itertools.pairwise(order):
        gaps = excess[worse] - excess[better]
        clear = gaps.mean() > max(2 * _standard_errors(gaps), 1e-9)
        text += f" {'<' if clear else '≈'} {ORDER[worse]}"
    return str(text)


def _draw(rng: np.random.Generator, n_trials: int) -> tuple[Array, dict[str, Array]]:
    W = np.triu(rng.random((n_trials, N_VERTICES, N_VERTICES)), 1)
    shape = n_trials, N_VERTICES, N_FEATURES
    return W + W.mT, {"normal": rng.standard_normal(shape), "uniform": rng.random(shape)}


def _modes(W: Array, degrees: Array, Z: Array) -> Array:
    """Z V for a stack of small problems, by Cholesky, the largest λ first."""
    whitened = Z @ np.linalg.inv(np.linalg.cholesky(Z.mT @ (degrees * Z))).mT
    return np.asarray(whitened @ np.linalg.eigh(whitened.mT @ (W @ whitened))[1][:, :, ::-1])


def _measures(W: Array, features: dict[str, Array]) -> dict[Setup, Array]:
    """For each set-up, an array (variant, trial)."""
    degrees = W.sum(axis=2, keepdims=True)
    volume = degrees.sum(axis=1, keepdims=True)
    results: dict[Setup, list[Array]] = {setup: [] for setup in SETUPS}
    for kind, Z in features.items():
        raw = _modes(W, degrees, Z)
        maps = {
            "raw": raw,
            "affine": _modes(W, degrees, np.concatenate([Z, np.ones_like(degrees)], axis=2)),
            "reweighted": raw / raw[:, :, :1],
        }
        # These features span the same space as Z / v₁ᵀz. A vertex near v₁ᵀz = 0 makes them
        # nearly parallel, which would break a plain Cholesky step, so orthonormalise first.
        spanning = np.linalg.qr(np.sqrt(degrees) * maps["reweighted"])[0] / np.sqrt(degrees)
        maps["stochastic"] = _modes(W, degrees, spanning)
        for variant in ORDER:
            Y = maps[variant][:, :, 1:4]
            Y = Y / np.sqrt((degrees * Y * Y).sum(axis=1, keepdims=True))
            energies = 1 - (Y * (W @ Y)).sum(axis=1)
            centered = np.sqrt(degrees) * (Y - degrees.mT @ Y / volume)
            white = np.linalg.qr(centered)[0] / np.sqrt(degrees)  # nested: serves d = 2 and 3
            spectrum = 1 - (white * (W @ white)).sum(axis=1)
            for d in (2, 3):
                results[kind, d, "distortion"].append(spectrum[:, :d].sum(axis=1))
                results[kind, d, "edge_distortion"].append(energies[:, :d].sum(axis=1))
    return {setup: np.array(values) for setup, values in results.items()}


def _excesses(seed: int) -> dict[Setup, Array]:
    W, features = _draw(np.random.default_rng([0, seed]), BATCH)
    scales = W.sum(axis=2, keepdims=True) ** -0.5
    exact = 1 - np.linalg.eigvalsh(scales * W * scales.mT)[:, -2:-5:-1]
    return {
        s: values - exact[:, : s[1]].sum(axis=1) for s, values in _measures(W, features).items()
    }


def _check_against_library(rng: np.random.Generator) -> float:
    W, features = _draw(rng, 10)
    worst = 0.0
    for (kind, d, measure), batched in _measures(W, features).items():
        for (variant, trial), value in np.ndenumerate(batched):
            result = transformational_embedding(
                W[trial], features[kind][trial], d, variant=ORDER[variant]
            )
            worst = max(worst, abs(MEASURES[measure](result.embedding, W[trial]) - value))
    if worst > 1e-6:
        raise AssertionError(f"The batched trials differ from the library by {worst:.1e}.")
    return worst
