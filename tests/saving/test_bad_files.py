import json
import os
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, load
from kernel_eigenmaps._saving.state import FORMAT_VERSION
from tests import gallery
from tests.saving.specimens import specimens

SPECIMENS = specimens()
MODEL = SPECIMENS["kernel_ratio"][0]


@pytest.fixture
def path(tmp_path):
    MODEL.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def contents(path):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("kernel_eigenmaps").tobytes()), arrays


def rewrite(path, header, arrays):
    np.savez(path, kernel_eigenmaps=np.frombuffer(json.dumps(header).encode(), "u1"), **arrays)


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for length in range(0, len(whole), 211):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            load(path)


def test_a_flipped_byte_is_refused_or_harmless(path):
    whole, queries, outcomes = path.read_bytes(), SPECIMENS["kernel_ratio"][1], set()
    for at in range(0, len(whole), 37):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            outcomes.add(np.array_equal(load(path).transform(queries), MODEL.transform(queries)))
        except ValueError as error:
            outcomes.add(path.name in str(error))
    assert outcomes == {True}


def test_foreign_files_are_refused(path):
    np.savez(path, weights=np.ones(3))
    with pytest.raises(ValueError, match="no kernel_eigenmaps header"):
        load(path)
    joblib.dump(MODEL, path)
    with pytest.raises(ValueError, match=r"joblib\.load"):
        load(path)


def test_a_pickle_inside_the_archive_is_never_run(path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(path.parent / "sprung"),)

    header, arrays = contents(path)
    rewrite(path, header, arrays | {"fitted.eigenvalues_": np.array([Trap()])})
    with pytest.raises(ValueError, match="allow_pickle"):
        load(path)
    assert not (path.parent / "sprung").exists()


def test_an_archive_cannot_plant_attributes(path):
    header, arrays = contents(path)
    rewrite(path, header | {"other": {"transform": 1}}, arrays)
    assert callable(load(path).transform)
    rewrite(path, header | {"parameters": {"transform": 1}}, arrays)
    with pytest.raises(ValueError, match=r"transform.* unknown"):
        load(path)


@pytest.mark.parametrize("name", SPECIMENS)
def test_each_array_is_checked_against_the_others(name, path):
    SPECIMENS[name][0].save(path)
    header, arrays = contents(path)
    for key in (key for key in arrays if "parameters" not in key):
        array = arrays[key]
        harms = [array[None]]
        if array.dtype.kind == "f" and array.size:
            harms.append(array * np.nan)
        if not key.endswith("labels_"):
            harms.append(np.delete(array, 0, axis=-1))
        if key.endswith(("indices", "parts")):
            harms.append(array.astype(int) + 10**6)
        for harmed in harms:
            rewrite(path, header, arrays | {key: harmed})
            with pytest.raises(ValueError, match="inconsistent"):
                load(path)


@pytest.mark.parametrize(
    "change", [{"width": -1.0}, {"n_active": 99}, {"local_dim": 1}, {"chart": None}], ids=str
)
def test_numbers_are_checked(path, change):
    header, arrays = contents(path)
    header["fitted"]["model"]["basis"] |= change
    rewrite(path, header, arrays)
    with pytest.raises(ValueError, match=f"inconsistent: model.basis.{next(iter(change))}"):
        load(path)


def test_a_newer_format_is_refused_by_name(path, monkeypatch):
    header, arrays = contents(path)
    newer = {"format_version": FORMAT_VERSION + 1}
    message = f"format version {FORMAT_VERSION + 1}.* up to format version {FORMAT_VERSION}"
    rewrite(path, header | newer, arrays)
    with pytest.raises(ValueError, match=message):
        load(path)
    monkeypatch.setattr(KernelEigenmap, "__getstate__", lambda self: newer)
    with pytest.raises(ValueError, match=message):
        pickle.loads(pickle.dumps(MODEL))


def test_a_failed_save_leaves_the_old_file_and_no_litter(path, monkeypatch):
    before = path.read_bytes()
    with pytest.raises(NotFittedError):
        KernelEigenmap().save(path)
    with pytest.raises(TypeError, match="PCA, which cannot be saved without a pickle"):
        KernelSpectralClustering(2, eigenmap=PCA(2)).fit(gallery.roll()).save(path)

    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        MODEL.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before
    assert_array_equal(load(path).embedding_, MODEL.embedding_)
