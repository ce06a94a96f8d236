"""From a user's ``random_state`` to the streams that a fit draws from."""

from typing import NamedTuple, TypeAlias

import numpy as np
from sklearn.utils import check_random_state

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None


class Streams(NamedTuple):
    """One stream for the graph and one for the map, so that a given graph moves no kernel."""

    graph: np.random.Generator
    map: np.random.Generator

    @classmethod
    def of(cls, random_state: Seed) -> "Streams":
        if isinstance(random_state, np.random.Generator):
            entropy = random_state.bytes(16)
        else:
            entropy = check_random_state(random_state).bytes(16)
        return cls(*np.random.default_rng(list(entropy)).spawn(2))
