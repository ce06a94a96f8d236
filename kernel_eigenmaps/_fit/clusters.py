"""Finding the clusters' centres in an embedding."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from .._core.arrays import Array
from .._core.errors import warn
from .._core.runner import Runner
from .._core.threads import blas, openmp_limit
from .._search import group_means

_RESTARTS = 10
_FAIR_PART = 0.1


def components_to_follow(components: Array, n_clusters: int, on_disconnected: str) -> Array | None:
    """The graph's components if there are more than clusters, and they should decide them.

    After bridging they should only if the largest are each a fair part of a cluster. Otherwise
    they are crumbs around one body, within which the embedding shows the real clusters.
    """
    sizes = np.sort(np.bincount(components))[::-1]
    if len(sizes) <= n_clusters or on_disconnected == "separate":
        return None
    are_crumbs = sizes[n_clusters - 1] < _FAIR_PART * len(components) / n_clusters
    return None if on_disconnected == "bridge" and are_crumbs else components


def find_centers(
    embedding: Array,
    n_clusters: int,
    components: Array | None,
    rng: np.random.Generator,
    run: Runner,
) -> Array:
    """The means of the largest ``components`` if any are given, and otherwise k-means.

    A small component lies so far out in an embedding that k-means would give it a centre.
    """
    if components is not None:
        means, sizes = group_means(embedding, components, components.max() + 1)
        return np.asarray(means[np.argsort(-sizes, kind="stable")[:n_clusters]])
    if len(np.unique(embedding[:, 0])) < n_clusters:
        distinct = np.unique(embedding, axis=0)
        if len(distinct) < n_clusters:
            warn(
                f"Number of distinct points in the embedding ({len(distinct)}) is below "
                f"n_clusters={n_clusters}, so some clusters are empty. Lower n_clusters.",
                ConvergenceWarning,
            )
            return np.resize(distinct, (n_clusters, embedding.shape[1]))
    kmeans = KMeans(n_clusters, n_init=_RESTARTS, random_state=rng.integers(2**32))
    n_threads = run.n_threads
    with blas.at_most(1, wait=True), openmp_limit(n_threads):
        return np.asarray(kmeans.fit(embedding).cluster_centers_)
