"""Saved models: one plain state, written by pickle or into an ``.npz`` archive."""

from .archive import load, output_container, write_archive
from .classes import saved_by_name, unpickle
from .layout import OF_INPUT
from .state import fitted_names, restore, to_state
