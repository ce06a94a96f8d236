import io
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone

from kernel_eigenmaps import (
    KernelEigenmap,
    LaplacianEigenmap,
    compare,
    load,
    neighbor_graph,
    transformational_embedding,
)
from kernel_eigenmaps._saving.state import FORMAT_VERSION
from tests import gallery
from tests.saving.specimens import outputs, specimens

SPECIMENS = specimens()
RELEASED = Path(__file__).parent / "format1"
SAVED = sorted(RELEASED.parent.glob("format*/*.joblib"))
each_specimen = pytest.mark.parametrize("name", SPECIMENS)

CHILD = """
import pickle, sys, joblib, numpy as np, kernel_eigenmaps
from pathlib import Path
from tests.saving.specimens import outputs
for path in Path(sys.argv[1]).glob("*.npy"):
    for form, read in {
        "plain": joblib.load, "compressed": joblib.load, "npz": kernel_eigenmaps.load,
        "mapped": lambda p: joblib.load(p, mmap_mode="r"),
        "pickle": lambda p: pickle.loads(p.read_bytes()),
    }.items():
        model = read(path.with_suffix("." + form))
        np.savez(path.with_suffix(f".{form}.out.npz"), **outputs(model, np.load(path)))
"""


def test_every_form_gives_the_same_output_in_a_new_process(tmp_path):
    for name, (model, queries) in SPECIMENS.items():
        np.save(tmp_path / f"{name}.npy", queries)
        for form, compress in {"plain": 0, "mapped": 0, "compressed": 3}.items():
            joblib.dump(model, tmp_path / f"{name}.{form}", compress=compress)
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(model))
        model.save(tmp_path / f"{name}.npz")
    subprocess.run(
        [sys.executable, "-c", CHILD, tmp_path], check=True, cwd=Path(__file__).parents[2]
    )
    results = list(tmp_path.glob("*.out.npz"))
    assert len(results) == 5 * len(SPECIMENS)
    for path in results:
        with np.load(path) as found:
            for key, expected in outputs(*SPECIMENS[path.name.split(".")[0]]).items():
                assert_allclose(found[key], expected, atol=1e-13, err_msg=f"{path.name} {key}")


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
@pytest.mark.parametrize(("suffix", "read"), [(".npz", load), (".joblib", joblib.load)])
def test_models_of_every_format_still_give_their_outputs(path, suffix, read):
    with np.load(path.with_suffix(".expected.npz")) as stored:
        expected = dict(stored)
    model = read(path.with_suffix(suffix))
    found = outputs(model, expected.pop("queries"), expected.get("transform"))
    if "inverse_transform" in expected:  # where its four nearest centres tie, any of them is right
        nearest = np.sort(cdist(expected["transform"], model._model.inverse.images))[:, :4]
        is_tied = nearest[:, -1] - nearest[:, 0] < 1e-14
        found["inverse_transform"][is_tied] = expected["inverse_transform"][is_tied]
    for key, values in expected.items():
        assert_allclose(found[key], values, rtol=1e-9, atol=1e-10, err_msg=key)


@pytest.mark.parametrize(("suffix", "read"), [("npz", load), ("joblib", joblib.load)])
def test_a_partial_fit_of_format_1_goes_on_from_its_sums(suffix, read):
    model, X = read(RELEASED / f"kernel_partial.{suffix}"), gallery.sheet(150, 3)
    before = model.transform(X)
    for batch in (X, X + 0.01):  # the very batches that it holds, so their sums only double
        model = pickle.loads(pickle.dumps(model.partial_fit(batch)))
    assert_allclose(model.transform(X), before, atol=1e-6)


@pytest.mark.parametrize(("suffix", "read"), [("npz", load), ("joblib", joblib.load)])
@pytest.mark.parametrize(
    ("name", "parameter", "older"),
    [
        ("tsne", "polish", False),
        ("extension", "metric", "euclidean"),
        ("reference_picture", "unknown", None),
    ],
)
def test_a_model_from_before_a_new_default_keeps_its_setting(suffix, read, name, parameter, older):
    *earlier, newest = sorted(RELEASED.parent.glob(f"format*/{name}.{suffix}"))
    assert {getattr(read(path), parameter) for path in earlier} == {older}
    assert getattr(read(newest), parameter) == "auto"


def test_each_format_has_its_specimens():
    folders = [path.parent.name for path in SAVED]
    assert (folders.count("format1"), folders.count(f"format{FORMAT_VERSION}")) == (
        10,
        len(SPECIMENS),
    )


def names_in_pickle(value, protocol=None):
    """What a pickle imports, besides NumPy's arrays."""
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, attribute):
            named.add((module, attribute))
            return super().find_class(module, attribute)

    Watcher(io.BytesIO(pickle.dumps(value, protocol))).load()
    return {p for p in named if p[1] not in {"ndarray", "dtype", "_reconstruct", "_frombuffer"}}


@each_specimen
@pytest.mark.parametrize("protocol", [3, 4, 5])
def test_a_pickle_names_only_a_public_function_and_numpy_arrays(name, protocol):
    assert names_in_pickle(SPECIMENS[name][0], protocol) == {("kernel_eigenmaps", "unpickle")}


def test_released_pickles_of_functions_and_their_results_open_and_now_name_public_paths():
    released = pickle.loads((RELEASED / "functions.pickle").read_bytes())
    for saved in (released, pickle.loads(pickle.dumps(released))):
        assert_allclose(saved["result"].transform(gallery.roll(3, seed=1)), saved["images"])
        assert "exact eigenmap" in repr(saved["table"]).splitlines()[-1]
        assert saved["functions"] == [compare, neighbor_graph, transformational_embedding]
    assert {module for module, _ in names_in_pickle(released)} == {"kernel_eigenmaps"}


@pytest.fixture(params=["pickle", "npz"])
def reload(request, tmp_path):
    def through_archive(model):
        model.save(tmp_path / "model")
        return load(tmp_path / "model")

    return through_archive if request.param == "npz" else lambda m: pickle.loads(pickle.dumps(m))


@pytest.mark.parametrize("name", ["kernel", "kernel_frames_wide", "kernel_affine", "clustering"])
def test_parameters_and_random_states_come_back_whole(name, reload):
    model, queries = SPECIMENS[name]
    X = gallery.sheet(100, queries.shape[1])
    first, second = (outputs(clone(m).fit(X), queries) for m in (model, reload(model)))
    for key in first:
        assert_array_equal(first[key], second[key])


def test_names_and_the_output_setting_come_back(reload):
    frame = pd.DataFrame(gallery.roll(), columns=["größe", "y", "z"])
    model = reload(KernelEigenmap().set_output(transform="pandas").fit(frame))
    assert model.feature_names_in_.dtype == object
    assert list(model.feature_names_in_) == list(frame.columns)
    assert isinstance(model.transform(frame), pd.DataFrame)


def test_an_eigenmap_of_a_given_graph_comes_back(reload):
    model = LaplacianEigenmap().fit(gallery.line(9), graph=gallery.path(9))
    assert_array_equal(reload(model).embedding_, model.embedding_)


class Tagged(KernelEigenmap):
    def __init__(self, tag="none"):
        super().__init__(random_state=0)
        self.tag = tag


def test_a_subclass_pickles_with_its_own_attributes_but_is_not_archived(tmp_path):
    model = Tagged("mine").fit(gallery.roll())
    copy = pickle.loads(pickle.dumps(model))
    assert (type(copy), copy.tag, copy.random_state) == (Tagged, "mine", 0)
    with pytest.raises(TypeError, match="subclass Tagged"):
        model.save(tmp_path / "model.npz")
