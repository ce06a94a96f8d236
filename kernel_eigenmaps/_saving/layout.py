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

from .._basis import Basis, BasisOptions, Inverse, Subspace, centers_from
from .._cells.model import (
    AlarmSettings,
    CellTotals,
    GeneProjection,
    GeneScaling,
    LabelShares,
    Reference,
)
from .._core.arrays import Matrix
from .._core.metric import Metric
from .._core.space import Space
from .._graph import GraphOptions, WeightRule
from .._inputs.parameters import KEYWORDS, RULES, Rule, one_of
from .._maps import LABEL_RULES, AffinityMap, KernelMap, Labeler, LinearMap, NystromMap, Tally
from .._solve import Affinities, Coefficients, Places, Slopes, Sums
from . import consistency
from .fields import (
    Field,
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


def _basis_of(subspace: Subspace, centers: Matrix, **others: Any) -> Basis:
    return Basis(centers_from(subspace, centers), **others)


def _are_classes(labels: Any) -> bool:
    is_plain = isinstance(labels, list) and all(isinstance(v, str | int | float) for v in labels)
    return is_plain and 0 < len(labels) == len({label for label in labels if label == label})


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
    consistency.check_space,
)
SUBSPACE = record(
    Subspace,
    {"space": SPACE, "directions": optional(array("Vp")), "foot": optional(array("V"))},
    consistency.check_subspace,
    foot="offset",
)
_STORED_CENTERS = narrow_matrix("Kq", "fbiu", finite=False)  # `check_basis` looks closer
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
    consistency.check_basis,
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
    consistency.check_slopes,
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
    Affinities, {"couplings": matrix("KK"), "masses": array("K")}, consistency.check_affinities
)
TALLY = record(
    Tally,
    {"counts": narrow_array("K"), "unheeded": narrow_array("K"), "size": POSITIVE},
    consistency.check_tally,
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
    "tally": optional(TALLY),
}
KERNEL_MAP = record(KernelMap, _KERNELS | _OF_EIGENMAP, consistency.check_kernel_map, **_HELD_AS)
EXTENSION_MAP = record(
    partial(KernelMap, graph_options=None),
    _KERNELS | {"readout": either("reach", PLACES, COEFFICIENTS)},
    consistency.check_kernel_map,
    **_HELD_AS,
)
TSNE_MAP = record(
    partial(KernelMap, graph_options=None),
    _KERNELS | {"readout": PLACES, "sums": optional(AFFINITIES), "tally": optional(TALLY)},
    consistency.check_kernel_map,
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
    AffinityMap,
    {"signatures": array("nq"), **_VERTICES},
    consistency.check_affinity_map,
    parts="components",
)
NYSTROM_MAP = record(
    NystromMap,
    {
        "space": SPACE,
        "points": matrix("nq", "fbiu", finite=False),  # see `check_nystrom`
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
    },
    consistency.check_nystrom,
    parts="components",
)
LINEAR_MAP = record(LinearMap, {"cosine": FLAG, "components": array("dD"), "intercept": array("d")})
LABELER = record(
    Labeler,
    {"rule": value(one_of(*LABEL_RULES)), "prototypes": array("Cq")},
    consistency.check_labeler,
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
    consistency.check_shares,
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
    consistency.check_reference,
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
