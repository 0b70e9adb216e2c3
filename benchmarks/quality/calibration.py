"""Is a result as sure as it says? An answer is hidden in a basin whose share of the box is known.

A run *vouches* for that basin if it reports success, or a `smallest_basin` no larger than the
share. It is *misled* if it vouches and does not list the hidden answer. The promise is that this
happens in under 5% of the runs. The seeds take the shapes and the numbers of variables in turn.

The settings:
  plain  `smallest_basin` is the share, or is left at its default for a share of 0.02
  keep   the hidden answer is the worse of two minima, and `keep` asks for both
  log    the variables are logarithmic, over four to twelve decades
  noise  `noisy=True`, with noise of a tenth of the depth by which the hidden answer is better
  cut    the run aims at a smaller basin, and `max_evals` ends it near the hidden one's share

`--check` tests the landscapes themselves, without ldpde.
"""

import argparse
import functools
import itertools
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from problems.hidden_basins import DEPTH, SHAPES, hide, share_that_descends

import ldpde

SETTINGS = {
    "minimize": ("plain", "keep", "log", "cut", "noise"),
    "least_squares": ("plain", "keep", "log", "cut"),
    "find_roots": ("plain", "log", "cut"),
}
DEFAULT_SHARE = 0.02  # at which the searches aim by themselves
NOISE = DEPTH / 10
NEAR = 1e-3  # a point so near to the hidden answer, in the unit box, has found it
CUT_GOAL = 0.25  # of the share, at which the runs aim that are cut short
PILOT_SEED = 10**6  # of the run that measures what vouching costs, to set their budgets


class Run(NamedTuple):
    shape: str
    is_misled: bool
    vouches: bool
    success: bool
    nfev: int


def draw_bounds(rng, dim, is_log):
    """Bounds with 0 at an end, inside or far outside, and the map from them to the unit box."""
    if is_log:
        low, decades = 10 ** rng.uniform(-8, 0, dim), rng.uniform(4, 12, dim)
        bounds = [ldpde.Real(a, a * 10**n, log=True) for a, n in zip(low, decades, strict=True)]
        return bounds, lambda x: np.log10(x / low) / decades
    width = 10 ** rng.uniform(-2, 3, dim)
    low = width * rng.choice([0, -0.5, -0.13, -1, 2], dim)
    return np.column_stack([low, low + width]).tolist(), lambda x: (x - low) / width


def solve(call, setting, shape, dim, share, seed, **options):
    """The result, and whether it lists the hidden answer."""
    rank = "root" if call == "find_roots" else "second" if setting == "keep" else "best"
    landscape, rng = hide(shape, dim, share, seed, rank), np.random.default_rng(seed)
    bounds, to_unit = draw_bounds(rng, dim, setting == "log")
    if share != DEFAULT_SHARE:
        options = {"smallest_basin": share} | options
    if setting == "keep":
        options["keep"] = [2, "all"][rng.integers(2)]
    if setting == "noise":
        options["noisy"] = True

    def f(x):
        if call != "minimize":
            return landscape.residuals(to_unit(x))
        noise = NOISE * rng.normal(size=len(x)) if setting == "noise" else 0
        return landscape.values(to_unit(x)) + noise

    with warnings.catch_warnings(action="ignore"):
        result = getattr(ldpde, call)(f, bounds, vectorized=True, random_state=seed, **options)
    found = to_unit(result.roots if call == "find_roots" else result.optima)
    if setting == "noise":
        return result, bool(landscape.is_in_pit(found).any())
    return result, bool((np.abs(found - landscape.answer) < NEAR).all(axis=1).any())


@functools.cache
def cost_of_vouching(call, shape, dim, share):
    """In a run that aims at a smaller basin."""
    options = {"smallest_basin": CUT_GOAL * share, "callback": lambda r: r.smallest_basin <= share}
    return solve(call, "plain", shape, dim, share, PILOT_SEED, **options)[0].nfev


def run(call, setting, share, seed, shapes=tuple(SHAPES), dims=(2, 5)):
    cases = list(itertools.product(dims, shapes))
    (dim, shape), options = cases[seed % len(cases)], {}
    if setting == "cut":
        factor = np.random.default_rng([seed, 1]).uniform(0.7, 1.5)
        budget = round(factor * cost_of_vouching(call, shape, dim, share))
        options = {"smallest_basin": CUT_GOAL * share, "max_evals": budget}
    result, has_it = solve(call, setting, shape, dim, share, seed, **options)
    vouches = result.success or result.smallest_basin <= share
    return Run(shape, vouches and not has_it, vouches, result.success, result.nfev)


def score(args):
    seeds = range(args.first_seed, args.first_seed + args.runs)
    print("| | Setting | Share | Misled | Vouching | Median evaluations | Misled by |")
    print("|---|---|--:|--:|--:|--:|---|")
    with Parallel(args.jobs) as parallel:
        for call, share in itertools.product(args.calls or SETTINGS, args.shares):
            for setting in [each for each in SETTINGS[call] if each in args.settings]:
                case = functools.partial(run, call, setting, share)
                runs = parallel(delayed(case)(seed, args.shapes, args.dims) for seed in seeds)
                misses = Counter(each.shape for each in runs if each.is_misled)
                cells = (
                    f"`{call}` | {setting} | {share:g} | {misses.total()} of {len(runs)}",
                    sum(each.vouches for each in runs),
                    f"{np.median([each.nfev for each in runs]):,.0f}",
                    ", ".join(f"{shape} {count}" for shape, count in misses.most_common()),
                )
                print("|", " | ".join(map(str, cells)), "|", flush=True)


def check(args):
    print("The share of the box that steepest descent takes to the answer, over the share meant:")
    rng = np.random.default_rng(args.first_seed)
    for shape, dim, share in itertools.product(args.shapes, args.dims, args.shares):
        points = rng.random((round(500 / share), dim))
        ratios = [
            share_that_descends(hide(shape, dim, share, args.first_seed, rank), points) / share
            for rank in ("best", "second", "root")
        ]
        print(f"{shape:8} {dim:2} variables, {share:<6}", *(f"{each:.2f}" for each in ratios))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    every_setting = SETTINGS["minimize"]
    parser.add_argument("calls", nargs="*", help=", ".join(SETTINGS))
    parser.add_argument("--settings", nargs="+", choices=every_setting, default=every_setting)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 5], help="each at least 2")
    parser.add_argument("--shares", type=float, nargs="+", default=[DEFAULT_SHARE])
    parser.add_argument("--runs", type=int, default=70)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.calls) - set(SETTINGS):
        parser.error(f"no such call: {', '.join(sorted(unknown))}")
    (check if args.check else score)(args)


if __name__ == "__main__":
    main()
