"""Values that arrive in any order: from workers, from the user's own queue, and from a journal."""

import contextlib
import itertools
import multiprocessing
import os
import random
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    BOX,
    HIMMELBLAU_MINIMA,
    Counted,
    assert_same_result,
    himmelblau,
    himmelblau_gradient,
    himmelblau_residuals,
    in_order,
    make_objective,
)

import ldpde
from ldpde import LDPDE, read_journal

pytestmark = pytest.mark.filterwarnings("error:this run departs")


def start(journal=None, problem=None, **options):
    options = {"asynchronous": True, "random_state": 0} | options
    if "max_evals" not in options:  # telling point by point is slow
        options["smallest_basin"] = 0.2
    return LDPDE(**options).start(BOX, journal=journal, **problem or {})


def work(search, n_workers, seed=0, n_told=None):
    """Tell the values in a random order. Return the points told, and those still out."""
    chance, out, told = random.Random(seed), [], []
    while not search.done and len(told) != n_told:
        out += zip(*search.ask_points(n_workers - len(out)), strict=True)
        if not search.done:
            number, x = out.pop(chance.randrange(len(out)))
            search.tell_points(number, himmelblau(x))
            told.append(tuple(x))
    return told, [tuple(x) for _, x in out]


def assert_found_all(result):
    assert_allclose(in_order(result.optima), HIMMELBLAU_MINIMA, atol=1e-3)


@pytest.mark.parametrize("n_workers", [1, 7, 64])
def test_values_in_any_order_lead_to_every_optimum(n_workers):
    told, _ = work(search := start(), n_workers)
    assert_found_all(search.result())
    assert (search.result().success, search.result().nfev) == (True, len(told))


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_in_lockstep_the_order_of_telling_changes_nothing(strategy):
    options = {"max_evals": 500, "strategy": strategy, "random_state": 0}
    work(search := start(asynchronous=False, **options), 9)
    assert_same_result(search.result(), ldpde.minimize(himmelblau, BOX, **options))


def test_a_search_that_needs_whole_batches_still_gets_them():
    options = {"strategy": "paper", "max_evals": 500, "random_state": 0}
    work(search := start(**options), 9)
    assert_same_result(search.result(), ldpde.minimize(himmelblau, BOX, **options))


def test_a_wrong_id_or_value_changes_nothing():
    search, twin = start(max_evals=100), start(max_evals=100)
    for each in search, twin:
        ids, points = each.ask_points(4)
        each.tell_points(ids[0], himmelblau(points[0]))
    for wrong_ids, values, text in [
        ([1, 4], [0, 0], "id 4 is unknown"),
        ([1, -1], [0, 0], "id -1 is unknown"),
        ([1, 0], [0, 0], "id 0 has been told already"),
        ([1, 2, 1], [0, 0, 0], "id 1 is repeated"),
        ([1.0], [0], "must be integers"),
        ([1, 2], [0], "each of the 2 points"),
        ([1, 2], [0, None], "real number"),
    ]:
        with pytest.raises(ValueError, match=text):
            search.tell_points(wrong_ids, values)
    for each in search, twin:
        each.tell_points(ids[:0:-1], himmelblau(points[:0:-1]))
        work(each, 4)
    assert_same_result(search.result(), twin.result())


def test_the_budget_counts_the_points_that_are_out():
    search = start(max_evals=10)
    ids, points = search.ask_points(64)
    assert (len(ids), len(search.ask_points(1)[0]), search.done) == (10, 0, False)
    search.tell_points(ids, himmelblau(points))
    result = search.result()
    assert (result.stop_reason, result.fun) == ("max_evals", himmelblau(points).min())


