"""No centre that the library places is a training row."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import normalize, scale

from kernel_eigenmaps import KernelEigenmap, KernelExtension, KernelTSNE, ReferenceMap
from tests import gallery

pytestmark = pytest.mark.filterwarnings("ignore:The (graph is disconnected|map is far|map cannot)")
PATIENTS = scale(load_breast_cancer().data)
TABLES = {
    "patients": PATIENTS,
    "ten rows": PATIENTS[:10],
    "outliers": np.vstack([PATIENTS, 500 * np.random.default_rng(0).normal(size=(6, 30))]),
    "lattice": np.indices((7, 7, 7, 3)).reshape(4, -1).T + 1.0,
    "float32 lattice": (np.indices((30, 30, 3, 2)).reshape(4, -1).T / 7 + 1).astype("f4"),
    "line": np.column_stack([np.arange(300.0), np.full(300, 300)]),
    "circle": np.exp(2j * np.pi * np.arange(400) / 400).view(float).reshape(-1, 2),
    "documents": gallery.documents(300)[0],
    "wide": gallery.sheet(900, 1500, noise=0.05),
}
FITS = {
    "eigenmap": lambda X, **settings: KernelEigenmap(**settings).fit(X),
    "batch": lambda X, **settings: KernelEigenmap(**settings).partial_fit(X),
    "picture": lambda X, **settings: KernelTSNE(**settings).fit(X),
    "unpolished": lambda X, **settings: KernelTSNE(polish=False, **settings).fit(X),
    "extension": lambda X, **settings: KernelExtension(KernelTSNE(), **settings).fit(X),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_no_centre_is_a_row(table, fit, metric):
    model = FITS[fit](TABLES[table], metric=metric, random_state=0)
    rows = sparse.csr_array(TABLES[table]).toarray()
    rows = normalize(rows) if metric == "cosine" else rows
    subspace = model._model.basis.subspace
    if subspace.directions is not None:  # nor is it a row's projection
        rows = subspace.lift(subspace.apply(rows))
    nearest = np.sort(cdist(model.centers_, rows), axis=1)
    assert (nearest[:, 0] > 1e-5 * nearest[:, 2]).all()


def test_nor_do_the_slopes_lead_back_to_a_row():
    model = KernelTSNE(random_state=0).fit(PATIENTS)
    nearest = np.sort(cdist(model.inverse_transform(model.embedding_), PATIENTS), axis=1)
    assert (nearest[:, 0] > 0.1 * nearest[:, 1]).all()


def test_nor_is_a_references_centre_a_cell():
    cells = gallery.cells(300)
    cells.obsm["given"] = cells.X[:, :10]
    model = ReferenceMap(use_rep="given", random_state=0).fit(cells)._model.kernel_map
    assert cdist(model.basis.centers.in_input_space(), cells.obsm["given"]).min() > 0.01


def test_drawn_centres_are_the_users_choice():
    model = KernelEigenmap(n_refine=0, random_state=0).fit(PATIENTS)
    assert cdist(model.centers_, PATIENTS).min(axis=1).max() == 0
