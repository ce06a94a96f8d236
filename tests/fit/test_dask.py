import os
import pickle
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import make_swiss_roll

from experiments.helpers.problems import Problem
from kernel_eigenmaps import KernelEigenmap, KernelTSNE, LaplacianEigenmap
from kernel_eigenmaps._fit import dask_parts, parts
from kernel_eigenmaps._fit.tuning import Tuning
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

POINTS, POSITION = make_swiss_roll(12_000, noise=0.05, random_state=0)
X, NEW = POINTS[np.argsort(POSITION[:10_000])], POINTS[10_000:]


def fit(array, **settings):
    return KernelEigenmap(n_kernels=100, random_state=0, **settings).fit(array)


def chunked(rows=X, chunks=(1000, -1)):
    return da.from_array(rows, chunks=chunks)


@pytest.fixture(autouse=True)
def in_parts(tuning):
    """Small arrays take the path of large ones."""
    tuning(whole_rows=0)


@pytest.fixture
def expected():
    with dask.config.set(scheduler="sync"):
        return fit(chunked()).transform(NEW)


@pytest.fixture
def client():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


def test_sorted_rows_fit_nearly_as_well_as_in_memory():
    refit = LaplacianEigenmap().fit_transform(POINTS)[10_000:]
    in_memory, dealt = (KernelEigenmap(random_state=0).fit(rows) for rows in (X, chunked()))
    errors = [embedding_error(model.transform(NEW), refit) for model in (in_memory, dealt)]
    assert errors[1] < 1.5 * errors[0] + 0.01
    assert not hasattr(dealt, "embedding_")


@pytest.mark.parametrize("settings", [{}, {"polish": True}, {"coordinates": "independent"}])
def test_a_small_array_is_fitted_whole(settings, monkeypatch):
    monkeypatch.undo()
    unknown_rows = chunked()[chunked()[:, 0] < np.inf]
    model, in_memory = fit(unknown_rows, **settings), fit(X, **settings)
    assert_allclose(model.embedding_, in_memory.embedding_)
    assert_allclose(model.residuals_, in_memory.residuals_)


def test_the_limits_of_a_whole_fit():
    shapes = [(2**17, 2**9), (10**6, 64), (10**6 + 1, 1), (2**16, 2**10 + 1)]
    are_whole = [dask_parts.fits_whole(da.zeros(shape), Tuning()) for shape in shapes]
    assert are_whole == [True, True, False, False]


def test_every_row_reaches_exactly_one_part_and_no_part_holds_them_all():
    rows = da.from_array(gallery.line(1003), chunks=((500, 3, 500), 1))
    dealt = [
        part[~np.isnan(part)] for part in dask.compute(*dask_parts._split(rows, 7, range(7), 0))
    ]
    assert sorted(np.concatenate(dealt)) == list(range(1003))
    assert all(135 < len(part) < 150 and np.ptp(part) > 900 for part in dealt)


@pytest.mark.parametrize(
    "array",
    [
        chunked(chunks=(777, 1)),
        chunked(chunks=((0, 9000, 0, 1000, 0), 3)),
        chunked()[chunked()[:, 0] < np.inf],
        chunked()[:, da.from_array(np.ones(3, bool), chunks=2)],
    ],
    ids=["chunked columns", "empty chunks", "unknown rows", "unknown columns"],
)
def test_the_chunks_make_no_difference(array, expected):
    chunks = str(array.chunks)
    model = fit(array)
    assert_allclose(model.transform(NEW), expected, atol=1e-9)
    assert_allclose(model.transform(array).compute(), model.transform(X), atol=1e-9)
    assert str(array.chunks) == chunks


def test_transform_is_lazy_keeps_float32_and_holds_the_model_once():
    calls, model = [], fit(X)
    watched = chunked(X.astype("f4")).map_blocks(
        lambda b: calls.append(1) or b, meta=np.empty((0, 0), "f4")
    )
    lazy = model.transform(watched)
    assert (lazy.shape, lazy.dtype, calls) == ((10_000, 2), np.float32, [])
    assert sum(str(key).startswith("model-") for key in lazy.dask) == 1
    before = model.transform(X)
    model.fit(NEW)
    assert_allclose(lazy.compute(), before, atol=1e-4)
    assert isinstance(model.fit_transform(chunked()), da.Array)


