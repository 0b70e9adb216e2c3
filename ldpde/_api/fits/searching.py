"""How the search of a fit is put together."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ldpde._jobs.protocol import Search, Task
from ldpde._problem import Problem
from ldpde._problem.problem import problem_factory
from ldpde._search.fits.coordinates import Coordinates
from ldpde._search.fits.model import Model
from ldpde._search.fits.search import FitSearch
from ldpde._search.single_point import SinglePoint
from ldpde._statistics.losses import Loss

problems_for_fits = partial(problem_factory, centred=True)


def make_search(
    task: Task,
    problem: Problem,
    *,
    limit_for: Callable[[float], float] | None,
    twins: bool,
    loss: Loss | None = None,
) -> Search:
    """`limit_for` maps the least sum of squares to the greatest one that is still wanted."""
    if not task.dim:
        return SinglePoint(task)
    return FitSearch(task, Model(task, Coordinates(problem), loss), limit_for, twins)


def wrong_columns(search: Search, problem: Problem) -> list[int]:
    """The parameters for which the user's Jacobian disagreed with differences."""
    columns = search.model.wrong_columns if isinstance(search, FitSearch) else []
    return list(np.flatnonzero(problem.is_free)[columns])
