"""Spectral clustering that labels unseen points."""

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Array
from .._core.errors import warn
from .._core.randomness import Seed, Streams
from .._core.runner import Runner
from .._fit.clusters import components_to_follow, find_centers
from .._maps import Clusters
from .._saving import saved_by_name
from .base import Estimator
from .components import listening_for_components
from .inputs import read_finite
from .kernel_eigenmap import KernelEigenmap
from .mistakes import warn_if_y_is_a_graph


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
        the best case here, so it is neither bridged nor warned of. With more components than
        clusters, the largest get the clusters and the rest join their nearest. An embedder
        needs ``n_clusters - 1`` coordinates.
    random_state : int, RandomState or Generator, default=None
        Seeds k-means and, if set, the eigenmap and all its steps in place of their own seeds.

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
        warn_if_y_is_a_graph(y, data.shape[0], "KernelSpectralClustering takes none")
        eigenmap = self._new_eigenmap()
        seed = self.random_state
        seed = copy.deepcopy(_setting(eigenmap, "random_state")) if seed is None else seed
        with listening_for_components() as heard:
            embedding = eigenmap.fit_transform(X if hasattr(X, "columns") else data)
        embedding = np.asarray(embedding, dtype=np.float64)
        if embedding.shape[1] < self.n_clusters - 1:
            warn(
                f"eigenmap gives {embedding.shape[1]} coordinates, too few to keep "
                f"n_clusters={self.n_clusters} apart. Give it n_components={self.n_clusters - 1}."
            )
        policy, components = _setting(eigenmap, "on_disconnected"), None
        if heard and len(heard[-1]) == len(embedding):
            components = components_to_follow(heard[-1], self.n_clusters, policy)
        run = Runner(_setting(eigenmap, "n_jobs"))
        centers = find_centers(embedding, self.n_clusters, components, Streams.of(seed).graph, run)
        model = Clusters(eigenmap, centers)
        self._commit(_model=model, labels_=model.nearest(embedding), **described)
        return self

    def fit_predict(self, X: Any, y: Any = None, **kwargs: Any) -> Array:
        """Cluster the rows of X as `fit` does, and return their labels."""
        return np.asarray(self.fit(X, y, **kwargs).labels_)

    def predict(self, X: Any) -> Array:
        """The cluster whose centre is nearest to each row's image."""
        data, model = self._read_finite_query(X), self._model
        # An eigenmap saved in format 1 was fitted without the names that the clustering has.
        unnamed = hasattr(self, "feature_names_in_") and not hasattr(
            model.eigenmap, "feature_names_in_"
        )
        rows = X if hasattr(X, "columns") and not unnamed else data
        return model.nearest(model.eigenmap.transform(rows))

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
        if self.random_state is not None:
            for name in _names_of(eigenmap, "random_state"):
                eigenmap.set_params(**{name: copy.deepcopy(self.random_state)})
        return eigenmap


def _names_of(estimator: Any, parameter: str) -> list[str]:
    """The names under which the estimator, and any nested in it, take this parameter."""
    return [name for name in estimator.get_params() if name.rpartition("__")[2] == parameter]


def _setting(estimator: Any, parameter: str) -> Any:
    """The last value that is set for this parameter at any depth, or None."""
    values = [estimator.get_params()[name] for name in _names_of(estimator, parameter)]
    return next((value for value in reversed(values) if value is not None), None)
