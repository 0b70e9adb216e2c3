"""`find_roots`: every root of a system of equations in a box."""

import inspect
from collections.abc import Callable
from typing import Any

from ldpde._api.arguments import functions_of_vectors, refuse_unknown
from ldpde._api.base_estimator import Path
from ldpde._api.docstrings import documented
from ldpde._api.equations import NO_INTEGERS, WRONG_JAC, Equations
from ldpde._common.warn import warn
from ldpde._jobs.protocol import Task
from ldpde._local.roots._system import System
from ldpde._problem.complex_plane import read_plane
from ldpde._problem.constraints.forms import as_list
from ldpde._problem.constraints.inequalities import Inequalities
from ldpde._problem.keywords import constraints_with_keywords
from ldpde._problem.variables.bounds import read_variables
from ldpde._results.roots import ROOT_MESSAGES, RootsResult, describe_roots
from ldpde._run.driver import Driver
from ldpde._search.roots import RootSearch

_REFUSED = {
    "integrality": NO_INTEGERS,
    "noisy": "its differences need a function that repeats itself; minimise the squares instead",
    "maximize": "a root has no direction",
    "keep": "it returns every root",
}


@documented(
    residuals="""
    residuals : callable
        The equations, ``residuals(x, *args)``, which maps a vector to m real or complex numbers,
        each in any unit. It may return NaN where it has no value. With named variables it is
        called with keywords.
    """,
    bounds="""
    bounds : sequence, mapping or scipy.optimize.Bounds
        A ``(low, high)`` pair or a `Real` for each variable. A range may be far too wide, and None
        or infinity means no bound. Equal bounds fix a variable. Complex bounds are two opposite
        corners of a rectangle, and make the variable complex. A mapping from names to these makes
        every function be called with keywords.
    """,
    jac="""
    jac : callable, optional
        The Jacobian at one point, of shape (m, dim), called as `residuals` is. With named
        variables it may be a mapping of columns. By default it comes from finite differences.
    """,
    x0="""
    x0 : array_like or mapping, optional
        One point or several, from each of which a descent starts; of more than 50, from the best.
    """,
    constraints="""
    constraints : constraint or sequence of them, default ()
        Inequalities that a root must meet: functions ``g(x) <= 0``, or SciPy's constraints. They
        steer the search, but `residuals` may still be called anywhere in the box.
    """,
    tol="""
    tol : float, optional
        Take as a root any minimum at which no residual exceeds `tol`. By default nothing but
        rounding error may be left, whatever the scale of each equation.
    """,
    max_evals="""
    max_evals : int, optional
        The most calls of `residuals` to make. By default it is 100,000 for each real unknown, up
        to 1,000,000. The search usually stops by itself long before.
    """,
)
def find_roots(
    residuals: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    jac: Callable[..., Any] | None = None,
    x0: Any = None,
    constraints: Any = (),
    tol: float | None = None,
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
    callback: Callable[[RootsResult], Any] | None = None,
    verbose: bool = False,
    random_state: Any = None,
    **unsupported: Any,
) -> RootsResult:
    """Find every point in a box at which all the residuals of a system vanish.

    Parameters
    ----------
    $residuals $bounds $args $jac $x0 $constraints $tol $smallest_basin $max_evals $max_time
    $early_stopping $vectorized $n_jobs $batch_size $asynchronous $timeout $on_error $journal
    $callback $verbose $random_state

    Returns
    -------
    RootsResult
        The roots are in `roots`, and the Jacobian at each of them in `jacobians`.

    See Also
    --------
    least_squares : For equations that cannot all hold, as in a fit.

    Notes
    -----
    An exception from `residuals`, or Ctrl-C, carries the result so far as its attribute
    `ldpde_result`.

    Examples
    --------
    A circle and a hyperbola cross four times.

    >>> import ldpde
    >>> def crossing(x, y):
    ...     return x**2 + y**2 - 5, x * y - 2
    >>> result = ldpde.find_roots(crossing, {"x": (-9, 9), "y": (-9, 9)}, random_state=0)
    >>> result.roots.round(9).tolist()
    [[-2.0, -1.0], [-1.0, -2.0], [1.0, 2.0], [2.0, 1.0]]

    Complex bounds search a rectangle of the complex plane.

    >>> ldpde.find_roots(lambda z: z * z - 2 * z + 5, [(-9 - 9j, 9 + 9j)]).roots.round(9).tolist()
    [[(1-2j)], [(1+2j)]]
    """
    parameters = dict(locals(), answers="roots")
    refuse_unknown("find_roots", unsupported, _OPTIONS, _REFUSED)
    if not (jac is None or callable(jac)):
        raise TypeError(f"jac must be None or a function, got {jac!r}")
    args = args if isinstance(args, tuple) else (args,)
    plane, bounds = read_plane(bounds)
    if plane:
        variables, x0 = plane.variables, plane.read_x0(x0)
        residuals, jac = plane.residuals(residuals, len(args)), plane.jacobian(jac, len(args))
        constraints = plane.constraints(constraints)
    else:
        variables = read_variables(bounds)
        residuals, jac = functions_of_vectors(residuals, jac, args, variables, "residuals")
        constraints = constraints_with_keywords(as_list(constraints), variables)
    equations = Equations("find_roots", residuals, jac, args, variables, x0, parameters)
    inequalities = Inequalities(constraints, equations.box, vectorized) if constraints else None
    jacobian = equations.jacobian
    aspect = plane.aspect if plane else None

    def make_search(task: Task) -> RootSearch:
        if inequalities is None:
            return RootSearch(task, System(task, jacobian), None, aspect)
        system = System(task, jacobian, inequalities.excess, inequalities.count)
        return RootSearch(task, system, inequalities.project, aspect)

    def describe(driver: Driver[RootsResult]) -> RootsResult:
        return describe_roots(driver, plane, equations.is_complex, equations.njev)

    driver = Driver(
        equations.make_problem, make_search, describe, equations.options, equations.objective
    )
    result = driver.run()
    if isinstance(driver.search, RootSearch) and driver.search.has_dropped_jacobian:
        warn(WRONG_JAC)
    if not result.isolated:
        warn(ROOT_MESSAGES["not_isolated"])
    return result


_OPTIONS = list(inspect.signature(find_roots).parameters)[2:-1]
