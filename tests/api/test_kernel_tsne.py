import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.stats import entropy
from sklearn.datasets import load_digits, load_iris
from sklearn.metrics import silhouette_score
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    KernelTSNE,
    load,
    neighbor_graph,
    plot,
)
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

ORDER = np.random.default_rng(0).permutation(1797)
(X, NEW), (DIGIT, NEW_DIGIT) = (np.split(a[ORDER], [1400]) for a in load_digits(return_X_y=True))


def fitted(rows=X, graph=None, **settings):
    return KernelTSNE(random_state=0, **settings).fit(rows, graph=graph)


MODEL, UNPOLISHED = fitted(), fitted(polish=False)


def accuracy(model, rows=X, new=NEW):
    vote = KNeighborsClassifier(15).fit(model.transform(rows), DIGIT)
    return vote.score(model.transform(new), NEW_DIGIT)


def neighbors(rows, queries=None, k=15):
    return NearestNeighbors(n_neighbors=k).fit(rows).kneighbors(queries)


def typical_miss(model, rows):
    misses = np.linalg.norm(model.transform(rows) - model.embedding_, axis=1)
    return np.median(misses) / np.linalg.norm(model.embedding_.std(axis=0))


def share_kept(model):
    true, seen = neighbors(X, NEW)[1], neighbors(model.embedding_, model.transform(NEW))[1]
    return (true[:, :, None] == seen[:, None]).any(axis=2).mean()


def test_new_rows_land_among_their_true_neighbours():
    assert accuracy(MODEL) > 0.96
    assert share_kept(MODEL) > 0.52 > 0.42 > share_kept(KernelEigenmap(random_state=0).fit(X))


@pytest.mark.parametrize("n_components", [1, 3])
def test_other_numbers_of_coordinates(n_components):
    model = fitted(n_components=n_components)
    assert model.embedding_.shape == (1400, n_components)
    assert accuracy(model) > 0.93
    assert (model.kl_divergence_ < MODEL.kl_divergence_) == (n_components == 3)


@pytest.mark.parametrize(
    "settings",
    [
        {"n_components": 4},
        {"exaggeration": 0},
        {"exaggeration": np.nan},
        {"n_kernels": 2},
        {"polish": "no"},
    ],
    ids=str,
)
def test_a_parameter_out_of_range_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        fitted(**settings)


@pytest.mark.parametrize("metric", ["cosine", "manhattan", "correlation", "jaccard", "precomputed"])
def test_other_metrics(metric):
    rows, new = (X > 7, NEW > 7) if metric == "jaccard" else (X, NEW)
    if metric == "precomputed":
        rows, new = cdist(X, X), cdist(NEW, X)
    model = fitted(rows, metric=metric)
    assert accuracy(model, rows, new) > (0.88 if metric == "jaccard" else 0.95)
    assert typical_miss(model, rows) < 0.02
    assert model.kl_divergence_ < 1.3 * MODEL.kl_divergence_ + 0.5 * (metric == "jaccard")


def test_sparse_documents_are_laid_out_by_topic():
    (text, topic), (new, new_topic) = gallery.documents(), gallery.documents(200, seed=1)
    model = fitted(text, metric="cosine")
    assert sparse.issparse(model._model.basis.centers.stored)
    nearest = neighbors(model.embedding_, model.transform(new), 1)[1][:, 0]
    assert np.median(np.abs(topic[nearest] - new_topic)) < 0.03


def test_a_given_graph_decides_the_picture():
    graph = neighbor_graph(X, weights="connectivity", on_disconnected="keep")
    assert accuracy(fitted(graph=graph)) > 0.96
    halves = np.random.default_rng(0).permuted(np.tile(np.arange(1400), (8, 1)), axis=1)
    tails, heads = halves[0], halves[1:]
    is_alike = DIGIT[tails] % 2 == DIGIT[heads] % 2
    ends = np.broadcast_to(tails, heads.shape)[is_alike], heads[is_alike]
    edges = sparse.csr_array((np.ones(is_alike.sum()), ends), (1400, 1400))
    by_parity = fitted(graph=edges + edges.T).embedding_
    assert (
        silhouette_score(by_parity, DIGIT % 2) > 0.4 > silhouette_score(MODEL.embedding_, DIGIT % 2)
    )


