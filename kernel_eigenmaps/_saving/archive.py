"""The ``.npz`` form: a JSON header and bare arrays, so that loading runs no code."""

import io
import json
import os
import re
import struct
import tokenize
import zipfile
from typing import Any, BinaryIO

import numpy as np
from sklearn import get_config

from .._core.arrays import plain
from .._inputs.parameters import check_parameters
from .files import replacing
from .members import read_members
from .state import from_state, is_ours, to_state

_HEADER = "kernel_eigenmaps"
_OUTPUT_CONFIG = "_sklearn_output_config"  # where set_output keeps its choice
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_DAMAGE = (
    zipfile.BadZipFile,
    struct.error,
    tokenize.TokenError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def write_archive(path: str | os.PathLike[str], estimator: Any) -> None:
    if not is_ours(estimator):
        raise TypeError(f"save cannot store the subclass {type(estimator).__name__}; use joblib.")
    _check_all_parameters(estimator)  # or load would refuse the file
    arrays: dict[str, Any] = {}
    header = json.dumps(_detach(to_state(estimator), "", arrays))
    arrays[_HEADER] = np.frombuffer(header.encode(), np.uint8)
    with replacing(path) as file:
        np.savez(file, **arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that its ``save`` method wrote.

    Nothing in the file is unpickled or run, and every array is checked against the others, so
    the file may come from someone you do not trust. It must be as ``save`` wrote it, and not
    compressed since; reading then takes a few times its size. For joblib files use ``joblib.load``.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    fitted estimator

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, inconsistent, or of a newer format.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from kernel_eigenmaps import KernelEigenmap, load
    >>> from kernel_eigenmaps.datasets import make_twisted_roll
    >>> X, _ = make_twisted_roll(random_state=0)
    >>> with TemporaryDirectory() as folder:
    ...     KernelEigenmap().fit(X).save(Path(folder, "model.npz"))
    ...     load(Path(folder, "model.npz")).transform(X).shape
    (900, 2)
    """
    with open(path, "rb") as file:
        try:
            state, unused = _read_state(file if file.seekable() else io.BytesIO(file.read()))
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged, or not a model written by save(): {error}"
            ) from error
    try:
        estimator = from_state(state)
        if state["fitted"] is None:
            raise ValueError("It holds no fitted model.")
        if unused:
            raise ValueError(f"In its header, nothing refers to its member {unused[0]!r}.")
        _check_all_parameters(estimator)
    except _DAMAGE as error:
        raise ValueError(f"Cannot load {path}. {error}") from None
    return estimator


def output_container(estimator: Any) -> str:
    """What ``set_output``, or else scikit-learn's global setting, asks ``transform`` to return."""
    chosen = getattr(estimator, _OUTPUT_CONFIG, {})
    return str(chosen.get("transform", get_config()["transform_output"]))


def _check_all_parameters(estimator: Any) -> None:
    """Check each parameter on its own.

    None is checked against the fitted state, because ``set_params`` may follow ``fit``.
    """
    parameters = estimator.get_params(deep=False)
    check_parameters(parameters, estimator._rules)
    for nested in (*parameters.values(), getattr(estimator, "eigenmap_", None)):
        if is_ours(nested):
            _check_all_parameters(nested)


def _read_state(file: BinaryIO) -> tuple[Any, list[str]]:
    """The state, and the names of any members that it does not use."""
    if file.read(2) != b"PK":
        raise ValueError("it is not an .npz archive. Read a joblib file with joblib.load.")
    arrays = read_members(file)
    if _HEADER not in arrays:
        raise ValueError(f"it has no {_HEADER} header.")
    header = arrays.pop(_HEADER).tobytes()
    # Each list or dict takes about 80 bytes once it is parsed, however short its text.
    syntax = _STRING.sub(b"", header)
    if syntax.count(b"[") + syntax.count(b"{") > 1000 + len(header) // 5:
        raise ValueError("its header is nearly all brackets.")
    state = _attach(json.loads(header), arrays)
    return state, list(arrays)


def _detach(node: Any, path: str, arrays: dict[str, Any]) -> Any:
    """Move the arrays of a state into ``arrays``, leaving their names in their place."""
    node = plain(node)
    if isinstance(node, np.ndarray) and node.dtype.kind in "biuf":
        arrays[path] = node
        return {"array": path}
    if isinstance(node, dict):
        node = _trusted(_without_embedder(node))
        return {k: _detach(v, f"{path}.{k}".lstrip("."), arrays) for k, v in node.items()}
    if isinstance(node, list | tuple):
        return [_detach(item, f"{path}.{at}", arrays) for at, item in enumerate(node)]
    if node is None or isinstance(node, bool | int | float | str):
        return node
    raise TypeError(
        f"{path} is a {type(node).__name__}, which cannot be saved without a pickle; use joblib."
    )


def _attach(node: Any, arrays: dict[str, Any]) -> Any:
    """Move each array back into its place in a state. One that is asked for twice is missing."""
    if isinstance(node, dict) and list(node) == ["array"]:
        if node["array"] not in arrays:
            raise ValueError(f"its member {node['array']!r} is missing.")
        return arrays.pop(node["array"])
    if isinstance(node, dict):
        return {key: _attach(value, arrays) for key, value in _trusted(node).items()}
    return [_attach(item, arrays) for item in node] if isinstance(node, list) else node


def _without_embedder(node: dict[str, Any]) -> dict[str, Any]:
    """An extension's state without its embedder, whose library may be missing where it is used."""
    if "format_version" not in node or node.get("estimator") != "KernelExtension":
        return node
    return node | {"parameters": node["parameters"] | {"embedder": None}}


def _trusted(node: dict[str, Any]) -> dict[str, Any]:
    """A state without the attributes that others attached, which could shadow a method."""
    if "format_version" not in node or not isinstance(node.get("other"), dict):
        return node
    output = node["other"].get(_OUTPUT_CONFIG)
    if isinstance(output, dict) and not all(isinstance(kind, str) for kind in output.values()):
        raise ValueError("its set_output choice is not a name.")
    return node | {"other": {_OUTPUT_CONFIG: output} if isinstance(output, dict) else {}}
