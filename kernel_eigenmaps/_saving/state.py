"""An estimator as plain arrays, numbers, strings, lists and dicts, and back."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import plain
from .._maps import Clusters
from .classes import CLASSES
from .fields import Field, InconsistentError, Sizes, array, bind, expect, matrix, record
from .layout import ATTRIBUTES, FITTED, LABELER, MODELS
from .migration import migrated, migrated_parameters

FORMAT_VERSION = 5
_CLUSTERING = "KernelSpectralClustering"
_ESTIMATORS = tuple(FITTED)
_ALWAYS_SET = ("n_features_in_", "labels_", "eigenvalues_", "kl_divergence_")  # where they exist
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_SPARSE = matrix("ab")


def to_state(estimator: Any) -> dict[str, Any]:
    attributes, kind = estimator._attributes_to_save(), _kind(type(estimator))
    # A subclass's parameters may be anything, so they stay as they are, among the other attributes.
    names = list(estimator.get_params(deep=False)) if is_ours(estimator) else []
    parameters = {n: _write_parameter(attributes.pop(n)) for n in names if n in attributes}
    fitted = None
    if "_model" in attributes:
        fitted = {
            n: ATTRIBUTES[n].write(attributes.pop(n)) for n in FITTED[kind] if n in attributes
        }
        fitted["model"] = _model_field(kind).write(attributes.pop("_model"))
    return {
        "format_version": FORMAT_VERSION,
        "estimator": kind,
        "parameters": parameters,
        "fitted": fitted,
        "other": attributes,  # what scikit-learn or the user has attached, such as set_output's
    }


def restore(estimator: Any, state: Any) -> None:
    _check_version(state)
    kind = _kind(type(estimator))
    try:
        expect(state.get("estimator") == kind, "estimator", f"is not {kind}")
        for name in ("parameters", "other"):
            expect(isinstance(state.get(name), dict), name, "is missing")
        expect("fitted" in state, "fitted", "is missing")
        # A parameter added after the model was saved takes its default.
        defaults = CLASSES[kind]().get_params(deep=False)
        unknown = sorted(set(state["parameters"]) - set(defaults))
        expect(
            not (unknown and is_ours(estimator)),
            "parameters",
            f"{unknown} are unknown to this release",
        )
        attributes = {
            name: _read_parameter(saved) for name, saved in migrated_parameters(state).items()
        }
        if state["fitted"] is not None:
            attributes |= _read_fitted(migrated(state), kind)
    except InconsistentError as error:
        raise ValueError(f"The saved {kind} is inconsistent: {error}.") from None
    vars(estimator).update(defaults | state["other"] | attributes)


def from_state(state: Any) -> Any:
    _check_version(state)
    if state.get("estimator") not in _ESTIMATORS:
        raise ValueError(f"The saved model is of an unknown class, {state.get('estimator')!r}.")
    estimator = CLASSES[state["estimator"]]()
    restore(estimator, state)
    return estimator


def is_ours(candidate: Any) -> bool:
    """Whether this is one of the library's estimators, and not of a subclass."""
    return any(type(candidate) is CLASSES[name] for name in _ESTIMATORS)


def fitted_names(estimator: Any) -> tuple[str, ...]:
    return FITTED[_kind(type(estimator))]


def _kind(cls: type) -> str:
    return next(name for name in _ESTIMATORS if issubclass(cls, CLASSES[name]))


