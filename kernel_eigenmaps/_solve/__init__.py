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
from .polish import polish
from .regression import regress
from .small import constant_in_span, lowest_modes
from .starting import are_squares, diffused
from .sums import Features, Sums
from .variants import VARIANTS, require_modes, solve_sums, solve_variant, standardized
