"""Sizing the full basis: one that is large enough for Brand's problem to find the eigenvectors.

Every recipe starts from it. Brand's fit uses it as it is, and `plan` derives the others' sizes.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from .._basis import BasisOptions, is_mostly_zero
from .._core.arrays import Array, Matrix, dense
from .._core.errors import warn
from .._core.rows import Rows
from .._core.space import Space
from .._search import Search, choose_search, local_dimension
from .tuning import Tuning

Placement: TypeAlias = Literal[
    "given", "drawn rows", "spread rows", "means", "means in a subspace", "sparse means"
]


@dataclass(frozen=True)
class FullBasis:
    """The shape that the data and the parameters give to a basis, before any kernel is placed."""

    search: Search
    space: Space
    shuffled: Array  # the distinct input rows, in the order in which they are drawn
    placement: Placement
    n_kernels: int
    local_dim: int
    n_active: int
    asked: BasisOptions
    tuning: Tuning

    @classmethod
    def of(
        cls,
        rows: Rows,
        asked: BasisOptions,
        n_components: int,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> "FullBasis":
        X, distinct = rows.data, rows.distinct
        if len(distinct) > 4 * (n_components + 1):
            # An empty row is near to every other row, so it would make a poor centre.
            distinct = distinct[~rows.is_empty[rows.vertex[distinct]]]
        shuffled = rng.permutation(distinct)
        space, local_dim = _local_dim(rows.space, asked, tuning)
        most_active = _most_active(asked, len(shuffled), space.n_dims, local_dim, tuning)
        if asked.centers is not None:
            n_kernels = len(asked.centers)
        elif isinstance(asked.n_kernels, str):
            wanted = _automatic_kernels(X, shuffled, space, local_dim, most_active, tuning)
            n_kernels = min(max(wanted, 2 * (n_components + 1)), len(shuffled))
        else:
            n_kernels = _within_rows(asked.n_kernels, len(shuffled))
        n_active = min(most_active or n_kernels, n_kernels)
        return cls(
            search=choose_search(rows.points, rows.metric),
            space=space,
            shuffled=shuffled,
            placement=_placement(X, shuffled, space, asked, n_kernels, local_dim, n_active, tuning),
            n_kernels=n_kernels,
            local_dim=local_dim,
            n_active=n_active,
            asked=asked,
            tuning=tuning,
        )

    @property
    def is_sparse(self) -> bool:
        """Whether only some of the kernels are active at a point."""
        return self.n_active < self.n_kernels


def _local_dim(space: Space, asked: BasisOptions, tuning: Tuning) -> tuple[Space, int]:
    """The space that the kernels lie in, and the number of slopes that each has.

    The space gets back any constant columns that the slopes or the given centres need.
    """
    if space.metric is not None:
        if asked.local_dim not in ("auto", 0):
            raise ValueError(
                f"local_dim={asked.local_dim} needs directions, which {space.metric.label} does "
                "not give. Leave local_dim='auto', or use metric='euclidean'."
            )
        return space, 0
    if asked.centers is not None:
        space = replace(space, varying=space.varying | (asked.centers != space.origin).any(axis=0))
    if isinstance(asked.local_dim, str):
        return space, space.n_dims if space.n_dims <= tuning.few_features else 0
    if asked.local_dim > space.n_features:
        raise ValueError(
            f"local_dim={asked.local_dim} exceeds n_features = {space.n_features}. Lower local_dim."
        )
    return space.with_all_columns() if asked.local_dim > space.n_dims else space, asked.local_dim


def _most_active(
    asked: BasisOptions, n_rows: int, n_dims: int, local_dim: int, tuning: Tuning
) -> int | None:
    """How many kernels may be active at a point. None means all of them."""
    if not isinstance(asked.n_active, str):
        return asked.n_active
    if not asked.normalize_kernels:
        return None
    if local_dim and n_dims <= tuning.few_features:
        return tuning.active_with_few_features
    if local_dim:
        return tuning.active_with_slopes
    return tuning.most_active if n_rows <= tuning.many_rows else tuning.active_solved_on_many_rows


def _automatic_kernels(
    X: Matrix, shuffled: Array, space: Space, local_dim: int, n_active: int | None, tuning: Tuning
) -> int:
    """One kernel for every few rows, up to a cap on the number J of basis functions.

    The cap follows the cost of the small problem. It is lowest if all kernels are active, for then
    the sums are dense. It is highest among few features, where the Cholesky factor is sparse.
    """
    if n_active is None:
        rows_each = tuning.rows_per_dense_function * (tuning.few_features + 1 if local_dim else 1)
        most_functions = tuning.most_dense_functions
    else:
        rows_each = tuning.rows_per_sloped_kernel if local_dim else tuning.rows_per_kernel
        is_sparse = space.n_dims <= tuning.few_features
        most_functions = tuning.most_kernels * (tuning.few_features + 1 if is_sparse else 1)
    wanted = min(len(shuffled) // rows_each, tuning.most_kernels, most_functions // (local_dim + 1))
    if local_dim and wanted > tuning.solid_kernels:
        # The dimension is measured at the centres' own spacing, on as many rows as kernels.
        points = dense(space.apply(X[shuffled[: tuning.most_kernels]]))
        if local_dimension(points, 8) > tuning.solid_dimension:
            return tuning.solid_kernels
    return wanted


def _within_rows(n_kernels: int, n_rows: int) -> int:
    if n_rows < n_kernels:
        warn(f"n_kernels={n_kernels} exceeds the {n_rows} distinct rows; using {n_rows} kernels.")
    return min(n_kernels, n_rows)


def _placement(
    X: Matrix,
    shuffled: Array,
    space: Space,
    asked: BasisOptions,
    n_kernels: int,
    local_dim: int,
    n_active: int,
    tuning: Tuning,
) -> Placement:
    if asked.centers is not None:
        return "given"
    if not asked.n_refine:
        return "drawn rows"
    if space.metric is not None:
        return "spread rows"
    if not asked.normalize_kernels or space.n_dims <= tuning.subspace_dims:
        return "means"
    if not local_dim and n_active < n_kernels and is_mostly_zero(X, shuffled, space):
        return "sparse means"
    has_room = local_dim < tuning.subspace_dims < len(shuffled) // 2
    is_large = n_kernels * space.n_dims > tuning.most_center_values
    return "means in a subspace" if has_room and is_large else "means"
