"""Mapping new cells onto a reference that scanpy has prepared."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Array, plain, saturated
from .._core.randomness import Seed
from .._core.runner import Runner, shared_blocks
from .._fit.reference import label_shares, shrinkage, with_novelty_of_new_cells, with_single_centers
from .._inputs.cell_query import projected_query
from .._inputs.cell_reference import read_reference
from .._inputs.labels import read_classes
from .._inputs.parameters import NONE, RULES, Rule, check_parameters
from .._maps import KernelMap, LabelShares, Reference
from .._saving import saved_by_name
from .base import Estimator
from .kernel_eigenmap import KernelEigenmap
from .kernel_extension import KernelExtension

_EIGENMAP_KEY, _EIGENMAP_COORDINATES = "X_eigenmap", 10
_NAME = Rule("a name", lambda v: isinstance(v, str))
_NAMES = Rule(
    "a list of names", lambda v: isinstance(v, list | tuple) and all(isinstance(n, str) for n in v)
)


@saved_by_name
class ReferenceMap(Estimator):
    """Place new cells on a reference's picture, and give them its labels.

    It keeps the genes' names, the reference's scaling and principal components, a kernel map, and
    each kernel's share of each label. It keeps no expression matrix, and needs no scanpy. A
    cell's answer does not depend on its batch, and so no batch effect is corrected.

    Parameters
    ----------
    embedding : str, default=None
        A key of ``obsm`` to follow, such as "X_umap". None fits a `KernelEigenmap` of 10
        coordinates, under the key "X_eigenmap".
    labels : str or list of str, default=None
        Columns of ``obs`` to carry over. A cell whose label is missing has no vote.
    random_state, n_jobs, verbose
        As in `KernelEigenmap`.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_cells, n_components)
        Where the map puts the reference's own cells.
    n_features_in_ : int
        The number of genes that the reference's PCA used.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names.

    Examples
    --------
    >>> import anndata
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.decomposition import PCA
    >>> from kernel_eigenmaps import ReferenceMap
    >>> X, digit = load_digits(return_X_y=True)
    >>> adata, query = anndata.AnnData(X[:1500], {"digit": digit[:1500]}), anndata.AnnData(X[1500:])
    >>> pca = PCA(20).fit(adata.X)  # these are what scanpy.pp.pca(adata) leaves
    >>> adata.obsm["X_pca"], adata.varm["PCs"] = pca.transform(adata.X), pca.components_.T
    >>> ReferenceMap(labels="digit", random_state=0).fit(adata).annotate(query)
    >>> list(query.obs), list(query.obsm)
    (['novelty', 'digit', 'digit_confidence'], ['X_eigenmap', 'X_pca'])
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {
        "embedding": NONE | _NAME,
        "labels": NONE | _NAME | _NAMES,
    }
    _model: Reference

    def __init__(
        self,
        embedding: str | None = None,
        *,
        labels: str | Sequence[str] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.embedding = embedding
        self.labels = labels
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, reference: Any) -> Self:
        """Learn the reference, which is not changed.

        It is refused if its ``obsm["X_pca"]`` cannot be reproduced from its expression. If
        ``scanpy.pp.neighbors`` was run on it, the map has its ``n_pcs``, and its cosine metric.

        Parameters
        ----------
        reference : AnnData
            One on which ``scanpy.pp.pca`` has been run, after any ``scanpy.pp.scale``.
        """
        self._check_parameters()
        run = Runner(self.n_jobs, self.verbose)
        with run.stage("reading cells"):
            genes, projection, components, gene_variances = read_reference(reference)
            classes = {name: _read_label(reference, name) for name in self._label_names()}
        neighbors = reference.uns.get("neighbors", {}).get("params", {})
        points = np.ascontiguousarray(components[:, : neighbors.get("n_pcs") or None])
        metric = "cosine" if neighbors.get("metric") == "cosine" else "euclidean"
        kernel_map = with_single_centers(self._kernel_map(reference, points, metric))
        with run.stage("sharing labels"):
            shrunk = points * shrinkage(points, gene_variances)  # as new cells would come
            kernel_map = with_novelty_of_new_cells(kernel_map, points, shrunk, run)
            labels = [
                LabelShares(name, own, label_shares(kernel_map.basis, shrunk, codes, len(own), run))
                for name, (own, codes) in classes.items()
            ]
            shape = len(points), kernel_map.coefficients.n_components
            block_rows = kernel_map.basis.block_rows
            images = run.fill(lambda b: kernel_map(points[b]), shape, block_rows, np.float32)
        self._commit(
            _model=Reference(projection, kernel_map, self.embedding or _EIGENMAP_KEY, labels),
            embedding_=images,
            n_features_in_=len(genes),
            feature_names_in_=genes,
        )
        return self

    def annotate(self, query: Any) -> None:
        """Write the cells' places, novelty and labels into the query.

        It gets ``obsm["X_pca"]``, the embedding under its key, and ``obs["novelty"]``, which about
        one cell in a hundred like the reference's has above 1. For each label it gets a categorical
        ``obs[label]``, and ``obs[label + "_confidence"]`` from 0 to 1. **Any of these that it has
        already are replaced,** as in scanpy. Nothing is written to a query that is refused.

        Parameters
        ----------
        query : AnnData
            Normalised as the reference was, and not scaled; dense, sparse or backed. Genes are
            matched by name. Missing ones take the reference's mean, but half must be present.
        """
        import pandas as pd  # which anndata needs too

        check_is_fitted(self)
        check_parameters({"n_jobs": self.n_jobs})
        model, run = self._model, Runner(self.n_jobs, self.verbose)
        with run.stage("reading cells"):
            components = projected_query(query, self.feature_names_in_, model.projection, run)
        with run.stage("mapping cells"):
            blocks = shared_blocks(len(components), model.kernel_map.basis.block_rows)
            parts = run.map(lambda block: model.annotations(components[block]), blocks)
        images, novelty, *votes = map(np.concatenate, zip(*parts, strict=True))

        query.obsm[model.key] = saturated(images, np.float32)
        query.obsm["X_pca"] = saturated(components, np.float32)
        query.obs["novelty"] = saturated(novelty, np.float32)
        for label, codes, shares in zip(model.labels, votes[::2], votes[1::2], strict=True):
            query.obs[label.name] = pd.Categorical.from_codes(codes, label.classes)
            query.obs[f"{label.name}_confidence"] = shares.astype(np.float32)

    def _label_names(self) -> list[str]:
        names = [self.labels] if isinstance(self.labels, str) else list(self.labels or [])
        clashes = {"novelty", *(f"{name}_confidence" for name in names)} & set(names)
        if clashes:
            raise ValueError(
                f"annotate writes a column {clashes.pop()!r} itself. Rename the label."
            )
        return names

    def _kernel_map(self, reference: Any, points: Array, metric: str) -> KernelMap:
        shared: dict[str, Any] = {
            "metric": metric,
            "random_state": self.random_state,
            "n_jobs": self.n_jobs,
            "verbose": self.verbose,
        }
        if self.embedding is None:
            return KernelEigenmap(_EIGENMAP_COORDINATES, **shared).fit(points)._model
        if self.embedding not in reference.obsm:
            raise ValueError(
                f"embedding={self.embedding!r} is no key of the reference's obsm, which has "
                f"{list(reference.obsm)}."
            )
        # As many as the eigenmap has. An extension's usual number would double the file.
        tuning, n_cells = self._tuning, len(points)
        n_kernels = max(n_cells // tuning.rows_per_polished_kernel, tuning.small_data_kernels)
        is_fewer = n_kernels < min(n_cells // tuning.rows_per_kernel, tuning.most_kernels)
        extension = KernelExtension(n_kernels=n_kernels if is_fewer else "auto", **shared)
        return extension.fit(points, reference.obsm[self.embedding])._model


def _read_label(reference: Any, name: str) -> tuple[list[Any], Array]:
    """Its classes, and each cell's place among them."""
    if name not in reference.obs:
        raise ValueError(
            f"labels names {name!r}, which is no column of the reference's obs. That has "
            f"{list(reference.obs)}."
        )
    classes, codes = read_classes(reference.obs[name], f"obs[{name!r}]", reference.n_obs)
    plain_classes = [plain(one) for one in classes]
    return [one if isinstance(one, int | float) else str(one) for one in plain_classes], codes
