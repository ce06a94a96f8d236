"""Finding the clusters' centres in an embedding."""

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from .._core.arrays import Array
from .._core.runner import Runner

_RESTARTS = 10


def find_centers(embedding: Array, n_clusters: int, rng: np.random.Generator, run: Runner) -> Array:
    kmeans = KMeans(n_clusters, n_init=_RESTARTS, random_state=rng.integers(2**32))
    with threadpool_limits(run.n_threads, "openmp"):
        return np.asarray(kmeans.fit(embedding).cluster_centers_)
