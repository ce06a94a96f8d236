"""The kernel eigenmap: a small continuous map that stands in for the Laplacian eigenmap."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._base import Embedder
from ._basis import Inverse
from ._batches import map_from_sums, refuse_other_kernels, refuse_whole_graph_options, warn_if_novel
from ._core.arrays import Array, Matrix, saturated
from ._core.errors import warn
from ._core.rows import Rows
from ._graph import build_graph
from ._inputs import is_dask, output_dtype, read_finite, require_rows
from ._kernel_fit import basis_features, basis_options, place_basis, solve_graph, sum_graph
from ._kernel_map import KernelMap
from ._parameters import Seed, generators, graph_options
from ._solve import residuals, standardized
from .metrics import distortion


class KernelEigenmap(Embedder):
    """A Laplacian eigenmap that places unseen points, after Brand (2003).

    Gaussian kernels give each point a vector z(x). The eigenmap is solved within their span,
    and what is kept is the continuous map G(x) = Vᵀz(x): no training rows, no graph.

    Parameters
    ----------
    n_components : int, default=2
        The number of coordinates.
    variant : {"raw", "affine", "reweighted", "stochastic"}, default="reweighted"
        How the constant eigenvector is dealt with; see `transformational_embedding`.
        The four give the same map unless ``normalize_kernels=False``.
    n_kernels : int or "auto", default="auto"
        K. "auto" is a tenth of the distinct rows with local frames and half without, up to
        4,096 (1,024 for three features that fill a volume).
    centers : "random" or array-like of shape (K, n_features), default="random"
        Draw the centres from the rows, or use these as they are.
    n_refine : int, default=5
        Lloyd steps that spread random centres out. The paper takes none.
    bandwidth : float or "auto", default="auto"
        The kernels' σ. "auto" follows the spacing of the centres.
    local_dim : int or "auto", default="auto"
        The slopes each kernel carries, along its local principal directions. "auto" is all of
        them for up to 3 varying features, and 0 for more.
    n_active : int, "auto" or None, default="auto"
        The nearest kernels that act on a point; None means all. "auto" is 32 without local
        frames (16 past 16,384 rows), 8 with them (4 for up to 3 features), and all for
        unnormalised kernels.
    normalize_kernels : bool, default=True
        Make the kernels sum to one at every point.
    ridge : float, default=0.01
        The penalty on the slopes, relative to the distortion of one row.
    coordinates : {"lowest", "independent"}, default="lowest"
        Take the lowest eigenvectors, or skip those that are functions of the ones taken.
    polish : bool, default=False
        Go on to the eigenvectors of the whole graph, and fit the map to those.
    n_neighbors, radius, weights, heat_t, self_weight, density_alpha
        The graph's edges and weights; see `neighbor_graph`.
    metric, neighbor_search, on_disconnected
        Its distance, search and connectivity; see `neighbor_graph`.
    random_state : int, RandomState or Generator, default=None
        Seeds the centres and the approximate search.
    n_jobs : int, default=None
        Threads to use, BLAS's included. None means all the cores this process may use.
    verbose : bool, default=False
        Show stages, progress and times on stderr.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        The images of the training rows. Each column has unit degree-weighted mean square,
        and its entry of largest magnitude is positive.
    eigenvalues_ : ndarray of shape (n_components,)
        The eigenvalues μ of the coordinates, ascending.
    residuals_ : ndarray of shape (n_components,)
        How far each coordinate is from an eigenvector of the whole graph; 0 is exact.
    centers_ : ndarray of shape (K, n_features)
        The kernels' centres.
    bandwidth_ : float
        Their σ.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import KernelEigenmap
    >>> X = load_digits().data
    >>> KernelEigenmap(random_state=0).fit(X[:1500]).transform(X[1500:]).shape
    (297, 2)
    """

    _model: KernelMap

    def __init__(
        self,
        n_components: int = 2,
        *,
        variant: str = "reweighted",
        n_kernels: int | str = "auto",
        centers: Any = "random",
        n_refine: int = 5,
        bandwidth: float | str = "auto",
        local_dim: int | str = "auto",
        n_active: int | str | None = "auto",
        normalize_kernels: bool = True,
        ridge: float = 0.01,
        coordinates: str = "lowest",
        polish: bool = False,
        n_neighbors: int = 12,
        radius: float | None = None,
        weights: str = "inverse",
        heat_t: float | str = "auto",
        self_weight: float = 0.0,
        density_alpha: float = 0.0,
        metric: str = "euclidean",
        neighbor_search: str = "auto",
        on_disconnected: str = "bridge",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store_parameters(locals())

    def fit(self, X: Any, y: Any = None, *, graph: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The training rows. A Dask array is fitted in random parts on the active scheduler,
            and leaves no ``embedding_`` or ``residuals_``.
        y : ignored
        graph : array-like or sparse matrix of shape (n_samples, n_samples), default=None
            Similarities, not distances, to use in place of the neighbour search and weights.
        """
        self._check_parameters()
        if is_dask(X):
            return self._fit_dask(X, graph)
        run, (graph_rng, rng) = self._runner(), generators(self.random_state)
        data, rows, given = self._read_training(X, graph, run)
        described = self._describe_input(X, data)
        options, basis, novelty_radius = place_basis(data, rows, vars(self), rng, run)
        neighbors = self._build_graph(rows, given, graph_rng, run)
        with run.stage("summing matrices"):
            features, sums = sum_graph(basis, data, rows, neighbors, self.ridge, run)
        with run.stage("solving"):
            values, readout = solve_graph(basis, features, neighbors, sums, vars(self), run)
            readout, embedding = standardized(readout, features, neighbors.degrees, run)
            inverse = Inverse.fit(basis, readout, data, rows.distinct, run)
            asked = replace(options, centers=None), graph_options(vars(self))
            self._commit(
                _model=KernelMap(basis, readout, inverse, novelty_radius, *asked),
                embedding_=saturated(embedding.take(rows.vertex, axis=0), output_dtype(data)),
                eigenvalues_=values,
                residuals_=residuals(embedding, neighbors.looped, run),
                **described,
            )
        return self

    def fit_transform(self, X: Any, y: Any = None, *, graph: Any = None) -> Any:
        """Learn the map as `fit` does, and return the images of X."""
        self.fit(X, graph=graph)
        return self.transform(X) if is_dask(X) else np.array(self.embedding_)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add one batch, which must be a random sample of the data.

        The first batch places the kernels, so make it large. Every batch adds the matrices of
        its own graph, and the map is solved again. There is no ``embedding_`` or ``residuals_``.
        """
        self._check_parameters()
        refuse_whole_graph_options(vars(self), "partial_fit")
        run, (graph_rng, rng) = self._runner(), generators(self.random_state)
        earlier: KernelMap | None = vars(self).get("_model")
        if earlier is None:
            data, rows, _ = self._read_training(X, None, run)
            described = self._describe_input(X, data)
            options, basis, novelty_radius = place_basis(data, rows, vars(self), rng, run)
        else:
            data = self._read_finite_query(X)
            described = {k: v for k, v in vars(self).items() if k.endswith("_in_")}
            options = basis_options(vars(self), data.shape[1])
            refuse_other_kernels(earlier, options, self.metric)
            rows = Rows.of(data, self.metric, run)
            require_rows(rows)
            if earlier.sums is None:
                warn("fit keeps no sums: partial_fit keeps the kernels and starts the sums afresh.")
            warn_if_novel(earlier, data, rows.distinct, run)
            basis, novelty_radius = earlier.basis, earlier.novelty_radius
        neighbors = self._build_graph(rows, None, graph_rng, run)
        with run.stage("summing matrices"):
            sums = sum_graph(basis, data, rows, neighbors, self.ridge, run)[1]
            if earlier is not None and earlier.sums is not None:
                sums = earlier.sums + sums
        with run.stage("solving"):
            model, values = map_from_sums(
                basis, novelty_radius, sums, options, vars(self), (data, rows.distinct), run
            )
        self._commit(_model=replace(model, sums=sums), eigenvalues_=values, **described)
        return self

    def _fit_dask(self, X: Any, graph: Any) -> Self:
        from . import _dask

        refuse_whole_graph_options(vars(self), "A fit on a Dask array")
        if graph is not None:
            raise ValueError("A fit on a Dask array cannot honour graph: each part builds its own.")
        X = _dask.read_array(X)
        model, values = _dask.fit(X, vars(self), self._runner())
        self._commit(_model=model, eigenvalues_=values, n_features_in_=int(X.shape[1]))
        return self

    def transform(self, X: Any) -> Any:
        """Map rows to shape (n_samples, n_components): float32 for float32, else float64.

        A memory map is read block by block. A Dask array gives a lazy Dask array.
        """
        if is_dask(X):
            from . import _dask

            check_is_fitted(self)
            X = _dask.read_array(X)
            self._check_features(np.empty((1, X.shape[1])))
            return _dask.transform(X, self._model, self.n_jobs)
        data, model, run = self._read_query(X), self._model, self._runner()
        index = model.basis.index_for(data, run)
        shape = model.readout.intercept.shape
        return self._map_rows(
            lambda rows: model(rows, index), data, shape, model.basis.block_rows, run
        )

    def inverse_transform(self, Y: Any) -> Array:
        """Points of shape (n_samples, n_features) that map to about Y.

        They lie on the surface that the kernels describe, so what the embedding left out is
        not restored. With ``metric="cosine"`` they have about unit length.
        """
        check_is_fitted(self)
        model, images = self._model, read_finite(Y, "Y")
        if images.shape[1] != model.readout.n_components:
            raise ValueError(
                f"Y has {images.shape[1]} columns, but the embedding has "
                f"{model.readout.n_components} coordinates."
            )
        return self._map_rows(
            lambda rows: model.inverse(model.basis, rows),
            images,
            (self.n_features_in_,),
            model.inverse.block_rows(model.basis),
            self._runner(),
        )

    def jacobian(self, X: Any) -> Array:
        """The analytic derivative of `transform`, shape (n_samples, n_components, n_features)."""
        data, model = self._read_query(X), self._model
        shape = model.readout.n_components, data.shape[1]
        return self._map_rows(
            model.jacobian, data, shape, model.jacobian_block_rows, self._runner()
        )

    def novelty(self, X: Any) -> Array:
        """Each row's distance from the nearest kernel, shape (n_samples,).

        It is scaled so that about 1 in 100 rows like the training data exceeds 1. Well above
        that, `transform` is extrapolating.
        """
        data, model = self._read_query(X), self._model
        return self._map_rows(model.novelty, data, (), model.basis.block_rows, self._runner())

    def basis(self, X: Any) -> Matrix:
        """z(x) by rows, as a CSR array of shape (n_samples, K (local_dim + 1)).

        Each kernel's block holds p_k F_k (x - c_k), then p_k.
        """
        data = self._read_finite_query(X)
        basis = self._model.basis
        Z = basis.matrix(data, np.arange(data.shape[0]), self._runner())
        Z.data[basis.is_slope[Z.indices]] *= basis.chart.space.scale
        Z.sort_indices()
        Z.eliminate_zeros()
        return Z.astype(output_dtype(data), copy=False)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the distortion of the images of X on X's own graph.

        It compares bases. It cannot compare graphs or ``n_components``, which set its scale.
        """
        data, run = self._read_finite_query(X), self._runner()
        model = self._model
        with run.stage("scoring"):
            rows = Rows.of(data, model.graph_options.metric, run)
            require_rows(rows)
            graph = build_graph(rows, model.graph_options, np.random.default_rng(0), run)
            images = model.readout.on(basis_features(model.basis, data, rows, run), run)
            return -distortion(images, graph.weights)

    @property
    def centers_(self) -> Array:
        check_is_fitted(self)
        return self._model.basis.input_centers()

    @property
    def bandwidth_(self) -> float:
        check_is_fitted(self)
        return self._model.basis.bandwidth
