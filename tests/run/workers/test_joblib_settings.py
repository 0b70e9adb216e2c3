"""Workers behave as they do under joblib.Parallel, with or without timeout and on_error."""

import ctypes
import os
import sys
import threading

import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from support import BOX, himmelblau

import ldpde
from ldpde import WorkerError

forks = pytest.mark.skipif(sys.platform != "linux", reason="the workers need this module")


def run(f, **options):
    return ldpde.minimize(f, BOX, **{"max_evals": 4, "random_state": 0, "n_jobs": 2} | options)


@pytest.mark.parametrize("options", [{"timeout": 60}, {"on_error": "nan"}])
def test_the_initializer_runs_in_each_worker(options):
    def initialize(level):
        os.environ["LDPDE_TEST_LEVEL"] = level

    with parallel_config(backend="loky", initializer=initialize, initargs=("7",)):
        result = run(lambda x: float(os.environ.get("LDPDE_TEST_LEVEL", "0")), **options)
    assert (result.fun, result.n_failed) == (7, 0)


def test_an_initializer_that_fails_is_no_failed_evaluation():
    with (
        parallel_config(backend="loky", initializer=lambda: 1 / 0),
        pytest.raises(WorkerError, match=r"(?s)initializer.*ZeroDivisionError"),
    ):
        run(lambda x: 0.0, on_error="nan")


def slow_himmelblau(x):
    threading.Event().wait(0.12)  # longer than the wait between two looks at the workers
    return himmelblau(x)


def die_late(x, folder):
    if len(os.listdir(folder)) >= 4:
        os._exit(3)
    (folder / str(os.getpid())).touch()
    return 0.0


@forks
def test_workers_may_retire_after_each_task():
    with parallel_config(backend="multiprocessing", maxtasksperchild=1):
        result = run(slow_himmelblau, max_evals=6)
    assert_array_equal(result.x, run(himmelblau, max_evals=6, n_jobs=1).x)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_so_they_do_with_a_timeout(tmp_path):
    with parallel_config(backend="multiprocessing", maxtasksperchild=1):
        run(lambda x: os.getpid(), max_evals=3, timeout=60, journal=tmp_path / "journal")
    assert len(set(ldpde.read_journal(tmp_path / "journal").values)) == 3


@forks
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_death_of_a_worker_that_replaced_another_is_seen(tmp_path):
    with (
        parallel_config(backend="multiprocessing", maxtasksperchild=1),
        pytest.raises(WorkerError, match="ended with status 3"),
    ):
        run(die_late, args=(tmp_path,), max_evals=300)


def test_a_compiled_function_gets_the_workers_of_the_context():
    barrier, met = threading.Barrier(2), []

    @ctypes.CFUNCTYPE(
        ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p
    )
    def f(dim, x, data):
        met.append(barrier.wait(timeout=10))
        return x[0]

    with parallel_config(n_jobs=2):
        run(f, n_jobs=None, max_evals=2)
    assert sorted(met) == [0, 1]


@pytest.mark.parametrize("options", [{}, {"timeout": 60}])
def test_an_exception_arrives_though_the_one_before_it_cannot(options):
    def f(x):
        from tblib import pickling_support  # what importing Dask's `distributed` does

        pickling_support.install(KeyError, ValueError)
        try:
            raise KeyError(threading.Lock())
        except KeyError:
            raise ValueError("the solver diverged")  # noqa: B904

    with pytest.raises(ValueError, match="the solver diverged") as caught:
        run(f, **options)
    assert "KeyError" in str(caught.value.__cause__)
