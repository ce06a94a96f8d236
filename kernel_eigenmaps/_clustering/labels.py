"""Finding the clusters in an embedding."""

import numpy as np
from scipy import linalg
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from .._core.arrays import Array
from .._core.errors import warn
from .._core.runner import Runner
from .._core.threads import blas, openmp_limit
from .._maps import Labeler, directions_of, with_constant
from .._search import group_means

_RESTARTS = 10  # runs of k-means; each is a further chance to escape a poor local optimum
TINY_GROUP = 0.1  # a group with under this share of an average cluster's rows gets no cluster


def follow_components(embedding: Array, components: Array, n_clusters: int) -> Labeler:
    """Give a cluster to each of the largest components, where there are more than clusters.

    A small component lies so far out that k-means would waste a cluster on it.
    """
    means, sizes = group_means(embedding, components, components.max() + 1)
    return Labeler("nearest", means[np.argsort(-sizes, kind="stable")[:n_clusters]])


def by_kmeans(
    embedding: Array, n_clusters: int, is_spectral: bool, rng: np.random.Generator, run: Runner
) -> Labeler:
    """In a spectral embedding, k-means runs on unit rows, as Ng, Jordan and Weiss (2001) have it.

    In such an embedding each cluster lies along a ray from the origin, with its core far out.
    Without the scaling, the cores would take the k-means centres, and the rims of all the clusters
    would end up sharing one.
    """
    if len(np.unique(embedding[:, 0])) < n_clusters:
        distinct = np.unique(embedding, axis=0)
        if len(distinct) < n_clusters:
            warn(
                f"Number of distinct points in the embedding ({len(distinct)}) is below "
                f"n_clusters={n_clusters}, so some clusters are empty. Lower n_clusters.",
                ConvergenceWarning,
            )
            return Labeler("nearest", np.resize(distinct, (n_clusters, embedding.shape[1])))
    kmeans = KMeans(n_clusters, n_init=_RESTARTS, random_state=rng.integers(2**32))
    n_threads = run.n_threads
    with blas.at_most(1, wait=True), openmp_limit(n_threads):
        kmeans.fit(directions_of(embedding) if is_spectral else embedding)
    return Labeler("direction" if is_spectral else "nearest", kmeans.cluster_centers_)


def by_pivoted_qr(embedding: Array, n_clusters: int) -> Labeler:
    """Damle, Minden and Ying (2019): turn the axes to the most nearly orthogonal rows.

    It reads the constant and the first ``n_clusters - 1`` coordinates.
    """
    vectors = with_constant(embedding)[:, :n_clusters]
    pivots = linalg.qr(vectors.T, mode="r", pivoting=True)[1]
    axes = np.zeros((n_clusters, embedding.shape[1] + 1))
    axes[:, :n_clusters] = linalg.polar(vectors[pivots[:n_clusters]])[0]
    return Labeler("axis", axes)


def warn_if_tiny(labels: Array, n_clusters: int, has_joined_groups: bool) -> None:
    sizes = np.bincount(labels)
    tiny = np.flatnonzero((sizes > 0) & (sizes < TINY_GROUP * len(labels) / n_clusters))
    if len(tiny):
        cause = (
            "The graph has no further large group to find, or more outlying ones than could be "
            "joined to it: lower n_clusters, or raise n_neighbors."
            if has_joined_groups
            else "An eigenmap that is frozen, or of another library, gives its coordinates to "
            "small outlying groups too: let the clustering fit one of this library."
        )
        warn(f"Cluster {tiny[0]} has only {sizes[tiny[0]]} of the {len(labels):,} rows. {cause}")


def centers_of(embedding: Array, labels: Array, labeler: Labeler) -> Array:
    """Each cluster's centre in the embedding: the origin for one that has no rows."""
    if labeler.rule == "nearest":
        return labeler.prototypes
    return np.asarray(group_means(embedding, labels, len(labeler.prototypes))[0])
