"""The LDPDE estimator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from ldpde._base import BaseEstimator
from ldpde._parameters import RULES, Rule, integer, one_of, real, sequence
from ldpde._result import Result
from ldpde._search.paper import PaperSearch, Settings
from ldpde._search.protocol import Search, Task


class LDPDE(BaseEstimator):
    """Find every global optimum of a function in a box, and list the local ones met on the way.

    Parameters
    ----------
    max_evals : int, optional
        A hard cap on the calls of f. By default 200,000 for each free variable, at most
        2,000,000; where the search does not stop by itself, 25,000 each, from 50,000 to 400,000.
    max_time : float, optional
        Seconds after which no further evaluation is begun.
    strategy : {"auto", "paper"}
        "paper" is the published algorithm and nothing else; it always spends its budget.
    maximize : bool
    tol : float, optional
        How far from the best value an optimum still counts as global; None is relative to f.
    early_stopping : bool
        False spends all of `max_evals`.
    population_size : int, optional
        The paper's NP.
    n_neighbors : (int, int, int)
        The paper's Nd1, Nd2 and Nd3.
    mutation : (float, float)
        The paper's F1 and F2.
    recombination : float
        The paper's Cr.
    noisy : bool
        f gives different values at one point, so optima are judged by repeated evaluations.
    vectorized : bool
        f maps an array (n, dim) to n values.
    n_jobs : int, optional
        The number of joblib workers, -1 for all cores. It never changes the result.
    batch_size : int, optional
        How many points to propose at once, so that many workers have enough to do.
    callback : callable, optional
        Is given the `Result` so far after each batch, and stops the run by returning True.
    verbose : bool
        Show a progress bar.
    random_state : int, Generator, RandomState or SeedSequence, optional

    Attributes
    ----------
    optima_, values_, converged_ : arrays (k, dim), (k,), (k,)
        The distinct global optima, best first; `converged_` is False for an unfinished one.
    local_optima_, local_values_, local_converged_ : arrays
        The other basins that the search met.
    population_, population_values_ : arrays
    n_evals_, n_iter_, n_failed_ : int
        Evaluations, iterations, and the evaluations that gave no finite value.
    n_missing_ : float
        An estimate of the global optima not found; NaN where there is none.
    history_ : structured array
        With the fields n_iter, n_evals, best, n_optima and low_density_share.
    stop_reason_ : str
    least_violating_ : array or None
        Where no point was feasible, the one that came closest.
    result_ : Result
        All of this as `minimize` returns it.

    Examples
    --------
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
        callback: Callable[[Result], Any] | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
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
        from ldpde._search.auto import AutoSearch

        return AutoSearch(task, settings)

    def _stops_itself(self) -> bool:
        return self.strategy == "auto" and self.early_stopping
