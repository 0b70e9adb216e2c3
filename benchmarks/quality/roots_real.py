"""How often `find_roots`, with its defaults, is sure of a wrong answer to the systems of a family.

A run is right if it reports each isolated root once, and otherwise only points of a continuum of
roots. It is falsely sure if it is not right, and yet reports success or says that there is no root.
"""

import argparse
import warnings

import numpy as np
from problems import root_family

import ldpde

SHARES = "falsely sure {:.3f}  right {:.3f}  right and sure {:.3f}"


def run(make, seed):
    """Falsely sure, right, right and sure, the evaluations, and a few words on the outcome."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        case = make(np.random.default_rng(seed))
        try:
            result = ldpde.find_roots(
                case.residuals, case.bounds, constraints=case.constraints, random_state=seed
            )
        except (TypeError, ValueError) as error:  # a release that lacks this kind of variable
            return False, False, False, 0, type(error).__name__
    found = result.roots
    if case.on_continuum:
        found = found[[not case.on_continuum(x) for x in found]]
    true = np.reshape(case.roots, (-1, found.shape[1]))
    n_met = np.isclose(found[:, None], true, case.rtol, case.atol).all(axis=2).any(axis=0).sum()
    is_right = n_met == len(true) == len(found)
    is_sure = result.success or result.stop_reason in ("no_root", "infeasible")
    words = f"seed {seed}: {n_met}/{len(true)} in {len(found)}, {result.stop_reason}"
    return is_sure and not is_right, is_right, is_right and is_sure, result.nfev, words


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="of functions in root_family.py")
    parser.add_argument("--half", choices=["tuned", "held-out"], default="held-out")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    half = root_family.TUNED if args.half == "tuned" else root_family.HELD_OUT
    means = []
    for make in [getattr(root_family, name) for name in args.names] or half:
        runs = [run(make, args.first_seed + index) for index in range(args.runs)]
        *shares, n_evals, words = zip(*runs, strict=True)
        means.append(np.mean(shares, axis=1))
        faults = [text for text, is_good in zip(words, shares[2], strict=True) if not is_good]
        cost = f"{np.median(n_evals):7,.0f} evaluations"
        print(
            f"{make.__name__:18}",
            SHARES.format(*means[-1]),
            cost,
            *faults[:3],
            sep="  ",
            flush=True,
        )
    print("mean:", SHARES.format(*np.mean(means, axis=0)))


if __name__ == "__main__":
    main()
