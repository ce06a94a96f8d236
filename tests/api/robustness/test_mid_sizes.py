"""Random settings on awkward data that is large enough for the lean basis and the iterations.

``KERNEL_EIGENMAPS_FUZZ`` sets the number of cases, for a longer run.
"""

import os
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap
from tests import gallery

N_CASES = int(os.environ.get("KERNEL_EIGENMAPS_FUZZ", 40))
HARD_CASES = [47, 116, 142]  # heavy loops, a clump that hangs by a thread, and a tree of bridges
DATA = {
    "line": lambda n, rng: rng.random((n, 1)),
    "lattice": lambda n, rng: rng.integers(45, size=(n, 2)),
    "roll": lambda n, rng: gallery.roll(n).astype("f4"),
    "small integers": lambda n, rng: rng.integers(4, size=(n, 7)),
    "binary": lambda n, rng: rng.random((n, 40)) < 0.1,
    "islands": lambda n, rng: gallery.islands(n // 40, 40, 6)[0],
    "heavy tails": lambda n, rng: rng.standard_cauchy((n, 5)),
    "two scales": lambda n, rng: gallery.sheet(n) * rng.choice([1e-4, 1], (n, 1)) + 1e3,
    "documents": lambda n, rng: gallery.documents(n, 400, 4)[0].multiply(rng.random((n, 1)) > 0.02),
    "wide": lambda n, rng: gallery.sheet(n, 700).astype("f4"),
}
SETTINGS = {
    "n_components": [1, 8, 25],
    "n_kernels": [64, 300],
    "n_refine": [0, 1],
    "local_dim": [0, 1],
    "n_active": [2, 3, 60],
    "bandwidth": [1e-6, 1e6],
    "ridge": [0],
    "coordinates": ["independent"],
    "polish": [False, True],
}
GRAPHS = {
    "n_neighbors": [1, 3, 40],
    "weights": ["heat", "binary"],
    "self_weight": [1.0],
    "metric": ["cosine"],
    "on_disconnected": ["keep"],
}


def some_of(choices, share, rng):
    return {k: v[rng.integers(len(v))] for k, v in choices.items() if rng.random() < share}


@pytest.mark.filterwarnings("ignore:The graph is disconnected|The map is far|n_kernels=")
@pytest.mark.parametrize("seed", sorted({*range(N_CASES), *HARD_CASES}))
def test_the_map_is_finite_its_own_embedding_and_near_the_graphs_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    name = list(DATA)[seed % len(DATA)]
    X = DATA[name](rng.choice([700, 2200]), rng)
    X = X.tocsr() if sparse.issparse(X) else X
    graph = some_of(GRAPHS, 0.25, rng) | ({"metric": "euclidean"} if name == "line" else {})
    model = KernelEigenmap(random_state=seed, **graph, **some_of(SETTINGS, 0.2, rng)).fit(X)
    images = model.transform(X)
    assert np.isfinite([images, model.embedding_]).all()
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), images)
    if model.bandwidth == "auto":  # a tiny one makes steps, on whose edges rounding decides
        assert np.mean(np.abs(images - model.embedding_) > 1e-2) < 0.02
    if model.polish is not False and model.coordinates == "lowest":
        exact = LaplacianEigenmap(model.n_components, **graph).fit(X).eigenvalues_
        assert_allclose(model.eigenvalues_, exact, rtol=0.1, atol=1e-7)
