"""Checking that the fields of a saved model suit each other. `layout` names the sizes."""

import math

import numpy as np
from scipy import sparse

from .._basis import Basis, SparseCenters, Subspace
from .._cells.model import LabelShares, Reference
from .._core.arrays import Matrix
from .._core.space import Space
from .._maps import AffinityMap, KernelMap, Labeler, NystromMap, Tally
from .._solve import Affinities, Places, Slopes
from .fields import InconsistentError, Sizes, bind, expect


def check_space(space: Space, sizes: Sizes, path: str) -> None:
    expect(space.n_dims > 0, path, "has no varying column")
    bind(sizes, "V", space.n_dims, path)
    if space.metric is not None:
        is_plain = (
            space.varying.all() and (space.scale == 1 or space.metric.degree) and not space.cosine
        )
        is_named = not space.metric.is_euclidean and space.metric.name != "affinity"
        is_named &= callable(space.metric.name) or not space.metric.keeps_type
        expect(is_plain and is_named, f"{path}.metric", "does not suit the space")


def _check_points(points: Matrix, space: Space, width: int, path: str) -> None:
    """Check stored points. Each has ``width`` numbers, or is the number of a training row."""
    metric, kind = space.metric, points.dtype.kind
    expect(points.shape[0], path, "are missing")
    if metric is not None and metric.is_pairwise:
        fits = kind == "i" and points.shape[1] == 1
        expect(fits and 0 <= points.min() <= points.max() < width, path, "are not training rows")
        return
    expect(points.shape[1] == width, path, f"do not have {width} columns")
    if metric is not None and callable(metric.name):  # a function may take points of any type
        return
    expect(kind == "f" or (kind == "b" and metric is not None), path, "are not of their type")
    values = points.data if sparse.issparse(points) else points
    is_bad = np.isinf(values) if metric and metric.allows_nan else ~np.isfinite(values)
    expect(not is_bad.any(), path, "is not finite")
    if metric is not None:
        try:
            metric.require_usable(points)
        except ValueError as error:
            raise InconsistentError(f"{path} do not suit their metric ({error})") from error


def check_subspace(subspace: Subspace, sizes: Sizes, path: str) -> None:
    expect(
        (subspace.directions is None) == (subspace.offset is None), path, "has half of a subspace"
    )
    expect(subspace.n_dims > 0, path, "has no dimension")
    bind(sizes, "p", subspace.n_dims, path)


def check_basis(basis: Basis, sizes: Sizes, path: str) -> None:
    expect(1 <= basis.n_active <= basis.n_kernels, f"{path}.n_active", "is out of range")
    framed = 0 < basis.local_dim < sizes["p"]
    fits = basis.local_dim <= sizes["p"] and framed == (basis.frames is not None)
    expect(fits, f"{path}.local_dim", "does not suit the frames")
    _check_points(basis.centers.stored, basis.subspace.space, sizes["p"], f"{path}.centers")
    if basis.metric is not None:
        plain = basis.subspace.directions is None and not basis.local_dim
        expect(plain, path, "has slopes or a subspace, which its metric does not allow")
    elif isinstance(basis.centers, SparseCenters):
        plain = basis.subspace.directions is None and not basis.local_dim and basis.is_sparse
        expect(plain, f"{path}.centers", "are sparse, which the rest of the basis does not allow")
    bind(sizes, "r", basis.local_dim, path)
    bind(sizes, "J", basis.size, path)


def check_kernel_map(model: KernelMap, sizes: Sizes, path: str) -> None:
    expect(model.n_outlier_kernels < sizes["K"], f"{path}.n_stray", "is out of range")
    expect((model.inverse is None) == model.basis.is_pairwise, f"{path}.inverse", "is wrong")
    if isinstance(model.coefficients, Places):
        fits = model.basis.normalize and model.basis.is_sparse and not model.basis.local_dim
        expect(fits, f"{path}.readout", "has places, which the basis does not allow")
    if model.slopes is not None:
        is_dense = model.basis.metric is None and not isinstance(model.basis.centers, SparseCenters)
        expect(is_dense, f"{path}.readout", "has slopes, which the centres do not allow")
    if model.graph_options is not None:
        agree = model.basis.subspace.space.input_metric.name == model.graph_options.metric
        expect(agree, f"{path}.graph_options.metric", "is not that of the basis")
        fits = sizes["d"] < sizes["J"]
        expect(fits, f"{path}.readout", "has more coordinates than the basis allows")