def test_points_that_round_to_the_same_are_not_out_together():
    told, out = work(search := start(problem={"integrality": [True, True]}), 32)
    assert len(told + out) - len(set(told + out)) <= 1  # one is repeated, to look for noise
    assert search.result().x.tolist() == [3, 2]


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(1, 40), st.integers(1, 120)), min_size=1, max_size=3),
    st.sampled_from([{}, {"integrality": [True, False]}, {"constraints": lambda x: x[0] - 3.3}]),
)
def test_a_resumed_run_is_where_it_was_and_repeats_what_was_out(tmp_path_factory, breaks, problem):
    path, all_told = tmp_path_factory.mktemp("order") / "journal", []
    for seed, (n_workers, n_told) in enumerate(breaks):
        with start(path, problem) as search:
            told, out = work(search, n_workers, seed, n_told)
            before = search.result()
        all_told += told
        with start(path, problem) as search:
            assert (search.result().nfev, search.result().fun) == (len(all_told), before.fun)
            if not search.done:
                assert set(map(tuple, search.ask_points(len(out))[1])) == set(out)
    assert_array_equal(read_journal(path).points, all_told)


def test_a_finished_run_replays_to_the_same_result(tmp_path):
    work(search := start(tmp_path / "j"), 4)
    data = (tmp_path / "j").read_bytes()
    assert_same_result(start(tmp_path / "j").result(), search.result())
    assert (tmp_path / "j").read_bytes() == data


def test_the_budget_of_a_resumed_run_may_change(tmp_path):
    told = []
    for budget in 50, 200, 120, 260:
        told += work(search := start(tmp_path / "j", max_evals=budget), 8)[0]
        assert search.result().stop_reason == "max_evals"
        assert budget - 20 <= search.result().nfev <= budget
    assert len(told) == search.result().nfev == 260


@pytest.mark.parametrize("first", [False, True])
def test_a_journal_of_the_other_mode_is_a_warm_start(tmp_path, first):
    with start(tmp_path / "j", asynchronous=first) as search:
        told, _ = work(search, 8, n_told=200)
    with pytest.warns(RuntimeWarning, match="200 stored evaluations become a warm start"):
        search = start(tmp_path / "j", asynchronous=not first)
    told += work(search, 8)[0]
    assert_found_all(search.result())
    assert search.result().nfev == len(told)
    assert_same_result(start(tmp_path / "j", asynchronous=not first).result(), search.result())


def test_a_slow_evaluation_holds_up_no_other_worker():
    calls, enough = itertools.count(), threading.Event()

    def wait_for_the_others(x):
        if (number := next(calls)) == 150:
            assert enough.wait(60)
        elif number == 350:
            enough.set()

    f = make_objective(wait_for_the_others)
    with parallel_config(backend="threading", n_jobs=4):
        result = ldpde.minimize(f, BOX, asynchronous=True, smallest_basin=0.1, random_state=0)
    assert_found_all(result)
    assert result.nfev == next(calls)


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}, {"n_jobs": 2, "vectorized": True}])
def test_with_no_workers_or_with_processes(options):
    options = options | {"asynchronous": True, "max_evals": 200, "random_state": 0}
    result = ldpde.minimize(make_objective(), BOX, **options)
    assert result.nfev == 200
    assert_array_equal(result.population_values, himmelblau(result.population))
    assert result.fun == himmelblau(result.x) < 10


def test_an_error_keeps_what_had_finished():
    f = Counted(limit=100)
    with pytest.raises(ZeroDivisionError) as caught:
        ldpde.minimize(f, BOX, asynchronous=True, batch_size=16)
    assert (caught.value.ldpde_result.nfev, caught.value.ldpde_result.fun) == (100, min(f.values))


