"""Which small groups become clusters, and which join their neighbours."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_moons
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, LaplacianEigenmap


def network(n_tails, size):
    """Two communities of 300, and paths and cliques that each hang from one of their nodes."""
    rng, community = np.random.default_rng(0), np.repeat([0, 1], 300)
    chances = np.where(community[:, None] == community, 0.05, 0.01)
    tails = [np.eye(size, k=1) if at % 2 == 0 else np.ones((size, size)) for at in range(n_tails)]
    upper = sparse.block_diag([rng.random((600, 600)) < chances, *tails]).toarray()
    anchors = np.arange(n_tails) * (600 // n_tails)
    upper[anchors, 600 + size * np.arange(n_tails)] = 1
    upper = np.triu(upper, 1)
    return upper + upper.T, np.r_[community, community[anchors].repeat(size)]


@pytest.mark.parametrize(("n_tails", "size"), [(1, 3), (6, 12), (60, 5)])
@pytest.mark.parametrize("eigenmap", ["affinity", "auto", False])
def test_groups_that_hang_by_an_edge_join_their_neighbors(n_tails, size, eigenmap):
    A, community = network(n_tails, size)
    if eigenmap == "affinity":
        model = KernelSpectralClustering(2, metric="affinity", random_state=0)
        labels = model.fit_predict(sparse.csr_array(A))
    else:
        X = 8 * community[:, None] + np.random.default_rng(0).normal(size=(len(A), 4))
        X[600:, 0] += 30 + 10 * (np.arange(len(A) - 600) // size)
        model = KernelSpectralClustering(2, eigenmap=KernelEigenmap(1, polish=eigenmap))
        labels = model.set_params(random_state=0).fit_predict(X, graph=A)
    assert adjusted_rand_score(community[:600], labels[:600]) > 0.9
    assert eigenmap is False or adjusted_rand_score(community, labels) > 0.9


def test_a_cluster_that_still_comes_out_tiny_is_explained():
    A = network(1, 3)[0]
    frozen = FrozenEstimator(LaplacianEigenmap(1, metric="affinity").fit(A))
    with pytest.warns(UserWarning, match="has only . of the 603 rows.*frozen"):
        KernelSpectralClustering(2, eigenmap=frozen, random_state=0).fit(A)


@pytest.mark.parametrize("sizes", [[40, 4, 4], [60, 30, 8]])
def test_a_group_of_fewer_rows_than_n_neighbors_is_found(sizes):
    rng, voice = np.random.default_rng(0), np.repeat([0, 1, 2], sizes)
    X = rng.normal(size=(3, 128))[voice] + 0.6 * rng.normal(size=(len(voice), 128))
    labels = KernelSpectralClustering(3, metric="cosine", random_state=0).fit_predict(X)
    assert adjusted_rand_score(voice, labels) == 1


def test_a_far_value_of_a_tiny_table_is_alone_and_the_rest_are_intervals():
    x = np.array([10, 10.2, 11, 14, 19, 20, 21, 22.5, 24, 25, 60])
    labels = KernelSpectralClustering(4, random_state=0).fit_predict(x[:, None])
    assert np.count_nonzero(np.diff(labels)) == 3
    assert labels[-1] not in labels[:-1]


@pytest.mark.parametrize("n_far_groups", [1, 3])
def test_a_pipelines_memory_a_clone_and_a_pickle_keep_the_share(n_far_groups, tmp_path):
    far = np.random.default_rng(0).normal(0, 0.01, (15 * n_far_groups, 2))
    far += 6 * (1 + np.arange(len(far)) // 15)[:, None]
    X = np.vstack([make_moons(2000, noise=0.12, random_state=0)[0], far])
    steps = [("map", KernelEigenmap(1, on_disconnected="keep")), ("same", FunctionTransformer())]
    plain, cached = (
        KernelSpectralClustering(2, eigenmap=Pipeline(steps, memory=memory), random_state=0).fit(X)
        for memory in (None, str(tmp_path))
    )
    np.testing.assert_array_equal(plain.labels_, cached.labels_)
    assert np.bincount(plain.labels_).min() > 500
    inner = plain.eigenmap_[0]
    assert pickle.loads(pickle.dumps(inner)).score(X) == inner.score(X)
    np.testing.assert_array_equal(clone(inner).fit_transform(X), inner.embedding_)
