"""The result of a search for roots."""

from dataclasses import dataclass

import numpy as np

from ldpde._driver import Driver
from ldpde._problem.variables import default_names
from ldpde._result import MESSAGES, Record
from ldpde._search.roots import RootSearch
from ldpde._tables import Table, counted, point_columns
from ldpde._typing import Floats

ROOT_MESSAGES = MESSAGES | {
    "converged": "Further roots have become unlikely.",
    "not_isolated": (
        "The roots are not isolated: they form a curve, a surface or a plateau, "
        "of which the result holds a sample."
    ),
    "no_root": (
        "No root was found; x is the point with the least residuals. "
        "If the equations need only hold roughly, give tol."
    ),
    "infeasible": "Roots were found, but none that meets the constraints.",
    "no_finite_value": "residuals returned no finite vector.",
}
_STATUS = {"converged": 0, "not_isolated": 0, "no_root": 2, "infeasible": 2, "no_finite_value": 2}


@dataclass(eq=False, repr=False)
class RootsResult(Record):
    """What `find_roots` has found. Fields read as `result.roots` or as `result["roots"]`."""

    roots: Floats  # (k, n_variables), sorted by the first variable, then the second, ...
    residuals: Floats  # (k, m): at each root
    x: Floats  # the root with the least residuals; without one, the best point; else NaN
    success: bool
    status: int  # 0: success; 1: ended early; 2: no root was found
    message: str
    stop_reason: str
    isolated: bool
    nfev: int
    njev: int
    nit: int
    n_failed: int

    def _tables(self) -> list[Table]:
        columns = point_columns(default_names(len(self.x)), self.roots)
        return [Table(counted(len(self.roots), "root", "roots"), columns)]


def describe_roots(driver: Driver[RootsResult], njev: int) -> RootsResult:
    search, problem = driver.search, driver.problem
    assert isinstance(search, RootSearch)
    unit = np.array([root.point.x for root in search.roots]).reshape(len(search.roots), problem.dim)
    residuals = search.residuals()
    roots, norms = problem.to_user(unit, np.hypot.reduce(residuals, axis=1, initial=0))
    x = np.full(problem.n_variables, np.nan) if driver.best_point is None else driver.best_point
    # Rounded, so that the last digits of one variable do not overrule the next.
    keys = unit.round(7).T[::-1]
    order = np.lexsort(keys) if len(keys) else np.arange(len(roots))
    reason = driver.stop_reason or "running"
    return RootsResult(
        roots=roots[order],
        residuals=residuals[order],
        x=(roots[norms.argmin()] if len(roots) else x).copy(),
        success=_STATUS.get(reason) == 0,
        status=_STATUS.get(reason, 1),
        message=ROOT_MESSAGES[reason],
        stop_reason=reason,
        isolated=all(root.isolated for root in search.roots),
        nfev=driver.n_evals,
        njev=njev,
        nit=search.progress().n_iter,
        n_failed=problem.n_failed,
    )
