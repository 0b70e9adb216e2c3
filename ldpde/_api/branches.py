"""`find_branches`: every branch of solutions as a parameter changes."""

import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ldpde._api.arguments import functions_of_vectors, refuse_unknown
from ldpde._api.base_estimator import Path
from ldpde._api.docstrings import documented
from ldpde._api.equations import NO_INTEGERS, WRONG_JAC, Equations
from ldpde._common.warn import warn
from ldpde._jobs.protocol import Task
from ldpde._local.roots._system import System
from ldpde._problem.complex_plane import read_plane
from ldpde._problem.variables.bounds import Variables, read_variables
from ldpde._results.branches import BranchesResult, describe_branches
from ldpde._run.driver import Driver
from ldpde._search.branches import BranchSearch

_REFUSED = {
    "integrality": NO_INTEGERS,
    "noisy": "its differences need a function that repeats itself",
    "constraints": "return NaN where they are broken, and the branches will end there",
    "tol": "a branch is followed to the precision of the function",
    "maximize": "a root has no direction",
    "keep": "it returns every branch",
}


@documented(
    residuals="""
    residuals : callable
        The equations, ``residuals(x, *args)``, which maps n + 1 variables to n numbers, each in
        any unit. It may return NaN where it has no value. With named variables it is called with
        keywords.
    """,
    bounds="""
    bounds : sequence, mapping or scipy.optimize.Bounds
        A ``(low, high)`` pair or a `Real` for each unknown and for the parameter. The range of an
        unknown may be far too wide, and None or infinity means no bound. Equal bounds fix a
        variable. A mapping from names to these makes every function be called with keywords.
    along : str or int
        The name or the index of the parameter. Its bounds must be finite.
    """,
    jac="""
    jac : callable, optional
        The Jacobian at one point by all the variables, the parameter included, called as
        `residuals` is. With named variables it may be a mapping of columns. By default it comes
        from finite differences.
    """,
    x0="""
    x0 : array_like or mapping, optional
        One point or several, the parameter included, from each of which a descent starts.
    """,
    max_evals="""
    max_evals : int, optional
        The most calls of `residuals` to make. By default it is 100,000 for each variable, up to
        1,000,000. The search usually stops by itself long before.
    """,
)
def find_branches(
    residuals: Callable[..., Any],
    bounds: Any,
    *,
    along: str | int,
    args: Any = (),
    jac: Callable[..., Any] | None = None,
    x0: Any = None,
    smallest_basin: float | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    early_stopping: bool = True,
    vectorized: bool = False,
    n_jobs: int | None = None,
    batch_size: int | None = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    on_error: str = "raise",
    journal: Path | None = None,
    callback: Callable[[BranchesResult], Any] | None = None,
    verbose: bool = False,
    random_state: Any = None,
    **unsupported: Any,
) -> BranchesResult:
    """Find every branch of solutions of a system as one parameter changes, and its folds.

    No starting solution is needed, and branches that are not connected are found too.

    Parameters
    ----------
    $residuals $bounds $args $jac $x0 $smallest_basin $max_evals $max_time $early_stopping
    $vectorized $n_jobs $batch_size $asynchronous $timeout $on_error $journal
    $callback $verbose $random_state

    Returns
    -------
    BranchesResult
        The curves are in `branches`, and the points at which they turn back in `folds`.

    See Also
    --------
    find_roots : For the solutions at one value of the parameter.
    ldpde.plot.branches : Draws the result.

    Notes
    -----
    An exception from `residuals`, or Ctrl-C, carries the result so far as its attribute
    `ldpde_result`.

    Examples
    --------
    An S-shaped curve has three solutions between its two folds.

    >>> import ldpde
    >>> def balance(x, load):
    ...     return x**3 - 3 * x - load
    >>> bounds = {"x": (None, None), "load": (-5, 5)}
    >>> result = ldpde.find_branches(balance, bounds, along="load", random_state=0)
    >>> len(result.branches), result.folds.round(6).tolist()
    (1, [[1.0, -2.0], [-1.0, 2.0]])
    >>> result.at(1).round(3).tolist()
    [[-1.532, 1.0], [-0.347, 1.0], [1.879, 1.0]]
    """
    parameters = dict(locals(), answers="branches")
    refuse_unknown("find_branches", unsupported, _OPTIONS, _REFUSED)
    if not (jac is None or callable(jac)):
        raise TypeError(f"jac must be None or a function, got {jac!r}")
    args = args if isinstance(args, tuple) else (args,)
    plane, bounds = read_plane(bounds)
    if plane:
        raise TypeError(
            "find_branches takes no complex bounds: make the real and the imaginary part two "
            "variables. The residuals may be complex, and each then counts as two equations."
        )
    variables = read_variables(bounds)
    column = _read_along(along, variables)
    residuals, jac = functions_of_vectors(residuals, jac, args, variables, "residuals")
    equations = Equations("find_branches", residuals, jac, args, variables, x0, parameters)
    if equations.box.dim < 2:
        raise ValueError("find_branches needs a free unknown in bounds, beside the parameter")

    def make_search(task: Task) -> BranchSearch:
        n_before = int(equations.box.is_free[:column].sum())
        return BranchSearch(task, System(task, equations.jacobian), n_before)

    def describe(driver: Driver[BranchesResult]) -> BranchesResult:
        return describe_branches(driver, column, equations.njev)

    driver = Driver(
        equations.make_problem, make_search, describe, equations.options, equations.objective
    )
    result = driver.run()
    if isinstance(driver.search, BranchSearch) and driver.search.has_dropped_jacobian:
        warn(WRONG_JAC)
    if result.stop_reason in ("surface", "untraceable"):
        warn(result.message)
    return result


_OPTIONS = list(inspect.signature(find_branches).parameters)[2:-1]


def _read_along(along: Any, variables: Variables) -> int:
    n_variables = len(variables.bounds)
    if isinstance(along, str):
        if along not in variables.labels:
            names = ", ".join(map(repr, variables.labels))
            raise ValueError(f"along={along!r} is no variable. The variables are {names}.")
        column = variables.labels.index(along)
    elif isinstance(along, Integral) and not isinstance(along, bool):
        if not -n_variables <= int(along) < n_variables:
            raise ValueError(f"along={along} is no variable: bounds has {n_variables}")
        column = int(along) % n_variables
    else:
        raise TypeError(f"along must be the name or the index of a variable, got {along!r}")
    low, high = variables.bounds[column]
    if low == high or not np.isfinite([low, high]).all():
        raise ValueError(
            f"along must be a variable with a finite range, but the bounds of "
            f"{variables.mention(column)} are ({low:g}, {high:g})"
        )
    return column
