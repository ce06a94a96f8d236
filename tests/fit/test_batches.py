import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import make_swiss_roll

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, load, neighbor_graph
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery, reference

BATCHES = [gallery.roll(900, seed) for seed in range(3)]


def test_ten_batches_beat_the_first():
    X = make_swiss_roll(110_000, noise=0.05, random_state=0)[0]
    refit = LaplacianEigenmap().fit_transform(X)[100_000:]
    *batches, test = np.split(X, 11)
    model = KernelEigenmap(random_state=0)
    errors = [embedding_error(model.partial_fit(batch).transform(test), refit) for batch in batches]
    assert errors[-1] < min(errors[0], 0.025)


# The graphs side by side have eigenvectors that tell the batches apart, as no map can.
@pytest.mark.filterwarnings("ignore:The map is far")
@pytest.mark.parametrize(
    ("variant", "normalize"),
    [("stochastic", True), ("raw", False), ("affine", False), ("reweighted", False)],
)
def test_batches_equal_one_fit_on_their_graphs_side_by_side(variant, normalize):
    settings = {"variant": variant, "normalize_kernels": normalize, "ridge": 0, "polish": False}
    model = KernelEigenmap(n_kernels=30, bandwidth=1.2, random_state=0, **settings)
    for batch in BATCHES:
        model.partial_fit(batch)
    X, W = np.vstack(BATCHES), sparse.block_diag([neighbor_graph(b) for b in BATCHES], format="csr")
    whole = KernelEigenmap(
        centers=model.centers_, bandwidth=1.2, on_disconnected="keep", **settings
    )
    assert embedding_error(model.transform(X), whole.fit_transform(X, graph=W)) < 1e-6
    assert_allclose(model.eigenvalues_, whole.eigenvalues_, rtol=1e-6)
    if variant != "reweighted":  # there the sums can only scale the numerator
        assert_allclose(
            np.abs(model.transform(X)),
            np.abs(reference.standardized(whole.embedding_, sparse.csr_array(W))),
            atol=1e-6,
        )
    images = model.transform(model.centers_)
    assert (images.max(axis=0) > -images.min(axis=0)).all()


def test_a_saved_model_goes_on_where_it_stopped(tmp_path):
    model = KernelEigenmap(random_state=0).partial_fit(BATCHES[0])
    model.save(tmp_path / "a.npz")
    joblib.dump(model, tmp_path / "a.joblib")
    expected = model.partial_fit(BATCHES[1]).transform(BATCHES[2])
    for copy in (load(tmp_path / "a.npz"), joblib.load(tmp_path / "a.joblib", mmap_mode="r")):
        assert_allclose(copy.partial_fit(BATCHES[1]).transform(BATCHES[2]), expected, atol=1e-9)


def test_nothing_is_kept_per_row_or_per_batch():
    model = KernelEigenmap(n_kernels=5, random_state=0)
    sizes = [len(pickle.dumps(model.partial_fit(gallery.roll(900, seed)))) for seed in range(12)]
    assert len(set(sizes)) == 1
    assert not hasattr(model, "embedding_")
    assert not hasattr(model, "residuals_")


def test_a_small_batch_does_not_spoil_the_inverse():
    model = KernelEigenmap(random_state=0).partial_fit(gallery.roll(5000))
    model.partial_fit(gallery.roll(5000, seed=1)[:13] * 0.01 + model.centers_[0])
    back = model.inverse_transform(model.transform(BATCHES[2]))
    assert np.median(np.linalg.norm(back - BATCHES[2], axis=1)) < 0.25


def test_after_fit_it_keeps_the_kernels_and_starts_afresh():
    model = KernelEigenmap(random_state=0).fit(BATCHES[0])
    fresh = KernelEigenmap(centers=model.centers_, bandwidth=model.bandwidth_).partial_fit(
        BATCHES[1]
    )
    with pytest.warns(UserWarning, match="keeps the kernels and starts the sums afresh"):
        model.partial_fit(BATCHES[1])
    assert_allclose(model.transform(BATCHES[2]), fresh.transform(BATCHES[2]), atol=1e-7)
    assert not hasattr(model, "embedding_")


def test_a_batch_outside_the_kernels_warns():
    X = gallery.roll(4000)
    model = KernelEigenmap(random_state=0).partial_fit(X[X[:, 1] < 6])
    with pytest.warns(UserWarning, match="outside the kernels.*random samples"):
        model.partial_fit(X[X[:, 1] >= 6])


@pytest.mark.parametrize(
    "change",
    [
        {"polish": True},
        {"coordinates": "independent"},
        {"variant": "stochastic", "normalize_kernels": False},
        {"n_kernels": 7},
        {"bandwidth": 2.0},
        {"metric": "cosine"},
        {"centers": np.eye(3)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_what_it_cannot_honor_is_refused_by_name_and_nothing_is_lost(change):
    model = KernelEigenmap(random_state=0).partial_fit(BATCHES[0]).set_params(**change)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=f"cannot honour.*{next(iter(change))}"):
        model.partial_fit(BATCHES[1])
    assert pickle.dumps(model) == before


def test_batches_get_the_large_basis_and_keep_a_fits_lean_one():
    X, more = gallery.sheet(4000), gallery.sheet(4000, seed=1)
    assert len(KernelEigenmap(random_state=0).partial_fit(X).centers_) == 2000
    model = KernelEigenmap(random_state=0).fit(X)
    before = model.basis(more[:50]).toarray()
    with pytest.warns(UserWarning, match="keeps the kernels"):
        model.partial_fit(more)
    assert len(model.centers_) == 1000
    assert_allclose(model.basis(more[:50]).toarray(), before)
