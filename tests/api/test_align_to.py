import copy
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    KernelTSNE,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    load,
)
from tests import gallery

X, NEW = gallery.roll(1300), gallery.roll(50, seed=1)
TURN = np.array([[0.6, 0.8], [0.8, -0.6]])
FIRST = KernelEigenmap(random_state=1).fit(X[:1200])
OLD = KernelExtension(random_state=0).fit(X[:1200], FIRST.embedding_ @ TURN)
EIGENMAPS = [
    KernelEigenmap(random_state=0),
    KernelEigenmap(polish=False, random_state=0),
    KernelEigenmap(variant="affine", normalize_kernels=False, n_kernels=80, random_state=0),
    KernelEigenmap(variant="stochastic", normalize_kernels=False, n_kernels=80, random_state=0),
    LaplacianEigenmap(),
]


def drift(old, new):
    return np.sqrt(np.square(new - old).sum(axis=1).mean() / old.var(axis=0).sum())


@pytest.mark.parametrize("template", EIGENMAPS)
def test_an_eigenmap_is_only_turned_and_by_the_best_turn(template, tmp_path):
    plain, aligned = copy.deepcopy(template).fit(X), copy.deepcopy(template).fit(X, align_to=OLD)
    familiar = OLD.novelty(X) <= 1
    old = OLD.transform(X)[familiar]
    turn = orthogonal_procrustes(plain.embedding_[familiar], old)[0]
    assert_allclose(aligned.embedding_, plain.embedding_ @ turn, atol=1e-9)
    assert_allclose(aligned.transform(NEW), plain.transform(NEW) @ turn, atol=1e-9)
    assert_allclose(aligned.transform(NEW[:1]), plain.transform(NEW[:1]) @ turn, atol=1e-9)
    assert_allclose(aligned.eigenvalues_, np.diag(turn.T @ np.diag(plain.eigenvalues_) @ turn))
    assert aligned.drift_ == pytest.approx(drift(old, aligned.embedding_[familiar]))
    assert aligned.drift_ < 0.5 < drift(old, plain.embedding_[familiar])
    assert not hasattr(plain, "drift_")
    if hasattr(plain, "residuals_"):
        assert np.square(aligned.residuals_).sum() == pytest.approx(
            np.square(plain.residuals_).sum()
        )
        back = aligned.inverse_transform(aligned.transform(NEW))
        assert_allclose(back, plain.inverse_transform(plain.transform(NEW)), atol=1e-6)
    aligned.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert_array_equal(loaded.transform(NEW), aligned.transform(NEW))
    assert loaded.drift_ == aligned.drift_
    assert not hasattr(loaded.fit(X), "drift_")


def test_an_affinity_map_and_a_given_graph_are_turned_too():
    alike = np.exp(-cdist(X[:200], X[:200]))
    old = LaplacianEigenmap(metric="affinity").fit(alike)
    old._model = type(old._model)(**vars(old._model) | {"turn": TURN})
    new = LaplacianEigenmap(metric="affinity").fit(alike, align_to=old)
    assert_allclose(new.transform(alike[:5] ** 2), old.transform(alike[:5] ** 2), atol=1e-9)
    given = LaplacianEigenmap().fit(X).affinity_matrix_
    assert LaplacianEigenmap().fit(X, graph=given, align_to=OLD).drift_ < 0.3


def test_a_picture_keeps_its_old_rows_and_finds_room_for_new_kinds():
    images, digit = load_digits(return_X_y=True)
    old = KernelTSNE(random_state=0).fit(images[digit < 7])
    before = pickle.dumps(old)
    fresh = KernelTSNE(random_state=1).fit(images)
    kept = KernelTSNE(random_state=1).fit(images, align_to=old)
    assert drift(old.embedding_, kept.embedding_[digit < 7]) < 0.25
    assert drift(old.embedding_, fresh.embedding_[digit < 7]) > 0.6
    scores = [
        KNeighborsClassifier(15).fit(Y[::2], digit[::2]).score(Y[1::2], digit[1::2])
        for Y in (kept.embedding_, fresh.embedding_)
    ]
    assert scores[0] > scores[1] - 0.03
    assert drift(kept.embedding_, kept.transform(images)) < 0.1
    assert pickle.dumps(old) == before
    assert len(pickle.dumps(kept)) < 1.05 * len(pickle.dumps(fresh))


def test_the_same_rows_hardly_move():
    rows = StandardScaler().fit_transform(load_breast_cancer().data)
    old = KernelTSNE(random_state=0).fit(rows)
    new = KernelTSNE(random_state=1).fit(rows, align_to=old)
    assert drift(old.embedding_, new.embedding_) < 0.1


@pytest.mark.parametrize("kind", [KernelEigenmap, KernelTSNE])
@pytest.mark.parametrize("old_kind", [LocalityPreservingProjection, KernelEigenmap])
def test_one_wild_row_does_not_ruin_the_alignment(kind, old_kind):
    old, wild = old_kind(random_state=0).fit(X), np.vstack([X, [1e7, 0, 0]])
    clean, spoilt = (kind(random_state=0).fit(rows, align_to=old) for rows in (X, wild))
    moves = [drift(old.embedding_, model.embedding_[:1300]) for model in (clean, spoilt)]
    assert moves[1] < moves[0] + 0.05
    assert spoilt.drift_ == pytest.approx(moves[1], abs=0.03)


