"""Spectral clustering that labels unseen points."""

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Array
from .._core.randomness import Seed, Streams
from .._core.runner import Runner
from .._fit.clusters import find_centers
from .._maps import Clusters
from .._saving import saved_by_name
from .base import Estimator
from .inputs import read_finite
from .kernel_eigenmap import KernelEigenmap


@saved_by_name
class KernelSpectralClustering(ClusterMixin, Estimator):
    """Normalised-cut clustering: k-means on a kernel eigenmap, with ``predict``.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    eigenmap : estimator, default=None
        The embedder, which is cloned. None means ``KernelEigenmap(max(n_clusters - 1, 1),
        on_disconnected="keep")``, with at least two kernels a cluster: a disconnected graph is
        the best case here, so it is neither bridged nor warned of.
    random_state : int, RandomState or Generator, default=None
        Seeds k-means and, if set, the eigenmap in place of its own seed.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row.
    eigenmap_ : estimator
        The fitted embedder.
    cluster_centers_ : ndarray of shape (n_clusters, n_components)
        The centres, in the embedding.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from kernel_eigenmaps import KernelSpectralClustering
    >>> X, _ = make_moons(500, noise=0.05, random_state=0)
    >>> model = KernelSpectralClustering(2, random_state=0).fit(X)
    >>> sorted(model.predict([[0, 1], [1, -0.5]]).tolist())
    [0, 1]
    """

    _model: Clusters

    def __init__(
        self, n_clusters: int = 8, *, eigenmap: Any = None, random_state: Seed = None
    ) -> None:
        self.n_clusters = n_clusters
        self.eigenmap = eigenmap
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Embed and cluster the rows of X."""
        self._check_parameters()
        data = read_finite(X)
        described = self._describe_input(X, data)
        if data.shape[0] < self.n_clusters:
            raise ValueError(
                f"n_clusters={self.n_clusters} needs at least as many rows; "
                f"got n_samples = {data.shape[0]}."
            )
        eigenmap, seed = self._new_eigenmap(), self.random_state
        seed = copy.deepcopy(eigenmap.get_params().get("random_state")) if seed is None else seed
        embedding = np.asarray(eigenmap.fit_transform(data), dtype=np.float64)
        run = Runner(getattr(eigenmap, "n_jobs", None))
        centers = find_centers(embedding, self.n_clusters, Streams.of(seed).graph, run)
        model = Clusters(eigenmap, centers)
        self._commit(_model=model, labels_=model.nearest(embedding), **described)
        return self

    def predict(self, X: Any) -> Array:
        """The cluster whose centre is nearest to each row's image."""
        data, model = self._read_finite_query(X), self._model
        return model.nearest(model.eigenmap.transform(data))

    @property
    def eigenmap_(self) -> Any:
        check_is_fitted(self)
        return self._model.eigenmap

    @property
    def cluster_centers_(self) -> Array:
        check_is_fitted(self)
        return self._model.centers

    def _new_eigenmap(self) -> Any:
        if self.eigenmap is None:
            eigenmap = KernelEigenmap(max(self.n_clusters - 1, 1), on_disconnected="keep")
        else:
            eigenmap = clone(self.eigenmap)
        if self.random_state is not None and "random_state" in eigenmap.get_params():
            eigenmap.set_params(random_state=copy.deepcopy(self.random_state))
        return eigenmap
