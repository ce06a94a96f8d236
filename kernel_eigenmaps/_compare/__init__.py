"""`compare`, and what it is made of. The oldest pickles find both names here."""

from .comparing import compare
from .table import Comparison
