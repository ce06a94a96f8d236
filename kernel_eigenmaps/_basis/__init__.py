"""The Gaussian basis z(x)."""

from .centers import Centers, SparseCenters, centers_from
from .frames import local_frames
from .gaussian import Activation, Basis, BasisOptions
from .inverse import Inverse, images_of
from .mixing import FEWEST_TO_MIX, Means, could_be_rows
from .nearest_centers import NearestCenters
from .outliers import find_outliers
from .placing import (
    Among,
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
