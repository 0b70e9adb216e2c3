"""What LDPDE and the baselines share: the estimator around a search."""

import inspect
import os
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ldpde._api.arguments import (
    driver_options,
    functions_of_vectors,
    no_such_option,
    refusing_parameters,
)
from ldpde._api.ask_tell import AskTell
from ldpde._api.docstrings import documented
from ldpde._api.transformer import NotFittedError, Transformer
from ldpde._common.parameters import RULES, InvalidParameterError, Rule, check_parameters
from ldpde._jobs.protocol import Search, Task
from ldpde._problem import check_population, problem_factory
from ldpde._problem.constraints.forms import as_list
from ldpde._problem.constraints.outputs import find_outputs, n_outputs
from ldpde._problem.keywords import constraints_with_keywords
from ldpde._problem.variables.bounds import Variables, read_variables
from ldpde._results.minima import Result, describe, warn_if_not_isolated
from ldpde._run.driver import Driver
from ldpde._run.evaluation.constrained_output import ConstrainedOutput
from ldpde._run.evaluation.objective import Objective, adapt
from ldpde._search.single_point import SinglePoint

__all__ = ["BaseEstimator", "NotFittedError", "Path"]

Path: TypeAlias = str | os.PathLike[str]

# The default of `max_evals`.
CAP_PER_VARIABLE = 200_000  # for a search that stops by itself
GREATEST_CAP = 2_000_000  # however many variables it has
NOISY_FACTOR = 3  # on both: a descent under noise repeats its evaluations
SPENT_PER_VARIABLE = 25_000  # for a search that spends all of it
MOST_SPENT = 400_000  # however many variables that has


