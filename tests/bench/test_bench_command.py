import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ldpde import LDPDE, cec2026, minimize
from ldpde._bench.command import main
from ldpde._bench.results import CEC2026, ResultsFile
from ldpde._bench.runs import checkpoints, unpack
from ldpde.cec2013 import ACCURACIES, Problem

SMALL = "-f 2,4 -r 2 --max-evals 1500"
OWN = """
import numpy as np

class Grid:
    '''Evaluates 0.1, 0.3, ... and says so in a file.'''
    def __init__(self, *, max_evals, maximize, vectorized, random_state, n=3, stop_at=None):
        self.seed, self.n, self.stop_at = random_state, n, stop_at

    def fit(self, f, bounds):
        if self.seed == self.stop_at and open("seeds").read().count(str(self.seed)) == 0:
            print(self.seed, file=open("seeds", "a"), flush=True)
            raise KeyboardInterrupt
        print(self.seed, file=open("seeds", "a"), flush=True)
        self.optima_ = 0.1 + 0.2 * np.arange(self.n)[:, None]
        f(self.optima_)
"""


@pytest.fixture
def bench(capsys, tmp_path, monkeypatch):
    """Runs the command in a new folder; returns its output or, if it must fail, its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_search.py").write_text(OWN)

    def run(line, status=0):
        try:
            ended = main(["bench", *shlex.split(line), "-j", "1", "-q"])
        except SystemExit as end:
            ended = end.code
        out, err = capsys.readouterr()
        assert ended == status, err
        return err if status else out

    return run


def stored(name="runs.csv"):
    return {job: run._replace(seconds=0) for job, run in ResultsFile(Path(name)).runs.items()}


def test_a_stored_run_is_the_run_that_fit_makes(bench):
    bench("paper -f 4 -r 1 --first-seed 7 --max-evals 4000 --results runs.csv")
    (run,) = stored().values()
    problem, seen = Problem(4), []
    search = LDPDE(
        strategy="paper",
        population_size=80,
        max_evals=4000,
        maximize=True,
        vectorized=True,
        random_state=7,
    ).fit(lambda x: seen.extend(problem(x)) or problem(x), problem.bounds)
    final = np.vstack([search.population_, search.optima_])
    assert run.found == tuple(problem.count_optima(final, level) for level in ACCURACIES)
    assert (run.n_evals, run.population, run.reported) == (4000, 80, len(search.optima_))
    errors = [200 - max(seen[:spent]) for spent in checkpoints(4000)]
    assert unpack(run.error_decibels) == pytest.approx(10 * np.log10(errors), abs=0.5)
    assert run.low_density_percent[-1] == round(100 * search.history_["low_density_share"][-1])


def test_own_class_is_resumed_after_an_interruption(bench):
    line = "'own_search:Grid(stop_at=2)' -f 2 -r 4 --results runs.csv"
    assert "goes on from here" in bench(line, status=130)
    assert len(stored()) == 2
    table = bench(line)
    assert "0.600/0.00" in table
    assert bench(line) == table == bench("--results runs.csv --no-run")
    assert Path("seeds").read_text().split() == ["0", "1", "2", "2", "3"]


def test_runs_of_other_budgets_and_instances_are_kept_apart(bench):
    for extra in ("", "--max-evals 100", "--instance 1"):
        bench(f"own_search:Grid -f 2 -r 1 --results runs.csv {extra}")
    assert len(stored()) == 3
    assert "runs on each function: 1." in bench("--results runs.csv --no-run")


def test_new_runs_go_to_the_first_file(bench):
    bench("own_search:Grid -f 2 -r 1 --results old.csv")
    bench("own_search:Grid -f 2 -r 2 --results new.csv old.csv")
    assert [job.seed for job in stored("new.csv")] == [1]
    error = bench("own_search:Grid -f 2,3 --no-run --results new.csv old.csv", status=1)
    assert "no run of own_search:Grid is stored for F3" in error


def test_sweep(bench):
    out = bench("own_search:Grid -f 2 -r 2 --sweep n=1,4 --sweep stop_at=None, --format markdown")
    assert "| own_search:Grid(n=1, stop_at=None) | 0.200/0.00 | 2 |" in out
    assert "| F2 | 0.800 | 0.800 | 0.800 | own_search:Grid(n=4, stop_at=None) |" in out


def test_every_algorithm_runs(bench):
    bench("auto paper rivals -f 4 -r 1 --max-evals 400 --results runs.csv")
    assert [run.n_evals for run in stored().values()] == [400] * 17


def test_figures_from_stored_runs(bench):
    image = pytest.importorskip("matplotlib.image")
    bench(f"paper {SMALL} --results runs.csv")
    bench("--no-run --results runs.csv --figure error.png --mutation-figure share.png")
    assert not np.array_equal(image.imread("error.png"), image.imread("share.png"))
    error = bench("own_search:Grid -f 2 --mutation-figure share.png", status=1)
    assert "none of these algorithms records" in error


def test_processes_give_the_same_runs_and_a_plain_terminal_gets_a_table(bench):
    line = f"paper 'cde(population_size=20)' {SMALL} --results"
    bench(f"{line} one.csv")
    ended = subprocess.run(
        [sys.executable, "-m", "ldpde", "bench", *shlex.split(line), "two.csv", "-j", "2"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert stored("two.csv") == stored("one.csv")
    assert "+/-/=" in ended.stdout
    assert "0/8" in ended.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nonsense", "unknown algorithm 'nonsense': choose from auto, paper"),
        ("absent:Class", "cannot load absent:Class: No module named 'absent'"),
        ("own_search:Absent", "cannot load own_search:Absent"),
        ("'paper(100)'", "name(option=value, ...)"),
        ("'paper(size=3)'", "no option 'size'"),
        ("'paper(population_size=1)'", "population_size"),
        ("'paper(random_state=1)'", "random_state is set by the benchmark"),
        ("--sweep n", "option=value,value"),
        ("-f 11 --data-dir nowhere", "pip install ioh"),
        ("--no-run", "--no-run needs --results"),
        ("--results runs.csv auto", "the results file auto does not exist"),
        ("--results own_search.py", "not a results file"),
    ],
)
def test_bad_arguments_cost_no_run(bench, line, message):
    assert message in bench(f"own_search:Grid {line}", status=1)
    assert not Path("seeds").exists()
    assert Path("own_search.py").read_text() == OWN


@pytest.mark.parametrize("line", ["-f 0", "-f 5-2", "-f 1-21", "-r 0", "--accuracy 0.5"])
def test_bad_flags(bench, line):
    assert f"argument {line.split()[0]}" in bench(line, status=2)


def test_an_algorithm_cannot_overspend_or_leave_the_box(bench):
    assert "beyond its 2 evaluations" in bench("own_search:Grid -f 2 --max-evals 2", status=1)
    assert "inside the bounds of F2" in bench("'own_search:Grid(n=6)' -f 2", status=1)


def test_an_empty_results_file_is_named(bench):
    Path("runs.csv").touch()
    assert "no run is stored in runs.csv" in bench("--no-run --results runs.csv", status=1)


@pytest.mark.parametrize("column", ["seconds", "n_evals", "reported", "low_density_percent"])
def test_a_column_that_the_peak_ratio_does_not_need_may_be_blank(bench, column):
    whole = bench("paper -f 2 -r 1 --max-evals 500 --results runs.csv")
    header, row = (line.split(",") for line in Path("runs.csv").read_text().splitlines())
    row[header.index(column)] = ""
    Path("runs.csv").write_text(f"{','.join(header)}\n{','.join(row)}\n")
    table = bench("--no-run --results runs.csv")
    assert table.split()[-8:-2] == whole.split()[-8:-2]
    assert ("n/a" in table) == (column in ("seconds", "reported"))


def test_each_panel_of_a_figure_names_its_functions(bench, monkeypatch):
    figure = pytest.importorskip("matplotlib.figure")
    drawn = []
    monkeypatch.setattr(figure.Figure, "savefig", lambda self, *_, **__: drawn.extend(self.axes))
    bench("paper -f 1-6,10 -r 1 --max-evals 500 --figure error.png")
    assert [ax.get_title() for ax in drawn] == ["F1 to F5 (paper)", "F6, F10 (paper)"]


NEWER = "--suite cec2026 --placement 3 -f 9 --max-evals 2000 --results runs.csv"


def test_a_run_on_cec2026_is_the_run_that_minimize_makes(bench):
    table = bench(f"{NEWER} --dims 2,5 --instances 4 --format markdown")
    runs = ResultsFile(Path("runs.csv"), CEC2026).runs.values()
    for dim, run in zip((2, 5), runs, strict=True):
        problem = cec2026.Problem(9, 4, dim, placement=3)
        options = {"max_evals": 2000, "early_stopping": False, "vectorized": True}
        score = problem.score(minimize(problem, problem.bounds, random_state=0, **options).optima)
        assert run.score == pytest.approx(score, abs=1e-5)
        assert score.robust_peak_ratio > 0
        assert f"| {dim} | " + " | ".join(f"{value:.3f}" for value in score) in table


def test_cec2026_is_resumed_and_compared_on_shared_cases_only(bench):
    bench(f"paper {NEWER} --dims 2 --instances 1")
    before = Path("runs.csv").read_text()
    bench(f"paper {NEWER} --dims 2 --instances 1-3")
    table = bench(f"paper cde {NEWER} --dims 2 --instances 1,2")
    assert Path("runs.csv").read_text().startswith(before)
    assert Path("runs.csv").read_text().count("\n") == 1 + 3 + 2
    assert bench("--suite cec2026 --no-run --results runs.csv") == table
    assert "holds runs on cec2026: give --suite cec2026" in bench("--results runs.csv", status=1)
    bench(f"paper {NEWER} --dims 2 --instances 1 --placement 4")
    assert "placements [3, 4]" in bench("--suite cec2026 --no-run --results runs.csv", status=1)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--suite cec2026", 1, "--data-dir for ldpde bench), or give a placement above 0"),
        ("--suite cec2026 --instance 1", 1, "--instance is for --suite cec2013 only"),
        ("--dims 2", 1, "--dims is for --suite cec2026 only"),
        ("--suite cec2026 -f 17", 2, "from 1 to 16"),
        ("--suite cec2026 --instances 0-3", 2, "from 1 to 15"),
    ],
)
def test_the_options_of_each_suite(bench, line, status, message):
    assert message in bench(line, status)
