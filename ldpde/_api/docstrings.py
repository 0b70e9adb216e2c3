"""The descriptions of parameters that several public functions share."""

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_PARAMETERS = """
f : callable
    The function, ``f(x, *args)``, which maps a vector to a number. It may return NaN where it has
    no value. With named variables it is called with keywords. It may also be a compiled function.
bounds : sequence, mapping or scipy.optimize.Bounds
    A ``(low, high)`` pair, a `Real` or an `Integer` for each variable. A range may be far too
    wide, and None or infinity means no bound. Equal bounds fix a variable. A mapping from names
    to these makes every function be called with keywords, and puts the names in the results.
args : tuple, default ()
    Further arguments of the function. With named variables, they go in order to the parameters
    that are not variables.
jac : callable or bool, optional
    The gradient of `f`, called as `f` is, or True if `f` returns ``(value, gradient)``. With
    named variables it may be a mapping. By default, gradients come from finite differences.
    It is checked against those once, and a wrong one is dropped with a warning.
x0 : array_like or mapping, optional
    One point or several that join the first sample. With named variables, each may be a mapping.
constraints : constraint or sequence of them, default ()
    Functions ``g(x) <= 0``, or SciPy's `LinearConstraint`, `NonlinearConstraint` and
    dictionaries. The function is evaluated only at points that meet them. For `minimize`,
    `Outputs` limits further numbers that the function returns.
integrality : array_like of bool, optional
    Which variables take whole numbers, as in SciPy. `Integer` in `bounds` says the same.
journal : path, optional
    A file that keeps every evaluation. The same call again goes on where this one ended, and
    repeats no evaluation.
keep : {"global", "all"} or int, default "global"
    Which optima to find: those that share the best value, every local optimum, or the `keep`
    best ones.
smallest_basin : float, optional
    How sure to be: an answer whose basin covers this share of the box is missed with a chance
    under 5%. The cost grows as its inverse. 0.2 suits a slow function and 0.001 a hard one, and 1
    only descends from `x0`. By default it is 0.02, and less where the run meets small basins.
max_evals : int, optional
    The most evaluations to make. By default it is 200,000 for each free variable, up to
    2,000,000, and three times that with `noisy`. With ``early_stopping=False`` or
    ``strategy="paper"`` all of it is spent, and the default is 25,000 for each variable, but at
    least 50,000 and at most 400,000.
max_time : float, optional
    The number of seconds after which no further evaluation begins. By default there is no limit.
strategy : {"auto", "paper"}, default "auto"
    "auto" combines sampling, local descents and evolution strategies, and stops by itself.
    "paper" is the published differential evolution, which always spends `max_evals`.
maximize : bool, default False
    Find maxima instead of minima.
tol : float, optional
    How much worse than the best value an optimum may be and still count as global. By default
    it follows the scale of the function. Infinity means ``keep="all"``.
early_stopping : bool, default True
    Stop once `smallest_basin` is reached. False spends all of `max_evals`.
population_size : int, optional
    Used only by ``strategy="paper"``: the number of points that evolve together. More of them
    hold more optima at once, and converge more slowly. By default it follows from the problem.
n_neighbors : (int, int, int), default (2, 5, 15)
    Used only by ``strategy="paper"``: the sizes of its three neighbourhoods (Nd1, Nd2 and Nd3).
    Smaller ones tell closer optima apart.
mutation : (float, float), default (0.9, 0.5)
    Used only by ``strategy="paper"``: the lengths of its steps, as multiples of the difference of
    two points (F1 and F2). Larger ones explore more and converge more slowly.
recombination : float, default 0.9
    Used only by ``strategy="paper"``: the chance that a step changes each variable. Low values
    suit functions whose variables act independently.
noisy : bool, default False
    The function gives different values at one point, so optima are judged by repeated
    evaluations.
vectorized : bool, default False
    The function takes n points at once, as the rows of an array, and returns a result for each.
    With named variables, each keyword is an array of n values.
n_jobs : int, optional
    The number of joblib workers that evaluate points, or -1 for all cores. By default there is
    one, unless `joblib.parallel_config` says otherwise. Only with `asynchronous` does it change
    the result.
batch_size : int, optional
    How many points to propose at once, so that many workers have enough to do. By default the
    search proposes what it needs.
asynchronous : bool, default False
    Give a free worker a new point at once, without waiting for the rest of its batch. This
    helps when evaluations take uneven times; the result then depends on those times.
timeout : float, optional
    The number of seconds after which one evaluation is ended and counts as failed. By default
    there is no limit.
on_error : {"raise", "nan"}, default "raise"
    Whether an exception from the function ends the run, or counts as a failed evaluation.
callback : callable, optional
    Is called with the result so far after each batch. It stops the run by returning True or
    raising `StopIteration`.
verbose : bool, default False
    Show a progress bar.
random_state : int, Generator, RandomState or SeedSequence, optional
    The seed, which makes a run repeatable. By default each run draws its own.
"""

_ENTRIES = {entry.split()[0]: entry for entry in re.split(r"\n(?=\w)", _PARAMETERS.strip())}


def documented(**own_entries: str) -> Callable[[T], T]:
    """Replace each line such as `$x0 $journal` in a docstring by those parameters' entries.

    `own_entries` add entries that the functions of one module share, or replace the common ones.
    """
    entries = _ENTRIES | {name: textwrap.dedent(text).strip() for name, text in own_entries.items()}

    def expand(line: re.Match[str]) -> str:
        names = line[2].replace("$", "").split()
        return textwrap.indent("\n".join(entries[name] for name in names), line[1])

    def decorate(target: T) -> T:
        if target.__doc__:  # python -OO drops it
            target.__doc__ = re.sub(r"(?m)^( *)(\$\w+(?: \$\w+)*)$", expand, target.__doc__)
        return target

    return decorate
