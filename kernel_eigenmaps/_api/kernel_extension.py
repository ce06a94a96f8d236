"""A small continuous map that follows any embedding."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.metrics import r2_score

from .._basis import BasisOptions
from .._core.arrays import Array, output_dtype, plain, saturated
from .._core.metric import Metric, MetricName
from .._core.randomness import Seed, Streams
from .._core.rows import Rows, require_rows
from .._fit.plan import plan_fit
from .._fit.recipe import fit_extension
from .._inputs.embedders import metric_of, picture_of
from .._inputs.metrics import check_training_matrix, read_under, require_all_distances
from .._inputs.mistakes import warn_if_few_columns_decide, warn_if_pairwise
from .._inputs.pairing import agreement_with, pairings
from .._inputs.parameters import RULES, Rule, one_of, read_metric
from .._inputs.rows import column_names, is_dask
from .._inputs.targets import read_coordinates, read_targets
from .._saving import saved_by_name
from .kernel_mapper import KernelMapper


@saved_by_name
class KernelExtension(KernelMapper):
    """A small, quick ``transform`` for any embedding, such as t-SNE's or UMAP's.

    It fits the kernel map G(x) = Vᵀz(x) to given coordinates. Rows held out decide whether a row
    settles in one of separate clusters, or takes a soft blend on a smooth sheet. The model does
    not keep the fitted embedder.

    Parameters
    ----------
    embedder : estimator, default=None
        A clone of it gives the coordinates, by ``fit_transform`` or as openTSNE's ``fit`` does,
        and is then dropped. Of a ``FrozenEstimator``, the picture that it has is followed. None
        means that ``fit`` gets the coordinates as y. `save` leaves this parameter out, so that
        the file opens without its library.
    n_kernels : int or "auto", default="auto"
        The number of kernels. "auto" is half of the distinct rows, or for up to 3 features a
        tenth of them, with slopes. It has the limit of `KernelEigenmap`.
    n_active : int, "auto" or None, default="auto"
        How many of the nearest kernels act on a point; None means all. "auto" is chosen on
        held-out rows.
    metric : str or callable, default="auto"
        The distance by which new rows find their kernels, which should be the one that made the
        embedding: a name that scikit-learn's ``pairwise_distances`` takes, or a function. "auto"
        is the embedder's, with its keywords, and "euclidean" if there is none.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski".
    random_state : int, RandomState or Generator, default=None
        Seeds the centres, and the embedder if that has no seed of its own.
    n_jobs, verbose
        As in `KernelEigenmap`. They are not passed to the embedder.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        Where the map puts the training rows: near the given coordinates, in their units and
        orientation, but not exactly on them.
    residuals_ : ndarray of shape (n_components,)
        The error of each coordinate over its spread, on rows that were held out: 0 is exact,
        and 1 is unrelated. ``fit`` warns when they are high. Models saved in format 2 have none.
    centers_ : ndarray of shape (n_kernels, n_features)
        The kernels' centres.
    bandwidth_ : float
        Their width σ.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose labels are all text.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.manifold import TSNE
    >>> from kernel_eigenmaps import KernelExtension
    >>> X = load_digits().data
    >>> model = KernelExtension(TSNE(), random_state=0).fit(X[:300])
    >>> model.transform(X[300:]).shape
    (1497, 2)
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {"metric": one_of("auto") | RULES["metric"]}

    def __init__(
        self,
        embedder: Any = None,
        *,
        n_kernels: int | str = "auto",
        n_active: int | str | None = "auto",
        metric: MetricName = "auto",
        metric_params: dict[str, Any] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.embedder = embedder
        self.n_kernels = n_kernels
        self.n_active = n_active
        self.metric = metric
        self.metric_params = metric_params
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The training rows. Of a Dask array of over 131,072 rows or 2²⁶ values, a random
            sample is fitted, and there is no ``embedding_``.
        y : array-like of shape (n_samples, n_components), default=None
            The coordinates to follow. Equal rows get the mean of theirs, and pandas objects are
            matched by their index. With an ``embedder``, y is passed on to it instead.
        """
        self._check_parameters()
        metric, run, streams = self._metric(), self._runner(), Streams.of(self.random_state)
        require_all_distances(X, metric)
        is_whole = True
        if is_dask(X):
            X, y, is_whole = self._in_memory(X, y, streams.graph)
        with run.stage("reading rows"):
            data = read_under(X, metric)
            check_training_matrix(data, metric)
            if not metric.is_pairwise:
                warn_if_pairwise(data)
                warn_if_few_columns_decide(data, metric, column_names(X))
            described = self._describe_input(X, data)
            rows = Rows.of(data, metric, run)
            require_rows(rows, purpose="An extension")
        if self.embedder is None:
            targets, *others = (read_targets(one, data.shape[0]) for one in pairings(X, y))
            if others:
                targets = max([targets, *others], key=lambda Y: agreement_with(rows, Y, run))
        else:
            with run.progress.stage("embedding"):
                seed = self._embedders_seed(streams.graph)
                own = X if hasattr(X, "columns") else data
                targets = picture_of(self.embedder, own, y, seed, rows, run)
        basis = BasisOptions(n_kernels=plain(self.n_kernels), n_active=plain(self.n_active))
        plan = plan_fit("extension", rows, basis, targets.shape[1], self._tuning, streams.map)
        run.progress.say(str(plan))
        fit = fit_extension(rows, plan, targets, streams.map, run)
        if is_whole and fit.embedding is not None:
            by_row = fit.model.with_empty_rows_placed(fit.embedding[rows.vertex], data)
            described["embedding_"] = saturated(by_row, output_dtype(data))
        self._commit(_model=fit.model, residuals_=fit.residuals, **described)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn the map as `fit` does, and return the coordinates of X.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        self.fit(X, y)
        return self.transform(X) if is_dask(X) else np.array(self.embedding_)

    def score(self, X: Any, y: Any) -> float:
        """R² of ``transform(X)`` against the true coordinates, as in scikit-learn.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples, n_components)

        Returns
        -------
        float
            The mean over the coordinates: 1 is exact, and 0 is no better than a constant.
        """
        images = np.asarray(self.transform(X), np.float64)
        readings = [read_coordinates(one, len(images), "y") for one in pairings(X, y)]
        if readings[0].shape != images.shape:
            raise ValueError(
                f"y has {readings[0].shape[1]} columns, but the embedding has {images.shape[1]} "
                "coordinates. It must hold the true coordinates of the rows of X."
            )
        return max(float(r2_score(coordinates, images)) for coordinates in readings)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if self.embedder is None:
            tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def _metric(self) -> Metric:
        name, params = (self.metric, {}) if self.metric != "auto" else metric_of(self.embedder)
        return read_metric(name, self.metric_params or params)

    def _metric_name(self) -> str | None:
        with suppress(ValueError):  # the fit will refuse it
            if self.metric == "auto":
                name = metric_of(self.embedder)[0]
                return name if isinstance(name, str) else None
        return super()._metric_name()

    def _embedders_seed(self, rng: np.random.Generator) -> int | None:
        seed = plain(self.random_state)
        return seed if seed is None or isinstance(seed, int) else int(rng.integers(2**31))

    def _in_memory(self, X: Any, y: Any, rng: np.random.Generator) -> tuple[Array, Any, bool]:
        """A Dask array and its y, or a sample of them; and whether that is all of them."""
        from .._fit.dask_parts import computed, fits_whole, sampled, with_known_rows
        from .._inputs.dask_arrays import read_array

        X, run = with_known_rows(read_array(X)), self._runner()
        y = y.compute() if is_dask(y) else y
        if fits_whole(X, self._tuning):
            return computed(X, run), y, True
        if self._metric().is_pairwise or self._metric_name() == "nan_euclidean":
            raise ValueError(
                f"A fit on a Dask array this large cannot honour {self._metric().label}. "
                "Call fit on data in memory."
            )
        if self.embedder is None:
            y = read_targets(y, X.shape[0])
        elif y is not None and len(y) != X.shape[0]:
            raise ValueError(f"y has {len(y)} rows, but X has {X.shape[0]}.")
        with run.progress.stage("sampling rows"):
            sample, chosen = sampled(X, self._tuning, rng, run)
        return sample, None if y is None else np.asarray(y)[chosen], False
