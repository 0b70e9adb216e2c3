"""`least_squares` beside SciPy's, restarted from random points, with no starting guess.

    python benchmarks/run.py fits nist FOLDER   NIST's certified regressions, from its .dat files
    python benchmarks/run.py fits models        those of fit_models.py
    python benchmarks/run.py fits twins         those of twin_models.py
    python benchmarks/run.py fits systems       those of fit_systems.py

A box runs from 0 to a random multiple of each parameter. A run is right if its sum of squares is
the least one to six digits, and falsely sure if it is not right and reports success. SciPy is told
for free when it has the answer. Counts of evaluations are geometric means, in which a run that
never reaches the answer counts as the whole budget.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.optimize
from problems import fit_models, fit_systems, nist_models, twin_models

import ldpde

WIDENINGS = {"near": (3, 30), "wide": (100, 3000)}


class Watched:
    """Counts the calls of a case, and notes the first that reaches its answer."""

    def __init__(self, case):
        self.case, self.n_calls, self.first_right = case, 0, None

    def __call__(self, parameters):
        self.n_calls += 1
        residuals = self.case(parameters)
        if self.first_right is None and self.is_right(residuals @ residuals):
            self.first_right = self.n_calls
        return residuals

    def is_right(self, squares):
        return squares <= self.case.least * (1 + 1e-6) + 1e-20


def restarted(case, seed, budget):
    """The evaluations that SciPy needs to reach the answer, or None."""
    watched, rng, (low, high) = Watched(case), np.random.default_rng(seed), case.bounds.T
    options = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-12) | {"x_scale": "jac"}
    while watched.first_right is None and watched.n_calls < budget:
        try:
            scipy.optimize.least_squares(
                watched, rng.uniform(low, high), bounds=(low, high), **options
            )
        except (ValueError, np.linalg.LinAlgError):  # residuals that are not finite
            continue
    return watched.first_right


def measure(case, seed, budget, with_scipy, smallest_basin):
    watched = Watched(case)
    result = ldpde.least_squares(
        watched, case.bounds, max_evals=budget, smallest_basin=smallest_basin, random_state=seed
    )
    is_right = watched.is_right(result.fun)
    if isinstance(case, twin_models.Case):
        is_right = is_right and case.has_each_twin_once(result.optima)
    row = {
        "falsely sure": result.success and not is_right,
        "right": is_right,
        "with success": is_right and result.success,
        "to the answer": watched.first_right or budget,
        "to stop": result.nfev,
    }
    if isinstance(case, nist_models.Case):
        row["digits of the errors"] = case.digits_of_errors(result) if is_right else np.nan
    if with_scipy:
        first_right = restarted(case, seed, budget)
        row |= {"SciPy right": bool(first_right), "SciPy to the answer": first_right or budget}
    return row


def summary(rows):
    cells = []
    for column in rows[0]:
        values = np.array([row[column] for row in rows], dtype=float)
        if "digits" in column:
            cells.append(f"{np.nanmin(values, initial=np.inf):.1f}")
        elif "to " in column:
            cells.append(f"{np.exp(np.log(values).mean()):,.0f}")
        else:
            cells.append(f"{values.mean():.1%}")
    return " | ".join(cells)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("family", choices=["nist", "models", "twins", "systems"])
    parser.add_argument("folder", nargs="?", type=Path, help="of NIST's files")
    parser.add_argument("--width", choices=WIDENINGS, default="wide", help="for nist and models")
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--budget", type=int, default=100_000)
    parser.add_argument("--smallest-basin", type=float)
    parser.add_argument("--no-scipy", action="store_true")
    args = parser.parse_args()
    widening = WIDENINGS[args.width]
    if args.family == "nist":
        names = [
            n for n in nist_models.MODELS if args.folder and (args.folder / f"{n}.dat").exists()
        ]
        if not names:
            parser.error(f"name a folder with files such as Misra1a.dat, from {nist_models.SOURCE}")
        make_case = partial(nist_models.Case, folder=args.folder, widening=widening)
    elif args.family == "models":
        names, make_case = fit_models.MODELS, partial(fit_models.Case, widening=widening)
    elif args.family == "systems":
        names, make_case = fit_systems.MODELS, fit_systems.Case
    else:
        names, make_case = twin_models.FAMILIES, twin_models.Case

    warnings.simplefilter("ignore")
    seeds, everything = range(args.first_seed, args.first_seed + args.runs), []
    for name in names:
        rows = [
            measure(make_case(name, s), s, args.budget, not args.no_scipy, args.smallest_basin)
            for s in seeds
        ]
        if not everything:
            print(f"| model | {' | '.join(rows[0])} |\n|---{'|--:' * len(rows[0])}|")
        print(f"| {name} | {summary(rows)} |", flush=True)
        everything += rows
    print(f"| all | {summary(everything)} |")


if __name__ == "__main__":
    main()
