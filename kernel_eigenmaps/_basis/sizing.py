"""The rules behind "auto" for the size of the basis, and its limits."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from .._core.arrays import Array, Matrix, dense
from .._core.errors import require_memory, warn
from .._core.space import Space
from .._search import local_dimension
from .centers import FLAT_DIMS, is_mostly_zero

FEW_FEATURES = 3
MAX_KERNELS = 4096
_SOLID_KERNELS = 1024
_SOLID_DIMENSION = 2.4
_FLAT_ABOVE = 2**19  # values in the centres; more are confined to a principal flat
_FEWEST_LEAN_KERNELS, _FEWEST_LEAN_ROWS = 64, 500
_SMALL_DATA_KERNELS = 720
_KERNELS_PER_COORDINATE = 64
_MOST_ACTIVE = 32
_MOST_FOLLOWING = 20  # active kernels

# What a basis is for: to find the eigenvectors on its own, to follow those that the polish finds,
# or to follow coordinates that are given.
Role: TypeAlias = Literal["solve", "polish", "follow"]


@dataclass(frozen=True)
class BasisOptions:
    n_kernels: int | str
    centers: Array | None
    n_refine: int
    bandwidth: float | str
    local_dim: int | str
    n_active: int | str | None
    normalize_kernels: bool


@dataclass(frozen=True)
class Size:
    n_kernels: int
    local_dim: int
    n_active: int  # if it is still to choose, the most that it may be
    form: Literal["plain", "flat", "sparse"]  # of the centres
    lean: bool  # whether it is placed quickly, and its distances from the rows are kept
    chooses_active: bool


def resolve_size(
    X: Matrix, shuffled: Array, space: Space, options: BasisOptions, n_components: int, role: Role
) -> tuple[Space, Size]:
    """The working space and the size of the basis, for these distinct rows of X."""
    n_rows, automatic = len(shuffled), options.n_kernels == "auto" and options.centers is None
    space, local_dim = _local_dim(space, options)
    n_active = _n_active(options, n_rows, space.n_dims, local_dim)
    n_kernels = _n_kernels(options, n_rows, n_components, space, local_dim, n_active)
    if (
        automatic
        and n_kernels > _SOLID_KERNELS
        and local_dim
        and _fills_a_volume(X, shuffled, space)
    ):
        n_kernels = max(_SOLID_KERNELS, 2 * (n_components + 1))
    n_active = min(n_active or n_kernels, n_kernels)

    form: Literal["plain", "flat", "sparse"] = "plain"
    if (
        options.centers is None
        and space.metric is None
        and options.n_refine
        and options.normalize_kernels
        and space.n_dims > FLAT_DIMS
    ):
        if not local_dim and n_active < n_kernels and is_mostly_zero(X, shuffled, space):
            form = "sparse"
        elif local_dim < FLAT_DIMS < n_rows // 2 and n_kernels * space.n_dims > _FLAT_ABOVE:
            form = "flat"

    # With few kernels or rows, the full small problem is as quick, and tells its own rank.
    fewest = max(_FEWEST_LEAN_KERNELS, 8 * n_components)
    lean = (
        role == "polish"
        and n_active < n_kernels
        and n_kernels >= fewest
        and n_rows > _FEWEST_LEAN_ROWS
    )
    if lean and automatic and not local_dim and form != "sparse" and space.metric is None:
        n_kernels = min(n_kernels, max(n_rows // 4, _SMALL_DATA_KERNELS, fewest, n_active + 1))
        n_kernels = _with_room_for(n_components, n_kernels, n_rows, space.n_dims, form)
    chooses_active = lean and options.n_active == "auto" and not local_dim and form != "sparse"
    if chooses_active:
        n_active = _MOST_ACTIVE if n_rows <= 4 * MAX_KERNELS else 20
    if role == "follow":
        n_active = min(n_active, _MOST_FOLLOWING) if options.n_active == "auto" else n_active
        lean = n_active < n_kernels
    n_dims = space.n_dims if form == "plain" else FLAT_DIMS
    if space.metric is not None:  # the centres take no more room than the rows that they are
        n_dims = min(n_dims, FLAT_DIMS)
    size = Size(n_kernels, local_dim, n_active, form, lean, chooses_active)
    _check_size(size, n_rows, n_dims, n_components)
    return space, size


def _local_dim(space: Space, options: BasisOptions) -> tuple[Space, int]:
    if space.metric is not None:
        if options.local_dim not in ("auto", 0):
            raise ValueError(
                f"local_dim={options.local_dim} needs directions, which {space.metric.label} does "
                "not give. Leave local_dim='auto', or use metric='euclidean'."
            )
        return space, 0
    if options.centers is not None:
        varying = space.varying | (options.centers != space.origin).any(axis=0)
        space = replace(space, varying=varying)
    if isinstance(options.local_dim, str):
        return space, space.n_dims if space.n_dims <= FEW_FEATURES else 0
    if options.local_dim > space.n_features:
        raise ValueError(
            f"local_dim={options.local_dim} exceeds n_features = {space.n_features}. "
            "Lower local_dim."
        )
    return (
        space.with_all_columns() if options.local_dim > space.n_dims else space,
        options.local_dim,
    )


def _n_active(options: BasisOptions, n_rows: int, n_dims: int, local_dim: int) -> int | None:
    if not isinstance(options.n_active, str):
        return options.n_active
    if not options.normalize_kernels:
        return None
    if local_dim:
        return 4 if n_dims <= FEW_FEATURES else 8
    return (
        _MOST_ACTIVE if n_rows <= 4 * MAX_KERNELS else 16
    )  # fewer once each kernel spans many rows


def _n_kernels(
    options: BasisOptions,
    n_rows: int,
    n_components: int,
    space: Space,
    local_dim: int,
    n_active: int | None,
) -> int:
    if options.centers is not None:
        return len(options.centers)
    if not isinstance(options.n_kernels, str):
        if options.n_kernels > n_rows:
            warn(
                f"n_kernels={options.n_kernels} exceeds the {n_rows} distinct rows; "
                f"using {n_rows} kernels."
            )
        return min(options.n_kernels, n_rows)
    # The cap is on J, by what its small problem costs: dense to sum, dense to factor, or sparse.
    if n_active is None:
        wanted, most = n_rows // (16 if local_dim else 4), 1024
    else:
        wanted = n_rows // (10 if local_dim else 2)
        most = MAX_KERNELS * (FEW_FEATURES + 1 if space.n_dims <= FEW_FEATURES else 1)
    wanted = min(wanted, MAX_KERNELS, most // (local_dim + 1))
    return min(max(wanted, 2 * (n_components + 1)), n_rows)


def _with_room_for(n_components: int, n_kernels: int, n_rows: int, n_dims: int, form: str) -> int:
    """Later eigenvectors vary faster, and on few rows they need more kernels than the first do.

    The wider a centre is beside its coordinates, the more it adds to the model, and the less it
    is worth.
    """
    center_size = n_dims if form == "plain" else FLAT_DIMS // 2  # those on a flat are float32
    affordable = n_kernels + n_kernels * n_components // (n_components + center_size)
    wanted = _KERNELS_PER_COORDINATE * n_components
    return max(n_kernels, min(wanted, affordable, 4 * n_rows // 5, MAX_KERNELS))


def _fills_a_volume(X: Matrix, shuffled: Array, space: Space) -> bool:
    """Whether the rows, seen at the scale of the kernels, are a solid rather than a surface.

    The Cholesky factor of a solid's small problem fills in and takes ten times as long, and a
    solid has none of the thin parts that need many kernels.
    """
    points = dense(space.apply(X[shuffled[:MAX_KERNELS]]))
    return local_dimension(points, 8) > _SOLID_DIMENSION


def _check_size(size: Size, n_rows: int, n_dims: int, n_components: int) -> None:
    block = size.local_dim + 1
    n_functions = size.n_kernels * block
    if n_components >= n_functions:
        raise ValueError(
            f"n_components={n_components} exceeds the limit of {n_functions - 1} that a basis of "
            f"{n_functions} functions allows. Lower n_components, or raise n_kernels or local_dim."
        )
    n_entries, n_frames = n_rows * size.n_active * block, size.local_dim * (size.local_dim < n_dims)
    if size.lean:
        n_bytes = 48 * (n_entries + size.n_kernels * block**2)
    elif size.n_active == size.n_kernels or n_functions <= 10 * n_components:
        n_bytes = 64 * n_functions**2  # the small problem is dense, and is solved whole
    else:
        n_coupled = 40 * size.n_active * block if n_dims <= FEW_FEATURES else n_functions
        n_bytes = 24 * n_functions * min(n_coupled, n_functions) + 24 * n_entries
    require_memory(
        n_bytes + 8 * size.n_kernels * n_dims * (3 + n_frames),
        f"A basis of {size.n_kernels:,} kernels with local_dim={size.local_dim} "
        f"({n_functions:,} functions)",
        "Lower n_kernels, local_dim, n_active or n_components.",
    )
