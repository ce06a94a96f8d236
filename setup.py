"""Builds the compiled loops; everything else about the package is in pyproject.toml.

The same source is built twice: for any processor, and on x86-64 for those with AVX2 and FMA.
Both are optional, so that the package installs where there is no compiler.
"""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FOLDER = Path("kernel_eigenmaps", "_loops")
# Lower levels do not keep sums in vectors, but a sanitized build would take minutes at this one.
OPTIMIZATION = ["-fno-math-errno", "-fno-trapping-math"] + (
    [] if "-fsanitize" in os.environ.get("CFLAGS", "") else ["-O3"]
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    # The loops write only to their arguments and their own scratch, and their objects never change.
    "freethreading_compatible": True,
}


def extension(name: str, flags: list[str]) -> Extension:
    return Extension(
        f"kernel_eigenmaps._loops.{name}",
        [(FOLDER / f"{name}.pyx").as_posix()],
        depends=[header.as_posix() for header in FOLDER.glob("*.h")],
        include_dirs=[FOLDER.as_posix()],
        extra_compile_args=[] if sys.platform == "win32" else [*OPTIMIZATION, *flags],
    )


def is_for_x86_64() -> bool:
    """Whether the machine that is built for is that alone. It need not be the one that builds."""
    architectures = os.environ.get("ARCHFLAGS", "").split()[1::2]  # as in "-arch arm64", on macOS
    if architectures:
        return set(architectures) == {"x86_64"}
    return sysconfig.get_platform().endswith("x86_64") and sys.maxsize > 2**32


wanted = [extension("baseline", [])]
if is_for_x86_64():
    wanted.append(extension("avx2", ["-mavx2", "-mfma", "-ffp-contract=fast"]))
extensions = cythonize(wanted, build_dir="build", compiler_directives=DIRECTIVES)
for built in extensions:
    built.optional = True  # cythonize does not pass it on

setup(ext_modules=extensions, options={"build_ext": {"parallel": len(extensions)}})
