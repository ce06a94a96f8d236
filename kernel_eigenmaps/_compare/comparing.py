"""Several methods on the user's own data, in one table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import warn, warnings_held
from .._core.randomness import Seed, Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._inputs.labels import has_unlabelled_mark, read_classes
from .._inputs.metrics import check_training_matrix, read_under
from .._inputs.parameters import GRAPH_PARAMETERS, check_parameters, read_metric
from .contenders import contenders, given_contenders
from .table import SPREAD_SUFFIX, Comparison
from .trial import Trial


def compare(
    X: Any,
    n_components: int = 2,
    *,
    labels: Any = None,
    methods: Mapping[str, Any] | None = None,
    n_splits: int = 1,
    test_size: float = 0.2,
    n_kernels: int | str = "auto",
    random_state: Seed = None,
    n_jobs: int | None = None,
    **graph: Any,
) -> Comparison:
    """Fit every method on most of X, and measure each on the rest, to see which suits the data.

    The usual methods are the default kernel map; the same without polish; the four variants on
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
    methods : dict, default=None
        Names and estimators, in place of the usual ones. Any estimator with ``fit_transform`` will
        do. Each is cloned and keeps its own parameters, but all are judged on the graph that
        ``**graph`` describes. One that fails gets a row of NaN, and a warning.
    n_splits : int, default=1
        The number of random splits. With several, each measure is their mean, and its standard
        deviation is under the same key with ``_std`` added.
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
    classes = None if labels is None else _class_codes(labels, data.shape[0])

    with warnings_held() as held:
        check_training_matrix(data, metric)
        distinct = Rows.of(data, metric, Runner(n_jobs)).distinct
        n_train = _training_size(len(distinct), test_size, n_components)
        splits = []
        for _ in range(n_splits):
            order = rng.permutation(distinct)
            shared = graph | {"random_state": int(rng.integers(2**32)), "n_jobs": n_jobs}
            trial = Trial.of(data, classes, metric, order, n_train, shared)
            if methods is None:
                chosen = contenders(trial.train, metric, n_components, n_kernels, shared)
            else:
                chosen = given_contenders(methods)
                trial = trial if metric.is_pairwise else trial.with_frame(X, order)
            splits.append([trial.row_of(contender) for contender in chosen])
    # The fits share their causes, so each kind of warning is passed on once.
    for message, category in {warning[0].split(":")[0]: warning for warning in held}.values():
        if not message.startswith(("The map is far", "The kernels are too")):  # as the table shows
            warn(message, category)
    return Comparison(splits[0] if n_splits == 1 else map(_summary, zip(*splits, strict=True)))


def _class_codes(labels: Any, n_rows: int) -> Array:
    classes, codes = read_classes(labels, "labels", n_rows)
    if has_unlabelled_mark(classes):
        warn(
            f"labels has -1 in {np.mean(codes == classes.index(-1)):.0%} of the rows, and that "
            "counts as a class in the accuracy. If those rows are unlabelled, mark them with None "
            "or NaN, as in np.where(labels == -1, np.nan, labels)."
        )
    return codes


def _summary(rows: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    """One method's mean and standard deviation of each measure, over the splits."""
    summary = {"method": rows[0]["method"]}
    for name in list(rows[0])[1:]:
        values = np.array([row[name] for row in rows])
        summary |= {name: float(values.mean()), name + SPREAD_SUFFIX: float(values.std(ddof=1))}
    return summary


def _training_size(n_distinct: int, test_size: float, n_components: int) -> int:
    n_test = round(test_size * n_distinct)
    if min(n_test, n_distinct - n_test) < n_components + 2:
        raise ValueError(
            f"test_size={test_size} holds out {n_test} of {n_distinct} distinct rows, but each "
            f"side needs at least {n_components + 2}. Change test_size, or give more rows."
        )
    return n_distinct - n_test
