"""An extension says how well it follows, and why it may not."""

import numpy as np
import openTSNE
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.manifold import TSNE, Isomap
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from kernel_eigenmaps import KernelExtension, load
from tests import gallery

DIGITS = np.random.default_rng(0).permutation(load_digits().data)
X = DIGITS[:400]
FITTED = TSNE(random_state=0).fit(X)
PICTURE = FITTED.embedding_


def fitted(X, y=None, **settings):
    return KernelExtension(random_state=0, **settings).fit(X, y)


def test_the_residuals_foretell_the_score_on_new_rows(tmp_path):
    rows, noise = gallery.sheet(6000), np.random.default_rng(0).normal(size=6000)
    Y = np.column_stack([10 * rows[:, 0], rows[:, 1] + 0.5 * rows[:, 1].std() * noise])
    fitted(rows[:4000], Y[:4000]).save(tmp_path / "model.npz")
    model = load(tmp_path / "model.npz")
    each = r2_score(Y[4000:], model.transform(rows[4000:]), multioutput="raw_values")
    assert_allclose(model.residuals_, np.sqrt(1 - each), atol=0.06)
    assert model.score(rows[4000:], Y[4000:]) == pytest.approx(each.mean())
    with pytest.raises(ValueError, match="y has 1 columns"):
        model.score(rows, Y[:, 0])


def test_a_constant_coordinate_has_no_residual():
    assert fitted(X, np.column_stack([PICTURE[:, 0], np.full(400, 0.1)])).residuals_[1] == 0


@pytest.mark.parametrize("settings", [{}, {"n_kernels": 400}, {"n_active": None}], ids=str)
def test_shuffled_rows_are_warned_of_and_an_honest_picture_is_not(settings):
    assert fitted(X, PICTURE, **settings).residuals_.max() < 0.45
    with pytest.warns(UserWarning, match="cannot follow.*same order.*metric.*n_kernels"):
        model = fitted(X, np.random.default_rng(0).permutation(PICTURE), **settings)
    assert model.residuals_.min() > 0.9


def test_too_few_kernels_are_warned_of():
    with pytest.warns(UserWarning, match="n_kernels is now 2"):
        fitted(X, PICTURE, n_kernels=2)


def test_frames_are_matched_by_their_index():
    cells = pd.DataFrame(X, index=[f"cell{i}" for i in range(400)])
    picture, expected = pd.DataFrame(PICTURE, index=cells.index), fitted(X, PICTURE)
    model = fitted(cells, picture.sort_index())
    assert_array_equal(model.embedding_, expected.embedding_)
    assert model.score(cells[:50], picture.sort_index()) == expected.score(X[:50], PICTURE[:50])
    assert_array_equal(fitted(cells, picture.reset_index(drop=True)).embedding_, model.embedding_)
    with pytest.raises(ValueError, match="by their pandas index, but that of y lacks 'cell0'"):
        model.fit(cells, picture.rename({"cell0": "other"}))


@pytest.mark.parametrize("is_renumbered", [False, True])
def test_a_plain_index_counts_as_labels_only_if_the_rows_say_so(is_renumbered):
    rows = pd.DataFrame(X).sample(frac=1, random_state=0)
    picture = pd.DataFrame(PICTURE[rows.index] if is_renumbered else PICTURE)
    assert fitted(rows, picture).score(rows, PICTURE[rows.index]) > 0.9


@pytest.mark.parametrize(
    ("embedder", "settings"),
    [
        (Isomap(n_neighbors=30, metric="correlation"), {"metric": "correlation"}),
        (Isomap(n_neighbors=30, p=1), {"metric": "manhattan"}),
        (Isomap(n_neighbors=30, p=3), {"metric": "minkowski", "metric_params": {"p": 3}}),
        (make_pipeline(PCA(20), Isomap(n_neighbors=30, metric="cosine")), {"metric": "cosine"}),
        (make_pipeline(Normalizer(), Isomap(n_neighbors=30)), {"metric": "euclidean"}),
        (FrozenEstimator(FITTED), {"metric": "euclidean"}),
        (PCA(2), {"metric": "euclidean"}),
    ],
)
def test_the_metric_is_the_embedders_unless_one_is_set(embedder, settings):
    model, other = (fitted(X, embedder=embedder, **own) for own in ({}, {"metric": "chebyshev"}))
    assert model._metric_of_fit().is_like(KernelExtension(**settings)._metric())
    assert other._metric_of_fit().name == "chebyshev"


def test_a_frozen_picture_is_not_paired_with_as_many_other_rows():
    isomap, other = FrozenEstimator(Isomap(n_neighbors=30).fit(X)), DIGITS[400:800]
    for rows in (other, X[::-1], np.vstack([X[:350], other[:50]])):
        assert fitted(rows, embedder=isomap).score(rows, isomap.transform(rows)) > 0.95
    with pytest.raises(ValueError, match="TSNE has a picture of other rows than X"):
        fitted(other, embedder=FrozenEstimator(FITTED))


def test_a_fitted_embedder_is_warned_of_and_a_frozen_one_is_followed():
    with pytest.warns(UserWarning, match="fitted already.*FrozenEstimator"):
        fitted(X, embedder=PCA(2).fit(X))
    model = fitted(X, embedder=FrozenEstimator(FITTED))
    assert_array_equal(model.embedding_, fitted(X, PICTURE).embedding_)
    with pytest.raises(ValueError, match="picture has 400 rows, but X has 300"):
        model.fit(X[:300])
    isomap = FrozenEstimator(Isomap(n_neighbors=30).fit(X))
    other = DIGITS[400:900]
    assert fitted(other, embedder=isomap).score(other, isomap.transform(other)) > 0.9


def test_opentsne_is_an_embedder_and_a_regressor_is_not():
    embedder = openTSNE.TSNE(n_iter=100, negative_gradient_method="bh")
    assert fitted(X, embedder=embedder).residuals_.max() < 0.5
    with pytest.raises(ValueError, match="embedder must be"):
        fitted(X, PICTURE, embedder=LinearRegression())
