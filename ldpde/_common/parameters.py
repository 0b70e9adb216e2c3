"""What each parameter accepts."""

import math
import reprlib
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class InvalidParameterError(ValueError, TypeError):
    """A parameter has the wrong type or value."""


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    text: str  # completes "<name> must be ..."


def integer(low: int) -> Rule:
    return Rule(
        lambda value: isinstance(value, Integral) and not FLAG.accepts(value) and int(value) >= low,
        f"an integer >= {low}",
    )


def real(low: float, high: float = math.inf, *, open_low: bool = False) -> Rule:
    def accepts(value: Any) -> bool:
        is_number = isinstance(value, Real) and not FLAG.accepts(value)
        return is_number and low <= value <= high and not (open_low and value == low)

    if high == math.inf:
        return Rule(accepts, f"a number {'>' if open_low else '>='} {low:g}")
    return Rule(accepts, f"a number in {'(' if open_low else '['}{low:g}, {high:g}]")


def one_of(*names: str) -> Rule:
    return Rule(
        lambda value: isinstance(value, str) and value in names, " or ".join(map(repr, names))
    )


def optional(rule: Rule) -> Rule:
    return Rule(lambda value: value is None or rule.accepts(value), f"None or {rule.text}")


def sequence(*rules: Rule) -> Rule:
    def accepts(value: Any) -> bool:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        return (
            isinstance(items, tuple | list)
            and len(items) == len(rules)
            and all(rule.accepts(item) for rule, item in zip(rules, items, strict=True))
        )

    return Rule(accepts, f"a tuple ({', '.join(rule.text for rule in rules)})")


def _is_budget(value: Any) -> bool:
    # People write budgets as 1e5.
    return real(1, 2.0**62).accepts(value) and value == int(value)


def _is_seed(value: Any) -> bool:
    sources = np.random.Generator, np.random.RandomState, np.random.SeedSequence
    return integer(0).accepts(value) or isinstance(value, sources)


FLAG = Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")

# The parameters that mean the same wherever they appear.
RULES: Mapping[str, Rule] = {
    "max_evals": optional(Rule(_is_budget, "a whole number >= 1")),
    "max_time": optional(real(0, open_low=True)),
    "keep": Rule(
        lambda value: one_of("global", "all").accepts(value) or integer(1).accepts(value),
        "'global', 'all' or an integer >= 1",
    ),
    "jac": optional(
        Rule(lambda value: callable(value) or FLAG.accepts(value), "a function or True")
    ),
    "smallest_basin": optional(real(0, 1, open_low=True)),
    "maximize": FLAG,
    "tol": optional(real(0)),
    "early_stopping": FLAG,
    "population_size": optional(integer(4)),
    "recombination": real(0, 1),
    "noisy": FLAG,
    "vectorized": FLAG,
    "n_jobs": optional(
        Rule(
            lambda value: integer(-(2**31)).accepts(value) and value != 0,
            "an integer other than 0 (-1 for all cores)",
        )
    ),
    "batch_size": optional(integer(1)),
    "asynchronous": FLAG,
    "timeout": optional(real(0, open_low=True)),
    "on_error": one_of("raise", "nan"),
    "callback": optional(Rule(callable, "a function of the result so far")),
    "verbose": Rule(lambda value: FLAG.accepts(value) or integer(0).accepts(value), FLAG.text),
    "random_state": optional(
        Rule(_is_seed, "an integer >= 0, or NumPy's Generator, RandomState or SeedSequence")
    ),
}


def check_parameters(parameters: Mapping[str, Any], rules: Mapping[str, Rule] = RULES) -> None:
    """Raise for the first parameter that breaks its rule; one without a rule passes."""
    for name, value in parameters.items():
        rule = rules.get(name)
        if rule and not rule.accepts(value):
            advice = advice_for_symbolic(value) if "function" in rule.text else ""
            raise InvalidParameterError(
                f"{name} must be {rule.text}, got {reprlib.repr(value)}{advice}"
            )


def draw_seed(random_state: Any) -> int:
    """The 64 bits from which a whole run follows."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little")
    if isinstance(random_state, Integral) and int(random_state) < 2**64:
        return int(random_state)
    if not isinstance(random_state, np.random.SeedSequence):
        random_state = np.random.SeedSequence(random_state)
    return int(random_state.generate_state(1, np.uint64)[0])


def refuse_symbolic(value: Any, subject: str) -> None:
    """Raise where a function is wanted, and `value` is an expression or a list of them."""
    if advice := advice_for_symbolic(value):
        raise TypeError(f"{subject} must be a function, but got a SymPy expression{advice}")


def advice_for_symbolic(value: Any) -> str:
    """The end of an error message, which is empty unless `value` is symbolic."""
    items = value if isinstance(value, list | tuple) else [value]
    symbolic = [item for item in items if _is_symbolic(item)]
    if not symbolic:
        return ""
    advice = (
        ". Make a function of it with sympy.lambdify(symbols, expression), which has a symbol for "
        "each variable, and give bounds as a mapping from their names"
    )
    if any(getattr(item, "is_Relational", False) for item in symbolic):
        advice += ". For a relation, the expression is the difference of its two sides"
    return advice


def _is_symbolic(item: Any) -> bool:
    is_sympy = type(item).__module__.partition(".")[0] == "sympy"
    return is_sympy and not callable(item) and hasattr(item, "free_symbols")
