"""Functions of named variables, as functions of a vector."""

import copy
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpde._common.parameters import refuse_symbolic
from ldpde._problem.constraints.forms import as_list
from ldpde._problem.output import OutputError
from ldpde._problem.variables.bounds import Variables
from ldpde._problem.variables.points import is_labelled

_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class KeywordCall:
    """Turns `call(x, *args)` into `function(a=x[0], b=x[1])`, and a batch into its columns.

    The `args` go, in order, to the parameters that are not variables. It can be pickled wherever
    `function` can.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        names: Sequence[str],
        subject: str,
        n_args: int = 0,
        integers: Sequence[str] = (),
    ) -> None:
        self.function, self._names, self._integers = function, tuple(names), tuple(integers)
        self._subject = subject
        self._n_positional, self._arg_names = _place_args(function, self._names, n_args, subject)

    def __call__(self, x: NDArray[Any], *args: Any) -> Any:
        # NumPy's scalars, so that 1 / 0 and (-1) ** 0.5 give what they give with a vector.
        named = dict(zip(self._names, x.T, strict=True))
        for name in self._integers:
            named[name] = int(named[name]) if x.ndim == 1 else named[name].astype(np.int64)
        others = dict(zip(self._arg_names, args[self._n_positional :], strict=True))
        try:
            return self.function(*args[: self._n_positional], **named, **others)
        except Exception as error:
            if x.ndim == 1:
                shown = ", ".join(f"{name}={value}" for name, value in named.items())
                error.add_note(f"{self._subject} was called with {shown}")
            raise


class OrderedDerivatives:
    """Lets a function give its derivatives by name; they become the last axis of an array.

    It may leave out the names that are `optional`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        names: Sequence[str],
        optional: Sequence[str] = (),
        after_value: bool = False,
    ) -> None:
        self.function, self._names, self._after_value = function, tuple(names), after_value
        self._optional = frozenset(optional)

    def __call__(self, x: NDArray[Any], *args: Any) -> Any:
        returned = self.function(x, *args)
        if not self._after_value:
            return self._in_order(returned)
        if isinstance(returned, tuple | list) and len(returned) == 2:
            return returned[0], self._in_order(returned[1])
        return returned

    def _in_order(self, derivatives: Any) -> Any:
        if not is_labelled(derivatives, self._names):
            return derivatives
        for name in self._names:
            if name not in derivatives and name not in self._optional:
                raise OutputError(f"jac returned no derivative for variable {name!r}")
        columns = [derivatives.get(name, 0.0) for name in self._names]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def with_keywords(function: Any, variables: Variables, subject: str, n_args: int = 0) -> Any:
    """`function` as one of a vector. Without names, it is that already."""
    if variables.names is None or not callable(function):
        return function
    integers = [
        name for name, whole in zip(variables.names, variables.is_integer, strict=True) if whole
    ]
    return KeywordCall(function, variables.names, subject, n_args, integers)


def constraints_with_keywords(constraints: Any, variables: Variables) -> list[Any]:
    """The constraints, each called as f is. A linear one keeps a column for each variable."""
    return [
        _constraint_with_keywords(constraint, variables, f"constraints[{index}]")
        for index, constraint in enumerate(as_list(constraints))
    ]


def derivative_with_keywords(jac: Any, variables: Variables, subject: str, n_args: int = 0) -> Any:
    """As `with_keywords`, for a function that may also give its derivatives by name."""
    if variables.names is None or not callable(jac):
        return jac
    jac = with_keywords(jac, variables, subject, n_args)
    return OrderedDerivatives(jac, variables.names, variables.unsloped)


def _constraint_with_keywords(constraint: Any, variables: Variables, subject: str) -> Any:
    refuse_symbolic(constraint, subject)
    if variables.names is None or callable(constraint):
        return with_keywords(constraint, variables, subject)
    if isinstance(constraint, Mapping):
        adapted = parts = dict(constraint)
    elif hasattr(constraint, "fun") and hasattr(constraint, "__dict__"):
        adapted = copy.copy(constraint)
        parts = vars(adapted)
    else:
        return constraint
    n_args = len(parts.get("args", ()))
    parts["fun"] = with_keywords(parts.get("fun"), variables, subject, n_args)
    if "jac" in parts:
        parts["jac"] = derivative_with_keywords(
            parts["jac"], variables, f"jac of {subject}", n_args
        )
    return adapted


def signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    """None where there is none, as for some built-ins. Annotations are not evaluated."""
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        options["annotation_format"] = Format.FORWARDREF
    try:
        return inspect.signature(function, **options)
    except (TypeError, ValueError):
        return None


def _place_args(
    function: Callable[..., Any], names: tuple[str, ...], n_args: int, subject: str
) -> tuple[int, list[str]]:
    """How many of the args go by position, and the keywords of the rest. Refuses a misfit."""
    signature = signature_of(function)
    if signature is None:
        return n_args, []
    parameters = list(signature.parameters.values())
    keywords = [parameter.name for parameter in parameters if parameter.kind in _BY_KEYWORD]
    takes = f"{subject} takes ({', '.join(signature.parameters)})"
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for name in names:
            if name not in keywords:
                raise TypeError(
                    f"bounds names the variable {name!r}, but {takes}. With a mapping as bounds, "
                    f"{subject} is called with a keyword for each variable."
                )
    n_positional = 0
    for parameter in parameters:
        if parameter.kind is parameter.VAR_POSITIONAL:
            n_positional = n_args
        if parameter.kind not in _BY_POSITION or parameter.name in names or n_positional == n_args:
            break
        n_positional += 1
    taken = {
        *names,
        *(parameter.name for parameter in parameters[:n_positional] if n_positional < n_args),
    }
    arg_names = [name for name in keywords if name not in taken][: n_args - n_positional]
    if n_positional + len(arg_names) < n_args:
        raise TypeError(f"{takes}, which leaves no room for {n_args} args beside the variables.")
    try:
        signature.bind(*range(n_positional), **dict.fromkeys([*names, *arg_names]))
    except TypeError as error:
        raise TypeError(f"{takes}, but bounds names only {', '.join(names)}: {error}.") from None
    return n_positional, arg_names
