"""`import ldpde` beside `import numpy`, each in new processes. Use an ordinary install: an
editable one looks for changes at every import."""

import statistics
import subprocess
import sys

RUNS = 21
TIMED = """
from time import perf_counter as wall, thread_time as cpu
before = wall(), cpu()
import {}
print(wall() - before[0], cpu() - before[1])
"""


def seconds(module):
    printed = subprocess.check_output([sys.executable, "-P", "-c", TIMED.format(module)])
    return [float(word) for word in printed.split()]


def main():
    runs = [(seconds("numpy"), seconds("ldpde")) for _ in range(RUNS)]
    print(f"the median of {RUNS} runs")
    for column, clock in enumerate(["wall", "CPU"]):
        numpy, ldpde = (statistics.median(run[i][column] for run in runs) for i in (0, 1))
        print(f"{clock:4}  numpy {numpy:.3f} s  ldpde {ldpde:.3f} s  {ldpde / numpy:.2f}x")


if __name__ == "__main__":
    main()
