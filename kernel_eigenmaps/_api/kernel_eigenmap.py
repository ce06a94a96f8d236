"""The kernel eigenmap: a small continuous map that stands in for the Laplacian eigenmap."""

from typing import Any, Self

import numpy as np

from .._basis import BasisOptions
from .._core.arrays import Matrix, output_dtype, plain
from .._core.metric import MetricName
from .._core.randomness import Seed, Streams
from .._core.rows import require_rows
from .._fit.batches import fit_batch
from .._fit.brand import fit_brand
from .._fit.judging import own_graph_distortion
from .._fit.options import KernelOptions, SolveOptions
from .._fit.plan import plan_fit
from .._fit.polished import fit_polished
from .._inputs.metrics import require_all_distances, warn_of_values
from .._inputs.mistakes import warn_if_few_columns_decide, warn_if_y_is_a_graph
from .._inputs.parameters import read_centers
from .._inputs.rows import is_dask
from .._saving import OF_INPUT, saved_by_name
from .._search import ordered_rows
from .base import Embedder
from .kernel_mapper import KernelMapper


@saved_by_name
class KernelEigenmap(KernelMapper, Embedder):
    """A Laplacian eigenmap that places unseen points, after Brand (2003).

    Gaussian kernels give each point a vector z(x). The eigenmap is solved within their span,
    and what is kept is the continuous map G(x) = Vᵀz(x), without the graph. It is not anonymous:
    its centres are means of a few training rows, and many are single rows.

    Parameters
    ----------
    n_components : int, default=2
        The number of coordinates.
    n_neighbors : int, default=12
        Each row is joined to so many of its nearest others. Fewer follow finer structure, but can
        break the graph apart. More give a smoother picture, but can join separate folds.
    metric : str or callable, default="euclidean"
        The distance that decides which rows are near. Scale columns of different units first. Use
        "cosine" for text and "jaccard" for fingerprints. Any name that scikit-learn's
        ``pairwise_distances`` takes will do, or a function of two rows.
        Under any but "euclidean" and "cosine", the centres are training rows and have no slopes.
        "precomputed" takes a full table of distances. "affinity" is refused, because a kernel
        needs every row's distance from its centre.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski".
    variant : {"raw", "affine", "reweighted", "stochastic"}, default="reweighted"
        How the constant eigenvector is dealt with; see `transformational_embedding`.
        The four give the same map unless ``normalize_kernels=False``.
    n_kernels : int or "auto", default="auto"
        The number of kernels. More follow the graph more closely, in a larger model. "auto" is
        from a tenth to half of the distinct rows, and at most 4,096.
    centers : "random" or array-like of shape (n_kernels, n_features), default="random"
        Draw the centres from the rows, or use these as they are.
    n_refine : int, default=5
        The most k-means steps that spread random centres out. The paper takes none. Under a
        metric without means, any number above 0 draws the centres far apart instead.
    bandwidth : float or "auto", default="auto"
        The kernels' σ. "auto" follows the spacing of the centres.
    local_dim : int or "auto", default="auto"
        The slopes each kernel carries, along its local principal directions. "auto" is all of
        them for up to 3 varying features, and 0 for more.
    n_active : int, "auto" or None, default="auto"
        The nearest kernels that act on a point; None means all. "auto" is 8 with local frames
        (4 for up to 3 features), and all for unnormalised kernels. Otherwise it is from 5 to 32,
        chosen on held-out rows for ``polish="auto"``.
    normalize_kernels : bool, default=True
        Make the kernels sum to one at every point.
    ridge : float, default=0.01
        The penalty on the slopes, relative to the distortion of one row.
    coordinates : {"lowest", "independent"}, default="lowest"
        Take the lowest eigenvectors, or skip those that are functions of the ones taken.
    polish : bool or "auto", default="auto"
        Whether to go on from Brand's small problem to the eigenvectors of the whole graph, and
        fit the map to those. "auto" does so quickly, on a smaller basis, wherever one graph holds
        all the rows, unless ``normalize_kernels=False`` or ``n_active=None``. True does so to a
        tight tolerance on a large basis. False is the small problem alone, on that large basis.
    radius, weights, heat_t, self_weight, density_alpha
        Other ways to choose and weigh the graph's edges; see `neighbor_graph`.
    neighbor_search, on_disconnected
        How exact the search is, and what becomes of a disconnected graph; see `neighbor_graph`.
    random_state : int, RandomState or Generator, default=None
        Seeds the centres and the approximate search.
    n_jobs : int, default=None
        Threads to use, BLAS's included. None means all the cores, within ``OMP_NUM_THREADS``,
        the caller's ``threadpool_limits`` and a joblib worker's share.
    verbose : bool, default=False
        Show the plan of the fit, and its stages, progress and times, on stderr.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        The coordinates of the training rows. Each column has unit degree-weighted mean square,
        and its entry of largest magnitude is positive.
    eigenvalues_ : ndarray of shape (n_components,)
        The eigenvalues μ of the coordinates, ascending: the graph's own after a polish.
    residuals_ : ndarray of shape (n_components,)
        The share of each coordinate that lies outside the graph's lowest eigenvectors: 0 is
        exact, and 1 is unrelated. ``fit`` warns when they are high.
    centers_ : ndarray of shape (n_kernels, n_features)
        The kernels' centres. With "precomputed", the numbers of their training rows instead.
    bandwidth_ : float
        Their σ.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose labels are all text.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import KernelEigenmap
    >>> X = load_digits().data
    >>> KernelEigenmap(random_state=0).fit(X[:1500]).transform(X[1500:]).shape
    (297, 2)
    """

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
        polish: bool | str = "auto",
        n_neighbors: int = 12,
        radius: float | None = None,
        weights: str = "inverse",
        heat_t: float | str = "auto",
        self_weight: float = 0.0,
        density_alpha: float = 0.0,
        metric: MetricName = "euclidean",
        metric_params: dict[str, Any] | None = None,
        neighbor_search: str = "auto",
        on_disconnected: str = "bridge",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.variant = variant
        self.n_kernels = n_kernels
        self.centers = centers
        self.n_refine = n_refine
        self.bandwidth = bandwidth
        self.local_dim = local_dim
        self.n_active = n_active
        self.normalize_kernels = normalize_kernels
        self.ridge = ridge
        self.coordinates = coordinates
        self.polish = polish
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.weights = weights
        self.heat_t = heat_t
        self.self_weight = self_weight
        self.density_alpha = density_alpha
        self.metric = metric
        self.metric_params = metric_params
        self.neighbor_search = neighbor_search
        self.on_disconnected = on_disconnected
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, graph: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The training rows. A Dask array of over 131,072 rows or 2²⁶ values is fitted in random
            parts on the active scheduler, unpolished, and leaves no ``embedding_`` or
            ``residuals_``.
        y : ignored
        graph : array-like or sparse matrix of shape (n_samples, n_samples), default=None
            Similarities, not distances, to use in place of the neighbour search and weights.
        """
        self._check_parameters()
        require_all_distances(X, self._metric())
        return self._fit_dask(X, y, graph) if is_dask(X) else self._fit_in_memory(X, y, graph)

    def fit_transform(self, X: Any, y: Any = None, *, graph: Any = None) -> Any:
        """Learn the map as `fit` does, and return the coordinates of X.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        self._fitted_to(X, y, graph)
        return self.transform(X) if is_dask(X) else np.array(self.embedding_)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add one batch, which must be a random sample of the data.

        The first batch places the kernels, so make it large. Every batch adds the matrices of
        its own graph, and the map is solved again, without polish. There is no
        ``embedding_`` or ``residuals_``.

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
        warn_if_y_is_a_graph(y, rows.data.shape[0], "partial_fit takes none; fit(X, graph=W) does")
        options = self._options(rows.space.n_features)
        fit = fit_batch(rows, self._metric(), options, streams, run, earlier)
        self._commit_fit(fit, rows, described)
        return self

    def basis(self, X: Any) -> Matrix:
        """The basis z(x) at each row.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        scipy.sparse.csr_array of shape (n_samples, n_kernels * (local_dim + 1))
            Each kernel's block holds p_k F_k (x - c_k), then p_k.
        """
        data = self._read_finite_query(X)
        basis = self._model.basis
        Z = basis.matrix(data, np.arange(data.shape[0]), self._runner())
        Z.data[basis.is_slope[Z.indices]] *= basis.subspace.space.scale
        Z.sort_indices()
        Z.eliminate_zeros()
        return Z.astype(output_dtype(data), copy=False)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the distortion of X's coordinates on X's own graph.

        It compares bases. It cannot compare graphs or ``n_components``, which set its scale.
        With "precomputed", two new rows are as far apart as their shortest path by way of a
        training row.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        float
        """
        data, run = self._read_finite_query(X), self._runner()
        with run.stage("scoring"):
            return -own_graph_distortion(self._model, data, run)

    def _options(self, n_features: int) -> KernelOptions:
        if self._metric().is_pairwise and not isinstance(self.centers, str):
            raise ValueError("With metric='precomputed' the centres are drawn: leave centers out.")
        basis = BasisOptions(
            n_kernels=plain(self.n_kernels),
            centers=read_centers(self.centers, self.n_kernels, n_features),
            n_refine=plain(self.n_refine),
            bandwidth=plain(self.bandwidth),
            local_dim=plain(self.local_dim),
            n_active=plain(self.n_active),
            normalize_kernels=plain(self.normalize_kernels),
        )
        solve = SolveOptions(
            n_components=plain(self.n_components),
            variant=self.variant,
            ridge=plain(self.ridge),
            coordinates=self.coordinates,
            polish=plain(self.polish),
        )
        return KernelOptions(self._graph_options(), basis, solve, self._tuning)

    def _fit_in_memory(self, X: Any, y: Any, graph: Any) -> Self:
        run, streams = self._runner(), Streams.of(self.random_state)
        rows, given = self._read_training(X, y, graph, run)
        described = self._describe_input(X, rows.data)
        options = self._options(rows.space.n_features)
        plan = plan_fit(rows, options, streams.map)
        run.progress.say(str(plan))
        recipe = fit_polished if plan.recipe == "polished" else fit_brand
        self._commit_fit(recipe(rows, plan, options, streams, run, given), rows, described)
        return self

    def _fit_dask(self, X: Any, y: Any, graph: Any) -> Self:
        from .._fit.dask_parts import computed, fit_on_dask, fits_whole, with_known_rows
        from .._inputs.dask_arrays import read_array

        X, run = with_known_rows(read_array(X)), self._runner()
        if fits_whole(X, self._tuning):
            return self._fit_in_memory(computed(X, run), y, graph)
        self._refuse_whole_graph_options("A fit on a Dask array this large")
        if self.metric == "nan_euclidean":
            raise ValueError("A fit on a Dask array this large takes no NaN. Impute them first.")
        if graph is not None:
            raise ValueError(
                "A fit on a Dask array this large cannot honour graph: each part builds its own."
            )
        n_features, streams = int(X.shape[1]), Streams.of(self.random_state)
        metric = self._metric()

        def check_sample(sample: Matrix) -> None:
            warn_of_values(sample, metric)
            warn_if_few_columns_decide(sample, metric, None)

        fit = fit_on_dask(X, metric, self._options(n_features), streams, run, check_sample)
        self._commit_fit(fit, None, {"n_features_in_": n_features})
        return self

    def _refuse_whole_graph_options(self, path: str) -> None:
        two_passes = self.variant == "stochastic" and not self.normalize_kernels
        for chosen, option in (
            (self.polish not in ("auto", False), "polish=True"),
            (self.coordinates != "lowest", "coordinates='independent'"),
            (self._metric().is_pairwise, "metric='precomputed'"),
            (two_passes, "variant='stochastic' with normalize_kernels=False"),
        ):
            if chosen:
                raise ValueError(
                    f"{path} cannot honour {option}, which needs all the rows at once. "
                    "Change it, or call fit on data in memory."
                )
