"""`least_squares` and `curve_fit`: their arguments, read and checked."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ldpde._api.arguments import functions_of_vectors, refuse_unknown
from ldpde._api.base_estimator import Path
from ldpde._api.fits.data import Data, read_data
from ldpde._api.fits.model import check_function, count_parameters, model_call, parameter_names
from ldpde._api.fits.options import FIT_RULES, fit_documented
from ldpde._api.fits.residuals import (
    NewMask,
    ResidualJacobian,
    Residuals,
    Unmasked,
    UnmaskedJacobian,
)
from ldpde._api.fits.running import fit_residuals
from ldpde._api.fits.scipy_forms import count_in, from_scipy, read_bounds, refuse_p0_as_bounds
from ldpde._common.parameters import check_parameters
from ldpde._problem.variables.bounds import Variables
from ldpde._problem.variables.points import in_order
from ldpde._results.fits.description import Setting
from ldpde._results.fits.result import FitResult
from ldpde._run.evaluation.compiled import as_compiled
from ldpde._statistics.measure import Deviance, Measure, Robust

F = TypeVar("F", bound=Callable[..., FitResult])

_REFUSED = {
    "noisy": "its differences need a model that repeats itself; use minimize on the sum of squares",
    "maximize": "a sum of squares is minimised",
    "method": "every descent is by Levenberg-Marquardt",
}


@fit_documented
def least_squares(
    residuals: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    jac: Callable[..., Any] | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    intervals: float | None = None,
    confidence: float | None = None,
    twins: bool = True,
    x0: Any = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    journal: Path | None = None,
    keep: str | int = "global",
    smallest_basin: float | None = None,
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
        It may return NaN where it has no value. Entries that are masked at every point are left
        out. With named variables it is called with keywords.
    $bounds $args
    jac : callable, optional
        The (m, dim) Jacobian at one point, called as `residuals` is. With named variables it may
        be a mapping of columns. It is checked against differences.
    $loss $absolute_sigma $intervals $confidence $twins
    $x0 $constraints $integrality $journal
    $keep $smallest_basin $max_evals $max_time $tol $early_stopping $vectorized
    $n_jobs $batch_size $asynchronous $timeout $on_error $callback $verbose $random_state

    Returns
    -------
    FitResult
        The fits are in `optima`, with `std_errors` and `covariances`. `fun` and `values` are sums
        of squares or of the loss, not halved.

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
    check_parameters(options, FIT_RULES)
    check_function(residuals, "residuals")
    if loss == "poisson":
        raise ValueError('loss="poisson" needs the counts themselves: give them to curve_fit')
    variables = read_bounds(bounds, integrality)
    residuals, jac = functions_of_vectors(residuals, jac, args, variables, "residuals")
    if as_compiled(residuals, args if isinstance(args, tuple) else (args,)):
        return fit_residuals(residuals, variables, options | {"jac": jac}, _setting(options))
    mask = None
    while True:
        unmasked = Unmasked(residuals, mask)
        options["jac"] = jac and UnmaskedJacobian(jac, unmasked)
        try:
            return fit_residuals(unmasked, variables, options, _setting(options))
        except NewMask as news:
            mask = news.args[0]


_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(least_squares).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def _also_as_in_scipy(function: F) -> F:
    """SciPy calls the model f, and has p0 where the bounds are here."""

    @functools.wraps(function)
    def call(*positional: Any, **keywords: Any) -> FitResult:
        if "f" in keywords and not positional and "model" not in keywords:
            keywords["model"] = keywords.pop("f")
        if len(positional) > 4:
            raise TypeError("curve_fit takes model, xdata, ydata and bounds by position, no more")
        if len(positional) == 4 and callable(positional[0]) and "args" not in keywords:
            refuse_p0_as_bounds(positional[3], count_parameters(positional[0], 0))
        return function(*positional, **keywords)

    return cast(F, call)


@_also_as_in_scipy
@fit_documented
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    bounds: Any = None,
    *,
    p0: Any = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    loss: str = "linear",
    f_scale: float = 1.0,
    nan_policy: str | None = "raise",
    intervals: float | None = None,
    confidence: float | None = None,
    twins: bool = True,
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
        The predictors, such as a vector, k rows of them, bin edges or a pandas table. Sequences of
        numbers become arrays. The model gets a copy of those and of tables, and all else as it is.
    ydata : array_like
        The measurements, real or complex.
    bounds : sequence, mapping or scipy.optimize.Bounds, optional
        A ``(low, high)`` pair, a `Real` or an `Integer` for each parameter, or SciPy's
        ``(lows, highs)``. They may be far too wide, or infinite. Equal bounds fix a parameter. By
        default there are none, and the parameters are those in the model's signature.
    p0 : array_like, optional
        One more start, as `x0` is. None is needed.
    sigma : array_like, optional
        The standard deviation of each measurement, one for all, or their covariance matrix.
    absolute_sigma : bool, default False
        `sigma` is in the units of the data. By default only its relative sizes count, and the
        covariances are scaled by the sum of squares, as in SciPy.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan", "poisson"}, default "linear"
        Least squares, one of SciPy's losses that resist outliers, or the likelihood of counts whose
        means the model gives. Counts may be 0, and take no `sigma`.
    f_scale : float, default 1.0
        The size of residual, in units of `sigma`, at which a robust loss begins to give way.
    nan_policy : {"raise", "omit"}, default "raise"
        Whether to refuse or to leave out the points at which `xdata`, `ydata` or `sigma` has NaN,
        NaT, None or pandas' NA. Masked points are always left out.
    $intervals $confidence $twins
    jac : callable, optional
        The (m, dim) Jacobian of the model, called as the model is.
    **options
        Those of `least_squares`, such as `smallest_basin`, `constraints` and `random_state`. With
        `vectorized`, each parameter comes as a column of n values, which broadcasts against x.
        SciPy's settings for its one descent, such as `method`, `maxfev` and `ftol`, have no effect.

    Returns
    -------
    FitResult
        The fits are in `optima`, with `std_errors` and `covariances`. `fun` and `values` are sums
        of the squares or of the loss of ``(model - ydata) / sigma``, or the deviances of counts.

    See Also
    --------
    least_squares : The same for any residuals.
    fit_likelihood : The same for any likelihood.
    prediction_band : The uncertainty of the curve.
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
    own = {"absolute_sigma": absolute_sigma, "loss": loss, "f_scale": f_scale, "jac": jac}
    own |= {"intervals": intervals, "confidence": confidence, "twins": twins, "p0": p0}
    options = from_scipy(options | own)
    check_finite = options.pop("check_finite", None)
    refuse_unknown("curve_fit", options, [*_DEFAULTS, "sigma", "nan_policy", "p0"], _REFUSED)
    options = _DEFAULTS | options
    check_parameters(options | {"nan_policy": nan_policy, "check_finite": check_finite}, FIT_RULES)
    check_function(model, "model")
    args = options["args"] if isinstance(options["args"], tuple) else (options["args"],)
    variables = _read_parameters(model, bounds, options, len(args), p0)
    names = variables.names or parameter_names(model, len(variables.bounds), len(args))
    if isinstance(options["x0"], Mapping) and names and not variables.names:
        options["x0"] = in_order(options["x0"], names, "p0")
    checks_x = nan_policy == "omit" or check_finite is None or check_finite
    data = read_data(xdata, ydata, sigma, nan_policy or "raise", checks_x)
    setting = _setting(options)._replace(names=names, sigma=_shared_sigma(data))
    if loss == "poisson":
        measure = Deviance(_counts(data))
        data, setting = (
            data._replace(weights=measure.loss.weights),
            setting._replace(measure=measure),
        )
    options["args"] = *data, *args
    if options["jac"] is not None:
        call = model_call(options["jac"], variables, "jac", len(args))
        options["jac"] = ResidualJacobian(call, data)
    residuals = Residuals(model_call(model, variables, "model", len(args)), data)
    return fit_residuals(residuals, variables, options, setting)


def _read_parameters(
    model: Callable[..., Any], bounds: Any, options: dict[str, Any], n_args: int, p0: Any
) -> Variables:
    """As in SciPy, their number is that of the start, or else that of the model's signature."""
    count = count_parameters(model, n_args)
    if count != 1 or p0 is not None:  # a vector is otherwise several starts of one parameter
        count = count_in(options["x0"]) or count
    if bounds is None:
        if count is None or count < 1:
            raise ValueError(
                "the model's signature does not tell its parameters: write it as "
                "model(x, a, b), or give p0 or bounds"
            )
        bounds = [(None, None)] * count
    return read_bounds(bounds, options["integrality"], count, is_scipy_call=p0 is not None)


def _setting(options: dict[str, Any]) -> Setting:
    measure = Measure(bool(options["absolute_sigma"]))
    if options["loss"] not in ("linear", "poisson"):
        measure = Robust(options["loss"], float(options["f_scale"]))
    return Setting(measure, options["confidence"], options["intervals"])


def _shared_sigma(data: Data) -> float:
    weights = np.ones(1) if data.weights is None else data.weights
    return float(1 / weights[0]) if weights.ndim == 1 and not np.ptp(weights) else np.nan


def _counts(data: Data) -> Any:
    if data.weights is not None:
        raise ValueError('loss="poisson" takes no sigma: the variance of a count is its mean')
    if np.iscomplexobj(data.y):
        raise ValueError('loss="poisson" needs counts, but ydata is complex')
    for index in np.flatnonzero(data.y < 0)[:1]:
        raise ValueError(
            f'loss="poisson" needs counts, but ydata is {data.y.flat[index]:g} at index {index}. '
            "Fit a background in the model, and do not subtract it from the data."
        )
    return data.y.ravel()[data.used]
