"""Small models that between them use every part of the format.

``python -m tests.saving.specimens FOLDER`` writes them, with their outputs, into a new folder.
The folder of a released format is never written again.
"""

import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    KernelSpectralClustering,
    KernelTSNE,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    ReferenceMap,
)
from kernel_eigenmaps._fit.tuning import Tuning
from tests import gallery

METHODS = ["transform", "predict", "novelty", "jacobian"]
ATTRIBUTES = ["embedding_", "eigenvalues_", "residuals_", "bandwidth_", "labels_", "components_"]
ATTRIBUTES += ["kl_divergence_", "drift_"]


def specimens():
    """name: (a fitted model, queries)"""
    X, new = gallery.sheet(150, 3), gallery.sheet(8, 3, seed=1)
    wide, new_wide = gallery.sheet(60, 20), gallery.sheet(8, 20, seed=1)
    seeded = {"random_state": 0}
    models = {
        "kernel": KernelEigenmap(random_state=np.random.RandomState(0)).fit(
            pd.DataFrame(X, columns=list("xyz"))
        ),
        "kernel_ratio": KernelEigenmap(
            n_kernels=6, variant="stochastic", normalize_kernels=False, **seeded
        ).fit(X),
        "kernel_affine": KernelEigenmap(
            centers=X[:9], variant="affine", normalize_kernels=False, n_active=6, **seeded
        ).fit(X),
        "kernel_frames_wide": KernelEigenmap(
            local_dim=2, metric="cosine", random_state=np.random.default_rng(0)
        ).fit(wide),
        "kernel_partial": KernelEigenmap(n_kernels=8, **seeded)
        .partial_fit(X)
        .partial_fit(X + 0.01),
        "exact": LaplacianEigenmap(radius=0.8, weights="heat", density_alpha=0.5).fit(X),
        "exact_sparse_wide": LaplacianEigenmap().fit(sparse.csr_array(wide)),
        "extension": KernelExtension(**seeded).fit(X, 5 + 3 * np.sin(X[:, :2])),
        "extension_wide": KernelExtension(**seeded).fit(wide, np.sign(wide[:, :3])),
        "extension_settled_wide": KernelExtension(**seeded).fit(
            gallery.sheet(200, 20), np.floor(gallery.sheet(200, 20)[:, :2] * 2)
        ),
        "tsne": KernelTSNE(**seeded).fit(X),
        "tsne_unpolished": KernelTSNE(polish=False, **seeded).fit(X),
        "kernel_partial_sums": KernelEigenmap(n_kernels=8, polish=False, **seeded).partial_fit(X),
        "tsne_partial_sums": KernelTSNE(n_kernels=20, polish=False, **seeded).partial_fit(X),
        "tsne_partial_wide": KernelTSNE(3, n_kernels=20, **seeded).partial_fit(wide),
        "lpp": LocalityPreservingProjection(metric="cosine").fit(X),
        "clustering": KernelSpectralClustering(3, eigenmap=KernelEigenmap(), **seeded).fit(X),
    }
    models["exact_turned"] = LaplacianEigenmap().fit(X, align_to=models["extension"])
    models["kernel_turned"] = KernelEigenmap(**seeded).fit(X, align_to=models["extension"])
    with pytest.MonkeyPatch.context() as patch:  # the subspace of a large model, in a small file
        patch.setattr(KernelEigenmap, "_tuning", Tuning(subspace_dims=5, most_center_values=0))
        models["kernel_flat_wide"] = KernelEigenmap(n_active=8, **seeded).fit(wide.astype("f4"))
    found = {name: (m, new_wide if name.endswith("wide") else new) for name, m in models.items()}
    text, new_text = (gallery.documents(n, 140, 12, seed)[0] for n, seed in ((90, 0), (4, 1)))
    model = KernelEigenmap(n_active=8, metric="cosine", **seeded).fit(text)
    junk = np.vstack([X, 500 * np.random.default_rng(0).normal(size=(5, 3))])
    found["kernel_strays"] = KernelEigenmap(**seeded).fit(junk), junk[-8:]
    blank = sparse.vstack([text, sparse.csr_array((1, 140))])
    found["exact_blank"] = LaplacianEigenmap(metric="cosine").fit(blank), new_text.toarray()
    return (
        found
        | {"kernel_sparse_centers": (model, new_text.toarray())}
        | other_metrics()
        | references()
    )


