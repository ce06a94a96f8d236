"""ReferenceMap, on references that scanpy itself has prepared."""

import pickle
import subprocess
import sys
import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.neighbors import KNeighborsClassifier

from kernel_eigenmaps import ReferenceMap, load, to_onnx
from tests import gallery

pytestmark = pytest.mark.filterwarnings("ignore:zero-centering a sparse|The graph is disconnected")
# A PCA spreads out its own cells more than the new ones that the alarm is set for.
own_cells_look_strange = pytest.mark.filterwarnings("ignore:.* have a novelty above 1")
CELLS = gallery.cells()
KNOWN, NEW = CELLS[:700].copy(), CELLS[700:].copy()


def prepared(scale=None, pca=None, form=np.array, cells=KNOWN):
    reference = cells.copy()
    reference.X = form(reference.X)
    if scale is not None:
        sc.pp.scale(reference, **scale)
    sc.pp.pca(reference, 12, **(pca or {}))
    reference.obsm["X_umap"] = np.tanh(reference.obsm["X_pca"][:, :2] / 9)
    return reference


def annotated(model, query):
    query = query.copy()
    assert model.annotate(query) is None
    return query


REFERENCE = prepared({"max_value": 4})
MODEL = ReferenceMap("X_umap", labels="type", random_state=0).fit(REFERENCE)
EXPECTED = annotated(MODEL, NEW)


def assert_same_answers(query, expected=EXPECTED):
    for key in ("X_pca", "X_umap"):
        assert_allclose(query.obsm[key], expected.obsm[key], atol=1e-5)
    assert query.obs["type"].tolist() == expected.obs["type"].tolist()
    for column in ("novelty", "type_confidence"):
        assert_allclose(query.obs[column], expected.obs[column], atol=1e-5)


@pytest.mark.parametrize(
    "scale",
    [None, {}, {"max_value": 2.5}, {"max_value": np.e}, {"zero_center": False, "max_value": 4}],
    ids=str,
)
@pytest.mark.parametrize(
    "pca",
    [{}, {"zero_center": False}, {"mask_var": np.arange(150) % 3 > 0}],
    ids=lambda d: str([*d]),
)
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
@own_cells_look_strange
def test_the_references_own_cells_get_its_components_back(scale, pca, form):
    reference = prepared(scale, pca, form)
    before = pickle.dumps(reference)
    model = ReferenceMap(random_state=0).fit(reference)
    assert pickle.dumps(reference) == before
    for own_form in (np.array, sparse.csc_matrix):
        own = anndata.AnnData(own_form(KNOWN.X), var=reference.var)
        model.annotate(own)
        assert_allclose(own.obsm["X_pca"], reference.obsm["X_pca"], atol=2e-3)
    assert_allclose(own.obsm["X_eigenmap"], model.embedding_, atol=1e-2)
    assert model.embedding_.shape == (700, 10)


@pytest.mark.parametrize(("scaled", "used"), [("z", "z"), ("z", None), (None, "z")])
@own_cells_look_strange
def test_the_layer_that_was_scaled_need_not_be_the_pcas(scaled, used):
    reference = KNOWN.copy()
    reference.layers["z"] = reference.X.copy()
    sc.pp.scale(reference, layer=scaled)
    sc.pp.pca(reference, 12, layer=used)
    own = annotated(ReferenceMap(random_state=0).fit(reference), KNOWN)
    assert_allclose(own.obsm["X_pca"], reference.obsm["X_pca"], atol=2e-3)


@own_cells_look_strange
def test_a_query_with_counts_in_x_is_read_from_the_pcas_layer():
    counted = anndata.AnnData(np.rint(np.expm1(KNOWN.X)), var=KNOWN.var, layers={"log": KNOWN.X})
    reference = counted.copy()
    sc.pp.pca(reference, 12, layer="log")
    own = annotated(ReferenceMap(random_state=0).fit(reference), counted)
    assert_allclose(own.obsm["X_pca"], reference.obsm["X_pca"], atol=2e-3)


def test_only_the_variable_genes_are_needed():
    cells = KNOWN.copy()
    sc.pp.highly_variable_genes(cells, n_top_genes=60)
    reference = prepared({}, cells=cells)
    model = ReferenceMap(random_state=0).fit(reference)
    own = annotated(model, cells[:, cells.var["highly_variable"]])
    assert model.n_features_in_ == 60
    assert_allclose(own.obsm["X_pca"], reference.obsm["X_pca"], atol=2e-3)


