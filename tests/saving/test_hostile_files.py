"""The reader against damaged and crafted archives, and the writer against odd targets.

``KERNEL_EIGENMAPS_FUZZ`` sets the number of mutants of each specimen, for a longer run.
"""

import io
import json
import os
import stat
import tracemalloc
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kernel_eigenmaps import KernelEigenmap, load
from tests import gallery
from tests.saving.specimens import outputs
from tests.saving.test_bad_files import contents, rewrite

FOLDER = Path(__file__).parent
# The older formats differ only in their migrations, so one specimen stands for each.
OLDER = (
    "format1/clustering",
    "format2/kernel",
    "format3/reference_picture",
    "format4/tsne_partial_wide",
)
ARCHIVES = [FOLDER / f"{name}.npz" for name in OLDER]
ARCHIVES += sorted(path.with_suffix(".npz") for path in FOLDER.glob("format5/*.joblib"))
N_MUTANTS = int(os.environ.get("KERNEL_EIGENMAPS_FUZZ", 100))
each_archive = pytest.mark.parametrize(
    "source", ARCHIVES, ids=lambda p: f"{p.parent.name}-{p.stem}"
)
KERNEL, CLUSTERING = FOLDER / "format2/kernel.npz", FOLDER / "format2/clustering.npz"


def loaded_or_none(path):
    try:
        return load(path)
    except ValueError as error:
        if str(path) not in str(error):
            raise
        return None


def mutants(whole, rng):
    """Flips, cuts and splices; half of them in the headers, which no number's checksum covers."""
    starts = [at for at in range(len(whole)) if whole.startswith((b"PK", b"\x93NUMPY"), at)]
    for _ in range(N_MUTANTS):
        at = (
            rng.choice(starts) + rng.integers(70)
            if rng.random() < 0.5
            else rng.integers(len(whole))
        )
        at, length = min(at, len(whole) - 1), rng.integers(1, 9)
        middle, skipped = [
            (bytes([whole[at] ^ 1 << rng.integers(8)]), 1),
            (rng.bytes(length), length),
            (b"\xff" * length, length),
            (b"", length),
            (rng.bytes(length), 0),
        ][rng.integers(5)]
        yield whole[:at] + middle + whole[at + skipped :]


@each_archive
def test_every_mutant_is_refused_or_gives_the_same_output(source, tmp_path):
    path, queries = tmp_path / "mutant.npz", np.load(source.with_suffix(".expected.npz"))["queries"]
    expected, n_refused = outputs(load(source), queries), 0
    for mutant in mutants(source.read_bytes(), np.random.default_rng(0)):
        path.write_bytes(mutant)
        model = loaded_or_none(path)
        n_refused += model is None
        for key, values in ({} if model is None else outputs(model, queries)).items():
            assert_array_equal(values, expected[key])
    assert n_refused > N_MUTANTS / 2


