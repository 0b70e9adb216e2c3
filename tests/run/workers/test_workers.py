"""`n_jobs` on real processes, threads and a Dask cluster."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from support import BOX, Counted, assert_same_result, himmelblau, make_objective, nth_point

import ldpde
from ldpde import LDPDE, WorkerError, read_journal


def run(f, **options):
    return ldpde.minimize(f, BOX, **{"max_evals": 300, "random_state": 0} | options)


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 2), ("threading", 5)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_result_does_not_depend_on_the_workers(backend, n_jobs, vectorized):
    here = os.getpid(), threading.get_ident()

    def elsewhere(x):
        assert (os.getpid(), threading.get_ident()) != here

    with parallel_config(backend=backend):
        result = run(make_objective(elsewhere), n_jobs=n_jobs, vectorized=vectorized)
    assert_same_result(result, run(make_objective()))


def test_a_vectorized_batch_is_split_among_the_workers_of_the_context():
    f = Counted()
    with parallel_config(backend="threading", n_jobs=4):
        run(f, vectorized=True, strategy="paper", population_size=40)
    assert [len(chunk) for chunk in f.points[:4]] == [10] * 4


def test_a_journal_written_out_of_order_replays(tmp_path):
    def dawdle(x):
        time.sleep(0.002 * (x[0] > 0))

    with parallel_config(backend="threading"):
        first = run(make_objective(dawdle), n_jobs=4, journal=tmp_path / "j")
    serial, replayed = Counted(), Counted()
    run(serial)
    assert read_journal(tmp_path / "j").values.tolist() != serial.values
    assert_same_result(run(replayed, journal=tmp_path / "j"), first)
    assert not replayed.values


@pytest.mark.parametrize("kind", ["plain", "odd constructor", "holds a lock"])
def test_an_exception_in_a_worker_is_the_users_own(kind, tmp_path):
    class SolverError(Exception):
        def __init__(self, step, reason):
            super().__init__(f"step {step}: {reason}")
            self.step = step

    fatal = nth_point(150)

    def fail(x):
        if (x == fatal).all():
            error = (
                SolverError(3, "diverged") if kind == "odd constructor" else OSError(5, "diverged")
            )
            error.lock = threading.Lock() if kind == "holds a lock" else None
            raise error

    with pytest.raises(
        SolverError if kind == "odd constructor" else OSError, match="diverged"
    ) as e:
        run(make_objective(fail), n_jobs=2, journal=tmp_path / "j")
    assert str(fatal.tolist()) in e.value.__notes__[0]
    assert "in fail" in str(e.value.__cause__)
    assert e.value.ldpde_result.nfev == len(read_journal(tmp_path / "j").values) >= 150


def test_an_objective_that_cannot_be_pickled_is_named():
    lock = threading.Lock()
    with pytest.raises(WorkerError, match="cannot be pickled"):
        run(make_objective(lambda x: lock), n_jobs=2)


def test_a_worker_that_dies_loses_nothing_that_had_finished(tmp_path):
    fatal, search = nth_point(150), LDPDE(max_evals=300, random_state=0, n_jobs=2)
    dying = make_objective(lambda x: (x == fatal).all() and os._exit(1))
    with pytest.raises(WorkerError, match="worker died"):
        search.fit(dying, BOX, journal=tmp_path / "j")
    assert search.n_evals_ == len(read_journal(tmp_path / "j").values) >= 147
    rest = Counted()
    assert_same_result(run(rest, journal=tmp_path / "j"), run(make_objective()))
    assert len(rest.values) + search.n_evals_ == 300


@pytest.mark.skipif(sys.platform == "win32", reason="signals a thread")
def test_ctrl_c_does_not_wait_for_evaluations_in_flight():
    stuck, release, main = nth_point(150), threading.Event(), threading.get_ident()
    left = []

    def hang(x):
        if (x == stuck).all():
            signal.pthread_kill(main, signal.SIGINT)
            release.wait(60)
            left.append(x)

    search = LDPDE(max_evals=300, random_state=0, n_jobs=2)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with parallel_config(backend="threading"), pytest.raises(KeyboardInterrupt):
            search.fit(make_objective(hang), BOX)
        assert not left
    finally:
        release.set()
        signal.signal(signal.SIGINT, handler)
    assert search.stop_reason_ == "interrupted"
    assert np.isfinite(search.values_[0])


def test_a_callback_and_a_constraint_may_use_joblib_themselves():
    def nested(*_):
        assert Parallel()(delayed(abs)(-k) for k in range(2)) == [0, 1]

    def constraint(x, calls=iter(range(10**6))):  # noqa: B008
        if next(calls) in (0, 50):
            nested()
        return x[0] - 10

    with parallel_config(backend="loky", n_jobs=2):
        result = run(make_objective(), callback=nested, constraints=constraint, max_evals=100)
    assert_same_result(result, run(himmelblau, constraints=lambda x: x[0] - 10, max_evals=100))


def test_large_args_leave_no_files_behind(tmp_path):
    def f(x, table):
        (tmp_path / str(table[0])).write_text(table.filename)
        return x @ x + table[0]

    for level in 0.0, 1.0, 2.0:
        result = run(f, args=(np.full(10**6, level),), n_jobs=2, max_evals=8)
        assert result.fun == result.x @ result.x + level
        shared, deadline = Path((tmp_path / str(level)).read_text()), time.monotonic() + 30
        while shared.exists():  # another process deletes it
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_a_context_that_requires_shared_memory_gets_threads():
    threads = set()
    with parallel_config(require="sharedmem", n_jobs=2):
        run(make_objective(lambda x: threads.add(threading.get_ident())))
    assert threads
    assert threading.get_ident() not in threads


def exit_at_once(x):
    os._exit(3)


@pytest.mark.skipif(sys.platform != "linux", reason="the workers need this module")
@pytest.mark.parametrize(
    ("f", "text"), [(exit_at_once, "ended with status 3"), (lambda x: 0, "cannot be pickled")]
)
def test_under_multiprocessing_a_lost_task_is_an_error(f, text):
    with parallel_config(backend="multiprocessing"), pytest.raises(WorkerError, match=text):
        run(f, n_jobs=2)


def test_max_time_is_kept_while_a_batch_is_being_projected(monkeypatch):
    """The clock counts the calls of the constraint, of which one point takes thousands."""
    calls = Counted(lambda x: x @ x - 1)
    monkeypatch.setattr("ldpde._run.driver.monotonic", lambda: len(calls.values))
    bounds, options = [(-1, 1)] * 300, {"constraints": calls, "random_state": 0}
    result = ldpde.minimize(np.sum, bounds, max_time=100, **options)
    assert result.stop_reason == "max_time"
    assert len(calls.values) < 5000


def test_a_dask_cluster_that_grows_from_no_workers_is_used():
    import distributed

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **options) as cluster,
        distributed.Client(cluster),
        parallel_config(backend="dask"),
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        assert run(make_objective(lambda x: distributed.get_worker()), max_evals=9).nfev == 9


def test_a_dask_cluster_gives_the_same_result_though_it_loses_a_worker(cluster, tmp_path):
    fatal, here, grave = nth_point(10), os.getpid(), tmp_path / "died"

    def die_once(x):
        assert os.getpid() != here
        if (x == fatal).all() and not grave.exists():
            grave.touch()
            os._exit(1)

    with parallel_config(backend="dask"):
        result = run(make_objective(die_once), max_evals=80, journal=tmp_path / "j")
    assert grave.exists()
    assert_same_result(result, run(make_objective(), max_evals=80))


def test_a_point_that_kills_every_dask_worker_is_an_error(cluster):
    cluster.wait_for_workers(2)
    fatal = nth_point(10)
    with parallel_config(backend="dask"), pytest.raises(WorkerError, match="KilledWorker") as e:
        run(make_objective(lambda x: (x == fatal).all() and os._exit(1)))
    assert e.value.ldpde_result.nfev > 0
