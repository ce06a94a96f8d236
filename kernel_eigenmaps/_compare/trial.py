"""Every method on the user's own data, in one table."""

import pickle
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._api.laplacian_eigenmap import LaplacianEigenmap
from .._api.neighbor_graph import neighbor_graph
from .._core.arrays import Array, Matrix
from .._core.errors import warn
from .._core.measures import distortion, embedding_error
from .._core.metric import Metric
from .._core.randomness import Seed, Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._inputs.graphs import read_edges
from .._inputs.labels import read_classes
from .._inputs.metrics import check_training_matrix, read_under
from .._inputs.parameters import GRAPH_PARAMETERS, check_parameters, read_metric
from .contenders import Contender, contenders
from .neighborhoods import TrueNeighbors, vote_accuracy
from .table import Comparison

_ROUNDING = 1e-12  # kept components can make the least distortion zero
_MEASURES = (
    "distortion_ratio",
    "held_out_error",
    "fit_seconds",
    "transform_seconds",
    "saved_megabytes",
    "neighbors_kept",
)


def compare(
    X: Any,
    n_components: int = 2,
    *,
    labels: Any = None,
    test_size: float = 0.2,
    n_kernels: int | str = "auto",
    random_state: Seed = None,
    n_jobs: int | None = None,
    **graph: Any,
) -> Comparison:
    """Fit every method on most of X, and measure each on the rest, to see which suits the data.

    The methods are the default kernel map; the same without polish; the four variants on
    unnormalised kernels, where they differ; affine and raw LPP; PCA; scikit-learn's
    ``SpectralEmbedding``; and the exact eigenmap with its Nyström extension.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The data. Repeated rows count once.
    n_components : int, default=2
        The number of coordinates.
    labels : array-like of shape (n_samples,), default=None
        Each row's class, or None or NaN if it has none. No method sees them.
    test_size : float, default=0.2
        The share of the rows held out of the fits.
    n_kernels, random_state, n_jobs
        As in `KernelEigenmap`. ``random_state`` also chooses the rows held out.
    **graph
        Options of `neighbor_graph`, such as ``n_neighbors`` or ``metric``.

    Returns
    -------
    list of dict
        It prints as a table, feeds ``pandas.DataFrame``, and has a method ``plot()``. A measure
        that does not apply is NaN. The keys are:

        - ``method``;
        - ``distortion_ratio``, on the training rows, over the least possible;
        - ``held_out_error``, against the exact eigenmap of all rows;
        - ``fit_seconds``, the graph included, and ``transform_seconds``;
        - ``saved_megabytes``, as a pickle;
        - ``neighbors_kept``: the share of a held-out row's 15 nearest training rows in X that are
          still among its 15 nearest in the embedding. Unlike the first two, which measure how
          near a method is to an eigenmap, it favours no method;
        - with ``labels``, ``accuracy``: the share of held-out rows whose class wins a vote among
          their 15 nearest training rows in the embedding.

    Examples
    --------
    >>> from kernel_eigenmaps import compare
    >>> from kernel_eigenmaps.datasets import make_twisted_roll
    >>> table = compare(make_twisted_roll(random_state=0)[0], random_state=0)
    >>> table[-1]["method"], table[-1]["distortion_ratio"]
    ('exact eigenmap', 1.0)
    """
    unknown = set(graph) - set(GRAPH_PARAMETERS)
    if unknown:
        raise TypeError(f"compare() got {sorted(unknown)}, which neighbor_graph does not take.")
    if hasattr(n_components, "__len__") and np.ndim(n_components):
        raise ValueError(
            "The second argument of compare is n_components, but it got an array. "
            "If those are the rows' classes, write compare(X, labels=y)."
        )
    check_parameters(locals() | graph)
    metric = read_metric(graph.get("metric", "euclidean"), graph.get("metric_params"))
    data, rng = read_under(X, metric), Streams.of(random_state).graph
    classes = None if labels is None else read_classes(labels, "labels", data.shape[0])[1]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings(
            "ignore", "The map is far|The kernels are too narrow"
        )  # as the table shows
        warnings.filterwarnings("ignore", "Graph is not fully connected")  # ours says so too
        check_training_matrix(data, metric)
        order = rng.permutation(Rows.of(data, metric, Runner(n_jobs)).distinct)
        n_train = _training_size(len(order), test_size, n_components)
        # One seed gives every method the same graph, even where the search is approximate.
        shared = graph | {"random_state": int(rng.integers(2**32)), "n_jobs": n_jobs}
        trial = _Trial.of(data, classes, metric, order, n_train, n_components, shared)
        methods = contenders(trial.train, metric, n_components, n_kernels, shared)
        table = Comparison(trial.row_of(method) for method in methods)
    least = table[-1]["distortion_ratio"]
    for row in table:
        row["distortion_ratio"] /= least
    # The fits share their causes, so each kind of warning is passed on once.
    for message in {str(w.message).split(":")[0]: w for w in caught}.values():
        warn(str(message.message), message.category)
    return table


