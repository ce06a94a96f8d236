"""The small problem, and the eigenproblem of the whole graph."""

from .coordinates import independent_columns, output_factors, residuals, signs
from .exact import graph_eigenvectors
from .polish import polished
from .small import constant_in_span, lowest_modes
from .sums import Features, Sums
from .variants import (
    VARIANTS,
    Readout,
    nonzero,
    require_modes,
    solve_sums,
    solve_variant,
    standardized,
)

__all__ = [
    "VARIANTS",
    "Features",
    "Readout",
    "Sums",
    "constant_in_span",
    "graph_eigenvectors",
    "independent_columns",
    "lowest_modes",
    "nonzero",
    "output_factors",
    "polished",
    "require_modes",
    "residuals",
    "signs",
    "solve_sums",
    "solve_variant",
    "standardized",
]
