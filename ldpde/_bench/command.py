"""The command line: what to run, what is stored already, and what to print."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from ldpde._bench import algorithms, figures, suite2013, suite2026
from ldpde._bench.errors import BenchError
from ldpde._bench.formats import ASCII, FORMATS
from ldpde._bench.results import ResultsFile
from ldpde._bench.schedule import perform_all
from ldpde.cec2013 import ACCURACIES
from ldpde.cec2026._placement import N_INSTANCES
from ldpde.cec2026._problem import DIMENSIONS, MAX_DIM

# Each has FACTS, LAYOUT, OWN_OPTIONS, planned_jobs, stored_jobs, prepare and summarise.
_SUITES: dict[str, ModuleType] = {"cec2013": suite2013, "cec2026": suite2026}
_EXAMPLES = """\
examples:
  ldpde bench
  ldpde bench paper rivals -f 1-20 -r 51 --results runs.csv
  ldpde bench --results runs.csv --no-run --format latex
  ldpde bench auto 'CDE(population_size=100)' my_module:MyClass -f 6,7,10
  ldpde bench paper --sweep population_size=50,100,200
  ldpde bench --suite cec2026 --placement 1 --dims 2,5 --instances 1
  ldpde bench --suite cec2026 --data-dir data --results runs2026.csv
