"""Distances that one matrix product gives, tens of times sooner than a loop over pairs."""

import numpy as np

from .arrays import Array

PRODUCT_NAMES = ("correlation", "dice", "jaccard")


def factors(name: str, rows: Array) -> Array:
    """Dense rows in the form in which they are multiplied."""
    if name != "correlation":
        return rows.astype(np.float32)  # counts of shared bits stay exact
    scaled = rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
    centered = scaled - scaled.mean(axis=1, keepdims=True)
    return np.asarray(centered / np.linalg.norm(centered, axis=1, keepdims=True).clip(1e-300))


def product_distances(name: str, queries: Array, points: Array) -> Array:
    """From each query to each point, both given as `factors`."""
    products = (queries @ points.T).astype(np.float64, copy=False)
    if name == "correlation":
        return np.asarray(1 - products)
    ones = np.ones(points.shape[1], np.float32)
    totals = np.add.outer(queries @ ones, points @ ones, dtype=np.float64)
    differing = totals - 2 * products
    compared = totals - products if name == "jaccard" else totals
    return np.asarray(differing / compared.clip(1))  # two empty rows are equal
