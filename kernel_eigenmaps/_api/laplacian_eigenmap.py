"""The exact Laplacian eigenmap, with the Nyström extension to new points."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from .._core.arrays import Array
from .._core.metric import Metric, MetricName
from .._core.randomness import Seed, Streams
from .._fit.exact import fit_exact_map
from .._inputs.metrics import warn_if_unlinked
from .._inputs.parameters import RULES, Rule, one_of
from .._maps import AffinityMap, NystromMap
from .._saving import saved_by_name
from .embedder import SpectralEmbedder


@saved_by_name
class LaplacianEigenmap(SpectralEmbedder):
    """The exact Laplacian eigenmap of Belkin and Niyogi: (D - W) y = μ D y.

    W is the neighbour graph, and D holds its degrees. ``transform`` is the Nyström extension, a
    weighted mean over a row's training neighbours, for which the model keeps the training rows.

    Parameters
    ----------
    n_components : int, default=2
        The number of coordinates.
    n_neighbors : int, default=12
        The graph joins each row to this many nearest rows. Fewer follow finer structure, but can
        break the graph apart. More give a smoother picture, but can join separate folds.
    metric : str or callable, default="euclidean"
        The distance that decides which rows are near. Scale columns of different units first. Use
        "cosine" for text and "jaccard" for fingerprints. Any name that scikit-learn's
        ``pairwise_distances`` takes will do, or a function of two rows.
        With "precomputed" (distances) or "affinity" (similarities), ``fit`` takes a square X, and
        ``transform`` one with a column for each training row.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski".
    radius, weights, heat_t, self_weight, density_alpha, neighbor_search
        The rest of the graph; see `neighbor_graph`. ``transform`` always searches exactly.
    on_disconnected : {"bridge", "keep", "raise", "separate"}, default="bridge"
        As in `neighbor_graph`; "separate" embeds each component on its own.
    min_group_share, random_state, n_jobs, verbose
        As in `KernelEigenmap`.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        The eigenvectors, scaled and signed as in `KernelEigenmap`. With "separate", a
        component too small for a coordinate has zeros there.
    eigenvalues_ : ndarray of shape (n_components,)
        The eigenvalues μ after the zero; with "separate", those of the largest component.
    drift_ : float
        Only after ``align_to``: the root mean square distance between the rows' old and new
        places, over that of the old places from their mean. Novel rows do not count.
        The coordinates are then turned, and ``eigenvalues_`` holds their Rayleigh quotients.
    affinity_matrix_ : scipy.sparse.csr_array of shape (n_samples, n_samples)
        The graph W that was embedded, with any bridges. A model saved in format 1 has none.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose labels are all text.

    Examples
    --------
    >>> from kernel_eigenmaps import LaplacianEigenmap
    >>> star = [[0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]]
    >>> LaplacianEigenmap(3).fit([[0], [1], [2], [3]], graph=star).eigenvalues_.round(6)
    array([1., 1., 2.])
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {
        "on_disconnected": RULES["on_disconnected"] | one_of("separate")
    }
    _embeds_graph_alone = True
    _model: NystromMap | AffinityMap | None

    def __init__(
        self,
        n_components: int = 2,
        *,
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

    def fit(self, X: Any, y: Any = None, *, graph: Any = None, align_to: Any = None) -> Self:
        """Embed the rows of X. After a given ``graph`` there is no rule for new rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        graph : array-like or sparse matrix of shape (n_samples, n_samples), default=None
            Similarities, not distances, to use in place of the neighbour search and weights.
        align_to : fitted estimator, default=None
            An older model of the same columns, metric and number of coordinates, whose picture
            this one is to keep. It is neither changed nor kept, and its rows are not needed.
            The eigenmap is turned and mirrored towards it.
        """
        self._check_parameters()
        run, streams = self._runner(), Streams.of(self.random_state)
        rows, given = self._read_training(X, y, graph, run)
        described = self._describe_input(X, rows.data)
        old = self._old_picture(align_to, X, rows.data)
        fit = fit_exact_map(
            rows, self._graph_options(), int(self.n_components), self._tuning, streams, run, given
        )
        self._commit_fit(fit, rows, described, old)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, graph: Any = None, align_to: Any = None
    ) -> Array:
        """Embed the rows of X as `fit` does, and return their coordinates.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        return np.array(self.fit(X, y, graph=graph, align_to=align_to).embedding_)

    def transform(self, X: Any) -> Array:
        """Place rows by the Nyström extension; a training row gets its own coordinates.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        data, model = self._read_query(X), self._model
        if model is None:
            raise ValueError(
                "This LaplacianEigenmap was fitted on a given graph, so it has no rule for "
                "joining new rows to it. Read embedding_, or use KernelEigenmap, which has one."
            )
        if (metric := self._fitted_metric()) is not None:
            warn_if_unlinked(data, metric)
        shape = model.coordinates.shape[1:]
        return self._map_rows(model, data, shape, model.block_rows, self._runner())

    def _fitted_metric(self) -> Metric | None:
        if isinstance(self._model, AffinityMap):
            return Metric("affinity")
        return None if self._model is None else self._model.space.metric

    def _metric_of_fit(self) -> Metric | None:
        if isinstance(self._model, NystromMap):
            return self._model.space.input_metric
        return self._fitted_metric()
