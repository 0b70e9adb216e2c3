"""How often `ldpde.minimize`, with its defaults, is sure of a wrong answer to a real problem.

Each seed widens the box of each case by another factor, from 3 to 3,000. A run is right if it
reports every global optimum once and nothing else. It is falsely sure if it is not right and
reports success. Tune on `--half tuning` only, so that the other half stays a fair test.

`--check` tests the cases themselves, with SciPy and without ldpde.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from problems.real_problems_cases import HALVES, LEAST_WIDENING, MOST_WIDENING, NOISY_HALVES
from scipy.optimize import least_squares

import ldpde

CHECK_STARTS = 150
SHARES = "{:24} {:12.3f} {:6.3f} {:13.3f}"


def matches(points, case):
    """For each point and each optimum, whether they are the same."""
    return (np.abs(points[:, None] - case.optima) <= case.accuracy).all(axis=2)


def run(make, seed, max_evals):
    """Falsely sure, right, right with success; the evaluations; and what went wrong."""
    case, rng = make(), np.random.default_rng([seed, *make.__name__.encode()])
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = ldpde.minimize(
            case.objective(rng),
            case.random_box(rng),
            vectorized=True,
            noisy=case.is_noisy,
            integrality=case.is_integer or None,
            max_evals=max_evals,
            random_state=seed,
        )
    same = matches(result.optima, case)
    n_met, n_reported = same.any(axis=0).sum(), len(same)
    is_right = n_met == len(case.optima) and same.any(axis=1).all()
    is_right &= case.is_plateau or n_reported == n_met
    words = f"seed {seed}: {n_met}/{len(case.optima)} in {n_reported}, {result.stop_reason}"
    shares = result.success and not is_right, is_right, result.success and is_right
    return shares, result.nfev, "" if is_right else words


def score(cases, seeds, n_jobs, max_evals):
    print(f"{'':24} falsely sure  right  with success  evaluations  optima met, in those reported")
    means, medians = [], []
    with Parallel(n_jobs) as parallel:
        for make in cases:
            runs = parallel(delayed(run)(make, seed, max_evals) for seed in seeds)
            shares, evaluations, words = zip(*runs, strict=True)
            means.append(np.mean(shares, axis=0))
            medians.append(np.median(evaluations))
            wrong = "; ".join([text for text in words if text][:3])
            row = SHARES.format(make.__name__, *means[-1])
            print(f"{row} {medians[-1]:12,.0f}  {wrong}", flush=True)
    typical = np.exp(np.log(medians).mean())
    print(SHARES.format("mean", *np.mean(means, axis=0)), f"{typical:12,.0f}  (geometric)")


def check(make):
    """The optima lie in the narrowest box and tie, and nothing else in the widest is as good."""
    case, rng = make(), np.random.default_rng(0)
    low, high = case.box(LEAST_WIDENING).T
    assert ((low <= case.optima) & (case.optima <= high)).all(), "an optimum is outside the box"
    values = case.f(case.optima)
    ceiling = values.min() + 1e-9 * abs(values.min()) + 1e-20
    assert values.max() <= ceiling, "the optima differ in value"
    ends = np.vstack([rng.uniform(*case.random_box(rng).T, (500, len(low))) for _ in range(200)])
    if case.is_integer:
        ends = ends.round()
    if case.residuals:
        starts = [rng.uniform(*case.random_box(rng).T) for _ in range(CHECK_STARTS)]
        starts += list(rng.uniform(low, high, (CHECK_STARTS, len(low))))
        ends = np.vstack([ends, *(descend(case, start) for start in starts)])
    as_good = ends[case.f(ends) <= ceiling]
    same = matches(as_good, case)
    assert same.any(axis=1).all(), f"another optimum: {as_good[~same.any(axis=1)][0]}"
    print(f"{make.__name__:24} SciPy or the sample came to each optimum {same.sum(axis=0)} times")


def descend(case, start):
    size = np.abs(case.optima).max(axis=0)
    if not np.abs(case.residuals(start)).max() < 1e50:
        return start
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
    bounds = case.box(MOST_WIDENING).T / size
    try:
        end = least_squares(
            lambda x: case.residuals(x * size), start / size, bounds=bounds, max_nfev=100, **tight
        )
    except ValueError:  # a difference reached across a pole
        return start
    return end.x * size


def main():
    halves = [*HALVES.values(), *NOISY_HALVES.values()]
    every = {make.__name__: make for half in halves for make in half}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of cases: {', '.join(every)}")
    parser.add_argument("--half", choices=HALVES)
    parser.add_argument("--noisy", action="store_true", help="the cases with noise")
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--max-evals", type=int, help="a cap other than the default")
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.names) - set(every):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    family = NOISY_HALVES if args.noisy else HALVES
    chosen = [make for half in family if args.half in (None, half) for make in family[half]]
    cases = [every[name] for name in args.names] or chosen
    if args.check:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for make in cases:
                check(make)
    else:
        seeds = range(args.first_seed, args.first_seed + args.runs)
        score(cases, seeds, args.jobs, args.max_evals)


if __name__ == "__main__":
    main()
