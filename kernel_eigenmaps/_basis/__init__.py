"""The Gaussian basis z(x)."""

from .centers import Centers, SparseCenters, centers_from
from .frames import local_frames
from .gaussian import Activation, Basis, BasisOptions
from .inverse import Inverse, images_of
from .nearest_centers import NearestCenters
from .outliers import find_outliers
from .placing import (
    Placed,
    drawn_centers,
    is_mostly_zero,
    principal_subspace,
    refined_centers,
    sparse_centers,
    spread_rows,
)
from .scales import novelty_radius, two_sigma_squared_for
from .subspace import Subspace, subspace_points

__all__ = [
    "Activation",
    "Basis",
    "BasisOptions",
    "Centers",
    "Inverse",
    "NearestCenters",
    "Placed",
    "SparseCenters",
    "Subspace",
    "centers_from",
    "drawn_centers",
    "find_outliers",
    "images_of",
    "is_mostly_zero",
    "local_frames",
    "novelty_radius",
    "principal_subspace",
    "refined_centers",
    "sparse_centers",
    "spread_rows",
    "subspace_points",
    "two_sigma_squared_for",
]
