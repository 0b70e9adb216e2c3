"""Kill a run with SIGKILL at random moments, resume it each time, and check what that cost.

After each kill, every record that the journal had must still be there, and at most one call for
each worker may lack a record. In the end, every point at which f was ever called must have one. A
run in lockstep must also give the result of an unbroken run.

POSIX only: each attempt is a fork of this process, which spares its start-up. Workers are
threads, so that they die with it.
"""

import argparse
import multiprocessing
import os
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from joblib import parallel_config

import ldpde

POINT_BYTES = 16


def landscape(x):
    return float(np.sum(np.sin(3 * x) ** 2))


def logged(x, folder):
    with open(folder / "calls", "ab") as calls:
        calls.write(x.tobytes())
    time.sleep(0.001 * random.lognormvariate(0, 1))
    return landscape(x)


def fit(f, options, **more):
    with parallel_config(backend="threading"):
        return ldpde.minimize(
            f, [(-2, 2)] * 2, max_evals=options.evals, early_stopping=False, random_state=0, **more
        )


def attempt(folder, options):
    more = {"n_jobs": options.jobs, "asynchronous": options.asynchronous}
    return fit(logged, options, args=folder, journal=folder / "journal", **more)


def kill_at(n_calls, delay, folder, options):
    child = multiprocessing.get_context("fork").Process(target=attempt, args=(folder, options))
    child.start()
    while os.path.getsize(folder / "calls") < POINT_BYTES * n_calls and child.is_alive():
        time.sleep(0.002)
    time.sleep(delay)
    child.kill()
    child.join()
    return child.exitcode == -9


def is_same(first, second):
    return all(
        np.asarray(value).tobytes() == np.asarray(second[field]).tobytes()
        for field, value in first.items()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--evals", type=int, default=5000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--asynchronous", action="store_true")
    options = parser.parse_args()
    chance, stored, unrecorded = random.Random(0), np.empty((0, 2)), [0]
    n_kills = n_lost = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "calls").touch()
        # The moments are spread by progress, so that they cover the run on any machine.
        for moment in sorted(chance.sample(range(1, int(0.9 * options.evals)), options.kills)):
            moment = max(moment, len(stored) + unrecorded[-1] + 1)  # never before f is called again
            n_kills += kill_at(moment, chance.uniform(0, 0.005), folder, options)
            before, stored = stored, ldpde.read_journal(folder / "journal").points
            n_lost += not np.array_equal(before, stored[: len(before)])
            unrecorded.append(os.path.getsize(folder / "calls") // POINT_BYTES - len(stored))
        resumed = attempt(folder, options)
        called = np.fromfile(folder / "calls").reshape(-1, 2)
        stored = ldpde.read_journal(folder / "journal").points
    n_lost += len(set(map(tuple, called)) - set(map(tuple, stored)))
    most = np.diff(unrecorded).max()
    print(f"{n_kills} kills, {n_lost} evaluations lost")
    print(f"{len(called) - resumed.nfev} calls were repeated, at most {most} after one kill")
    is_sound = not n_lost and most <= options.jobs and resumed.nfev == len(stored)
    if not options.asynchronous:
        same = is_same(fit(landscape, options), resumed)
        print(f"the result is {'that' if same else 'NOT that'} of an unbroken run")
        is_sound &= same
    sys.exit(not is_sound)


if __name__ == "__main__":
    main()
