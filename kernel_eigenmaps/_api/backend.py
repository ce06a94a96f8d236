"""Which build of the hot loops is in use."""

from .._loops import BACKEND


def backend() -> str:
    """The name of the loops that do the heavy work of every fit and ``transform``.

    The quickest that can run here are chosen when the package is imported. To force others, set
    the environment variable ``KERNEL_EIGENMAPS_BACKEND`` to their name before that; the import
    fails if they cannot run. A saved model gives the same output on all of them, to rounding.

    Returns
    -------
    str
        "avx2", compiled for x86-64 processors with AVX2 and FMA; "baseline", compiled for any
        processor; or "numpy", several times slower, where nothing was compiled. More names
        may follow.

    Examples
    --------
    >>> from kernel_eigenmaps import backend
    >>> backend() in ("avx2", "baseline", "numpy")
    True
    """
    return BACKEND