def other_metrics():
    X, new = gallery.sheet(40, 3), gallery.sheet(8, 3, seed=1)
    bits, new_bits = gallery.sheet(40, 20) > 0, gallery.sheet(8, 20, seed=1) > 0
    near, new_near = cdist(X, X), cdist(new, X)
    alike, new_alike = np.exp(-near), np.exp(-new_near)
    lonely = sparse.block_diag([bits, np.eye(3)]).toarray() > 0  # the last three share nothing
    problems = {
        "kernel_mahalanobis": (KernelEigenmap(metric="mahalanobis"), X, new),
        "kernel_jaccard": (KernelEigenmap(metric="jaccard"), bits, new_bits),
        "tsne_jaccard": (KernelTSNE(metric="jaccard"), bits, new_bits),
        "kernel_precomputed": (KernelEigenmap(metric="precomputed"), near, new_near),
        "exact_ceiling": (LaplacianEigenmap(metric="jaccard"), lonely[:-1], lonely[-8:]),
        "exact_minkowski": (LaplacianEigenmap(metric="minkowski", metric_params={"p": 3}), X, new),
        "exact_precomputed": (LaplacianEigenmap(metric="precomputed"), near, new_near),
        "clustering_affinity": (
            KernelSpectralClustering(3, metric="affinity", assign_labels="cluster_qr"),
            alike,
            new_alike,
        ),
    }
    return {
        name: (model.set_params(random_state=0).fit(train), queries)
        for name, (model, train, queries) in problems.items()
    }


def references():
    cells, found = gallery.cells(68, 12), {}
    known = cells[:60].copy()
    known.var["mean"], known.var["std"] = known.X.mean(axis=0), known.X.std(axis=0)
    known.X = ((known.X - known.var["mean"].to_numpy()) / known.var["std"].to_numpy()).clip(-2, 2)
    pca = PCA(5).fit(known.X)
    known.obsm["X_pca"], known.varm["PCs"] = pca.transform(known.X), pca.components_.T
    known.obsm["X_umap"] = known.obsm["X_pca"][:, :2]
    for name, key in {"reference_eigenmap": None, "reference_picture": "X_umap"}.items():
        found[name] = ReferenceMap(key, labels="type", random_state=0).fit(known), cells.X[60:]
    given = ReferenceMap(labels="type", use_rep="given", unknown="?", random_state=0)
    known.obsm["given"] = cells.X[:60]
    return found | {"reference_given": (given.fit(known), cells.X[60:])}


def annotations(model, queries):
    if model.use_rep:
        query = AnnData(queries, obsm={model.use_rep: queries})
    else:
        query = AnnData(queries, var=pd.DataFrame(index=model.feature_names_in_))
    model.annotate(query)
    query.obs["type"] = query.obs["type"].cat.codes
    query.obsm["nearest"] = query.obs.pop("type_nearest").cat.codes.to_numpy()[:, None]
    return dict(query.obsm) | {"obs": query.obs.to_numpy(float), "embedding_": model.embedding_}


def outputs(model, queries, images=None):
    """Where centres share an image, the inverse hangs on the last bit of the ``images``."""
    if isinstance(model, ReferenceMap):
        return annotations(model, queries)
    if hasattr(model, "feature_names_in_"):
        queries = pd.DataFrame(queries, columns=model.feature_names_in_)
    metric = model.metric
    methods = [name for name in METHODS if name != "jacobian" or metric in ("euclidean", "cosine")]
    found = {name: getattr(model, name)(queries) for name in methods if hasattr(model, name)}
    if hasattr(model, "inverse_transform") and metric != "precomputed":
        images = found["transform"] if images is None else images
        found["inverse_transform"] = model.inverse_transform(images)
    if hasattr(model, "affinity_matrix_"):
        found["affinity_matrix_"] = model.affinity_matrix_.toarray()
    if hasattr(model, "centers_"):
        found["centers_"] = model.centers_
    if hasattr(model, "basis"):
        found["basis"] = model.basis(queries).toarray()
    return found | {name: getattr(model, name) for name in ATTRIBUTES if hasattr(model, name)}


def write(folder):
    folder.mkdir()
    for name, (model, queries) in specimens().items():
        model.save(folder / f"{name}.npz")
        joblib.dump(model, folder / f"{name}.joblib")
        np.savez_compressed(
            folder / f"{name}.expected.npz", queries=queries, **outputs(model, queries)
        )


if __name__ == "__main__":
    write(Path(sys.argv[1]))
