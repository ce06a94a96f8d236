"""Working out, from what scanpy leaves in an AnnData, how its genes became its components.

``pp.pca`` leaves the loadings, which are zero for the genes that it masked out, and the name of its
layer. Where those cannot project a new cell, components are made from the normalised values.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import TINY, Array, Matrix, dense, shortened, squared_norms
from .._core.errors import warn
from .._core.finite import require_finite
from .._core.principal import principal_directions
from .._inputs.rows import column_names, is_dask, read_finite
from .blocks import Summary, blocks_of, common_total, refuse_repeated, totals_of
from .model import CellTotals, GeneProjection, GeneScaling
from .scaling import UnusableError, has_shifted_zeros, scaling_of, unscaled
from .survey import Survey, every, few_of, sample_step

_ROUNDING = 1e-3  # float32 can leave an error of this share of a typical cell's length
_RANDOMIZED = 0.25  # a randomised PCA can miss this share, in directions that it has not found
_LARGEST_LOGARITHM = 30.0  # values beyond are taken not to be logarithms
# Components of our own are made as scanpy's tutorials make them.
_OWN_GENES, _OWN_COMPONENTS, _OWN_CLIP = 2000, 50, 10.0
_MEAN_BINS = 20  # a gene is variable if it varies more than those of a similar mean


class ReadReference(NamedTuple):
    genes: Array  # the names of those that the PCA used
    projection: GeneProjection
    components: Array  # (cells, P) as the projection gives them
    sample: Array  # every `sample_step`-th cell, as the PCA saw it
    key: str | None  # the components' key in obsm; None if we made them ourselves


class _Surveys(dict[str, Survey]):
    """Those of a reference's matrices, by name. Each is made once, when it is first needed."""

    def __init__(self, reference: Any) -> None:
        self._sources = {"X": reference, ".raw": reference.raw}

    def is_normalized(self, name: str) -> bool:
        """Whether its values are neither counts, nor scaled or corrected."""
        source = self._sources[name]
        if source is None or (name not in self and source.X is None):
            return False
        survey = self[name] = self.get(name) or Survey.of(source.X)
        summary = survey.summary
        if summary.is_integer or summary.has_negatives or summary.has_unit_variance:
            return False
        try:
            genes = np.arange(len(summary.sums))
            return scaling_of(survey, source.var, genes, summary, survey.few).changes_nothing
        except UnusableError:
            return False


def read_reference(reference: Any, rng: np.random.Generator) -> ReadReference:
    """No matrix is read more than twice."""
    surveys = _Surveys(reference)
    try:
        found = _with_its_pca(reference, surveys)
    except UnusableError as error:
        return _with_own_components(reference, str(error), surveys, rng)
    if found.projection.has_negatives and surveys.is_normalized(".raw"):
        return _with_own_components(reference, "its PCA read corrected values", surveys, rng)
    return found


def read_coordinates(cells: Any, key: str, whose: str, names: Array | None = None) -> Array:
    """``obsm[key]``. Of a frame, the columns of these ``names``."""
    if key not in cells.obsm:
        raise ValueError(
            f"use_rep={key!r} is no key of the {whose}'s obsm, which has {list(cells.obsm)}."
        )
    stored = cells.obsm[key]
    stored = stored.compute() if is_dask(stored) else stored
    if names is not None and (own := [str(name) for name in column_names(stored) or []]):
        if own != list(names) and (sorted(own) != sorted(names) or len(set(own)) < len(own)):
            raise ValueError(
                f"The {whose}'s obsm[{key!r}] has the columns {own}, but the reference's had "
                f"{list(names)}. To match them by position, store an array."
            )
        stored = stored if own == list(names) else stored.iloc[:, list(map(own.index, names))]
    return dense(read_finite(stored, f"The {whose}'s obsm[{key!r}]")).astype(np.float64)


def neighbor_settings(reference: Any) -> dict[str, Any]:
    return dict(reference.uns.get("neighbors", {}).get("params", {}))


def pca_key(reference: Any) -> str | None:
    """The key in obsm of the PCA that the neighbours came from, or else of the first."""
    keys = ["X_pca"] if "X_pca" in reference.obsm and "PCs" in reference.varm else []
    keys += [key for key in reference.obsm if key in reference.varm and key in reference.uns]
    wanted = neighbor_settings(reference).get("use_rep")
    return wanted if wanted in keys else next(iter(keys), None)


