"""How often `find_branches` is right on systems whose branches are known, and what it costs."""

import argparse
import warnings

import numpy as np
from problems.branch_systems import CASES, faults

import ldpde


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="of systems; by default all")
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in args.names or CASES:
        case = CASES[name]
        for seed in range(args.first_seed, args.first_seed + args.runs):
            result = ldpde.find_branches(case.f, case.bounds, along=-1, random_state=seed)
            wrong = faults(case, result)
            rows.append((not wrong and result.success, bool(wrong) and result.success, result.nfev))
            print(f"{name:30}{result.nfev:9,}  {result.stop_reason}", *wrong, flush=True)
    right, falsely_sure, costs = np.transpose(rows)
    print(
        f"Of {len(rows)} runs, {right.sum()} were right with success, and {falsely_sure.sum()} "
        f"falsely sure. Evaluations: median {np.median(costs):,.0f}, most {costs.max():,}."
    )


if __name__ == "__main__":
    main()
