"""How often the default search finds exactly the optima of awkward problems, and at what cost.

Usage: python benchmarks/run.py awkward_problems [runs] [first seed]
"""

import itertools
import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ldpde import LDPDE

SQUARE = [(-2, 2.5), (-2.5, 2)]
WELLS = np.array(list(itertools.product([-1, 1], repeat=2)))
DIAGONAL = np.array([(1, 1), (-1, -1)]) / np.sqrt(2)
TWINS = np.array([(0.4, 0.6), (0.40006, 0.60008)])


class Case(NamedTuple):
    f: object
    bounds: list
    optima: object
    options: tuple = ()
    noise: float = 0
    accuracy: float = 1e-5  # in each variable


def wells(x):
    return ((x * x - 1) ** 2).sum(axis=1)


def saddle(x):
    return -x[:, 0] * x[:, 1]


def square(x):
    return (x * x).sum(axis=1)


CASES = {
    "four wells, for comparison": Case(wells, SQUARE, WELLS),
    "kinks at the optima": Case(lambda x: abs(x * x - 1).sum(axis=1), SQUARE, WELLS),
    "a box 50 times too wide": Case(wells, [(-100, 125), (-125, 100)], WELLS),
    "twins 1e-4 apart": Case(
        lambda x: square(x - TWINS[0]) * square(x - TWINS[1]), [(0, 1)] * 2, TWINS
    ),
    "on the border of a disc": Case(saddle, SQUARE, DIAGONAL, {"constraints": lambda x: x @ x - 1}),
    "on a circle (equality)": Case(
        saddle, SQUARE, DIAGONAL, {"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1)}
    ),
    "in four feasible pieces": Case(
        square, SQUARE, WELLS, {"constraints": lambda x: 1 - abs(x[0] * x[1])}
    ),
    "vertices of a simplex, 5 variables": Case(
        lambda x: -square(x),
        [(0, 1)] * 5,
        np.eye(5),
        {"constraints": LinearConstraint(np.ones(5), 1, 1)},
    ),
    "one integer, one real": Case(
        lambda x: (x[:, 0] * x[:, 1] - 6) ** 2 + (x[:, 0] ** 2 - 9) ** 2 / 50,
        [(-10, 10), (-5, 5)],
        [(3, 2), (-3, -2)],
        {"integrality": [True, False]},
    ),
    "four wells, noise 1% of the ridge": Case(wells, SQUARE, WELLS, noise=0.01, accuracy=0.03),
    "four wells, noise 30% of the ridge": Case(wells, SQUARE, WELLS, noise=0.3, accuracy=0.1),
}


def run(case, seed):
    rng = np.random.default_rng(seed)
    fit = LDPDE(vectorized=True, noisy=case.noise > 0, random_state=seed).fit(
        lambda x: case.f(x) + case.noise * rng.normal(size=len(x)),
        case.bounds,
        **dict(case.options),
    )
    matches = (abs(fit.optima_[:, None] - case.optima) <= case.accuracy).all(axis=2)
    return len(fit.optima_) == len(case.optima) and matches.any(axis=0).all(), fit.n_evals_


def main(n_runs=10, first_seed=100):
    warnings.simplefilter("ignore", RuntimeWarning)
    print("| Problem | Optima | Runs with each once | Median evaluations |\n|---|--:|--:|--:|")
    for name, case in CASES.items():
        right, spent = np.transpose([run(case, first_seed + i) for i in range(n_runs)])
        cells = name, len(case.optima), f"{right.sum()}/{n_runs}", f"{np.median(spent):,.0f}"
        print("| {} | {} | {} | {} |".format(*cells), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
