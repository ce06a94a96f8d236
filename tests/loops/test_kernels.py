"""The compiled steps from a row to its image, against their twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kernel_eigenmaps._loops import twins
from tests.loops.test_tree import tree_of


@pytest.mark.parametrize("cosine", [False, True])
@pytest.mark.parametrize(
    ("dtype", "size"), [("f4", 1), ("f4", 1e30), ("f8", 1e-300), ("f8", 1e300)]
)
@pytest.mark.parametrize("n_rows", [0, 1, 7])
def test_working_rows(compiled, cosine, dtype, size, n_rows):
    X = (size * np.random.default_rng(0).normal(size=(n_rows, 5))).astype(dtype)
    X[1:2] = 0
    X.flags.writeable = False
    arguments = X, np.array([0, 2, 3], "i4"), np.arange(5.0), 0.25, cosine, 1e15
    assert_allclose(compiled.working_rows(*arguments), twins.working_rows(*arguments), rtol=1e-14)


@pytest.mark.parametrize("n_active", [1, 4, 9])
@pytest.mark.parametrize("width", [1e-200, 0.01, 1, 1e12])
@pytest.mark.parametrize("heights", [None, np.linspace(0, 1, 6)])
def test_kernel_weights(compiled, n_active, width, heights):
    squared = np.sort(np.random.default_rng(0).random((6, 9)))
    squared[0], squared[1, :3], squared[2] = 0.5, 0, squared[2] + 1e6
    arguments = squared, n_active, width, heights
    results = compiled.kernel_weights(*arguments), twins.kernel_weights(*arguments)
    for found, expected in zip(*results, strict=True):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-15)


def test_a_kernel_falls_as_the_exponential_does_to_the_last_digits(compiled):
    falls = np.r_[0, np.geomspace(1e-20, 700, 5000), 710, 1e300, np.inf]
    weights = compiled.kernel_weights(falls[None], len(falls), 1.0, np.zeros(1))[0]
    assert_allclose(weights[0], np.exp(-falls), rtol=1e-15, atol=1e-308)


def test_weighted_offsets(compiled):
    rng = np.random.default_rng(0)
    kernels, weights = rng.integers(6, size=(5, 8), dtype="i4")[:, ::2], rng.random((4, 5)).T
    arguments = rng.random((5, 3)), rng.random((6, 3)), kernels, weights
    assert_allclose(compiled.weighted_offsets(*arguments), twins.weighted_offsets(*arguments))


@pytest.mark.parametrize("n_dims", [1, 2, 5])
@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_settling(compiled, n_dims, size):
    rng = np.random.default_rng(0)
    arguments = size * rng.normal(size=(30, 7, n_dims)), rng.dirichlet([0.3] * 7, 30), 0.5 * size
    assert_allclose(compiled.settle(*arguments), twins.settle(*arguments), rtol=1e-10)


def slopes_of(n_kernels, n_dims, n_columns):
    rng = np.random.default_rng(1)
    matrices = rng.normal(size=(n_kernels, n_dims, n_columns)).astype("f4")
    return matrices, rng.normal(size=(n_kernels, n_dims)), 1.5


@pytest.mark.parametrize("n_columns", [1, 8, 21])
@pytest.mark.parametrize("size", [1, 1e15])
def test_bounded_steps(compiled, n_columns, size):
    rng = np.random.default_rng(0)
    kernels, points = rng.integers(20, size=(30, 7), dtype="i4"), rng.normal(size=(30, n_columns))
    arguments = kernels, size * points, *slopes_of(20, 3, n_columns)
    steps = compiled.bounded_steps(*arguments)
    assert_allclose(steps, twins.bounded_steps(*arguments), rtol=1e-9)
    assert np.linalg.norm(steps, axis=2).max() < 1.5 + 1e-12


def test_a_row_settles_with_the_greater_part_of_its_kernels(loops):
    places, shares = np.array([[0.0], [1], [100]]), np.array([[0.35, 0.35, 0.3]])
    assert shares @ places > 30
    assert 0.5 < loops.settle(places[None], shares, 1.0).item() < 0.6


def chain_of(loops, n_slopes=0, projected=False, cosine=False, **changed):
    rng = np.random.default_rng(0)
    centers, columns = rng.normal(size=(45, 3)), np.arange(1, 6, 1 if projected else 2, dtype="i4")
    parts = {
        "space": (columns, rng.normal(size=6), 2.0, cosine, 1e15),
        "directions": rng.normal(size=(5, 3)) if projected else None,
        "tree": tree_of(loops, centers),
        "centers": centers,
        "n_active": 17,
        "two_sigma_squared": 0.7,
        "coefficients": rng.normal(size=(45 * (n_slopes + 1), 7)),
        "intercept": rng.normal(size=7),
        "reach": 0.0,
        "slopes": None,
    }
    return loops.Chain(**parts | changed)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_slopes": 3},
        {"projected": True},
        {"cosine": True},
        {"reach": 0.8},
        {"reach": 0.8, "slopes": slopes_of(45, 7, 3)},
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_chain(compiled, options, dtype):
    chain, twin = chain_of(compiled, **options), chain_of(twins, **options)
    for row in np.random.default_rng(0).normal(size=(20, 1, 6)).astype(dtype):
        row.flags.writeable = False
        assert chain.image(row).dtype == dtype
        assert_allclose(chain.image(row), twin.image(row), rtol=1e-6 if dtype == "f4" else 1e-10)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_the_chain_gives_nothing_for_a_row_that_is_not_finite(loops, value):
    assert chain_of(loops).image(np.array([[value, 0, 0, 0, 0, 0]])) is None


def test_arrays_that_do_not_fit_are_refused(compiled):
    ones, kernels, chain = np.ones((2, 3)), np.zeros((2, 3), "i4"), chain_of(compiled)
    for call in (
        lambda: compiled.working_rows(ones, np.array([3], "i4"), np.ones(3), 1.0, False, 1.0),
        lambda: compiled.working_rows(ones, np.array([3], "i4"), np.ones(4), 1.0, False, 1.0),
        lambda: compiled.kernel_weights(ones, 0, 1.0, None),
        lambda: compiled.kernel_weights(ones, 4, 1.0, None),
        lambda: compiled.kernel_weights(ones, 2, 1.0, np.ones(1)),
        lambda: compiled.weighted_offsets(ones, ones, kernels + 2, ones),
        lambda: compiled.weighted_offsets(ones, ones, kernels, ones[:1]),
        lambda: compiled.weighted_offsets(ones, np.ones((2, 2)), kernels, ones),
        lambda: compiled.settle(np.ones((2, 2, 1)), ones, 1.0),
        lambda: compiled.settle(np.ones((1, 3, 1)), ones, 1.0),
        lambda: compiled.bounded_steps(kernels + 2, ones, *slopes_of(2, 2, 3)),
        lambda: compiled.bounded_steps(kernels, ones[:1], *slopes_of(2, 2, 3)),
        lambda: compiled.bounded_steps(kernels, ones, *slopes_of(2, 2, 4)),
        lambda: compiled.bounded_steps(kernels, ones, slopes_of(2, 2, 3)[0], ones, 1.0),
        lambda: compiled.bounded_steps(kernels, ones, slopes_of(3, 3, 3)[0], ones, 1.0),
        lambda: chain_of(compiled, slopes=slopes_of(44, 7, 3)),
        lambda: chain_of(compiled, slopes=slopes_of(45, 7, 4)),
        lambda: chain.image(np.ones((1, 5))),
        lambda: chain.image(np.ones((1, 6), "i8")),
        lambda: chain.image(np.ones((1, 12))[:, ::2]),
        lambda: chain.image(np.zeros(49, "u1")[1:].view("f8")[None]),
        lambda: chain_of(compiled, n_active=45),
        lambda: chain_of(compiled, n_slopes=2),
        lambda: chain_of(compiled, coefficients=np.ones((44, 7))),
        lambda: chain_of(compiled, intercept=np.ones(8)),
        lambda: chain_of(compiled, centers=np.ones((44, 3))),
        lambda: chain_of(compiled, directions=np.ones((4, 3))),
        lambda: chain_of(compiled, directions=np.ones((3, 2))),
    ):
        with pytest.raises(ValueError, match=r"A compiled loop needs|contiguous"):
            call()
