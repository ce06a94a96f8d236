"""References and queries as analysts prepare them, and the alarm for strange cells."""

import datetime
import pickle

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kernel_eigenmaps import ReferenceMap, load
from tests.api.test_reference_map import (
    EXPECTED,
    KNOWN,
    MODEL,
    NEW,
    REFERENCE,
    annotated,
    assert_same_answers,
    prepared,
    with_values,
)

pytestmark = pytest.mark.filterwarnings("ignore:zero-centering a sparse|The graph is disconnected")
ignores_novelty = pytest.mark.filterwarnings("ignore:.* have a novelty above 1")


def share_right(query):
    return np.mean(query.obs["type_nearest"].astype(str) == NEW.obs["type"].astype(str))


def blood():
    cells = sc.datasets.pbmc68k_reduced().raw.to_adata()
    return anndata.AnnData(cells.X.toarray(), cells.obs[["bulk_labels"]], cells.var[[]])


def test_real_cells_of_an_absent_type_are_flagged_and_known_ones_are_not():
    cells = blood()
    is_absent = (cells.obs["bulk_labels"] == "CD19+ B").to_numpy()
    is_new = np.random.default_rng(0).random(cells.n_obs) < 0.3
    reference = sc.pp.scale(cells[~is_absent & ~is_new].copy(), max_value=10, copy=True)
    sc.pp.pca(reference)
    model = ReferenceMap(labels="bulk_labels", unknown="?", random_state=0).fit(reference)
    known = annotated(model, cells[is_new & ~is_absent]).obs
    with pytest.warns(UserWarning, match="have a novelty above 1"):
        absent = annotated(model, cells[is_absent]).obs
    assert np.mean(known["novelty"] > 1) < 0.05 < 0.6 < np.mean(absent["novelty"] > 1)
    assert_array_equal(absent["bulk_labels"] == "?", absent["novelty"] > 1)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_cell_without_counts_is_flagged(form):
    X = NEW.X.copy()
    X[7] = 0
    novelty = annotated(MODEL, with_values(form(X))).obs["novelty"].to_numpy()
    assert novelty[7] >= 10
    assert_allclose(np.delete(novelty, 7), np.delete(EXPECTED.obs["novelty"], 7), atol=1e-5)


def test_given_coordinates_need_no_genes_and_are_not_written_over(tmp_path):
    def bare(cells):
        return anndata.AnnData(obs=cells.obs[["type"]], obsm={"X_scVI": cells.obsm["X_pca"]})

    model = ReferenceMap(labels="type", use_rep="X_scVI", random_state=0).fit(bare(REFERENCE))
    model.save(tmp_path / "model")
    query = annotated(load(tmp_path / "model"), bare(EXPECTED))
    assert share_right(query) > 0.85
    assert sorted(query.obsm) == ["X_eigenmap", "X_scVI"]
    assert_array_equal(query.obsm["X_scVI"], EXPECTED.obsm["X_pca"])
    with pytest.raises(ValueError, match="'X_scVI' is no key of the query's obsm"):
        annotated(model, NEW)
    query.obsm["X_scVI"] = query.obsm["X_scVI"][:, :5]
    with pytest.raises(ValueError, match="has 5 columns, but the reference's had 12"):
        model.annotate(query)


def restored(reference):
    reference.X = KNOWN.X.copy()


def corrected(reference):
    reference.obsm["X_pca"][:300] += 2


def regressed(reference):
    reference.X = KNOWN.X.copy()
    sc.pp.regress_out(reference, "age")
    sc.pp.scale(reference)
    sc.pp.pca(reference, 12)


def combatted(reference):
    reference.X = KNOWN.X.copy()
    reference.obs["batch"] = pd.Categorical(np.arange(700) % 2)
    sc.pp.combat(reference)
    sc.pp.pca(reference, 12)


def published(reference):
    restored(reference)
    del reference.varm["PCs"], reference.var["mean"], reference.var["std"], reference.raw


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("change", [restored, corrected, regressed, combatted, published])
def test_components_of_our_own_stand_in_for_an_unusable_pca(change):
    reference = REFERENCE.copy()
    reference.raw = KNOWN.copy()
    change(reference)
    with pytest.warns(UserWarning, match="made 50 components of its own"):
        model = ReferenceMap("X_umap", labels="type", random_state=0).fit(reference)
    query = annotated(pickle.loads(pickle.dumps(model)), NEW)
    assert share_right(query) > share_right(EXPECTED) - 0.06
    assert list(query.obsm) == ["X_umap"]


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("change", [regressed, combatted])
def test_without_normalised_values_a_corrected_reference_is_refused_in_fit(change):
    change(reference := REFERENCE.copy())
    with pytest.raises(ValueError, match="depend on the other cells"):
        ReferenceMap(random_state=0).fit(reference)


