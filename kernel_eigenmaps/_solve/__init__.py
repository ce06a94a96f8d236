"""The small problem, the eigenproblem of the whole graph, and t-SNE."""

from .affinities import Affinities
from .answers import fit_answers
from .coefficients import SMALLEST_DIVISOR, Coefficients, nonzero
from .coordinates import (
    independent_columns,
    output_factors,
    residual_products,
    residuals_from,
    signs,
)
from .descent import Descent, Level
from .exact import Eigenproblem, StepLimits, graph_eigenvectors, require_solver_memory
from .layout import Layout, Nearest, Schedule, linked
from .places import Places, Slopes
from .polish import polish, solve_coarse_problem
from .regression import least_squares, regress, regress_robustly
from .small import constant_in_span, lowest_modes
from .starting import RANKS, are_squares, dimensions_of
from .sums import Features, Sums
from .variants import VARIANTS, require_modes, solve_sums, solve_variant, standardized

__all__ = [
    "RANKS",
    "SMALLEST_DIVISOR",
    "VARIANTS",
    "Affinities",
    "Coefficients",
    "Descent",
    "Eigenproblem",
    "Features",
    "Layout",
    "Level",
    "Nearest",
    "Places",
    "Schedule",
    "Slopes",
    "StepLimits",
    "Sums",
    "are_squares",
    "constant_in_span",
    "dimensions_of",
    "fit_answers",
    "graph_eigenvectors",
    "independent_columns",
    "least_squares",
    "linked",
    "lowest_modes",
    "nonzero",
    "output_factors",
    "polish",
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
