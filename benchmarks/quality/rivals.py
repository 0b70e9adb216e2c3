"""Check CDE against its published peak ratios, or measure what IsolatedDE loses to its batches."""

import argparse
import time

import numpy as np

from ldpde.baselines import CDE, IsolatedDE
from ldpde.cec2013 import Problem

ACCURACY = 1e-4
# NichingCompetition2013FinalData/CDE_PR.dat of github.com/mikeagn/CEC2013, at that accuracy.
PUBLISHED = dict(enumerate([1, 1, 0.995, 1, 0.096, 0.701, 0.288, 0.274, 1, 0.667, 0], start=2))
ROUNDED_F6_PEAK = 186.731


def last_populations(algorithm, problem, runs, **options):
    options |= {"max_evals": problem.max_evals, "maximize": True, "vectorized": True}
    return [
        algorithm(random_state=seed, **options).fit(problem, problem.bounds).population_
        for seed in range(runs)
    ]


def peak_ratio(problem, populations, accuracy=ACCURACY):
    counts = [problem.count_optima(population, accuracy) for population in populations]
    return np.mean(counts) / problem.n_optima


def cde(runs):
    gaps = []
    for number, published in PUBLISHED.items():
        problem = Problem(number)
        populations = last_populations(CDE, problem, runs)
        measured = peak_ratio(problem, populations)
        gaps.append(abs(measured - published))
        print(f"F{number:<3} published {published:.3f}  measured {measured:.3f}", flush=True)
        if number == 6:
            strict = peak_ratio(problem, populations, ACCURACY - (ROUNDED_F6_PEAK - problem.peak))
            print(f"     against a peak of {ROUNDED_F6_PEAK}: {strict:.3f}")
    print(f"mean absolute difference {np.mean(gaps):.3f}")


def isolated(runs):
    for number in 6, 12:
        problem = Problem(number)
        for batch_size in 20, 1:
            start = time.process_time()
            populations = last_populations(IsolatedDE, problem, runs, batch_size=batch_size)
            seconds = (time.process_time() - start) / runs
            ratio = peak_ratio(problem, populations)
            print(f"F{number:<3} batch {batch_size:<3} PR {ratio:.2f}  {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["cde", "isolated"])
    parser.add_argument("--runs", type=int, default=10)
    args = parser.parse_args()
    {"cde": cde, "isolated": isolated}[args.check](args.runs)
