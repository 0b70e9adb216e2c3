"""`start`, and the control of a run: callback, time, Ctrl-C and the progress bar."""

import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import BOX, Counted, assert_same_result, himmelblau

import ldpde
from ldpde import LDPDE


def finish(search, max_points=None):
    while not search.done:
        search.tell(himmelblau(search.ask(max_points)))
    return search.result()


@pytest.mark.parametrize("strategy", ["auto", "paper"])
@pytest.mark.parametrize("max_points", [None, 7])
def test_ask_and_tell_equal_fit(strategy, max_points):
    estimator = LDPDE(strategy=strategy, max_evals=1001, random_state=3)
    assert_same_result(
        finish(estimator.start(BOX), max_points), estimator.fit(himmelblau, BOX).result_
    )


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_the_result_can_be_read_at_any_time_without_effect(strategy):
    estimator = LDPDE(strategy=strategy, max_evals=500, random_state=3)
    search, told = estimator.start(BOX), []
    assert (search.result().stop_reason, search.result().optima.shape) == ("running", (0, 2))
    while not search.done:
        values = himmelblau(search.ask(13))
        search.tell(values)
        told.extend(values)
        assert (search.result().nfev, search.result().fun) == (len(told), min(told))
    assert_same_result(search.result(), estimator.fit(himmelblau, BOX).result_)


def test_misuse_raises_and_leaves_the_search_usable():
    estimator = LDPDE(max_evals=500, random_state=3)
    search = estimator.start(BOX)
    with pytest.raises(RuntimeError, match="ask"):
        search.tell([1.0])
    with pytest.raises(ValueError, match="max_points"):
        search.ask(0)
    points = search.ask()
    values, first = himmelblau(points), points.copy()
    points[:] = 0
    assert_array_equal(search.ask(), first)
    with pytest.raises(ValueError, match=rf"{len(points)} points.*\({len(points) - 1},\)"):
        search.tell(values[1:])
    with pytest.raises(TypeError, match="None"):
        search.tell([None] * len(points))
    search.tell(values)
    with pytest.raises(RuntimeError, match="ask"):
        search.tell(values)
    values[:] = 0
    assert_same_result(finish(search), estimator.fit(himmelblau, BOX).result_)
    for late in (search.ask, lambda: search.tell([1.0])):
        with pytest.raises(RuntimeError, match="done"):
            late()


def test_a_closed_search_keeps_what_it_was_told():
    with LDPDE(random_state=0).start(BOX) as search:
        values = himmelblau(search.ask(5))
        search.tell(values)
    result = search.result()
    assert (result.stop_reason, result.nfev, result.fun) == ("interrupted", 5, values.min())


def test_the_callback_sees_each_result_and_can_stop():
    f, seen = Counted(), []

    def callback(result):
        seen.append(result)
        assert (result.nfev, result.fun) == (len(f.values), min(f.values))
        return len(seen) == 3

    result = ldpde.minimize(f, BOX, callback=callback, random_state=0)
    assert (result.stop_reason, result.success) == ("callback", False)
    assert result.nfev == seen[2].nfev == len(f.values) > seen[1].nfev


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_max_time_ends_a_run_inside_a_batch(monkeypatch, n_jobs):
    from joblib import parallel_config

    f = Counted()
    # Each evaluation takes one second of this clock.
    monkeypatch.setattr("ldpde._run.driver.monotonic", lambda: len(f.values))
    with parallel_config(backend="threading"):
        result = ldpde.minimize(
            lambda x: time.sleep(0.02 * (n_jobs - 1)) or f(x),
            BOX,
            strategy="paper",
            max_time=9.5,
            n_jobs=n_jobs,
        )
    assert result.stop_reason == "max_time"
    assert result.nfev == len(f.values)
    # Each worker may have two tasks of 0.2 s, that is of ten points.
    assert 10 <= result.nfev <= (10 if n_jobs == 1 else 50)
    assert result.fun == min(f.values)


@pytest.mark.skipif(sys.platform == "win32", reason="signals a thread")
@pytest.mark.parametrize("vectorized", [False, True])
def test_ctrl_c_leaves_the_results_on_the_estimator(vectorized):
    ctrl_c = threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))

    def begin_countdown(result):
        if not ctrl_c.ident:
            ctrl_c.start()

    search = LDPDE(
        max_evals=10**9, early_stopping=False, vectorized=vectorized, callback=begin_countdown
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            search.fit(himmelblau, BOX)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert search.stop_reason_ == "interrupted"
    assert search.n_evals_ > 0
    assert search.values_[0] == himmelblau(search.optima_[0]) < np.inf


def test_the_bar_shows_evaluations_optima_and_the_best_value(capsys):
    quiet = ldpde.minimize(himmelblau, BOX, max_evals=300, random_state=0)
    assert capsys.readouterr() == ("", "")
    result = ldpde.minimize(himmelblau, BOX, max_evals=300, random_state=0, verbose=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert f"{result.nfev}/300" in last
    assert f"optima={result.history['n_optima'][-1]}, best={result.fun:.8g}" in last
    assert_same_result(result, quiet)


@pytest.mark.parametrize("by_id", [True, False])
def test_threads_may_share_a_search(by_id):
    search, told = LDPDE(asynchronous=by_id, max_evals=600, random_state=0).start(BOX), set()

    def work():
        while not search.done:
            ids, points = search.ask_points(2) if by_id else (None, search.ask(3))
            time.sleep(0)
            told.update(zip(map(tuple, points), himmelblau(points), strict=True))
            search.tell_points(ids, himmelblau(points)) if by_id else search.tell(
                himmelblau(points)
            )

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as threads:
            for future in [threads.submit(work) for _ in range(3)]:
                future.result()
    finally:
        sys.setswitchinterval(interval)
    result = search.result()
    assert result.nfev == 600
    assert set(zip(map(tuple, result.population), result.population_values, strict=True)) <= told
    assert result.fun < 1e-6


def test_one_thread_may_tell_what_another_has_asked_for():
    search = LDPDE(random_state=0).start(BOX)
    values = himmelblau(search.ask())
    with ThreadPoolExecutor(1) as thread:
        thread.submit(search.tell, values).result()
    assert search.result().fun == values.min()
