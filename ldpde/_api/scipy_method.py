"""What `scipy.optimize.minimize` passes to a method, as the arguments of our `minimize`."""

import sys
import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ldpde._api.arguments import no_such_option
from ldpde._problem.keywords import signature_of
from ldpde._problem.variables.bounds import read_variables, split_names
from ldpde._results.minima import Result

_OUR_NAMES = {"maxfev": "max_evals", "maxfun": "max_evals", "disp": "verbose"}
_USERS_FRAME = 4  # above this function, our minimize and SciPy's


def from_scipy(f: Any, x0: Any, given: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    arguments: dict[str, Any] = {"f": f}
    for spelling, value in given.items():
        name = _OUR_NAMES.get(spelling, spelling)
        if name in known:
            arguments[name] = value
        elif value is not None:  # SciPy always passes hess and hessp
            category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
            text = no_such_option("ldpde.minimize", name, known)
            warnings.warn(f"The option {name!r} is ignored: {text}", category, _USERS_FRAME)

    jac = arguments.get("jac")
    # For jac=True, SciPy wraps f in a cache of the last point, which would hide its noise.
    if type(f).__name__ == "MemoizeJac" and jac == f.derivative:
        arguments.update(f=f.fun, jac=True)
    elif isinstance(jac, str):  # a scheme of finite differences
        del arguments["jac"]

    arguments["bounds"], arguments["x0"] = _bounds_and_start(arguments["bounds"], x0)
    if callable(arguments.get("callback")):
        arguments["callback"] = _as_our_callback(arguments["callback"])
    return arguments


def _bounds_and_start(bounds: Any, x0: Any) -> tuple[Any, Any]:
    """One pair of bounds holds for every variable, and x0 is moved into the box."""
    bounds = [(None, None)] * np.size(x0) if bounds is None else bounds
    names, ranges = split_names(bounds)
    variables = read_variables(bounds if names else ranges)
    if np.ndim(x0) != 1:
        return bounds if names else ranges, x0
    if not names and len(variables.bounds) == 1:
        is_bare_pair = len(ranges) == 2
        ranges = [ranges if is_bare_pair else ranges[0]] * len(x0)
        variables = read_variables(ranges)
    if len(variables.bounds) != len(x0):
        raise ValueError(f"x0 has {len(x0)} variables, but bounds has {len(variables.bounds)}.")
    inside = np.where(variables.is_periodic, x0, np.clip(x0, *variables.bounds.T))
    return bounds if names else ranges, inside


def _as_our_callback(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    # SciPy tells its two kinds of callback apart by the name of their parameter.
    signature = signature_of(callback)
    takes_result = signature is not None and set(signature.parameters) == {"intermediate_result"}

    def call(result: Result) -> bool:
        answer = callback(intermediate_result=result) if takes_result else callback(result.x)
        return answer is True or answer is np.True_

    return call
