"""The small problem, and the eigenproblem of the whole graph."""

from .coordinates import independent_columns, output_factors, residuals, signs
from .exact import graph_eigenvectors, require_solver_memory
from .polish import ROUGH, TIGHT, least_squares, rough_eigenvectors
from .regression import regress, regress_robustly
from .small import constant_in_span, lowest_modes
from .sums import Features, Sums
from .variants import (
    SMALLEST_DIVISOR,
    VARIANTS,
    Readout,
    nonzero,
    require_modes,
    solve_sums,
    solve_variant,
    standardized,
)

__all__ = [
    "ROUGH",
    "SMALLEST_DIVISOR",
    "TIGHT",
    "VARIANTS",
    "Features",
    "Readout",
    "Sums",
    "constant_in_span",
    "graph_eigenvectors",
    "independent_columns",
    "least_squares",
    "lowest_modes",
    "nonzero",
    "output_factors",
    "regress",
    "regress_robustly",
    "require_modes",
    "require_solver_memory",
    "residuals",
    "rough_eigenvectors",
    "signs",
    "solve_sums",
    "solve_variant",
    "standardized",
]
