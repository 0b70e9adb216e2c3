"""Processor time for each evaluation of cheap residuals, f included: `find_roots` beside a loop
that restarts `scipy.optimize.root` (MINPACK) from random points, for as many evaluations."""

import argparse
from time import process_time

import numpy as np
from problems.root_systems import SYSTEMS
from scipy.optimize import root

import ldpde


def search(system, seed):
    """The seconds and the evaluations of one run."""
    start = process_time()
    result = ldpde.find_roots(system.residuals, system.bounds, random_state=seed)
    return process_time() - start, result.nfev


def restarts(system, seed, n_evals):
    rng, (low, high), n_calls = np.random.default_rng(seed), np.transpose(system.bounds), 0
    start = process_time()
    while n_calls < n_evals:
        n_calls += root(system.residuals, rng.uniform(low, high)).nfev
    return process_time() - start, n_calls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(SYSTEMS), help=", ".join(SYSTEMS))
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    search(SYSTEMS["himmelblau"], 0)  # loads what is imported on first use
    print("| System | Unknowns | `find_roots`, µs | Restarted `root`, µs | Ratio |")
    print("|---" * 5 + "|")
    ratios = []
    for name in args.systems:
        system, totals = SYSTEMS[name], np.zeros(4)
        for seed in range(args.runs):
            seconds, n_evals = search(system, seed)
            with np.errstate(all="ignore"):
                totals += seconds, n_evals, *restarts(system, seed, n_evals)
        ours, theirs = 1e6 * totals[::2] / totals[1::2]
        ratios.append(ours / theirs)
        print(f"| {name} | {len(system.bounds)} | {ours:.1f} | {theirs:.1f} | {ratios[-1]:.1f} |")
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}")


if __name__ == "__main__":
    main()