class BaseEstimator(Transformer):
    """A subclass has an `__init__` that only stores its keywords, and `_make_search`."""

    # A subclass extends this for parameters of its own.
    _rules: ClassVar[Mapping[str, Rule]] = RULES
    # Whether one evaluation goes to finding out if f is noisy.
    _checks_noise: ClassVar[bool] = False

    # The values of the parameters that a subclass does not take, or an older pickle lacks.
    keep: str | int = "global"
    smallest_basin: float | None = None
    max_evals: int | None = None
    max_time: float | None = None
    maximize: bool = False
    tol: float | None = None
    early_stopping: bool = True
    population_size: int | None = None
    noisy: bool = False
    vectorized: bool = False
    n_jobs: int | None = None
    batch_size: int | None = None
    asynchronous: bool = False
    timeout: float | None = None
    on_error: str = "raise"
    callback: Any = None
    verbose: bool = False
    random_state: Any = None

    def _make_search(self, task: Task) -> Search:
        raise NotImplementedError

    def _stops_itself(self) -> bool:
        """Whether the search ends before its budget does, once it has converged."""
        return False

    def _is_default_search(self) -> bool:
        """Whether the search knows of `keep`."""
        return False

    def _is_centred(self) -> bool:
        """Whether the search keeps the digits near 0, and takes infinite bounds."""
        return False

    def _default_max_evals(self, dim: int) -> int:
        if self._stops_itself():
            budget = min(CAP_PER_VARIABLE * max(dim, 1), GREATEST_CAP)
            return NOISY_FACTOR * budget if self.noisy else budget
        return min(SPENT_PER_VARIABLE * max(dim, 2), MOST_SPENT)

    def _check_parameters(self) -> None:
        check_parameters(self.get_params(), self._rules)
        if self.population_size is not None:
            check_population(self.population_size)

    @refusing_parameters
    @documented()
    def fit(
        self,
        f: Any,
        bounds: Any,
        *,
        args: Any = (),
        jac: Any = None,
        x0: Any = None,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        journal: Path | None = None,
    ) -> Self:
        """Find the optima of `f` within `bounds`.

        After an exception or Ctrl-C, the attributes hold the results so far.

        Parameters
        ----------
        $f $bounds $args $jac $x0 $constraints $integrality $journal

        Returns
        -------
        self

        Examples
        --------
        >>> import ldpde
        >>> search = ldpde.LDPDE(random_state=0).fit(lambda a: (a * a - 4) ** 2, {"a": (-5, 5)})
        >>> sorted(search.optima_.round(3).ravel().tolist())
        [-2.0, 2.0]
        """
        self._check_parameters()
        check_parameters({"jac": jac})
        if callable(bounds) and not callable(f):
            raise TypeError(f"f must be a function, got {type(f).__name__}: bounds come second")
        variables = read_variables(bounds, integrality)
        f, jac = functions_of_vectors(
            f, jac if callable(jac) else bool(jac) or None, args, variables
        )
        constraints = as_list(constraints)
        count = self._count_outputs(constraints)
        objective = adapt(f, args, vectorized=self.vectorized, jac=jac, n_outputs=count)
        driver = self._make_driver(objective, variables, x0, constraints, journal)
        try:
            result = driver.run()
        except BaseException as error:
            if hasattr(error, "ldpde_result"):
                self._store(error.ldpde_result, variables)
            raise
        self._store(result, variables)
        warn_if_not_isolated(result)
        return self

    @refusing_parameters
    @documented()
    def start(
        self,
        bounds: Any,
        *,
        x0: Any = None,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        journal: Path | None = None,
    ) -> AskTell:
        """Begin the search that `fit` would make, but leave the evaluations to the caller.

        Parameters
        ----------
        $bounds $x0 $constraints $integrality $journal

        Returns
        -------
        AskTell
            It hands out points as rows, with the variables in the order of `bounds`.

        Examples
        --------
        >>> import ldpde
        >>> search = ldpde.LDPDE(random_state=0).start([(0, 5)])
        >>> while not search.done:
        ...     search.tell((search.ask()[:, 0] - 2) ** 2)
        >>> search.result().x.round(3)
        array([2.])
        """
        self._check_parameters()
        variables = read_variables(bounds, integrality)
        return AskTell(self._make_driver(None, variables, x0, as_list(constraints), journal))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments. None is an estimator, so `deep` changes nothing."""
        return {name: getattr(self, name) for name in _defaults(type(self))}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments; they are checked at the next `fit`."""
        known = _defaults(type(self))
        for name in params:
            if name not in known:
                raise ValueError(no_such_option(type(self).__name__, name, known, "parameter"))
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = _defaults(type(self))
        changed = (
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def _count_outputs(self, constraints: list[Any]) -> int | None:
        """None without `Outputs`, and 0 where their limits suit any number."""
        if (outputs := find_outputs(constraints)) is None:
            return None
        if self.noisy or not self._is_default_search():
            raise InvalidParameterError(
                "Outputs need the default search, without noisy=True. Otherwise let f add a "
                "penalty to its value, or return NaN where the outputs are out of their limits."
            )
        return n_outputs(outputs) or 0

    def _make_driver(
        self,
        objective: Objective | None,
        variables: Variables,
        x0: Any,
        constraints: Any,
        journal: Path | None,
    ) -> Driver[Result]:
        make_problem = problem_factory(
            variables,
            maximize=self.maximize,
            constraints=constraints_with_keywords(constraints, variables),
            x0=x0,
            noisy=self.noisy,
            check_noise=self._checks_noise,
            vectorized=self.vectorized,
            centred=self._is_centred(),
        )
        parameters = {name: getattr(self, name) for name in RULES if hasattr(self, name)}
        if not self._is_default_search():
            del parameters["keep"]  # so that tol=inf reaches the search as it is
        default_max_evals = self._default_max_evals(make_problem().dim)
        options = driver_options(parameters | {"journal": journal}, default_max_evals)
        has_generations = not (self._is_default_search() or self.noisy)
        to_result = partial(
            describe,
            noisy=self.noisy,
            stops_itself=self._stops_itself(),
            has_generations=has_generations,
        )
        count = self._count_outputs(constraints)
        told = None if count is None else ConstrainedOutput(count)
        return Driver(make_problem, self._search_for, to_result, options, objective, told)

    def _search_for(self, task: Task) -> Search:
        return self._make_search(task) if task.dim else SinglePoint(task)

    def _store(self, result: Result, variables: Variables) -> None:
        self.result_ = result
        self.optima_, self.values_ = result.optima, result.values
        self.converged_ = result.converged
        self.local_optima_, self.local_values_ = result.local_optima, result.local_values
        self.local_converged_ = result.local_converged
        self.population_, self.population_values_ = result.population, result.population_values
        self.n_evals_, self.n_iter_ = result.nfev, result.nit
        self.n_missing_, self.n_failed_ = result.n_missing, result.n_failed
        self.smallest_basin_ = result.smallest_basin
        self.history_, self.stop_reason_ = result.history, result.stop_reason
        self.least_violating_ = result.x if result.stop_reason == "infeasible" else None
        self.n_features_in_ = len(result.x)
        vars(self).pop("feature_names_in_", None)
        if variables.names:
            self.feature_names_in_ = np.array(variables.names, dtype=object)
        low, high = variables.bounds.T
        self._names, self._periods = variables.names, np.where(variables.is_periodic, high - low, 0)


def _defaults(estimator: type) -> dict[str, Any]:
    parameters = inspect.signature(estimator).parameters
    return {name: parameter.default for name, parameter in parameters.items()}
