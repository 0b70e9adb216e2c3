"""The user's model: how it is called, what its parameters are, and why a call went wrong."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ldpde._common.parameters import refuse_symbolic
from ldpde._common.typing import Floats
from ldpde._problem.keywords import derivative_with_keywords, signature_of, with_keywords
from ldpde._problem.variables.bounds import Variables

SYMBOLIC = (
    "the model computes with SymPy, which takes no arrays. Make a function of the expression with "
    'sympy.lambdify((x, a, b), expression, "numpy")'
)
DATES = (
    "xdata holds dates or time differences, with which the model cannot compute. Give numbers, "
    'such as (x - x.min()) / np.timedelta64(1, "D") for days'
)


class PositionalCall:
    """Turns `call(parameters, x, *args)` into `function(x, *parameters, *args)`."""

    def __init__(self, function: Callable[..., Any], integers: list[int]) -> None:
        self.function, self._integers = function, integers

    def __call__(self, parameters: Floats, x: Any, *args: Any) -> Any:
        # NumPy's scalars, so that 1 / 0 is no error. `flat` gives them quickest.
        values = list(parameters.flat if parameters.ndim == 1 else parameters.T)
        for j in self._integers:
            values[j] = int(values[j]) if parameters.ndim == 1 else values[j].astype(np.int64)
        return self.function(x, *values, *args)


def model_call(
    function: Callable[..., Any], variables: Variables, subject: str, n_args: int
) -> Callable[..., Any]:
    """The model or its Jacobian, as `call(parameters, x, *args)`."""
    if variables.names is None:
        return PositionalCall(function, np.flatnonzero(variables.is_integer).tolist())
    adapt = derivative_with_keywords if subject == "jac" else with_keywords
    call: Callable[..., Any] = adapt(function, variables, subject, 1 + n_args)
    return call


def check_function(function: Any, subject: str) -> None:
    refuse_symbolic(function, subject)
    if not callable(function):
        raise TypeError(f"{subject} must be a function, got {type(function).__name__}")


def count_parameters(model: Callable[..., Any], n_args: int) -> int | None:
    """As in SciPy, those with defaults count too. None if the signature does not tell."""
    if (signature := signature_of(model)) is None:
        return None
    parameters = signature.parameters.values()
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return None
    return sum(each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters) - 1 - n_args


def parameter_names(model: Callable[..., Any], count: int, n_args: int) -> tuple[str, ...] | None:
    """What the model calls its parameters, if it does. Refuses a model that takes other ones."""
    if (signature := signature_of(model)) is None:
        return None
    try:
        signature.bind(*range(1 + count + n_args))
    except TypeError as error:
        raise TypeError(
            f"model takes ({', '.join(signature.parameters)}), but is called with x, the {count} "
            f"parameters that bounds or p0 has{', and args' * bool(n_args)}: {error}."
        ) from None
    parameters = list(signature.parameters.values())[: 1 + count]
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return None
    return tuple(parameter.name for parameter in parameters[1:])


def likely_cause(error: Exception, x: Any) -> str | None:
    """Of an error in a model, where it is one of the usual slips."""
    text = str(error)
    if "truth value of a" in text:
        return (
            "the model gets all of xdata at once, so a test such as `if x < a` cannot be decided. "
            "Write np.where(x < a, left, right) or np.maximum, or wrap the model in np.vectorize"
        )
    if "arrays can be converted to Python scalars" in text:
        return (
            "the model gets all of xdata at once, and a function in it takes one number. Write "
            "np.exp for math.exp, and so on, or wrap the model in np.vectorize"
        )
    if _was_raised_in_sympy(error):
        return SYMBOLIC
    if isinstance(error, TypeError) and holds_dates(x):
        return DATES
    return None


def holds_dates(x: Any) -> bool:
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        return any(holds_dates(x[key]) for key in getattr(x, "columns", x))
    if isinstance(x, list | tuple):
        return any(map(holds_dates, x))
    kind = getattr(getattr(x, "dtype", None), "kind", "")
    if kind == "O":
        return any(map(holds_dates, np.ravel(x)[:1]))
    return kind in ("m", "M") or hasattr(x, "toordinal") or hasattr(x, "total_seconds")


def _was_raised_in_sympy(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and not trace.tb_frame.f_globals.get("__name__", "").startswith("sympy."):
        trace = trace.tb_next
    return trace is not None
