"""How much faster two workers are than one on a 5 ms objective, start-up included."""

import argparse
import subprocess
import sys
import time

import numpy as np

import ldpde

SECONDS = 0.005


def landscape(x):
    return float(np.sum(np.sin(3 * x) ** 2))


def sleeping(x):
    time.sleep(SECONDS)
    return landscape(x)


def burning(x):
    end = time.thread_time() + SECONDS
    while time.thread_time() < end:
        pass
    return landscape(x)


OBJECTIVES = {"sleeping": sleeping, "burning": burning}


def time_one_fit(name, n_jobs, options):
    search = ldpde.LDPDE(
        max_evals=options.evals,
        strategy=options.strategy,
        batch_size=options.batch_size,
        asynchronous=options.asynchronous,
        early_stopping=False,
        n_jobs=n_jobs,
        random_state=0,
    )
    began = time.perf_counter()
    search.fit(OBJECTIVES[name], [(-2, 2)] * 2)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objective", choices=OBJECTIVES, help="default: both")
    parser.add_argument("--evals", type=int, default=4000)
    parser.add_argument("--strategy", default="auto")
    parser.add_argument("--batch-size", type=int)
    parser.add_argument("--asynchronous", action="store_true")
    parser.add_argument("--only-jobs", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only_jobs:
        print(time_one_fit(options.objective, options.only_jobs, options))
        return
    for name in [options.objective] if options.objective else OBJECTIVES:
        # A fresh process for each fit, so that none inherits running workers.
        command = [sys.executable, *sys.argv, "--objective", name, "--only-jobs"]
        one, two = (float(subprocess.check_output([*command, n_jobs])) for n_jobs in "12")
        print(f"{name:9} one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times faster")


if __name__ == "__main__":
    main()
