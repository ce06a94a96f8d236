"""Rows that are unlike the rest must not change what the rest get."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import spearmanr
from sklearn.datasets import load_digits, load_iris, load_wine

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

DATA = {"digits": load_digits().data, "roll": gallery.roll(3000), "wide": gallery.sheet(2400, 500)}


def with_outliers(X, share):
    rng = np.random.default_rng(1)
    outliers = X.mean(axis=0) + 50 * X.std() * rng.normal(size=(int(share * len(X)), X.shape[1]))
    return np.vstack([X, outliers]), outliers


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize(("share", "way"), [(0.01, "fit"), (0.06, "fit"), (0.03, "partial_fit")])
def test_outliers_set_no_scale_and_are_what_novelty_flags(name, share, way):
    X, new = DATA[name][:-300], DATA[name][-300:]
    everything, outliers = with_outliers(X, share)
    settings = {"n_active": 12, "random_state": 0}
    clean, dirty = (getattr(KernelEigenmap(**settings), way)(rows) for rows in (X, everything))
    assert dirty.bandwidth_ == pytest.approx(clean.bandwidth_, rel=0.15)
    assert np.median(dirty.novelty(new)) == pytest.approx(np.median(clean.novelty(new)), rel=0.15)
    assert dirty.novelty(outliers).min() > 1
    assert embedding_error(dirty.transform(new), clean.transform(new)) < 0.15


def test_far_junk_does_not_set_the_heat():
    X = DATA["digits"]
    clean, dirty = (
        neighbor_graph(rows, weights="heat", on_disconnected="keep")
        for rows in (X, with_outliers(X, 0.03)[0])
    )
    assert abs(dirty[: len(X), : len(X)] - clean).max() < 0.01


def test_a_small_far_group_is_no_junk():
    X = np.vstack([gallery.sheet(3000), 0.1 * gallery.sheet(40, seed=1) + 20])
    model = KernelEigenmap(on_disconnected="keep", random_state=0).fit(X)
    assert np.median(model.novelty(0.1 * gallery.sheet(40, seed=2) + 20)) < 1


@pytest.mark.filterwarnings("ignore:The graph is disconnected|Column 12 of X")
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_novelty_flags_about_one_in_a_hundred_of_a_small_table(load):
    shares = []
    for seed in range(150):
        new, X = np.split(np.random.default_rng(seed).permutation(load().data), [30])
        shares.append(np.mean(KernelEigenmap(random_state=seed).fit(X).novelty(new) > 1))
    assert 0 < np.mean(shares) < 0.025


def short_documents(n_words):
    X, topic = gallery.documents(1100, n_words, 5)
    X = X.multiply(np.random.default_rng(0).uniform(0.9, 1.1, X.shape)).tocsr()  # no ties
    return X[:900], X[900:], topic[900:]


@pytest.mark.parametrize("options", [{}, {"radius": 1.3}, {"self_weight": 1.0}], ids=str)
def test_an_empty_document_is_no_ones_neighbor(options):
    X = short_documents(300)[0]
    padded = sparse.vstack([X[:7], sparse.csr_array((1, 300)), X[7:]], format="csr")
    W, others = neighbor_graph(padded, metric="cosine", **options), np.arange(901) != 7
    assert 0 < W[[7]][:, others].nnz <= 12
    assert_allclose(
        W[others][:, others].toarray(), neighbor_graph(X, metric="cosine", **options).toarray()
    )


@pytest.mark.parametrize("Embedder", gallery.EMBEDDERS)
@pytest.mark.parametrize("form", [sparse.csr_array, lambda X: X.toarray()])
def test_empty_documents_move_no_other(Embedder, form):
    X, new, _ = short_documents(300)
    padded = sparse.vstack([X, sparse.csr_array((3, 300))], format="csr")
    plain, model = (
        Embedder(metric="cosine", random_state=0).fit(form(rows)) for rows in (X, padded)
    )
    assert embedding_error(model.embedding_[:900], plain.embedding_) < 0.01
    assert embedding_error(model.transform(new), plain.transform(new)) < 0.01
    assert_allclose(model.transform(np.zeros((1, 300))), model.embedding_[-1:], atol=1e-9)


@pytest.mark.parametrize("n_words", [120, 1500])
def test_short_documents_are_placed_as_well_as_by_the_exact_eigenmap(n_words):
    X, new, topic = short_documents(n_words)
    kernel, exact = (
        abs(spearmanr(E(1, metric="cosine", random_state=0).fit(X).transform(new)[:, 0], topic)[0])
        for E in (KernelEigenmap, LaplacianEigenmap)
    )
    assert kernel > exact - 0.005


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_outliers_get_their_share_of_the_kernels():
    everything, outliers = with_outliers(DATA["digits"], 0.06)
    centers = KernelEigenmap(random_state=0).fit(everything).centers_
    is_far = np.linalg.norm(centers - everything.mean(axis=0), axis=1) > 200
    assert is_far.mean() == pytest.approx(len(outliers) / len(everything), abs=0.002)
