"""The default search's own time and memory for each evaluation.

It is set beside SciPy's differential evolution, and beside itself with ten times the budget and
ten times the optima.
"""

import math
import time
import tracemalloc

import numpy as np
from scipy.optimize import differential_evolution

from ldpde import LDPDE

BUDGET = 200_000


def sphere(x):
    return x @ x


def rastrigin(x):
    return sum([t * t - 10 * math.cos(2 * math.pi * t) for t in x.tolist()])


def waves(counts):
    """A periodic function with the product of `counts` as its number of optima."""
    frequencies = 2 * np.pi * np.array(counts)
    return lambda x: np.cos(frequencies * x).sum(axis=1)


def fit(f, bounds, max_evals, **options):
    return LDPDE(max_evals=max_evals, early_stopping=False, random_state=0, **options).fit(
        f, bounds
    )


def seconds(call, *args, **options):
    start = time.process_time()
    result = call(*args, **options)
    return time.process_time() - start, result


def beside_scipy():
    print("| Function | Variables | ldpde, µs | SciPy, µs | Ratio | Ratio without f |")
    print("|---" * 6 + "|")
    for f in sphere, rastrigin:
        for dim in 2, 10:
            bounds, maxiter = [(-5, 5)] * dim, 20_000 // (15 * dim)
            theirs, result = seconds(
                differential_evolution, f, bounds, maxiter=maxiter, tol=0, atol=-1, polish=False
            )
            theirs /= result.nfev
            ours = seconds(fit, f, bounds, BUDGET)[0] / BUDGET
            points = list(np.random.default_rng(0).uniform(-5, 5, (BUDGET, dim)))
            alone = seconds(list, map(f, points))[0] / BUDGET
            print(
                f"| {f.__name__} | {dim} | {ours * 1e6:.1f} | {theirs * 1e6:.1f} |"
                f" {ours / theirs:.3f} | {(ours - alone) / (theirs - alone):.3f} |"
            )


def beside_itself():
    print("\n| Optima | Found | Evaluations | µs for each | Peak memory, MB |\n" + "|---" * 5 + "|")
    for counts, max_evals in ((25, 40), BUDGET), ((25, 40), 10 * BUDGET), ((100, 100), 10 * BUDGET):
        arguments = waves(counts), [(0, 1)] * 2, max_evals
        taken, search = seconds(fit, *arguments, vectorized=True)
        tracemalloc.start()
        fit(*arguments, vectorized=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"| {math.prod(counts):,} | {len(search.optima_):,} | {max_evals:,} |"
            f" {taken / max_evals * 1e6:.1f} | {peak / 1e6:.1f} |"
        )


if __name__ == "__main__":
    beside_scipy()
    beside_itself()
