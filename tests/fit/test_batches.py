import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from kernel_eigenmaps import KernelEigenmap, KernelTSNE, LaplacianEigenmap, load, neighbor_graph
from kernel_eigenmaps._fit.batches import Stream
from kernel_eigenmaps._fit.waiting import Sample
from kernel_eigenmaps.datasets import make_twisted_roll
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery, reference

BATCHES = [gallery.roll(900, seed) for seed in range(3)]
ROLL, FLAT = make_twisted_roll(9000, random_state=0)
SORTED = ROLL[np.argsort(FLAT[:, 0])]
EXACT = LaplacianEigenmap().fit_transform(ROLL)
BOTH = pytest.mark.parametrize("estimator", [KernelEigenmap, KernelTSNE])
POLISHES = pytest.mark.parametrize("polish", ["auto", False])


def streamed(model, X, size):
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size])
    return model


def reloaded(model):
    return pickle.loads(pickle.dumps(model))


def error(model):
    return embedding_error(model.transform(ROLL), EXACT)


@BOTH
@pytest.mark.parametrize("ends", [[1, 2, 3, 50], [899], range(20, 900, 20)], ids=str)
def test_within_a_part_any_batches_give_the_map_of_fit(estimator, ends):
    X, model = BATCHES[0][np.argsort(BATCHES[0][:, 0])], estimator(random_state=0)
    for batch in np.split(X, ends):
        model.partial_fit(batch)
    assert_array_equal(model.transform(X), estimator(random_state=0).fit(X).transform(X))
    assert not hasattr(model, "embedding_")


def test_dense_and_sparse_batches_mix():
    X, model = gallery.sheet(600, 20), KernelEigenmap(random_state=0)
    model.partial_fit(X[:200].astype(np.float32)).partial_fit(sparse.coo_matrix(X[200:]))
    assert embedding_error(model.transform(X), LaplacianEigenmap().fit_transform(X)) < 0.1


def test_the_caller_may_use_one_array_for_every_batch():
    model, buffer = KernelEigenmap(random_state=0), np.empty((300, 3))
    for batch in np.split(ROLL, 30):
        buffer[:] = batch
        model.partial_fit(buffer)
    buffer[:] = 0
    assert error(model) < 0.02


@BOTH
def test_it_maps_as_soon_as_it_has_enough_distinct_rows(estimator):
    model = streamed(estimator(random_state=0), ROLL[[0, 0, 1, 0]], 1)
    with pytest.raises(NotFittedError, match="has had 2 of the 3 distinct rows"):
        model.transform(ROLL)
    with pytest.warns(UserWarning, match="holds an unfitted model"):
        assert vars(reloaded(model)) == vars(estimator(random_state=0))
    assert np.ptp(model.partial_fit(ROLL[2:3]).transform(ROLL[:3]), axis=0).all()


def test_impossible_parameters_are_refused_at_the_batch():
    with pytest.raises(ValueError, match="local_dim=5 exceeds"):
        KernelEigenmap(local_dim=5).partial_fit(ROLL[:100])


def test_it_solves_once_when_asked_by_many_threads_and_with_the_batches_parameters(spy_on):
    solves, model = spy_on(Stream, "_solve"), streamed(KernelEigenmap(), ROLL, 200)
    model.set_params(n_components=5)
    assert not solves
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(model.transform, [ROLL] * 4)
    assert (len(solves), first.shape, model.eigenvalues_.shape) == (1, (9000, 2), (2,))
    assert all(np.array_equal(first, other) for other in others)


@POLISHES
def test_asking_saving_and_copying_change_nothing(polish, tuning):
    tuning(part_rows=1000)
    quiet, asked = (KernelEigenmap(polish=polish, random_state=0) for _ in range(2))
    for batch in np.split(np.vstack(BATCHES), 6):
        quiet.partial_fit(batch)
        saved = reloaded(asked.partial_fit(batch))
        assert_array_equal(saved.transform(batch), asked.transform(batch))
        asked = copy.deepcopy(asked)
    assert_array_equal(asked.transform(ROLL), quiet.transform(ROLL))


@POLISHES
def test_later_parts_improve_on_the_first(polish, tuning):
    tuning(part_rows=2000)
    X = gallery.sheet(16_000)
    exact, model = (
        LaplacianEigenmap().fit_transform(X),
        KernelEigenmap(polish=polish, random_state=0),
    )
    first = embedding_error(streamed(model, X[:2000], 100).transform(X), exact)
    assert embedding_error(streamed(model, X[2000:], 100).transform(X), exact) < 0.7 * first


@POLISHES
@pytest.mark.parametrize("order", ["sorted", "a late group", "crowded"])
def test_past_a_part_it_makes_room_for_rows_that_are_not_like_the_first(order, polish, tuning):
    tuning(part_rows=4000)
    is_late = FLAT[:, 0] > np.quantile(FLAT[:, 0], 0.95)
    if order == "crowded":  # the first rows reach everywhere, but few of them lie on one side
        is_late = (FLAT[:, 1] > np.median(FLAT[:, 1])) & (np.arange(9000) % 5 > 0)
    X = SORTED if order == "sorted" else np.vstack([ROLL[~is_late], ROLL[is_late]])
    model = streamed(KernelEigenmap(polish=polish, random_state=0), X, 50)
    assert error(model) < 0.12
    assert np.mean(model.novelty(ROLL[is_late]) > 1) < 0.05


