"""The estimator's arguments, budget and result, and `minimize`."""

import gc
import inspect
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import BOX, HIMMELBLAU_MINIMA, Counted, assert_same_result, himmelblau, in_order

import ldpde
from ldpde import LDPDE, baselines
from ldpde._api.base_estimator import BaseEstimator
from ldpde._jobs.protocol import Findings, Progress

both_strategies = pytest.mark.parametrize("strategy", ["auto", "paper"])


@both_strategies
def test_fit_finds_the_minima_and_fills_every_attribute(strategy):
    f = Counted()
    search = LDPDE(strategy=strategy, max_evals=30_000, random_state=0).fit(f, BOX)
    assert_allclose(in_order(search.optima_), HIMMELBLAU_MINIMA, atol=1e-3)
    assert_array_equal(search.values_, himmelblau(search.optima_))
    assert_array_equal(search.population_values_, himmelblau(search.population_))
    assert search.values_.tolist() == sorted(search.values_)
    assert search.values_[0] == min(f.values)
    assert search.local_optima_.shape == (len(search.local_values_), 2)
    assert search.n_evals_ == len(f.values) == search.history_["n_evals"][-1]
    assert search.n_iter_ == search.history_["n_iter"][-1]
    assert (np.diff(search.history_["best"]) <= 0).all()
    assert search.converged_.all()
    assert search.result_.success


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_evals", 0),
        ("max_evals", 10.5),
        ("max_evals", True),
        ("max_evals", np.inf),
        ("max_evals", 10**400),
        ("max_time", 0),
        ("strategy", "best1bin"),
        ("maximize", "yes"),
        ("tol", -1),
        ("tol", np.nan),
        ("early_stopping", None),
        ("population_size", 3),
        ("population_size", 10**9),
        ("n_neighbors", 5),
        ("n_neighbors", (2, 5)),
        ("n_neighbors", (0, 5, 15)),
        ("mutation", 0.5),
        ("mutation", (0.9, -1)),
        ("recombination", 1.5),
        ("noisy", 0.1),
        ("vectorized", "no"),
        ("n_jobs", 0),
        ("batch_size", 0),
        ("callback", 3),
        ("verbose", "loud"),
        ("random_state", -1),
        ("random_state", "seed"),
    ],
)
def test_a_bad_parameter_is_named_before_any_evaluation(name, value):
    f = Counted()
    with pytest.raises(ValueError, match=name):
        LDPDE(**{name: value}).fit(f, BOX)
    assert not f.values


def test_f_must_be_callable():
    with pytest.raises(TypeError, match="f must be a function, got list"):
        LDPDE().fit(BOX, himmelblau)


@both_strategies
@pytest.mark.parametrize("max_evals", [1, 7, 101.0])
def test_a_tiny_budget_gives_the_best_point_as_not_converged(strategy, max_evals):
    f = Counted(lambda x: np.sum(x**2 - np.cos(9 * x)))
    result = ldpde.minimize(f, BOX * 5, strategy=strategy, max_evals=max_evals, random_state=0)
    assert result.nfev == len(f.values) == max_evals
    assert result.fun == min(f.values) == result.values[0]
    assert_array_equal(result.x, f.points[np.argmin(f.values)])
    assert (result.stop_reason, result.success) == ("max_evals", False)
    assert not result.converged.any()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 1200), st.sampled_from(["auto", "paper"]), st.booleans(), st.integers(0, 99))
def test_any_budget_is_spent_exactly_and_its_best_is_reported(budget, strategy, maximize, seed):
    f = Counted()
    result = ldpde.minimize(
        f,
        BOX,
        max_evals=budget,
        early_stopping=False,
        strategy=strategy,
        maximize=maximize,
        random_state=seed,
    )
    assert result.nfev == len(f.values) == budget
    assert result.fun == (max if maximize else min)(f.values) == himmelblau(result.x)


@both_strategies
@pytest.mark.parametrize(
    "make_state",
    [
        lambda seed: seed,
        lambda seed: 2**70 + seed,
        np.random.default_rng,
        np.random.RandomState,
        np.random.SeedSequence,
    ],
)
def test_the_seed_decides_the_result(strategy, make_state):
    first, again, other = (
        ldpde.minimize(
            himmelblau, BOX, strategy=strategy, max_evals=400, random_state=make_state(seed)
        )
        for seed in (1, 1, 2)
    )
    assert_same_result(first, again)
    assert first.x.tolist() != other.x.tolist()


def test_no_seed_gives_new_runs_and_leaves_the_global_state_alone():
    before = str(np.random.get_state())  # noqa: NPY002
    first, second = (ldpde.minimize(himmelblau, BOX, max_evals=300) for _ in range(2))
    assert first.x.tolist() != second.x.tolist()
    assert str(np.random.get_state()) == before  # noqa: NPY002


def run(seed, f=himmelblau):
    return ldpde.minimize(f, BOX, max_evals=600, random_state=seed)


def test_fits_in_threads_do_not_interfere():
    barrier = threading.Barrier(4)

    def together(seed):
        barrier.wait()
        return run(seed)

    with ThreadPoolExecutor(4) as pool:
        for seed, result in enumerate(pool.map(together, range(4))):
            assert_same_result(result, run(seed))