def attempt(folder, kill_at=None):
    calls, numbers = os.open(folder / "calls", os.O_WRONLY | os.O_APPEND), itertools.count()

    def dawdle(x):
        os.write(calls, x.tobytes())
        if next(numbers) == kill_at:
            os.kill(os.getpid(), 9)
        time.sleep(random.expovariate(2000))

    options = {"max_evals": 500, "early_stopping": False, "asynchronous": True, "random_state": 0}
    with parallel_config(backend="threading", n_jobs=4), contextlib.chdir(folder):
        return ldpde.minimize(Counted(make_objective(dawdle)), BOX, journal="j", **options)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_killed_run_loses_nothing_and_repeats_only_what_was_in_flight(tmp_path):
    calls, n_repeated = tmp_path / "calls", 0
    calls.touch()
    for kill_at in 3, 17, 60, 1, 111, 42:
        stored = len(read_journal(tmp_path / "j").points) if n_repeated else 0
        victim = multiprocessing.get_context("fork").Process(
            None, attempt, args=(tmp_path, kill_at)
        )
        victim.start()
        victim.join()
        assert victim.exitcode == -9
        points = read_journal(tmp_path / "j").points
        in_flight = calls.stat().st_size // 16 - n_repeated - len(points)
        assert 1 <= in_flight <= 4
        assert len(points) >= stored
        n_repeated += in_flight
    assert attempt(tmp_path).nfev == calls.stat().st_size // 16 - n_repeated == 500
    begun = set(map(tuple, np.fromfile(calls).reshape(-1, 2)))
    assert begun == set(map(tuple, read_journal(tmp_path / "j").points))


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_roots_and_fits_arrive_in_any_order_past_failures_and_resume(tmp_path):
    def residuals(x):
        time.sleep(random.expovariate(5000))
        if x[0] > 4.5 or abs(x[1]) > 4.5:
            raise ArithmeticError("outside the model's range")
        return himmelblau_residuals(x)

    options = {"asynchronous": True, "on_error": "nan", "n_jobs": 4, "random_state": 0}
    for solve, answers in (ldpde.find_roots, "roots"), (ldpde.least_squares, "optima"):
        first, second, journal = Counted(residuals), Counted(residuals), tmp_path / answers
        with parallel_config(backend="threading"):
            solve(first, BOX, journal=journal, callback=lambda so_far: so_far.nfev > 99, **options)
            result = solve(second, BOX, journal=journal, **options)
        assert_allclose(in_order(result[answers]), HIMMELBLAU_MINIMA, atol=1e-5)
        assert result.success
        assert result.n_failed > 0
        assert result.nfev - result.n_failed == len(first.values) + len(second.values)
        assert result.nfev == len(read_journal(journal).points)


@pytest.mark.parametrize("paired", [False, True])
def test_gradients_arrive_in_any_order_and_are_not_paid_for_twice(tmp_path, paired):
    def derivative(x):
        time.sleep(random.expovariate(5000))
        return (himmelblau(x), himmelblau_gradient(x)) if paired else himmelblau_gradient(x)

    def run(**options):
        functions = {"f": counted, "jac": True} if paired else {"f": himmelblau, "jac": counted}
        options |= {"asynchronous": True, "n_jobs": 4, "journal": tmp_path / "j"}
        options["smallest_basin"] = 0.2
        with parallel_config(backend="threading"):
            return ldpde.minimize(bounds=BOX, **functions, **options)

    counted = Counted(derivative)
    run(callback=lambda so_far: so_far.nfev > 99, random_state=0)
    assert_found_all(result := run())
    assert 0 < len(counted.values) == result.njev
    assert_same_result(run(), result)


@pytest.mark.parametrize("held", [0, 30, 200, 500])
def test_an_evaluation_that_is_held_back_does_not_spend_the_budget(held):
    work(usual := start(), 4)
    search, late = start(), None
    while not search.done and len((asked := search.ask_points(4))[0]):
        for number, x in zip(*asked, strict=True):
            if number == held:
                late = x
            else:
                search.tell_points(number, himmelblau(x))
    assert search.result().nfev < 3 * usual.result().nfev
    if not search.done:
        search.tell_points(held, himmelblau(late))
        work(search, 4)
    assert search.result().success
    assert_found_all(search.result())
