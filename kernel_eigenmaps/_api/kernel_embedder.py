"""Fitting a kernel map to a graph: in memory, in batches, or on a Dask array."""

from typing import Any, Self

import numpy as np

from .._core.arrays import Matrix
from .._core.randomness import Streams
from .._core.rows import Rows, require_rows
from .._core.runner import Runner
from .._fit.alignment import OldPicture
from .._fit.batches import fit_batch
from .._fit.options import Fit
from .._fit.summed import SummedRecipe
from .._inputs.metrics import check_values, require_all_distances
from .._inputs.mistakes import check_y_is_no_graph, warn_if_few_columns_decide
from .._inputs.rows import is_dask
from .._maps import KernelMap
from .._saving import OF_INPUT
from .._search import ordered_rows
from .embedder import Embedder
from .kernel_mapper import KernelMapper


class KernelEmbedder(KernelMapper, Embedder):
    """A subclass supplies the recipes: `_fit_whole` and `_summed_recipe`."""

    def fit(self, X: Any, y: Any = None, *, graph: Any = None, align_to: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The training rows. A Dask array of over 131,072 rows or 2²⁶ values is fitted in random
            parts on the active scheduler, and leaves no ``embedding_``. There is then no
            polish, and so no ``residuals_``.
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
        self._fitted_to(X, y, graph=graph, align_to=align_to)
        return self.transform(X) if is_dask(X) else np.array(self.embedding_)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add one batch, which must be a random sample of the data.

        The first batch places the kernels, so make it large. Every batch adds the matrices of
        its own graph, and there is no polish, ``embedding_`` or ``residuals_``. An eigenmap is then
        solved again. A t-SNE picture goes on from its places so far.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        """
        self._check_parameters()
        require_all_distances(X, self._metric())
        self._refuse_whole_graph_options("partial_fit")
        run, streams = self._runner(), Streams.of(self.random_state)
        earlier = self._model if self.__sklearn_is_fitted__() else None
        if earlier is None:
            rows, _ = self._read_training(X, None, None, run)
            described = self._describe_input(X, rows.data)
        else:
            rows = ordered_rows(
                self._read_finite_query(X), earlier.basis.subspace.space.input_metric, run
            )
            described = {name: vars(self)[name] for name in OF_INPUT if name in vars(self)}
            require_rows(rows)
        check_y_is_no_graph(y, rows.data.shape[0], "partial_fit takes none; fit(X, graph=W) does")
        recipe = self._summed_recipe(len(rows.source), rows.space.n_features)
        fit = fit_batch(rows, self._metric(), recipe, streams, run, earlier)
        self._commit_fit(fit, rows, described)
        return self

    def _fit_whole(
        self,
        rows: Rows,
        given: Matrix | None,
        old: OldPicture | None,
        streams: Streams,
        run: Runner,
    ) -> Fit[KernelMap]:
        """The fit on one graph of all the rows. It may start from the ``old`` picture."""
        raise NotImplementedError

    def _summed_recipe(self, n_rows: int, n_features: int) -> SummedRecipe:
        """The fit on several graphs, for a batch or a Dask array of this shape."""
        raise NotImplementedError

    def _whole_graph_options(self) -> dict[str, bool]:
        """The settings that need all the rows at once, and whether each is chosen."""
        return {"metric='precomputed'": self._metric().is_pairwise}

    def _fit_in_memory(self, X: Any, y: Any, graph: Any, align_to: Any) -> Self:
        run, streams = self._runner(), Streams.of(self.random_state)
        rows, given = self._read_training(X, y, graph, run)
        described = self._describe_input(X, rows.data)
        old = self._old_picture(align_to, X, rows.data)
        self._commit_fit(self._fit_whole(rows, given, old, streams, run), rows, described, old)
        return self

    def _fit_dask(self, X: Any, y: Any, graph: Any, align_to: Any) -> Self:
        from .._fit.dask_parts import computed, fit_on_dask, fits_whole, sampled, with_known_rows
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
        (n_rows, n_features), metric = map(int, X.shape), self._metric()

        def check_sample(sample: Matrix) -> None:
            check_values(sample, metric)
            warn_if_few_columns_decide(sample, metric, None)

        recipe, streams = self._summed_recipe(n_rows, n_features), Streams.of(self.random_state)
        old = None
        if align_to is not None:  # by a generator of its own, so that the fit draws as without it
            sample = sampled(X, self._tuning, np.random.default_rng(0), run)[0]
            old = self._old_picture(align_to, sample, sample)
        fit = fit_on_dask(X, metric, recipe, streams, run, check_sample, old)
        self._commit_fit(fit, None, {"n_features_in_": n_features}, old)
        return self

    def _refuse_whole_graph_options(self, path: str) -> None:
        for option, is_chosen in self._whole_graph_options().items():
            if is_chosen:
                raise ValueError(
                    f"{path} cannot honour {option}, which needs all the rows at once. "
                    "Change it, or call fit on data in memory."
                )
