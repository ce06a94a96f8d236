"""Whether a query is normalised as its reference was, and converting it where that is certain."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._core.arrays import TINY, Array, Matrix
from .blocks import Summary, common_total, one_total, totals_of
from .model import GeneProjection

_OTHER_TOTAL = 1.4  # totals that differ by a smaller factor than this change hardly any label
_FEW_CELLS = 20  # a smaller query may consist of unusual cells
_OTHER_TOTAL_OF_FEW = 3.0  # so it is refused only if its total is off by at least this factor
# Without a logarithm, a few genes make up most of a cell's total, and so that varies more.
_OTHER_PLAIN_TOTAL = 5.0
# A logarithm to another base is believed only if it gives the cells one total to this precision.
_EXACTLY = 1e-4
_FAR_LARGER = 4  # deeper sequencing alone would not give values this many times the largest


def conversion_for(first: Matrix, reference: GeneProjection) -> Callable[[Matrix], Matrix] | None:
    """What takes a query's values to the reference's form, if they are surely in another.

    That is so if the ``first`` cells have one total over all their genes, once a logarithm to the
    base e, 2 or 10 is undone, or as they are.
    """
    wanted = reference.totals and reference.totals.of_all_genes
    if not wanted or first.min() < 0 or not (first.max() > 0):
        return None
    if _is_near(float(np.median(totals_of(first))), wanted, _OTHER_TOTAL):
        return None
    if own := common_total(first):
        return _converter(1.0, wanted / own)
    for base in (2, 10):
        if own := one_total(totals_of(first * np.log(base)), _EXACTLY):
            return _converter(np.log(base), wanted / own)
    own = one_total(np.ravel(first.sum(axis=1)), _EXACTLY)
    return _converter(None, wanted / own) if own else None


def _converter(to_natural: float | None, factor: float) -> Callable[[Matrix], Matrix]:
    def convert(block: Matrix) -> Matrix:
        block = block.astype(np.float64)
        values = block.data if sparse.issparse(block) else block
        with np.errstate(all="ignore"):  # what is not finite is refused by name
            plain = values if to_natural is None else np.expm1(values * to_natural)
            values[:] = np.log1p(plain * factor)
        return block

    return convert


def other_normalization(
    summary: Summary, usual_total: float, first: Matrix, reference: GeneProjection, present: Array
) -> str:
    """How the query's normalisation differs from the reference's, if it does.

    ``usual_total`` is over the genes that are ``present``, and the ``first`` cells have all theirs.
    """
    totals, largest = reference.totals, summary.largest
    if not largest or (summary.is_integer and reference.is_integer):
        return ""
    sizes = f"Its values reach {largest:.3g}, and the reference's {reference.largest:.3g}"
    if totals is None and not reference.has_negatives:  # the reference has no logarithms
        ratio = summary.means.sum() / max(reference.means[present].sum(), TINY)
        is_logged = (
            ratio < 0.5 and largest < 1.5 * np.log1p(reference.largest) < reference.largest / 4
        )
        return sizes if is_logged or not _is_near(ratio, 1, _OTHER_PLAIN_TOTAL) else ""
    if largest > _FAR_LARGER * reference.largest:
        return sizes
    if totals is None:
        return ""
    own, wanted = common_total(first), totals.of_all_genes
    if own and wanted and not _is_near(own, wanted, _OTHER_TOTAL):
        return f"Its cells total {own:,.0f}, and the reference's {wanted:,.0f}"
    # Cells that have the reference's own total are normalised alike, however unusual they are,
    # unless that was done after the other genes were dropped.
    whole = float(np.median(totals_of(first)))
    is_alike = wanted and _is_near(whole, wanted, 1.02) and not _is_near(usual_total, whole, 1.02)
    usual = usual_total / max(totals.shares[present].sum(), TINY)
    factor = _OTHER_TOTAL
    if is_alike or summary.n_cells < _FEW_CELLS:
        factor = max(_OTHER_TOTAL_OF_FEW, totals.most / max(totals.least, 1))
    if usual <= totals.most * factor and (is_alike or usual >= totals.least / factor):
        return ""
    return (
        f"With log1p undone, its cells total about {usual:,.0f} in the reference's genes, and the "
        f"reference's {totals.least:,.0f} to {totals.most:,.0f}"
    )


def _is_near(value: float, other: float, factor: float) -> bool:
    return other / factor <= value <= other * factor
