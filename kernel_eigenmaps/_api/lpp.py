"""Locality preserving projections: the transformational embedding with z(x) = x."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import CACHE_VALUES, Array, values_per_row
from .._core.finite import require_finite
from .._core.metric import MetricName
from .._core.randomness import Seed, Streams
from .._fit.linear import fit_linear_map
from .._inputs.parameters import RULES, Rule, one_of
from .._inputs.rows import column_names
from .._maps import LinearMap
from .._saving import saved_by_name
from .embedder import SpectralEmbedder


@saved_by_name
class LocalityPreservingProjection(SpectralEmbedder):
    """The linear map of least distortion on the neighbour graph (He and Niyogi).

    A map with nearly as many features as rows would follow their noise. So it is sought within one
    leading principal direction for every five rows, but at least 50. Of over 2,048 features, or
    more than there are rows, at most 256 directions are taken.

    Parameters
    ----------
    n_components : int, default=2
        The number of coordinates.
    variant : {"affine", "raw"}, default="affine"
        "raw" is He and Niyogi's uncentred map. "affine" is Brand's, which adds an intercept
        and never has more distortion.
    n_neighbors : int, default=12
        The graph joins each row to this many nearest rows. Fewer follow finer structure, but can
        break the graph apart. More give a smoother picture, but can join separate folds.
    metric : str or callable, default="euclidean"
        The distance that decides which rows are near. Scale columns of different units first. Use
        "cosine" for text and "jaccard" for fingerprints. Any name that scikit-learn's
        ``pairwise_distances`` takes will do, or a function of two rows.
        With "cosine" the map acts on rows scaled to unit length. It needs features, so
        "precomputed" and "affinity" are refused.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski".
    radius, weights, heat_t, self_weight, density_alpha, neighbor_search, on_disconnected
        The rest of the graph; see `neighbor_graph`.
    min_group_share, random_state, n_jobs, verbose
        As in `KernelEigenmap`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The direction of each coordinate.
    intercept_ : ndarray of shape (n_components,)
        The map is ``X @ components_.T + intercept_``.
    embedding_ : ndarray of shape (n_samples, n_components)
        The coordinates of the training rows, scaled and signed as in `KernelEigenmap`.
    eigenvalues_ : ndarray of shape (n_components,)
        The eigenvalues μ of the coordinates, ascending.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose labels are all text.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import LocalityPreservingProjection
    >>> LocalityPreservingProjection().fit(load_digits().data).components_.shape
    (2, 64)
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {"variant": one_of("affine", "raw")}
    _model: LinearMap

    def __init__(
        self,
        n_components: int = 2,
        *,
        variant: str = "affine",
        n_neighbors: int = 12,
        radius: float | None = None,
        weights: str = "inverse",
        heat_t: float | str = "auto",
        self_weight: float = 0.0,
        density_alpha: float = 0.0,
        metric: MetricName = "euclidean",
        metric_params: dict[str, Any] | None = None,
        neighbor_search: str = "auto",
        on_disconnected: str = "bridge",
        min_group_share: float = 0.0,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.variant = variant
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.weights = weights
        self.heat_t = heat_t
        self.self_weight = self_weight
        self.density_alpha = density_alpha
        self.metric = metric
        self.metric_params = metric_params
        self.neighbor_search = neighbor_search
        self.on_disconnected = on_disconnected
        self.min_group_share = min_group_share
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, graph: Any = None) -> Self:
        """Learn the projection.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        graph : array-like or sparse matrix of shape (n_samples, n_samples), default=None
            Similarities, not distances, to use in place of the neighbour search and weights.
        """
        self._check_parameters()
        if self._metric().is_pairwise or self.metric == "nan_euclidean":
            raise ValueError(
                f"A linear projection needs every feature of a row, which {self._metric().label} "
                "does not give. Use LaplacianEigenmap."
            )
        run, streams = self._runner(), Streams.of(self.random_state)
        rows, given = self._read_training(X, y, graph, run)
        if callable(self.metric):
            require_finite(rows.data, columns=column_names(X))
        described = self._describe_input(X, rows.data)
        count, affine = int(self.n_components), self.variant == "affine"
        fit = fit_linear_map(
            rows, self._graph_options(), count, affine, self._tuning, streams, run, given
        )
        self._commit_fit(fit, rows, described)
        return self

    def fit_transform(self, X: Any, y: Any = None, *, graph: Any = None) -> Array:
        """Learn the projection as `fit` does, and return the coordinates of X.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return np.array(self.fit(X, y, graph=graph).embedding_)

    def transform(self, X: Any) -> Array:
        """Project rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        data, model = self._read_query(X), self._model
        size = 4 * CACHE_VALUES // values_per_row(data)
        return self._map_rows(model, data, model.intercept.shape, size, self._runner())

    @property
    def components_(self) -> Array:
        check_is_fitted(self)
        return self._model.components

    @property
    def intercept_(self) -> Array:
        check_is_fitted(self)
        return self._model.intercept