@dataclass(frozen=True)
class _Trial:
    """The split of the data, and what each method is measured against."""

    train: Matrix
    test: Matrix
    weights: Matrix  # the graph of the training rows
    refit: Array  # the test rows in the exact eigenmap of all rows
    neighbors: TrueNeighbors
    classes: Array | None  # of the training rows, then of the test rows

    @classmethod
    def of(
        cls,
        data: Matrix,
        classes: Array | None,
        metric: Metric,
        order: Array,
        n_train: int,
        n_components: int,
        shared: dict[str, Any],
    ) -> "_Trial":
        whole = data[order][:, order] if metric.is_pairwise else data[order]
        known = whole[:, :n_train] if metric.is_pairwise else whole
        train, test = known[:n_train], known[n_train:]
        weights = read_edges(neighbor_graph(train, **shared), n_train)
        refit = LaplacianEigenmap(n_components, **shared).fit(whole).embedding_[n_train:]
        neighbors = TrueNeighbors.of(train, test, metric, Runner(shared["n_jobs"]))
        ordered_classes = None if classes is None else classes[order]
        return cls(train, test, weights, refit, neighbors, ordered_classes)

    def row_of(self, contender: Contender) -> dict[str, Any]:
        names = _MEASURES if self.classes is None else (*_MEASURES, "accuracy")
        row: dict[str, Any] = {"method": contender.name} | dict.fromkeys(names, np.nan)
        if contender.model is None:
            return row
        try:
            return row | self._measures_of(contender.model)
        except ValueError as error:
            if not contender.is_baseline:
                raise
            warn(f"{contender.name} could not be fitted: {error}")
            return row

    def _measures_of(self, model: Any) -> dict[str, float]:
        started = time.perf_counter()
        embedding = model.fit_transform(self.train)
        measures = {"fit_seconds": time.perf_counter() - started}
        embedding = np.asarray(embedding, dtype=np.float64)
        measures["distortion_ratio"] = max(distortion(embedding, self.weights), _ROUNDING)
        measures["saved_megabytes"] = _pickled_size(model) / 1e6
        if hasattr(model, "transform"):
            started = time.perf_counter()
            images = model.transform(self.test)
            measures["transform_seconds"] = time.perf_counter() - started
            images = np.asarray(images, dtype=np.float64)
            measures["held_out_error"] = embedding_error(images, self.refit.astype(np.float64))
            measures["neighbors_kept"] = self.neighbors.share_kept(embedding, images)
            if self.classes is not None:
                measures["accuracy"] = vote_accuracy(embedding, images, self.classes)
        return measures


def _training_size(n_distinct: int, test_size: float, n_components: int) -> int:
    n_test = round(test_size * n_distinct)
    if min(n_test, n_distinct - n_test) < n_components + 2:
        raise ValueError(
            f"test_size={test_size} holds out {n_test} of {n_distinct} distinct rows, but each "
            f"side needs at least {n_components + 2}. Change test_size, or give more rows."
        )
    return n_distinct - n_test


def _pickled_size(model: Any) -> float:
    try:
        return len(pickle.dumps(model, pickle.HIGHEST_PROTOCOL))
    except (pickle.PicklingError, AttributeError):  # a lambda as the metric
        return np.nan
