"""The kernel eigenmap: a small continuous map that stands in for the Laplacian eigenmap."""

from typing import Any

import numpy as np

from .._basis import BasisOptions
from .._core.arrays import Matrix, output_dtype, plain
from .._core.metric import MetricName
from .._core.randomness import Seed
from .._fit.eigenmap import EigenmapRecipe
from .._fit.judging import own_graph_distortion
from .._fit.options import KernelOptions, SolveOptions
from .._inputs.parameters import read_centers
from .._saving import saved_by_name
from .embedder import SpectralEmbedder
from .kernel_embedder import KernelEmbedder
from .streaming import FromStream


@saved_by_name
class KernelEigenmap(KernelEmbedder, SpectralEmbedder):
    """A Laplacian eigenmap that places unseen points, after Brand (2003).

    Gaussian kernels give each point a vector z(x). The eigenmap is fitted within their span,
    and what is kept is the continuous map G(x) = Vᵀz(x), without the graph.

    Parameters
    ----------
    n_components : int, default=2
        The number of coordinates.
    n_neighbors : int, default=12
        The graph joins each row to this many nearest rows. Fewer follow finer structure, but can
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
        The four give the same map unless ``normalize_kernels=False`` and there is no polish.
    n_kernels : int or "auto", default="auto"
        The number of kernels. More follow the graph more closely, in a larger model. "auto" is
        from a tenth to half of the distinct rows, and at most 4,096.
    centers : "random" or array-like of shape (n_kernels, n_features), default="random"
        Draw the centres from the rows, or use these as they are.
    n_refine : int, default=5
        The most k-means steps that spread the random centres out. With 0 they stay on the rows
        that were drawn, as in the paper.
        Values above 1 often change nothing. The default fit takes one step for every 7 rows per
        kernel, and at most 5. With four or more features, that is a single step for up to 30,000
        rows. Wide data that is mostly zero, such as text, always gets one. Under other metrics than
        "euclidean" and "cosine", any value above 0 draws rows that lie far apart. Given ``centers``
        are never moved.
    bandwidth : float or "auto", default="auto"
        The kernels' σ. "auto" follows the spacing of the centres.
    local_dim : int or "auto", default="auto"
        The slopes each kernel carries, along its local principal directions. "auto" is all of
        them for up to 3 varying features, and 0 for more.
    n_active : int, "auto" or None, default="auto"
        How many of the nearest kernels act on a point; None means all. "auto" is 8 for kernels
        with slopes (4 for up to 3 features), and all for unnormalised kernels. Otherwise it is
        from 5 to 32, and the default fit chooses it on held-out rows.
    normalize_kernels : bool, default=True
        Make the kernels sum to one at every point.
    ridge : float, default=0.01
        The penalty on the slopes, relative to the distortion of one row. It has no effect on
        kernels without slopes, which are the default for more than 3 features.
    coordinates : {"lowest", "independent"}, default="lowest"
        Take the lowest eigenvectors, or skip those that are functions of the ones taken.
    polish : bool or "auto", default="auto"
        Whether to go on from Brand's small problem to the eigenvectors of the whole graph, and
        fit the map to those. "auto" does so roughly, unless ``normalize_kernels=False`` or
        ``n_active=None``. True does so to a tight tolerance, and needs one graph of all the rows.
        False is the small problem alone, on a larger basis.
    radius, weights, heat_t, self_weight, density_alpha
        Other ways to choose and weigh the graph's edges; see `neighbor_graph`. If ``fit`` is given
        a ``graph``, the first four have no effect, and nor has ``n_neighbors``.
    neighbor_search, on_disconnected
        How exact the search is, and what becomes of a disconnected graph; see `neighbor_graph`.
    min_group_share : float, default=0.0
        Keeps tiny groups of rows from taking a coordinate; `KernelSpectralClustering` sets it.
        A group is tiny if it has under this share of the distinct rows. A tiny component is joined
        to its nearest rows. So is a tiny group that hangs from the rest by a few edges, except in
        a fit in parts, and in `LocalityPreservingProjection`.
        With a share above 0 and ``on_disconnected="keep"``, a group that is not tiny is also cut
        loose, if it has at most ``n_neighbors`` rows and lies beyond a clear gap.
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
    drift_ : float
        Only after ``align_to``: the root mean square distance between the rows' old and new
        places, over that of the old places from their mean. Novel rows do not count.
        The coordinates are then turned, and ``eigenvalues_`` holds their Rayleigh quotients.
    centers_ : ndarray of shape (n_kernels, n_features)
        The kernels' centres. With "precomputed", the numbers of their training rows instead.
    bandwidth_ : float
        The kernels' width σ.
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

    eigenvalues_ = FromStream(lambda fit: fit.eigenvalues)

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
        min_group_share: float = 0.0,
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
        self.min_group_share = min_group_share
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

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

    def _recipe(self, n_features: int) -> EigenmapRecipe:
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
        return EigenmapRecipe(KernelOptions(self._graph_options(), basis, solve, self._tuning))

    def _whole_graph_options(self) -> dict[str, bool]:
        two_passes = self.variant == "stochastic" and not self.normalize_kernels
        return super()._whole_graph_options() | {
            "polish=True": self.polish not in ("auto", False),
            "coordinates='independent'": self.coordinates != "lowest",
            "variant='stochastic' with normalize_kernels=False": two_passes,
        }
