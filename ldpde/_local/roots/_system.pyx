"""A system of equations as a descent sees it: its shape, and its `Space` as C arrays."""

import numpy as np

from ldpde._problem.variables.space import NEAR_HORIZON, TINY


cdef class System:
    """`jacobian(x, m)` is the user's, in the search's coordinates. `excess(points)` gives a row of
    `n_constraints` numbers for each point, which meets the constraints where none is positive.
    """

    def __init__(self, task, jacobian=None, excess=None, n_constraints=0):
        self.space = space = task.space
        self.dim, self.n_constraints, self.tiny = task.dim, n_constraints, TINY
        self.jacobian, self.excess = jacobian, excess
        self.low, self.high, self.unit = np.array([space.low, space.high, space.unit])
        self.zero, self.origin = np.array([space.zero, space.origin])
        horizons = np.maximum(-space.low, space.high)
        self.far = np.where(space.is_infinite, NEAR_HORIZON * horizons, np.inf)
        self.offset, self.period = np.array([space.offset, space.period])


cdef class EarlyEnd:
    """Is shown each point that a descent moves to, and may end it there."""

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2:
        """-1 lets the descent go on. Any other number ends it, and becomes its `destination`."""
        return -1
