"""Working out, from what scanpy leaves in an AnnData, how its genes became its components.

``pp.pca`` leaves the loadings, which are zero for the genes that it masked out, and the name of its
layer. ``pp.scale`` leaves each gene's mean and deviation. It does not say which layer it scaled,
whether it centred, or where it clipped, so those are read from the values.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import TINY, Array, dense, shortened, squared_norms
from .._core.finite import require_finite
from .._maps import GeneProjection, GeneScaling
from .cell_blocks import Summary, blocks_of, refuse_repeated, require_anndata
from .rows import read_finite

_ROUNDING = 1e-3  # of a typical cell's length: what float32 can leave of a projection
_RANDOMIZED = 0.25  # and what a randomised solver can, in directions that it has not found


class ReadReference(NamedTuple):
    genes: Array  # the names of those that the PCA used
    projection: GeneProjection
    components: Array  # (cells, P) as the projection gives them
    gene_variances: Array  # as the PCA saw them


def read_reference(reference: Any) -> ReadReference:
    require_anndata(reference, "reference")
    if "X_pca" not in reference.obsm or "PCs" not in reference.varm:
        raise ValueError(
            "The reference needs obsm['X_pca'] and varm['PCs']. Run scanpy.pp.pca on it first."
        )
    stored = dense(read_finite(reference.obsm["X_pca"], "obsm['X_pca']"))
    loadings = np.nan_to_num(np.asarray(reference.varm["PCs"]))[:, : stored.shape[1]]
    used = np.flatnonzero(loadings.any(axis=1))
    refuse_repeated(reference.var_names, loadings.any(axis=1), "reference")
    layer = reference.uns.get("pca", {}).get("params", {}).get("layer")
    X, name = (reference.layers.get(layer), f"layers[{layer!r}]") if layer else (reference.X, "X")
    if X is None or loadings.shape[1] < stored.shape[1] or not len(used):
        raise _mismatch(name, "that, or some of the loadings, is gone")

    loadings, summary = loadings[used].astype(np.float32), Summary.of_genes(len(used))
    products, peaks = np.empty(stored.shape), np.full(X.shape[1], -np.inf)
    for cells, block in blocks_of(X):
        peaks = np.fmax(peaks, dense(block.max(axis=0)).ravel())
        block = block[:, used]
        require_finite(block, f"The reference's {name}", reference.var_names[used], cells.start)
        summary.add(block)
        products[cells] = block @ loadings.astype(np.float64)
    offset = (products - stored).mean(axis=0)
    _require_same(products - offset, stored, name)

    scaling, means = _scaling(reference.var.iloc[used], summary, peaks)
    unscaled = summary if means is None else _unscaled_summary(X, used, scaling)
    projection = GeneProjection(
        scaling,
        loadings,
        offset,
        shortened(summary.means) if means is None else means,
        largest=unscaled.largest,
        has_negatives=unscaled.least < -_ROUNDING * unscaled.largest,
        is_integer=unscaled.is_integer,
        has_unit_variance=unscaled.has_unit_variance,
        layer=layer and str(layer),
    )
    genes = np.array(reference.var_names[used], object)
    return ReadReference(genes, projection, products - offset, summary.deviations**2)


def _require_same(found: Array, stored: Array, name: str) -> None:
    """A randomised solver's scores miss a part of the true ones, at right angles to themselves."""
    stored = stored.astype(np.float64)
    misses, centered = found - stored, stored - stored.mean(axis=0)
    length = np.sqrt(squared_norms(centered).mean())
    if squared_norms(misses).max() <= (_ROUNDING * length) ** 2:
        return
    share = float(np.linalg.norm(misses)) / max(float(np.linalg.norm(centered)), TINY)
    along = np.linalg.norm(np.linalg.qr(centered)[0].T @ misses)
    if share > _RANDOMIZED or along > _ROUNDING * np.linalg.norm(misses):
        raise _mismatch(name, f"the two differ by {share:.1%}")


def _mismatch(name: str, how: str) -> ValueError:
    return ValueError(
        f"obsm['X_pca'] cannot be reproduced from the reference's {name} and varm['PCs']: {how}. "
        f"Was {name} changed after the PCA, were genes dropped, or was X_pca corrected for "
        "batches? Run scanpy.pp.pca again."
    )


def _scaling(var: Any, summary: Summary, peaks: Array) -> tuple[GeneScaling, Array | None]:
    """How the PCA's input was scaled; and if it was, the genes' means before that."""
    size = len(summary.sums)
    unscaled = GeneScaling(np.zeros(size), np.ones(size), -np.inf, np.inf), None
    if "mean" not in var or "std" not in var:
        if any(str(column).startswith(("std of ", "std with mask")) for column in var):
            raise ValueError(
                "The reference was scaled with mask_obs, so its cells are not all in one form. "
                "Scale them all, and run scanpy.pp.pca again."
            )
        return unscaled
    means, deviations = (shortened(np.asarray(var[name], np.float64)) for name in ("mean", "std"))
    if not (np.isfinite(means).all() and (deviations > 0).all()):
        return unscaled

    # The genes' means and deviations now, under each thing that may have been done to them.
    expected = {
        "nothing": (means, deviations),
        "centred": (np.zeros(size), np.ones(size)),
        "not centred": (means / deviations, np.ones(size)),
    }
    found = np.array([summary.means, summary.deviations])
    gaps = {done: np.abs(found - moments).mean() for done, moments in expected.items()}
    if summary.least == 0:
        del gaps["centred"]
    done = min(gaps, key=lambda key: gaps[key])
    if done == "nothing":
        return unscaled
    high = _clipped_at(peaks, summary.n_cells)
    low = -high if done == "centred" and summary.least >= -high else -np.inf
    return GeneScaling(means * (done == "centred"), deviations, low, high), means


def _clipped_at(peaks: Array, n_cells: int) -> float:
    """The largest value, if it is a round number, or several genes stop at it; else infinity.

    Genes that just one cell expresses have equal peaks too, near the root of the number of cells.
    """
    largest = float(peaks.max())
    is_round = np.float32(round(largest, 2)) == np.float32(largest)
    is_shared = np.sum(peaks == largest) > 1 and largest < np.sqrt(n_cells) / 2
    return largest if is_round or is_shared else np.inf


def _unscaled_summary(X: Any, used: Array, scaling: GeneScaling) -> Summary:
    summary = Summary.of_genes(len(used))
    for _, block in blocks_of(X, used):
        block = dense(block)
        is_clipped = (block <= scaling.low) | (block >= scaling.high)
        values = block * scaling.scale + scaling.shift
        summary.add(np.where(is_clipped, np.ceil(values), values))  # a count stays an integer
    return summary
