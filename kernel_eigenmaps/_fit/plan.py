"""Deciding a fit before any work on it: the recipe, and the number and form of the kernels.

These rules settle every "auto" that the shape of the data can settle. They start from the sizes in
`full_basis`, and their numbers are in `tuning`. Only the blend is left open: a plan lists a few,
and the fit tries them on held-out rows.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from .._basis import BasisOptions
from .._core.arrays import Array
from .._core.errors import require_memory
from .._core.rows import Rows
from .._core.space import Space
from .._search import Search
from .._solve import require_solver_memory
from .full_basis import FullBasis, Placement
from .options import KernelOptions, TSNEOptions
from .tuning import Blend, Tuning

Recipe: TypeAlias = Literal["polished", "Brand's, then polished", "Brand's", "extension", "t-SNE"]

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
    n_active: int  # with several blends to try, this is the largest count among them
    blends: tuple[Blend, ...]  # to choose from on held-out rows, in order of preference
    basis: BasisOptions  # the parameters as the user gave them
    tuning: Tuning
    has_affine_answers: bool = False  # whether a row that settles does so among affine maps

    @property
    def regresses(self) -> bool:
        """Whether the kernels are regressed on known coordinates, with few active at a point."""
        return "Brand's" not in self.recipe and self.n_active < self.n_kernels

    @property
    def settles(self) -> bool:
        """Whether each kernel can stand for one place in a picture, so that rows can settle."""
        return self.regresses and not self.local_dim

    def __str__(self) -> str:
        counts = sorted({blend.n_active for blend in self.blends} or {self.n_active})
        return (
            f"plan: {self.recipe} fit of {len(self.shuffled):,} distinct rows; search by "
            f"{self.search}; {self.n_kernels:,} kernels on {self.placement}, with "
            f"{self.local_dim} slopes and {' or '.join(map(str, counts))} active"
        )


def plan_fit(rows: Rows, options: KernelOptions, rng: np.random.Generator) -> Plan:
    n_components = options.n_components
    require_solver_memory(len(rows.source), n_components)
    full = FullBasis.of(rows, options.basis, n_components, options.tuning, rng)
    recipe = _recipe(full, options)
    # A polished basis has only to follow the eigenvectors, so it can be smaller, and try blends.
    # Kernels with slopes, and sparse centres, keep the full basis.
    is_lean = recipe == "polished" and not full.local_dim and full.placement != "sparse means"
    n_kernels = _lean_kernels(full, n_components) if is_lean else full.n_kernels
    n_active, blends = _lean_blends(full) if is_lean else (full.n_active, ())
    return _checked(_plan(full, recipe, n_kernels, n_active, blends), n_components)


def plan_extension(
    rows: Rows, basis: BasisOptions, n_components: int, tuning: Tuning, rng: np.random.Generator
) -> Plan:
    full, offered = FullBasis.of(rows, basis, 0, tuning, rng), tuning.extension_blends
    is_picture, is_affine = n_components <= _PICTURE_COORDINATES, False
    if full.local_dim:  # kernels with slopes follow a sheet, where a sharp blend only adds steps
        offered = offered[::-1]
    elif full.is_sparse:  # in a picture, a sharp blend would pile the rows up on the kernels
        is_affine = is_picture and _has_directions(full)
        offered = _settling_blend(full, is_affine), *(offered[-1:] if is_picture else offered)
    is_automatic, widest = basis.n_active == "auto", max(blend.n_active for blend in offered)
    n_active = min(full.n_active, widest) if is_automatic else full.n_active
    may_vary = is_automatic and n_active < full.n_kernels
    blends = tuple(
        blend._replace(n_active=min(blend.n_active, n_active) if may_vary else n_active)
        for blend in offered
    )
    plan = _plan(full, "extension", full.n_kernels, n_active, blends)
    return _checked(replace(plan, has_affine_answers=is_affine), 0)


def plan_tsne(rows: Rows, options: TSNEOptions, rng: np.random.Generator) -> Plan:
    full = FullBasis.of(rows, options.basis, options.n_components, options.tuning, rng)
    n_kernels = _picture_kernels(full) if options.basis.n_kernels == "auto" else full.n_kernels
    if n_kernels <= options.n_components:
        raise ValueError(
            f"n_components={options.n_components} needs at least {options.n_components + 1} "
            f"kernels; got n_kernels={n_kernels}."
        )
    n_active = min(options.tuning.picture_active, n_kernels - 1)
    return _checked(_plan(full, "t-SNE", n_kernels, n_active, ()), 0)


def plan_following(layout: Plan) -> Plan:
    """The kernels that follow a polished picture: as many as laid it out, and with one blend."""
    is_affine = _has_directions(layout)
    blend = _settling_blend(layout, is_affine)._replace(n_active=layout.n_active)
    return replace(layout, recipe="extension", blends=(blend,), has_affine_answers=is_affine)


def _has_directions(kernels: Plan | FullBasis) -> bool:
    return kernels.space.metric is None and kernels.placement != "sparse means"


def _settling_blend(kernels: Plan | FullBasis, is_affine: bool) -> Blend:
    """The blend under which rows settle, which goes by the number of rows to a kernel.

    Affine maps spread a kernel's rows by themselves, so the blend can be as fine as the rows are
    dense. Without them it must grow wider, or those rows would pile up on the kernel's place.
    """
    tuning, rows_each = kernels.tuning, len(kernels.shuffled) / kernels.n_kernels
    crowding, (affine, plain) = min(rows_each**0.5, tuning.most_crowding), tuning.settling_blends
    if not is_affine:
        return plain._replace(widening=plain.widening * crowding)
    assert affine.reach is not None
    return affine._replace(widening=affine.widening / crowding, reach=affine.reach / crowding)


def _plan(
    full: FullBasis, recipe: Recipe, n_kernels: int, n_active: int, blends: tuple[Blend, ...]
) -> Plan:
    """What a recipe has decided, with the fields that every recipe takes from the full basis."""
    return Plan(
        recipe=recipe,
        search=full.search,
        space=full.space,
        shuffled=full.shuffled,
        placement=full.placement,
        n_kernels=n_kernels,
        local_dim=full.local_dim,
        n_active=n_active,
        blends=blends,
        basis=full.asked,
        tuning=full.tuning,
    )


def _recipe(full: FullBasis, options: KernelOptions) -> Recipe:
    if not options.polishes:
        return "Brand's"
    is_large = (
        full.n_kernels >= _fewest_polished_kernels(full.tuning, options.n_components)
        and len(full.shuffled) > full.tuning.fewest_polished_rows
    )
    is_default = options.solve.polish == "auto" and is_large and full.is_sparse
    return "polished" if is_default else "Brand's, then polished"


def _fewest_polished_kernels(tuning: Tuning, n_components: int) -> int:
    return max(tuning.fewest_polished_kernels, 8 * n_components)


def _lean_kernels(full: FullBasis, n_components: int) -> int:
    """Fewer kernels than the full basis has, unless many coordinates call for more."""
    tuning, n_rows = full.tuning, len(full.shuffled)
    if full.asked.n_kernels != "auto" or full.placement == "given" or full.space.metric is not None:
        return full.n_kernels
    enough = max(
        n_rows // tuning.rows_per_polished_kernel,
        tuning.small_data_kernels,
        _fewest_polished_kernels(tuning, n_components),
        full.n_active + 1,
    )
    lean = min(full.n_kernels, enough)

    # Later eigenvectors vary faster, and need more kernels than the first ones do. But each kernel
    # adds its centre to the model, so wide centres are granted fewer. Projected ones are float32.
    is_projected = full.placement == "means in a subspace"
    center_size = tuning.subspace_dims // 2 if is_projected else full.space.n_dims
    affordable = lean + lean * n_components // (n_components + center_size)
    wanted = tuning.kernels_per_coordinate * n_components
    return max(lean, min(wanted, affordable, 4 * n_rows // 5, tuning.most_kernels))


def _lean_blends(full: FullBasis) -> tuple[int, tuple[Blend, ...]]:
    """The most kernels that may be active, and the blends to try."""
    tuning = full.tuning
    if full.asked.n_active != "auto":
        return full.n_active, ()
    has_many_rows = len(full.shuffled) > tuning.many_rows
    most = tuning.active_polished_on_many_rows if has_many_rows else tuning.most_active
    return most, tuple(blend for blend in tuning.polished_blends if blend.n_active <= most)


def _picture_kernels(full: FullBasis) -> int:
    tuning, n_rows = full.tuning, len(full.shuffled)
    wanted = max(
        n_rows // tuning.rows_per_picture_kernel,
        min(2 * n_rows // 3, tuning.small_picture_kernels),
        min(n_rows, tuning.tiny_picture_kernels),
        # Centres that are single rows, or means of very few, cover the data less well.
        full.n_kernels if full.placement in ("sparse means", "spread rows") else 0,
    )
    return min(wanted, tuning.most_kernels)


def _checked(plan: Plan, n_components: int) -> Plan:
    """Refuse a basis that is too small for the coordinates, or too large for the memory."""
    block, n_dims = plan.local_dim + 1, plan.space.n_dims
    n_functions = plan.n_kernels * block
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