@pytest.mark.parametrize(
    ("kind", "table_of"),
    [
        (KernelTSNE, lambda rows: cdist(rows, rows)),
        (KernelEigenmap, lambda rows: cdist(rows, rows)),
        (LaplacianEigenmap, lambda rows: kneighbors_graph(rows, 20, mode="distance")),
        (LaplacianEigenmap, lambda rows: np.exp(-cdist(rows, rows))),
    ],
)
def test_a_table_of_other_rows_is_refused(kind, table_of):
    table = table_of(X[:600])
    metric = "affinity" if table[0, 0] else "precomputed"
    old = kind(metric=metric, random_state=0).fit(table)
    assert kind(metric=metric, random_state=1).fit(table, align_to=old).drift_ < 0.2
    with pytest.raises(ValueError, match="align_to needs a table of the rows that it was fitted"):
        kind(metric=metric).fit(table_of(X[50:650]), align_to=old)


def test_a_table_of_the_same_rows_is_taken_even_if_they_are_noise():
    table = cdist(*[np.random.default_rng(0).normal(size=(600, 50))] * 2)
    old = LaplacianEigenmap(1, metric="precomputed").fit(table)
    assert LaplacianEigenmap(1, metric="precomputed").fit(table, align_to=old).drift_ < 1e-3


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_picture_comes_out_in_the_old_units(unit):
    places = KernelTSNE(random_state=0).fit_transform(X) * unit + 100 * unit
    old = KernelExtension(random_state=0).fit(X, places)
    assert drift(places, KernelTSNE(random_state=1).fit_transform(X, align_to=old)) < 0.15


@pytest.mark.parametrize("kind", [KernelEigenmap, KernelTSNE])
def test_a_model_may_follow_itself_and_a_dask_array_may_be_large(kind, tuning):
    model = kind(random_state=0).fit(X)
    before = model.transform(X)
    tuning(whole_rows=100)
    model.set_params(random_state=1).fit(da.from_array(gallery.roll(4000, seed=2)), align_to=model)
    assert not hasattr(model, "embedding_")
    assert drift(before, model.transform(X)) == pytest.approx(model.drift_, abs=0.03)
    assert model.drift_ < 0.3


@pytest.mark.parametrize("routing", [False, True])
def test_in_a_pipeline_behind_frozen_steps(routing):
    old = make_pipeline(StandardScaler(), KernelTSNE(random_state=0)).fit(X[:1200])
    with sklearn.config_context(enable_metadata_routing=routing):
        step = KernelTSNE(random_state=1)
        step = step.set_fit_request(align_to=True) if routing else step
        keyword = "align_to" if routing else "kerneltsne__align_to"
        new = make_pipeline(FrozenEstimator(old[:-1]), step)
        Y = new.fit_transform(X, **{keyword: old[-1]})
    assert drift(old.transform(X), Y) < 0.2
    assert_array_equal(new.score_samples(NEW), -step.novelty(old[0].transform(NEW)))


def test_other_features_under_the_same_names_are_warned_of():
    with pytest.warns(UserWarning, match="of the rows novel.*FrozenEstimator"):
        model = KernelEigenmap(random_state=0).fit(X * 3 + 50, align_to=FIRST)
    assert np.isfinite(model.drift_)


FRAME = pd.DataFrame(X, columns=list("xyz"))


@pytest.mark.parametrize("kind", [KernelEigenmap, KernelTSNE, LaplacianEigenmap])
@pytest.mark.parametrize(
    ("old", "message"),
    [
        (lambda: KernelEigenmap(3).fit(X), "3 coordinates, but n_components=2"),
        (lambda: KernelEigenmap().fit(X[:, :2]), "on 2 columns, but X has 3"),
        (lambda: KernelEigenmap().fit(FRAME[list("xzy")]), "has 'y' where it had 'z'"),
        (lambda: KernelEigenmap(metric="cosine").fit(X), "metric='cosine', but"),
        (lambda: LaplacianEigenmap(metric="l1").fit(X), "metric='l1', but"),
        (lambda: make_pipeline(FIRST), "not its pipeline"),
        (lambda: PCA(2).fit(X), "got PCA"),
        (lambda: LaplacianEigenmap().fit(X[:40], graph=gallery.random_graph()), "cannot place"),
    ],
)
def test_an_unsuitable_old_model_is_refused_and_nothing_is_lost(kind, old, message):
    model = kind(random_state=0).fit(X[:300])
    before = model.embedding_
    with pytest.raises(ValueError, match=f"align_to.*{message}"):
        model.fit(FRAME, align_to=old())
    assert model.embedding_ is before


def test_an_unfitted_old_model_is_refused():
    with pytest.raises(NotFittedError, match="align_to"):
        KernelEigenmap().fit(X, align_to=KernelEigenmap())
