"""Reading new cells: matching their genes to a reference's, and checking their form."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.errors import warn
from .._core.finite import is_finite, require_finite
from .._core.runner import Runner
from .blocks import Summary, blocks_of, first_cells, refuse_repeated, totals_of
from .model import GeneProjection
from .totals import conversion_for, other_normalization

# A query needs this share of the reference's genes. Missing genes take the mean, and so pull every
# cell towards the middle.
_FEWEST_GENES = 0.5
_TOTALS_PER_BLOCK = 64  # about this many cells of each block tell the query's usual total
_SURELY_SEEN = 20  # a gene that is expected in this many cells cannot be absent by chance
# A query is padded if over this share of such genes is absent. A few are truly absent from any
# sample.
_PADDED = 0.08


class ProjectedQuery(NamedTuple):
    components: Array
    squared_lengths: Array  # from the reference's middle, as its PCA saw them
    is_empty: Array  # the cells that have no count in any of the reference's genes
    summary: Summary
    usual_total: float  # over the genes that are present


def projected_query(
    query: Any,
    genes: Array,
    projection: GeneProjection,
    middle: Array,
    may_read_raw: bool,
    run: Runner,
) -> ProjectedQuery:
    """Project the cells, from the first of the query's matrices that has the reference's form."""
    sources = [("X", query.X, query.var_names)]
    if projection.layer is not None and projection.layer in query.layers:
        layer = f"layers[{projection.layer!r}]", query.layers[projection.layer], query.var_names
        sources.insert(0 if projection.scaling.changes_nothing else 1, layer)
    if may_read_raw and query.raw is not None:
        sources.append((".raw", query.raw.X, query.raw.var_names))
    refusals = []
    for name, X, names in sources:
        if X is None:
            continue
        (columns, present), first = _matched(names, genes), first_cells(X)
        convert = conversion_for(first, projection)
        read = partial(_projected, X, name, names, convert, run=run)
        found = read(columns, projection.on(present, middle))
        if not (refusal := _wrong_form(found.summary, projection, name)):
            if _is_padded(found, projection, present, genes):
                columns, present = (kept[found.summary.squares > 0] for kept in (columns, present))
                found = read(columns, projection.on(present, middle))
            first = first if convert is None else convert(first)
            how = other_normalization(found.summary, found.usual_total, first, projection, present)
            if not how:
                _warn_of_missing_genes(len(present), len(genes))
                return found
            refusal = (
                f"The query's {name} is not normalised as the reference was. {how}. Give "
                "normalize_total the reference's target_sum, and take the same logarithm or none."
            )
        refusals.append(refusal)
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
    X: Any,
    name: str,
    names: Any,
    convert: Callable[[Matrix], Matrix] | None,
    columns: Array,
    project: Callable[[Matrix], tuple[Array, Array]],
    run: Runner,
) -> ProjectedQuery:
    summary, parts, is_empty, totals = Summary.of_genes(len(columns)), [], [], []
    blocks = blocks_of(X, columns)
    if convert is not None:
        blocks = ((cells, convert(block)) for cells, block in blocks)
    while wave := list(islice(blocks, run.n_threads)):  # a file is read by one thread
        for cells, block in wave:
            if not is_finite(block):
                require_finite(block, f"The query's {name}", names[columns], cells.start)
            summary.add(block)
            is_empty.append((block != 0).sum(axis=1) == 0)
            totals.append(totals_of(block[:: block.shape[0] // _TOTALS_PER_BLOCK + 1]))
        parts += run.map(project, [block for _, block in wave])
        run.progress.advance(summary.n_cells, X.shape[0])
    counted = np.concatenate(totals)
    usual_total = float(np.median(counted[counted > 0])) if counted.any() else 0.0
    components, lengths = map(np.concatenate, zip(*parts, strict=True))
    return ProjectedQuery(components, lengths, np.concatenate(is_empty), summary, usual_total)


def _wrong_form(summary: Summary, reference: GeneProjection, name: str) -> str:
    """Why these values cannot be the reference's kind of normalised expression, if they cannot."""
    remedy = "Normalise it as the reference was, and do not scale it."
    has_negatives = summary.has_negatives
    if summary.is_integer and summary.largest and not reference.is_integer:
        return f"The query's {name} looks like raw counts: its values are all integers. {remedy}"
    if (has_negatives and not reference.has_negatives) or (
        summary.has_unit_variance and not reference.has_unit_variance
    ):
        return (
            f"The query's {name} looks scaled on its own: it has negative values, or genes of unit "
            f"variance. That makes a cell's values depend on its batch. {remedy}"
        )
    if summary.is_centered:
        return (
            f"The query's {name} looks centred or regressed on its own: its genes' means are 0. "
            f"That makes a cell's values depend on its batch. {remedy}"
        )
    if reference.has_negatives and not has_negatives and summary.largest:
        return (
            f"The reference had negative values even before any scaling that it records, and the "
            f"query's {name} has none. Was the reference regressed out, or scaled without leaving "
            "var['mean'] and var['std']? Prepare it again from its normalised values."
        )
    return ""


def _warn_of_missing_genes(n_present: int, n_genes: int) -> None:
    if n_present < n_genes:
        warn(
            f"The query lacks {n_genes - n_present} of the reference's {n_genes} genes "
            f"({1 - n_present / n_genes:.1%}). They take the reference's mean."
        )


def _is_padded(
    query: ProjectedQuery, reference: GeneProjection, present: Array, genes: Array
) -> bool:
    """Look for genes that are zero in every cell, though the other genes predict them.

    A marker of a type that the query lacks is zero too. But so are that type's other markers, and
    the components then predict little of it. It refuses a query with too few other genes.
    """
    summary, scaling = query.summary, reference.scaling
    if reference.has_negatives or not summary.n_nonzero:
        return False
    usual = scaling(reference.means, np.arange(len(genes)))
    departure = query.components.mean(axis=0) + reference.offset - usual @ reference.components
    predicted = reference.means + scaling.scale * (reference.components @ departure)
    means, predicted = reference.means[present], predicted[present]
    usual_value = summary.sums.sum() / summary.n_nonzero
    n_expected = summary.n_cells * np.minimum(predicted, means) / usual_value
    is_expected = (n_expected > _SURELY_SEEN) & (predicted > means / 2)
    absent = np.flatnonzero(is_expected & (summary.squares == 0))
    if len(absent) <= max(_PADDED * is_expected.sum(), 2):
        return False
    is_usual = summary.n_cells * means / usual_value > _SURELY_SEEN
    share = np.mean(summary.squares[is_usual] > 0) * len(present) / len(genes)
    if share < _FEWEST_GENES:
        raise ValueError(
            f"The query has only about {share:.0%} of the reference's {len(genes)} genes, which is "
            f"under half. Others, such as {genes[present[absent[0]]]!r}, are zero in every cell, "
            "as if an outer join had padded them."
        )
    return True
