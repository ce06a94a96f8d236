import copy
import io
import pickle
import sys

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
)
from tests import gallery
from tests.api.robustness.subjects import apply, each_estimator

X = gallery.sheet(200, 4)
COLUMNS = dict(zip("abcd", X.T, strict=True))


class Own:
    def __init__(self, table=None):
        super().__init__()
        self.table = table

    def fit(self, X, y=None, **keywords):
        self.seen_, self.residuals_seen_in_ = len(X), "mine"
        return super().fit(X, y, **keywords)


class OwnKernel(Own, KernelEigenmap):
    pass


class OwnExact(Own, LaplacianEigenmap):
    pass


class OwnLinear(Own, LocalityPreservingProjection):
    pass


class OwnClustering(Own, KernelSpectralClustering):
    pass


@pytest.mark.parametrize("Subclass", [OwnKernel, OwnExact, OwnLinear, OwnClustering])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize(
    "table",
    [np.array(["1", "2"]), pd.DataFrame({"a": [1]}), sparse.coo_matrix([[1]]), np.int8(3)],
    ids=type,
)
def test_a_subclass_keeps_its_attributes_and_the_types_of_its_parameters(
    Subclass, duplicate, table
):
    model = Subclass(table).fit(X)
    twin = duplicate(model)
    assert (twin.seen_, twin.residuals_seen_in_) == (200, "mine")
    assert (type(twin.table), repr(twin.table)) == (type(table), repr(table))
    assert_array_equal(apply(twin, X), apply(model, X))


def test_a_subclass_may_use_another_estimators_names():
    model = OwnKernel()
    model.labels_ = ["any", "thing"]
    assert model.fit_transform(X).shape == (200, 2)
    assert pickle.loads(pickle.dumps(model)).labels_ == ["any", "thing"]


def test_a_deep_copy_keeps_the_type_of_given_centers():
    assert isinstance(copy.deepcopy(KernelEigenmap(centers=pd.DataFrame(X))).centers, pd.DataFrame)


@pytest.mark.parametrize(("name", "Frame"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_a_dask_transform_gives_the_frame_that_was_asked_for(name, Frame):
    model, lazy = KernelEigenmap(random_state=0).fit(X), da.from_array(X, (50, -1))
    expected = model.transform(X)
    with sklearn.config_context(transform_output=name):
        frames = [model.transform(lazy)]
    frames += [model.set_output(transform=name).transform(lazy), model.fit_transform(lazy)]
    for frame in frames:
        assert isinstance(frame, Frame)
        assert_allclose(frame.to_numpy(), expected)


@each_estimator
@pytest.mark.parametrize(
    "form",
    [
        pa.table,
        pa.record_batch,
        lambda columns: pd.DataFrame(columns).astype(pd.SparseDtype(float, np.nan)),
        lambda columns: pd.DataFrame(columns).astype(pd.SparseDtype(float, X[0, 0])),
    ],
)
def test_arrow_and_sparse_frames_are_read_by_their_values(make, form):
    model = make(random_state=0).fit(form(COLUMNS))
    assert_array_equal(apply(model, form(COLUMNS)), apply(make(random_state=0).fit(X), X))


def test_what_is_wrong_in_such_a_frame_is_named():
    for frame, words in [
        (pa.table(COLUMNS | {"e": [None] + [1] * 199}), "NaN.*row 0, column 'e'"),
        (pa.table(COLUMNS | {"e": ["text"] * 200}), "'e' of X is not numeric"),
        (
            pd.DataFrame(np.where(X > 0, X, np.nan)).astype("Sparse[float]"),
            r"fill value NaN.*fillna\(0\)",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            KernelEigenmap().fit(frame)


def test_the_remedy_for_a_fill_value_of_nan_works():
    gaps = pd.DataFrame(np.where(X > 0, X, np.nan)).astype("Sparse[float]")
    read, expected = (
        LaplacianEigenmap().fit_transform(rows) for rows in (gaps.fillna(0), X.clip(0))
    )
    assert_allclose(read, expected, atol=1e-9)


@pytest.mark.parametrize("closed", [False, True])
def test_verbose_needs_no_stderr(closed, monkeypatch, capsys):
    with io.StringIO() as stream:
        monkeypatch.setattr(sys, "stderr", stream if closed else None)
    assert KernelEigenmap(verbose=True).fit(X).transform(X).shape == (200, 2)
    assert capsys.readouterr().out == ""
