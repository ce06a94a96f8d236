import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Semaphore

import numpy as np
import pandas as pd
import polars
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.manifold import SpectralEmbedding
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import FunctionTransformer

from kernel_eigenmaps import LaplacianEigenmap, compare
from kernel_eigenmaps._compare.neighborhoods import TrueNeighbors
from kernel_eigenmaps._core.metric import Metric
from kernel_eigenmaps._core.runner import Runner
from tests import gallery


def test_the_table_ranks_the_methods_prints_and_feeds_pandas():
    table = compare(gallery.roll(1200), n_neighbors=10, random_state=0)
    frame = pd.DataFrame(table).set_index("method")
    ratio, error = frame["distortion_ratio"], frame["held_out_error"]
    assert frame.shape == (11, 6)
    assert ratio["exact eigenmap"] == ratio.min() == 1
    assert ratio["kernel eigenmap"] < ratio["LPP, affine"] <= ratio["LPP, raw"]
    assert error["kernel eigenmap"] < error["LPP, affine"] / 3
    assert ratio.filter(like="unnormalised").round(8).nunique() == 4
    lines = str(table).splitlines()
    assert len(lines) == 12
    assert len(set(map(len, lines))) == 1


def kept(X, *arguments, **settings):
    table = compare(X, *arguments, random_state=0, **settings)
    return {row["method"]: row["neighbors_kept"] for row in table}


def test_pca_keeps_more_neighbours_on_a_plane_and_fewer_on_a_roll():
    rng = np.random.default_rng(0)
    on_plane = kept(rng.normal(size=(900, 2)) @ rng.normal(size=(2, 7)))
    assert on_plane["PCA"] == 1 > on_plane["kernel eigenmap"]
    on_roll = kept(gallery.roll(1200))
    assert on_roll["kernel eigenmap"] > on_roll["PCA"] + 0.1


@pytest.mark.parametrize(
    "form", ["euclidean", "cosine", "cityblock", "sparse", "distances", "few", "similarities"]
)
def test_the_share_of_neighbours_kept_is_the_obvious_one(form):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(260, 20)), rng.normal(size=(260, 1))
    Y += 3 * X[:, :1]
    name = form if form in ("cosine", "cityblock") else "euclidean"
    table = cdist(X, X[:200], name)
    nearest_six = table <= np.sort(table, axis=1)[:, 5:6]
    given, name = {
        "sparse": (sparse.csr_array(X), name),
        "distances": (table, "precomputed"),
        "few": (sparse.csr_array(table * nearest_six), "precomputed"),
        "similarities": (np.exp(-table), "affinity"),
    }.get(form, (X, name))
    true = table[200:].argsort(axis=1)[:, : 6 if form == "few" else 15]
    found = cdist(Y[200:], Y[:200]).argsort(axis=1)[:, :15]
    expected = np.mean([np.isin(*pair) for pair in zip(true, found, strict=True)])
    neighbors = TrueNeighbors.of(given[:200], given[200:], Metric(name), Runner(1))
    assert neighbors.share_kept(Y[:200], Y[200:]) == pytest.approx(expected)


@pytest.mark.parametrize("form", [np.array, list, pd.Series, pd.Categorical, pd.DataFrame])
def test_classes_in_second_place_are_pointed_to_labels(form):
    with pytest.raises(ValueError, match=r"compare\(X, labels=y\)"):
        compare(gallery.roll(100), form(np.arange(100) % 3))


def test_a_disconnected_graph_warns_once():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        compare(gallery.islands(2, 100)[0], random_state=0)
    assert sum("disconnected" in str(warning.message) for warning in caught) == 1


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="ridge"):
        compare(gallery.roll(), ridge=1)
    with pytest.raises(ValueError, match="test_size must be"):
        compare(gallery.roll(), test_size=1)
    with pytest.raises(ValueError, match="holds out 2 of 10"):
        compare(gallery.roll(10))


def test_labels_add_an_accuracy_and_what_does_not_apply_is_nan():
    X = gallery.roll(800)
    turn = np.hypot(X[:, 0], X[:, 2])
    labels = np.where(turn > np.median(turn), "outer", "inner").astype(object)
    labels[::5] = None
    table = compare(X, labels=labels, random_state=0)
    frame = pd.DataFrame(table).set_index("method")
    assert (frame.index[0], frame.index[-1]) == ("kernel eigenmap", "exact eigenmap")
    assert frame.loc["kernel eigenmap", "accuracy"] > 0.9
    missing = frame.isna().stack()
    assert set(missing.index[missing]) == {
        ("SpectralEmbedding", name)
        for name in ("held_out_error", "transform_seconds", "neighbors_kept", "accuracy")
    }
    assert frame["saved_megabytes"].idxmin() == "PCA"
    assert max(map(len, str(table).splitlines())) <= 100
    assert table._repr_html_().count("<tr>") == 12
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    drawn = table.plot()[-1].collections[0].get_offsets()[:, 0].filled(np.nan)
    np.testing.assert_array_equal(drawn, frame["accuracy"])


@pytest.mark.filterwarnings("ignore:Graph is not fully connected")
def test_labels_follow_their_rows_past_copies():
    X, truth = gallery.islands(2, 100)
    table = compare(
        np.repeat(X, 2, axis=0), labels=np.repeat(truth, 2), on_disconnected="keep", random_state=0
    )
    assert table[-1]["accuracy"] == 1


