"""Saved models: one plain state, written by pickle or into an ``.npz`` archive."""

from .archive import load, output_container, write_archive
from .classes import saved_by_name, unpickle
from .layout import OF_INPUT
from .state import fitted_names, restore, to_state

__all__ = [
    "OF_INPUT",
    "fitted_names",
    "load",
    "output_container",
    "restore",
    "saved_by_name",
    "to_state",
    "unpickle",
    "write_archive",
]
