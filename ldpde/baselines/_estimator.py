"""The parameters that the baselines share."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from ldpde._api.arguments import refusing_unknown
from ldpde._api.base_estimator import BaseEstimator
from ldpde._api.docstrings import documented
from ldpde._common.parameters import RULES, Rule, real
from ldpde._jobs.protocol import Search, Task

DEFAULT_POPULATION = 100

T = TypeVar("T")

_SECTIONS = """

It has the methods and the attributes of `ldpde.LDPDE`, and always spends `max_evals`.

Parameters
----------
{parameters}

Examples
--------
>>> from ldpde.baselines import {name}
>>> search = {name}(max_evals=1000, random_state=0).fit(lambda x: x[0] ** 2, [(-1, 2)])
>>> print(search.values_[0] < 1e-3)
True
"""
_ENTRIES = {
    "max_evals": """
    max_evals : int, optional
        The number of evaluations. By default 25,000 for each variable, from 50,000 to 400,000.
    """,
    "tol": """
    tol : float, optional
        How much worse than the best value an optimum may be and still count as global. By default
        it follows the scale of the function.
    """,
    "population_size": f"""
    population_size : int, default {DEFAULT_POPULATION}
        The number of points that evolve together.
    """,
    "radius": """
    radius : float, default 0.05
        The radius of a niche, as a share of the box's diagonal with each range scaled to 1.
        Optima that are closer than this are not told apart.
    """,
    "batch_size": """
    batch_size : int, default 20
        How many trials are made at once.
    """,
}


def documented_baseline(baseline: type[T]) -> type[T]:
    """Add the sections that all baselines share to the description of one."""
    if baseline.__doc__:
        parameters = " ".join(f"${name}" for name in inspect.signature(baseline).parameters)
        sections = _SECTIONS.format(name=baseline.__name__, parameters=parameters)
        baseline.__doc__ = inspect.cleandoc(baseline.__doc__) + sections
    return documented(**_ENTRIES)(baseline)


@refusing_unknown
@dataclass(kw_only=True, repr=False, eq=False)
class Baseline(BaseEstimator):
    """A rival algorithm. Its parameters mean what LDPDE's do."""

    _search: ClassVar[Callable[..., Search]]

    max_evals: int | None = None
    max_time: float | None = None
    maximize: bool = False
    tol: float | None = None
    population_size: int | None = None
    vectorized: bool = False
    n_jobs: int | None = None
    callback: Any = None
    verbose: bool = False
    random_state: Any = None

    def _make_search(self, task: Task) -> Search:
        size = int(self.population_size or DEFAULT_POPULATION)
        return type(self)._search(task, size, **self._own_settings(task))

    def _own_settings(self, task: Task) -> dict[str, Any]:
        return {}


@refusing_unknown
@dataclass(kw_only=True, repr=False, eq=False)
class RadiusBaseline(Baseline):
    """A rival with a niche radius: a share of the box's diagonal, each range scaled to 1."""

    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "radius": real(1e-12, 1)}

    radius: float = 0.05

    def _own_settings(self, task: Task) -> dict[str, Any]:
        return {"radius": float(self.radius) * task.dim**0.5}
