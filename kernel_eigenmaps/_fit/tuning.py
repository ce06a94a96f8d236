"""The numbers that shape a fit, each with what it trades.

``python -m experiments accuracy`` measures the held-out error, ``benchmark`` the time and the
model's size, and ``extension`` the blends of an extension.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._solve import Schedule, StepLimits


class Blend(NamedTuple):
    """How the kernels act together, as one of several to choose from."""

    n_active: int
    widening: float  # a factor on their automatic 2σ²
    margin: float = 1.0  # it is taken if its error is within this factor of the best
    reach: float | None = None  # of the settling, in spacings of the places; None for no settling


@dataclass(frozen=True)
class Tuning:
    # The number of kernels. More follow the graph more closely, in a larger and slower model.
    most_kernels: int = 4096
    rows_per_kernel: int = 2  # where the kernels have no slopes
    rows_per_sloped_kernel: int = 10
    rows_per_polished_kernel: int = 4  # means need only follow eigenvectors, and not find them
    small_data_kernels: int = 720  # up to so many cost little, so few rows keep one for every two
    kernels_per_coordinate: int = 64  # later eigenvectors vary faster
    most_dense_functions: int = 1024  # with all kernels active, the sums cost N J²
    rows_per_dense_function: int = 4
    solid_kernels: int = 1024  # a solid has no thin parts that need more, and is slow to factor
    solid_dimension: float = 2.4  # from which on the rows are a solid, and not a surface

    # Up to so many features the kernels have slopes. Among more, further kernels do more.
    few_features: int = 3

    # Active kernels. More average noise away; fewer map faster, and keep tight groups apart.
    active_with_few_features: int = 4
    active_with_slopes: int = 8
    most_active: int = 32
    many_rows: int = 16_384  # beyond, each kernel averages many rows itself, and fewer do:
    active_polished_on_many_rows: int = 20
    active_solved_on_many_rows: int = 16

    # The polished fit's blends, in order of preference. Five map fastest, so they may be worse.
    # A held-out row has pulled its neighbours towards itself, as an unseen row will not have.
    # That flatters narrow blends, so the widest comes next. The regression undoes blur, and so
    # bears wider kernels than the small problem does.
    polished_blends: tuple[Blend, ...] = (
        Blend(5, 1.25, 1.08),
        Blend(32, 1.25, 1.05),
        Blend(20, 1.25, 1.05),
        Blend(12, 1.25, 1.05),
    )
    # Rows lie in tight groups if the median edge is under this share of the root mean square.
    tight_share: float = 1 / 3
    # A sparse tail can look so too, so the narrow blend must do about as well as a usual one.
    tight_blends: tuple[Blend, ...] = (Blend(8, 0.2, 1.03), Blend(20, 1.0))

    # An extension's blends, from sharp to soft. A row that lands beside its true place is mostly
    # among its own kind, and one in a gap is not. So the sharper is preferred.
    extension_blends: tuple[Blend, ...] = (
        Blend(6, 0.025, 1.1),
        Blend(8, 0.064, 1.1),
        Blend(12, 0.16, 1.1),
        Blend(16, 0.4, 1.1),
        Blend(20, 1.0, 1.1),
    )
    # Where the kernels have no slopes, these are preferred: the rows settle among their places.
    settling_blends: tuple[Blend, ...] = (Blend(12, 0.3, 1.15, 0.7), Blend(8, 0.06, 1.15, 0.4))
    extension_ridge: float = 0.003  # more keeps slopes from running off, and flattens true ones
    extension_reweightings: int = 4  # each is a regression, and keeps more rows out of the gaps

    # t-SNE. Its detail ends at the kernels, so it has up to half as many again as an eigenmap.
    rows_per_picture_kernel: int = 3
    small_picture_kernels: int = 1024  # up to so many are cheap, so two rows in three get one
    tiny_picture_kernels: int = 64  # and up to so many, every row gets one
    picture_active: int = 12  # more average noise away, and keep fewer true neighbours
    picture_coarse_active: int = 3  # kernels that share a row in the affinities
    # The reach of the settling, in spacings of the places, is this factor times the square root of
    # the rows for each kernel. A short reach keeps more neighbours. But where a kernel has many
    # rows, it would show them as a clump. Past the longest, rows begin to fill the gaps.
    picture_reach: float = 0.5
    longest_picture_reach: float = 4.0
    # Kernels on a surface have too few neighbours to hold together against t-SNE's repulsion. So
    # their attraction is exaggerated: fully up to the first dimension, and not from the second on.
    surface_exaggeration: float = 4.0
    surface_dimensions: tuple[float, float] = (2.4, 2.7)
    schedule: Schedule = field(default_factory=Schedule)

    # Wide centres are confined to a principal subspace: a smaller model, with a little more error.
    subspace_dims: int = 128
    most_center_values: int = 2**19

    # Samples of the rows. More are steadier, and cost time.
    lloyd_rows_per_kernel: int = 32
    scale_rows: int = 8192  # that set the bandwidth and the novelty radius
    held_out_rows: int = 2048  # that choose the blend; at most a tenth
    blend_rows_per_kernel: int = 8  # that an extension's trial blends are fitted to
    regression_rows_per_kernel: int = 60

    # With fewer kernels or rows, Brand's full problem is as quick as the polished fit's.
    fewest_polished_kernels: int = 64
    fewest_polished_rows: int = 500
    coarse_active: int = 3  # in the polish's first guess. More take longer to sum, and save no step

    # The eigenvectors' relative error. Each step that lowers it is a few passes over the graph.
    polish_tolerance: float = 0.08  # as near as one sample's graph is to another's, with room left
    tight_tolerance: float = 1e-3  # for polish=True: far below what any basis can reproduce
    steps: StepLimits = field(default_factory=StepLimits)

    # A Dask array. Up to the first two it is fitted whole, and so with a polish.
    whole_rows: int = 2**17
    whole_values: int = 2**26
    part_rows: int = 2**17  # larger parts have truer graphs, and need larger workers
    part_values: int = 2**25
    cluster_memory_share: float = 0.25  # for the rows of one pass. Less means more passes

    # A linear projection is exact up to so many features, at a cost of their cube.
    exact_projection_size: int = 2048
    projection_dims: int = 256  # the principal directions within which a larger one is sought
    # With fewer rows for each direction it follows their noise, and misplaces new rows.
    rows_per_direction: int = 5
    fewest_directions: int = 50
