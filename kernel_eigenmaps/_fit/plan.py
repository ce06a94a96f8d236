"""Deciding a fit before any work on it: the recipe, and the number and form of the kernels.

These are the rules behind every "auto" that the shape of the data can settle. Their numbers are in
`tuning`. Only the blend is left open, as a few to choose from.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from .._basis import BasisOptions, is_mostly_zero
from .._core.arrays import Array, Matrix, dense
from .._core.errors import require_memory, warn
from .._core.rows import Rows
from .._core.space import Space
from .._search import Search, choose_search, local_dimension
from .._solve import require_solver_memory
from .options import KernelOptions, TSNEOptions
from .tuning import Blend, Tuning

Recipe: TypeAlias = Literal["polished", "Brand's, then polished", "Brand's", "extension", "t-SNE"]
CenterForm: TypeAlias = Literal[
    "given", "drawn rows", "spread rows", "means", "means in a subspace", "sparse means"
]


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    search: Search
    space: Space
    shuffled: Array  # the distinct input rows, in the order in which they are drawn
    center_form: CenterForm
    n_kernels: int
    local_dim: int
    n_active: int  # if there are blends, the most that any has
    blends: tuple[Blend, ...]  # to choose from on held-out rows, in order of preference
    basis: BasisOptions  # as they were asked for
    tuning: Tuning

    @property
    def regresses(self) -> bool:
        """Whether the kernels act a few at a time, and need not resolve the eigenvectors."""
        return "Brand's" not in self.recipe and self.n_active < self.n_kernels

    @property
    def settles(self) -> bool:
        """Whether each kernel can stand for one place in a picture, so that rows can settle."""
        return self.regresses and not self.local_dim

    def __str__(self) -> str:
        counts = sorted({blend.n_active for blend in self.blends} or {self.n_active})
        return (
            f"plan: {self.recipe} fit of {len(self.shuffled):,} distinct rows; search by "
            f"{self.search}; {self.n_kernels:,} kernels on {self.center_form}, with "
            f"{self.local_dim} slopes and {' or '.join(map(str, counts))} active"
        )


def plan_fit(
    rows: Rows, options: KernelOptions, rng: np.random.Generator, has_one_graph: bool = True
) -> Plan:
    """For an eigenmap. Without one graph of all the rows, there is nothing to polish on."""
    basis, polish, n_components = options.basis, options.solve.polish, options.solve.n_components
    if has_one_graph:
        require_solver_memory(len(rows.source), n_components)
    plan, tuning = _plan_of_brand(rows, basis, n_components, options.tuning, rng), options.tuning

    # "auto" leaves the paper's own bases as they are, for they are chosen to see its method.
    is_of_the_paper = not basis.normalize_kernels or basis.n_active is None
    if not has_one_graph or not polish or (polish == "auto" and is_of_the_paper):
        return _checked(plan, n_components)
    fewest = max(tuning.fewest_polished_kernels, 8 * n_components)
    is_large = plan.n_kernels >= fewest and len(plan.shuffled) > tuning.fewest_polished_rows
    if polish == "auto" and is_large and plan.n_active < plan.n_kernels:
        return _checked(_polished(plan, n_components, fewest), n_components)
    return _checked(replace(plan, recipe="Brand's, then polished"), n_components)


def plan_extension(
    rows: Rows, basis: BasisOptions, tuning: Tuning, rng: np.random.Generator
) -> Plan:
    plan = replace(_plan_of_brand(rows, basis, 0, tuning, rng), recipe="extension")
    blends = tuning.extension_blends
    if plan.local_dim:  # kernels with slopes follow a sheet, where sharpness only adds steps
        blends = blends[::-1]
    if plan.settles:
        blends = tuning.settling_blends + blends
    if basis.n_active == "auto":
        plan = replace(plan, n_active=min(plan.n_active, max(blend.n_active for blend in blends)))
    if basis.n_active == "auto" and plan.regresses:
        blends = tuple(b._replace(n_active=min(b.n_active, plan.n_active)) for b in blends)
    else:
        blends = tuple(blend._replace(n_active=plan.n_active) for blend in blends)
    return _checked(replace(plan, blends=blends), 0)


def plan_tsne(rows: Rows, options: TSNEOptions, rng: np.random.Generator) -> Plan:
    tuning = options.tuning
    plan = _plan_of_brand(rows, options.basis, options.n_components, tuning, rng)
    n_rows, n_kernels = len(plan.shuffled), plan.n_kernels
    if options.basis.n_kernels == "auto":
        wanted = max(
            n_rows // tuning.rows_per_picture_kernel,
            min(2 * n_rows // 3, tuning.small_picture_kernels),
            min(n_rows, tuning.tiny_picture_kernels),
            # Centres that are single rows, or nearly, cover the data less well than means do.
            n_kernels if plan.center_form in ("sparse means", "spread rows") else 0,
        )
        n_kernels = min(wanted, tuning.most_kernels)
    if n_kernels <= options.n_components:
        raise ValueError(
            f"n_components={options.n_components} needs at least {options.n_components + 1} "
            f"kernels; got n_kernels={n_kernels}."
        )
    n_active = min(tuning.picture_active, n_kernels - 1)
    return _checked(replace(plan, recipe="t-SNE", n_kernels=n_kernels, n_active=n_active), 0)


def _plan_of_brand(
    rows: Rows, basis: BasisOptions, n_components: int, tuning: Tuning, rng: np.random.Generator
) -> Plan:
    """A basis that is large enough to find the eigenvectors on its own."""
    distinct = rows.distinct
    if len(distinct) > 4 * (n_components + 1):  # an empty centre would be near to every row
        distinct = distinct[~rows.is_empty[rows.vertex[distinct]]]
    shuffled = rng.permutation(distinct)
    space, local_dim = _local_dim(rows.space, basis, tuning)
    n_active = _n_active(basis, len(shuffled), space.n_dims, local_dim, tuning)

    if basis.centers is not None:
        n_kernels = len(basis.centers)
    elif isinstance(basis.n_kernels, str):
        n_kernels = _automatic_kernels(rows.data, shuffled, space, local_dim, n_active, tuning)
        n_kernels = min(max(n_kernels, 2 * (n_components + 1)), len(shuffled))
    else:
        n_kernels = min(basis.n_kernels, len(shuffled))
        if n_kernels < basis.n_kernels:
            warn(
                f"n_kernels={basis.n_kernels} exceeds the {n_kernels} distinct rows; "
                f"using {n_kernels} kernels."
            )
    plan = Plan(
        recipe="Brand's",
        search=choose_search(rows.points, rows.metric),
        space=space,
        shuffled=shuffled,
        center_form="means",
        n_kernels=n_kernels,
        local_dim=local_dim,
        n_active=min(n_active or n_kernels, n_kernels),
        blends=(),
        basis=basis,
        tuning=tuning,
    )
    return replace(plan, center_form=_center_form(rows.data, plan))


def _polished(plan: Plan, n_components: int, fewest_kernels: int) -> Plan:
    """Such a basis has only to follow the eigenvectors, so it can be smaller, and try blends."""
    tuning, n_rows, n_kernels = plan.tuning, len(plan.shuffled), plan.n_kernels
    plan = replace(plan, recipe="polished")
    if plan.local_dim or plan.center_form == "sparse means":
        return plan
    if plan.basis.n_kernels == "auto" and plan.basis.centers is None and plan.space.metric is None:
        enough = max(n_rows // tuning.rows_per_polished_kernel, tuning.small_data_kernels)
        n_kernels = min(n_kernels, max(enough, fewest_kernels, plan.n_active + 1))
        plan = replace(plan, n_kernels=_with_room_for(n_components, n_kernels, plan))
    if plan.basis.n_active != "auto":
        return plan
    most = tuning.most_active if n_rows <= tuning.many_rows else tuning.active_polished_on_many_rows
    blends = tuple(blend for blend in tuning.polished_blends if blend.n_active <= most)
    return replace(plan, n_active=most, blends=blends)


def _local_dim(space: Space, basis: BasisOptions, tuning: Tuning) -> tuple[Space, int]:
    """The slopes of a kernel, and a space with the columns that they and given centres need."""
    if space.metric is not None:
        if basis.local_dim not in ("auto", 0):
            raise ValueError(
                f"local_dim={basis.local_dim} needs directions, which {space.metric.label} does "
                "not give. Leave local_dim='auto', or use metric='euclidean'."
            )
        return space, 0
    if basis.centers is not None:
        space = replace(space, varying=space.varying | (basis.centers != space.origin).any(axis=0))
    if isinstance(basis.local_dim, str):
        return space, space.n_dims if space.n_dims <= tuning.few_features else 0
    if basis.local_dim > space.n_features:
        raise ValueError(
            f"local_dim={basis.local_dim} exceeds n_features = {space.n_features}. Lower local_dim."
        )
    return space.with_all_columns() if basis.local_dim > space.n_dims else space, basis.local_dim


def _n_active(
    basis: BasisOptions, n_rows: int, n_dims: int, local_dim: int, tuning: Tuning
) -> int | None:
    """None means all the kernels."""
    if not isinstance(basis.n_active, str):
        return basis.n_active
    if not basis.normalize_kernels:
        return None
    if local_dim and n_dims <= tuning.few_features:
        return tuning.active_with_few_features
    if local_dim:
        return tuning.active_with_slopes
    return tuning.most_active if n_rows <= tuning.many_rows else tuning.active_solved_on_many_rows


def _automatic_kernels(
    X: Matrix, shuffled: Array, space: Space, local_dim: int, n_active: int | None, tuning: Tuning
) -> int:
    # The cap is on J, by what its small problem costs: dense to sum, dense to factor, or sparse.
    if n_active is None:
        rows_each = tuning.rows_per_dense_function * (tuning.few_features + 1 if local_dim else 1)
        most_functions = tuning.most_dense_functions
    else:
        rows_each = tuning.rows_per_sloped_kernel if local_dim else tuning.rows_per_kernel
        is_sparse = space.n_dims <= tuning.few_features
        most_functions = tuning.most_kernels * (tuning.few_features + 1 if is_sparse else 1)
    wanted = min(len(shuffled) // rows_each, tuning.most_kernels, most_functions // (local_dim + 1))
    if local_dim and wanted > tuning.solid_kernels:
        points = dense(space.apply(X[shuffled[: tuning.most_kernels]]))  # as dense as the centres
        if local_dimension(points, 8) > tuning.solid_dimension:
            return tuning.solid_kernels
    return wanted


def _with_room_for(n_components: int, n_kernels: int, plan: Plan) -> int:
    """Later eigenvectors vary faster, and on few rows they need more kernels than the first do.

    The wider a centre is beside its coordinates, the more it adds to the model, and the less it
    is worth.
    """
    tuning, center_size = plan.tuning, plan.space.n_dims
    if plan.center_form == "means in a subspace":
        center_size = tuning.subspace_dims // 2  # they are float32
    affordable = n_kernels + n_kernels * n_components // (n_components + center_size)
    wanted = tuning.kernels_per_coordinate * n_components
    most = min(4 * len(plan.shuffled) // 5, tuning.most_kernels)
    return max(n_kernels, min(wanted, affordable, most))


def _center_form(X: Matrix, plan: Plan) -> CenterForm:
    basis, space, tuning = plan.basis, plan.space, plan.tuning
    if basis.centers is not None:
        return "given"
    if not basis.n_refine:
        return "drawn rows"
    if space.metric is not None:
        return "spread rows"
    if not basis.normalize_kernels or space.n_dims <= tuning.subspace_dims:
        return "means"
    may_be_sparse = not plan.local_dim and plan.n_active < plan.n_kernels
    if may_be_sparse and is_mostly_zero(X, plan.shuffled, space):
        return "sparse means"
    has_room = plan.local_dim < tuning.subspace_dims < len(plan.shuffled) // 2
    is_large = plan.n_kernels * space.n_dims > tuning.most_center_values
    return "means in a subspace" if has_room and is_large else "means"


def _checked(plan: Plan, n_components: int) -> Plan:
    """Refuse a basis that is too small for the coordinates, or too large for the memory."""
    block, n_dims = plan.local_dim + 1, plan.space.n_dims
    n_functions = plan.n_kernels * block
    if n_components >= n_functions:
        raise ValueError(
            f"n_components={n_components} exceeds the limit of {n_functions - 1} that a basis of "
            f"{n_functions} functions allows. Lower n_components, or raise n_kernels or local_dim."
        )
    if plan.space.metric or plan.center_form in ("means in a subspace", "sparse means"):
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
