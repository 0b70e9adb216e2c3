"""`least_squares` and `curve_fit`: their arguments, checked and handed to the driver."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldpde._api.arguments import driver_options, functions_of_vectors, refuse_unknown
from ldpde._api.base_estimator import Path
from ldpde._api.docstrings import documented
from ldpde._api.fits.data import ResidualJacobian, Residuals, model_call, parameter_names, read_data
from ldpde._api.fits.searching import make_search, problems_for_fits, wrong_columns
from ldpde._common.parameters import FLAG, RULES, Rule, check_parameters, optional, real
from ldpde._common.warn import warn
from ldpde._jobs.protocol import Search, Task
from ldpde._problem import Problem
from ldpde._problem.derivatives.user_jacobian import UserJacobian
from ldpde._problem.keywords import constraints_with_keywords
from ldpde._problem.output import VectorOutput
from ldpde._problem.variables.bounds import Variables, read_variables
from ldpde._results.fits.description import describe_fit
from ldpde._results.fits.result import FitResult
from ldpde._run.driver import Driver
from ldpde._run.evaluation.objective import adapt
from ldpde._statistics.rejection import greatest_accepted

MAX_PARAMETERS = 200  # a step costs their number cubed
EVALS_PER_PARAMETER, MAX_DEFAULT_EVALS = 50_000, 1_000_000

_RULES = {
    **RULES,
    "jac": optional(Rule(callable, "a function")),
    "absolute_sigma": FLAG,
    "confidence": optional(
        Rule(lambda value: real(0, 1).accepts(value) and 0 < value < 1, "a number in (0, 1)")
    ),
}
_REFUSED = {
    "noisy": "its differences need a model that repeats itself; use minimize on the sum of squares",
    "maximize": "a sum of squares is minimised",
    "method": "every descent is by Levenberg-Marquardt",
    "loss": "for a robust fit, transform the residuals",
}

_documented = documented(
    confidence="""
    confidence : float, optional
        A level such as 0.95. Beside the best fits, return the other local minima that the data do
        not reject at that level, by an F test or, with `absolute_sigma`, a chi-square test.
    """,
    absolute_sigma="""
    absolute_sigma : bool, default False
        The residuals have a standard deviation of 1. By default that is estimated from the sum of
        squares, and the covariances are scaled to match, as in SciPy.
    """,
    x0="""
    x0 : array_like or mapping, optional
        One point or several, from which the first descents start. None is needed.
    """,
    tol="""
    tol : float, optional
        How much greater than the least a sum of squares may be, and still count as a best fit. By
        default they must agree to about nine digits.
    """,
    max_evals="""
    max_evals : int, optional
        The most evaluations to make. By default it is 50,000 for each free parameter, up to
        1,000,000. The search usually stops by itself long before.
    """,
)


@_documented
def least_squares(
    residuals: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    jac: Callable[..., Any] | None = None,
    confidence: float | None = None,
    absolute_sigma: bool = False,
    x0: Any = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    journal: Path | None = None,
    keep: str | int = "global",
    max_evals: int | None = None,
    max_time: float | None = None,
    tol: float | None = None,
    early_stopping: bool = True,
    vectorized: bool = False,
    n_jobs: int | None = None,
    batch_size: int | None = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    on_error: str = "raise",
    callback: Callable[[FitResult], Any] | None = None,
    verbose: bool = False,
    random_state: Any = None,
    **unknown: Any,
) -> FitResult:
    """Find every point in a box at which the sum of the squared residuals is least.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args)`` maps a vector to m numbers. A complex one counts as its two parts.
        It may return NaN where it has no value. With named variables it is called with keywords.
    $bounds $args
    jac : callable, optional
        The (m, dim) Jacobian at one point, called as `residuals` is, but always in this process.
        With named variables it may be a mapping of columns. It is checked against differences.
    $confidence $absolute_sigma $x0 $constraints $integrality $journal
    $keep $max_evals $max_time $tol $early_stopping $vectorized
    $n_jobs $batch_size $asynchronous $timeout $on_error $callback $verbose $random_state

    Returns
    -------
    FitResult
        The fits are in `optima`, with `std_errors` and `covariances`. `fun` and `values` are sums
        of squares, not halved.

    See Also
    --------
    curve_fit : The same for a model and its data.
    find_roots : Where the residuals must vanish.

    Notes
    -----
    An exception from `residuals`, or Ctrl-C, carries the result so far as `ldpde_result`.

    Examples
    --------
    The distances from three beacons in a row leave a mirror image.

    >>> import numpy as np, ldpde
    >>> beacons, distances = np.array([0, 4, 9]), np.array([3.61, 2.24, 6.31])
    >>> def misfit(x, y):
    ...     return np.hypot(x - beacons, y) - distances
    >>> result = ldpde.least_squares(misfit, {"x": (-99, 99), "y": (-99, 99)}, random_state=0)
    >>> sorted(result.optima.round(1).tolist())
    [[3.0, -2.0], [3.0, 2.0]]
    """
    options = dict(locals())
    del options["residuals"], options["bounds"], options["unknown"]
    refuse_unknown("least_squares", unknown, options, _REFUSED)
    check_parameters(options, _RULES)
    if not callable(residuals):
        raise TypeError(f"residuals must be a function, got {type(residuals).__name__}")
    variables = read_variables(bounds, integrality)
    residuals, options["jac"] = functions_of_vectors(residuals, jac, args, variables, "residuals")
    return _fit(residuals, variables, options)


_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(least_squares).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


@_documented
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    bounds: Any,
    *,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    confidence: float | None = None,
    jac: Callable[..., Any] | None = None,
    **options: Any,
) -> FitResult:
    """Find every best fit of a model to data, without a starting guess.

    Parameters
    ----------
    model : callable
        ``model(x, *parameters)`` gives a value for each of `ydata`, as in SciPy. With a mapping as
        `bounds`, the parameters come as keywords. NumPy's warnings of overflow in it are silenced.
    xdata : array_like or object
        The predictors, such as a vector, k rows of them, or a pandas table. Sequences of numbers
        become arrays, and anything else reaches the model as it is.
    ydata : array_like
        The measurements, real or complex.
    bounds : sequence, mapping or scipy.optimize.Bounds
        A finite ``(low, high)`` pair, a `Real` or an `Integer` for each parameter: not SciPy's
        ``(lows, highs)``. They may be far too wide. Equal bounds fix a parameter.
    sigma : array_like, optional
        The standard deviation of each measurement, one for all, or their covariance matrix.
    absolute_sigma : bool, default False
        `sigma` is in the units of the data. By default only its relative sizes count, and the
        covariances are scaled by the sum of squares, as in SciPy.
    $confidence
    jac : callable, optional
        The (m, dim) Jacobian of the model, called as the model is.
    **options
        Those of `least_squares`, such as `x0`, `constraints`, `n_jobs` and `random_state`. With
        `vectorized`, each parameter comes as a column of n values, which broadcasts against x.

    Returns
    -------
    FitResult
        The fits are in `optima`, with `std_errors` and `covariances`. `fun` and `values` are sums
        of the squares of ``(model - ydata) / sigma``.

    See Also
    --------
    least_squares : The same for any residuals.
    ldpde.plot.fits : The data with the curve of each fit.

    Examples
    --------
    Two decays can change places, so the best fit has a twin.

    >>> import numpy as np, ldpde
    >>> def decays(t, a, k, b, m):
    ...     return a * np.exp(-k * t) + b * np.exp(-m * t)
    >>> t = np.linspace(0, 10, 40)
    >>> y = decays(t, 3, 2, 1, 0.3)
    >>> result = ldpde.curve_fit(decays, t, y, [(0, 1000)] * 4, random_state=0)
    >>> sorted(result.optima.round(3).tolist())
    [[1.0, 0.3, 3.0, 2.0], [3.0, 2.0, 1.0, 0.3]]
    """
    refuse_unknown("curve_fit", options, [*_DEFAULTS, "sigma"], _REFUSED)
    options = _DEFAULTS | options
    options |= {"absolute_sigma": absolute_sigma, "confidence": confidence, "jac": jac}
    check_parameters(options, _RULES)
    if not callable(model):
        raise TypeError(f"model must be a function, got {type(model).__name__}")
    args = options["args"] if isinstance(options["args"], tuple) else (options["args"],)
    variables = _read_bounds(bounds, options["integrality"])
    names = variables.names or parameter_names(model, len(variables.bounds), len(args))
    options["args"] = *read_data(xdata, ydata, sigma), *args
    if jac is not None:
        options["jac"] = ResidualJacobian(model_call(jac, variables, "jac", len(args)))
    residuals = Residuals(model_call(model, variables, "model", len(args)))
    return _fit(residuals, variables, options, names)


def _read_bounds(bounds: Any, integrality: Any) -> Variables:
    """SciPy's `curve_fit` takes (lows, highs), which for two parameters looks like two pairs."""
    hint = "bounds is a (low, high) pair for each parameter. For SciPy's (lows, highs), give"
    hint += " zip(lows, highs)."
    is_two = isinstance(bounds, tuple) and len(bounds) == 2
    is_scipy_like = is_two and all(isinstance(part, list | np.ndarray) for part in bounds)
    try:
        variables = read_variables(bounds, integrality)
    except ValueError as error:
        if is_two:
            error.add_note(hint)
        raise
    if is_scipy_like:
        warn(f"{hint} To say that two pairs are meant, give them in a list.")
    return variables