def test_the_map_follows_a_polished_picture_and_is_an_unpolished_one():
    assert 0 < typical_miss(MODEL, X) < 0.02
    assert_array_equal(KernelTSNE(polish=True, random_state=0).fit_transform(X), MODEL.embedding_)
    assert_allclose(UNPOLISHED.transform(X), UNPOLISHED.embedding_, atol=1e-12)
    assert not hasattr(UNPOLISHED, "residuals_")


def test_the_divergence_is_that_of_the_rows():
    P = neighbor_graph(X, weights="connectivity", on_disconnected="keep").toarray()
    Q = 1 / (1 + cdist(MODEL.embedding_, MODEL.embedding_, "sqeuclidean")) - np.eye(1400)
    assert MODEL.kl_divergence_ == pytest.approx(entropy(P.ravel(), Q.ravel()), rel=0.02)


def test_the_residuals_tell_how_well_rows_can_be_placed():
    noise = fitted(np.random.default_rng(0).normal(size=X.shape))
    assert MODEL.residuals_.shape == (2,)
    assert MODEL.residuals_.max() < 0.3 < 0.5 < noise.residuals_.min()


@pytest.mark.parametrize("model", [MODEL, UNPOLISHED])
def test_a_row_has_the_same_place_alone_and_in_a_batch(model):
    alone = np.vstack([model.transform(row[None]) for row in NEW])
    assert_allclose(alone, model.transform(NEW), atol=1e-9)