def _with_its_pca(reference: Any, surveys: _Surveys) -> ReadReference:
    key = pca_key(reference)
    if key is None:
        raise UnusableError("it has no PCA with loadings, such as obsm['X_pca'] and varm['PCs']")
    is_usual = key == "X_pca" and "PCs" in reference.varm
    stored = read_coordinates(reference, key, "reference")
    loadings = np.nan_to_num(np.asarray(reference.varm["PCs" if is_usual else key]))
    loadings = loadings[:, : stored.shape[1]]
    used = np.flatnonzero(loadings.any(axis=1))
    refuse_repeated(reference.var_names, loadings.any(axis=1), "reference")
    layer = reference.uns.get("pca" if is_usual else key, {}).get("params", {}).get("layer")
    X, name = (reference.layers.get(layer), f"layers[{layer!r}]") if layer else (reference.X, "X")
    if X is None or loadings.shape[1] < stored.shape[1] or not len(used):
        raise _mismatch(key, name, "that, or some of the loadings, is gone")

    loadings, summary = loadings[used].astype(np.float32), Summary.of_genes(len(used))
    products, step, sampled = np.empty(stored.shape), sample_step(len(stored), len(used)), []

    def visit(cells: slice, block: Matrix) -> None:
        block = block[:, used]
        require_finite(block, f"The reference's {name}", reference.var_names[used], cells.start)
        summary.add(block)
        products[cells] = block @ loadings.astype(np.float64)
        sampled.append(every(step, cells, block))

    survey = surveys[name] = Survey.of(X, visit)
    offset = (products - stored).mean(axis=0)
    _require_same(products - offset, stored, key, name)

    seen = np.vstack(sampled)
    sampled.clear()
    sample = few_of(seen)
    scaling = scaling_of(survey, reference.var, used, summary, sample)
    before, means, whole = summary, shortened(summary.means), survey.first
    if not scaling.changes_nothing:
        before, sample = Summary.of_genes(len(used)), unscaled(sample, scaling)
        for _, block in blocks_of(X, used):
            before.add(unscaled(dense(block), scaling))
        shifts, deviations = (np.asarray(reference.var[n], np.float64) for n in ("mean", "std"))
        means, whole = shortened(shifts[used]), whole * deviations + shifts * scaling.shift.any()
    # The recorded means are those before any clipping, and before any cells were dropped.
    was_centered = replace(before, sums=means * before.n_cells).is_centered
    if before.has_negatives and (was_centered or has_shifted_zeros(sample)):
        raise UnusableError(
            "its PCA read values that depend on the other cells: they were regressed, corrected by "
            "ComBat, or scaled without leaving var['mean'] and var['std']"
        )
    projection = _projection(scaling, loadings, offset, means, before, sample, whole, layer)
    genes = np.array(reference.var_names[used], object)
    return ReadReference(genes, projection, products - offset, seen, key)


def _require_same(found: Array, stored: Array, key: str, name: str) -> None:
    """Refuse stored components that the loadings do not reproduce.

    A randomised solver's scores may differ, but only at right angles to themselves.
    """
    misses, centered = found - stored, stored - stored.mean(axis=0)
    length = np.sqrt(squared_norms(centered).mean())
    if squared_norms(misses).max() <= (_ROUNDING * length) ** 2:
        return
    share = float(np.linalg.norm(misses)) / max(float(np.linalg.norm(centered)), TINY)
    along = np.linalg.norm(np.linalg.qr(centered)[0].T @ misses)
    if share > _RANDOMIZED or along > _ROUNDING * np.linalg.norm(misses):
        raise _mismatch(key, name, f"the two differ by {share:.1%}")


def _mismatch(key: str, name: str, how: str) -> UnusableError:
    return UnusableError(
        f"obsm[{key!r}] cannot be reproduced from its {name} and loadings ({how}), as when {name} "
        "was changed after the PCA, genes dropped, or the components corrected for batches"
    )


