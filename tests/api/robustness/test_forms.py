"""The same data in another form gives the same embedding."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from kernel_eigenmaps import KernelEigenmap
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery
from tests.api.robustness.subjects import apply, each_estimator, picture

each_shape = pytest.mark.parametrize("draw", [gallery.roll, gallery.sheet])


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def scrambled(X):
    """CSR with 64-bit indices, each row reversed, and every entry split in two."""
    n, d = X.shape
    parts = (
        np.tile(X[:, ::-1] / 2, 2).ravel(),
        np.tile(np.arange(d)[::-1], 2 * n),
        np.arange(n + 1) * 2 * d,
    )
    matrix = sparse.csr_array(parts, shape=X.shape)
    matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
    return matrix


CONTAINERS = {
    "list": lambda X: X.tolist(),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "big-endian": lambda X: X.astype(">f8"),
    "read-only": read_only,
    "object": lambda X: X.astype(object),
    "scrambled csr": scrambled,
    "repeated coo": lambda X: scrambled(X).tocoo(),
    "csc": sparse.csc_array,
    "csr matrix": sparse.csr_matrix,
    "coo matrix": sparse.coo_matrix,
}
FRAMES = {
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).astype("Float64"),
    "objects": lambda X: pd.DataFrame(X).astype(object),
    "sparse columns": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": lambda X: pl.DataFrame(X, orient="row"),
}
ROUNDINGS = {
    "uint8": lambda X: np.uint8(255 * (X - X.min()) / np.ptp(X)),
    "int64": lambda X: np.int64(X * 1e6) + 10**12,
    "float16": np.float16,
    "float32": np.float32,
    "big-endian float32": lambda X: X.astype(">f4"),
    "float32 + 10,000": lambda X: np.float32(X + 10_000),
    "float32 × 1e20": lambda X: np.float32(X * 1e20),
    "float32 × 1e-20": lambda X: np.float32(X * 1e-20),
}


@each_estimator
@each_shape
def test_containers(make, draw, tmp_path):
    def mapped(X):
        np.save(tmp_path / f"{len(X)}.npy", X)
        return np.load(tmp_path / f"{len(X)}.npy", mmap_mode="r")

    X, new = draw(), draw(60, seed=1)
    expected = make(random_state=0).fit(X)
    for name, form in (CONTAINERS | {"memory map": mapped}).items():
        model, queries = make(random_state=0).fit(form(X)), form(new)
        for images in (picture(model, queries), picture(model, new), picture(expected, queries)):
            assert embedding_error(images, picture(expected, new)) < 1e-6, name
    for name, form in FRAMES.items():
        images = apply(make(random_state=0).fit(form(X)), form(new))
        np.testing.assert_allclose(images, apply(expected, new), atol=1e-6, err_msg=name)


@each_estimator
@each_shape
@pytest.mark.parametrize("name", ROUNDINGS)
def test_number_types(make, draw, name):
    X, new = np.split(ROUNDINGS[name](draw(660)), [600])
    expected = picture(make(random_state=0).fit(X.astype(float)), new.astype(float))
    assert embedding_error(picture(make(random_state=0).fit(X), new), expected) < 1e-3


@each_estimator
def test_booleans(make):
    X = gallery.sheet(300, 200) > 0.5
    assert_array_equal(
        picture(make(random_state=0).fit(X), X), picture(make(random_state=0).fit(X * 1.0), X * 1.0)
    )


@each_estimator
@each_shape
@pytest.mark.parametrize("factor", [1e-200, 1e-20, 1e20, 1e200])
def test_the_scale_does_not_matter(make, draw, factor):
    X, new = draw(), draw(60, seed=1)
    images = picture(make(random_state=0).fit(X * factor), new * factor)
    assert embedding_error(images, picture(make(random_state=0).fit(X), new)) < 1e-6


@each_estimator
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_constant_columns_count_in_no_rule(make, form):
    def padded(X):
        return form(np.hstack([np.zeros((len(X), 30)), X, np.full((len(X), 2), 1e9)]))

    X, new = gallery.roll(), gallery.roll(60, seed=1)
    images = picture(make(random_state=0).fit(padded(X)), padded(new))
    assert embedding_error(images, picture(make(random_state=0).fit(X), new)) < 1e-6


def test_repeated_sparse_entries_do_not_wrap_around():
    X = np.uint8(100 * gallery.sheet() + 140)
    doubled = sparse.coo_array(
        (np.tile(X.ravel(), 2), np.tile(np.indices(X.shape).reshape(2, -1), 2))
    )
    model = KernelEigenmap(random_state=0)
    assert embedding_error(model.fit_transform(doubled), model.fit_transform(2.0 * X)) < 1e-6


@pytest.mark.parametrize(
    "settings",
    [{"n_refine": 0}, {"normalize_kernels": False}, {"local_dim": 2}, {"n_active": None}],
    ids=str,
)
def test_sparse_input_under_other_bases(settings):
    X, model = gallery.sheet(), KernelEigenmap(n_kernels=20, random_state=0, **settings)
    outputs = []
    for rows in (X, sparse.csr_array(X)):
        outputs.append(model.fit(rows).inverse_transform(model.transform(rows)))
    np.testing.assert_allclose(*outputs, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The map is far")
def test_a_few_kernels_do_not_make_wide_sparse_rows_dense():
    X = sparse.random_array((3000, 20_000), density=0.002, format="csr", random_state=0)
    tracemalloc.start()
    try:
        KernelEigenmap(n_kernels=10, n_active=4, n_jobs=1, random_state=0).fit(X)
        assert tracemalloc.get_traced_memory()[1] < 8 * 3000 * 20_000 / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("make", gallery.EMBEDDERS)
def test_sparse_input_is_never_made_dense(make):
    rng, n_rows, n_features = np.random.default_rng(0), 1500, 200_000
    columns = (
        (np.linspace(0, 600, n_rows)[:, None] + 60 * rng.normal(size=(n_rows, 40))).astype(int)
        % 1000
        * 200
    )
    X = sparse.csr_array(
        (rng.random(columns.size), columns.ravel(), np.arange(n_rows + 1) * 40),
        shape=(n_rows, n_features),
    )
    tracemalloc.start()
    try:
        images = make(metric="cosine", random_state=0).fit(X).transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n_rows * n_features / 10
    assert abs(np.corrcoef(images[:, 0], np.arange(n_rows))[0, 1]) > 0.9


@each_estimator
@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_columns_in_another_order_are_refused(make, Frame):
    frame = Frame(dict(zip("xyz", gallery.roll().T, strict=True)))
    with pytest.raises(ValueError, match="same order"):
        apply(make().fit(frame), frame[["y", "x", "z"]])


@each_estimator
@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1.5"] * 600, "Column 'z' of X is not numeric"),
        ([datetime.date(2020, 1, 1)] * 600, "Column 'z' of X is not numeric"),
        ([datetime.datetime(2020, 1, 1)] * 600, "Column 'z' of X is not numeric"),
        ([1] * 7 + [None] * 593, "missing value.* row 7, column 'z'"),
        ([True] * 7 + [None] * 593, "missing value.* row 7, column 'z'"),
    ],
    ids=["text", "date", "time", "missing", "missing flag"],
)
def test_a_bad_column_is_named(make, Frame, column, message):
    columns = dict(zip("xyz", gallery.roll().T, strict=True))
    model, bad = make().fit(Frame(columns)), Frame(columns | {"z": column})
    for frame in [bad, bad.convert_dtypes()] if Frame is pd.DataFrame else [bad]:
        for call in (model.fit, lambda X: apply(model, X)):
            with pytest.raises(ValueError, match=message):
                call(frame)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, 2], [3, "x"], [5, 6]], "row 1, column 1"),
        ([[1, 2], [3, None], [5, 6]], "missing value.* row 1, column 1"),
        (np.ma.masked_equal([[1, 2], [3, 4], [5, 6]], 4), "missing value.* row 1, column 1"),
        (sparse.csr_array([[1, 2], [3, np.inf], [5, 6]]), "infinity.* row 1, column 1"),
        (np.arange(6).reshape(3, 2).astype("M8[D]"), "dates"),
    ],
)
def test_a_bad_value_in_an_array_is_located(X, message):
    with pytest.raises(ValueError, match=message):
        KernelEigenmap().fit(X)
