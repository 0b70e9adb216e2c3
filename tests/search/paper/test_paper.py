"""The paper's search through the estimator."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ldpde import LDPDE
from ldpde.cec2013 import Problem

SQUARE = [(-2, 2)] * 2
CORNERS = [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def wells(x):
    return ((x**2 - 1) ** 2).sum(axis=1)


def fit(f, bounds=SQUARE, x0=None, **options):
    options = {"max_evals": 15_000, "random_state": 0} | options
    return LDPDE(strategy="paper", vectorized=True, **options).fit(f, bounds, x0=x0)


def rounded(points):
    return sorted(points.round(3).tolist())


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
def test_each_global_optimum_once(number):
    problem = Problem(number)
    search = fit(problem, problem.bounds, maximize=True, max_evals=20_000)
    assert len(search.optima_) == problem.count_optima(search.optima_) == problem.n_optima
    assert search.converged_.all()
    assert_allclose(problem(search.optima_), search.values_)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e6, 1), (0, 1e-9), (-5, 1e9)])
def test_global_and_local_do_not_depend_on_offset_or_scale(offset, scale):
    def tilted(x):  # the wells at y = 1 are higher by a thousandth of the ridge
        return offset + scale * (wells(x) + 1e-3 * (x[:, 1] > 0))

    search = fit(tilted)
    assert rounded(search.optima_) == [[-1, -1], [1, -1]]
    assert rounded(search.local_optima_[search.local_converged_]) == [[-1, 1], [1, 1]]


def test_tol_widens_what_counts_as_global():
    search = fit(lambda x: wells(x) + 1e-3 * (x[:, 1] > 0), tol=1e-2)
    assert rounded(search.optima_) == CORNERS


def test_no_radius_merges_close_optima_or_splits_a_thin_valley():
    close = fit(lambda x: np.abs(np.abs(x[:, 0]) - 1e-3), [(-1, 1)])
    assert_allclose(np.sort(close.optima_[:, 0]), [-1e-3, 1e-3], atol=1e-7)
    valley = fit(lambda x: 1e4 * (x[:, 0] - x[:, 1]) ** 2 + (x[:, 0] + x[:, 1]) ** 4)
    assert len(valley.optima_) == 1


@pytest.mark.parametrize("max_evals", [300, 1000, 2500])
def test_half_converged_points_are_not_reported_as_global(max_evals):
    search = fit(wells, max_evals=max_evals)
    assert len(search.optima_) == 1
    assert not search.converged_.any()
    assert search.values_[0] <= search.population_values_.min()


def test_a_plateau_is_one_optimum_and_not_isolated():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        search = fit(lambda x: np.maximum((x**2).sum(axis=1), 1), max_evals=5000)
    assert_array_equal(search.values_, [1])


def test_many_starts_keep_every_basin():
    noise = 1e-5 * np.random.default_rng(0).normal(size=(400, 2))
    x0 = np.repeat(CORNERS, [385, 5, 5, 5], axis=0) + noise * np.arange(400)[:, None] / 400
    search = fit(wells, x0=x0, population_size=30, max_evals=700, tol=1e-6)
    assert search.population_.shape == (30, 2)
    assert rounded(search.optima_) == CORNERS


@pytest.mark.parametrize("integrality", [[True, False], [True, True]])
def test_integer_optima_come_once_and_a_stalled_population_ends(integrality):
    search = LDPDE(strategy="paper", max_evals=30_000, vectorized=True, random_state=0)
    search.fit(wells, SQUARE, integrality=integrality)
    assert rounded(search.optima_) == CORNERS
    assert search.result_.isolated
    assert search.n_iter_ * 100 < 6000 + 10 * search.n_evals_


@settings(max_examples=25)
@given(st.integers(1, 1500), st.integers(4, 60), st.integers(1, 4), st.integers(0, 99))
def test_the_budget_is_spent_exactly_and_inside_the_box(max_evals, size, dim, seed):
    seen = []

    def f(x):
        seen.extend(x)
        return wells(x)

    search = fit(f, [(-2, 2)] * dim, max_evals=max_evals, population_size=size, random_state=seed)
    assert len(seen) == search.n_evals_ == max_evals
    assert np.abs(seen).max() <= 2
    assert search.values_[0] == wells(np.array(seen)).min()


def test_memory_is_one_matrix_and_does_not_grow():
    def peak(generations):
        tracemalloc.start()
        fit(wells, population_size=300, max_evals=300 * generations)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2)  # first calls load modules
    short, long = peak(15), peak(150)
    assert 8 * 300**2 < long < 2 * 8 * 300**2
    assert long - short < 135 * 300  # a row of history_ for each further generation