def test_the_sample_holds_early_and_late_rows_alike():
    rng, parts = np.random.default_rng(0), np.split(gallery.line(20_000), [1000, 1500, 9000])
    sample = Sample(parts[0])
    for part in parts[1:]:
        sample = sample.with_rows(part, rng).at_most(1000, rng)
    assert len(np.unique(sample.X)) == 1000
    assert_allclose(np.histogram(sample.X, 4, (0, 20_000))[0], 250, atol=45)


def test_memory_and_the_file_stop_growing(tuning):
    tuning(part_rows=1000)
    model, held, saved = KernelEigenmap(n_kernels=40, random_state=0), [], []
    streamed(model, gallery.sheet(2000, 40), 500)
    tracemalloc.start()
    for _ in range(3):
        streamed(model, gallery.sheet(2000, 40), 500)
        held.append(tracemalloc.get_traced_memory()[0])
        saved.append(len(pickle.dumps(model)))
    tracemalloc.stop()
    assert held[-1] - held[0] < 1000 * 40 * 8
    assert len(set(saved)) == 1


@BOTH
@POLISHES
def test_a_file_holds_no_waiting_row(estimator, polish, tmp_path):
    X = gallery.sheet(600, 8)
    model = reloaded(estimator(polish=polish, random_state=0).partial_fit(X[:400]))
    model.partial_fit(X[400:]).save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz") as archive:
        content = pickle.dumps(model) + b"".join(array.tobytes() for array in archive.values())
    values = set(X.ravel()) - set(model._model.basis.subspace.space.origin)
    assert not any(value.tobytes() in content for value in values)


@POLISHES
@pytest.mark.parametrize("n_more", [1, 100, 1000])
def test_a_small_batch_does_not_ruin_a_loaded_model(n_more, polish, tmp_path):
    model = KernelEigenmap(polish=polish, random_state=0).partial_fit(ROLL[:8000])
    model.save(tmp_path / "a.npz")
    joblib.dump(model, tmp_path / "a.joblib")
    for loaded in (load(tmp_path / "a.npz"), joblib.load(tmp_path / "a.joblib", mmap_mode="r")):
        loaded.partial_fit(ROLL[8000 : 8000 + n_more])
        assert error(loaded) < error(model) + 0.005
        back = loaded.inverse_transform(loaded.transform(ROLL))
        assert np.median(np.linalg.norm(back - ROLL, axis=1)) < 0.03 * ROLL.std()


@POLISHES
def test_a_model_that_was_saved_early_is_not_held_back(polish):
    model = reloaded(KernelEigenmap(polish=polish, random_state=0).partial_fit(ROLL[:200]))
    assert error(model) > 0.4
    assert error(streamed(model, ROLL[200:], 200)) < 0.02


@BOTH
@POLISHES
@pytest.mark.parametrize("size", [1, 3000])
def test_a_loaded_model_refuses_rows_where_it_has_no_kernels(estimator, polish, size):
    model = reloaded(estimator(polish=polish, random_state=0).partial_fit(SORTED[:1000]))
    before = model.transform(ROLL)
    with pytest.raises(ValueError, match=r"no kernels.*align_to"):
        streamed(model, SORTED[6000:], size)
    assert_array_equal(model.transform(ROLL), before)
    model.partial_fit(SORTED[:1000])


def test_a_loaded_model_is_not_bent_by_rows_that_crowd_and_in_the_end_refuses_them():
    model = reloaded(KernelEigenmap(random_state=0).partial_fit(ROLL[:3000]))
    before = model.transform(ROLL)
    model = reloaded(model.partial_fit(SORTED[:1500]))
    assert_array_equal(model.transform(ROLL), before)
    with pytest.raises(ValueError, match="crowd into a part"):
        model.partial_fit(SORTED[1500:3000])


# The graphs side by side have eigenvectors that tell the batches apart, as no map can.
@pytest.mark.filterwarnings("ignore:The map is far")
@pytest.mark.parametrize(
    ("variant", "normalize"),
    [("stochastic", True), ("raw", False), ("affine", False), ("reweighted", False)],
)
def test_unpolished_parts_equal_one_fit_on_their_graphs_side_by_side(variant, normalize):
    settings = {"variant": variant, "normalize_kernels": normalize, "ridge": 0, "polish": False}
    model, parts = KernelEigenmap(n_kernels=30, bandwidth=1.2, random_state=0, **settings), BATCHES
    for part in parts:
        model = reloaded(model.partial_fit(part))
    X, W = np.vstack(parts), sparse.block_diag([neighbor_graph(b) for b in parts], format="csr")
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


@BOTH
def test_after_fit_it_refuses_and_fit_after_it_starts_afresh(estimator):
    model = estimator(random_state=0).partial_fit(BATCHES[1]).fit(BATCHES[0])
    before = pickle.dumps(model)
    assert before == pickle.dumps(estimator(random_state=0).fit(BATCHES[0]))
    with pytest.raises(ValueError, match=r"cannot go on from fit.*align_to"):
        model.partial_fit(BATCHES[1])
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("passing", [reloaded, lambda model: model], ids=["loaded", "held"])
@pytest.mark.parametrize(
    "change",
    [
        {"polish": True},
        {"coordinates": "independent"},
        {"variant": "stochastic", "normalize_kernels": False},
        {"n_components": 3},
        {"n_kernels": 7},
        {"bandwidth": 2.0},
        {"metric": "cosine"},
        {"centers": np.eye(3)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_what_it_cannot_honor_is_refused_by_name_and_nothing_is_lost(change, passing):
    model = passing(KernelEigenmap(random_state=0).partial_fit(BATCHES[0])).set_params(**change)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=f"cannot honour.*{next(iter(change))}"):
        model.partial_fit(BATCHES[1])
    assert pickle.dumps(model) == before
