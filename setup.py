"""Builds the compiled loops; everything else about the package is in pyproject.toml.

The same source is built twice: for any processor, and on x86-64 for those with AVX2 and FMA.
Both are optional, so that the package installs where there is no compiler.
"""

import os
import platform
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FOLDER = Path("kernel_eigenmaps", "_loops")
# Lower levels do not keep sums in vectors, but a sanitized build would take minutes at this one.
OPTIMIZATION = ["-fno-math-errno"] + (
    [] if "-fsanitize" in os.environ.get("CFLAGS", "") else ["-O3"]
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}


def extension(name: str, flags: list[str]) -> Extension:
    return Extension(
        f"kernel_eigenmaps._loops.{name}",
        [(FOLDER / f"{name}.pyx").as_posix()],
        depends=[(FOLDER / "lanes.h").as_posix()],
        include_dirs=[FOLDER.as_posix()],
        extra_compile_args=[] if sys.platform == "win32" else [*OPTIMIZATION, *flags],
    )


wanted = [extension("baseline", [])]
if platform.machine() == "x86_64":
    wanted.append(extension("avx2", ["-mavx2", "-mfma", "-ffp-contract=fast"]))
extensions = cythonize(wanted, build_dir="build", compiler_directives=DIRECTIVES)
for built in extensions:
    built.optional = True  # cythonize does not pass it on

setup(ext_modules=extensions, options={"build_ext": {"parallel": len(extensions)}})
