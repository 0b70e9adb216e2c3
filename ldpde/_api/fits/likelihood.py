"""`fit_likelihood`: the search of `minimize`, with the result of a fit."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from ldpde._api.arguments import driver_options, functions_of_vectors, refuse_unknown
from ldpde._api.estimator import LDPDE
from ldpde._api.fits.model import check_function
from ldpde._api.fits.options import FIT_RULES, fit_documented
from ldpde._api.fits.running import check_fit, warn_of_doubts, with_examination
from ldpde._api.fits.scipy_forms import read_bounds
from ldpde._api.minimize import minimize
from ldpde._common.parameters import RULES, check_parameters
from ldpde._problem import problem_factory
from ldpde._problem.keywords import constraints_with_keywords
from ldpde._results.fits.description import Setting, describe_fit
from ldpde._results.fits.result import FitResult
from ldpde._run.driver import Driver
from ldpde._run.evaluation.objective import adapt
from ldpde._statistics.measure import Likelihood

_REFUSED = {
    "maximize": "give the negative of the log-likelihood",
    "noisy": "its differences need a likelihood that repeats itself; use minimize",
    **dict.fromkeys(
        ("strategy", "population_size", "n_neighbors", "mutation", "recombination"),
        "it always uses the default search",
    ),
}
_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(minimize).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY and name not in _REFUSED
}


@fit_documented
def fit_likelihood(
    nll: Callable[..., Any],
    bounds: Any,
    *,
    intervals: float | None = None,
    confidence: float | None = None,
    **options: Any,
) -> FitResult:
    """Find every point at which a likelihood is greatest, with errors from its Hessian.

    Parameters
    ----------
    nll : callable
        ``nll(x, *args)`` gives the negative log-likelihood, not doubled. It may return NaN or
        infinity where the data are impossible. With named variables it is called with keywords.
    $bounds $intervals $confidence
    **options
        Those of `minimize`, such as `args`, `jac`, `x0`, `smallest_basin` and `random_state`.

    Returns
    -------
    FitResult
        The fits are in `optima`, with `std_errors` and `covariances`. `fun` and `values` are
        negative log-likelihoods.

    See Also
    --------
    curve_fit : Quicker for a curve through measurements or counts.

    Examples
    --------
    The mean lifetime of six unstable particles has an interval that is far from symmetric.

    >>> import numpy as np, ldpde
    >>> times = np.array([0.3, 0.9, 1.4, 2.2, 2.8, 4.4])
    >>> def nll(lifetime):
    ...     return np.sum(np.log(lifetime) + times / lifetime)
    >>> result = ldpde.fit_likelihood(nll, {"lifetime": (0.01, 99)}, intervals=0.95, random_state=0)
    >>> result.x.round(2), result.std_errors[0].round(2), result.intervals[0].round(1)
    (array([2.]), array([0.82]), array([[1., 5.]]))
    """
    refuse_unknown("fit_likelihood", options, [*_DEFAULTS, "intervals", "confidence"], _REFUSED)
    options = _DEFAULTS | options | {"intervals": intervals, "confidence": confidence}
    check_parameters(options, {**FIT_RULES, "jac": RULES["jac"]})
    check_function(nll, "nll")
    variables = read_bounds(bounds, options["integrality"])
    args, vectorized = options["args"], options["vectorized"]
    nll, jac = functions_of_vectors(nll, options["jac"], args, variables, "nll")
    make_problem = problem_factory(
        variables,
        constraints=constraints_with_keywords(options["constraints"], variables),
        x0=options["x0"],
        check_noise=True,
        vectorized=vectorized,
        centred=True,
    )
    problem, setting = make_problem(), Setting(Likelihood(), confidence, intervals)
    check_fit(problem, options)
    if confidence is not None and problem.dim:
        accepted = setting.measure.greatest_accepted(0.0, confidence, problem.dim, 0)
        options["tol"] = max(accepted, options["tol"] or 0)
    minimizer = LDPDE(early_stopping=options["early_stopping"])
    budget = minimizer._default_max_evals(problem.dim)
    driver = Driver(
        make_problem,
        with_examination(minimizer._search_for, problem, setting, lambda: 0),
        lambda driver: describe_fit(driver, setting, n_data=0),
        driver_options(options | {"answers": "fits"}, budget),
        adapt(nll, args, vectorized=vectorized, jac=jac),
    )
    result = driver.run()
    warn_of_doubts(result)
    return result
