"""Small seeded problems that the tests share."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from sklearn.datasets import make_blobs

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, LocalityPreservingProjection
from kernel_eigenmaps.datasets import make_twisted_roll

VARIANTS = ["raw", "affine", "reweighted", "stochastic"]
EMBEDDERS = [KernelEigenmap, LaplacianEigenmap, LocalityPreservingProjection]


def roll(n=600, seed=0):
    return make_twisted_roll(n, random_state=seed)[0]


def sheet(n=400, n_features=24, seed=0, noise=0.01):
    """A curved 2×1.3 sheet in many dimensions; ``seed`` changes the points, not the sheet."""
    mixing = np.random.default_rng(99).normal(size=(2, n_features))
    rng = np.random.default_rng(seed)
    flat = rng.random((n, 2)) * [2, 1.3]
    return np.sin(flat @ mixing + 1) + noise * rng.normal(size=(n, n_features))


def islands(n_parts, size=30, n_features=3):
    centers = 100 * np.random.default_rng(0).normal(size=(n_parts, n_features)) * n_parts
    return make_blobs([size] * n_parts, centers=centers, random_state=0)


def random_graph(n=40, seed=0):
    W = np.triu(np.random.default_rng(seed).random((n, n)), 1)
    return W + W.T


def path(n):
    return np.eye(n, k=1) + np.eye(n, k=-1)


def line(n):
    return np.arange(n, dtype=float)[:, None]


def documents(n=1200, n_words=2000, length=20, seed=0):
    """Sparse word counts whose vocabulary drifts with a topic from 0 to 1, and that topic."""
    rng = np.random.default_rng(seed)
    topic = rng.random(n)
    words = (n_words * (0.88 * topic[:, None] + 0.12 * rng.random((n, length)))).astype(int)
    ends = np.repeat(np.arange(n), length), words.ravel()
    return sparse.csr_array((np.ones(words.size), ends), (n, n_words)), topic


def clumps(n_clumps=40, size=60, seed=0):
    """Tight groups in 12 dimensions, each joined to the next by a thin trail of points."""
    middles = 3 * np.random.default_rng(5).normal(size=(n_clumps, 12))
    rng = np.random.default_rng(seed)
    steps = rng.random((n_clumps - 1, 12, 1))
    trails = middles[:-1, None] * steps + middles[1:, None] * (1 - steps)
    X = np.vstack([np.repeat(middles, size, axis=0), trails.reshape(-1, 12)])
    return rng.permutation(X + 0.3 * rng.normal(size=X.shape))


def cells(n=1000, n_genes=150, seed=0):
    """An AnnData of log-normalised counts along three branches, with each cell's type and age."""
    rng = np.random.default_rng(seed)
    branch, age = rng.integers(3, size=n), rng.random(n)
    programs = np.random.default_rng(9).normal(size=(3, n_genes))
    counts = rng.poisson(np.exp(0.9 * age[:, None] * programs[branch]))
    X = np.log1p(counts * 2.5 * n_genes / counts.sum(axis=1, keepdims=True)).astype("f4")
    obs = {"type": pd.Categorical.from_codes(branch, ["c", "a", "b"]), "age": age}
    genes = pd.DataFrame(index=[f"gene {at}" for at in range(n_genes)])
    return AnnData(X, pd.DataFrame(obs, index=[f"cell {at}" for at in range(n)]), genes)
