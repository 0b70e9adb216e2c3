"""From an algorithm as it is written on the command line to an estimator.

It is written `name` or `name(option=value, ...)`, where the name is a strategy of LDPDE, a class
of `ldpde.baselines`, or `module:Class`.
"""

import ast
import importlib
import itertools
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from ldpde._api.base_estimator import BaseEstimator
from ldpde._api.estimator import LDPDE
from ldpde._bench.errors import BenchError

STRATEGIES = ("auto", "paper")
_FIXED = ("max_evals", "maximize", "vectorized", "random_state", "strategy")


def parse(text: str) -> tuple[str, dict[str, Any]]:
    """The name, in its proper case, and the options."""
    written, bracket, rest = text.partition("(")
    name = _proper_name(written.strip())
    if not bracket:
        return name, {}
    try:
        call = ast.parse(f"f({rest}", mode="eval").body
        if isinstance(call, ast.Call) and not call.args and all(k.arg for k in call.keywords):
            return name, {str(k.arg): ast.literal_eval(k.value) for k in call.keywords}
    except (SyntaxError, ValueError):
        pass
    raise BenchError(f"cannot read {text!r}: write name(option=value, ...), with literal values")


def spell(name: str, options: dict[str, Any]) -> str:
    """The one spelling under which runs are stored."""
    listed = ", ".join(f"{option}={options[option]!r}" for option in sorted(options))
    return f"{name}({listed})" if options else name


def expand(texts: Iterable[str], sweeps: Sequence[str] = ()) -> list[str]:
    """Spell out `rivals`, and cross each algorithm with each `option=value,value,...`."""
    axes = [_parse_sweep(sweep) for sweep in sweeps]
    algorithms = [
        spell(each, options | dict(setting))
        for name, options in map(parse, texts)
        for each in (_rivals() if name == "rivals" else [name])
        for setting in itertools.product(*axes)
    ]
    return list(dict.fromkeys(algorithms))


def build(algorithm: str, population_size: int, max_evals: int, seed: int) -> Any:
    """It maximises. The population size is for the paper's algorithm and the rivals."""
    name, options = parse(algorithm)
    if fixed := [option for option in _FIXED if option in options]:
        raise BenchError(f"{algorithm}: {fixed[0]} is set by the benchmark, and is no option")
    factory = _find_class(name)
    defaults: dict[str, Any] = {}
    if name in STRATEGIES:
        defaults |= {"strategy": name, "early_stopping": False}
    if name != "auto" and ":" not in name:
        defaults |= {"population_size": population_size}
    try:
        return factory(
            max_evals=max_evals,
            maximize=True,
            vectorized=True,
            random_state=seed,
            **(defaults | options),
        )
    except TypeError as error:
        raise BenchError(f"cannot make {algorithm}: {error}") from error


def check(algorithm: str) -> None:
    """Find a wrong name or option before any run."""
    estimator = build(algorithm, population_size=100, max_evals=50_000, seed=0)
    if isinstance(estimator, BaseEstimator):
        try:
            estimator._check_parameters()
        except (TypeError, ValueError) as error:
            raise BenchError(f"{algorithm}: {error}") from error
    elif not hasattr(estimator, "fit"):
        raise BenchError(f"{algorithm} has no method fit(f, bounds)")


def _parse_sweep(text: str) -> list[tuple[str, Any]]:
    option, _, listed = (part.strip() for part in text.partition("="))
    try:
        values = ast.literal_eval(f"[{listed}]")
    except (SyntaxError, ValueError):
        values = []
    if not option.isidentifier() or not values:
        raise BenchError(f"cannot read --sweep {text!r}: write option=value,value,...")
    return [(option, value) for value in values]


def _rivals() -> list[str]:
    return list(importlib.import_module("ldpde.baselines").__all__)


def _proper_name(name: str) -> str:
    if ":" in name or name in STRATEGIES:
        return name
    known = [*STRATEGIES, "rivals", *_rivals()]
    for each in known:
        if each.lower() == name.lower().replace("-", ""):
            return each
    raise BenchError(f"unknown algorithm {name!r}: choose from {', '.join(known)}, or module:Class")


def _find_class(name: str) -> Any:
    if name in STRATEGIES:
        return LDPDE
    module, colon, attribute = name.rpartition(":")
    if not colon:
        module = "ldpde.baselines"
    elif os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that nothing there hides an installed package
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise BenchError(f"cannot load {name}: {error}") from error
