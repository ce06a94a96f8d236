import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from kernel_eigenmaps import KernelEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import distortion, embedding_error
from tests import gallery, reference

X, NEW = gallery.roll(), gallery.roll(50, seed=1)


@pytest.mark.parametrize("local_dim", [0, 3])
@pytest.mark.parametrize("n_active", [None, 6])
@pytest.mark.parametrize("normalize", [True, False])
def test_the_basis_matches_its_formula(local_dim, n_active, normalize):
    model = KernelEigenmap(
        n_kernels=30,
        bandwidth=1.5,
        local_dim=local_dim,
        n_active=n_active,
        normalize_kernels=normalize,
        random_state=0,
    ).fit(X)
    Z = model.basis(NEW)
    assert isinstance(Z, sparse.csr_array)
    assert model.bandwidth_ == pytest.approx(1.5)
    expected = reference.basis(NEW, model.centers_, 1.5, n_active, normalize, local_dim > 0)
    assert_allclose(Z.toarray(), expected, atol=1e-12)


def test_centers_on_a_principal_subspace_are_still_the_centers_of_the_formula():
    wide, new = gallery.sheet(1400, 800), gallery.sheet(20, 800, seed=1)
    model = KernelEigenmap(random_state=0).fit(wide)
    centers = model.centers_
    assert np.linalg.matrix_rank(centers - centers[0], tol=1e-4) == 128
    expected = reference.basis(new, centers, model.bandwidth_, 32, slopes=False)
    assert_allclose(model.basis(new).toarray(), expected, atol=1e-5)
    assert_allclose(model.transform(new.astype("f4")), model.transform(new), atol=1e-4)
    assert_allclose(model.transform(sparse.csr_array(new)), model.transform(new), atol=1e-9)


def test_the_papers_own_setting():
    model = KernelEigenmap(
        n_kernels=64, n_refine=0, bandwidth=1.0, local_dim=3, n_active=None, ridge=0, random_state=0
    ).fit(X)
    assert_array_equal(cdist(model.centers_, X).min(axis=1), 0)
    Z = model.basis(X).toarray()
    assert Z.shape == (len(X), 256)
    values, expected = reference.embedding(reference.graph(X), np.linalg.qr(Z)[0], 2, "reweighted")
    assert_allclose(model.eigenvalues_, values, rtol=1e-3)
    assert embedding_error(model.embedding_, expected) < 1e-2


def test_given_centers_are_used_as_they_are():
    centers = gallery.roll(40, seed=5)
    assert_array_equal(KernelEigenmap(centers=centers).fit(X).centers_, centers)


def test_lloyd_steps_match_the_obvious_ones():
    def centers(n_refine):
        return KernelEigenmap(n_kernels=30, n_refine=n_refine, random_state=0).fit(X).centers_

    expected = centers(0)
    for _ in range(3):
        owners = cdist(X, expected).argmin(axis=1)
        expected = np.array([X[owners == k].mean(axis=0) for k in range(30)])
    assert_allclose(centers(3), expected)


def test_frames_lie_along_the_sheet():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(10, 10)))[0]
    flat = rng.random((500, 2)) @ axes[:2]
    model = KernelEigenmap(n_kernels=10, local_dim=2, random_state=0).fit(flat)
    blocks = model.basis(flat[:5] + 0.1 * axes[5]).toarray().reshape(5, 10, 3)
    lengths = np.linalg.norm(blocks[:, :, :2], axis=2)
    assert_allclose(lengths, blocks[:, :, 2] * cdist(flat[:5], model.centers_), atol=1e-10)


def test_too_many_kernels_are_capped_with_a_warning():
    with pytest.warns(UserWarning, match="n_kernels=99 exceeds the 40 distinct rows"):
        model = KernelEigenmap(n_kernels=99, random_state=0).fit(np.tile(X[:40], (3, 1)))
    assert len(model.centers_) == 40


def test_a_solid_gets_fewer_kernels_than_a_surface():
    solid = np.random.default_rng(0).random((12_000, 3))
    counts = [
        len(KernelEigenmap(random_state=0).fit(rows).centers_)
        for rows in (solid, gallery.roll(12_000))
    ]
    assert counts == [1024, 1200]


def test_tied_kernels_weigh_equally():
    corners = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
    cloud = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    model = KernelEigenmap(centers=corners, n_active=2, local_dim=0).fit(np.round(cloud * 64) / 64)
    assert_array_equal(model.basis([[0.0, 0.0]]).data, [0.5, 0.5])


@pytest.mark.parametrize("variant", gallery.VARIANTS)
def test_narrow_unnormalized_kernels_warn_and_stay_finite(variant):
    model = KernelEigenmap(
        variant=variant, n_kernels=20, bandwidth=0.1, normalize_kernels=False, random_state=0
    )
    with pytest.warns(UserWarning, match="too narrow.*bandwidth"):
        model.fit(X)
    assert np.isfinite(model.transform(np.vstack([X, NEW]).astype("f4"))).all()


def test_the_ridge_acts_on_both_sides_and_only_on_slopes():
    W, settings = neighbor_graph(X), {"n_kernels": 40, "random_state": 0}
    stiff = KernelEigenmap(ridge=1e9, **settings).fit(X)
    flat = KernelEigenmap(local_dim=0, n_active=4, bandwidth=stiff.bandwidth_, **settings).fit(X)
    assert embedding_error(stiff.embedding_, flat.embedding_) < 1e-5
    assert distortion(KernelEigenmap(**settings).fit_transform(X), W) < distortion(
        flat.embedding_, W
    )


def test_a_large_batch_equals_its_pieces():
    model = KernelEigenmap(random_state=0).fit(X)
    many = gallery.roll(40_000, seed=2)
    pieces = np.vstack([model.transform(piece) for piece in np.split(many, 10)])
    assert_allclose(model.transform(many), pieces, atol=1e-10)


@pytest.mark.parametrize("order", "CF")
def test_given_centers_are_held_by_rows_so_that_no_query_copies_them_all(order):
    rows = gallery.sheet(300, 300)
    model = KernelEigenmap(centers=np.array(rows[:50], order=order)).partial_fit(rows)
    assert model._model.basis.centers.index.points.flags.c_contiguous