"""


def main(arguments: Sequence[str] | None = None) -> int:
    suite = _parser(functions=str).parse_args(arguments).suite  # it decides which functions exist
    options = _parser(_numbers(1, len(_SUITES[suite].FACTS))).parse_args(arguments)
    try:
        _bench(options)
    except (BenchError, OSError) as error:
        print(f"ldpde bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        advice = "the same command goes on from here"
        if not options.results:
            advice = "with --results FILE, finished runs would have been kept"
        print(f"ldpde bench: interrupted; {advice}", file=sys.stderr)
        return 130
    return 0


def _bench(options: argparse.Namespace) -> None:
    _check(options)
    suite = _SUITES[options.suite]
    files = [_open(path, options.suite) for path in options.results]
    stored = {job: run for file in reversed(files) for job, run in file.runs.items()}
    if options.no_run:
        jobs = suite.stored_jobs(options, [job for file in files for job in file.runs])
        if not jobs:
            which = "such run" if stored else "run"
            raise BenchError(f"no {which} is stored in {', '.join(map(str, options.results))}")
    else:
        jobs = suite.planned_jobs(options)
        stored |= _run([job for job in jobs if job not in stored], files, options)

    runs = [stored[job] for job in jobs]
    _print("\n\n".join(map(FORMATS[options.format], suite.summarise(runs, options))))
    if suite is suite2013:
        suite2013.draw(runs, options)


def _check(options: argparse.Namespace) -> None:
    for name, suite in _SUITES.items():
        for option in suite.OWN_OPTIONS:
            if name != options.suite and getattr(options, option) is not None:
                raise BenchError(f"--{option.replace('_', '-')} is for --suite {name} only")
    for path in filter(None, (options.figure, options.mutation_figure)):
        figures.check(path)
    if options.no_run and not options.results:
        raise BenchError("--no-run needs --results")
    for path in options.results if options.no_run else options.results[1:]:
        if not path.exists():
            raise BenchError(f"the results file {path} does not exist")


def _open(path: Path, suite_name: str) -> ResultsFile:
    try:
        return ResultsFile(path, _SUITES[suite_name].LAYOUT)
    except BenchError:
        for name, suite in _SUITES.items():
            if name != suite_name and suite.LAYOUT.fits(path):
                raise BenchError(
                    f"{path} holds runs on {name}: give --suite {name}, or name another file"
                ) from None
        raise


def _run(jobs: list[Any], files: list[ResultsFile], options: argparse.Namespace) -> dict[Any, Any]:
    if not jobs:
        return {}
    for algorithm in dict.fromkeys(job.algorithm for job in jobs):
        algorithms.check(algorithm)
    try:
        call_for = _SUITES[options.suite].prepare(jobs, options)
    except ValueError as error:
        raise BenchError(str(error)) from error
    if files:
        files[0].prepare()
    runs = {}
    for run in perform_all(list(map(call_for, jobs)), options.jobs, options.quiet):
        runs[run.job] = run
        if files:
            files[0].add(run)
    return runs


def _print(text: str) -> None:
    try:
        print(text)
    except UnicodeEncodeError:
        print(text.translate(ASCII).encode("ascii", "backslashreplace").decode())


def _numbers(least: int, most: int, everything: Sequence[int] = ()) -> Callable[[str], list[int]]:
    """The reader of a list such as 1-5,7, or all."""

    def read(text: str) -> list[int]:
        numbers: set[int] = set()
        for part in text.replace(" ", "").upper().split(","):
            span = re.fullmatch(r"F?(\d+)(?:-F?(\d+))?", part)
            first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
            if part == "ALL":
                numbers.update(everything or range(least, most + 1))
            elif least <= first <= last <= most:
                numbers.update(range(first, last + 1))
            else:
                raise argparse.ArgumentTypeError(
                    f"expected numbers from {least} to {most}, as in 2-5,7: {text}"
                )
        return sorted(numbers)

    return read


def _at_least(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number, {least} or more: {text}")
        return int(text)

    return read


def _parser(functions: Callable[[str], object]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ldpde")
    bench = parser.add_subparsers(dest="command", required=True).add_parser(
        "bench",
        help="compare algorithms on a suite of niching problems",
        description="Run algorithms on the CEC2013 or the CEC 2026 niching suite, and print the\n"
        "competition's measures. On CEC2013 the first is tested against each of the others.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    positive, natural = _at_least(1), _at_least(0)

    add = bench.add_argument_group("what to run").add_argument
    add(
        "algorithms",
        nargs="*",
        metavar="ALGORITHM",
        help="auto, paper, a class of ldpde.baselines, rivals for all of those, or module:Class; "
        "each may have options, as in 'paper(population_size=100)' "
        "(default: auto paper; on cec2026, auto)",
    )
    add("--suite", choices=_SUITES, default="cec2013", help="(default: cec2013)")
    add(
        "-f",
        "--functions",
        type=functions,
        metavar="LIST",
        help="as in 1-5,7, or all (default: 1-5; on cec2026, all)",
    )
    add(
        "-r",
        "--runs",
        type=positive,
        metavar="N",
        help="of each algorithm on each case (default: 5; on cec2026, 1)",
    )
    add("--first-seed", type=natural, default=0, metavar="N", help="(default: 0)")
    add(
        "--sweep",
        action="append",
        default=[],
        metavar="OPTION=A,B",
        help="try each value, and show the best setting for all functions and for each; "
        "repeat it for a grid",
    )
    add("--max-evals", type=positive, metavar="N", help="in place of the official budgets")
    add(
        "--data-dir",
        metavar="FOLDER",
        help="the competition's data files (default: for cec2013, from the ioh package)",
    )
    add("-j", "--jobs", type=positive, metavar="N", help="processes (default: all cores)")

    add = bench.add_argument_group("cec2026 only").add_argument
    dims, instances = _numbers(2, MAX_DIM, DIMENSIONS), _numbers(1, N_INSTANCES)
    add("--dims", type=dims, metavar="LIST", help="numbers of variables (default: 2,5,10,20)")
    add("--instances", type=instances, metavar="LIST", help="(default: 1-15)")
    add(
        "--placement",
        type=natural,
        metavar="N",
        help="above 0: place the optima afresh, which needs no --data-dir (default: 0, official)",
    )

    add = bench.add_argument_group("stored runs").add_argument
    add(
        "--results",
        nargs="+",
        action="extend",
        type=Path,
        default=[],
        metavar="CSV",
        help="runs stored in these files are not repeated; new ones are added to the first",
    )
    add("--no-run", action="store_true", help="show stored runs only: all, unless narrowed above")

    add = bench.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, default="text", help="(default: text)")
    add("-q", "--quiet", action="store_true", help="no progress bar")

    add = bench.add_argument_group("cec2013 only").add_argument
    add("--instance", type=natural, metavar="N", help="above 0: place F11-F20 afresh")
    add(
        "--accuracy",
        type=float,
        choices=ACCURACIES,
        metavar="{1e-1,...,1e-5}",
        help="of a comparison (default: 1e-4); one algorithm alone is shown at all five",
    )
    add("--figure", type=Path, metavar="IMAGE", help="draw log10 error by generation")
    add("--mutation-figure", type=Path, metavar="IMAGE", help="draw the share of each mutation")
    return parser
