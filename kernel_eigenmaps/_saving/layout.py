"""The layout of format 5.

Saved files depend on every field's name here: see docs/development.md. A keyword of `record` gives
the name that the code has for a field.

Sizes: D features, V of them varying; p dimensions of the subspace; K kernels with r slopes;
J basis functions; d coordinates; N training rows, n of them distinct; P components; C clusters;
q columns of a stored point. A reference has D genes, P principal components and C classes.
"""

import math
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._basis import Basis, BasisOptions, Inverse, SparseCenters, Subspace, centers_from
from .._core.arrays import Matrix
from .._core.metric import Metric
from .._core.space import Space
from .._graph import GraphOptions, WeightRule
from .._inputs.parameters import KEYWORDS, RULES, Rule, one_of
from .._maps import (
    LABEL_RULES,
    AffinityMap,
    AlarmSettings,
    CellTotals,
    GeneProjection,
    GeneScaling,
    KernelMap,
    Labeler,
    LabelShares,
    LinearMap,
    NystromMap,
    Reference,
)
from .._solve import Affinities, Coefficients, Places, Slopes, Sums
from .fields import (
    Field,
    InconsistentError,
    Sizes,
    array,
    bind,
    either,
    expect,
    listed,
    matrix,
    narrow_array,
    narrow_matrix,
    optional,
    record,
    value,
)

FLAG = value(Rule("true or false", lambda v: isinstance(v, bool)))
COUNT = value(Rule("a whole number", lambda v: type(v) is int and v >= 0))
POSITIVE = value(Rule("positive and finite", lambda v: isinstance(v, float) and 0 < v < math.inf))
EXTENT = value(Rule("at least 0", lambda v: isinstance(v, float) and v >= 0))


def _check_space(space: Space, sizes: Sizes, path: str) -> None:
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


def _check_subspace(subspace: Subspace, sizes: Sizes, path: str) -> None:
    expect(
        (subspace.directions is None) == (subspace.offset is None), path, "has half of a subspace"
    )
    expect(subspace.n_dims > 0, path, "has no dimension")
    bind(sizes, "p", subspace.n_dims, path)


def _basis_of(subspace: Subspace, centers: Matrix, **others: Any) -> Basis:
    return Basis(centers_from(subspace, centers), **others)


def _check_basis(basis: Basis, sizes: Sizes, path: str) -> None:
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


def _check_kernel_map(model: KernelMap, sizes: Sizes, path: str) -> None:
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


def _check_slopes(slopes: Slopes, sizes: Sizes, path: str) -> None:
    is_finite = slopes.halves.itemsize == 2 and (slopes.halves & 0x7FFF).max(initial=0) < 0x7F80
    expect(is_finite, f"{path}.halves", "are not those of finite numbers")


def _check_affinities(sums: Affinities, sizes: Sizes, path: str) -> None:
    expect(sparse.issparse(sums.couplings), f"{path}.couplings", "is not a sparse matrix")
    expect(min(sums.couplings.data.min(initial=0), sums.masses.min()) >= 0, path, "is negative")


def _check_nystrom(model: NystromMap, sizes: Sizes, path: str) -> None:
    expect(1 <= model.n_neighbors < sizes["n"], f"{path}.n_neighbors", "is out of range")
    expect(model.rule.heat_t > 0, f"{path}.rule.heat_t", "is zero")
    _check_points(model.points, model.space, sizes["V"], f"{path}.points")
    _check_vertices(model, sizes, path)


def _check_affinity_map(model: AffinityMap, sizes: Sizes, path: str) -> None:
    expect(model.signatures.shape == (sizes["D"], 3), f"{path}.signatures", "have the wrong shape")
    _check_vertices(model, sizes, path)


def _check_labeler(labeler: Labeler, sizes: Sizes, path: str) -> None:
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


def _are_classes(labels: Any) -> bool:
    is_plain = isinstance(labels, list) and all(isinstance(v, str | int | float) for v in labels)
    return is_plain and 0 < len(labels) == len({label for label in labels if label == label})


def _check_shares(label: LabelShares, sizes: Sizes, path: str) -> None:
    bind(sizes, "C", len(label.classes), path)
    expect(0 <= label.shares.min() <= label.shares.max() <= 1, f"{path}.shares", "is out of range")


def _check_reference(model: Reference, sizes: Sizes, path: str) -> None:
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


def _write_inner_map(model: KernelMap) -> Any:
    return (EXTENSION_MAP if model.graph_options is None else KERNEL_MAP).write(model)


