"""Saved models: one plain state, written by pickle or into an ``.npz`` archive."""

from .archive import load, write_archive
from .state import restore, to_state

__all__ = ["load", "restore", "to_state", "write_archive"]
