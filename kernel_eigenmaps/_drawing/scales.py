"""Whether integers are classes, and how other numbers are spread over a colour map."""

from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array

MOST_INTEGER_CLASSES = 30  # this many distinct integers are classes, whatever they are
# More are classes if they look like the numbers of clusters: counted from -1, 0 or 1, and with few
# of them missing or used only once. A count has many such in its tail.
_MOST_CLUSTERS, _STRAY_SHARE = 1000, 0.05
_SKEWED = 0.2  # numbers are skewed if the middle four fifths span under this share of their range
_STEPS = (
    8  # skewed numbers get this many stretches of the colour map, with equally many points each
)


def are_cluster_numbers(integers: Array) -> bool:
    values, counts = np.unique(integers, return_counts=True)
    if not -1 <= values[0] <= 1 or values[-1] > _MOST_CLUSTERS:
        return False
    return bool(np.sum(counts > 1) >= (1 - _STRAY_SHARE) * (int(values[-1]) - int(values[0]) + 1))


def steps_of(numbers: Array) -> Array:
    """The values that lie evenly along the colour map: the two ends, or quantiles if skewed."""
    if not len(numbers):
        return np.array([0.0, 1.0])
    least, low, high, most = np.quantile(numbers, [0, 0.1, 0.9, 1])
    if high - low >= _SKEWED * (most - least):
        return np.array([least, most])
    # Many points may share one value, such as zero. They count as one, or would take every step.
    values, counts = np.unique(numbers, return_counts=True)
    counts[counts.argmax()] = 1
    quantiles = np.quantile(values.repeat(counts), np.linspace(0, 1, _STEPS + 1), method="lower")
    return np.unique(quantiles)


def limits_for(steps: Array) -> dict[str, Any]:
    """Keywords for ``scatter``."""
    from matplotlib.colors import FuncNorm

    if len(steps) == 2:
        return {"vmin": steps[0], "vmax": steps[1]}
    shares = np.linspace(0, 1, len(steps))
    functions = partial(np.interp, xp=steps, fp=shares), partial(np.interp, xp=shares, fp=steps)
    return {"norm": FuncNorm(functions, steps[0], steps[-1])}


def step_texts(steps: Array) -> list[str]:
    """With as few digits as tell them apart."""
    for digits in range(3, 17):
        texts = [f"{float(f'{step:.{digits}g}'):,.12g}" for step in steps]
        if len(set(texts)) == len(texts):
            break
    return texts
