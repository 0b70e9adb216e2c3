"""The parameters that the baselines share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ldpde._arguments import refusing_unknown
from ldpde._base import BaseEstimator
from ldpde._parameters import RULES, Rule, real
from ldpde._search.protocol import Search, Task

DEFAULT_POPULATION = 100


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
