"""Reading the arrays of an ``.npz`` file that may be damaged or hostile.

``numpy.load`` believes an array's header. It allocates what that claims, and stops reading where
that says, which may be before the end at which the checksum is compared.
"""

import io
import math
import zipfile
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from .._core.arrays import Array
from .._core.errors import require_memory


def read_members(file: BinaryIO) -> dict[str, Array]:
    file_size = file.seek(0, io.SEEK_END)
    require_memory(2 * file_size, "its content", "")
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        for member in members:
            if member.compress_type != zipfile.ZIP_STORED:
                raise ValueError(f"its member {member.filename!r} is compressed.")
            if not member.filename.endswith(".npy") or member.compress_size != member.file_size:
                raise ValueError(f"its member {member.filename!r} is not an array.")
        if len({member.filename for member in members}) < len(members):
            raise ValueError("two of its members have one name.")
        if sum(member.file_size for member in members) > file_size:
            raise ValueError("its members claim more bytes than it has.")
        return {
            m.filename.removesuffix(".npy"): _array(archive.read(m), m.filename) for m in members
        }


def _array(content: bytes, name: str) -> Array:
    stream = io.BytesIO(content)
    if npy.read_magic(stream) != (1, 0):
        raise ValueError(f"its member {name!r} is of another version of .npy.")
    shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"its member {name!r} holds no numbers, and allow_pickle is never on.")
    if (
        min(shape, default=0) < 0
        or math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError(f"its member {name!r} is not as long as its shape says.")
    values = np.frombuffer(content, dtype, offset=stream.tell()).copy()
    return values.reshape(shape, order="F" if is_fortran else "C")
