"""Each row of the manual's tables of equivalent calls, run in both libraries."""

import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.cluster import SpectralClustering
from sklearn.manifold import SpectralEmbedding
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsTransformer

from kernel_eigenmaps import KernelSpectralClustering, LaplacianEigenmap
from kernel_eigenmaps.metrics import embedding_error

PAGE = (Path(__file__).parents[1] / "docs" / "migration.md").read_text(encoding="utf-8")
X = np.random.default_rng(0).uniform(size=(700, 3)) * [6, 4, 1]
NAMES = {
    "np": np,
    "X": X,
    "k": 10,
    "g": 2.0,
    "W": rbf_kernel(X, gamma=10),
    "G": KNeighborsTransformer(n_neighbors=15).fit_transform(X),
    "f": lambda rows: np.exp(-np.abs(rows[:, None] - rows).sum(axis=2)),
} | {
    kind.__name__: kind
    for kind in (SpectralEmbedding, SpectralClustering, LaplacianEigenmap, KernelSpectralClustering)
}


def rows_of(name):
    rows = re.findall(rf"^\| `({name}\(.*?)` \| `(.*?)` \|$", PAGE, re.MULTILINE)
    assert len(rows) == PAGE.count(f"| `{name}(") > 0
    return rows


@pytest.mark.parametrize(("theirs", "ours"), rows_of("SpectralEmbedding"))
def test_the_embeddings_agree(theirs, ours):
    theirs, ours = (eval(call, NAMES) for call in (theirs, ours))
    assert embedding_error(ours.embedding_, theirs.embedding_) < 0.01


@pytest.mark.parametrize(("theirs", "ours"), rows_of("SpectralClustering"))
def test_the_clusters_agree(theirs, ours):
    theirs, ours = (eval(call, NAMES) for call in (theirs, ours))
    assert adjusted_rand_score(ours.labels_, theirs.labels_) > 0.9