@pytest.mark.filterwarnings("ignore:.* have a novelty above 1")
def test_a_randomised_pca_and_a_later_choice_of_cells_are_no_mismatch():
    ReferenceMap(random_state=0).fit(prepared({}, {"svd_solver": "randomized"}))
    is_kept = (KNOWN.obs["type"] != "b").to_numpy()
    own = annotated(ReferenceMap(random_state=0).fit(REFERENCE[is_kept]), KNOWN)
    assert_allclose(own.obsm["X_pca"], REFERENCE.obsm["X_pca"], atol=2e-3)


def changed(change):
    reference = prepared()
    change(reference)
    return reference


@pytest.mark.parametrize(
    ("reference", "complaint"),
    [
        (sc.pp.scale(KNOWN, copy=True), "no PCA.*Nor does its X or .raw"),
        (changed(sc.pp.scale), "cannot be reproduced.*changed after the PCA"),
        (REFERENCE[:, :100], "cannot be reproduced.*genes dropped"),
        (prepared({"mask_obs": np.arange(700) < 300}), "mask_obs"),
    ],
)
def test_a_reference_without_a_usable_pca_or_normalised_values_is_refused(reference, complaint):
    model = pickle.loads(pickle.dumps(MODEL))
    with pytest.raises(ValueError, match=complaint):
        model.fit(reference)
    assert_same_answers(annotated(model, NEW))


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"embedding": "umap"}, "no key.*X_umap"),
        ({"labels": ["type", "kind"]}, "'kind'.*no column"),
        ({"labels": "age"}, "must be classes"),
        ({"labels": 3}, "labels must be"),
        ({"labels": "novelty"}, "Rename"),
    ],
)
def test_wrong_parameters_are_named(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        ReferenceMap(**settings).fit(REFERENCE)


def test_what_is_no_anndata_is_refused():
    for call in (ReferenceMap(random_state=0).fit, MODEL.annotate):
        with pytest.raises(TypeError, match="must be an AnnData"):
            call(NEW.X)
    with pytest.raises(TypeError, match="ReferenceMap"):
        to_onnx(MODEL)


def test_labels_are_right_and_surer_ones_more_often():
    is_right = (EXPECTED.obs["type"].astype(str) == NEW.obs["type"].astype(str)).to_numpy()
    confidence = EXPECTED.obs["type_confidence"].to_numpy()
    unsure, sure = np.array_split(is_right[confidence.argsort()], 2)
    assert is_right.mean() > 0.85
    assert sure.mean() > unsure.mean() + 0.1
    assert 0 < confidence.min() < confidence.max() <= 1
    assert list(EXPECTED.obs["type"].cat.categories) == list(KNOWN.obs["type"].cat.categories)
    assert np.mean(EXPECTED.obs["novelty"] > 1) < 0.05


def test_labels_of_real_cells_beat_a_vote_on_the_components():
    cells, gains = sc.datasets.pbmc68k_reduced().raw.to_adata(), []
    cells.X = cells.X.toarray()
    for seed in range(20):
        is_new = np.random.default_rng(seed).random(cells.n_obs) < 0.25
        reference = cells[~is_new].copy()
        sc.pp.scale(reference, max_value=10)
        sc.pp.pca(reference, mask_var=None, svd_solver="covariance_eigh")
        model = ReferenceMap(labels="bulk_labels", random_state=0).fit(reference)
        query, truth = annotated(model, cells[is_new]), cells.obs["bulk_labels"][is_new]
        vote = KNeighborsClassifier(15).fit(reference.obsm["X_pca"], reference.obs["bulk_labels"])
        gains.append(
            np.mean(query.obs["bulk_labels"] == truth) - vote.score(query.obsm["X_pca"], truth)
        )
    assert np.mean(gains) > 0.007


def test_novelty_is_set_for_new_cells_though_the_pca_has_followed_the_references_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1600, 3)) @ rng.normal(size=(3, 900)) / 5 + rng.normal(size=(1600, 900))
    reference, query = anndata.AnnData(X[:600]), anndata.AnnData(X[600:])
    sc.pp.pca(reference, 50)
    novelty = annotated(ReferenceMap(random_state=0).fit(reference), query).obs["novelty"]
    assert 0.85 < novelty.quantile(0.99) < 1.15