def test_f_may_call_fit_even_on_the_same_estimator():
    search = LDPDE(max_evals=40, random_state=0)

    def nesting(x):
        search.fit(lambda y: (y[0] - x[0]) ** 2, [(-6, 6)])
        return himmelblau(x)

    assert_same_result(search.fit(nesting, BOX).result_, search.fit(himmelblau, BOX).result_)


@both_strategies
def test_many_fits_leave_nothing_behind(strategy):
    def memory_after(n_fits):
        for seed in range(n_fits):
            ldpde.minimize(
                himmelblau,
                BOX,
                strategy=strategy,
                max_evals=250,
                vectorized=True,
                random_state=seed,
            )
        # Python's cache of attribute names grows for thousands of calls before it is full.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = memory_after(20), memory_after(20)
    finally:
        tracemalloc.stop()
    assert after - before < 20 * 300


class Stubborn(BaseEstimator):
    """Proposes one point for ever."""

    def _make_search(self, task):
        return self

    def run(self):
        while True:
            yield np.full((1, 2), 0.5)

    def progress(self):
        return Progress(0, 0)

    def findings(self):
        points, values, mask = np.empty((0, 2)), np.empty(0), np.empty(0, bool)
        return Findings(points, values, mask, mask, points, values)


def test_a_search_whose_batches_cost_nothing_still_ends():
    search = Stubborn().fit(himmelblau, BOX, integrality=True)
    assert (search.stop_reason_, search.n_evals_) == ("exhausted", 1)


def test_minimize_is_the_estimator_as_a_function():
    result = ldpde.minimize(himmelblau, bounds=BOX, max_evals=500, x0=[3, 2], random_state=0)
    search = LDPDE(max_evals=500, random_state=0).fit(himmelblau, BOX, x0=[3, 2])
    assert_same_result(result, search.result_)
    assert {"x", "fun", "nfev", "nit", "success", "status", "message"} <= set(dict(result))
    assert result["x"] is result.x
    assert result.message in repr(result)


def test_minimize_names_an_unknown_option():
    with pytest.raises(TypeError, match=r"popsize.*population_size"):
        ldpde.minimize(himmelblau, BOX, popsize=20)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("seed", "random_state"),
        ("rng", "random_state"),
        ("workers", "n_jobs"),
        ("maximise", "maximize"),
    ],
)
@pytest.mark.parametrize(
    "call",
    [
        LDPDE,
        baselines.SDE,
        LDPDE().set_params,
        lambda **options: ldpde.minimize(himmelblau, BOX, **options),
    ],
)
def test_an_error_names_the_option_that_is_meant(call, name, meant):
    with pytest.raises((TypeError, ValueError), match=f"'{name}'; did you mean '{meant}'\\?$"):
        call(**{name: 1})


@pytest.mark.parametrize(("name", "meant"), [("max_evals", "max_evals"), ("seed", "random_state")])
def test_a_parameter_given_to_fit_is_sent_to_the_constructor(name, meant):
    with pytest.raises(TypeError, match=rf"fit has no option '{name}'.*LDPDE\({meant}="):
        LDPDE().fit(pytest.fail, BOX, **{name: 1})


def test_minimize_shows_the_keywords_of_the_estimator_and_of_fit():
    expected = {**inspect.signature(LDPDE().fit).parameters, **inspect.signature(LDPDE).parameters}
    assert dict(inspect.signature(ldpde.minimize).parameters) == expected


def test_every_way_to_pass_f_and_bounds():
    options = {"max_evals": 30, "random_state": 0}
    result = ldpde.minimize(himmelblau, BOX, x0=[3, 2], **options)
    assert_same_result(ldpde.minimize(f=himmelblau, bounds=BOX, x0=[3, 2], **options), result)
    assert_same_result(ldpde.minimize(himmelblau, [3, 2], bounds=BOX, **options), result)
    with pytest.raises(ValueError, match="bounds are required"):
        ldpde.minimize(himmelblau)
    with pytest.raises(TypeError, match="all else by keyword"):
        ldpde.minimize(himmelblau, BOX, ())


@pytest.mark.parametrize(
    "options",
    [
        {"keep": 0},
        {"keep": True},
        {"keep": "local"},
        {"keep": "all", "strategy": "paper"},
        {"keep": 2, "noisy": True, "strategy": "paper"},
        {"asynchronous": "yes"},
        {"timeout": 0},
        {"on_error": "ignore"},
        {"jac": "2-point"},
    ],
)
def test_an_option_that_cannot_be_met_is_refused(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}"):
        ldpde.minimize(pytest.fail, BOX, **options)


def test_an_infinite_tol_means_keep_all():
    def tilted(x):
        return himmelblau(x) + x[0]

    result = ldpde.minimize(tilted, BOX, tol=np.inf, random_state=0)
    assert_same_result(result, ldpde.minimize(tilted, BOX, keep="all", random_state=0))
    paper = ldpde.minimize(
        tilted, BOX, tol=np.inf, strategy="paper", max_evals=5000, random_state=0
    )
    assert np.ptp(paper.values) > 5
    assert not len(paper.local_optima)