def _check_version(state: Any) -> None:
    version = state.get("format_version") if isinstance(state, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError("This is not a saved kernel-eigenmaps model: it has no format_version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The model was saved in format version {version}, and this release of "
            f"kernel-eigenmaps reads up to format version {FORMAT_VERSION}. Upgrade the library."
        )


def _read_fitted(saved: Any, kind: str) -> dict[str, Any]:
    expect(isinstance(saved, dict), "fitted", "is not a record")
    always_set = [name for name in _ALWAYS_SET if name in FITTED[kind]]
    for name in (*always_set, "model"):
        expect(name in saved, name, "is missing")
    sizes: Sizes = {}
    fitted = {n: field.read(saved[n], sizes, n) for n, field in ATTRIBUTES.items() if n in saved}
    bind(sizes, "D", fitted["n_features_in_"], "n_features_in_")
    fitted["_model"] = _model_field(kind).read(saved["model"], sizes, "model")
    reads_genes = kind == "ReferenceMap" and fitted["_model"].projection is not None
    expect(not reads_genes or "feature_names_in_" in saved, "feature_names_in_", "is missing")
    expect(sizes.get("d") != 0, "model", "has no coordinates")
    expect(sizes["D"] > 0 and sizes.get("N") != 0, "fitted", "has no rows or no features")
    for name, most in {
        "labels_": sizes.get("C", 0) - 1,
        "residuals_": 1,
        "eigenvalues_": np.inf,
    }.items():
        if name in fitted:
            expect(0 <= fitted[name].min() <= fitted[name].max() <= most, name, "is out of range")
    return fitted


def _model_field(kind: str) -> Field:
    if kind != _CLUSTERING:
        return MODELS[kind]
    nested = Field(_write_parameter, lambda saved, sizes, path: _read_parameter(saved))
    parts = {"eigenmap": nested, "centers": array("Cd"), "labeler": LABELER}
    return record(Clusters, parts, _check_clusters)


def _check_clusters(clusters: Clusters, sizes: Sizes, path: str) -> None:
    eigenmap = clusters.eigenmap
    expect(sizes["C"] > 0 and hasattr(eigenmap, "transform"), path, "has no centres or eigenmap")
    if is_ours(eigenmap):
        expect(hasattr(eigenmap, "_model"), f"{path}.eigenmap", "is not fitted")
        bind(sizes, "d", eigenmap._n_features_out, f"{path}.eigenmap")
        if hasattr(eigenmap, "embedding_"):
            bind(sizes, "N", len(eigenmap.embedding_), f"{path}.eigenmap")
        bind(sizes, "D", eigenmap.n_features_in_, f"{path}.eigenmap")


def _write_parameter(value: Any) -> Any:
    """Anything that is not already plain becomes a dict that says what it was."""
    if is_ours(value):
        return {"kind": "estimator", "value": to_state(value)}
    if isinstance(value, np.random.RandomState):
        return {"kind": "RandomState", "value": value.get_state(legacy=False)}
    if isinstance(value, np.random.Generator):
        return {"kind": "Generator", "value": value.bit_generator.state}
    if sparse.issparse(value):
        return {"kind": "sparse", "value": _SPARSE.write(value.astype(np.float64))}
    if isinstance(value, dict):
        return {"kind": "dict", "value": value}
    if hasattr(value, "columns") or isinstance(value, np.ndarray):
        with suppress(TypeError, ValueError):
            return np.asarray(
                value, dtype=None if np.asarray(value).dtype.kind in "biuf" else float
            )
    return plain(value)


def _read_parameter(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    kind, value = saved.get("kind"), saved.get("value")
    if kind == "estimator":
        return from_state(value)
    if kind == "sparse":
        return _SPARSE.read(value, {}, "a sparse parameter")
    if kind in ("RandomState", "Generator"):
        return _read_generator(kind, value)
    expect(kind == "dict", "a parameter", f"is of the unknown kind {kind!r}")
    return value


def _read_generator(kind: str, state: Any) -> Any:
    known = isinstance(state, dict) and state.get("bit_generator") in _BIT_GENERATORS
    expect(known, "random_state", "has an unknown bit generator")
    bits = getattr(np.random, state["bit_generator"])()
    try:
        # NumPy takes these positions on trust, and would read outside its buffers.
        inside = 0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4
        if not inside:
            raise ValueError("its position is out of range")
        bits.state = state
        if kind == "Generator":
            return np.random.Generator(bits)
        generator = np.random.RandomState(bits)
        generator.set_state(state)
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise InconsistentError(f"random_state cannot be restored ({error})") from error
    return generator
