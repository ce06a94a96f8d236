import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from kernel_eigenmaps import LaplacianEigenmap

X = load_digits().data + np.random.default_rng(0).normal(0, 0.01, (1797, 64))


@pytest.mark.parametrize(("n_rows", "d"), [(200, 50), (30, 29), (14, 2), (100, 90)])
def test_new_rows_stay_in_range_and_on_their_neighbors_side(n_rows, d):
    model, new = LaplacianEigenmap(d).fit(X[:n_rows]), X[1000:]
    distances = cdist(new, X[:n_rows])
    weights = (distances <= np.sort(distances)[:, 11:12]) / distances
    means = weights @ model.embedding_ / weights.sum(axis=1)[:, None]
    Y, smooth = model.transform(new), model.eigenvalues_ < 0.3
    assert not smooth.all()
    assert_allclose(Y[:, smooth], (means / (1 - model.eigenvalues_))[:, smooth])
    assert (np.abs(Y).max(axis=0) <= 1.3 * np.abs(model.embedding_).max(axis=0)).all()
    assert (Y * means >= 0).all()


def test_the_first_row_wins_a_tie():
    rng = np.random.default_rng(0)
    X, queries = np.split(rng.permutation(np.indices((30, 30)).reshape(2, -1).T), [700])
    nystrom = LaplacianEigenmap().fit(X)._model
    squared, found = nystrom.index.query(nystrom.space.apply(queries), 12)
    is_tied = squared[:, 1:] == squared[:, :-1]
    assert is_tied.mean() > 0.2
    assert (found[:, 1:] > found[:, :-1])[is_tied].all()
