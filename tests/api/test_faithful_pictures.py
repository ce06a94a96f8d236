"""Ways in which a picture could mislead."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from sklearn.cluster import HDBSCAN
from sklearn.datasets import load_digits, make_blobs, make_swiss_roll
from sklearn.neighbors import NearestNeighbors

from kernel_eigenmaps import KernelExtension, KernelTSNE

DIGITS, DIGIT = load_digits(return_X_y=True)


def picture_of(rows, **settings):
    return KernelTSNE(random_state=0, **settings).fit_transform(rows)


def near(rows, k, metric="euclidean"):
    return NearestNeighbors(n_neighbors=k, metric=metric).fit(rows).kneighbors()[1]


def kept(rows, picture, metric="euclidean"):
    return (near(rows, 10, metric)[:, :, None] == near(picture, 10)[:, None]).any(axis=2).mean()


def share_torn(rows, picture):
    edges = np.linalg.norm(picture[near(rows, 12)] - picture[:, None], axis=2)
    return np.mean(edges > 0.15 * np.linalg.norm(picture.std(axis=0)))


def share_filled(images, picture):
    side = np.median(NearestNeighbors(n_neighbors=8).fit(picture).kneighbors()[0][:, -1])

    def squares(points):
        shares = np.unique(np.floor(points / side), axis=0, return_counts=True)[1] / len(points)
        return np.exp(-shares @ np.log(shares))

    return squares(images) / squares(picture)


def test_the_detail_does_not_end_at_the_kernels():
    few, rough = (picture_of(DIGITS, n_kernels=100, polish=polish) for polish in (True, False))
    assert kept(DIGITS, few) > 0.95 * kept(DIGITS, picture_of(DIGITS)) > kept(DIGITS, rough) + 0.1


def test_one_cloud_is_not_drawn_as_beads():
    picture = picture_of(np.random.default_rng(0).normal(size=(6000, 10)))
    assert HDBSCAN(15, copy=True).fit_predict(picture).max() < 10


def test_a_small_group_does_not_sink_into_its_parent():
    rows = np.random.default_rng(0).normal(size=(10_000, 8))
    rows[:50, 0] += 6
    assert np.mean(near(picture_of(rows, n_kernels=60), 10)[:50] < 50) > 0.85


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_groups_that_share_no_edge_lie_by_their_distances(polish, metric):
    rows = np.repeat(DIGITS[:200], 14, axis=0)
    rows += np.random.default_rng(0).normal(0, 0.3, rows.shape)
    middles = picture_of(rows, polish=polish, metric=metric).reshape(200, 14, 2).mean(axis=1)
    assert np.mean(DIGIT[near(middles, 3)] == DIGIT[:200, None]) > 0.6


@pytest.mark.parametrize("seed", range(4))
def test_separate_groups_keep_their_order(seed):
    """Along the picture's long axis. Across it they fan out at random, as in any t-SNE."""
    centers = np.outer(np.arange(8), np.full(10, 8))
    rows, group = make_blobs(800, centers=centers, random_state=0)
    picture = KernelTSNE(random_state=seed).fit_transform(rows)
    middles = np.array([picture[group == k].mean(axis=0) for k in range(8)])
    along = np.linalg.svd(middles - middles.mean(axis=0))[0][:, 0]
    assert abs(spearmanr(along, range(8))[0]) > 0.9


@pytest.mark.parametrize(
    ("n_features", "metric"), [(3, "euclidean"), (12, "euclidean"), (3, "sqeuclidean")]
)
def test_a_surface_stays_whole(n_features, metric):
    roll = make_swiss_roll(5000, noise=0.05, random_state=0)[0]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(n_features, 3)))[0]
    assert share_torn(roll, picture_of(roll @ turn.T, metric=metric)) < 0.003  # UMAP's is 0.01


def test_a_curve_costs_the_other_groups_nothing():
    digits, curve = DIGITS[:600], 100 + np.outer(np.linspace(0, 600, 900), np.eye(64)[0])
    picture = picture_of(np.vstack([digits, curve]))
    assert kept(digits, picture[:600]) > kept(digits, picture_of(digits)) - 0.025
    assert share_torn(curve, picture[600:]) < 0.01


@pytest.mark.parametrize("metric", ["sqeuclidean", "correlation", "precomputed"])
def test_squared_distances_are_not_mistaken_for_a_surface(metric):
    rows = DIGITS[:600] - DIGITS[:600].mean(axis=1, keepdims=True)
    plain = "euclidean" if metric == "sqeuclidean" else "cosine"
    given = cdist(rows, rows, "cosine") if metric == "precomputed" else rows
    expected = kept(rows, picture_of(rows, metric=plain), plain)
    assert kept(rows, picture_of(given, metric=metric), plain) > expected - 0.015


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_mapped_rows_do_not_pile_up_on_the_kernels(metric):
    rows, settings = (
        np.random.default_rng(0).random((8000, 6)),
        {"n_kernels": 300, "metric": metric},
    )
    model = KernelTSNE(random_state=0, **settings).fit(rows)
    extension = KernelExtension(random_state=0, **settings).fit(rows, model.embedding_)
    assert share_filled(model.transform(rows), model.embedding_) > 0.8
    assert share_filled(extension.transform(rows), model.embedding_) > 0.8


def test_new_rows_do_not_all_fall_on_the_middle_of_a_noisy_group():
    rows, group = make_blobs(1600, 200, centers=3, center_box=(-3, 3), random_state=0)
    model = KernelTSNE(random_state=0).fit(rows[:1000])
    places = np.vstack([model.embedding_, model.transform(rows[1000:])])
    middles = np.array([model.embedding_[group[:1000] == k].mean(axis=0) for k in range(3)])
    radii = np.linalg.norm(places - middles[group], axis=1)
    assert np.median(radii[1000:]) > 0.22 * np.median(radii[:1000])
