"""Running what has been exported, and comparing it with what Python gives."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from onnx import ModelProto

from ..._core.arrays import Array, dense

# A step may differ from Python by this share of a row's largest output. That is far more than the
# rounding of float32.
_STEP_TOLERANCE = 1e-3
_STEP_FLOOR = 1e-5  # it may also differ by this much absolutely, where the output is about zero


class DoesNotRunError(ValueError):
    """ONNX Runtime cannot load a graph, or run it, or it gives the wrong number of columns."""


def has_runtime() -> bool:
    return find_spec("onnxruntime") is not None


def run_graph(model: ModelProto, rows: Array | None) -> list[Array]:
    """The outputs for these rows. Without any, the graph is only loaded."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1  # we report errors ourselves
    try:
        session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, providers=["CPUExecutionProvider"]
        )
        return [] if rows is None else list(session.run(None, {"X": rows}))
    except Exception as error:  # the runtime's errors have no common base of their own
        raise DoesNotRunError(" ".join(str(error).split())[:300]) from error


def transformed(step: Any, rows: Array) -> Array:
    with np.errstate(all="ignore"):
        return dense(step.transform(with_names(step, rows.copy()))).astype(np.float64)


def with_names(step: Any, rows: Array) -> Any:
    """The rows as a frame, if the step was fitted on one. It may choose its columns by name."""
    if not hasattr(step, "feature_names_in_"):
        return rows
    from pandas import DataFrame

    return DataFrame(rows, columns=step.feature_names_in_)


def probes_of(step: Any, width: int) -> tuple[Array, Array]:
    """Probe rows that converters tend to get wrong, and the step's outputs for them in Python.

    Rows that the step refuses are left out.
    """
    rng = np.random.default_rng(0)
    usual, counts = rng.normal(size=(4, width)), rng.poisson(3, size=(2, width))
    gaps = np.where(np.eye(4, width, dtype=bool) | np.eye(4, width, width - 2, bool), np.nan, usual)
    settings = [
        v for v in step.get_params().values() if isinstance(v, int | float) and abs(v) < 1e6
    ]
    rows = [usual, counts, -np.abs(usual[:1]), np.abs(usual[:1]), 1000 * usual[:2], gaps]
    rows += [np.full((1, width), value) for value in {0, 1, *settings}]  # such as a threshold
    if categories := getattr(step, "categories_", None):
        rows += [np.array([[kinds[at] for kinds in categories]]) for at in (0, -1)]
    taken, outputs = [], []
    for row in np.vstack(rows).astype(np.float32).astype(np.float64):
        try:
            output = transformed(step, row[None])[0]
        except ValueError:  # the step refuses such a row in Python too
            continue
        if (np.abs(output) < np.finfo(np.float32).max).all() or np.isnan(row).any():
            taken.append(row)
            outputs.append(output)
    return np.array(taken), np.array(outputs)


def first_difference(rows: Array, found: Array, expected: Array) -> str:
    """A sentence on the first row for which a step's two outputs differ; empty if there is none."""
    if found.shape != expected.shape:
        raise DoesNotRunError(
            f"for {len(rows)} rows it gives shape {found.shape}, and Python {expected.shape}"
        )
    allowed = _STEP_TOLERANCE * np.abs(np.nan_to_num(expected)).max(axis=1, keepdims=True)
    agree = np.isclose(found, expected, rtol=0, atol=allowed + _STEP_FLOOR, equal_nan=True)
    at = int(agree.all(axis=1).argmin())
    return "" if agree.all() else describe_row(rows[at], found[at], expected[at])


def describe_row(row: Sequence[float] | Array, found: Array, expected: Array) -> str:
    given, theirs, ours = (
        np.array2string(np.asarray(values), precision=4, threshold=10, max_line_width=1000)
        for values in (row, found, expected)
    )
    return f"For the row {given} the graph gives {theirs}, and Python {ours}."
