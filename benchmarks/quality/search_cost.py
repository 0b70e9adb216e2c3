"""Evaluations until every global optimum has been touched, beside restarted L-BFGS-B."""

import argparse
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from ldpde import LDPDE
from ldpde.cec2013 import Problem

SMOOTH = [2, 3, 4, 5, 6, 7, 10]


class Over(Exception):
    """Every optimum has been touched, or the budget is spent."""


class Tally:
    """The problem to minimise. An optimum is touched by a point within 1e-4 of its value."""

    def __init__(self, problem):
        self.problem, self.n_evals = problem, 0
        self.touched = np.zeros(problem.n_optima, dtype=bool)

    def __call__(self, points):
        values = self.problem(points)
        for row in np.flatnonzero(values >= self.problem.peak - 1e-4):
            self.touched[np.square(self.problem.optima - points[row]).sum(axis=1).argmin()] = True
            if self.touched.all():
                self.n_evals += row + 1
                raise Over
        self.n_evals += len(points)
        if self.n_evals >= self.problem.max_evals:
            raise Over
        return -values


def default_search(tally, seed, estimator=LDPDE):
    problem = tally.problem
    estimator(
        max_evals=problem.max_evals, early_stopping=False, vectorized=True, random_state=seed
    ).fit(tally, problem.bounds)


def restarted_lbfgsb(tally, seed):
    bounds, rng = tally.problem.bounds, np.random.default_rng(seed)
    while True:
        with suppress(ValueError):  # a step rounded past the bounds
            minimize(
                lambda x: tally(x.clip(*bounds.T)[None])[0], rng.uniform(*bounds.T), bounds=bounds
            )


def watch(search, problem, seed):
    tally = Tally(problem)
    with suppress(Over):
        search(tally, seed)
    return tally


def median_cost(search, function, n_runs):
    return np.median([watch(search, Problem(function), seed).n_evals for seed in range(n_runs)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=11)
    n_runs, ratios = parser.parse_args().runs, []
    for function in SMOOTH:
        ours = median_cost(default_search, function, n_runs)
        theirs = median_cost(restarted_lbfgsb, function, n_runs)
        ratios.append(ours / theirs)
        print(f"F{function}: {ours:.0f}, L-BFGS-B {theirs:.0f}, ratio {ratios[-1]:.2f}", flush=True)
    print(f"geometric mean {np.exp(np.mean(np.log(ratios))):.2f}")
