"""The rules behind "auto" for the size of the basis, and its limits."""

from dataclasses import dataclass, replace

from .._core.arrays import Array, Matrix, dense
from .._core.errors import require_memory, warn
from .._core.space import Space
from .._search import local_dimension

FEW_FEATURES = 3
MAX_KERNELS = 4096
SOLID_KERNELS = 1024
_SOLID_DIMENSION = 2.4


@dataclass(frozen=True)
class BasisOptions:
    n_kernels: int | str
    centers: Array | None
    n_refine: int
    bandwidth: float | str
    local_dim: int | str
    n_active: int | str | None
    normalize_kernels: bool


def resolve_local_dim(space: Space, options: BasisOptions) -> tuple[Space, int]:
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


def resolve_n_active(options: BasisOptions, n_rows: int, n_dims: int, local_dim: int) -> int | None:
    if not isinstance(options.n_active, str):
        return options.n_active
    if not options.normalize_kernels:
        return None
    if local_dim:
        return 4 if n_dims <= FEW_FEATURES else 8
    return 32 if n_rows <= 4 * MAX_KERNELS else 16  # fewer once each kernel spans many rows


def resolve_n_kernels(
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


def fills_a_volume(X: Matrix, shuffled: Array, space: Space) -> bool:
    """Whether the rows, seen at the scale of the kernels, are a solid rather than a surface.

    The Cholesky factor of a solid's small problem fills in and takes ten times as long, and a
    solid has none of the thin parts that need many kernels.
    """
    points = dense(space.apply(X[shuffled[:MAX_KERNELS]]))
    return local_dimension(points, 8) > _SOLID_DIMENSION


def check_size(
    n_rows: int, n_kernels: int, n_dims: int, local_dim: int, n_active: int, n_components: int
) -> None:
    block = local_dim + 1
    size = n_kernels * block
    if n_components >= size:
        raise ValueError(
            f"n_components={n_components} exceeds the limit of {size - 1} that a basis of {size} "
            "functions allows. Lower n_components, or raise n_kernels or local_dim."
        )
    stored = n_active < n_kernels
    coupled = min(size, 40 * n_active * block) if n_dims <= FEW_FEATURES else size
    frames = local_dim if local_dim < n_dims else 0
    require_memory(
        (24 if stored else 48) * size * coupled
        + 12 * n_rows * n_active * block * stored
        + 8 * n_kernels * n_dims * (3 + frames),
        f"A basis of {n_kernels:,} kernels with local_dim={local_dim} ({size:,} functions)",
        "Lower n_kernels, local_dim or n_active.",
    )