def test_nan_in_one_chunk_is_located():
    bad = X.copy()
    bad[[7123, 9000], 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN.* row 7123, column 1"):
        fit(chunked(bad))
    with pytest.raises(ValueError, match=r"NaN.* row 7123, column 1"):
        fit(X).transform(chunked(bad[:8000])).compute()
    with pytest.raises(ValueError, match=r"Chunk 7 of X contains NaN.* row 123"):
        fit(X).transform(chunked(bad[:8000])[chunked(X[:8000])[:, 0] < np.inf]).compute()


def test_what_it_cannot_honor_is_refused_by_name():
    for name, value in {"polish": True, "coordinates": "independent"}.items():
        with pytest.raises(ValueError, match=f"Dask array this large cannot honour {name}"):
            fit(chunked(), **{name: value})
    with pytest.raises(ValueError, match="cannot honour graph"):
        KernelEigenmap().fit(chunked(), graph=sparse.eye_array(10_000))
    for call in (LaplacianEigenmap().fit, KernelEigenmap().partial_fit, fit(X).novelty):
        with pytest.raises(TypeError, match="Dask collection"):
            call(chunked())
    with pytest.raises(TypeError, match="must be NumPy arrays"):
        fit(chunked().map_blocks(sparse.csr_array))
    with pytest.raises(ValueError, match="X has 2 features"):
        fit(X).transform(chunked()[:, :2])


@pytest.mark.parametrize("polish", ["auto", False])
def test_the_graphs_warnings_come_once_on_the_client_and_cost_no_graph(polish, spy_on):
    graphs, X = spy_on(parts, "build_graph"), chunked(gallery.islands(3, 300)[0])
    with dask.config.set(scheduler="sync"), pytest.warns(UserWarning, match="graph") as caught:
        fit(X, polish=polish, density_alpha=0.5)
    messages = sorted(str(warning.message) for warning in caught)
    assert [message[:25] for message in messages] == [
        "The graph is disconnected",
        "density_alpha=0.5 cannot ",
    ]
    assert len(graphs) == 2


def test_the_parts_beat_a_sample_of_one_parts_size(tuning):
    tuning(part_rows=2000)
    problem = Problem.shuffled(gallery.sheet(15_000, 12, noise=0.1))
    errors, kept = [], []
    for rows in (problem.train[:2000], chunked(problem.train)):
        errors.append(problem.held_out_error(fit(rows).transform(problem.test)))
        picture = KernelTSNE(n_kernels=100, random_state=0).fit(rows)
        kept.append(problem.neighbors_kept(*map(picture.transform, (problem.train, problem.test))))
    assert errors[1] < 0.8 * errors[0]
    assert kept[1] > kept[0]


@pytest.mark.parametrize(("n_copies", "n_neighbors"), [(1, 4), (20, 12)])
def test_a_part_takes_fewer_neighbours_unless_it_holds_all_the_distinct_rows(
    n_copies, n_neighbors, spy_on, tuning
):
    tuning(part_rows=2000)
    graphs = spy_on(parts, "build_graph")
    with dask.config.set(scheduler="sync"):
        fit(chunked(np.tile(gallery.sheet(6000 // n_copies, 3), (n_copies, 1))))
    assert [arguments[1].n_neighbors for arguments, _ in graphs] == [n_neighbors] * 3


def test_the_model_loads_without_dask(tmp_path):
    (tmp_path / "model").write_bytes(pickle.dumps(fit(chunked())))
    code = (
        "import pickle, sys; sys.modules['dask'] = None;"
        "print(pickle.load(open(sys.argv[1], 'rb')).transform([[1, 2, 3]]).shape)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, tmp_path / "model"]).strip()
        == b"(1, 2)"
    )


def test_a_cluster_gives_the_same_model_and_shows_progress(expected, client, capsys):
    model = fit(chunked(), verbose=True)
    assert "polishing parts" in capsys.readouterr().err
    assert_allclose(model.transform(chunked(NEW, (100, -1))).compute(), expected, atol=1e-9)
    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    for log in logs.values():
        models = [
            str(key) for entry in log for key in entry["keys"] if str(key).startswith("model-")
        ]
        assert len(models) == len(set(models))


class Assassin(WorkerPlugin):
    """Ends the first worker that has just finished summing a part."""

    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **_):
        if "sum_part" in str(key) and finish == "memory":
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
@pytest.mark.parametrize("method", ["tasks", "p2p"])
def test_a_worker_killed_in_mid_fit_changes_nothing(client, method, tmp_path, tuning):
    tuning(part_rows=2000)
    with dask.config.set(scheduler="sync"):
        undisturbed = fit(chunked()).transform(NEW)
    before = set(client.run(os.getpid).values())
    client.register_plugin(Assassin(tmp_path / "killed"))
    with dask.config.set({"array.rechunk.method": method}):
        assert_allclose(fit(chunked()).transform(NEW), undisturbed, atol=1e-9)
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_small_workers_take_several_passes_with_the_same_result(expected, client, tuning):
    assert dask_parts._passes(chunked(), 20, Tuning()) == [range(20)]
    passes = dask_parts._passes(chunked(), 20, Tuning(cluster_memory_share=1e-12))
    assert passes == [range(i, min(i + 3, 20)) for i in range(0, 20, 3)]
    tuning(cluster_memory_share=1e-12)
    assert_allclose(fit(chunked()).transform(NEW), expected, atol=1e-8)
