import functools
import gzip
import hashlib
import http.server
import json
import threading

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata
from matplotlib import pyplot
from scipy import sparse
from sklearn.datasets import load_digits

from experiments import benchmark, extension
from experiments.__main__ import EXPERIMENTS, main
from experiments.helpers import contenders, data, problems
from experiments.helpers.report import MissingDataError, markdown
from experiments.publish import publish
from kernel_eigenmaps import neighbor_graph
from tests import gallery


@pytest.fixture
def run(tmp_path):
    def tables(name):
        assert main([name, "--quick", "--output", str(tmp_path)]) == 0
        assert pyplot.imread(tmp_path / f"{name}.png")[..., :3].std() > 0.01
        return json.loads((tmp_path / f"{name}.json").read_text(encoding="utf-8"))["tables"]

    return tables


def test_the_bare_command_lists_every_experiment(capsys):
    assert main([]) == 0
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines()} >= set(EXPERIMENTS)


def test_demo(run):
    tables = run("demo")
    (kernel, exact, affine, raw), (eigenmap, picture) = tables["digits"], tables["picture"]
    assert picture["neighbours kept"] > eigenmap["neighbours kept"] + 0.1
    assert exact["distortion ratio"] == pytest.approx(1)
    assert 1 < kernel["distortion ratio"] < affine["distortion ratio"] <= raw["distortion ratio"]
    assert kernel["held-out error"] < 0.2


def test_benchmark(run):
    tables = run("benchmark")
    rows = tables["digits"]
    assert len(rows) == 9
    assert {row["converged"] for row in rows} == {"yes"}
    assert tables["ratios"][0]["fit: script"] == rows[4]["fit (s)"] / rows[0]["fit (s)"]
    assert rows[4]["held-out error"] == pytest.approx(rows[5]["held-out error"], abs=0.01)
    assert all("note" not in row and row["distortion ratio"] > 0.9999 for row in rows)
    assert rows[0]["held-out error"] < 0.2
    assert [(row["fitted"], row["fit (s)"]) for row in tables["costs"]] == [
        ("1,437 × 64", rows[0]["fit (s)"])
    ]


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_accuracy(run):
    assert all(row["÷ Nyström, 2"] < 1.25 for row in run("accuracy")["main"])


def test_metrics(run):
    rows = run("metrics")["sets"]
    assert len({row["peer"] for row in rows}) == 4
    assert all(row["error"] < 1.25 * row["error"] / row["÷ Nyström"] + 0.05 for row in rows)


def test_clustering(run):
    digits = run("clustering")["sets"][0]
    assert min(digits["Rand"], digits["Rand, scikit-learn"]) > 0.7


def test_picture(run):
    tables = run("picture")
    (fitted,), (new,) = tables["fitted"], tables["new"]
    assert fitted["kept, ours"] > 0.95 * fitted["kept, openTSNE"] > 0.5
    assert fitted["ρ, ours"] > 0.4
    assert new["kept, ours"] > 0.95 * new["kept, openTSNE"] > 0.4
    assert new["accuracy, ours"] > 0.95


def test_extension(run):
    tables = run("extension")
    assert tables["accuracy"][0]["KernelExtension"] > 0.9
    assert tables["smooth"][1]["error on new rows"] < 0.03


def test_opentsne_is_judged_on_the_picture_that_it_places_rows_in():
    rows = load_digits().data
    model, picture = extension.EMBEDDERS["openTSNE"][1](rows[:200])
    model.transform(rows[200:205])
    np.testing.assert_allclose(model, picture, atol=1e-9)


def test_reference(run):
    (ours,) = run("reference")["sets"]
    assert ours["right"] > 0.7
    assert ours["same in a batch of one type"] == 1


def test_export(run):
    assert run("export")["sets"][0]["largest difference ÷ spread"] < 1e-3


def test_tutorial(run):
    one, ten = run("tutorial")["labels"]
    assert one["eigenmap"] - one["pixels"] > max(0.1, ten["eigenmap"] - ten["pixels"])


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0.99078, "0.99"),
        (1.0096, "1.0"),
        (16.5, "16"),
        (81148.0, "81,000"),
        (0.0, "0"),
        (5148, "5,148"),
    ],
)
def test_a_table_shows_two_digits(value, shown):
    assert markdown([{"fit (s)": value}]).split()[-2] == shown


def test_residuals(run):
    assert run("residuals")["overall"][0]["rank correlation with the error"] > 0.8


def test_variants_agree_with_the_library_and_none_beats_the_exact_eigenmap(run):
    tables = run("variants")
    assert tables["check"][0]["largest difference from the library"] < 1e-6
    assert len(tables["excess"]) == 8
    assert all(float(row["affine"].split()[0]) > 0 for row in tables["excess"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("twisted-roll", "the four tie"),
        ("swiss-roll", "few neighbours"),
        ("bars", "come apart"),
        ("iris", "two components"),
    ],
)
def test_a_robust_claim_holds_at_the_quick_size(run, name, words):
    assert {row["verdict"] for row in run(name)["claims"] if words in row["claim"]} == {"held"}


def test_scale(run, tuning):
    tuning(whole_rows=0)
    assert all(row["rank correlation"] > 0.99 for row in run("scale")["runs"])


def test_streaming(run):
    tables = run("streaming")
    (roll,), (whole, sample, *in_parts) = tables["batches"], tables["parts"]
    assert max(roll["all small"], roll["sorted"]) < 1.5 * roll["fit"] + 0.02
    assert all(row["held-out error"] < sample["held-out error"] for row in (whole, *in_parts))


