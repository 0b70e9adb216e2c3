"""Constraints on further numbers that f returns beside its value."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldpde._problem.constraints.limits import read_limits

ONLY_MINIMIZE = "Outputs is for minimize. Give each constraint here as a function of its own."


class Outputs:
    """Constraints that come out of the same simulation as the value.

    With ``constraints=Outputs(lb, ub)``, f returns ``(value, outputs)``, and a point is feasible
    if ``lb <= outputs <= ub``. f is called once for each point, feasible or not. An output that is
    NaN marks a failed evaluation. Constraints of the other kinds may stand beside it, in a list.

    Parameters
    ----------
    lb, ub : float or array_like
        The limits: one number for all outputs, or one for each. They may be infinite, and where
        they are equal the output must have that value.

    Examples
    --------
    >>> import ldpde
    >>> def f(x):
    ...     return x[0] + x[1], [x[0] * x[1]]
    >>> limits = ldpde.Outputs(lb=4, ub=float("inf"))
    >>> ldpde.minimize(f, [(0, 9), (0, 9)], constraints=limits, random_state=0).x.round(3)
    array([2., 2.])
    """

    __module__ = "ldpde"

    def __init__(self, lb: ArrayLike = -np.inf, ub: ArrayLike = 0) -> None:
        try:
            self.lb, self.ub = np.array(lb, dtype=float), np.array(ub, dtype=float)
            (size,) = np.broadcast_shapes(self.lb.shape, self.ub.shape, (1,))
        except (TypeError, ValueError):
            size = 0
        if not size:
            raise ValueError(
                "lb and ub of Outputs must each be one number, or one for each output, "
                f"got {reprlib.repr(lb)} and {reprlib.repr(ub)}."
            )
        read_limits("Outputs", self.lb, self.ub, size)

    def __repr__(self) -> str:
        return f"Outputs(lb={self.lb.tolist()}, ub={self.ub.tolist()})"


def find_outputs(constraints: list[Any]) -> Outputs | None:
    found = [constraint for constraint in constraints if isinstance(constraint, Outputs)]
    if len(found) > 1:
        raise ValueError(
            "constraints may hold one Outputs only: give it the limits of all outputs."
        )
    return found[0] if found else None


def n_outputs(outputs: Outputs) -> int:
    """How many f must return; 0 if the limits are single numbers, which suit any."""
    return np.broadcast(outputs.lb, outputs.ub).size if outputs.lb.ndim or outputs.ub.ndim else 0