def test_a_pca_under_another_key_and_a_dask_array_are_read():
    reference = sc.pp.scale(KNOWN, max_value=4, copy=True)
    sc.pp.pca(reference, 12, key_added="pca")
    reference.X = da.from_array(reference.X, (300, -1))
    reference.obsm["pca"] = da.from_array(reference.obsm["pca"])
    query = annotated(ReferenceMap(random_state=0).fit(reference), NEW)
    assert_allclose(query.obsm["pca"], EXPECTED.obsm["X_pca"], atol=1e-4)


def test_the_settings_of_neighbours_apply_only_to_their_own_coordinates():
    reference = REFERENCE.copy()
    reference.obsm["X_harmony"] = reference.obsm["X_pca"]
    reference.uns["neighbors"] = {"params": {"use_rep": "X_harmony", "n_pcs": 2}}
    with pytest.warns(UserWarning, match="set use_rep='X_harmony'"):
        model = ReferenceMap("X_umap", labels="type", random_state=0).fit(reference)
    assert_same_answers(annotated(model, NEW))
    given = ReferenceMap(use_rep="X_harmony").fit(reference)
    assert given._model.kernel_map.basis.subspace.space.n_features == 2


each_slip = pytest.mark.parametrize(
    "slip",
    [
        lambda X: np.log1p(np.expm1(X) / 3),
        lambda X: X / np.log(2),
        lambda X: X / np.log(10),
        np.expm1,
    ],
)


@each_slip
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_another_total_or_logarithm_is_converted_where_all_cells_have_one_total(slip, form):
    query = with_values(form(slip(NEW.X)))
    found = annotated(MODEL, query)
    assert_allclose(found.obsm["X_pca"], EXPECTED.obsm["X_pca"], atol=1e-3)
    assert_array_equal(sparse.csr_array(found.X).toarray(), slip(NEW.X))


@ignores_novelty
@each_slip
def test_and_is_refused_where_they_have_not(slip):
    cells = blood()  # its genes were chosen after it was normalised
    reference, query = cells[::2].copy(), cells[1::2].copy()
    sc.pp.pca(reference)
    model = ReferenceMap(random_state=0).fit(reference)
    for cell in range(0, 350, 25):
        annotated(model, query[cell])
    query.X = slip(query.X)
    with pytest.raises(ValueError, match="not normalised as the reference was"):
        model.annotate(query)


def test_a_query_that_was_normalised_after_its_genes_were_chosen_is_refused():
    model = ReferenceMap(random_state=0).fit(prepared({}, {"mask_var": np.arange(150) < 70}))
    query = NEW[:, :70].copy()
    counts = np.expm1(query.X)
    query.X = np.log1p(counts * np.expm1(NEW.X[0]).sum() / counts.sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="not normalised as the reference was"):
        model.annotate(query)


@ignores_novelty
def test_a_reference_without_a_logarithm_refuses_a_query_with_one():
    cells = blood()
    plain = anndata.AnnData(np.expm1(cells.X), cells.obs, cells.var)
    reference = sc.pp.scale(plain[::2].copy(), max_value=10, copy=True)
    sc.pp.pca(reference)
    model = ReferenceMap(random_state=0).fit(reference)
    for kind in plain.obs["bulk_labels"].unique():
        annotated(model, plain[plain.obs["bulk_labels"] == kind])
    with pytest.raises(ValueError, match="not normalised as the reference was"):
        annotated(model, cells[1::2])


@ignores_novelty
def test_padded_genes_count_as_missing_and_the_markers_of_absent_types_do_not():
    cells = blood()
    reference = sc.pp.scale(cells[::2].copy(), max_value=10, copy=True)
    sc.pp.pca(reference)
    model, query = ReferenceMap(random_state=0).fit(reference), cells[1::2].copy()
    for kind in query.obs["bulk_labels"].unique():
        annotated(model, query[query.obs["bulk_labels"] == kind])
    query.X[:, ::6] = 0
    with pytest.warns(UserWarning, match=r"lacks 12\d of the reference's 764 genes"):
        padded, left_out = (annotated(model, cells) for cells in (query, query[:, query.X.any(0)]))
    assert_allclose(padded.obsm["X_pca"], left_out.obsm["X_pca"], atol=1e-5)
    query.X[:, ::2] = query.X[:, ::3] = 0
    with pytest.raises(ValueError, match=r"under half.*padded"):
        model.annotate(query)


