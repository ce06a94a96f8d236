"""What `annotate` writes into a query, and what it keeps there."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kernel_eigenmaps import ReferenceMap, load
from tests.api.test_reference_map import EXPECTED, MODEL, NEW, REFERENCE, annotated

STRANGE = NEW.copy()
STRANGE.X[:5] = 0


def test_what_the_query_held_is_kept_through_later_calls_and_files(tmp_path):
    query = NEW.copy()
    query.obs["novelty"], query.obsm["X_umap"] = "mine", np.ones((NEW.n_obs, 3))
    annotated(MODEL, query).write_h5ad(tmp_path / "query.h5ad")
    again = anndata.read_h5ad(tmp_path / "query.h5ad")
    for later in (annotated(MODEL, again), annotated(MODEL, anndata.concat([again]))):
        assert later.obs["type_original"].tolist() == NEW.obs["type"].tolist()
        assert set(later.obs["novelty_original"]) == {"mine"}
        assert_array_equal(later.obsm["X_umap_original"], query.obsm["X_umap"])
        assert_array_equal(later.obsm["X_umap"], EXPECTED.obsm["X_umap"])
    assert "X_pca_original" not in annotated(MODEL, again).obsm  # that one was ours


def test_a_key_that_has_nowhere_to_go_is_refused():
    query = NEW.copy()
    query.obs["type_original"] = "mine"
    with pytest.raises(ValueError, match="'type_original', but that is taken"):
        MODEL.annotate(query)
    assert (list(query.obs), list(query.obsm)) == (["type", "age", "type_original"], [])


def test_a_strange_cell_gets_no_label_but_has_a_nearest():
    obs = annotated(MODEL, STRANGE).obs
    is_novel = obs["novelty"] > 1
    assert is_novel[:5].all()
    assert_array_equal(obs["type"].isna(), is_novel)
    assert obs["type"][~is_novel].equals(obs["type_nearest"][~is_novel])
    likeliest = ReferenceMap("X_umap", labels="type", unknown=None, random_state=0).fit(REFERENCE)
    assert annotated(likeliest, STRANGE).obs["type"].equals(obs["type_nearest"])


@pytest.mark.parametrize(
    ("classes", "unknown", "expected"),
    [([0, 1, 2], "?", "?"), ([0, 1, 2], "2", "2"), (list("abc"), -1, "-1"), ([0, 1, 2], -1, -1)],
)
def test_any_unknown_label_can_be_written(classes, unknown, expected, tmp_path):
    reference = REFERENCE.copy()
    reference.obs["cluster"] = np.array(classes)[reference.obs["type"].cat.codes]
    model = ReferenceMap(labels="cluster", unknown=unknown, random_state=0).fit(reference)
    annotated(model, STRANGE).write_h5ad(tmp_path / "query.h5ad")
    assert set(anndata.read_h5ad(tmp_path / "query.h5ad").obs["cluster"][:5]) == {expected}


def test_a_frame_of_coordinates_is_read_by_name(tmp_path):
    cells = REFERENCE.copy()
    frame = pd.DataFrame(cells.obsm["X_pca"], cells.obs_names).add_prefix("z")
    cells.obsm["Z"] = frame
    ReferenceMap(use_rep="Z", random_state=0).fit(cells).save(tmp_path / "model")
    model = load(tmp_path / "model")
    for same in (frame.sort_index(axis=1), frame.to_numpy()):
        cells.obsm["Z"] = same
        assert_allclose(annotated(model, cells).obsm["X_eigenmap"], model.embedding_, atol=1e-5)
    cells.obsm["Z"] = frame.add_prefix("other ")
    with pytest.raises(ValueError, match=r"has the columns \['other z0'"):
        model.annotate(cells)
