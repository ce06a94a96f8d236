import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator
from sklearn.datasets import load_digits, make_swiss_roll
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.manifold import Isomap
from sklearn.random_projection import GaussianRandomProjection

from kernel_eigenmaps import KernelExtension, KernelSpectralClustering, KernelTSNE, load, plot
from kernel_eigenmaps._fit.tuning import Blend
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

X, NEW = gallery.sheet(600, 6), gallery.sheet(50, 6, seed=1)
Y = np.sin(X[:, :2])


def fitted(rows=X, coordinates=Y, **settings):
    return KernelExtension(random_state=0, **settings).fit(rows, coordinates)


@pytest.mark.parametrize("embedder", [Isomap(n_neighbors=12), PCA(2)], ids=["Isomap", "PCA"])
def test_a_smooth_embedding_stays_smooth(embedder):
    train, new = np.split(make_swiss_roll(3000, noise=0.05, random_state=0)[0], [2500])
    model = fitted(train, embedder.fit_transform(train))
    expected = embedder.transform(new)
    assert embedding_error(model.transform(new), expected) < 0.03
    assert np.abs(model.transform(new) - expected).mean() < 0.02 * expected.std()


def test_new_rows_land_on_their_island_and_not_in_the_gaps():
    rows, digit = load_digits(return_X_y=True)
    islands = 10 * np.column_stack([digit % 4, digit // 4])
    scattered = islands + 0.3 * np.random.default_rng(0).normal(size=islands.shape)
    model = fitted(rows[:1400], scattered[:1400])
    misses = np.linalg.norm(model.transform(rows[1400:]) - islands[1400:], axis=1)
    assert np.mean(misses < 1.5) > 0.85


@pytest.mark.parametrize("n_features", [3, 6])
@pytest.mark.parametrize(("scale", "offset"), [(-1e-9, 0), (1e6, 1e9)])
def test_the_map_and_its_inverse_follow_the_units_of_y(n_features, scale, offset):
    rows, new = X[:, :n_features], NEW[:, :n_features]
    plain, model = fitted(rows), fitted(rows, Y * scale + offset)
    assert_allclose((model.transform(new) - offset) / scale, plain.transform(new), atol=1e-6)
    assert_allclose(model.embedding_, model.transform(rows), rtol=1e-9, atol=1e-9 * abs(scale))
    back, expected = (m.inverse_transform(m.transform(new)) for m in (model, plain))
    assert_allclose(back, expected, atol=1e-4)


def test_the_jacobian_is_the_derivative_and_far_rows_are_novel():
    model, step = fitted(), 1e-7 * np.arange(6)
    change = model.transform(NEW + step) - model.transform(NEW - step)
    assert_allclose(change, 2 * model.jacobian(NEW) @ step, atol=1e-9)
    assert np.median(model.novelty(NEW)) < 1 < model.novelty(NEW + 50).min()


def test_equal_rows_get_the_mean_of_their_coordinates():
    twice = fitted(np.vstack([X, X]), np.vstack([Y + 3, Y - 3]))
    assert_allclose(twice.embedding_, np.tile(fitted().embedding_, (2, 1)), atol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [{"n_kernels": 600}, {"n_kernels": 20, "n_active": None}, {"n_active": 3}, {"metric": "l1"}],
    ids=str,
)
def test_other_bases_follow_too(settings):
    assert embedding_error(fitted(**settings).transform(NEW), np.sin(NEW[:, :2])) < 0.25


def test_distances_serve_as_well_as_the_rows():
    by_name, model = fitted(metric="l1"), fitted(cdist(X, X, "cityblock"), metric="precomputed")
    assert_allclose(model.transform(cdist(NEW, X, "cityblock")), by_name.transform(NEW), atol=1e-9)


@pytest.mark.parametrize("n_rows", [2, 3, 9])
def test_a_few_rows_with_more_coordinates_than_kernels(n_rows, tmp_path):
    fitted(X[:n_rows], X[:n_rows]).save(tmp_path / "model.npz")
    assert np.isfinite(load(tmp_path / "model.npz").transform(NEW)).all()


@pytest.mark.filterwarnings("ignore:X does not have valid")
@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, pd.DataFrame, pl.DataFrame, sparse.csr_array, da.from_array]
)
def test_every_form_of_x_and_y(form):
    assert_allclose(fitted(form(X), form(Y)).transform(NEW), fitted().transform(NEW), atol=1e-9)


def test_one_coordinate_and_several_columns_of_integers_are_coordinates():
    assert fitted(X, pd.Series(Y[:, 0])).transform(NEW).shape == (50, 1)
    assert fitted(X, (100 * Y).astype(int)).transform(NEW).shape == (50, 2)
    assert_array_equal(fitted(X, np.ones((600, 2))).transform(NEW), 1)


