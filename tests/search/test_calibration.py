"""The promise as a rate, on the landscapes of the calibration in benchmarks/."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ldpde

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
SHARE = 0.2  # large, so that runs are short
# For so many runs, the misses that a true rate of 5% exceeds less than once in a hundred times.
MOST_MISSES = {7: 2, 21: 4, 42: 6}


@pytest.fixture(scope="module")
def calibration():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        return runpy.run_path(str(BENCHMARKS / "quality" / "calibration.py"))


@pytest.mark.parametrize(
    ("call", "setting", "n_runs"),
    [
        ("minimize", "plain", 42),
        ("minimize", "keep", 21),
        ("minimize", "noise", 7),
        ("least_squares", "log", 42),
        ("find_roots", "plain", 42),
    ],
)
def test_a_basin_of_the_chosen_share_is_seldom_missed(calibration, call, setting, n_runs):
    runs = [calibration["run"](call, setting, SHARE, seed, dims=[2]) for seed in range(n_runs)]
    assert all(run.success for run in runs)
    assert sum(run.is_misled for run in runs) <= MOST_MISSES[n_runs]


@pytest.mark.parametrize("call", ["minimize", "least_squares", "find_roots"])
def test_what_a_run_vouches_for_holds_when_it_is_cut_short(calibration, call):
    runs = [calibration["run"](call, "cut", SHARE, seed, ["slab"], [2]) for seed in range(42)]
    assert sum(run.vouches and not run.success for run in runs) >= 10
    assert sum(run.is_misled for run in runs) <= MOST_MISSES[42]


def test_the_calibration_sees_a_search_that_looks_too_briefly(calibration):
    solve, case = calibration["solve"], ("minimize", "plain", "ball", 5, 0.005)
    assert sum(not solve(*case, seed, smallest_basin=0.5)[1] for seed in range(6)) >= 3


@pytest.mark.parametrize("shape", ["corner", "face", "slab", "shell", "valley", "beside"])
def test_steepest_descent_finds_the_hidden_basin_to_have_its_share(calibration, shape):
    landscape = calibration["hide"](shape, 2, SHARE, 0)
    points = np.random.default_rng(1).random((1500, 2))
    share = calibration["share_that_descends"](landscape, points, n_steps=400)
    assert share == pytest.approx(SHARE, rel=0.2)


@pytest.mark.parametrize("seed", range(2))
def test_descents_that_meet_in_a_funnel_may_part_at_its_floor(seed):
    """Dixon and Price: about one plain descent in twelve passes the shelf of value 2/3."""

    def f(x):
        return (x[:, 0] - 1) ** 2 + (2 * x[:, 1:] ** 2 - x[:, :-1]) ** 2 @ np.arange(2, 11)

    options = {"vectorized": True, "smallest_basin": 0.04, "random_state": seed}
    result = ldpde.minimize(f, [(-10, 10)] * 10, **options)
    assert result.success
    assert result.fun < 1e-12
