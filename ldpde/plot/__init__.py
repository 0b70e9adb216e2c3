"""Pictures of what a search found and did. They need matplotlib.

Each function takes a fitted estimator or a result, draws on `ax`, or on new axes if that is None,
and returns the axes. Further keywords style the lines or markers of the result.
"""

from ldpde.plot._branches import branches
from ldpde.plot._course import convergence, mutation_share, optima_found
from ldpde.plot._fits import fits, waterfall
from ldpde.plot._landscape import landscape
from ldpde.plot._parallel import parallel_coordinates
from ldpde.plot._profiles import profiles

__all__ = [
    "branches",
    "convergence",
    "fits",
    "landscape",
    "mutation_share",
    "optima_found",
    "parallel_coordinates",
    "profiles",
    "waterfall",
]
