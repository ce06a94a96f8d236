"""The graph on its own, as a function."""

from typing import Any

from .._core.arrays import Matrix
from .._core.metric import MetricName
from .._core.randomness import Seed, Streams
from .._core.rows import require_rows
from .._core.runner import Runner
from .._graph import build_graph, expand_copies
from .._inputs.parameters import check_parameters, graph_options, read_metric
from .._inputs.training import read_training


def neighbor_graph(
    X: Any,
    n_neighbors: int = 12,
    radius: float | None = None,
    weights: str = "inverse",
    heat_t: float | str = "auto",
    self_weight: float = 0.0,
    density_alpha: float = 0.0,
    metric: MetricName = "euclidean",
    neighbor_search: str = "auto",
    on_disconnected: str = "bridge",
    random_state: Seed = None,
    n_jobs: int | None = None,
    metric_params: dict[str, Any] | None = None,
) -> Matrix:
    """Build the symmetric weight matrix W that the estimators embed.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The points; or their distances or similarities, if ``metric`` says so.
    n_neighbors : int, default=12
        Two points are joined if either is among the other's nearest ``n_neighbors``.
        Capped at the number of distinct rows less one.
    radius : float, default=None
        If set, join all pairs within this distance instead; ``inf`` joins every pair.
    weights : {"inverse", "heat", "binary", "connectivity"}, default="inverse"
        1/d, with d no less than a tenth of the median neighbour distance; exp(-d²/t); 1; or
        as in scikit-learn, 1 for an edge that both ends chose and ½ for any other.
    heat_t : float or "auto", default="auto"
        The t of heat weights. "auto" is the mean squared edge length; ``inf`` gives ones.
        It has no effect on the other kinds of weights.
    self_weight : float, default=0.0
        Added on the diagonal, after the largest other weight has been scaled to 1.
    density_alpha : float, default=0.0
        From 0 to 1. Divides w_ij by (d_i d_j)^α, d the degrees, against uneven sampling.
        That needs a ``radius``, or heat weights that fade within the ``n_neighbors``. Otherwise
        the degrees do not measure density.
    metric : str or callable, default="euclidean"
        Any name that scikit-learn's ``pairwise_distances`` takes, or a function of two rows.
        "cosine" scales the rows to unit length first; a zero row gets only very light
        edges, and is no other row's neighbour.
        With "precomputed", X holds distances. If it is sparse, each row's nearest are chosen
        among its stored entries, zeros included.
        With "affinity", X holds similarities. It is the graph, without its diagonal, so the
        parameters that choose and weigh edges have no effect.
    neighbor_search : {"auto", "exact"}, default="auto"
        "auto" searches approximately where comparing all pairs would be slow: from about
        7,500 rows of 784 features, or 25,000 rows of 50. That is for dense rows, under the
        Euclidean distance or one that reduces to it, such as "cosine" and "correlation".
        With a ``radius`` the search is always exact.
    on_disconnected : {"bridge", "keep", "raise"}, default="bridge"
        Join the components by a spanning tree of short edges and warn; leave them; or fail.
    random_state : int, RandomState or Generator, default=None
        Seeds the approximate search. It has no effect where the search is exact.
    n_jobs : int, default=None
        Threads to use, BLAS's included. None means all the cores, within the caller's limits.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski". Unless they are given, the
        V of "seuclidean" and the VI of "mahalanobis" come from the training rows.

    Returns
    -------
    W : scipy.sparse.csr_array of shape (n_samples, n_samples)
        Further copies of a row are joined to the first, by edges that together weigh as much as
        its lightest.

    Examples
    --------
    >>> from kernel_eigenmaps import neighbor_graph
    >>> neighbor_graph([[0.0], [1.0], [3.0]], n_neighbors=1).toarray()
    array([[0. , 1. , 0. ],
           [1. , 0. , 0.5],
           [0. , 0.5, 0. ]])
    """
    parameters = dict(locals())
    check_parameters(parameters)
    measure, run = read_metric(metric, metric_params), Runner(n_jobs)
    options = graph_options(parameters, measure)
    with run.stage("building graph"):
        rows, given = read_training(X, None, None, measure, run)
        require_rows(rows)
        graph = build_graph(rows, options, Streams.of(random_state).graph, run, given)
        return expand_copies(graph.announced(), rows, self_weight)
