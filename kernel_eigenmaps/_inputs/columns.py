"""Checking that the columns of a query are those of the fit, where they are not named by text."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def label_texts(labels: Sequence[Any]) -> list[str]:
    """The labels as text that can be saved. 400, 400.0 and "400" are one label."""

    def text(label: Any) -> str:
        try:
            return repr(float(label))
        except (TypeError, ValueError):
            return str(label)

    return [text(label) for label in labels]


def require_same_columns(given: list[str], fitted: list[str]) -> None:
    """For as many `label_texts` on each side. Those from 0 up may only be a frame's default."""
    if given == fitted:
        return
    if sorted(given) != sorted(fitted):
        if label_texts(range(len(given))) in (given, fitted):
            return
        try:
            if np.allclose(np.array(given, float), np.array(fitted, float), 1e-6, 0):
                return
        except ValueError:  # one side has names, which scikit-learn's warning is about
            return
    at = next(at for at, pair in enumerate(zip(given, fitted, strict=True)) if pair[0] != pair[1])
    raise ValueError(
        "The feature names should match those that were passed during fit, in the same order. "
        f"Column {at} of X is labelled {given[at]}, and was {fitted[at]}. Select the columns as "
        "they were, or pass an array."
    )
