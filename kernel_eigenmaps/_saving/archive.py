"""The ``.npz`` form: a JSON header and bare arrays, so that loading runs no code."""

import json
import os
import shutil
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._core.arrays import plain
from .._core.errors import require_memory
from .state import from_state, is_ours, to_state

_HEADER = "kernel_eigenmaps"
_OUTPUT_CONFIG = "_sklearn_output_config"  # where set_output keeps its choice
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    KeyError,
    TypeError,
    ValueError,
    RuntimeError,
    OverflowError,
    MemoryError,
    SyntaxError,
    tokenize.TokenError,
)


def write_archive(path: str | os.PathLike[str], estimator: Any) -> None:
    if not is_ours(estimator):
        raise TypeError(f"save cannot store the subclass {type(estimator).__name__}; use joblib.")
    arrays: dict[str, Any] = {}
    header = json.dumps(_detach(to_state(estimator), "", arrays))
    arrays[_HEADER] = np.frombuffer(header.encode(), np.uint8)

    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, temporary)
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that its ``save`` method wrote.

    Nothing in the file is unpickled or run, and every array is checked against the others, so
    the file may come from someone you do not trust. For a joblib file use ``joblib.load``.

    Raises
    ------
    ValueError
        If the file is truncated, foreign, inconsistent, or of a newer format.
    """
    with open(path, "rb") as file:
        try:
            state = _read_state(file)
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged, or not a model written by save(): {error}"
            ) from error
    try:
        return from_state(state)
    except ValueError as error:
        raise ValueError(f"Cannot load {path}. {error}") from None


def _read_state(file: BinaryIO) -> Any:
    if file.read(2) != b"PK":
        raise ValueError("it is not an .npz archive. Read a joblib file with joblib.load.")
    with zipfile.ZipFile(file) as listing:
        size = sum(entry.file_size for entry in listing.infolist())
        require_memory(size, "its content", "")
    file.seek(0)
    with np.load(file, allow_pickle=False) as archive:
        if _HEADER not in archive:
            raise ValueError(f"it has no {_HEADER} header.")
        arrays = {name: np.asarray(archive[name]) for name in archive}
    return _attach(json.loads(arrays[_HEADER].tobytes()), arrays)


def _detach(node: Any, path: str, arrays: dict[str, Any]) -> Any:
    """Move the arrays of a state into ``arrays``, leaving their names in their place."""
    node = plain(node)
    if isinstance(node, np.ndarray) and node.dtype.kind in "biuf":
        arrays[path] = node
        return {"array": path}
    if isinstance(node, dict):
        return {k: _detach(v, f"{path}.{k}".lstrip("."), arrays) for k, v in _trusted(node).items()}
    if isinstance(node, list | tuple):
        return [_detach(item, f"{path}.{at}", arrays) for at, item in enumerate(node)]
    if node is None or isinstance(node, bool | int | float | str):
        return node
    raise TypeError(
        f"{path} is a {type(node).__name__}, which cannot be saved without a pickle; use joblib."
    )


def _attach(node: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(node, dict) and list(node) == ["array"]:
        return arrays[node["array"]]
    if isinstance(node, dict):
        return {key: _attach(value, arrays) for key, value in _trusted(node).items()}
    return [_attach(item, arrays) for item in node] if isinstance(node, list) else node


def _trusted(node: dict[str, Any]) -> dict[str, Any]:
    """A state without the attributes that others attached, which could shadow a method."""
    if "format_version" not in node or not isinstance(node.get("other"), dict):
        return node
    output = node["other"].get(_OUTPUT_CONFIG)
    return node | {"other": {_OUTPUT_CONFIG: output} if isinstance(output, dict) else {}}
