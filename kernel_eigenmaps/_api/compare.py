"""Every method on the user's own data, in one table."""

import time
import warnings
from dataclasses import fields
from typing import Any

from .._core.errors import warn
from .._core.randomness import Seed, Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._fit.rules import check_parameters
from .._graph import GraphOptions
from .._saving import saved_by_name
from .._solve import VARIANTS
from .._solve.measures import distortion, embedding_error
from .given_graph import read_edges
from .inputs import read_finite
from .kernel_eigenmap import KernelEigenmap
from .laplacian_eigenmap import LaplacianEigenmap
from .lpp import LocalityPreservingProjection
from .mistakes import warn_if_pairwise
from .neighbor_graph import neighbor_graph

_ROUNDING = 1e-12  # kept components can make the least distortion zero


@saved_by_name
class Comparison(list[dict[str, Any]]):
    """A list with a dict per method, which prints as a table."""

    def __repr__(self) -> str:
        names = list(self[0]) if self else ["method"]
        width = max([len(row["method"]) for row in self], default=0)
        lines = ["method".ljust(width) + "".join(f"{name:>19}" for name in names[1:])]
        for row in self:
            lines.append(row["method"].ljust(width) + "".join(f"{row[n]:19.3f}" for n in names[1:]))
        return "\n".join(lines)


def compare(
    X: Any,
    n_components: int = 2,
    *,
    test_size: float = 0.2,
    n_kernels: int | str = "auto",
    random_state: Seed = None,
    n_jobs: int | None = None,
    **graph: Any,
) -> Comparison:
    """Fit every method on one graph of X, and measure each against the exact eigenmap.

    The methods are the default kernel map, the four variants on unnormalised kernels (where
    they differ), affine and raw LPP, and the exact eigenmap with its Nyström extension.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The data. Repeated rows count once.
    n_components : int, default=2
        The number of coordinates.
    test_size : float, default=0.2
        The share of the rows held out of the fits.
    n_kernels, random_state, n_jobs
        As in `KernelEigenmap`. ``random_state`` also chooses the rows held out.
    **graph
        Options of `neighbor_graph`, such as ``n_neighbors`` or ``metric``.

    Returns
    -------
    list of dict
        It prints as a table and feeds ``pandas.DataFrame``. The keys are ``method``;
        ``distortion_ratio``, on the training rows, over the least possible; ``held_out_error``,
        against the exact eigenmap of all rows; ``fit_seconds``, the graph included; and
        ``transform_seconds``.

    Examples
    --------
    >>> from kernel_eigenmaps import compare
    >>> from kernel_eigenmaps.datasets import make_twisted_roll
    >>> table = compare(make_twisted_roll(random_state=0)[0], random_state=0)
    >>> table[-1]["method"], table[-1]["distortion_ratio"]
    ('exact eigenmap', 1.0)
    """
    unknown = set(graph) - {field.name for field in fields(GraphOptions)}
    if unknown:
        raise TypeError(f"compare() got {sorted(unknown)}, which neighbor_graph does not take.")
    check_parameters(locals() | graph)
    data, rng = read_finite(X), Streams.of(random_state).graph
    warn_if_pairwise(data)
    distinct = Rows.of(data, graph.get("metric", "euclidean"), Runner(n_jobs)).distinct
    data, n_test = data[rng.permutation(distinct)], round(test_size * len(distinct))
    if min(n_test, len(distinct) - n_test) < n_components + 2:
        raise ValueError(
            f"test_size={test_size} holds out {n_test} of {len(distinct)} distinct rows, but each "
            f"side needs at least {n_components + 2}. Change test_size, or give more rows."
        )
    train, test = data[:-n_test], data[-n_test:]
    # One seed gives every method the same graph, even where the search is approximate.
    shared: dict[str, Any] = graph | {"random_state": int(rng.integers(2**32)), "n_jobs": n_jobs}
    kernels: dict[str, Any] = shared | {"n_kernels": n_kernels}
    models: dict[str, Any] = {"kernel eigenmap": KernelEigenmap(n_components, **kernels)}
    for variant in VARIANTS:
        model = KernelEigenmap(n_components, variant=variant, normalize_kernels=False, **kernels)
        models[f"unnormalised, {variant}"] = model
    for variant in ("affine", "raw"):
        models[f"LPP, {variant}"] = LocalityPreservingProjection(
            n_components, variant=variant, **shared
        )
    models["exact eigenmap"] = LaplacianEigenmap(n_components, **shared)

    table = Comparison()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The map is far")  # the table shows how far
        weights = read_edges(neighbor_graph(train, **shared), train.shape[0])
        refit = LaplacianEigenmap(n_components, **shared).fit(data).embedding_[-n_test:]
        for name, model in models.items():
            started = time.perf_counter()
            model.fit(train)
            fitted = time.perf_counter()
            images = model.transform(test)
            mapped = time.perf_counter()
            table.append(
                {
                    "method": name,
                    "distortion_ratio": distortion(model.embedding_.astype(float), weights),
                    "held_out_error": embedding_error(images.astype(float), refit.astype(float)),
                    "fit_seconds": fitted - started,
                    "transform_seconds": mapped - fitted,
                }
            )
    least = max(table[-1]["distortion_ratio"], _ROUNDING)
    for row in table:
        row["distortion_ratio"] = max(row["distortion_ratio"], _ROUNDING) / least
    # The fits share their causes, so each kind of warning is passed on once.
    for message in {str(w.message).split(":")[0]: w for w in caught}.values():
        warn(str(message.message), message.category)
    return table
