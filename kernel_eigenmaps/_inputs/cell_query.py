"""Reading new cells: matching their genes to a reference's, and checking their form."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.errors import warn
from .._core.finite import is_finite, require_finite
from .._core.runner import Runner
from .._maps import GeneProjection
from .cell_blocks import Summary, blocks_of, refuse_repeated, require_anndata

_FEWEST_GENES = 0.5  # the share that must be present. The others only pull cells to the middle
_FAR_LARGER = 4  # times the reference's largest value: more than a deeper cell would give


def projected_query(query: Any, genes: Array, projection: GeneProjection, run: Runner) -> Array:
    """The cells in the reference's components, from whichever of X and its layer is in form."""
    require_anndata(query, "query")
    columns, present = _matched(query.var_names, genes)
    sources = [("X", query.X)]
    if projection.layer in query.layers:
        layer = f"layers[{projection.layer!r}]", query.layers[projection.layer]
        sources.insert(0 if projection.scaling.changes_nothing else 1, layer)
    refusals = []
    for name, X in sources:
        if X is not None:
            components, summary = _projected(X, name, query, columns, projection.on(present), run)
            refusals.append(_wrong_form(summary, projection, name))
            if not refusals[-1]:
                _warn_of(summary, projection, len(present) / len(genes))
                return components
    raise ValueError(refusals[0] if refusals else "The query has no X.")


def _matched(names: Any, genes: Array) -> tuple[Array, Array]:
    """The query's columns that are needed, and their places among the genes, in their order."""
    is_needed = names.isin(genes)
    refuse_repeated(names, is_needed, "query")
    columns = names[is_needed].get_indexer(genes)
    present = np.flatnonzero(columns >= 0)
    if len(present) < _FEWEST_GENES * len(genes):
        example = f", while it has such names as {names[0]!r}" if len(names) else ""
        raise ValueError(
            f"The query has only {len(present)} of the reference's {len(genes)} genes, which is "
            f"under half. It lacks {genes[columns.argmin()]!r}{example}. Are its genes named in "
            "the same way, by symbols or by IDs?"
        )
    return np.flatnonzero(is_needed)[columns[present]], present


def _projected(
    X: Any, name: str, query: Any, columns: Array, project: Callable[[Matrix], Array], run: Runner
) -> tuple[Array, Summary]:
    summary, parts = Summary.of_genes(len(columns)), []
    blocks = blocks_of(X, columns)
    while wave := list(islice(blocks, run.n_threads)):  # a file is read by one thread
        for cells, block in wave:
            if not is_finite(block):
                require_finite(block, f"The query's {name}", query.var_names[columns], cells.start)
            summary.add(block)
        parts += run.map(project, [block for _, block in wave])
        run.progress.advance(summary.n_cells, X.shape[0])
    return np.vstack(parts), summary


def _wrong_form(summary: Summary, reference: GeneProjection, name: str) -> str:
    """Why these values cannot be the reference's kind of normalised expression, if they cannot."""
    remedy = "Normalise it as the reference was, and do not scale it."
    has_negatives = summary.least < -1e-3 * summary.largest
    if summary.is_integer and summary.largest and not reference.is_integer:
        return f"The query's {name} looks like raw counts: its values are all integers. {remedy}"
    if (has_negatives and not reference.has_negatives) or (
        summary.has_unit_variance and not reference.has_unit_variance
    ):
        return (
            f"The query's {name} looks scaled on its own: it has negative values, or genes of unit "
            f"variance. That makes a cell's values depend on its batch. {remedy}"
        )
    if reference.has_negatives and not has_negatives and summary.largest:
        return (
            f"The reference had negative values even before any scaling that it records, and the "
            f"query's {name} has none. Was the reference regressed out, or scaled without leaving "
            "var['mean'] and var['std']? Prepare it again from its normalised values."
        )
    return ""


def _warn_of(summary: Summary, reference: GeneProjection, share_present: float) -> None:
    if share_present < 1:
        n_genes = len(reference.means)
        warn(
            f"The query lacks {n_genes - len(summary.sums)} of the reference's {n_genes} genes "
            f"({1 - share_present:.1%}). They take the reference's mean."
        )
    if summary.largest > _FAR_LARGER * reference.largest:
        warn(
            f"The query's values reach {summary.largest:.3g}, and the reference's only "
            f"{reference.largest:.3g}. Was it normalised in the same way, logarithm included?"
        )