def _with_own_components(
    reference: Any, cause: str, surveys: _Surveys, rng: np.random.Generator
) -> ReadReference:
    name = next((name for name in ("X", ".raw") if surveys.is_normalized(name)), None)
    if name is None:
        raise ValueError(
            f"The reference cannot project new cells: {cause}. Nor does its X or .raw hold "
            "normalised values, neither counts nor scaled, to make components from. Normalise it "
            "and keep those values in .raw, or set use_rep to coordinates that queries have too."
        )
    source, survey = reference if name == "X" else reference.raw, surveys[name]
    names, used = source.var.index, _variable_genes(survey.summary, source.var, reference.var)
    refuse_repeated(names, np.isin(np.arange(len(names)), used), "reference")
    summary, step = Summary.of_genes(len(used)), sample_step(reference.n_obs, len(used))
    sampled, held = [], []  # in these few genes the cells take less memory than the fit will
    for cells, block in blocks_of(source.X, used):
        require_finite(block, f"The reference's {name}", names[used], cells.start)
        summary.add(block)
        sampled.append(every(step, cells, block))
        held.append(sparse.csr_array(block))
    means, scaled = shortened(summary.means), np.vstack(sampled)
    sample = few_of(scaled).copy()
    scaling = GeneScaling(means, shortened(summary.deviations), -_OWN_CLIP, _OWN_CLIP)
    del sampled
    scaled -= means.astype(np.float32)
    scaled /= scaling.scale.astype(np.float32)
    scaled.clip(-_OWN_CLIP, _OWN_CLIP, out=scaled)
    middle, count = scaled.mean(axis=0, dtype=float), min(_OWN_COMPONENTS, min(scaled.shape) - 1)
    loadings = principal_directions(scaled, middle, max(count, 1), rng).astype(np.float32)
    projection = _projection(
        scaling, loadings, middle @ loadings, means, summary, sample, survey.first, None
    )
    project = projection.on(np.arange(len(used)), middle)
    components = np.vstack([project(block)[0] for block in held])
    warn(
        f"ReferenceMap has made {loadings.shape[1]} components of its own, from {len(used)} genes "
        f"of the reference's {name}, because {cause}. They correct no batch effect. If queries "
        "have corrected coordinates too, set use_rep."
    )
    return ReadReference(np.array(names[used], object), projection, components, scaled, None)


def _variable_genes(summary: Summary, var: Any, chosen: Any) -> Array:
    """The columns of the genes that the analyst has ``chosen``, or else of the most variable."""
    is_candidate = summary.deviations > 1e-6 * np.abs(summary.means)
    if not is_candidate.any():
        raise ValueError("No gene varies among the reference's cells.")
    is_marked = "highly_variable" in chosen and chosen["highly_variable"].any()
    names = chosen.index[chosen["highly_variable"].to_numpy(bool)] if is_marked else chosen.index
    if (is_named := is_candidate & var.index.isin(names)).any():
        is_candidate = is_named
    candidates = np.flatnonzero(is_candidate)
    if (is_marked and is_named.any()) or len(candidates) <= _OWN_GENES:
        return candidates
    # Genes that few cells express are mostly noise, so they are ranked last.
    means, deviations = summary.means[candidates], summary.deviations[candidates]
    dispersions, scores = np.log(deviations**2 / means), np.empty(len(candidates))
    for similar in np.array_split(means.argsort(), _MEAN_BINS):
        own = dispersions[similar]
        scores[similar] = (own - own.mean()) / (own.std() or 1)
    scores[summary.n_cells * means**2 < 3 * deviations**2] = -np.inf
    return np.sort(candidates[np.argsort(-scores, kind="stable")[:_OWN_GENES]])


def _projection(
    scaling: GeneScaling,
    loadings: Array,
    offset: Array,
    means: Array,
    before: Summary,
    sample: Array,
    whole: Matrix,
    layer: str | None,
) -> GeneProjection:
    """The projection, with a description of the reference's values.

    ``before`` and ``sample`` cover the used genes, before scaling. ``whole`` has a few cells in all
    their genes.
    """
    totals = None
    if not (before.has_negatives or before.is_integer) and 0 < before.largest < _LARGEST_LOGARITHM:
        least, most = np.quantile(totals_of(sample), [0.02, 0.98])
        sizes = totals_of(sample.T)
        of_all = common_total(whole)
        totals = CellTotals(
            shortened(sizes / (sizes.sum() or 1)), float(least), float(most), of_all
        )
    return GeneProjection(
        scaling,
        loadings,
        offset,
        means,
        largest=before.largest,
        has_negatives=before.has_negatives,
        is_integer=before.is_integer,
        has_unit_variance=before.has_unit_variance,
        layer=layer and str(layer),
        totals=totals,
    )