def test_unlabelled_cells_have_no_vote_and_labels_may_be_several():
    reference = REFERENCE.copy()
    reference.obs["few"] = reference.obs["type"].where(np.arange(700) % 8 == 0)
    reference.obs["old"] = reference.obs["age"] > 0.5
    query = annotated(ReferenceMap(labels=["few", "old"], random_state=0).fit(reference), NEW)
    assert np.mean(query.obs["few"].astype(str) == NEW.obs["type"].astype(str)) > 0.75
    assert np.mean(query.obs["old"].astype(bool) == (NEW.obs["age"] > 0.5)) > 0.8


def test_a_cell_gets_the_same_answer_in_any_batch():
    for chosen in ([5], np.flatnonzero(NEW.obs["type"] == "a")):
        assert_same_answers(annotated(MODEL, NEW[chosen]), EXPECTED[chosen])


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_genes_are_matched_by_name_and_extra_ones_ignored():
    extra = anndata.AnnData(np.full((NEW.n_obs, 2), np.nan), var=pd.DataFrame(index=["x", "x"]))
    extra.obs_names = NEW.obs_names
    assert_same_answers(annotated(MODEL, anndata.concat([extra, NEW[:, ::-1]], axis=1)))


def test_missing_genes_take_the_references_mean():
    filled = NEW.copy()
    filled.X[:, :30] = KNOWN.X[:, :30].mean(axis=0, dtype=float)
    with pytest.warns(UserWarning, match=r"lacks 30 of the reference's 150 genes \(20.0%\)"):
        assert_same_answers(annotated(MODEL, NEW[:, 30:]), annotated(MODEL, filled))


def with_values(X):
    return anndata.AnnData(X, obs=NEW.obs[[]], var=NEW.var)


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: NEW[:, :74].copy(), "only 74 of the reference's 150 genes"),
        (lambda: NEW[:, [0, *range(150)]].copy(), "repeated in the query, such as 'gene 0'"),
        (lambda: with_values(np.rint(np.expm1(NEW.X))), "raw counts"),
        (lambda: with_values(sparse.csr_matrix(np.expm1(NEW.X).astype(int))), "raw counts"),
        (lambda: sc.pp.scale(NEW, copy=True), "scaled on its own"),
        (lambda: sc.pp.scale(NEW, zero_center=False, copy=True), "scaled on its own"),
        (lambda: with_values(np.where(NEW.X > 3, np.nan, NEW.X)), "NaN.*column 'gene"),
        (lambda: NEW[:0].copy(), "no cells"),
    ],
)
def test_a_query_in_another_form_is_refused_and_left_as_it_was(make, complaint):
    query = make()
    columns = list(query.obs)
    with pytest.raises(ValueError, match=complaint):
        MODEL.annotate(query)
    assert (list(query.obs), list(query.obsm)) == (columns, [])


def test_a_reference_whose_scaling_is_not_recorded_is_refused():
    reference = REFERENCE.copy()
    del reference.var["mean"]
    with pytest.raises(ValueError, match="scaled without leaving"):
        ReferenceMap(random_state=0).fit(reference)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_a_backed_query_is_annotated_and_can_be_written(form, tmp_path):
    with_values(form(NEW.X)).write_h5ad(tmp_path / "query.h5ad")
    query = anndata.read_h5ad(tmp_path / "query.h5ad", backed="r")
    MODEL.annotate(query)
    query.to_memory().write_h5ad(tmp_path / "annotated.h5ad")
    assert_same_answers(anndata.read_h5ad(tmp_path / "annotated.h5ad"))


def test_many_sparse_cells_need_no_dense_copy():
    X = sparse.hstack([sparse.csr_matrix(NEW.X), sparse.csr_matrix((NEW.n_obs, 4850))])
    names = pd.DataFrame(index=[*NEW.var_names, *map(str, range(4850))])
    query = anndata.AnnData(sparse.vstack([X] * 100, "csr"), var=names)  # 600 MB if dense
    tracemalloc.start()
    MODEL.annotate(query)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert_same_answers(query[-NEW.n_obs :])


def test_it_is_cloned_and_its_file_opens_without_scanpy(tmp_path):
    assert_same_answers(annotated(clone(MODEL).fit(REFERENCE), NEW))
    MODEL.save(tmp_path / "reference.npz")
    assert_same_answers(annotated(load(tmp_path / "reference.npz"), NEW))
    assert_array_equal(load(tmp_path / "reference.npz").embedding_, MODEL.embedding_)
    code = (
        "import sys, kernel_eigenmaps as k; k.load(sys.argv[1]); assert 'scanpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "reference.npz"], check=True)