@pytest.mark.parametrize("form", ["distances", "sparse distances"])
def test_methods_that_need_features_have_no_figures_without_them(form):
    X = gallery.roll(400)
    pairs = cdist(X, X) if form == "distances" else kneighbors_graph(X, 40, mode="distance")
    frame = pd.DataFrame(compare(pairs, metric="precomputed", random_state=0)).set_index("method")
    fitted = frame["fit_seconds"].notna()
    assert not fitted[["PCA", "LPP, raw"]].any()
    assert fitted["kernel eigenmap"] == (form == "distances")
    assert frame.loc["SpectralEmbedding", "distortion_ratio"] == pytest.approx(1)
    expected = compare(X, random_state=0)[-1]["held_out_error"]
    assert frame.loc["exact eigenmap", "held_out_error"] == pytest.approx(expected)


def test_a_baseline_with_too_few_features_loses_only_its_row():
    with pytest.warns(UserWarning, match="could not be fitted"):
        frame = pd.DataFrame(compare(gallery.roll(300), 4, random_state=0)).set_index("method")
    assert set(frame.index[frame["fit_seconds"].isna()]) == {"PCA", "LPP, raw", "LPP, affine"}


@pytest.mark.parametrize("labels", [np.zeros(5), np.linspace(0, 1, 600), [None] * 600])
def test_bad_labels_are_named(labels):
    with pytest.raises(ValueError, match=r"^labels"):
        compare(gallery.roll(), labels=labels)


class Broken(BaseEstimator):
    def fit_transform(self, X):
        X[:] = 0
        raise RuntimeError("out of luck")


def test_given_methods_are_cloned_judged_alike_and_fail_alone():
    X, pca = gallery.roll(700), PCA(2)
    methods = {
        "broken": Broken(),
        "PCA": pca,
        "no transform": SpectralEmbedding(random_state=0),
        "three": LaplacianEigenmap(3),
    }
    with pytest.warns(UserWarning, match="broken could not be fitted: out of luck"):
        table = pd.DataFrame(compare(X, methods=methods, random_state=0)).set_index("method")
    usual = pd.DataFrame(compare(X, random_state=0)).set_index("method")
    measures = ["distortion_ratio", "held_out_error", "neighbors_kept"]
    assert list(table.index) == list(methods)
    assert table.loc["broken"].isna().all()
    np.testing.assert_allclose(table.loc["PCA", measures], usual.loc["PCA", measures])
    assert table.loc["no transform", measures].isna().tolist() == [False, True, True]
    assert table.loc["three", "distortion_ratio"] == pytest.approx(1)
    assert not hasattr(pca, "components_")


def test_several_splits_give_the_mean_and_the_spread():
    settings = {"X": gallery.roll(400), "methods": {"PCA": PCA(2)}, "random_state": 0}
    first, table = compare(**settings)[0], compare(**settings, n_splits=2)
    mean, spread = table[0]["neighbors_kept"], table[0]["neighbors_kept_std"]
    assert spread == pytest.approx(np.sqrt(2) * abs(mean - first["neighbors_kept"]))
    assert spread > 0
    assert f"{mean:.3f} ± {spread:.3f}" in str(table)
    axes = table.plot()
    assert len(axes) == 6
    bar = axes[-1].containers[0].lines[2][0].get_segments()[0]
    np.testing.assert_allclose(bar[:, 0], [mean - spread, mean + spread])


@pytest.mark.parametrize("bad", [{"methods": [PCA()]}, {"methods": {"a": PCA}}, {"n_splits": 0}])
def test_bad_methods_and_splits_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        compare(gallery.roll(), **bad)


def test_minus_one_among_the_labels_is_warned_of_unless_it_is_one_of_two_signs():
    X, settings = gallery.roll(300), {"methods": {"PCA": PCA(2)}, "random_state": 0}
    with pytest.warns(UserWarning, match="-1 in 33% .* None or NaN"):
        compare(X, labels=np.arange(300) % 3 - 1, **settings)
    with warnings.catch_warnings(action="error"):
        compare(X, labels=np.arange(300) % 2 * 2 - 1, **settings)


def test_overlapping_calls_leave_the_warnings_as_they_were():
    """The first call ends while the second runs, which is what `catch_warnings` cannot bear."""
    arrived, go_on, filters = Semaphore(0), [Event(), Event()], list(warnings.filters)

    def call(event):
        def wait(rows):
            arrived.release()
            assert event.wait(20)
            return rows[:, :2]

        compare(gallery.roll(200), methods={"waits": FunctionTransformer(wait)})

    with ThreadPoolExecutor(2) as pool:
        calls = [(pool.submit(call, event), arrived.acquire())[0] for event in go_on]
        for event, running in zip(go_on, calls, strict=True):
            event.set()
            running.result()
    assert warnings.filters == filters


@pytest.mark.parametrize("frame_of", [pd.DataFrame, polars.DataFrame])
def test_a_method_may_choose_the_columns_of_a_frame_by_name(frame_of):
    frame = frame_of(dict(zip("abc", gallery.roll(300).T, strict=True)))
    steps = {str(at): make_column_transformer((PCA(), at)) for at in ([0, 2], ["a", "c"])}
    by_position, by_name = compare(frame, methods=steps, random_state=0)
    assert by_name["neighbors_kept"] == by_position["neighbors_kept"] > 0.2


def test_spectral_embedding_gets_a_graph_of_neighbours_on_sparse_rows_too():
    table = compare(sparse.csr_array(gallery.sheet(300)), random_state=0)
    assert table[-2]["distortion_ratio"] < 1.2
