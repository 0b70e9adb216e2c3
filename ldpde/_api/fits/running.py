"""From checked arguments to a run of the driver, and its warnings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ldpde._api.arguments import driver_options
from ldpde._api.fits.searching import make_search, problems_for_fits, wrong_columns
from ldpde._common.warn import warn
from ldpde._jobs.protocol import Search, Task
from ldpde._problem import Problem
from ldpde._problem.keywords import constraints_with_keywords
from ldpde._problem.output import VectorOutput
from ldpde._problem.variables.bounds import Variables
from ldpde._results.fits.description import Setting, describe_fit, inner_search
from ldpde._results.fits.reading import read_estimates
from ldpde._results.fits.result import FitResult
from ldpde._run.driver import Driver
from ldpde._run.evaluation.objective import adapt
from ldpde._search.profiles.search import Examination, ExaminingSearch
from ldpde._statistics.measure import LossMeasure

MAX_PARAMETERS = 200  # a step costs their number cubed
EVALS_PER_PARAMETER = 50_000  # in the default budget
MAX_DEFAULT_EVALS = 1_000_000


def fit_residuals(
    residuals: Callable[..., Any], variables: Variables, options: dict[str, Any], setting: Setting
) -> FitResult:
    measure, confidence, vectorized = setting.measure, setting.confidence, options["vectorized"]
    make_problem = problems_for_fits(
        variables,
        constraints=constraints_with_keywords(options["constraints"], variables),
        x0=options["x0"],
        vectorized=vectorized,
    )
    problem = make_problem()
    check_fit(problem, options)
    budget = min(EVALS_PER_PARAMETER * max(problem.dim, 1), MAX_DEFAULT_EVALS)
    reduce = measure.reduce if isinstance(measure, LossMeasure) else None
    settings = driver_options(options | {"answers": "fits", "reduce": reduce}, budget)
    objective = adapt(
        residuals,
        options["args"],
        vectorized=vectorized,
        jac=options["jac"],
        vector=True,
        complex_ok=True,
        details=True,
    )
    output = objective.output
    assert isinstance(output, VectorOutput)

    def count_data() -> int:
        return output.width or 0

    def limit_for(least: float) -> float:
        assert confidence is not None
        return measure.greatest_accepted(least, confidence, problem.dim, count_data() - problem.dim)

    search_for = partial(
        make_search,
        problem=problem,
        limit_for=None if confidence is None else limit_for,
        twins=bool(options["twins"]),
        loss=measure.loss,
    )

    def describe(driver: Driver[FitResult]) -> FitResult:
        return describe_fit(driver, setting, count_data())

    examined = with_examination(search_for, problem, setting, count_data)
    driver = Driver(make_problem, examined, describe, settings, objective)
    result = driver.run()
    if wrong := wrong_columns(inner_search(driver.search), problem):
        warn(
            "jac disagrees with finite differences in its column for "
            f"{', '.join(result.names[index] for index in wrong)}, so they were used instead."
        )
    warn_of_doubts(result)
    return result


def check_fit(problem: Problem, options: dict[str, Any]) -> None:
    if problem.dim > MAX_PARAMETERS:
        raise ValueError(f"a fit takes up to {MAX_PARAMETERS} free parameters, got {problem.dim}")
    wants_more = options["keep"] != "global" or options["tol"] == np.inf
    if options["confidence"] is not None and wants_more:
        raise ValueError("confidence and keep both say which fits are wanted: give one of them")


def with_examination(
    search_for: Callable[[Task], Search],
    problem: Problem,
    setting: Setting,
    count_data: Callable[[], int],
) -> Callable[[Task], Search]:
    """The search, followed by whatever the errors and intervals need."""
    if setting.level is None and not setting.measure.needs_curvature:
        return search_for
    examination = Examination(
        search_for, read_estimates, setting.measure, count_data, setting.level
    )
    return partial(ExaminingSearch, problem=problem, examination=examination)


def warn_of_doubts(result: FitResult) -> None:
    is_undetermined = (result.undetermined & ~result.provisional[:, None])[:1].any(axis=0)
    if len(undetermined := np.array(result.names)[is_undetermined]):
        warn(f"The data do not determine {', '.join(undetermined)}: print the result to see why.")
    elif not result.isolated and len(result.optima):
        warn(
            "The fits are not isolated: some form a curve or a surface, of which this is a sample."
        )