@each_archive
def test_crafted_numbers_are_refused_or_mapped_within_bounds(source, tmp_path):
    """They have valid checksums, and so reach the loops. Coordinates may then be nonsense."""
    path, queries = tmp_path / "mutant.npz", np.load(source.with_suffix(".expected.npz"))["queries"]
    (header, arrays), rng = contents(source), np.random.default_rng(0)
    names = [name for name, array in arrays.items() if array.size and array.dtype.kind in "fiu"]
    expected, n_mapped = outputs(load(source), queries), 0
    for name in rng.choice(names, N_MUTANTS // 5):
        array = arrays[name].copy()
        limits = (np.finfo if array.dtype.kind == "f" else np.iinfo)(array.dtype)
        odd = np.array([limits.min, limits.max, 0, 1], array.dtype)
        array.flat[rng.integers(array.size, size=3)] = rng.choice(odd, 3)
        rewrite(path, header, arrays | {name: array})
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            found = outputs(model := load(path), queries, expected.get("transform"))
            outputs(model, queries[:1])
            assert_within_bounds(found, expected, model)
            n_mapped += 1
    assert n_mapped


def assert_within_bounds(found, expected, model):
    def lies_in(values, low, high):
        return not ((values < low) | (values > high)).any()

    assert {k: np.shape(v) for k, v in found.items()} == {
        k: np.shape(v) for k, v in expected.items()
    }
    for key in found.keys() & {"predict", "labels_"}:
        assert lies_in(found[key], 0, len(model.cluster_centers_) - 1)
    for key in found.keys() & {"novelty", "eigenvalues_", "kl_divergence_"}:
        assert lies_in(np.asarray(found[key]), 0, np.inf)
    if "residuals_" in found:
        assert lies_in(found["residuals_"], 0, 1)
    if "basis" in found and not model._model.basis.local_dim:
        assert lies_in(found["basis"], 0, 1 + 1e-6)
    if "nearest" in found:
        novelty, _, confidence = found["obs"].T
        assert lies_in(found["nearest"], 0, len(model._model.labels[0].classes) - 1)
        assert lies_in(novelty, 0, np.inf)
        assert lies_in(confidence, 0, 1)


def places(node):
    for key in range(len(node)) if isinstance(node, list) else node:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@each_archive
def test_a_header_of_any_other_shape_is_refused_or_still_maps(source, tmp_path):
    path, queries = tmp_path / "mutant.npz", np.load(source.with_suffix(".expected.npz"))["queries"]
    (header, arrays), rng = contents(source), np.random.default_rng(0)
    spots = [spot for spot in places(header) if not isinstance(spot[0], list)]
    oddities = [None, -1, 0, 10**30, float("nan"), "x", [], {}, [[1]], True, {"array": "x"}]
    for _ in range(N_MUTANTS // 2):
        node, key = spots[rng.integers(len(spots))]
        original, node[key] = node[key], oddities[rng.integers(len(oddities))]
        rewrite(path, header, arrays)
        node[key] = original
        model = loaded_or_none(path)
        # A metric's own parameter, such as p, is judged by the distances that it gives.
        if model is not None and key not in ("feature_names_in_", "verbose", "p"):
            assert all(np.isfinite(values).all() for values in outputs(model, queries).values())


def test_every_bit_of_an_arrays_header_is_checked(tmp_path):
    path = tmp_path / "model.npz"
    KernelEigenmap(random_state=0).fit(gallery.sheet(300)).save(path)
    whole = path.read_bytes()
    start = whole.index(b"\x93NUMPY", whole.index(b"basis.centers.npy"))
    for at in range(start, start + 24):
        for bit in range(8):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :])
            assert loaded_or_none(path) is None


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "compression", "words"),
    [
        (npy(np.zeros(2**21)), zipfile.ZIP_BZIP2, "compressed"),
        (npy(np.zeros(2**21)), zipfile.ZIP_LZMA, "compressed"),
        (npy(np.zeros(2**21)), zipfile.ZIP_DEFLATED, "compressed"),
        (npy(np.zeros(3)), zipfile.ZIP_STORED, "nothing refers to"),
        (npy(np.zeros(2**21))[:200], zipfile.ZIP_STORED, "not as long as its shape"),
    ],
    ids=["bzip2", "lzma", "deflate", "unused", "boasting"],
)
def test_a_member_that_save_would_not_write_is_refused_in_little_memory(
    content, compression, words, tmp_path
):
    path = tmp_path / "model.npz"
    path.write_bytes(KERNEL.read_bytes())
    with zipfile.ZipFile(path, "a", compression) as archive:
        archive.writestr("extra.npy", content)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=words):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 10 * path.stat().st_size
    finally:
        tracemalloc.stop()


def test_a_header_of_brackets_is_refused_unparsed(tmp_path, monkeypatch):
    header, arrays = contents(KERNEL)
    rewrite(tmp_path / "model.npz", header | {"padding": [[]] * 10**5}, arrays)
    monkeypatch.setattr(json, "loads", None)
    with pytest.raises(ValueError, match="brackets"):
        load(tmp_path / "model.npz")


def test_parameters_and_labels_are_checked(tmp_path):
    path = tmp_path / "model.npz"
    header, arrays = contents(CLUSTERING)
    for shift in (-1, 1):
        rewrite(path, header, arrays | {"fitted.labels_": arrays["fitted.labels_"] + shift})
        with pytest.raises(ValueError, match="labels_ is out of range"):
            load(path)
    header["fitted"]["model"]["eigenmap"]["value"]["parameters"]["n_neighbors"] = -3
    rewrite(path, header, arrays)
    with pytest.raises(ValueError, match="n_neighbors must be"):
        load(path)


def test_parameters_set_after_the_fit_are_saved_unless_out_of_range(tmp_path):
    path, model = tmp_path / "model.npz", load(CLUSTERING).set_params(n_clusters=9)
    model.eigenmap_.set_params(n_components=7, metric="cosine")
    model.save(path)
    with pytest.raises(ValueError, match="n_clusters must be"):
        model.set_params(n_clusters=0).save(path)
    assert (load(path).n_clusters, len(load(path).cluster_centers_)) == (9, 3)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    model = load(KERNEL)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(load, pipe)
        model.save(pipe)
    assert stat.S_ISFIFO(pipe.stat().st_mode)
    assert_array_equal(received.result().embedding_, model.embedding_)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_a_file_keeps_its_owner_and_mode(tmp_path):
    path = tmp_path / "model.npz"
    path.touch(0o640)
    os.chown(path, 1234, 5678)
    load(KERNEL).save(path)
    found = path.stat()
    assert (found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)) == (1234, 5678, 0o640)
