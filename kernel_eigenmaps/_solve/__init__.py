"""The small problem, the eigenproblem of the whole graph, and t-SNE among the kernels."""

from .affinities import Affinities
from .coefficients import SMALLEST_DIVISOR, Coefficients, nonzero
from .coordinates import (
    independent_columns,
    output_factors,
    residual_products,
    residuals_from,
    signs,
)
from .exact import Eigenproblem, StepLimits, graph_eigenvectors, require_solver_memory
from .layout import Schedule, kl_divergence, lay_out, lay_out_around, refine
from .places import Places
from .polish import polish, solve_coarse_problem
from .regression import least_squares, regress, regress_robustly
from .small import constant_in_span, lowest_modes
from .sums import Features, Sums
from .variants import VARIANTS, require_modes, solve_sums, solve_variant, standardized

__all__ = [
    "SMALLEST_DIVISOR",
    "VARIANTS",
    "Affinities",
    "Coefficients",
    "Eigenproblem",
    "Features",
    "Places",
    "Schedule",
    "StepLimits",
    "Sums",
    "constant_in_span",
    "graph_eigenvectors",
    "independent_columns",
    "kl_divergence",
    "lay_out",
    "lay_out_around",
    "least_squares",
    "lowest_modes",
    "nonzero",
    "output_factors",
    "polish",
    "refine",
    "regress",
    "regress_robustly",
    "require_modes",
    "require_solver_memory",
    "residual_products",
    "residuals_from",
    "signs",
    "solve_coarse_problem",
    "solve_sums",
    "solve_variant",
    "standardized",
]