def test_threads_change_nothing():
    rows = np.random.default_rng(0).normal(size=(5000, 8))
    one, three = (fitted(rows, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert_array_equal(one.embedding_, three.embedding_)
    assert_array_equal(one.transform(rows), three.transform(rows))


def test_a_strange_row_stays_in_the_picture():
    strange = 1e6 * np.random.default_rng(0).normal(size=(200, 64))
    assert np.abs(MODEL.transform(strange)).max() < 1.2 * np.abs(MODEL.embedding_).max()


def test_the_map_is_continuous():
    def longest_step(n_steps):
        path = np.linspace(NEW[0], NEW[1], n_steps)
        return np.linalg.norm(np.diff(MODEL.transform(path), axis=0), axis=1).max()

    assert NEW_DIGIT[0] != NEW_DIGIT[1]
    assert longest_step(40_000) < longest_step(4000) / 5


@pytest.mark.parametrize(
    "settings", [{}, {"metric": "cosine"}, {"polish": False}, {"n_components": 3}], ids=str
)
def test_the_jacobian_is_the_derivative(settings):
    rng, model = np.random.default_rng(0), fitted(**settings)
    rows, steps = NEW + rng.random(NEW.shape), 1e-6 * rng.normal(size=NEW.shape)
    expected = (model.transform(rows + steps) - model.transform(rows - steps)) / 2
    found = np.einsum("ndp,np->nd", model.jacobian(rows), steps)
    assert_allclose(found, expected, rtol=1e-4, atol=1e-11)


def test_the_inverse_and_the_novelty():
    back = MODEL.inverse_transform(MODEL.transform(NEW))
    assert np.mean(KNeighborsClassifier(1).fit(X, DIGIT).predict(back) == NEW_DIGIT) > 0.95
    assert np.mean(MODEL.novelty(NEW) > 1) < 0.04
    assert (MODEL.novelty(16 - NEW) > 1).all()


def test_the_inverse_follows_the_slopes_but_not_far():
    rows = gallery.sheet(3000, 6)
    model = fitted(rows, n_kernels=100)
    back = model.inverse_transform(model.embedding_)
    to_centers = neighbors(model.centers_, rows, 1)[0]
    assert np.median(np.linalg.norm(back - rows, axis=1)) < 0.6 * np.median(to_centers)
    assert (model.novelty(model.inverse_transform(1e9 * model.embedding_)) < 10).all()


def test_exaggeration_tightens_the_groups_and_never_collapses_the_picture():
    tight, extreme = (fitted(exaggeration=value).embedding_ for value in (4, 1000))
    assert silhouette_score(tight, DIGIT) > silhouette_score(MODEL.embedding_, DIGIT) + 0.05
    assert np.linalg.eigvalsh(np.cov(extreme.T)).min() > 1e-4


def test_kernels_with_many_rows_do_not_show_as_clumps():
    """In an even cloud, the median row is about half the places' spacing from the nearest place."""
    model = fitted(np.random.default_rng(0).random((12_000, 5)), n_kernels=250, polish=False)
    places = model._model.coefficients.matrix
    from_rows, from_places = neighbors(places, model.embedding_, 1)[0], neighbors(places, k=1)[0]
    assert np.median(from_rows) > 0.5 * np.median(from_places)


@pytest.mark.parametrize("n_parts", [2, 300])
def test_separate_components_stay_apart_without_a_warning(n_parts):
    rows, part = gallery.islands(n_parts, 20, 6)
    picture = fitted(rows).embedding_
    assert np.mean(part[neighbors(picture, k=5)[1]] == part[:, None]) > 0.99


@pytest.mark.parametrize("step", [1, 5, 12, 25])
def test_a_handful_of_rows_keep_their_groups(step):
    rows, species = (part[::step] for part in load_iris(return_X_y=True))
    picture = fitted(rows).embedding_
    assert silhouette_score(picture, species == 0) > 0.4


def test_outliers_leave_the_others_their_room():
    junk = 1000 * np.random.default_rng(0).normal(size=(15, 64))
    model = fitted(np.vstack([X, junk]))
    assert accuracy(model) > 0.96
    assert (np.ptp(model.embedding_, axis=0) < 1.3 * np.ptp(model.embedding_[:1400], axis=0)).all()
    assert (model.novelty(junk) > 1).all()


@pytest.mark.parametrize(
    ("polish", "n_more", "most"),
    [("auto", 40, 0.01), ("auto", 600, 0.1), (False, 40, 0.3), (False, 600, 0.3)],
)
def test_a_loaded_picture_goes_on_from_its_places_so_far(polish, n_more, most, tmp_path):
    KernelTSNE(polish=polish, random_state=0).partial_fit(X[:800]).save(tmp_path / "model.npz")
    model = load(tmp_path / "model.npz")
    before = model.transform(NEW)
    after = model.partial_fit(X[800 : 800 + n_more]).transform(NEW)
    assert 0 < np.linalg.norm(after - before) < most * np.linalg.norm(before)
    assert accuracy(model) > 0.94


def test_a_polish_of_all_the_rows_cannot_be_had_in_batches():
    with pytest.raises(ValueError, match="partial_fit cannot honour polish=True"):
        KernelTSNE(polish=True).partial_fit(X)


def test_a_sorted_dask_array_is_fitted_in_parts(tuning):
    tuning(whole_rows=0)
    with dask.config.set(scheduler="sync"):
        model = fitted(da.from_array(X[np.argsort(DIGIT)], chunks=(200, -1)))
        assert_allclose(model.transform(da.from_array(NEW)).compute(), model.transform(NEW))
    assert model._model.sums is None
    assert accuracy(model) > 0.94


def test_it_is_drawn_clustered_and_named_like_the_eigenmap(capsys):
    frame = pd.DataFrame(X).add_prefix("pixel")
    model = KernelTSNE(random_state=0, verbose=True).set_output(transform="pandas")
    assert list(model.fit_transform(frame)) == ["kerneltsne0", "kerneltsne1"]
    assert "laying out" in capsys.readouterr().err
    assert (
        embedding_error(plot.embedding(model).collections[0].get_offsets(), MODEL.embedding_) < 1e-9
    )
    assert plot.kernels(model, frame, features=(20, 21)).get_xlabel() == "pixel20"
    clustering = KernelSpectralClustering(3, eigenmap=KernelTSNE(), random_state=0).fit(X)
    assert_array_equal(clustering.predict(X), clustering.labels_)
