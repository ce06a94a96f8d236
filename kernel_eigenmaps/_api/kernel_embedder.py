"""Fitting a kernel map to a graph: in memory, in batches, or on a Dask array."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError

from .._core.arrays import Matrix
from .._core.errors import warn
from .._core.metric import Metric
from .._core.randomness import Streams
from .._core.runner import Runner
from .._fit.batches import Stream
from .._fit.options import Fit
from .._fit.parts import KernelRecipe
from .._inputs.metrics import check_values, read_under, require_all_distances
from .._inputs.mistakes import check_y_is_no_graph
from .._inputs.rows import column_names, is_dask
from .._inputs.training import warn_of_mistaken_rows
from .._saving import OF_INPUT
from .embedder import Embedder
from .kernel_mapper import KernelMapper
from .streaming import FromStream, refuse_changes

_SOLVED = "_model", "eigenvalues_", "kl_divergence_"  # what a stream works out when it is asked


class KernelEmbedder(KernelMapper, Embedder):
    """A subclass supplies the `_recipe`."""

    _model = FromStream(lambda fit: fit.model)

    def fit(self, X: Any, y: Any = None, *, graph: Any = None, align_to: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The training rows. A Dask array of over a million rows or 2²⁶ values is fitted in
            random parts on the active scheduler, and leaves no ``embedding_`` or ``residuals_``.
        y : ignored
        graph : array-like or sparse matrix of shape (n_samples, n_samples), default=None
            Similarities, not distances, to use in place of the neighbour search and weights.
        align_to : fitted estimator, default=None
            An older model of the same columns, metric and number of coordinates, whose picture
            this one is to keep. It is neither changed nor kept, and its rows are not needed.
            An eigenmap is turned and mirrored towards it, and a t-SNE picture starts from it.
        """
        self._check_parameters()
        require_all_distances(X, self._metric())
        return (self._fit_dask if is_dask(X) else self._fit_in_memory)(X, y, graph, align_to)

    def fit_transform(
        self, X: Any, y: Any = None, *, graph: Any = None, align_to: Any = None
    ) -> Any:
        """Learn the map as `fit` does, and return the coordinates of X.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        self.fit(X, y, graph=graph, align_to=align_to)
        return self.transform(X) if is_dask(X) else np.array(self.embedding_)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch of any size. The batches may come in any order.

        The rows wait in memory, and the map is worked out when it is next needed. Up to 131,072
        rows or 2²⁶ values, it is that of ``fit`` on all of them. Beyond that, each further part
        refines it. There is no ``embedding_`` or ``residuals_``, and a saved file holds no rows.
        A model that ``fit`` has made cannot go on: refit it, with ``align_to``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        """
        self._check_parameters()
        metric = self._metric()
        require_all_distances(X, metric)
        self._refuse_whole_graph_options("partial_fit")
        batch = read_under(X, metric)
        if "_stream" in vars(self) or "_model" in vars(self):
            self._check_features(X if hasattr(X, "columns") else batch)
            described = {name: vars(self)[name] for name in OF_INPUT if name in vars(self)}
        else:
            described = self._describe_input(X, batch)
        check_y_is_no_graph(y, batch.shape[0], "partial_fit takes none; fit(X, graph=W) does")
        stream = self._stream_so_far(self._recipe(batch.shape[1]), metric, column_names(X))
        check_values(batch, metric)
        self._commit(_stream=stream.with_batch(batch), **described)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        stream = vars(self).get("_stream")
        return super().__sklearn_is_fitted__() if stream is None else bool(stream.has_enough)

    def _stream_so_far(self, recipe: KernelRecipe, metric: Metric, names: Any) -> Stream:
        """The stream of the batches so far, with today's parameters."""
        runner = partial(Runner, self._runner().n_jobs, self.verbose)
        stream: Stream | None = vars(self).get("_stream")
        if stream is not None:
            fixed = stream.recipe.options
            refuse_changes(fixed.basis, stream.metric, fixed.n_components, recipe.options, metric)
            return replace(stream, recipe=recipe, runner=runner)

        check_rows = partial(warn_of_mistaken_rows, metric=metric, names=names)
        stream = Stream(recipe, metric, Streams.of(self.random_state), runner, check_rows)
        if "_model" not in vars(self):
            return stream
        model = self._model
        if model.tally is None:
            raise ValueError(
                "partial_fit cannot go on from fit, which keeps nothing to add a batch to. Fit a "
                "new model to the old and the new rows, with align_to=old to keep the picture. Or "
                "give every batch to partial_fit, from the first."
            )
        centers = None if recipe.options.basis.centers is None else self.centers_
        basis, fitted_metric = replace(model.basis_options, centers=centers), self._metric_of_fit()
        refuse_changes(basis, fitted_metric, self._n_features_out, recipe.options, metric)
        values, divergence = (vars(self).get(name) for name in _SOLVED[1:])
        return stream.after(Fit(model, values, kl_divergence=divergence))

    def _attributes_to_save(self) -> dict[str, Any]:
        """The map that the waiting rows give, without those rows."""
        attributes = super()._attributes_to_save()
        stream = attributes.pop("_stream", None)
        if stream is None:
            return attributes
        if stream.has_enough:
            return attributes | {n: getattr(self, n) for n in _SOLVED if hasattr(self, n)}
        warn(f"{self._too_few_rows()} A file holds no rows, so this one holds an unfitted model.")
        return {name: value for name, value in attributes.items() if name not in OF_INPUT}

    def _read_query(self, X: Any) -> Matrix:
        if "_stream" in vars(self) and not self.__sklearn_is_fitted__():
            raise self._too_few_rows()
        return super()._read_query(X)

    def _too_few_rows(self) -> NotFittedError:
        stream = vars(self)["_stream"]
        return NotFittedError(
            f"There is no map yet: partial_fit has had {stream.waiting.n_rows} of the "
            f"{stream.recipe.options.n_components + 1} distinct rows that it needs."
        )

    def _recipe(self, n_features: int) -> KernelRecipe:
        raise NotImplementedError

    def _whole_graph_options(self) -> dict[str, bool]:
        """The settings that need all the rows at once, and whether each is chosen."""
        return {"metric='precomputed'": self._metric().is_pairwise}

    def _fit_in_memory(self, X: Any, y: Any, graph: Any, align_to: Any) -> Self:
        run, streams = self._runner(), Streams.of(self.random_state)
        rows, given = self._read_training(X, y, graph, run)
        described = self._describe_input(X, rows.data)
        old = self._old_picture(align_to, X, rows.data)
        fit = self._recipe(rows.space.n_features).fit_whole(rows, streams, run, given, old)
        self._commit_fit(fit, rows, described, old)
        return self

    def _fit_dask(self, X: Any, y: Any, graph: Any, align_to: Any) -> Self:
        from .._fit.dask_parts import Parts, computed, fit_on_dask, fits_whole, with_known_rows
        from .._inputs.dask_arrays import read_array

        X, run = with_known_rows(read_array(X)), self._runner()
        if fits_whole(X, self._tuning):
            return self._fit_in_memory(computed(X, run), y, graph, align_to)
        self._refuse_whole_graph_options("A fit on a Dask array this large")
        if self.metric == "nan_euclidean":
            raise ValueError("A fit on a Dask array this large takes no NaN. Impute them first.")
        if graph is not None:
            raise ValueError(
                "A fit on a Dask array this large cannot honour graph: each part builds its own."
            )
        recipe, streams = self._recipe(int(X.shape[1])), Streams.of(self.random_state)
        parts = Parts.of(X, recipe.options, streams.graph, run)
        sample = self._read_training(parts.sample, None, None, run)[0]
        old = self._old_picture(align_to, sample.data, sample.data)
        fit = fit_on_dask(parts, sample, recipe, streams, run, old)
        self._commit_fit(fit, None, {"n_features_in_": int(X.shape[1])}, old)
        return self

    def _refuse_whole_graph_options(self, path: str) -> None:
        for option, is_chosen in self._whole_graph_options().items():
            if is_chosen:
                raise ValueError(
                    f"{path} cannot honour {option}, which needs all the rows at once. "
                    "Change it, or call fit on data in memory."
                )
