"""The numbers that size and tune a fit, each with what it trades.

``python -m experiments accuracy`` measures the held-out error, ``benchmark`` the time and the
model's size, and ``extension`` the blends of an extension.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._solve import Schedule, StepLimits


class Blend(NamedTuple):
    """One way for the kernels to act together. A fit tries several on held-out rows."""

    n_active: int
    widening: float  # the factor on the kernels' automatic 2σ²
    margin: float = 1.0  # the blend is good enough if its error is within this factor of the rest
    reach: float | None = None  # the settling's reach, in spacings of the places; None for none
    caution: float = 0.0  # the standard errors by which it must keep within its margin


@dataclass(frozen=True)
class Tuning:
    # The number of kernels. More follow the graph more closely, in a larger and slower model.
    most_kernels: int = 4096
    rows_per_kernel: int = 2  # for kernels without slopes
    rows_per_sloped_kernel: int = 10
    # A polished fit needs fewer kernels, for they only follow eigenvectors that are already known.
    rows_per_polished_kernel: int = 4
    small_data_kernels: int = 720  # so many are cheap, so it keeps to `rows_per_kernel` up to here
    kernels_per_coordinate: int = 64  # later eigenvectors vary faster, and need more kernels
    # If every kernel is active, summing the small problem costs N J². So J is kept small.
    most_dense_functions: int = 1024
    rows_per_dense_function: int = 4
    # Rows that fill a solid get at most this many kernels. A solid has no thin parts to resolve,
    # and its small problem is slow to factor.
    solid_kernels: int = 1024

    # Kernels get slopes if the data has at most this many features. With more features, further
    # kernels lower the error more than slopes of the same total size do.
    few_features: int = 3

    # The number of kernels that are active at a point. More average noise away. Fewer map faster,
    # and keep tight groups apart.
    active_with_few_features: int = 4
    active_with_slopes: int = 8
    most_active: int = 32
    # With more rows than this, each centre is itself a mean of many rows, and has little noise.
    # Fewer active kernels then suffice: in a polished eigenmap, and in any other fit.
    many_rows: int = 16_384
    active_on_many_rows: tuple[int, int] = (20, 16)

    # The blends for eigenvectors, in order of preference. One of five kernels is the quickest to
    # evaluate, and keeps tight groups apart; but it is poor on noisy data, so chance must not
    # choose it. And the trial flatters it: a held-out row was still in the graph, and has pulled
    # its neighbours towards itself.
    smooth_blends: tuple[Blend, ...] = (Blend(5, 0.3, 1.08, caution=3.0), Blend(32, 1.25))
    # With more rows than this to a kernel, those blends too keep to `active_on_many_rows`.
    rows_per_steady_kernel: float = 3.5
    # The blends for pictures. The first two settle: among affine maps, and among mere places, for
    # one row to a kernel. The others go from sharp to soft. A sharp blend's misses mostly land
    # within the right cluster, while those of a soft one land in the gaps.
    picture_blends: tuple[Blend, ...] = (
        Blend(12, 0.6, 1.15, reach=1.0),
        Blend(12, 0.1, 1.15, reach=2.6),
        Blend(6, 0.025, 1.1),
        Blend(8, 0.064, 1.1),
        Blend(12, 0.16, 1.1),
        Blend(16, 0.4, 1.1),
        Blend(20, 1.0, 1.1),
    )
    # Blends and reaches go by the square root of the rows to a kernel, up to this. Beyond it, rows
    # would begin to fill the gaps, or to show as spots.
    most_crowding: float = 6.0
    # The penalty on an extension's slopes. A larger one tames wild slopes, and flattens true ones.
    extension_ridge: float = 0.003
    # Each reweighting costs a regression, and keeps more rows out of the gaps between clusters.
    extension_reweightings: int = 4

    # A t-SNE picture varies faster than an eigenmap, so it gets more kernels.
    rows_per_picture_kernel: int = 3
    # Small data gets two kernels for every three rows, until there are this many.
    small_picture_kernels: int = 1024
    tiny_picture_kernels: int = 64  # data with at most this many rows gets a kernel on each
    # More active kernels average noise away in a picture, but a row keeps fewer true neighbours.
    picture_active: int = 12
    # Without a polish, the settling's reach in spacings of the places, for one row to a kernel. A
    # short reach keeps more neighbours, but it draws the many rows of one kernel as a clump.
    picture_reach: float = 0.5
    # Points on a surface have too few neighbours to hold together against t-SNE's repulsion.
    surface_exaggerations: tuple[float, float] = (4.0, 16.0)  # of such kernels, and of such rows
    surface_dimensions: tuple[float, float] = (2.5, 2.7)  # a surface fades into a solid over these
    schedule: Schedule = field(default_factory=Schedule)

    # If the centres would hold more than `most_center_values` numbers, they are confined to this
    # many principal directions. That gives a smaller model, with a little more error.
    subspace_dims: int = 128
    most_center_values: int = 2**19

    # The sizes of samples of the rows. A larger sample gives a steadier answer, and costs time.
    lloyd_rows_per_kernel: int = 32  # for the k-means steps that move the centres
    scale_rows: int = 8192  # for setting the bandwidth and the novelty radius
    held_out_rows: int = 2048  # for choosing the blend; never more than a tenth of the rows
    blend_rows_per_kernel: int = 8  # for fitting each blend that is tried
    regression_rows_per_kernel: int = 60  # for fitting V to polished eigenvectors, or to a picture

    # The active kernels in the small matrices that start a polish. More would take longer to sum,
    # and would save no step of it.
    coarse_active: int = 3
    # The polish stops at this relative error of the eigenvectors. The eigenvectors of two samples
    # of the same data differ by more. Each further step would cost a few passes over the graph.
    polish_tolerance: float = 0.08
    tight_tolerance: float = 5e-4  # for polish=True: far below what any basis can reproduce
    steps: StepLimits = field(default_factory=StepLimits)

    # A Dask array within both of these sizes is fitted in memory. A stream holds as many values.
    whole_rows: int = 10**6
    whole_values: int = 2**26
    # More rows are split into parts. Larger parts have truer graphs, but need more memory.
    part_rows: int = 2**17
    part_values: int = 2**25  # on a worker
    # A part of a Dask array takes fewer neighbours, so that its edges are about as short as those
    # among all the rows. With fewer than this, its graph would fall apart.
    fewest_part_neighbors: int = 4
    # The rows of one pass may fill this share of the workers' memory. Less means more passes.
    cluster_memory_share: float = 0.25

    # LPP is exact for up to this many features, at a cost that grows with their cube. Wider data
    # is first reduced to at most `projection_dims` principal directions.
    exact_projection_size: int = 2048
    projection_dims: int = 256
    # With fewer rows than this for each direction, LPP follows their noise, and misplaces new rows.
    rows_per_direction: int = 5
    fewest_directions: int = 50
