import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr
from sklearn.preprocessing import normalize

from kernel_eigenmaps import KernelEigenmap
from tests import gallery, reference

X, NEW = gallery.documents()[0], gallery.documents(20, seed=1)[0]
MODEL = KernelEigenmap(metric="cosine", random_state=0).fit(X)


def test_they_are_as_long_as_the_rows_and_are_the_centers_of_the_formula():
    assert_allclose(np.linalg.norm(MODEL.centers_, axis=1), 1, atol=1e-3)
    new = normalize(NEW.toarray())
    expected = reference.basis(new, MODEL.centers_, MODEL.bandwidth_, 32, slopes=False)
    assert_allclose(MODEL.basis(NEW).toarray(), expected, atol=1e-9)


def test_they_take_less_room_than_the_rows():
    assert len(pickle.dumps(MODEL)) < X.data.nbytes + X.indices.nbytes


def test_dense_input_gets_the_same_map():
    other = KernelEigenmap(metric="cosine", random_state=0).fit(X.toarray())
    assert_allclose(other.centers_, MODEL.centers_)
    assert_allclose(MODEL.transform(NEW.toarray()), MODEL.transform(NEW), atol=1e-12)


def test_the_derivative_and_the_inverse_work():
    rng = np.random.default_rng(0)
    x = NEW.toarray() + 0.01 * rng.random(NEW.shape)  # without ties between distances
    step = 1e-7 * rng.normal(size=x.shape[1])
    change = MODEL.transform(x + step) - MODEL.transform(x - step)
    assert_allclose(change, 2 * MODEL.jacobian(x) @ step, atol=1e-10)
    Y = MODEL.transform(NEW)
    assert_allclose(MODEL.transform(MODEL.inverse_transform(Y)), Y, atol=0.15)


@pytest.mark.parametrize("polish", ["auto", False])
def test_short_documents_keep_their_order(polish):
    documents, topic = gallery.documents(3000, 5000, 10)
    model = KernelEigenmap(1, metric="cosine", polish=polish, random_state=0).fit(documents[:2400])
    assert abs(spearmanr(model.transform(documents[2400:])[:, 0], topic[2400:])[0]) > 0.995
