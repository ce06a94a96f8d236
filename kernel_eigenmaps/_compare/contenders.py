"""The methods that `compare` fits."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from scipy import sparse
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.manifold import SpectralEmbedding
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer

from .._api.kernel_eigenmap import KernelEigenmap
from .._api.laplacian_eigenmap import LaplacianEigenmap
from .._api.lpp import LocalityPreservingProjection
from .._api.neighbor_graph import neighbor_graph
from .._core.arrays import Matrix
from .._core.metric import Metric
from .._core.threads import allowed_threads
from .._inputs.metrics import holds_only_edges
from .._solve import VARIANTS

# With more rows, the factor that scikit-learn's default solver needs is too dense.
_ARPACK_ROWS = 10_000


@dataclass(frozen=True)
class Contender:
    name: str
    model: Any  # None if the method cannot take the data
    may_fail: bool = False  # if true, a failure ends only this method's row of the table


def contenders(
    X: Matrix, metric: Metric, count: int, n_kernels: int | str, shared: dict[str, Any]
) -> list[Contender]:
    """``shared`` holds the parameters of the graph, ``random_state`` and ``n_jobs``."""

    def kernel_map(name: str, **own: Any) -> Contender:
        model = KernelEigenmap(count, n_kernels=n_kernels, **own, **shared)
        return Contender(name, None if holds_only_edges(X, metric) else model)

    def linear(name: str, model: Any) -> Contender:
        has_features = not metric.is_pairwise and metric.name != "nan_euclidean"
        return Contender(name, model if has_features else None, True)

    return [
        kernel_map("kernel eigenmap"),
        kernel_map("kernel map, no polish", polish=False),
        *(kernel_map(f"unnormalised, {v}", variant=v, normalize_kernels=False) for v in VARIANTS),
        *(
            linear(f"LPP, {v}", LocalityPreservingProjection(count, variant=v, **shared))
            for v in ("affine", "raw")
        ),
        linear("PCA", _under(metric, PCA(count, random_state=shared["random_state"]))),
        Contender("SpectralEmbedding", _spectral_embedding(X, metric, count, shared), True),
        Contender("exact eigenmap", LaplacianEigenmap(count, **shared)),
    ]


def given_contenders(methods: Mapping[str, Any]) -> list[Contender]:
    return [Contender(str(name), clone(model, safe=False), True) for name, model in methods.items()]


def _under(metric: Metric, model: Any) -> Any:
    return make_pipeline(Normalizer(), model) if metric.name == "cosine" else model


def _spectral_embedding(X: Matrix, metric: Metric, count: int, shared: dict[str, Any]) -> Any:
    """scikit-learn's method, on its own graph if it can build one like ours, and else on ours."""
    model = SpectralEmbedding(count, random_state=shared["random_state"])
    if X.shape[0] > _ARPACK_ROWS and X.shape[1] > 3:
        model.set_params(eigen_solver="amg" if find_spec("pyamg") else "lobpcg")
    # Of sparse rows, it would take a Gaussian of all the distances.
    if not metric.is_euclidean or shared.get("radius") is not None or sparse.issparse(X):
        model.set_params(affinity="precomputed")
        return make_pipeline(FunctionTransformer(neighbor_graph, kw_args=shared), model)
    # scikit-learn counts the point itself among its neighbours.
    n_neighbors = shared.get("n_neighbors", LaplacianEigenmap().n_neighbors) + 1
    model.set_params(n_neighbors=n_neighbors, n_jobs=allowed_threads(shared["n_jobs"]))
    return _under(metric, model)
