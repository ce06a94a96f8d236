"""The classes that a saved file may name, by their public names.

A pickle would name a class by the private module that defines it, which could then never move.
Instead it calls `unpickle`, whose path is public, with the class's name.
"""

from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)
CLASSES: dict[str, Any] = {}


def saved_by_name(cls: Class) -> Class:
    """Register a class, and make its pickles name it so. A subclass is pickled as usual."""

    def reduce(instance: Any, protocol: int) -> Any:
        usual = object.__reduce_ex__(instance, max(protocol, 2))
        return (unpickle, (cls.__name__,), *usual[2:]) if type(instance) is cls else usual

    CLASSES[cls.__name__] = cls
    cls.__reduce_ex__ = reduce  # type: ignore[method-assign, assignment]
    return cls


def unpickle(name: str) -> Any:
    """An empty object of the library's class of this name, for pickle to fill.

    Pickles and joblib files call this as they load; a program has no need to. An unpickler that
    keeps a list of what it trusts must allow it.

    Parameters
    ----------
    name : str
        The public name of a class.

    Examples
    --------
    >>> import pickle
    >>> from kernel_eigenmaps import KernelEigenmap
    >>> b"unpickle" in pickle.dumps(KernelEigenmap())
    True
    """
    if name not in CLASSES:
        raise ValueError(f"This release has no class {name!r}. Upgrade kernel-eigenmaps.")
    return CLASSES[name].__new__(CLASSES[name])