def _fit(
    residuals: Callable[..., Any],
    variables: Variables,
    options: dict[str, Any],
    names: tuple[str, ...] | None = None,
) -> FitResult:
    confidence, absolute_sigma = options["confidence"], bool(options["absolute_sigma"])
    vectorized = options["vectorized"]
    make_problem = problems_for_fits(
        variables,
        constraints=constraints_with_keywords(options["constraints"], variables),
        x0=options["x0"],
        vectorized=vectorized,
    )
    problem = make_problem()
    if problem.dim > MAX_PARAMETERS:
        raise ValueError(f"a fit takes up to {MAX_PARAMETERS} free parameters, got {problem.dim}")
    budget = min(EVALS_PER_PARAMETER * max(problem.dim, 1), MAX_DEFAULT_EVALS)
    settings = driver_options(options | {"answers": "fits"}, budget)
    if confidence is not None and settings.keep != "global":
        raise ValueError("confidence and keep both say which fits are wanted: give one of them")
    objective = adapt(
        residuals,
        options["args"],
        vectorized=vectorized,
        vector=True,
        complex_ok=True,
        details=True,
    )
    output = objective.output
    assert isinstance(output, VectorOutput)
    jac = options["jac"]
    jacobian = None if jac is None else UserJacobian(jac, objective.args, problem.n_variables)

    def limit_for(least: float) -> float:
        return greatest_accepted(least, output.width or 0, problem.dim, confidence, absolute_sigma)

    def search_for(task: Task) -> Search:
        limit = None if confidence is None else limit_for
        return make_search(
            task,
            problem,
            output,
            jacobian,
            limit_for=limit,
            twins=True,
            absolute_sigma=absolute_sigma,
        )

    def describe(driver: Driver[FitResult]) -> FitResult:
        return describe_fit(
            driver,
            n_residuals=output.width or 0,
            n_jacobians=driver.n_gradients + (jacobian.n_calls if jacobian else 0),
            absolute_sigma=absolute_sigma,
            confidence=confidence,
            names=names,
        )

    driver = Driver(make_problem, search_for, describe, settings, objective)
    result = driver.run()
    _warn_of_doubts(result, driver.search, problem)
    return result


def _warn_of_doubts(result: FitResult, search: Search, problem: Problem) -> None:
    if wrong := [result.names[index] for index in wrong_columns(search, problem)]:
        warn(
            f"jac disagrees with finite differences in its column for {', '.join(wrong)}, so they "
            "were used instead."
        )
    if len(undetermined := np.array(result.names)[result.undetermined[:1].any(axis=0)]):
        warn(f"The data do not determine {', '.join(undetermined)}: print the result to see why.")
    elif not result.isolated and len(result.optima):
        warn(
            "The fits are not isolated: some form a curve or a surface, of which this is a sample."
        )
