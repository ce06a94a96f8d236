"""Writing a file so that a failure loses nothing, and nothing but its content changes."""

import io
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file whose content takes the place of that at ``path`` once the block has succeeded."""
    try:
        existing = os.stat(path)
    except FileNotFoundError:
        existing = None
    if existing is not None and not stat.S_ISREG(existing.st_mode):
        content = io.BytesIO()  # a pipe or a device must stay what it is, and cannot seek
        yield content
        with open(path, "wb") as stream:
            stream.write(content.getbuffer())
        return

    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            if existing is not None:
                _copy_ownership(existing, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_ownership(existing: os.stat_result, path: Path) -> None:
    if hasattr(os, "chown"):
        # One at a time, for a user who may not give a file away may still choose its group.
        for owner, group in ((-1, existing.st_gid), (existing.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    os.chmod(path, stat.S_IMODE(existing.st_mode))