def test_a_query_that_was_centred_on_its_own_is_refused_whatever_the_reference():
    signed = KNOWN.copy()
    signed.X = signed.X - 1 + np.random.default_rng(0).normal(0, 0.1, signed.shape)
    model = ReferenceMap(random_state=0).fit(prepared(cells=signed))
    with pytest.raises(ValueError, match="regressed on its own"):
        annotated(model, with_values(NEW.X - NEW.X.mean(axis=0)))


@ignores_novelty
@pytest.mark.parametrize("zero_center", [False, True])
@pytest.mark.parametrize("max_value", [None, 1.5, 10])
def test_one_type_of_a_scaled_atlas_gets_its_components_back(zero_center, max_value):
    is_kept = (KNOWN.obs["type"] == "a").to_numpy()
    reference = sc.pp.scale(KNOWN, zero_center=zero_center, max_value=max_value, copy=True)
    reference = reference[is_kept].copy()
    sc.pp.pca(reference, 12)
    own = annotated(ReferenceMap(random_state=0).fit(reference), KNOWN[is_kept])
    assert_allclose(own.obsm["X_pca"], reference.obsm["X_pca"], atol=2e-3)


def test_stale_records_are_no_scaling_and_a_lone_value_is_no_clip():
    reference = prepared()
    reference.var["mean"], reference.var["std"] = 5.0, np.linspace(2, 9, 150)
    assert ReferenceMap(random_state=0).fit(reference)._model.projection.scaling.changes_nothing
    cells = KNOWN[:400].copy()
    cells.X[:, 0] = np.arange(400) == 5  # scaled, that is 19.95
    assert (
        ReferenceMap(random_state=0).fit(prepared({}, cells=cells))._model.projection.scaling.high
        == np.inf
    )


CODES = KNOWN.obs["type"].cat.codes.astype(int)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical.from_codes(CODES, ["low", "mid", "high"], ordered=True),
        (CODES + 2**60).astype("Int64").where(np.arange(700) > 0),
        pd.to_datetime(CODES, unit="D"),
        pd.to_datetime(CODES, unit="D", utc=True).dt.tz_convert("Asia/Tokyo"),
        pd.to_datetime(CODES, unit="D").dt.to_period("D"),
        pd.to_timedelta(CODES, unit="h"),
        CODES.map(lambda code: datetime.date(2020, 1, 1 + code)),
        pd.cut(CODES, [-0.5, 0.5, 1.5, 2.5]),
        (CODES > 0).astype("boolean"),
    ],
    ids=lambda column: str(column.dtype),
)
def test_labels_keep_their_type(column, tmp_path):
    reference = REFERENCE.copy()
    reference.obs["label"] = column
    ReferenceMap("X_umap", labels="label", random_state=0).fit(reference).save(tmp_path / "model")
    found = annotated(load(tmp_path / "model"), NEW).obs["label"].cat
    wanted = reference.obs["label"].astype("category").cat
    assert list(map(repr, found.categories.tolist())) == list(map(repr, wanted.categories.tolist()))
    assert found.ordered == wanted.ordered


def test_a_view_of_a_backed_query_is_refused_at_once(tmp_path):
    NEW.copy().write_h5ad(tmp_path / "query.h5ad")
    query = anndata.read_h5ad(tmp_path / "query.h5ad", backed="r")
    with pytest.raises(ValueError, match="view of a backed"):
        MODEL.annotate(query[:10])


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings("ignore:ReferenceMap has made")
@pytest.mark.parametrize("change", [None, restored, corrected, regressed, combatted, published])
def test_no_matrix_of_a_reference_is_read_more_than_twice(change):
    reference, reads = REFERENCE.copy(), []
    reference.raw = KNOWN.copy()
    if change:
        change(reference)

    def counted(X, name):
        def read(block, block_id):
            reads.append((name, block_id))
            return block

        return da.from_array(X, (300, -1)).map_blocks(read, meta=X[:0])

    reference.X = counted(reference.X, "X")
    if reference.raw is not None:
        reference.raw = anndata.AnnData(counted(KNOWN.X, "raw"), var=KNOWN.var)
    ReferenceMap(random_state=0).fit(reference)
    assert max(map(reads.count, reads)) <= 2
