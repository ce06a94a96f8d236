"""Deciding a fit before any work on it: the number and the form of the kernels.

These rules settle every "auto" that the shape of the data can settle, by the numbers in `tuning`.
Only the blend is left open: a plan lists a few, and the fit tries them on held-out rows.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from .._basis import BasisOptions, is_mostly_zero
from .._core.arrays import Array, dense
from .._core.errors import require_memory, warn
from .._core.rows import Rows
from .._core.space import Space
from .._search import Search, choose_search, dimension_of
from .._solve import require_solver_memory
from .tuning import Blend, Tuning

Recipe: TypeAlias = Literal["polished", "Brand's", "extension", "t-SNE"]
Placement: TypeAlias = Literal[
    "given", "drawn rows", "spread rows", "means", "means in a subspace", "sparse means"
]

# Up to this many coordinates are a picture. Affine maps to more would outweigh the centres.
_PICTURE_COORDINATES = 3


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    search: Search
    space: Space
    shuffled: Array  # the distinct input rows, in the order in which they are drawn
    placement: Placement
    n_kernels: int
    local_dim: int
    blends: tuple[Blend, ...]  # to choose from on held-out rows, in order of preference
    basis: BasisOptions  # the parameters as the user gave them
    tuning: Tuning
    has_affine_answers: bool = False  # whether a row that settles does so among affine maps

    @property
    def n_active(self) -> int:
        return max(blend.n_active for blend in self.blends)

    @property
    def regresses(self) -> bool:
        """Whether the kernels are regressed on known coordinates, with few active at a point."""
        return self.recipe != "Brand's" and self.n_active < self.n_kernels

    @property
    def settles(self) -> bool:
        """Whether each kernel can stand for one place in a picture, so that rows can settle."""
        return self.regresses and not self.local_dim

    def __str__(self) -> str:
        counts = sorted({blend.n_active for blend in self.blends})
        return (
            f"plan: {self.recipe} fit of {len(self.shuffled):,} distinct rows; search by "
            f"{self.search}; {self.n_kernels:,} kernels on {self.placement}, with "
            f"{self.local_dim} slopes and {' or '.join(map(str, counts))} active"
        )


def plan_fit(
    recipe: Recipe,
    rows: Rows,
    asked: BasisOptions,
    n_components: int,
    tuning: Tuning,
    rng: np.random.Generator,
) -> Plan:
    n_solved = 0 if recipe == "extension" else n_components  # the basis must have more functions
    if recipe in ("polished", "Brand's"):
        require_solver_memory(len(rows.source), n_components)
    distinct = rows.distinct
    if len(distinct) > 4 * (n_solved + 1):
        # An empty row is near to every other row, so it would make a poor centre.
        distinct = distinct[~rows.is_empty[rows.vertex[distinct]]]
    shuffled = rng.permutation(distinct)
    space, local_dim = _local_dim(rows.space, asked, tuning)
    placement = _placement(rows, shuffled, space, asked, local_dim, tuning)
    search = choose_search(rows.points, rows.metric)
    plan = Plan(recipe, search, space, shuffled, placement, 0, local_dim, (), asked, tuning)
    plan = replace(plan, n_kernels=_n_kernels(plan, rows, n_solved))
    return _checked(_with_blends(plan, n_components), n_solved)


def plan_following(layout: Plan) -> Plan:
    """The kernels that follow a polished picture: as many as laid it out, and with one blend."""
    plan = replace(layout, recipe="extension", has_affine_answers=_has_directions(layout))
    return replace(plan, blends=(_settling_blend(plan)._replace(n_active=layout.n_active),))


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


def _placement(
    rows: Rows, shuffled: Array, space: Space, asked: BasisOptions, local_dim: int, tuning: Tuning
) -> Placement:
    if asked.centers is not None:
        return "given"
    if not asked.n_refine:
        return "drawn rows"
    if space.metric is not None:
        return "spread rows"
    if not asked.normalize_kernels or space.n_dims <= tuning.subspace_dims:
        return "means"
    usual = min(len(shuffled) // tuning.rows_per_kernel, tuning.most_kernels)
    n_kernels = usual if isinstance(asked.n_kernels, str) else min(asked.n_kernels, len(shuffled))
    n_active = tuning.most_active if isinstance(asked.n_active, str) else asked.n_active
    has_few_active = not local_dim and (n_active or n_kernels) < n_kernels
    if has_few_active and is_mostly_zero(rows.data, shuffled, space):
        return "sparse means"
    has_room = local_dim < tuning.subspace_dims < len(shuffled) // 2
    is_large = n_kernels * space.n_dims > tuning.most_center_values
    return "means in a subspace" if has_room and is_large else "means"


def _n_kernels(plan: Plan, rows: Rows, n_components: int) -> int:
    asked, n_rows = plan.basis, len(plan.shuffled)
    if asked.centers is not None:
        return len(asked.centers)
    if isinstance(asked.n_kernels, str):
        wanted = min(_automatic_kernels(plan, rows, n_components), plan.tuning.most_kernels)
        return min(max(wanted, 2 * (n_components + 1)), n_rows)
    if n_rows < (count := asked.n_kernels):
        warn(f"n_kernels={count} exceeds the {n_rows} distinct rows; using {n_rows} kernels.")
    return min(count, n_rows)


def _automatic_kernels(plan: Plan, rows: Rows, n_components: int) -> int:
    """One kernel for every few rows."""
    tuning, n_rows, block = plan.tuning, len(plan.shuffled), plan.local_dim + 1
    if plan.basis.has_all_active:  # the small problem is dense, and so is kept small
        rows_each = tuning.rows_per_dense_function * (tuning.few_features + 1 if block > 1 else 1)
        return min(n_rows // rows_each, tuning.most_dense_functions // block)
    if plan.local_dim:
        return _kernels_with_slopes(plan, rows)
    usual = n_rows // tuning.rows_per_kernel
    # Centres that are single rows, or means of very few, cover the data less well.
    fewest = 0 if _has_directions(plan) else usual
    if plan.recipe == "t-SNE":
        small = max(min(2 * n_rows // 3, tuning.small_picture_kernels), tuning.tiny_picture_kernels)
        return max(n_rows // tuning.rows_per_picture_kernel, small, fewest)
    if plan.recipe != "polished" or fewest:
        return usual
    # Later eigenvectors vary faster, and need more kernels than the first ones do. But each kernel
    # adds its centre to the model, so wide centres are granted fewer. Projected ones are float32.
    lean = max(n_rows // tuning.rows_per_polished_kernel, min(usual, tuning.small_data_kernels))
    is_projected = plan.placement == "means in a subspace"
    center_size = tuning.subspace_dims // 2 if is_projected else plan.space.n_dims
    affordable = lean + lean * n_components // (n_components + center_size)
    return max(lean, min(tuning.kernels_per_coordinate * n_components, affordable, 4 * n_rows // 5))


def _kernels_with_slopes(plan: Plan, rows: Rows) -> int:
    """Among few features the small problem is sparse, and may have more functions."""
    tuning, wanted = plan.tuning, len(plan.shuffled) // plan.tuning.rows_per_sloped_kernel
    if plan.space.n_dims > tuning.few_features:
        wanted = min(wanted, tuning.most_kernels // (plan.local_dim + 1))
    if wanted <= tuning.solid_kernels:
        return wanted
    # The dimension is measured at the centres' own spacing, on as many rows as kernels.
    points = dense(plan.space.apply(rows.data[plan.shuffled[: tuning.most_kernels]]))
    return tuning.solid_kernels if dimension_of(points) > tuning.surface_dimensions[0] else wanted


def _with_blends(plan: Plan, n_components: int) -> Plan:
    tuning, asked = plan.tuning, plan.basis
    most = _most_active(plan)
    plan = replace(plan, blends=(Blend(most, 1.0),))
    if plan.recipe == "extension":
        offered = tuning.picture_blends[2:]
        if (
            plan.local_dim
        ):  # kernels with slopes follow a sheet, where a sharp blend only adds steps
            offered = offered[::-1]
        elif plan.settles:  # in a picture, a sharp blend would pile the rows up on the kernels
            is_picture = n_components <= _PICTURE_COORDINATES
            plan = replace(plan, has_affine_answers=is_picture and _has_directions(plan))
            offered = _settling_blend(plan), *(offered[-1:] if is_picture else offered)
    elif plan.recipe == "polished" and plan.settles and plan.placement != "sparse means":
        if asked.n_active != "auto":
            return plan
        offered = tuning.smooth_blends
        if len(plan.shuffled) > tuning.rows_per_steady_kernel * plan.n_kernels:
            most = min(most, tuning.active_on_many_rows[0])
    else:
        return plan
    may_vary = asked.n_active == "auto" and plan.regresses
    blends = (
        Blend(
            min(blend.n_active, most) if may_vary else most,
            blend.widening if asked.bandwidth == "auto" else 1.0,
            *blend[2:],
        )
        for blend in offered
    )
    return replace(plan, blends=tuple(dict.fromkeys(blends)))


def _most_active(plan: Plan) -> int:
    """How many kernels may be active at a point."""
    tuning, asked, n_kernels = plan.tuning, plan.basis, plan.n_kernels
    if plan.recipe == "t-SNE":
        return min(tuning.picture_active, n_kernels - 1)
    if asked.has_all_active:
        return n_kernels
    if isinstance(asked.n_active, int):
        most = asked.n_active
    elif plan.local_dim:
        has_few = plan.space.n_dims <= tuning.few_features
        most = tuning.active_with_few_features if has_few else tuning.active_with_slopes
    else:
        fewer = tuning.active_on_many_rows[0 if plan.recipe == "polished" else 1]
        most = fewer if len(plan.shuffled) > tuning.many_rows else tuning.most_active
    return min(most, n_kernels)


def _has_directions(plan: Plan) -> bool:
    return plan.space.metric is None and plan.placement != "sparse means"


def _settling_blend(plan: Plan) -> Blend:
    """The blend under which rows settle, which goes by the number of rows to a kernel.

    Affine maps spread a kernel's rows by themselves, so the blend can be as fine as the rows are
    dense. Without them it must grow wider, or those rows would pile up on the kernel's place.
    """
    tuning, rows_each = plan.tuning, len(plan.shuffled) / plan.n_kernels
    crowding, (affine, plain) = min(rows_each**0.5, tuning.most_crowding), tuning.picture_blends[:2]
    if not plan.has_affine_answers:
        return plain._replace(widening=plain.widening * crowding)
    assert affine.reach is not None
    return affine._replace(widening=affine.widening / crowding, reach=affine.reach / crowding)


def _checked(plan: Plan, n_components: int) -> Plan:
    """Refuse a basis that is too small for the coordinates, or too large for the memory."""
    block, n_dims = plan.local_dim + 1, plan.space.n_dims
    n_functions = plan.n_kernels * block
    if n_components >= n_functions and plan.recipe == "t-SNE":
        raise ValueError(
            f"n_components={n_components} needs at least {n_components + 1} kernels; "
            f"got n_kernels={plan.n_kernels}."
        )
    if n_components >= n_functions:
        raise ValueError(
            f"n_components={n_components} exceeds the limit of {n_functions - 1} that a basis of "
            f"{n_functions} functions allows. Lower n_components, or raise n_kernels or local_dim."
        )
    if plan.space.metric or plan.placement in ("means in a subspace", "sparse means"):
        n_dims = min(n_dims, plan.tuning.subspace_dims)
    n_entries = len(plan.shuffled) * plan.n_active * block
    if plan.regresses:
        n_bytes = 48 * (n_entries + plan.n_kernels * block**2)
    elif plan.recipe != "Brand's":  # every kernel is active, and only a sample of Z is held
        n_sampled = 2 * plan.tuning.regression_rows_per_kernel * plan.n_kernels
        n_bytes = 24 * min(len(plan.shuffled), n_sampled) * n_functions
    elif plan.n_active == plan.n_kernels or n_functions <= 10 * n_components:
        n_bytes = 64 * n_functions**2  # the small problem is dense, and is solved whole
    else:
        is_sparse = n_dims <= plan.tuning.few_features
        n_coupled = min(40 * plan.n_active * block, n_functions) if is_sparse else n_functions
        n_bytes = 24 * (n_functions * n_coupled + n_entries)
    n_frame_rows = plan.local_dim if plan.local_dim < n_dims else 0
    require_memory(
        n_bytes + 8 * plan.n_kernels * n_dims * (3 + n_frame_rows),
        f"A basis of {plan.n_kernels:,} kernels with local_dim={plan.local_dim} "
        f"({n_functions:,} functions)",
        "Lower n_kernels, local_dim, n_active or n_components.",
    )
    return plan