def _read_inner_map(saved: Any, sizes: Sizes, path: str) -> Any:
    """A reference's map, whose features are components and not its genes."""
    own: Sizes = {}
    is_eigenmap = isinstance(saved, dict) and "graph_options" in saved
    model = (KERNEL_MAP if is_eigenmap else EXTENSION_MAP).read(saved, own, path)
    for letter in "Kd":
        bind(sizes, letter, own[letter], path)
    return model


def _read_names(names: Any, sizes: Sizes, path: str) -> Any:
    texts = isinstance(names, list) and all(isinstance(name, str) for name in names)
    expect(texts, path, "is not a list of strings")
    bind(sizes, "D", len(names), path)
    return np.array(names, dtype=object)


def _parameters(options: type, without: str = "") -> dict[str, Field]:
    return {
        f.name: value(RULES[f.name])
        for f in fields(options)
        if f.name != without and f.name in RULES
    }


METRIC = record(
    Metric, {"name": value(RULES["metric"]), "params": value(KEYWORDS), "keeps_type": FLAG}
)
SPACE = record(
    Space,
    {
        "cosine": FLAG,
        "origin": array("D"),
        "scale": POSITIVE,
        "varying": array("D", "b"),
        "metric": optional(METRIC),
    },
    _check_space,
)
SUBSPACE = record(
    Subspace,
    {"space": SPACE, "directions": optional(array("Vp")), "foot": optional(array("V"))},
    _check_subspace,
    foot="offset",
)
_STORED_CENTERS = narrow_matrix("Kq", "fbiu", finite=False)  # `_check_points` looks closer
BASIS = record(
    _basis_of,
    {
        "chart": SUBSPACE,
        "centers": Field(lambda held: _STORED_CENTERS.write(held.stored), _STORED_CENTERS.read),
        "width": POSITIVE,
        "local_dim": COUNT,
        "n_active": COUNT,
        "normalize": FLAG,
        "frames": optional(array("Krp")),
    },
    _check_basis,
    chart="subspace",
    width="two_sigma_squared",
)
COEFFICIENTS = record(
    Coefficients,
    {"coefficients": narrow_array("Jd"), "intercept": array("d"), "divisor": optional(array("J"))},
    coefficients="matrix",
)
SLOPES = record(
    Slopes,
    {"halves": array("Kdp", "u"), "unit": POSITIVE, "origins": array("Kd"), "longest": POSITIVE},
    _check_slopes,
)
PLACES = record(
    Places,
    {"places": narrow_array("Kd"), "reach": POSITIVE, "slopes": optional(SLOPES)},
    places="matrix",
)
INVERSE = record(
    Inverse,
    {"images": narrow_array("Kd"), "width": POSITIVE, "slopes": array("Krd")},
    width="two_sigma_squared",
)
SUMS = record(
    Sums,
    {
        "laplacian": matrix("JJ"),
        "mass": matrix("JJ"),
        "moments": array("J"),
        "volume": POSITIVE,
        "ridge": array("J"),
    },
)
AFFINITIES = record(
    Affinities, {"couplings": matrix("KK"), "masses": array("K")}, _check_affinities
)
_KERNELS = {
    "basis": BASIS,
    "inverse": optional(INVERSE),
    "novelty_radius": POSITIVE,
    "basis_options": record(
        partial(BasisOptions, centers=None), _parameters(BasisOptions, without="centers")
    ),
    "n_stray": COUNT,
}
_HELD_AS = {"readout": "coefficients", "n_stray": "n_outlier_kernels"}
_OF_EIGENMAP = {
    "readout": COEFFICIENTS,
    "graph_options": record(
        GraphOptions, _parameters(GraphOptions) | {"tiny_share": EXTENT, "most_gaps": COUNT}
    ),
    "sums": optional(SUMS),
}
KERNEL_MAP = record(KernelMap, _KERNELS | _OF_EIGENMAP, _check_kernel_map, **_HELD_AS)
EXTENSION_MAP = record(
    partial(KernelMap, graph_options=None),
    _KERNELS | {"readout": either("reach", PLACES, COEFFICIENTS)},
    _check_kernel_map,
    **_HELD_AS,
)
TSNE_MAP = record(
    partial(KernelMap, graph_options=None),
    _KERNELS | {"readout": PLACES, "sums": optional(AFFINITIES)},
    _check_kernel_map,
    **_HELD_AS,
)
_VERTICES = {
    "coordinates": array("nd"),
    "density": array("n"),
    "parts": array("n", "i"),
    "eigenvalues": array("Pd"),
    "turn": optional(array("dd")),
}
AFFINITY_MAP = record(
    AffinityMap, {"signatures": array("nq"), **_VERTICES}, _check_affinity_map, parts="components"
)
NYSTROM_MAP = record(
    NystromMap,
    {
        "space": SPACE,
        "points": matrix("nq", "fbiu", finite=False),  # see _check_points
        **_VERTICES,
        "rule": record(
            WeightRule,
            {
                "kind": value(RULES["weights"]),
                "floor": POSITIVE,
                "heat_t": EXTENT,
                "ceiling": EXTENT,
            },
        ),
        "n_neighbors": COUNT,
        "radius": optional(EXTENT),
        "has_older_ties": FLAG,
    },
    _check_nystrom,
    parts="components",
)
LINEAR_MAP = record(LinearMap, {"cosine": FLAG, "components": array("dD"), "intercept": array("d")})
LABELER = record(
    Labeler, {"rule": value(one_of(*LABEL_RULES)), "prototypes": array("Cq")}, _check_labeler
)

