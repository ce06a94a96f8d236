"""`compare`, and what it is made of. The oldest pickles find both names here."""

from .table import Comparison
from .trial import compare

__all__ = ["Comparison", "compare"]
