"""What every way in does with its arguments, before it makes a driver."""

import difflib
import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar, cast

from ldpde._common.parameters import check_parameters, refuse_symbolic
from ldpde._problem.keywords import OrderedDerivatives, derivative_with_keywords, with_keywords
from ldpde._problem.variables.bounds import Variables
from ldpde._run.evaluation.compiled import as_compiled
from ldpde._run.options import Options

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# What SciPy, scikit-learn, Optuna and lmfit call our options.
_OTHER_SPELLINGS = {
    "fun": "f",
    "func": "f",
    "seed": "random_state",
    "rng": "random_state",
    "workers": "n_jobs",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "max_nfev": "max_evals",
    "maxiter": "max_evals",
    "max_iter": "max_evals",
    "n_trials": "max_evals",
    "disp": "verbose",
    "popsize": "population_size",
    "p0": "x0",
    "init": "x0",
    "grad": "jac",
    "fprime": "jac",
    "direction": "maximize",
}


def no_such_option(caller: str, name: str, known: Collection[str], noun: str = "option") -> str:
    """The text of the error, which names the option meant where that can be guessed."""
    guesses = [_OTHER_SPELLINGS.get(name), *difflib.get_close_matches(name, known, 1, 0.75)]
    meant = next((guess for guess in guesses if guess in known), None)
    advice = f"did you mean {meant!r}?" if meant else f"it has {', '.join(known)}"
    return f"{caller} has no {noun} {name!r}; {advice}"


def refuse_unknown(
    caller: str,
    given: Iterable[str],
    known: Collection[str],
    reasons: Mapping[str, str] | None = None,
) -> None:
    """Raise for the first option that is not known. `reasons` say why some are not."""
    for name in given:
        if reasons and name in reasons:
            raise TypeError(f"{caller} has no option {name!r}: {reasons[name]}")
        if name not in known:
            raise TypeError(no_such_option(caller, name, known))


def refusing_unknown(estimator: type[T]) -> type[T]:
    """Make the constructor name the parameter that is meant, as Python's own error does not."""
    initialize = estimator.__init__
    known = list(inspect.signature(estimator).parameters)

    @functools.wraps(initialize)
    def checked(self: T, *args: Any, **parameters: Any) -> None:
        refuse_unknown(type(self).__name__, parameters, known)
        initialize(self, *args, **parameters)

    estimator.__init__ = checked  # type: ignore[method-assign, assignment]
    return estimator


def refusing_parameters(method: F) -> F:
    """Make an estimator's method say which keywords belong in the constructor instead."""
    known = list(inspect.signature(method).parameters)[1:]

    @functools.wraps(method)
    def checked(self: Any, *args: Any, **keywords: Any) -> Any:
        meant = {name: _OTHER_SPELLINGS.get(name, name) for name in keywords if name not in known}
        reasons = {
            name: f"give it as {type(self).__name__}({parameter}=...)"
            for name, parameter in meant.items()
            if parameter in self.get_params()
        }
        refuse_unknown(method.__name__, meant, known, reasons)
        return method(self, *args, **keywords)

    return cast(F, checked)


def driver_options(parameters: Mapping[str, Any], default_max_evals: int) -> Options:
    """Check the parameters, and pass on those that are the driver's."""
    check_parameters(parameters)
    settings = {f.name: parameters[f.name] for f in fields(Options) if f.name in parameters}
    settings["max_evals"] = int(settings.get("max_evals") or default_max_evals)
    if settings.get("smallest_basin") is not None:
        settings["smallest_basin"] = float(settings["smallest_basin"])
    if "keep" in settings:
        keep = settings["keep"] if isinstance(settings["keep"], str) else int(settings["keep"])
        if settings.get("tol") == math.inf:
            keep, settings["tol"] = "all" if keep == "global" else keep, None
        settings["keep"] = keep
    return Options(**settings)


def functions_of_vectors(
    f: Any, jac: Any, args: Any, variables: Variables, subject: str = "f"
) -> tuple[Any, Any]:
    """f and its derivative, as they would be written without names. A compiled f is left so."""
    args = args if isinstance(args, tuple) else (args,)
    refuse_symbolic(f, subject)
    if variables.names is None:
        return f, jac
    if not as_compiled(f, args):
        f = with_keywords(f, variables, subject, len(args))
        if jac is True and callable(f):
            f = OrderedDerivatives(f, variables.names, variables.unsloped, after_value=True)
    return f, derivative_with_keywords(jac, variables, "jac", len(args))
