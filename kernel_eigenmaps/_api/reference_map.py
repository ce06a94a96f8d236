"""Mapping new cells onto a reference that scanpy has prepared."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._cells.annotating import write_into
from .._cells.blocks import require_anndata
from .._cells.calibration import fit_alarm, shrinkage
from .._cells.labels import label_column, read_label, with_unknown
from .._cells.model import LabelShares, Reference
from .._cells.query import projected_query
from .._cells.reference import neighbor_settings, pca_key, read_coordinates, read_reference
from .._cells.shares import label_shares, with_single_centers
from .._cells.survey import sample_step
from .._core.arrays import Array, saturated
from .._core.errors import warn
from .._core.randomness import Seed, Streams
from .._core.runner import Runner, shared_blocks
from .._inputs.parameters import NONE, RULES, Rule, check_parameters
from .._inputs.rows import column_names, is_dask
from .._maps import KernelMap
from .._saving import saved_by_name
from .base import Estimator
from .kernel_eigenmap import KernelEigenmap
from .kernel_extension import KernelExtension

_EIGENMAP_KEY, _EIGENMAP_COORDINATES = "X_eigenmap", 10
_SUFFIXES = "_nearest", "_confidence", "_original"
_EMPTY_NOVELTY = 10.0  # a cell without any count gets at least this novelty
# A query of n cells is warned of if more than `_MANY_NOVEL * n + _FEWEST_NOVEL` are novel.
_MANY_NOVEL, _FEWEST_NOVEL = 0.15, 5
_LABEL = Rule("a string or a number", lambda v: isinstance(v, str | Real) and v == v)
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
    use_rep : str, default=None
        A key of ``obsm`` that the reference and every query have, such as coordinates from Harmony
        or scVI. They must lie in one space, and a frame's columns are matched by name. No genes
        are read then.
    unknown : str, number or None, default="auto"
        The label of a cell whose novelty is above 1. "auto" leaves it missing, and None gives it
        its likeliest label. Text beside classes that are numbers makes them all text.
    random_state, n_jobs, verbose
        As in `KernelEigenmap`.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_cells, n_components)
        Where the map puts the reference's own cells.
    n_features_in_ : int
        The number of genes that the reference's PCA used, or of columns in ``use_rep``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The genes' names, or those of the columns of a frame in ``use_rep``.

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
    (['novelty', 'digit', 'digit_nearest', 'digit_confidence'], ['X_eigenmap', 'X_pca'])
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {
        "embedding": NONE | _NAME,
        "labels": NONE | _NAME | _NAMES,
        "use_rep": NONE | _NAME,
        "unknown": NONE | _LABEL,
    }
    _model: Reference

    def __init__(
        self,
        embedding: str | None = None,
        *,
        labels: str | Sequence[str] | None = None,
        use_rep: str | None = None,
        unknown: str | float | None = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.embedding = embedding
        self.labels = labels
        self.use_rep = use_rep
        self.unknown = unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, reference: Any) -> Self:
        """Learn the reference, which is not changed.

        If ``scanpy.pp.neighbors`` was run on the same coordinates, the map has its ``n_pcs``, and
        its cosine metric.

        Parameters
        ----------
        reference : AnnData
            One on which ``scanpy.pp.pca`` has been run, after any ``scanpy.pp.scale``. If that PCA
            is missing or cannot project new cells, components are made from the normalised values
            in X or ``.raw``, with a warning. With ``use_rep``, only those coordinates are needed.
        """
        self._check_parameters()
        require_anndata(reference, "reference")
        run, rng = Runner(self.n_jobs, self.verbose), Streams.of(self.random_state).graph
        with run.stage("reading cells"):
            read = {name: read_label(reference, name) for name in self._label_names()}
            described: dict[str, Any]
            if self.use_rep is None:
                genes, projection, components, expression, key = read_reference(reference, rng)
                described = {"n_features_in_": len(genes), "feature_names_in_": genes}
            else:
                projection, expression, key = None, None, self.use_rep
                components = read_coordinates(reference, self.use_rep, "reference")
                described = {"n_features_in_": components.shape[1]}
                if (names := column_names(reference.obsm[key])) is not None:
                    described["feature_names_in_"] = np.array(list(map(str, names)), object)
        n_used, metric = self._settings_of_neighbors(reference)
        points = np.ascontiguousarray(components[:, :n_used])
        kernel_map = with_single_centers(self._kernel_map(reference, points, metric))
        with run.stage("setting the alarm"):
            factors, step = np.ones(points.shape[1]), 1
            if expression is not None:
                factors = shrinkage(points, expression.var(axis=0, dtype=float))
                step = sample_step(len(points), expression.shape[1])
            alarm = fit_alarm(kernel_map, points[::step], expression, factors, rng, run)
        with run.stage("sharing labels"):
            basis, labels = kernel_map.basis, []
            for name, (classes, codes, dtype, is_ordered) in read.items():
                shares = label_shares(basis, points * factors, codes, len(classes), run)
                labels.append(LabelShares(name, classes, shares, dtype, is_ordered))
            shape = len(points), kernel_map.coefficients.n_components
            images = run.fill(lambda b: kernel_map(points[b]), shape, basis.block_rows, np.float32)
        images_key = self.embedding or _EIGENMAP_KEY
        model = Reference(projection, key, kernel_map, images_key, labels, alarm)
        self._commit(_model=model, embedding_=images, **described)
        return self

    def annotate(self, query: Any) -> None:
        """Write the cells' places, novelty and labels into the query.

        It gets the embedding under its key, and ``obs["novelty"]``, which one or two cells in a
        hundred like the reference's have above 1. If the reference's own PCA is in use, it gets
        that too, as ``obsm["X_pca"]``. For each label it gets a categorical ``obs[label]``, the
        likeliest label even of a strange cell in ``obs[label + "_nearest"]``, and that one's
        ``obs[label + "_confidence"]`` from 0 to 1. What such a key held before the first call moves
        to ``key + "_original"``. Nothing is written to a query that is refused.

        Parameters
        ----------
        query : AnnData
            Normalised as the reference was, and not scaled; dense, sparse or backed. Genes are
            matched by name. Missing or padded ones take the reference's mean, but half must be
            present. Another total or logarithm is converted if it is certain, and else refused.
        """
        check_is_fitted(self)
        check_parameters({"n_jobs": self.n_jobs, "unknown": self.unknown}, self._rules)
        require_anndata(query, "query")
        if query.is_view and query.isbacked:
            raise ValueError(
                "The query is a view of a backed AnnData, which cannot be written to. Annotate "
                "the whole, or query.to_memory()."
            )
        model, run = self._model, Runner(self.n_jobs, self.verbose)
        with run.stage("reading cells"):
            components, squared_lengths, is_empty = self._components_of(query, run)
        with run.stage("mapping cells"):
            blocks = shared_blocks(len(components), model.kernel_map.basis.block_rows)
            parts = run.map(lambda b: model.annotations(components[b], squared_lengths[b]), blocks)
        images, novelty, *votes = map(np.concatenate, zip(*parts, strict=True))
        if model.alarm is not None:
            novelty[is_empty] = novelty[is_empty].clip(_EMPTY_NOVELTY)
        novelty = saturated(novelty, np.float32)
        _warn_if_many(novelty > 1)
        columns = {"novelty": novelty}
        for label, codes, shares in zip(model.labels, votes[::2], votes[1::2], strict=True):
            likeliest = label_column(label, codes)
            columns[label.name] = with_unknown(likeliest, self.unknown, novelty > 1)
            columns[f"{label.name}_nearest"] = likeliest
            columns[f"{label.name}_confidence"] = shares.astype(np.float32)
        arrays = {model.key: saturated(images, np.float32)}
        if model.projection is not None and model.components_key is not None:
            arrays[model.components_key] = saturated(components, np.float32)
        write_into(query, arrays, columns)

    def _components_of(self, query: Any, run: Runner) -> tuple[Array, Array, Array]:
        """The cells' components, their squared lengths, and which cells have no counts."""
        projection, key = self._model.projection, self._model.components_key
        if projection is not None:
            found = projected_query(
                query, self.feature_names_in_, projection, self._model.middle, key is None, run
            )
            return found.components, found.squared_lengths, found.is_empty
        assert key is not None
        components = read_coordinates(query, key, "query", vars(self).get("feature_names_in_"))
        if components.shape[1] != self.n_features_in_:
            raise ValueError(
                f"The query's obsm[{key!r}] has {components.shape[1]} columns, but the reference's "
                f"had {self.n_features_in_}."
            )
        return components, np.zeros(len(components)), np.zeros(len(components), bool)

    def _settings_of_neighbors(self, reference: Any) -> tuple[int | None, str]:
        """The number of components and the metric of the reference's graph, if they apply."""
        settings = neighbor_settings(reference)
        source = settings.get("use_rep") or "X_pca"
        if source == (self.use_rep or pca_key(reference) or "X_pca"):
            metric = "cosine" if settings.get("metric") == "cosine" else "euclidean"
            return settings.get("n_pcs") or None, metric
        if self.use_rep is None and settings.get("use_rep"):
            warn(
                f"The reference's neighbours came from {source!r}, but new cells are placed by "
                "their principal components, in which its picture may not hold. If queries have "
                f"that key in obsm too, set use_rep={source!r}."
            )
        return None, "euclidean"

    def _label_names(self) -> list[str]:
        names = [self.labels] if isinstance(self.labels, str) else list(self.labels or [])
        own = {"novelty", *(name + suffix for name in names for suffix in _SUFFIXES)}
        clashes = own & set(names)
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
        if self.embedding == self.use_rep:
            raise ValueError(
                f"embedding and use_rep are both {self.use_rep!r}, so annotate would write over "
                "the coordinates that it reads."
            )
        # The extension gets as many kernels as an eigenmap would. Its usual number would double the
        # file.
        tuning, n_cells = self._tuning, len(points)
        n_kernels = max(n_cells // tuning.rows_per_polished_kernel, tuning.small_data_kernels)
        is_fewer = n_kernels < min(n_cells // tuning.rows_per_kernel, tuning.most_kernels)
        picture = reference.obsm[self.embedding]
        extension = KernelExtension(n_kernels=n_kernels if is_fewer else "auto", **shared)
        return extension.fit(points, picture.compute() if is_dask(picture) else picture)._model


def _warn_if_many(is_novel: Array) -> None:
    if is_novel.sum() > _MANY_NOVEL * len(is_novel) + _FEWEST_NOVEL:
        warn(
            f"{is_novel.mean():.0%} of the query's cells have a novelty above 1, where 1% or 2% is "
            "usual. They may be of a type or state that the reference lacks, or differ by a batch "
            "effect."
        )
