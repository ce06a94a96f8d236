"""Spectral clustering that labels unseen points."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._clustering.labels import (
    TINY_GROUP,
    by_kmeans,
    by_pivoted_qr,
    centers_of,
    follow_components,
    warn_if_tiny,
)
from .._core.arrays import Array, Matrix, dense
from .._core.copies import first_equal
from .._core.errors import warn
from .._core.metric import Metric, MetricName
from .._core.randomness import Seed, Streams
from .._core.runner import Runner
from .._inputs.metrics import holds_only_edges, read_under
from .._inputs.mistakes import check_y_is_no_graph
from .._inputs.nested import graph_keywords, names_of, setting_of, steps_of
from .._inputs.parameters import GRAPH_PARAMETERS, NONE, RULES, Rule, check_parameters, one_of
from .._inputs.rows import read_finite, read_matrix
from .._maps import Clusters, Labeler
from .._saving import saved_by_name
from .base import Estimator
from .embedder import SpectralEmbedder
from .kernel_eigenmap import KernelEigenmap
from .kernel_tsne import KernelTSNE
from .laplacian_eigenmap import LaplacianEigenmap


@saved_by_name
class KernelSpectralClustering(ClusterMixin, Estimator):
    """Normalised-cut clustering on a kernel eigenmap, with ``predict``.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    eigenmap : estimator, default=None
        An embedder or a pipeline, which is cloned, or a frozen one. It brings its own graph and
        coordinates, so ``n_components`` and the graph's parameters must then be left as they are.
        None means a `KernelEigenmap`, or a `LaplacianEigenmap` for similarities and sparse
        distances.
    n_components : int, default=None
        The number of coordinates. None means ``n_clusters - 1``. scikit-learn's counts the
        constant eigenvector too, and so is one more.
    assign_labels : {"kmeans", "cluster_qr"}, default="kmeans"
        k-means on the rows of the eigenvectors, scaled to unit length; or a pivoted QR
        factorisation, which draws nothing at random.
    n_neighbors : int, default=12
        The graph joins each row to this many nearest rows. Fewer follow finer structure, but can
        break the graph apart. More give a smoother picture, but can join separate folds.
    radius, weights, heat_t, self_weight, density_alpha, neighbor_search
        The rest of the graph; see `neighbor_graph`. ``weights="auto"`` is "connectivity",
        under which a few near copies do not pass for a cluster. It is "inverse" with a ``radius``,
        or with under twice ``n_neighbors`` distinct rows for each cluster.
    metric : str or callable, default="euclidean"
        The distance that decides which rows are near. Scale columns of different units first. Use
        "cosine" for text and "jaccard" for fingerprints. Any name that scikit-learn's
        ``pairwise_distances`` takes will do, or a function of two rows.
        With "precomputed" (distances) or "affinity" (similarities), ``fit`` takes a square X, and
        ``predict`` one with a column for each training row.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski".
    on_disconnected : {"keep", "bridge", "raise"}, default="keep"
        By default a disconnected graph stays so, since its components make good clusters. A group
        with under a tenth of an average cluster's rows joins the nearest cluster, if it is a
        component or hangs by a few edges. If there are more components than clusters, the smallest
        join too.
    random_state : int, RandomState or Generator, default=None
        Seeds k-means and the eigenmap.
    n_jobs, verbose
        As in `KernelEigenmap`. If set, these and ``random_state`` replace those of a given
        ``eigenmap`` and of all its steps.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row.
    eigenmap_ : estimator
        The fitted embedder.
    cluster_centers_ : ndarray of shape (n_clusters, n_components)
        The centres, in the embedding.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose labels are all text.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from kernel_eigenmaps import KernelSpectralClustering
    >>> X, _ = make_moons(500, noise=0.05, random_state=0)
    >>> model = KernelSpectralClustering(2, random_state=0).fit(X)
    >>> sorted(model.predict([[0, 1], [1, -0.5]]).tolist())
    [0, 1]
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {
        "n_components": NONE | RULES["n_components"],
        "weights": one_of("auto") | RULES["weights"],
    }
    _model: Clusters

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        eigenmap: Any = None,
        n_components: int | None = None,
        assign_labels: str = "kmeans",
        n_neighbors: int = 12,
        radius: float | None = None,
        weights: str = "auto",
        heat_t: float | str = "auto",
        self_weight: float = 0.0,
        density_alpha: float = 0.0,
        metric: MetricName = "euclidean",
        metric_params: dict[str, Any] | None = None,
        neighbor_search: str = "auto",
        on_disconnected: str = "keep",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.eigenmap = eigenmap
        self.n_components = n_components
        self.assign_labels = assign_labels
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
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, graph: Any = None) -> Self:
        """Embed and cluster the rows of X.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        graph : array-like or sparse matrix of shape (n_samples, n_samples), default=None
            Similarities, not distances, to use in place of the neighbour search and weights.
        """
        self._check_parameters()
        data, metric = self._read_rows(X)
        described = self._describe_input(X, data)
        if data.shape[0] < self.n_clusters:
            raise ValueError(
                f"n_clusters={self.n_clusters} needs at least as many rows; "
                f"got n_samples = {data.shape[0]}."
            )
        if graph is None and metric.name != "affinity":
            check_y_is_no_graph(y, data.shape[0])
        eigenmap = self._new_eigenmap(data, metric)
        seed = self.random_state
        seed = copy.deepcopy(setting_of(eigenmap, "random_state")) if seed is None else seed
        embedding, components = self._embedded(
            eigenmap, X if hasattr(X, "columns") else data, graph
        )
        labeler = self._labeler(eigenmap, embedding, components, seed)
        labels = labeler(embedding)
        warn_if_tiny(labels, int(self.n_clusters), _embedder_in(eigenmap) is not None)
        model = Clusters(eigenmap, centers_of(embedding, labels, labeler), labeler)
        self._commit(_model=model, labels_=labels, **described)
        return self

    def fit_predict(self, X: Any, y: Any = None, *, graph: Any = None) -> Array:
        """Cluster the rows of X as `fit` does, and return their labels.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return np.asarray(self.fit(X, y, graph=graph).labels_)

    def predict(self, X: Any) -> Array:
        """Label rows by their images, as the training rows were.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        model = self._model
        if isinstance(steps_of(model.eigenmap)[0], Estimator):
            data = self._read_finite_query(X)
        else:
            data = X if hasattr(X, "columns") else read_matrix(X)
            self._check_features(data)
        rows = X if hasattr(X, "columns") else data
        if hasattr(self, "feature_names_in_") and not hasattr(model.eigenmap, "feature_names_in_"):
            rows = read_matrix(rows)  # it was fitted on an array
        return model.labeler(_finite_images(model.eigenmap.transform(rows)))

    @property
    def eigenmap_(self) -> Any:
        check_is_fitted(self)
        return self._model.eigenmap

    @property
    def cluster_centers_(self) -> Array:
        check_is_fitted(self)
        return self._model.centers

    def _metric_name(self) -> str | None:
        reader = self if self.eigenmap is None else steps_of(self.eigenmap)[0]
        return Estimator._metric_name(reader) if isinstance(reader, Estimator) else None

    def _fitted_metric(self) -> Metric | None:
        reader = steps_of(self._model.eigenmap)[0]
        return reader._fitted_metric() if isinstance(reader, Estimator) else None

    def _read_rows(self, X: Any) -> tuple[Any, Metric]:
        """X, checked as far as the eigenmap's first step is known, and that step's metric."""
        reader = self if self.eigenmap is None else steps_of(self.eigenmap)[0]
        # Another library's first step may fill in gaps, or encode text.
        if not isinstance(reader, Estimator):
            return X if hasattr(X, "columns") else read_matrix(X), Metric("euclidean")
        check_parameters({"metric": reader.metric}, reader._rules)
        metric = Metric(reader._metric().name if reader.metric == "auto" else reader.metric)
        return read_under(X, metric), metric

    def _embedded(self, eigenmap: Any, X: Any, graph: Any) -> tuple[Array, Array | None]:
        """The images of X, and the component of each row if its graph has several."""
        keywords = {} if graph is None else graph_keywords(eigenmap, graph)
        if (embedder := _embedder_in(eigenmap)) is not None and not embedder.min_group_share:
            embedder.min_group_share = TINY_GROUP / int(self.n_clusters)
        # A polished picture is not `transform` of its rows, which `predict` goes by.
        is_picture = isinstance(steps_of(eigenmap)[-1], KernelTSNE)
        if hasattr(eigenmap, "fit_transform") and not is_picture:
            images = eigenmap.fit_transform(X, **keywords)
        else:
            images = eigenmap.fit(X, None, **keywords).transform(X)
        embedder = _embedder_in(eigenmap)  # a pipeline with a memory has fitted a clone
        return _finite_images(images), None if embedder is None else embedder._row_components

    def _new_eigenmap(self, data: Matrix, metric: Metric) -> Any:
        if self.eigenmap is None:
            count = max(self.n_clusters - 1, 1) if self.n_components is None else self.n_components
            kind = LaplacianEigenmap if holds_only_edges(data, metric) else KernelEigenmap
            graph = {name: getattr(self, name) for name in GRAPH_PARAMETERS}
            graph["weights"] = self._weights_for(data)
            eigenmap = clone(kind(count, **graph))
        else:
            self._refuse_parameters_beside_eigenmap()
            eigenmap = clone(self.eigenmap)
        run = {"random_state": self.random_state, "n_jobs": self.n_jobs}
        for parameter, value in (run | {"verbose": self.verbose or None}).items():
            for name in names_of(eigenmap, parameter) if value is not None else ():
                eigenmap.set_params(**{name: copy.deepcopy(value)})
        return eigenmap

    def _weights_for(self, data: Matrix) -> str:
        """The kind of weights. If edges must cross clusters, only their lengths can mark those."""
        if self.weights != "auto":
            return self.weights
        n_distinct = len(np.unique(first_equal(data, Runner(self.n_jobs))))
        has_room = self.radius is None and n_distinct >= 2 * self.n_neighbors * self.n_clusters
        return "connectivity" if has_room else "inverse"

    def _refuse_parameters_beside_eigenmap(self) -> None:
        defaults = KernelSpectralClustering().get_params()
        given = [n for n in ("n_components", *GRAPH_PARAMETERS) if getattr(self, n) != defaults[n]]
        if given:
            raise ValueError(
                f"eigenmap brings its own graph and coordinates, so {', '.join(given)} would have "
                f"no effect. Set {'it' if len(given) == 1 else 'them'} on the eigenmap."
            )

    def _labeler(
        self, eigenmap: Any, embedding: Array, components: Array | None, seed: Seed
    ) -> Labeler:
        n_clusters = int(self.n_clusters)
        if embedding.shape[1] < n_clusters - 1:
            complaint = (
                f"The embedding has {embedding.shape[1]} coordinates, too few to keep "
                f"n_clusters={n_clusters} apart. Give it n_components={n_clusters - 1}."
            )
            if self.assign_labels == "cluster_qr":
                raise ValueError(complaint)
            warn(complaint)
        is_separate = setting_of(eigenmap, "on_disconnected") == "separate"
        if components is not None and components.max() >= n_clusters and not is_separate:
            return follow_components(embedding, components, n_clusters)
        is_spectral = isinstance(steps_of(eigenmap)[-1], SpectralEmbedder)
        run = Runner(setting_of(eigenmap, "n_jobs"), self.verbose)
        if self.assign_labels == "kmeans":
            with run.progress.stage("clustering"):
                rng = Streams.of(seed).graph
                return by_kmeans(embedding, n_clusters, is_spectral, rng, run)
        if not is_spectral:
            raise ValueError(
                "assign_labels='cluster_qr' needs a graph's eigenvectors, so eigenmap must be, or "
                "end in, an eigenmap of this library. Use assign_labels='kmeans'."
            )
        with run.stage("clustering"):
            return by_pivoted_qr(embedding, n_clusters)


def _embedder_in(eigenmap: Any) -> SpectralEmbedder | None:
    steps = steps_of(eigenmap, thaw=False)
    return next((step for step in steps[::-1] if isinstance(step, SpectralEmbedder)), None)


def _finite_images(images: Any) -> Array:
    return np.asarray(dense(read_finite(images, "The eigenmap's output")), dtype=np.float64)
