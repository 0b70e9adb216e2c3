"""`minimize`: the estimator as a function."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import ArrayLike

from ldpde._api.arguments import refuse_unknown
from ldpde._api.base_estimator import Path
from ldpde._api.docstrings import documented
from ldpde._api.estimator import LDPDE
from ldpde._results.minima import Result

F = TypeVar("F", bound=Callable[..., Result])

_FIT_ARGUMENTS = ("f", "bounds", "args", "jac", "x0", "constraints", "integrality", "journal")


def _also_for_scipy(function: F) -> F:
    """SciPy passes x0 in the second place and bounds by keyword, which no signature can admit."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*positional: Any, **keywords: Any) -> Result:
        if len(positional) > 2:
            raise TypeError("minimize takes f and bounds by position, and all else by keyword")
        if len(positional) == 2 and "bounds" in keywords:
            from ldpde._api.scipy_method import from_scipy

            return function(**from_scipy(positional[0], positional[1], keywords, known))
        if keywords.get("bounds", positional[1] if len(positional) == 2 else None) is None:
            raise ValueError(
                "bounds are required: a (low, high) pair for each variable, which is (None, None) "
                "where it has none"
            )
        refuse_unknown("minimize", keywords, known)
        return function(*positional, **keywords)

    return cast(F, call)


@_also_for_scipy
@documented()
def minimize(
    f: Any,
    bounds: Any,
    *,
    args: Any = (),
    jac: Any = None,
    x0: Any = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    journal: Path | None = None,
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
) -> Result:
    """Find every global minimum of a function in a box, or its best local minima.

    Parameters
    ----------
    $f $bounds $args $jac $x0 $constraints $integrality $journal
    $keep $smallest_basin $max_evals $max_time $strategy $maximize $tol $early_stopping
    $population_size $n_neighbors $mutation $recombination $noisy $vectorized
    $n_jobs $batch_size $asynchronous $timeout $on_error $callback $verbose $random_state

    Returns
    -------
    Result
        The minima are in `optima` and their values in `values`; `x` and `fun` are the best.

    See Also
    --------
    LDPDE : The same search as an estimator, and with ask and tell.
    least_squares, curve_fit : Much quicker where `f` is a sum of squares.
    find_roots : Every solution of a system of equations.

    Notes
    -----
    An exception from `f`, or Ctrl-C, carries the result so far as its attribute `ldpde_result`.

    It also serves as ``scipy.optimize.minimize(f, x0, method=ldpde.minimize)``, with or without
    `bounds`. The keywords above then go into `options`.

    Examples
    --------
    Himmelblau's function has four minima.

    >>> import ldpde
    >>> def himmelblau(x, y):
    ...     return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2
    >>> result = ldpde.minimize(himmelblau, {"x": (-6, 6), "y": (-6, 6)}, random_state=0)
    >>> result.success
    True
    >>> sorted(result.optima.round(2).tolist())
    [[-3.78, -3.28], [-2.81, 3.13], [3.0, 2.0], [3.58, -1.85]]
    """
    parameters = dict(locals())
    problem = {name: parameters.pop(name) for name in _FIT_ARGUMENTS}
    return LDPDE(**parameters).fit(**problem).result_
