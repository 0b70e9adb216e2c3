"""A journal tells another problem from its own, in any process."""

import dataclasses
import functools
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ldpde
from ldpde import JournalError, Real

pytestmark = pytest.mark.filterwarnings("error")


@dataclasses.dataclass
class Model:
    target: float
    lock: object = None

    def __call__(self, x):
        return (x[0] - self.target) ** 2

    def loss(self, x):
        return (x[0] - self.target) ** 2


def parabola(x, *data):
    return x[0] ** 2


def closure(target):
    return lambda x: (x[0] - target) ** 2


@pytest.fixture
def run(tmp_path):
    def run(f, *args, bounds=((1, 5),)):
        options = {"max_evals": 5, "random_state": 0, "journal": tmp_path / "j"}
        return ldpde.minimize(f, bounds, args=args, **options)

    return run


@pytest.mark.parametrize(
    "make",
    [
        lambda a: [a],
        lambda a: {"k": (2, [a])},
        lambda a: {a, 7},
        lambda a: f"case {a}",
        lambda a: Path(f"case{a}.csv"),
        lambda a: 2**60 + int(a),
        lambda a: np.array([2**60 + int(a)]),
        lambda a: np.zeros((int(a), 3 // int(a))),
        lambda a: np.ma.masked_equal([1.0, 3.0], a),
        lambda a: np.array([(a, "u")], dtype="f8, U1"),
        lambda a: np.array([int(a)], dtype="datetime64[D]"),
        lambda a: pd.Series([a]),
        lambda a: pd.Series([0.0], index=[a]),
        lambda a: pd.DataFrame({"name": ["u"], "y": [a]}),
        lambda a: sparse.csr_array([[0, a]]),
        Model,
    ],
)
def test_any_data_in_args_identifies_the_problem(run, make):
    run(parabola, make(1.0))
    run(parabola, make(1.0))
    with pytest.raises(JournalError, match="args differ"):
        run(parabola, make(3.0))


@pytest.mark.parametrize(
    "make",
    [
        closure,
        Model,
        lambda a: Model(a).loss,
        lambda a: functools.partial(lambda x, target: x[0] - target, target=a),
        lambda a: lambda x, target=a: x[0] - target,
        lambda a: eval(f"lambda x: x[0] - {a}"),
        lambda a: eval("lambda x: x[0] - TARGET", {"TARGET": np.array(a)}),
    ],
)
def test_a_changed_function_gets_a_warning(run, make):
    run(make(1.0))
    run(make(1.0))
    with pytest.warns(RuntimeWarning, match="the function has changed"):
        run(make(3.0))


@pytest.mark.parametrize("make", [closure, lambda a: Model(a, threading.Lock())])
def test_so_does_what_cannot_be_vouched_for_in_args(run, make):
    run(parabola, make(1.0))
    run(parabola, make(1.0))
    with pytest.warns(RuntimeWarning, match="the function has changed"):
        run(parabola, make(3.0))


def test_notes_and_noise_are_no_change(run):
    calls, count, rng = [], 0, np.random.default_rng()

    def f(x, other_rng):
        nonlocal count
        count += 1
        calls.append(x)
        return x[0] + rng.normal() + other_rng.normal()

    assert run(f, np.random.default_rng(1)).fun == run(f, np.random.default_rng(2)).fun
    assert count == 5


def test_names_and_kinds_of_variables_identify_the_problem(run):
    run(lambda **names: 0, bounds={"a": (1, 5)})
    with pytest.raises(JournalError, match=r"its names are \['a'\], not \['b'\]"):
        run(lambda **names: 0, bounds={"b": (1, 5)})
    with pytest.raises(JournalError, match="logarithmic"):
        run(lambda **names: 0, bounds={"a": Real(1, 5, log=True)})


def test_a_journal_that_knew_too_little_of_args_says_so(tmp_path):
    old = shutil.copy(Path(__file__).parents[2] / "data" / "format-1.journal", tmp_path)
    with pytest.warns(RuntimeWarning) as caught:
        ldpde.minimize(parabola, [(-6, 6)] * 2, args=([1.0],), max_evals=12, journal=old)
    assert "recorded too little of args" in str(caught[0].message)


RICH = """
import functools, logging, sys
import numba, numpy as np, pandas as pd, scipy.interpolate, scipy.stats
import ldpde

@numba.njit
def kernel(a):
    return a * a

@functools.cache
def table(name):
    return len(name)

log = logging.getLogger("simulation")

def f(x, *data):
    log.debug("called")
    return table("u") if x[0] in {7, "seven", None} else x[0] ** 2 + (kernel is None)

data = (
    {"a", "b", "c", "d"},
    kernel,
    pd.DataFrame({"when": pd.date_range("2020", periods=2), "kind": pd.Categorical(["u", "v"])}),
    scipy.interpolate.CubicSpline([0, 1, 2], [1, 0, 1]),
    scipy.stats.norm(1, 2),
    sys.stdout,
)
ldpde.minimize(f, [(1, 5)], args=data, max_evals=5, journal=sys.argv[1])
"""


def test_the_same_problem_is_known_again_in_another_process(tmp_path):
    for seed in "12":
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", RICH, tmp_path / "j"]
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": seed}, check=True)
    assert len(ldpde.read_journal(tmp_path / "j").points) == 5
