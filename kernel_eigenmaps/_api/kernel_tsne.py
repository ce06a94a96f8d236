"""A t-SNE picture that is a kernel map."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from .._basis import BasisOptions
from .._core.arrays import plain
from .._core.metric import MetricName
from .._core.randomness import Seed
from .._fit.options import TSNEOptions
from .._fit.picture import PictureRecipe
from .._inputs.parameters import PICTURE_COORDINATES, RULES, Rule, graph_options
from .._saving import saved_by_name
from .kernel_embedder import KernelEmbedder
from .streaming import FromStream

# Every row pulls alike, and repulsion sets any components apart.
_GRAPH = {
    "weights": "connectivity",
    "on_disconnected": "keep",
    "radius": None,
    "heat_t": "auto",
    "self_weight": 0.0,
    "density_alpha": 0.0,
}


@saved_by_name
class KernelTSNE(KernelEmbedder):
    """A t-SNE picture of any table, with a small, quick ``transform``.

    It has the graph and the kernels of a `KernelEigenmap`. t-SNE lays out the kernels, and a few
    steps on the rows then polish the picture. A continuous map follows it, under which a row's
    place depends on no other row. As in any t-SNE picture, the sizes of the groups and the gaps
    between them say little.

    Parameters
    ----------
    n_components : {1, 2, 3}, default=2
        The number of coordinates.
    exaggeration : float, default=1.0
        A factor on the attraction between neighbours. Higher values give tighter groups and wider
        gaps; about 4 draws them as UMAP does. Rows that lie on a curve or a surface get more, or
        they would tear.
    polish : bool or "auto", default="auto"
        With True, ``embedding_`` is a t-SNE of the rows, and ``transform`` puts them near it. With
        False, only the kernels are laid out: the picture has no finer detail, and ``embedding_``
        is ``transform`` of the rows. "auto" is True, and also polishes the parts of a stream or of
        a large Dask array, which have no ``embedding_``.
    n_kernels : int or "auto", default="auto"
        The number of kernels. More follow the picture more closely, in a larger and slower model.
        "auto" is from a third of the distinct rows to all, with the limit of `KernelEigenmap`.
    n_neighbors : int, default=12
        The graph joins each row to this many nearest rows, but to no more than a third of the
        rows. It plays the part of t-SNE's perplexity: more give larger, smoother groups.
    metric : str or callable, default="euclidean"
        The distance that decides which rows are near. Scale columns of different units first. Use
        "cosine" for text and "jaccard" for fingerprints. Any name that scikit-learn's
        ``pairwise_distances`` takes will do, or a function of two rows. "precomputed" takes a
        full table of distances.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for "minkowski".
    neighbor_search : {"auto", "exact"}, default="auto"
        Whether the search for neighbours may be approximate; see `neighbor_graph`.
    random_state : int, RandomState or Generator, default=None
        Seeds the centres, the layout and the approximate search.
    n_jobs, verbose
        As in `KernelEigenmap`.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        The picture of the training rows, which ``fit_transform`` returns.
    residuals_ : ndarray of shape (n_components,)
        Only after a polish: by how much ``transform`` misses each coordinate of the picture, over
        its spread, on rows that the map was fitted without. 0 is exact, and 1 is unrelated.
    kl_divergence_ : float
        The Kullback-Leibler divergence that the layout reached: among the rows after a polish,
        and otherwise among the kernels. It cannot be compared between different graphs.
    drift_ : float
        Only after ``align_to``: the root mean square distance between the rows' old and new
        places, over that of the old places from their mean. Novel rows do not count.
    centers_ : ndarray of shape (n_kernels, n_features)
        The kernels' centres. With "precomputed", the numbers of their training rows instead.
    bandwidth_ : float
        Their width σ.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose labels are all text.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import KernelTSNE
    >>> X = load_digits().data
    >>> KernelTSNE(random_state=0).fit(X[:1500]).transform(X[1500:]).shape
    (297, 2)
    """

    _rules: ClassVar[Mapping[str, Rule]] = RULES | {"n_components": PICTURE_COORDINATES}

    kl_divergence_ = FromStream(lambda fit: fit.kl_divergence)

    def __init__(
        self,
        n_components: int = 2,
        *,
        exaggeration: float = 1.0,
        polish: bool | str = "auto",
        n_kernels: int | str = "auto",
        n_neighbors: int = 12,
        metric: MetricName = "euclidean",
        metric_params: dict[str, Any] | None = None,
        neighbor_search: str = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.exaggeration = exaggeration
        self.polish = polish
        self.n_kernels = n_kernels
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.metric_params = metric_params
        self.neighbor_search = neighbor_search
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _whole_graph_options(self) -> dict[str, bool]:
        return super()._whole_graph_options() | {"polish=True": self.polish not in ("auto", False)}

    def _recipe(self, n_features: int) -> PictureRecipe:
        graph = replace(graph_options(vars(self) | _GRAPH, self._metric()), is_for_a_picture=True)
        basis = BasisOptions(n_kernels=plain(self.n_kernels), local_dim=0)
        n_components, exaggeration = int(self.n_components), float(self.exaggeration)
        polishes, tuning = bool(self.polish), self._tuning
        return PictureRecipe(
            TSNEOptions(graph, basis, n_components, exaggeration, polishes, tuning)
        )