CLASSES = np.arange(600) % 3


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (None, "requires y"),
        (Y[1:], "599 rows, but X has 600"),
        (np.where(np.arange(600)[:, None] == 7, np.nan, Y), "NaN.*row 7"),
        (1e20 * Y, "Scale it"),
        (Y[:, :, None], "shape"),
        (CLASSES, "class labels.*integers"),
        (CLASSES[:, None].tolist(), "class labels.*integers"),
        (CLASSES > 0, "class labels"),
        (pd.Series(CLASSES, dtype="Int64"), "class labels.*integers"),
        (pl.DataFrame({"kind": CLASSES}), "class labels.*integers"),
        (CLASSES.astype(str), "class labels.*strings"),
        (pl.Series(CLASSES.astype(str), dtype=pl.Categorical), "class labels.*categories"),
        (pd.Categorical(CLASSES / 2), "class labels.*categories"),
        (pd.DataFrame({"kind": pd.Categorical(CLASSES / 2)}), "class labels.*categories"),
        (pa.array(CLASSES / 2).dictionary_encode(), "class labels.*categories"),
        (pa.table({"kind": CLASSES}), "class labels.*integers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_y_is_refused_and_the_earlier_model_stays(y, cause):
    model = fitted(X[:50], Y[:50])
    before = model.transform(NEW)
    with pytest.raises(ValueError, match=cause):
        model.fit(X, y)
    assert_array_equal(model.transform(NEW), before)


class Hoarder(BaseEstimator):
    """It spoils its input, and keeps it."""

    def fit_transform(self, X):
        self.kept_, coordinates = np.tile(X, 50), np.sin(X[:, :2])
        X[:] = 0
        return coordinates


def test_the_embedder_is_cloned_dropped_and_left_out_of_the_archive(tmp_path):
    rows = X.copy()
    model = fitted(rows, None, embedder=Hoarder())
    assert_array_equal(rows, X)
    assert_array_equal(model.transform(NEW), fitted().transform(NEW))
    assert len(pickle.dumps(model)) < len(pickle.dumps(fitted())) + 200
    clusters = KernelSpectralClustering(3, eigenmap=model).fit(X)
    for estimator in (model, clusters):
        estimator.save(tmp_path / "model.npz")
        assert b"Hoarder" not in (tmp_path / "model.npz").read_bytes()
    loaded = load(tmp_path / "model.npz")
    assert (loaded.eigenmap_.embedder, type(model.embedder)) == (None, Hoarder)
    assert_array_equal(loaded.predict(NEW), clusters.predict(NEW))


def test_the_embedder_gets_y_and_a_seed_unless_it_has_one():
    supervised, classes = LinearDiscriminantAnalysis(), (X[:, 0] > np.median(X[:, 0])).astype(int)
    expected = fitted(X, LinearDiscriminantAnalysis().fit_transform(X, classes))
    assert_array_equal(fitted(X, classes, embedder=supervised).embedding_, expected.embedding_)
    for own, used in ((None, 0), (5, 5)):
        model = fitted(X, None, embedder=GaussianRandomProjection(2, random_state=own))
        expected = fitted(X, GaussianRandomProjection(2, random_state=used).fit_transform(X))
        assert_array_equal(model.embedding_, expected.embedding_)


@pytest.mark.parametrize("embedder", [None, PCA(2)])
def test_a_large_dask_array_is_sampled_and_mapped_lazily(embedder, tuning):
    tuning(whole_rows=0, part_rows=1024)
    rows = gallery.sheet(3000, 3)
    flat = PCA(2).fit_transform(rows)
    model = KernelExtension(embedder, random_state=0)
    images = model.fit_transform(da.from_array(rows, (700, 2)), da.from_array(flat, (500, 2)))
    assert isinstance(images, da.Array)
    assert embedding_error(images.compute(), flat) < 0.05
    assert not hasattr(model, "embedding_")


def test_it_gives_frames_and_can_be_drawn():
    model = fitted().set_output(transform="pandas")
    assert list(model.transform(NEW)) == ["kernelextension0", "kernelextension1"]
    assert_array_equal(plot.embedding(model).collections[0].get_offsets(), model.embedding_)


def test_a_kernel_that_is_no_rows_nearest_still_takes_the_place_of_its_rows():
    X = gallery.clumps()
    picture = np.where(X[:, :1] > np.median(X[:, 0]), 1.0, -1.0)
    for seed in range(3):
        model = KernelExtension(random_state=seed).fit(X, picture)
        centers = model.centers_[np.abs(model.centers_[:, 0] - np.median(X[:, 0])) > 1]
        assert np.abs(model.transform(centers)).min() > 0.5


def test_rows_settle_on_a_picture_with_gaps_and_blend_on_a_smooth_one(tuning):
    rows, new = np.split(np.random.default_rng(0).permutation(load_digits().data), [1400])
    picture = KernelTSNE(exaggeration=3, random_state=0).fit_transform(rows)

    def share_in_gaps(model):
        return np.mean(cdist(model.transform(new), picture).min(axis=1) > 0.03 * picture.std())

    model, smooth = fitted(rows, picture), fitted(rows, None, embedder=PCA(2))
    assert [type(m._model.coefficients).__name__ for m in (model, smooth)] == [
        "Places",
        "Coefficients",
    ]
    assert_allclose(model.transform(rows), model.embedding_, atol=1e-9)
    never, always = Blend(12, 0.6, margin=0, reach=1.0), Blend(12, 0.16, margin=np.inf)
    tuning(picture_blends=(never, never, always))
    assert share_in_gaps(model) < share_in_gaps(fitted(rows, picture)) / 2


@pytest.mark.filterwarnings("ignore:The map cannot follow")
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_kernels_rows_lie_together_in_the_picture(form):
    """Here the picture splits the rows by a column that hardly counts in their distances."""
    rows = gallery.documents(1000, 300, 12)[0].toarray()
    rows[:, 0] = side = np.arange(1000) % 2 * 1.0
    centers = fitted(form(rows), side + 0.01 * rows[:, 1:].argmax(axis=1) / 300).centers_
    assert np.mean((centers[:, 0] > 0.1) & (centers[:, 0] < 0.4)) < 0.01