def test_the_guides_pictures(run):
    assert run("parameters")["independent"][1]["second, with width"] > 0.9
    on, between = (row["share with novelty above 1"] for row in run("gallery")["novelty"])
    assert on < 0.05
    assert between == 1


def test_a_damaged_file_is_an_error_message_not_a_traceback(tmp_path, monkeypatch, capsys):
    (tmp_path / "brown.zip").write_bytes(b"not a zip")
    monkeypatch.setenv(data.VARIABLE, str(tmp_path))
    assert main(["brown", "--output", str(tmp_path)]) == 1
    assert "brown.zip is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(("full_size", "expected"), [(True, "| 1,234 |"), (False, "old")])
def test_only_full_size_results_are_published(tmp_path, full_size, expected):
    numbers = {"full_size": full_size, "hardware": "", "tables": {"t": [{"n": 1234}]}}
    (tmp_path / "x.json").write_text(json.dumps(numbers))
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- x: t -->\nold\n<!-- end -->\nafter\n")
    publish(tmp_path, ["x"], tmp_path)
    assert page.read_text().endswith(f"{expected}\n<!-- end -->\nafter\n")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A file on a loopback server, standing in for the public one."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "a.txt").write_bytes(b"right")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(data, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(
            data, "FILES", {"a.txt": ("site", hashlib.sha256(b"right").hexdigest())}
        )
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv(data.VARIABLE, raising=False)
        yield tmp_path / "site" / "a.txt"
        server.shutdown()


def test_a_file_is_downloaded_once(served):
    assert data.fetch("a.txt").read_bytes() == b"right"
    served.unlink()
    assert data.fetch("a.txt").read_bytes() == b"right"


@pytest.mark.parametrize("harm", [lambda p: p.unlink(), lambda p: p.write_bytes(b"wrong")])
def test_a_failed_download_says_how_to_get_the_file(served, harm):
    harm(served)
    with pytest.raises(MissingDataError, match=r"Get it from http.*KERNEL_EIGENMAPS_DATA"):
        data.fetch("a.txt")


def test_a_local_copy_is_used_and_checked(served, monkeypatch):
    monkeypatch.setenv(data.VARIABLE, str(served.parent))
    assert data.fetch("a.txt") == served
    served.write_bytes(b"wrong")
    with pytest.raises(MissingDataError, match=r"damaged.*Get it from"):
        data.fetch("a.txt")


@pytest.mark.filterwarnings("ignore:.*(connected|Exited)")
def test_fashion_reads_idx_files_and_runs_the_whole_job(run, tmp_path, monkeypatch):
    X, y = load_digits(return_X_y=True)
    X = np.tile(X, (2, 1)) * 14 + np.random.default_rng(0).integers(30, size=(2 * len(X), 64))
    for kind, values in (("images-idx3", X.reshape(-1, 8, 8)), ("labels-idx1", np.tile(y, 2))):
        for part, rows in zip(("train", "t10k"), np.split(values, 2), strict=True):
            header = bytes([0, 0, 8, rows.ndim]) + np.array(rows.shape, ">u4").tobytes()
            path = tmp_path / f"{part}-{kind}-ubyte.gz"
            path.write_bytes(gzip.compress(header + rows.astype(np.uint8).tobytes()))
    monkeypatch.setenv(data.VARIABLE, str(tmp_path))
    np.testing.assert_allclose(data.fashion_mnist()[0], X / 255, rtol=1e-6)
    assert len(run("fashion")["runs"]) == 5
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(MissingDataError, match=r"damaged.*dataset-fashion-mnist"):
        data.fashion_mnist()


def test_a_peer_that_stops_early_is_said_not_to_have_converged(tmp_path):
    problem = problems.roll(1000)
    graph = neighbor_graph(problem.train)
    sparse.save_npz(tmp_path / "graph.npz", graph)
    for columns, verdict in (([0, 1], "yes"), ([0, 2], "no")):
        np.save(tmp_path / "embedding.npy", problems.exact_eigenmap(graph, 3)[:, columns])
        assert benchmark._judged("amg", problem, tmp_path, {})["converged"] == verdict


@pytest.mark.parametrize(("name", "is_peer"), [("nystrom", False), ("arpack", True)])
def test_only_a_peer_is_judged_on_a_graph_of_its_own(tmp_path, name, is_peer):
    rows = problems.roll(1000).train
    for part in ("train", "test", "batch"):
        np.save(tmp_path / f"{part}.npy", rows)
    folder = tmp_path / name
    folder.mkdir()
    contenders.measure(name, 2, folder, repeats=1)
    figures = json.loads((folder / "figures.json").read_text())
    assert (folder / "graph.npz").exists() == is_peer
    assert figures.get("converged") == (None if is_peer else "yes")


def test_a_table_is_downloaded_standardised_and_cut_to_one_component(served):
    X = np.vstack([gallery.sheet(300, 4), gallery.sheet(300, 4)[:9], gallery.sheet(40, 4) + 50])
    frame = pd.DataFrame(X, columns=list("abcd"))
    frame["Class"] = pd.Categorical(["near"] * 309 + ["far"] * 40)
    path = served.with_name("Shuttle.rda")
    rdata.write_rda(path, {"Shuttle": frame})
    data.FILES[path.name] = "site", hashlib.sha256(path.read_bytes()).hexdigest()
    np.testing.assert_allclose(data.table("Shuttle", "Class")[0].std(axis=0), 1, rtol=1e-5)
    assert list(problems.TABLES["shuttle"]().labels) == ["near"] * 300
