"""The hot loops. Those in each ``.pxi`` file have their plain twins in the ``.py`` file beside it.

`loops` is one of three modules with the same names: `avx2` and `baseline`, which are compiled, and
`twins`. The twins' docstrings say what each loop does. A compiled loop releases the GIL, starts no
threads, and raises an error for arguments that would take it outside its arrays.
"""

import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING

from . import twins
from .sets import set_distances
from .settling import SETTLING_STEPS

__all__ = ["BACKEND", "NOT_COMPILED", "SETTLING_STEPS", "load", "loops", "set_distances", "twins"]

_VARIABLE = "KERNEL_EIGENMAPS_BACKEND"
_MODULES = {"avx2": "avx2", "baseline": "baseline", "numpy": "twins"}  # the quickest first


def load(name: str) -> ModuleType:
    """The loops of one backend, or an ImportError that says why they cannot run here."""
    if name not in _MODULES:
        raise ImportError(f"there is no such backend. Choose from {', '.join(_MODULES)}")
    # Merely to import it could crash a processor that lacks the instructions.
    if name == "avx2" and not load("baseline").has_avx2():
        raise ImportError("this processor has no AVX2 with FMA")
    try:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    except ModuleNotFoundError:
        raise ImportError(f"the compiled loops are missing from {__path__[0]}") from None


def _chosen() -> tuple[str, str]:
    """The backend's name; and if that is "numpy" for want of a compiled one, the reason."""
    if forced := os.environ.get(_VARIABLE):
        try:
            load(forced)
        except ImportError as error:
            raise ImportError(f"{_VARIABLE}={forced!r} cannot be used: {error}.") from None
        return forced, ""
    for name in ("avx2", "baseline"):
        try:
            load(name)
        except ImportError as error:
            reason = str(error)
        else:
            return name, ""
    return "numpy", reason


BACKEND, NOT_COMPILED = _chosen()
if TYPE_CHECKING:
    from . import twins as loops
else:
    loops = load(BACKEND)
