"""The compiled loops, for any processor. They have the signatures of their twins."""

from .twins import *  # noqa: F403

def has_avx2() -> bool: ...
