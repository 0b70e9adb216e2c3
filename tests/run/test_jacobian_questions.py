"""The user's Jacobian of residuals, asked for by a search: where it runs, and what is stored."""

import os
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from support import Counted

from ldpde import read_journal
from ldpde._jobs.combinators import together, with_details, with_jacobian
from ldpde._jobs.protocol import Progress
from ldpde._problem import problem_factory
from ldpde._run.driver import Driver
from ldpde._run.evaluation.objective import adapt
from ldpde._run.journal import format
from ldpde._run.options import Options

BOUNDS = [(0, 2), (5, 5), (0, 10)]
POINTS = np.array([[0.25, 0.5], [0.5, 0.1], [1.0, 0.3]])


def make_model(factor=1):
    """Closures, which reach a worker without this module."""

    def residuals(x):
        return factor * np.array([x[0] * x[2], x[0] ** 2, x[1] + x[2], 1])

    def jac(x):
        return factor * np.array([[x[2], 0, x[0]], [2 * x[0], 0, 0], [0, 1, 1], [0, 0, 0]])

    return residuals, jac


def expected(jac):
    return [jac([2 * u, 5, 10 * v])[:, [0, 2]] * [2, 10] for u, v in POINTS]


class Asker:
    """Its jobs are out of step, so that batches mix values, residuals and Jacobians."""

    def __init__(self, task):
        assert task.has_jacobian
        self.jacobians = [None] * len(POINTS)

    def job(self, index):
        for _ in range(index):
            yield POINTS[:1] / 2
        yield from with_details(POINTS[index : index + 1])
        self.jacobians[index] = yield from with_jacobian(POINTS[index], 2)

    def run(self):
        yield from together(map(self.job, range(len(POINTS))))
        return "converged"

    def progress(self):
        return Progress(0, 0)


def run(residuals, jac, **options):
    objective = adapt(residuals, vector=True, complex_ok=True, details=True, jac=jac)
    options = Options(100, random_state=0, **options)
    driver = Driver(problem_factory(BOUNDS), Asker, lambda driver: driver, options, objective).run()
    assert (driver.n_evals, driver.n_gradients) == (6, 3)
    return driver.search.jacobians


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}, {"on_error": "nan"}])
def test_a_jacobian_comes_in_the_coordinates_of_the_search(options):
    residuals, jac = make_model()
    with parallel_config(backend="threading"):
        assert_allclose(run(residuals, jac, **options), expected(jac))


@pytest.mark.parametrize("options", [{}, {"timeout": 60}])
def test_a_complex_residual_has_two_rows(options):
    residuals, jac = make_model(1 + 2j)
    jacobians, wanted = np.array(run(residuals, jac, **options)), np.array(expected(jac))
    assert_allclose(jacobians[:, ::2] + 1j * jacobians[:, 1::2], wanted)


def test_it_runs_where_the_residuals_run():
    (residuals, jac), home = make_model(), os.getpid()
    jacobians = run(residuals, lambda x: jac(x) * (os.getpid() != home), n_jobs=2)
    assert_allclose(jacobians, expected(jac))


@pytest.mark.parametrize("fail", [lambda: np.nan, lambda: np.full((4, 3), np.inf), lambda: 1 / 0])
def test_one_that_fails_is_none(fail):
    residuals, jac = make_model()
    with warnings.catch_warnings(action="ignore"):
        jacobians = run(residuals, lambda x: fail() if x[0] == 1 else jac(x), on_error="nan")
    assert jacobians[1] is None
    assert_allclose(jacobians[::2], expected(jac)[::2])


def test_a_wrong_shape_is_named():
    residuals, jac = make_model()
    with pytest.raises(ValueError, match=r"shape \(4, 3\), but got shape \(3, 4\)"):
        run(residuals, lambda x: jac(x).T)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("n_torn", [0, 1, 2])
def test_the_journal_keeps_whole_jacobians(tmp_path, monkeypatch, n_torn, is_large):
    monkeypatch.setattr(format, "_MAX_HELD_BYTES", 0 if is_large else 10**6)
    (residuals, jac), path = make_model(), tmp_path / "journal"
    first = run(Counted(residuals), Counted(jac), journal=path)
    os.truncate(path, path.stat().st_size - n_torn * (8 + 8 * 7))
    for n_calls in (min(n_torn, 1), 0):
        again = Counted(jac)
        assert_array_equal(run(Counted(limit=0), again, journal=path), first)
        assert len(again.values) == n_calls
    points, values = read_journal(path)
    assert_array_equal(values, [residuals(x) for x in points])


def test_the_stored_results_of_another_jac_are_not_used(tmp_path):
    residuals, jac = make_model()
    run(residuals, lambda x: -jac(x), journal=tmp_path / "journal")
    assert_allclose(run(residuals, jac, journal=tmp_path / "journal"), expected(jac))
