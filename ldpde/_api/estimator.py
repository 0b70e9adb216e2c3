"""The LDPDE estimator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from ldpde._api.arguments import refusing_unknown
from ldpde._api.base_estimator import BaseEstimator
from ldpde._api.docstrings import documented
from ldpde._common.parameters import (
    RULES,
    InvalidParameterError,
    Rule,
    integer,
    one_of,
    real,
    sequence,
)
from ldpde._jobs.protocol import Search, Task
from ldpde._results.minima import Result
from ldpde._search.paper import PaperSearch, Settings


@refusing_unknown
@documented()
class LDPDE(BaseEstimator):
    """Find every optimum of a function in a box, as a scikit-learn estimator.

    `minimize` does the same in one call.

    Parameters
    ----------
    $keep $smallest_basin $max_evals $max_time $strategy $maximize $tol $early_stopping
    $population_size $n_neighbors $mutation $recombination $noisy $vectorized
    $n_jobs $batch_size $asynchronous $timeout $on_error $callback $verbose $random_state

    Attributes
    ----------
    result_ : Result
        All that was found, as `minimize` returns it. The attributes below are its fields.
    optima_, values_, converged_ : ndarray
        The distinct optima that `keep` asks for, best first, with the shapes (k, dim), (k,) and
        (k,). `converged_` is False for one whose descent was not finished.
    local_optima_, local_values_, local_converged_ : ndarray
        The same for the other local optima that the search happened to meet.
    population_, population_values_ : ndarray
        The last population of the search and its values; of the default search, its sample.
    n_evals_, n_iter_, n_failed_ : int
        The numbers of evaluations, of iterations, and of evaluations that gave no finite value.
    smallest_basin_ : float
        An optimum whose basin covers this share of the box is missed with a chance under 5%.
    n_missing_ : float
        An estimate of the number of optima not found, or NaN if there is none.
    history_ : structured ndarray
        A row for each change, with the fields n_iter, n_evals, best, n_optima and
        low_density_share.
    stop_reason_ : str
        Why the search stopped, such as "converged" or "max_evals".
    least_violating_ : ndarray or None
        If no point was feasible, the one that came closest.
    n_features_in_ : int
        The number of variables.

    Examples
    --------
    >>> from ldpde import LDPDE
    >>> search = LDPDE(random_state=0).fit(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)])
    >>> sorted(search.optima_.round(3).ravel().tolist())
    [-1.0, 1.0]
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "strategy": one_of("auto", "paper"),
        "n_neighbors": sequence(integer(1), integer(1), integer(3)),
        "mutation": sequence(real(0, 2, open_low=True), real(0, 2, open_low=True)),
    }
    _checks_noise = True

    def __init__(
        self,
        *,
        keep: str | int = "global",
        smallest_basin: float | None = None,
        max_evals: int | None = None,
        max_time: float | None = None,
        strategy: str = "auto",
        maximize: bool = False,
        tol: float | None = None,
        early_stopping: bool = True,
        population_size: int | None = None,
        n_neighbors: tuple[int, int, int] = (2, 5, 15),
        mutation: tuple[float, float] = (0.9, 0.5),
        recombination: float = 0.9,
        noisy: bool = False,
        vectorized: bool = False,
        n_jobs: int | None = None,
        batch_size: int | None = None,
        asynchronous: bool = False,
        timeout: float | None = None,
        on_error: str = "raise",
        callback: Callable[[Result], Any] | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self.keep = keep
        self.smallest_basin = smallest_basin
        self.max_evals = max_evals
        self.max_time = max_time
        self.strategy = strategy
        self.maximize = maximize
        self.tol = tol
        self.early_stopping = early_stopping
        self.population_size = population_size
        self.n_neighbors = n_neighbors
        self.mutation = mutation
        self.recombination = recombination
        self.noisy = noisy
        self.vectorized = vectorized
        self.n_jobs = n_jobs
        self.batch_size = batch_size
        self.asynchronous = asynchronous
        self.timeout = timeout
        self.on_error = on_error
        self.callback = callback
        self.verbose = verbose
        self.random_state = random_state

    def _make_search(self, task: Task) -> Search:
        settings = Settings(
            self.population_size, self.n_neighbors, self.mutation, self.recombination
        )
        paper = partial(PaperSearch, settings=settings) if self.strategy == "paper" else None
        # The larger searches load on first use, so that `import ldpde` stays quick.
        if self.noisy:
            from ldpde._search.noisy import NoisySearch

            return NoisySearch(task, make_explorer=paper)
        if paper:
            return paper(task)
        if task.constraints and (task.constraints.has_outputs or not task.space.grid.all()):
            from ldpde._search.constrained import ConstrainedSearch

            return ConstrainedSearch(task)
        from ldpde._search.minima import MinimaSearch

        return MinimaSearch(task)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.keep != "global" and not self._is_default_search():
            raise InvalidParameterError(
                f"keep={self.keep!r} cannot be used with strategy={self.strategy!r}, which makes "
                "sure of the global optima only. It lists the others that it meets in "
                "local_optima_, and a larger tol counts more of them as global."
            )
        if self.smallest_basin is not None and not self._is_default_search():
            raise InvalidParameterError(
                f"smallest_basin cannot be used with strategy={self.strategy!r}, which always "
                "spends max_evals and promises nothing."
            )

    def _is_centred(self) -> bool:
        return self.strategy == "auto"

    def _is_default_search(self) -> bool:
        return self.strategy == "auto"

    def _stops_itself(self) -> bool:
        return self.strategy == "auto" and self.early_stopping
