"""The loops over sparse matrices, against dense arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kernel_eigenmaps._core.arrays import csr_arrays

SHAPES = [(0, 3), (1, 1), (37, 21)]


def random_sparse(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random(shape) * (rng.random(shape) < 0.3)


def parts(matrix, dtype="f8"):
    arrays = csr_arrays(sparse.csr_array(matrix), dtype)
    for array in arrays:
        array.flags.writeable = False
    return arrays


def assembled(indptr, indices, values, shape):
    return sparse.csr_array((values, indices, indptr), shape=shape).toarray()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("width", [0, 1, 2, 3, 5, 8, 10, 17, 25, 31, 40])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_products_match_dense_ones(loops, shape, width, dtype):
    rng, A = np.random.default_rng(0), random_sparse(shape)
    V = rng.random((shape[1], width)).astype(dtype)
    own, minus, plus, out = rng.random((4, shape[0], width)).astype(dtype)
    scales = rng.random(shape[0]).astype(dtype)
    loops.multiply(*parts(A, dtype), V, own, minus, scales, plus, out)
    assert_allclose(out, scales[:, None] * (A @ V + own - minus) + plus, atol=1e-5)
    loops.multiply(*parts(A, dtype), V, None, None, scales, None, out)
    assert_allclose(out, scales[:, None] * (A @ V), atol=1e-5)
    expected = V + A.T @ plus
    loops.add_transposed_product(*parts(A, dtype), plus, V)
    assert_allclose(V, expected, atol=1e-5)


def test_vectors_that_are_fetched_ahead_give_the_same_product(loops):
    rng = np.random.default_rng(0)
    indices, values = rng.integers(60_000, size=(99, 7), dtype="i4"), rng.random((99, 7))
    V = rng.random((60_000, 10))
    assert_allclose(
        loops.multiply_rows(indices, values, V), (values[..., None] * V[indices]).sum(1)
    )


@pytest.mark.parametrize("n_rows", [0, 1, 9])
def test_rows_of_equal_length_may_repeat_an_index(loops, n_rows):
    rng = np.random.default_rng(0)
    indices, values = rng.integers(4, size=(n_rows, 5), dtype="i4"), rng.random((n_rows, 5))
    V = rng.random((4, 7))
    assert_allclose(
        loops.multiply_rows(indices, values, V), (values[..., None] * V[indices]).sum(1)
    )


@pytest.mark.parametrize("size", [1, 2, 41])
def test_the_union_keeps_the_longer_of_two_ways(loops, size):
    A = random_sparse((size, size)) * (1 - np.eye(size))
    indptr, indices, values = loops.union(*parts(A))
    assert len(values) == np.count_nonzero(A + A.T)
    assert_array_equal(assembled(indptr, indices, values, A.shape), np.maximum(A, A.T))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_matrix_is_rescaled_in_pieces(loops, dtype):
    W, by_row, by_column = random_sparse((23, 7)), np.linspace(1, 2, 23), np.arange(7.0)
    indptr, indices, weights = parts(W)
    values = np.empty(len(weights), dtype)
    for start, stop in [(9, 23), (9, 9), (0, 9)]:
        piece = indptr[start : stop + 1]
        loops.rescale(piece, indices, weights, by_row[start:stop], by_column, values)
    expected = by_row[:, None] * W * by_column
    assert_allclose(assembled(indptr, indices, values, W.shape), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_small_matrices_match_their_definition(loops, shape):
    Z, W = random_sparse(shape), random_sparse((shape[0],) * 2, seed=1)
    W, start = W + W.T, shape[1] // 3
    D, size = np.diag(W.sum(axis=1)), (shape[1] - start, shape[1])
    matrices = loops.SmallMatrices(*map(sparse.csr_array, (Z, Z.T, W)))
    indptr, indices, laplacian, mass = matrices.rows(np.arange(start, shape[1], dtype="i4"))
    expected = (Z.T @ (D - W) @ Z)[start:]
    assert_allclose(assembled(indptr, indices, laplacian, size), expected, atol=1e-12)
    assert_allclose(assembled(indptr, indices, mass, size), (Z.T @ D @ Z)[start:], atol=1e-12)


@pytest.mark.parametrize(
    ("indptr", "indices"),
    [
        ([0, 1, 2], [0, 2]),
        ([0, 1, 2], [-1, 0]),
        ([0, 2, 1], [0, 1]),
        ([-1, 1, 2], [0, 1]),
        ([0, 1, 3], [0, 1]),
        ([0, 1, 2], [0]),
        ([], []),
    ],
)
def test_a_damaged_matrix_is_refused_by_every_loop(compiled, indptr, indices):
    V, ones = np.eye(2), np.ones(2)
    A = np.array(indptr, np.intp), np.array(indices, "i4"), ones
    good, bad = sparse.csr_array(V), sparse.csr_array(V)
    bad.indptr, bad.indices, bad.data = A
    for call in (
        lambda: compiled.multiply(*A, V, None, None, ones, None, V.copy()),
        lambda: compiled.add_transposed_product(*A, V, V.copy()),
        lambda: compiled.union(*A),
        lambda: compiled.rescale(*A, ones, ones, np.empty(2)),
        lambda: compiled.SmallMatrices(bad, good, good),
        lambda: compiled.SmallMatrices(good, bad, good),
        lambda: compiled.SmallMatrices(good, good, bad),
    ):
        with pytest.raises(ValueError, match="A compiled loop needs"):
            call()


def test_arrays_of_the_wrong_size_are_refused(compiled):
    A, V, ones, short = parts(np.eye(3)), np.eye(3), np.ones(3), np.eye(2, 3)
    for call in (
        lambda: compiled.multiply(*A, short, None, None, ones, None, V.copy()),
        lambda: compiled.multiply(*A, V, short, None, ones, None, V.copy()),
        lambda: compiled.multiply(*A, V, None, short, ones, None, V.copy()),
        lambda: compiled.multiply(*A, V, None, None, ones[:2], None, V.copy()),
        lambda: compiled.multiply(*A, V, None, None, ones, short, V.copy()),
        lambda: compiled.multiply(*A, V, None, None, ones, None, short),
        lambda: compiled.add_transposed_product(*A, short, V.copy()),
        lambda: compiled.add_transposed_product(*A, V, short),
        lambda: compiled.multiply_rows(np.full((3, 3), 2, "i4"), V, short),
        lambda: compiled.multiply_rows(np.zeros((2, 3), "i4"), V, V),
        lambda: compiled.rescale(*A, ones[:2], ones, np.empty(3)),
        lambda: compiled.rescale(*A, ones, ones, np.empty(2)),
        lambda: compiled.SmallMatrices(*[sparse.csr_array(V)] * 3).rows(np.arange(4, dtype="i4")),
    ):
        with pytest.raises(ValueError, match="A compiled loop needs"):
            call()