def check_slopes(slopes: Slopes, sizes: Sizes, path: str) -> None:
    is_finite = slopes.halves.itemsize == 2 and (slopes.halves & 0x7FFF).max(initial=0) < 0x7F80
    expect(is_finite, f"{path}.halves", "are not those of finite numbers")


def check_affinities(sums: Affinities, sizes: Sizes, path: str) -> None:
    expect(sparse.issparse(sums.couplings), f"{path}.couplings", "is not a sparse matrix")
    expect(min(sums.couplings.data.min(initial=0), sums.masses.min()) >= 0, path, "is negative")


def check_tally(tally: Tally, sizes: Sizes, path: str) -> None:
    counts = np.concatenate([tally.counts, tally.unheeded, [tally.size]])
    fits = tally.counts.any() and 0 <= counts.min() <= counts.max() < 2**63
    expect(bool(fits), path, "does not count rows")


def check_nystrom(model: NystromMap, sizes: Sizes, path: str) -> None:
    expect(1 <= model.n_neighbors < sizes["n"], f"{path}.n_neighbors", "is out of range")
    expect(model.rule.heat_t > 0, f"{path}.rule.heat_t", "is zero")
    _check_points(model.points, model.space, sizes["V"], f"{path}.points")
    _check_vertices(model, sizes, path)


def check_affinity_map(model: AffinityMap, sizes: Sizes, path: str) -> None:
    expect(model.signatures.shape == (sizes["D"], 3), f"{path}.signatures", "have the wrong shape")
    _check_vertices(model, sizes, path)


def check_labeler(labeler: Labeler, sizes: Sizes, path: str) -> None:
    bind(sizes, "d", labeler.prototypes.shape[1] - (labeler.rule != "nearest"), path)


def _check_vertices(model: NystromMap | AffinityMap, sizes: Sizes, path: str) -> None:
    expect(
        0 <= model.components.min() <= model.components.max() < sizes["P"],
        f"{path}.parts",
        "is out of range",
    )
    expect(model.density.min() >= 0, f"{path}.density", "is negative")
    expect(model.eigenvalues.min(initial=0) >= 0, f"{path}.eigenvalues", "are negative")
    expect(sizes.get("N", math.inf) >= sizes["n"], "embedding_", "has fewer rows than the model")


def check_shares(label: LabelShares, sizes: Sizes, path: str) -> None:
    bind(sizes, "C", len(label.classes), path)
    expect(0 <= label.shares.min() <= label.shares.max() <= 1, f"{path}.shares", "is out of range")


def check_reference(model: Reference, sizes: Sizes, path: str) -> None:
    basis, n_components = model.kernel_map.basis, model.kernel_map.basis.subspace.space.n_features
    if model.projection is None:
        expect(model.components_key is not None, f"{path}.components_key", "is missing")
    else:
        scaling = model.projection.scaling
        has_range = scaling.scale.min(initial=1) > 0 and scaling.low < scaling.high
        expect(has_range, f"{path}.projection", "has no range")
    fits = n_components <= sizes.get("P", sizes.get("D", n_components))
    expect(
        fits and basis.metric is None and basis.normalize,
        f"{path}.kernel_map",
        "does not suit the components",
    )
    if model.alarm is not None:
        n_usual = basis.n_kernels - model.kernel_map.n_outlier_kernels
        fits = sizes["q"] == n_components and sizes["n"] == n_usual
        expect(fits and model.alarm.allowances.min() > 0, f"{path}.alarm", "does not suit the map")
