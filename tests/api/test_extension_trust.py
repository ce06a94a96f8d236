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


@pytest.mark.filterwarnings("ignore:The map cannot follow")
def test_frames_in_another_order_are_told_how_to_align():
    cells = pd.DataFrame(X, index=[f"cell{i}" for i in range(400)])
    picture = pd.DataFrame(PICTURE, index=cells.index)
    model = fitted(cells, picture.reset_index(drop=True))
    for call in (model.score, model.fit):
        with pytest.warns(UserWarning, match=r"y\.loc\[X\.index\]"):
            call(cells, picture.sort_index())


@pytest.mark.parametrize(
    ("embedder", "metric"),
    [
        (Isomap(n_neighbors=30, metric="correlation"), "euclidean"),
        (Isomap(n_neighbors=30, p=1), "euclidean"),
        (make_pipeline(PCA(20), Isomap(n_neighbors=30, metric="cosine")), "euclidean"),
        (FrozenEstimator(FITTED), "manhattan"),
    ],
)
def test_another_metric_than_the_embedders_is_warned_of(embedder, metric):
    with pytest.warns(UserWarning, match=f"embedder has metric=.*extension has metric='{metric}'"):
        fitted(X, embedder=embedder, metric=metric)


@pytest.mark.parametrize(
    ("embedder", "metric"),
    [
        (Isomap(n_neighbors=30), "l2"),
        (Isomap(n_neighbors=30, p=1), "cityblock"),
        (make_pipeline(Normalizer(), Isomap(n_neighbors=30)), "cosine"),
        (PCA(2), "manhattan"),
    ],
)
def test_the_same_metric_by_another_name_is_not(embedder, metric, recwarn):
    fitted(X, embedder=embedder, metric=metric)
    assert not recwarn.list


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