TEXT = value(Rule("a string", lambda v: isinstance(v, str)))
BOUND = value(Rule("a number", lambda v: isinstance(v, float) and not math.isnan(v)))
CLASS_NAMES = value(Rule("distinct labels", _are_classes))
TOTALS = record(
    CellTotals,
    {
        "shares": narrow_array("D"),
        "least": EXTENT,
        "most": EXTENT,
        "of_all_genes": optional(POSITIVE),
    },
)
PROJECTION = record(
    GeneProjection,
    {
        "scaling": record(
            GeneScaling,
            {"shift": narrow_array("D"), "scale": narrow_array("D"), "low": BOUND, "high": BOUND},
        ),
        "components": array("DP"),
        "offset": array("P"),
        "means": narrow_array("D"),
        "largest": EXTENT,
        "has_negatives": FLAG,
        "is_integer": FLAG,
        "has_unit_variance": FLAG,
        "layer": optional(TEXT),
        "totals": optional(TOTALS),
    },
)
LABEL_SHARES = record(
    LabelShares,
    {
        "name": TEXT,
        "classes": CLASS_NAMES,
        "shares": narrow_array("KC"),
        "dtype": optional(TEXT),
        "is_ordered": FLAG,
    },
    _check_shares,
)
REFERENCE = record(
    Reference,
    {
        "projection": optional(PROJECTION),
        "components_key": optional(TEXT),
        "kernel_map": Field(_write_inner_map, _read_inner_map),
        "key": TEXT,
        "labels": listed(LABEL_SHARES),
        "alarm": optional(
            record(
                AlarmSettings,
                {
                    "shrinkage": array("q"),
                    "allowances": narrow_array("n"),
                    "middle": optional(narrow_array("D")),
                },
            )
        ),
    },
    _check_reference,
)

MODELS = {
    "ReferenceMap": REFERENCE,
    "KernelEigenmap": KERNEL_MAP,
    "KernelExtension": EXTENSION_MAP,
    "KernelTSNE": TSNE_MAP,
    "LaplacianEigenmap": optional(either("signatures", AFFINITY_MAP, NYSTROM_MAP)),
    "LocalityPreservingProjection": LINEAR_MAP,
}
_NAMES = Field(lambda names: [str(name) for name in names], _read_names)
ATTRIBUTES = {
    "n_features_in_": COUNT,
    "feature_names_in_": _NAMES,
    "_column_labels": _NAMES,
    "eigenvalues_": array("d"),
    "embedding_": array("Nd"),
    "residuals_": array("d"),
    "kl_divergence_": EXTENT,
    "drift_": EXTENT,
    "affinity_matrix_": matrix("NN"),
    "labels_": array("N", "i"),
    "_row_components": array("N", "i"),
}
OF_INPUT = ("n_features_in_", "feature_names_in_", "_column_labels")
_OF_GRAPH = ("drift_", "_row_components")
FITTED = {  # the attributes that each estimator's fit may set
    "KernelEigenmap": (*OF_INPUT, "eigenvalues_", "embedding_", "residuals_", *_OF_GRAPH),
    "KernelExtension": (*OF_INPUT, "embedding_", "residuals_"),
    "KernelTSNE": (*OF_INPUT, "embedding_", "kl_divergence_", "residuals_", *_OF_GRAPH),
    "LaplacianEigenmap": (*OF_INPUT, "eigenvalues_", "embedding_", "affinity_matrix_", *_OF_GRAPH),
    "LocalityPreservingProjection": (*OF_INPUT, "eigenvalues_", "embedding_", *_OF_GRAPH),
    "ReferenceMap": (*OF_INPUT, "embedding_"),
    "KernelSpectralClustering": (*OF_INPUT, "labels_"),
}
