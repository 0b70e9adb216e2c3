"""The default search on CEC2013 when it stops by itself, within the competition's budgets.

A run is falsely sure if it reports success although an optimum is missing, or a point is none.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

from ldpde import minimize
from ldpde.cec2013 import Problem


def run(function, seed):
    problem = Problem(function)
    result = minimize(
        problem,
        problem.bounds,
        max_evals=problem.max_evals,
        maximize=True,
        vectorized=True,
        random_state=seed,
    )
    n_found = problem.count_optima(result.optima)
    is_right = n_found == problem.n_optima == len(result.optima)
    return n_found / problem.n_optima, result.success, result.success and not is_right, result.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", nargs="*", type=int, default=range(1, 21))
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    seeds, rows = range(args.first_seed, args.first_seed + args.runs), []
    print("| | PR | With success | Falsely sure | Median evaluations | At most |")
    print("|---" + "|--:" * 5 + "|")
    with Parallel(args.jobs) as parallel:
        for function in args.functions:
            runs = parallel(delayed(run)(function, seed) for seed in seeds)
            ratios, successes, errors, counts = np.transpose(runs)
            rows.append((ratios.mean(), successes.sum(), errors.sum()))
            cells = "{:.3f} | {:.0f} | {:.0f}".format(*rows[-1])
            costs = f"{np.median(counts):,.0f} | {counts.max():,.0f}"
            print(f"| F{function} | {cells} | {costs} |", flush=True)
    ratio, n_successes, n_errors = np.sum(rows, axis=0)
    print(f"| all | {ratio / len(rows):.3f} | {n_successes:.0f} | {n_errors:.0f} | | |")


if __name__ == "__main__":
    main()
