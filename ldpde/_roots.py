"""`find_roots`: every root of a system of equations in a box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldpde._base import Path
from ldpde._driver import Driver, Options
from ldpde._evaluation.jacobian import UserJacobian
from ldpde._evaluation.objective import adapt
from ldpde._parameters import check_parameters
from ldpde._problem import Problem, problem_factory
from ldpde._roots_result import ROOT_MESSAGES, RootsResult, describe_roots
from ldpde._search.local.system import System
from ldpde._search.roots import RootSearch
from ldpde._typing import Floats
from ldpde._warn import warn

MAX_UNKNOWNS = 200  # a step costs their number cubed

_REFUSED = {
    "integrality": "its descents need continuous variables; minimise the sum of squares instead",
    "noisy": "its differences need a function that repeats itself; minimise the squares instead",
    "maximize": "a root has no direction",
}


def find_roots(
    residuals: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    jac: Callable[..., Any] | None = None,
    x0: ArrayLike | None = None,
    constraints: Any = (),
    tol: float | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    early_stopping: bool = True,
    vectorized: bool = False,
    n_jobs: int | None = None,
    batch_size: int | None = None,
    journal: Path | None = None,
    callback: Callable[[RootsResult], Any] | None = None,
    verbose: bool = False,
    random_state: Any = None,
    **unsupported: Any,
) -> RootsResult:
    """Find every point within `bounds` at which all of `residuals(x, *args)` vanish.

    Parameters
    ----------
    residuals : callable
        Maps a point to m numbers, in any units. With `vectorized`, maps (n, dim) to (n, m).
    bounds : array_like or scipy.optimize.Bounds
        A finite (low, high) pair for each variable; an equal pair fixes its variable.
    jac : callable, optional
        `jac(x, *args)` gives the (m, dim) Jacobian at one point, even with `vectorized`.
    x0 : array_like, optional
        One point or many, from which the first descents start.
    constraints : optional
        Inequalities, in the forms that `LDPDE.fit` takes. Roots that break one are left out;
        `residuals` is still called anywhere in the box.
    tol : float, optional
        Take as a root any minimum at which no residual exceeds `tol`. By default nothing but
        rounding error may be left, whatever the scale of each equation.
    max_evals : int, optional
        A hard cap on the calls of `residuals`; by default 100,000 for each variable, up to
        1,000,000. The search usually stops by itself long before, unless `early_stopping=False`.

    The other options are those of `LDPDE` and its `fit`. An exception from `residuals`, or Ctrl-C,
    carries the result so far as its attribute `ldpde_result`.
    """
    for name in unsupported:
        reason = f": {_REFUSED[name]}" if name in _REFUSED else ""
        raise TypeError(f"find_roots has no option {name!r}{reason}")
    settings: dict[str, Any] = {
        "max_time": max_time,
        "tol": tol,
        "early_stopping": early_stopping,
        "batch_size": batch_size,
        "n_jobs": n_jobs,
        "callback": callback,
        "verbose": verbose,
        "random_state": random_state,
    }
    check_parameters(settings | {"max_evals": max_evals, "vectorized": vectorized})
    objective = adapt(residuals, args, vectorized=vectorized, vector=True)
    make_problem = problem_factory(bounds, x0=x0)
    problem = make_problem()
    if problem.dim > MAX_UNKNOWNS:
        raise ValueError(f"find_roots takes up to {MAX_UNKNOWNS} unknowns, got {problem.dim}")
    jacobian = None if jac is None else UserJacobian(jac, objective.args, problem.n_variables)
    constrained = Problem(problem.bounds, constraints=constraints, vectorized=vectorized)
    if constrained.has_equalities:
        raise ValueError("find_roots takes no equality constraints: add them to the residuals")
    system = _in_unit_box(problem, jacobian, constrained)

    budget = int(max_evals or 100_000 * min(max(problem.dim, 1), 10))
    result = Driver[RootsResult](
        make_problem,
        lambda task: RootSearch(task, system),
        lambda driver: describe_roots(driver, jacobian.n_calls if jacobian else 0),
        Options(max_evals=budget, journal=journal, **settings),
        objective,
    ).run()
    if jacobian and system.jacobian is None:
        warn("jac disagrees with finite differences, so they were used instead. Is it transposed?")
    if not result.isolated:
        warn(ROOT_MESSAGES["not_isolated"])
    return result


def _in_unit_box(problem: Problem, jacobian: UserJacobian | None, constrained: Problem) -> System:
    low, high = problem.bounds[problem.is_free].T

    def to_user(x: Floats) -> Floats:
        return problem.to_user(x[None], np.zeros(1))[0]

    def slopes(x: Floats, n_residuals: int) -> Floats:
        assert jacobian is not None
        scaled: Floats = jacobian(to_user(x)[0], n_residuals)[:, problem.is_free] * (high - low)
        return scaled

    return System(
        offset=np.abs(low) / (high - low),
        jacobian=slopes if jacobian else None,
        admits=lambda x: bool(constrained.is_feasible(to_user(x))[0]),
    )
