"""The result of a search for optima."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._common.warn import warn
from ldpde._results.basins import Listing, read_basins, with_best_evaluation
from ldpde._results.constraints import constraint_fields, margins_table, without_constraints
from ldpde._results.record import Record
from ldpde._results.tables import Column, Table, as_frame, counted, point_columns
from ldpde._run.driver import Driver
from ldpde._run.history import Rows

__all__ = ["MESSAGES", "Record", "Result", "describe", "warn_if_not_isolated"]

MESSAGES = {
    "running": "The search has not ended yet.",
    "converged": "Further global optima have become unlikely.",
    "not_converged": (
        "The search came to its end, but one evaluation was better than every optimum that it had "
        "converged on."
    ),
    "not_isolated": (
        "The global optima are not isolated: they form a plateau, a curve or a surface, "
        "of which the result holds a sample."
    ),
    "exhausted": "The search found no more points that had not been evaluated.",
    "max_evals": "The budget of evaluations, max_evals, is spent.",
    "max_time": "The time allowed, max_time, is over.",
    "callback": "The callback stopped the search.",
    "interrupted": "The search was interrupted.",
    "error": "An exception stopped the search.",
    "unbounded": "f is unbounded: it returned an infinitely good value.",
    "no_best_point": (
        "f has no best point: it keeps improving toward infinity, and x is the best point met. "
        "Give finite bounds, or see local_optima."
    ),
    "no_finite_value": "f returned no finite value.",
    "infeasible": "No point that meets the constraints was found.",
}
_COMPLETE = ("converged", "not_isolated", "exhausted")
_FAILURES = ("unbounded", "no_best_point", "no_finite_value", "infeasible")
_MORE_OPTIMA = "Further optima of those asked for have become unlikely."
_LOCAL_ROWS = 20  # of the other local optima, in print


@dataclass(eq=False, repr=False)
class Result(Record):
    """What a search has found. Fields read as ``result.x`` or as ``result["x"]``.

    Printing it shows why the search stopped and a table of the optima.

    Attributes
    ----------
    x : ndarray of shape (dim,)
        The best point. If no point was feasible, the one that came closest; otherwise NaN where
        there is no optimum.
    fun : float
        The value at `x`.
    success : bool
        Whether the search came to its proper end with an optimum. A search that stops by itself
        has no success if a limit ends it first.
    status : int
        0 for success, 1 if the search ended early, 2 if the problem has no optimum.
    message : str
        Why the search stopped and, without success, what to try.
    stop_reason : str
        The same in a word, such as "converged" or "max_evals".
    nfev, nit, n_failed : int
        The numbers of evaluations, of iterations, and of evaluations that gave no finite value.
    njev : int
        The number of gradients that `jac` gave.
    names : tuple of str
        The names of the variables; "x0", "x1" and so on if `bounds` gave none.
    optima : ndarray of shape (k, dim)
        The distinct optima that `keep` asks for, best first.
    values : ndarray of shape (k,)
        The value at each of them.
    converged : ndarray of bool, shape (k,)
        False for an optimum whose descent was not finished.
    constraint_names : tuple of str
        One for each of the m constrained values, such as "constraints[0]" or "outputs[2]".
    margins : ndarray of shape (k, m)
        How far each of those lies inside its nearer limit at each optimum, in its own units.
    active : ndarray of bool, shape (k, m)
        Whether it lies on that limit.
    local_optima, local_values, local_converged : ndarray
        The same for the other local optima that the search happened to meet.
    isolated : bool
        False if the optima form a plateau, a curve or a surface, of which `optima` is a sample.
    smallest_basin : float
        An optimum whose basin covers this share of the box is missed with a chance under 5%. It
        holds however the run ended, and is 1 where the run can vouch for nothing.
    n_missing : float
        An estimate of the number of optima not found, or NaN if there is none.
    population, population_values : ndarray
        The last population of the search and its values; of the default search, its sample.
    history : structured ndarray
        A row for each change, with the fields n_iter, n_evals, best, n_optima and
        low_density_share.

    Examples
    --------
    >>> import ldpde
    >>> result = ldpde.minimize(lambda a: (a * a - 4) ** 2, {"a": (0, 5)}, random_state=0)
    >>> result.names, result.x.round(3), result["success"]
    (('a',), array([2.]), True)
    """

    x: Floats
    fun: float
    success: bool
    status: int
    message: str
    stop_reason: str
    nfev: int
    nit: int
    optima: Floats
    values: Floats
    converged: Mask
    local_optima: Floats
    local_values: Floats
    local_converged: Mask
    isolated: bool
    n_missing: float
    n_failed: int
    population: Floats
    population_values: Floats
    history: Rows
    names: tuple[str, ...] = field(default=(), kw_only=True)
    njev: int = field(default=0, kw_only=True)
    constraint_names: tuple[str, ...] = field(default=(), kw_only=True)
    margins: Floats = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    active: Mask = field(default_factory=lambda: np.empty((0, 0), dtype=bool), kw_only=True)
    smallest_basin: float = field(default=1.0, kw_only=True)
    # What tables and plots need to know of the problem and the search.
    _bounds: Floats | None = field(default=None, kw_only=True)
    _kinds: dict[str, list[int]] = field(default_factory=dict, kw_only=True)  # as `Box.kinds`
    _keep: str | int = field(default="global", kw_only=True)
    _has_generations: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self.names = self.names or self._added_fields()["names"]

    def to_frame(self, local: bool = False) -> Any:
        """The optima as a pandas table, best first.

        Parameters
        ----------
        local : bool, default False
            Add the other local optima, and a column "local" that marks them.

        Returns
        -------
        pandas.DataFrame
            A row for each optimum, with a column for each variable, "value" and "converged".

        Examples
        --------
        >>> import ldpde
        >>> result = ldpde.minimize(lambda n: (n - 3) ** 2 + 1, {"n": ldpde.Integer(0, 9)})
        >>> result.to_frame()
           n  value  converged
        0  3    1.0       True
        """
        points = np.vstack([self.optima, self.local_optima])
        others = {
            "value": np.r_[self.values, self.local_values],
            "converged": np.r_[self.converged, self.local_converged],
        }
        if local:
            others["local"] = np.arange(len(points)) >= len(self.optima)
        rows = slice(None if local else len(self.optima))
        return as_frame([(name, cells[rows]) for name, cells in self._columns(points, **others)])

    def _added_fields(self) -> dict[str, Any]:
        added = {"njev": 0, "smallest_basin": 1.0, "_kinds": {}}
        return super()._added_fields() | added | without_constraints(len(self.optima))

    def _columns(self, points: Floats, **others: Any) -> list[Column]:
        columns = point_columns(self.names, points, **others)
        for index in self._kinds.get("integer", ()):
            columns[index] = self.names[index], points[:, index].astype(np.int64)
        return columns

    def _tables(self) -> list[Table]:
        def columns(points: Floats, values: Floats, converged: Mask) -> list[Column]:
            flags = {} if converged.all() else {"converged": converged}
            return self._columns(points, value=values, **flags)

        title = counted(len(self.optima), "optimum", "optima")
        tables = [Table(title, columns(self.optima, self.values, self.converged))]
        if self.constraint_names and len(self.optima):
            tables.append(margins_table(self.constraint_names, self.margins, self.active))
        if n_others := len(self.local_optima):
            title = counted(n_others, "other local optimum", "other local optima")
            others = columns(self.local_optima, self.local_values, self.local_converged)
            tables.append(Table(title, others, _LOCAL_ROWS, "local_optima"))
        if self.stop_reason == "infeasible":
            tables.append(Table("The least violating point", self._columns(self.x[None])))
        return tables


def describe(
    driver: Driver[Any], *, noisy: bool, stops_itself: bool, has_generations: bool = False
) -> Result:
    """The result as it stands. Without `stops_itself`, a spent budget is the proper end."""
    problem, findings = driver.problem, driver.search.findings()
    reason = driver.stop_reason or "running"
    basins, is_outdone = read_basins(findings, problem, has_generations), False
    listed = basins
    if reason in _FAILURES:
        basins = basins.take(np.zeros(len(basins.values), dtype=bool))
    elif not (noisy and basins.is_wanted.any()):  # under noise, the best value is a lucky draw
        basins, is_outdone = with_best_evaluation(basins, findings, driver)
    if reason == "no_best_point":
        basins = listed._replace(is_wanted=np.zeros(len(listed.values), dtype=bool))
    best, others = basins.take(basins.is_wanted), basins.take(~basins.is_wanted)

    x, fun, unmet = np.full(problem.n_variables, np.nan), math.nan, ""
    if len(best.values):
        x, fun = best.points[0].copy(), float(best.values[0])
    elif reason == "no_best_point" and driver.best_point is not None:
        x, fun = driver.best_point.copy(), driver.best_value
    elif reason == "infeasible" and (miss := problem.nearest_miss()):
        x, unmet = miss.point.copy(), f"The least violating point, x, misses {miss.unmet}."
    remark = findings.remark
    if reason in ("converged", "not_isolated") and is_outdone:
        reason, remark = "not_converged", "That point is x; run again with it as x0."
    message = MESSAGES[reason]
    success = reason in _COMPLETE and len(best.values) > 0
    if reason == "converged" and driver.options.keep != "global":
        message = _MORE_OPTIMA
    elif reason == "max_evals" and not stops_itself:
        success = bool(best.converged.any())
    if reason in ("max_evals", "max_time") and not success:
        remark = remark or _advice(best, reason)
    elif reason not in ("converged", "not_isolated", "not_converged"):
        remark = ""
    remark = driver.remark or (unmet if reason in _FAILURES else remark)
    population, population_values = problem.to_user(findings.population, findings.population_values)
    return Result(
        x=x,
        fun=fun,
        success=success,
        status=0 if success else 2 if reason in _FAILURES else 1,
        message=f"{message} {remark}" if remark else message,
        stop_reason=reason,
        nfev=driver.n_evals,
        nit=driver.search.progress().n_iter,
        optima=best.points,
        values=best.values,
        converged=best.converged,
        local_optima=others.points,
        local_values=others.values,
        local_converged=others.converged,
        isolated=bool(findings.isolated) and reason != "not_isolated",
        n_missing=float(findings.n_missing),
        n_failed=problem.n_failed,
        population=population,
        population_values=population_values,
        history=driver.history.rows(),
        names=problem.box.names,
        njev=driver.n_gradients,
        smallest_basin=1.0 if reason in _FAILURES else findings.smallest_basin,
        _bounds=problem.bounds,
        _kinds=problem.box.kinds,
        _keep=driver.options.keep,
        _has_generations=has_generations,
        **constraint_fields(problem, best.points),
    )


def warn_if_not_isolated(result: Result) -> None:
    if not result.isolated and len(result.optima):
        warn(MESSAGES["not_isolated"])


def _advice(best: Listing, limit: str) -> str:
    n_converged = int(best.converged.sum())
    found = counted(n_converged, "optimum", "optima")
    seen = (
        f"The search had converged on {found}, but there may be more or better ones."
        if n_converged
        else "The search had not yet converged on its best point."
    )
    return f"{seen} Raise {limit}, narrow the bounds, or give a good point as x0."
