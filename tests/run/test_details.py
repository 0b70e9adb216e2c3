"""Residuals and gradients on their way from the user's function to a search."""

import os
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import BOX, Counted, himmelblau
from support import himmelblau_gradient as gradient
from support import himmelblau_residuals as residuals

from ldpde import Real, read_journal
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Progress
from ldpde._problem import problem_factory
from ldpde._run.driver import Driver, Options
from ldpde._run.evaluation.objective import adapt

POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (40, 2))
EYE = np.eye(2)


class Probe:
    """A search that asks for the details of given points, ten at a time."""

    def __init__(self, points):
        self.points, self.answers = points, []

    def run(self):
        for start in range(0, len(self.points), 10):
            self.answers.append((yield from with_details(self.points[start : start + 10])))
        return "converged"

    def progress(self):
        return Progress(0, 0)


def probe(objective, bounds=BOX, points=POINTS, problem=None, **options):
    """The values and details that the search is told, and the driver."""
    search = Probe(points)
    make_problem = problem_factory(bounds, **problem or {})
    options = Options(1000, random_state=0, **options)
    driver = Driver(make_problem, lambda task: search, lambda driver: driver, options, objective)
    driver.run()
    return *map(np.concatenate, zip(*search.answers, strict=True)), driver


def pair(x):
    return himmelblau(x), gradient(x)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_search_gets_residuals_and_their_sum_of_squares(vectorized):
    values, details, driver = probe(
        adapt(residuals, vectorized=vectorized, vector=True, details=True)
    )
    assert_allclose(details, residuals(12 * POINTS - 6))
    assert_allclose(values, himmelblau(12 * POINTS - 6))
    assert (driver.n_evals, driver.best_value) == (40, values.min())


def test_a_complex_residual_counts_as_two_and_a_failure_as_a_row_of_nan(tmp_path):
    def f(x):
        return [np.nan if x[0] > 0 else x[0] + 2j * x[1], 1j]

    x = 12 * POINTS - 6
    with pytest.warns(RuntimeWarning, match="NaN"):
        values, details, _ = probe(
            adapt(f, vector=True, complex_ok=True, details=True), journal=tmp_path / "j"
        )
    fails = x[:, 0] > 0
    assert np.isposinf(values[fails]).all()
    assert np.isnan(details[fails]).all()
    assert_allclose(details[~fails], [[a, 2 * b, 0, 1] for a, b in x[~fails]])
    assert_allclose(read_journal(tmp_path / "j").values[~fails], [f(row) for row in x[~fails]])


def test_under_constraints_the_residuals_still_add_up_to_the_value():
    f = Counted(residuals)
    values, details, _ = probe(
        adapt(f, vector=True, details=True), problem={"constraints": lambda x: x[0] + x[1]}
    )
    assert np.sum(f.points, axis=1).max() <= 1e-9
    assert_allclose((details**2).sum(axis=1), values)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("bounds", "problem"),
    [
        (BOX, {}),
        (BOX, {"maximize": True}),
        ([Real(1e-3, 10, log=True), Real(-3, 3, periodic=True)], {}),
        ([(-6, 6), (-6, 6), (1, 1)], {}),
        (BOX, {"constraints": lambda x: x[0] + x[1]}),
    ],
)
def test_a_gradient_is_that_of_the_values_which_the_search_sees(paired, bounds, problem):
    def jac(x):
        return np.append(gradient(x), np.ones(len(x) - 2))

    f = (lambda x: (himmelblau(x), jac(x))) if paired else himmelblau
    points = np.concatenate([POINTS + step for step in 1e-5 * np.r_[[[0, 0]], EYE, -EYE]])
    with warnings.catch_warnings(action="error"):
        values, gradients, _ = probe(adapt(f, jac=paired or jac), bounds, points, problem)
    ahead, behind = values[40:].reshape(2, 2, 40)
    assert_allclose(gradients[:40], (ahead - behind).T / 2e-5, rtol=1e-3, atol=0.1)


def test_a_gradient_is_checked_once():
    jac = Counted(gradient)
    driver = probe(adapt(himmelblau, jac=jac))[2]
    assert (driver.n_evals, driver.n_gradients, len(jac.values)) == (42, 40, 40)


@pytest.mark.parametrize("factors", [(1, -1), (1, 1.01), (1, 0)])
def test_a_wrong_gradient_is_named_and_set_aside(factors):
    with pytest.warns(RuntimeWarning, match="jac disagrees .* for variable 1"):
        _, gradients, driver = probe(adapt(himmelblau, jac=lambda x: gradient(x) * factors))
    assert np.isnan(gradients).all()
    assert driver.n_gradients == 10


def test_a_gradient_runs_where_f_runs():
    def jac(x, here=os.getpid()):  # noqa: B008
        assert os.getpid() != here
        return 2 * x

    gradients = probe(adapt(lambda x: x @ x, jac=jac), n_jobs=2)[1]
    assert_allclose(gradients, 24 * (12 * POINTS - 6))


@pytest.mark.parametrize("paired", [False, True])
def test_no_gradient_is_paid_for_twice(paired, tmp_path):
    def run(counted):
        objective = adapt(counted, jac=True) if paired else adapt(himmelblau, jac=counted)
        return probe(objective, journal=tmp_path / "j")[1]

    function = pair if paired else gradient
    first, second = Counted(function, limit=25), Counted(function)
    with pytest.raises(ZeroDivisionError):
        run(first)
    assert_array_equal(run(second), probe(adapt(himmelblau, jac=gradient))[1])
    assert len(first.values) + len(second.values) == (42 if paired else 40)
    points, values = read_journal(tmp_path / "j")
    assert_array_equal(values, himmelblau(points))


@pytest.mark.parametrize(
    ("f", "jac", "text"),
    [
        (himmelblau, True, r"must return \(value, gradient\)"),
        (himmelblau, lambda x: [1, 2, 3], r"shape \(2,\), but got shape \(3,\)"),
        (himmelblau, lambda x: None, "return statement"),
    ],
)
def test_a_gradient_of_the_wrong_kind_is_named(f, jac, text):
    with pytest.raises(ValueError, match=text):
        probe(adapt(f, jac=jac))
