"""Evaluations until every local minimum has been touched: `keep="all"` beside SciPy's ways.

The minima are known in advance: each function is a sum of terms in one variable, whose minima come
from a fine grid, or its minima are published. One is touched by an evaluation within 1e-4 of the
box in every variable. The peers are L-BFGS-B restarted from uniform points, and `shgo` with its
Sobol' sample doubled until it has them all. A run that misses one counts as the whole budget.
"""

import argparse
import itertools
import warnings
from contextlib import suppress

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

import ldpde

BUDGET, ACCURACY = 300_000, 1e-4


def separable(term, low, high, dim, turned=False):
    """A sum of one term for each variable. `turned` shears it, so that no variable acts alone."""
    grid = np.linspace(low, high, 20_001)
    values = term(grid)
    cells = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
    line = [optimize.minimize_scalar(term, tuple(grid[i : i + 3]), tol=1e-12).x for i in cells]
    minima = np.array(list(itertools.product(line, repeat=dim)))
    shear = np.eye(dim) + turned * 0.08 * np.random.default_rng(0).uniform(-1, 1, (dim, dim))
    return lambda x: term(shear @ x).sum(), [(low, high)] * dim, minima @ np.linalg.inv(shear).T


def camel():
    def f(v):
        x, y = v
        return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2

    half = np.array([(0.0898420, -0.7126564), (1.7036067, -0.7960836), (1.6071048, 0.5686515)])
    return f, [(-3, 3), (-2, 2)], np.vstack([half, -half])


def shekel():
    rng = np.random.default_rng(1)
    centers, widths = rng.uniform(1, 9, (10, 4)), rng.uniform(0.1, 0.7, 10)

    def f(x):
        return -np.sum(1 / (np.square(x - centers).sum(axis=1) + widths))

    ends = [optimize.minimize(f, center, method="Nelder-Mead", tol=1e-10).x for center in centers]
    return f, [(0, 10)] * 4, np.array(ends)


def styblinski(t):
    return t**4 - 16 * t**2 + 5 * t


def rastrigin(t):
    return t**2 - 10 * np.cos(2 * np.pi * t)


def chirp(t):
    return np.sin(t**2 / 4) + t / 10


CASES = {
    "six-hump camel": camel,
    "Shekel, random wells": shekel,
    "Rastrigin": lambda: separable(rastrigin, -5.4, 5.4, 2),
    "chirp": lambda: separable(chirp, 2.6, 10.3, 3),
    "Styblinski-Tang, sheared": lambda: separable(styblinski, -5, 5, 4, turned=True),
    "Styblinski-Tang": lambda: separable(styblinski, -5, 5, 6),
}


class Complete(Exception):
    """Raised through the optimiser once nothing is left to find, or to spend."""


class Watched:
    def __init__(self, f, bounds, minima):
        self.f, self.bounds, self.widths = f, bounds, np.ptp(bounds, axis=1)
        self.tree, self.missing, self.count = KDTree(minima / self.widths), len(minima), 0
        self.is_touched = np.zeros(len(minima) + 1, dtype=bool)
        self.is_touched[-1] = True  # the tree's answer where none is near

    def __call__(self, x):
        self.count += 1
        _, row = self.tree.query(x / self.widths, p=np.inf, distance_upper_bound=ACCURACY)
        self.missing -= not self.is_touched[row]
        self.is_touched[row] = True
        if not self.missing or self.count == BUDGET:
            raise Complete
        return self.f(x)


def keep_all(f, seed):
    ldpde.minimize(f, f.bounds, keep="all", random_state=seed)


def restarts(f, seed):
    rng, (low, high) = np.random.default_rng(seed), np.transpose(f.bounds)
    while True:
        optimize.minimize(f, rng.uniform(low, high), bounds=f.bounds, method="L-BFGS-B")


def shgo(f, _):
    for power in range(5, 12):
        optimize.shgo(f, f.bounds, n=2**power, sampling_method="sobol")


def cost(search, case, seed):
    f = Watched(*case)
    with suppress(Complete), warnings.catch_warnings(action="ignore"):
        search(f, seed)
    return BUDGET if f.missing else f.count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    args = parser.parse_args()
    seeds, ratios = range(args.first_seed, args.first_seed + args.runs), []
    print(f"{'':26} variables  minima     ldpde  L-BFGS-B      shgo")
    for name, make in CASES.items():
        case = make()
        row = [np.median([cost(keep_all, case, seed) for seed in seeds])]
        if not args.alone:
            row += [np.median([cost(restarts, case, seed) for seed in seeds]), cost(shgo, case, 0)]
            ratios.append(row[0] / np.array(row[1:]))
        counts = ("   missed" if count == BUDGET else f"{count:9,.0f}" for count in row)
        print(f"{name:26} {len(case[1]):9} {len(case[2]):7}", *counts, flush=True)
    if ratios:
        means = np.exp(np.log(ratios).mean(axis=0))
        print("ldpde's share, geometric mean: {:.2f} of L-BFGS-B, {:.2f} of shgo".format(*means))


if __name__ == "__main__":
    main()
