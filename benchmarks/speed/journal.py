"""What the journal adds to an evaluation, beside a bare os.write, and how fast it replays.

Times are CPU seconds, the system's included; the runs take turns, and the least counts.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import ldpde

BOX = [(-2, 2)] * 2
RECORD = bytes(32)  # as long as the journal's, with two variables


def cheap(x):
    a, b = x.T[0], x.T[1]
    return (a * a - 1) ** 2 + (b * b - 1) ** 2


def time_fit(n_evals, journal, strategy, vectorized=False):
    search = ldpde.LDPDE(
        max_evals=n_evals,
        strategy=strategy,
        early_stopping=False,
        vectorized=vectorized,
        random_state=0,
    )
    began = time.process_time()
    search.fit(cheap, BOX, journal=journal)
    return time.process_time() - began


def time_writes(n_writes, path):
    descriptor, write = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), os.write
    began = time.process_time()
    for _ in range(n_writes):
        write(descriptor, RECORD)
    seconds = time.process_time() - began
    os.close(descriptor)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strategy", default="auto")
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--records", type=int, default=1_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, n = Path(name), 20_000
        turns = [
            (
                time_fit(n, None, options.strategy),
                time_fit(n, folder / f"journal{turn}", options.strategy),
                time_writes(n, folder / f"bare{turn}"),
            )
            for turn in range(options.repeats)
        ]
        without, with_journal, bare = (min(times) / n * 1e6 for times in zip(*turns, strict=True))
        added = with_journal - without
        print(f"an evaluation: {without:.2f} us, and {added:.2f} us more with a journal")
        print(f"a bare os.write: {bare:.2f} us; the journal costs {added / bare:.2f} of them")

        for vectorized in (False, True):
            arguments = options.records, folder / f"long{vectorized}", options.strategy, vectorized
            written, replayed = time_fit(*arguments), time_fit(*arguments)
            print(
                f"{options.records:,} records, vectorized={vectorized}: written in {written:.2f} s,"
                f" replayed in {replayed:.2f} s, {replayed / written:.2f} of that"
            )


if __name__ == "__main__":
    main()
