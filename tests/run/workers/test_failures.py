"""Evaluations that hang, raise or kill their process, on real processes and on Dask."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from support import BOX, Counted, assert_same_result, himmelblau, make_objective, nth_point

import ldpde
from ldpde import WorkerError, read_journal

pytestmark = pytest.mark.filterwarnings("ignore:f returned NaN")


def run(f, **options):
    return ldpde.minimize(f, BOX, **{"max_evals": 60, "random_state": 0} | options)


def failing(**points):
    """Himmelblau's function, which fails at each of the points in the way that its name says."""

    def fail(x):
        for way, point in points.items():
            if (x == point).all(axis=-1).any():
                if way == "hangs":
                    time.sleep(60)
                elif way == "dies":
                    os._exit(3)
                raise ArithmeticError("the mesh collapsed")

    return make_objective(fail)


def with_nan_at(*points):
    return lambda x: np.nan if any((x == point).all() for point in points) else himmelblau(x)


def check_that_all_three_count_as_failed(path, **options):
    points = {"raises": nth_point(1), "dies": nth_point(5), "hangs": nth_point(9)}
    with pytest.warns(RuntimeWarning, match="counts as NaN.*(mesh collapsed|status 3)"):
        result = run(failing(**points), timeout=1, on_error="nan", journal=path, **options)
    stored = read_journal(path)
    assert set(map(tuple, stored.points[np.isnan(stored.values)])) == set(
        map(tuple, points.values())
    )
    assert (result.nfev, result.n_failed) == (60, 3)
    if not options.get("asynchronous"):
        assert_same_result(result, run(with_nan_at(*points.values())))


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}, {"n_jobs": 2, "asynchronous": True}])
def test_on_processes_a_hang_an_exception_and_a_death_count_as_failed(tmp_path, options):
    check_that_all_three_count_as_failed(tmp_path / "j", **options)


def test_so_they_do_on_dask_whose_workers_live_on(cluster, tmp_path):
    workers = cluster.run(os.getpid)
    with parallel_config(backend="dask"):
        check_that_all_three_count_as_failed(tmp_path / "j", asynchronous=True)
    assert cluster.run(os.getpid) == workers


def test_on_dask_an_objective_that_cannot_be_pickled_is_named(cluster):
    lock = threading.Lock()
    with parallel_config(backend="dask"), pytest.raises(WorkerError, match="cannot be pickled"):
        run(make_objective(lambda x: lock))


def test_on_dask_a_callback_may_use_joblib(cluster):
    from joblib import Parallel, delayed

    def callback(result):
        assert Parallel()(delayed(abs)(-k) for k in range(2)) == [0, 1]

    with parallel_config(backend="dask"):
        assert run(make_objective(), callback=callback, max_evals=40).nfev == 40


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_an_exception_costs_only_its_own_point(vectorized, n_jobs):
    point = nth_point(5)
    with parallel_config(backend="threading"), pytest.warns(RuntimeWarning) as caught:
        result = run(failing(raises=point), on_error="nan", vectorized=vectorized, n_jobs=n_jobs)
    for text in str(point), "the mesh collapsed", "in fail":
        assert text in str(caught[0].message)
    assert_same_result(result, run(with_nan_at(point)))


def test_a_resumed_run_gets_past_a_point_that_always_raises(tmp_path):
    f = failing(raises=nth_point(30))
    for _ in range(2):
        with pytest.raises(ArithmeticError):
            run(f, journal=tmp_path / "j")
    with pytest.warns(RuntimeWarning, match="counts as NaN"):
        result = run(f, journal=tmp_path / "j", on_error="nan")
    assert (result.nfev, result.n_failed) == (60, 1)
    assert_same_result(run(f, journal=tmp_path / "j"), result)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize(("n_good", "n_evals"), [(0, 50), (100, 600)])
def test_a_run_in_which_everything_fails_stops_soon_and_says_why(asynchronous, n_good, n_evals):
    with pytest.warns(RuntimeWarning) as caught:
        result = run(
            Counted(limit=n_good), on_error="nan", max_evals=10**6, asynchronous=asynchronous
        )
    assert (result.nfev, result.n_failed, result.success) == (n_evals, n_evals - n_good, False)
    assert "given up" in str(caught[-1].message)
    assert "ZeroDivisionError: the solver failed" in result.message


def test_a_wrong_result_and_ctrl_c_are_no_failed_evaluations():
    with pytest.raises(ValueError, match="return statement"):
        run(lambda x: None, on_error="nan")
    with pytest.raises(KeyboardInterrupt):
        run(Counted(limit=5, error=KeyboardInterrupt()), on_error="nan")


def test_with_a_timeout_alone_an_exception_still_ends_the_run():
    with pytest.raises(ArithmeticError, match="mesh") as caught:
        run(failing(raises=nth_point(5)), timeout=60)
    assert caught.value.ldpde_result.nfev == 5


def test_threads_cannot_be_ended_and_that_is_said_first():
    with parallel_config(backend="threading"), pytest.raises(ValueError, match="on a thread"):
        run(Counted(limit=0), timeout=1, n_jobs=2)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_timeout_also_ends_the_program_that_f_started(tmp_path):
    def simulate(x):
        program = subprocess.Popen(["sleep", "60"])
        (tmp_path / "pid").write_text(str(program.pid))
        return program.wait()

    with pytest.warns(RuntimeWarning, match="timeout=0.5"):
        assert run(simulate, timeout=0.5, max_evals=1).n_failed == 1
    status, deadline = f"/proc/{(tmp_path / 'pid').read_text()}/stat", time.monotonic() + 30
    while os.path.exists(status) and " Z " not in open(status).read():  # noqa: SIM115
        assert time.monotonic() < deadline


@pytest.fixture
def hung():
    """A function that hangs at the second point, until the test is over."""
    release, point = threading.Event(), nth_point(1)
    yield lambda f: lambda x: release.wait(60) if (x == point).all() else f(x)
    release.set()


def test_an_exception_gets_past_an_evaluation_that_hangs(hung):
    with parallel_config(backend="threading"), pytest.raises(ArithmeticError) as caught:
        run(hung(failing(raises=nth_point(2))), n_jobs=2)
    assert caught.value.ldpde_result.nfev >= 1


def test_max_time_gets_past_an_evaluation_that_hangs(hung):
    f = Counted()
    with parallel_config(backend="threading"), pytest.warns(RuntimeWarning, match="given up"):
        result = run(hung(f), n_jobs=2, max_time=0.3)
    assert (result.stop_reason, result.nfev) == ("max_time", len(f.values))
    assert_array_equal(result.fun, min(f.values))
