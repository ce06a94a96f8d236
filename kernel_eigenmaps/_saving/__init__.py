"""Saved models: one plain state, written by pickle or into an ``.npz`` archive."""

from .archive import load, write_archive
from .classes import saved_by_name, unpickle
from .state import restore, to_state

__all__ = ["load", "restore", "saved_by_name", "to_state", "unpickle", "write_archive"]
