"""The compiled loops, for processors with AVX2 and FMA. They have the signatures of their twins."""

from .twins import *  # noqa: F403
