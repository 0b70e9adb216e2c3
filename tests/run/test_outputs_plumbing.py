"""(value, outputs) on every way from f to the search: batches, workers, ask and tell, journal."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from support import Counted

import ldpde
from ldpde import LDPDE, JournalError, Outputs, baselines, read_journal

pytestmark = pytest.mark.filterwarnings("ignore:f returned")
BOX = [(0, 9), (0, 9)]
LIMITS = Outputs([4, -np.inf], [np.inf, 1])  # x y >= 4 and x - y <= 1
OPTIONS = {"max_evals": 300, "random_state": 0}


def make_design(failure=None):
    """For one point or a batch. With a `failure`, it returns that where x > 8."""

    def f(x):
        if failure is not None and x[0] > 8:
            return failure
        a, b = x.T
        return a + b, np.stack([a * b, a - b], axis=-1)

    return f


design = make_design()


def run(f=design, constraints=LIMITS, **options):
    return ldpde.minimize(f, BOX, constraints=constraints, **OPTIONS | options)


def assert_same(result, expected):
    assert (result.nfev, result.fun) == (expected.nfev, expected.fun)
    assert_array_equal(result.x, expected.x)


@pytest.fixture(scope="module")
def expected():
    result = run()
    assert_allclose(result.x, [2, 2], atol=1e-4)
    return result


@pytest.mark.parametrize("options", [{"vectorized": True}, {"n_jobs": 2}, {"timeout": 60}], ids=str)
def test_the_way_of_evaluating_changes_nothing(expected, options):
    assert_same(run(**options), expected)


@pytest.mark.parametrize("as_pairs", [True, False])
def test_nor_does_ask_and_tell(expected, as_pairs):
    search = LDPDE(**OPTIONS).start(BOX, constraints=LIMITS)
    while not search.done:
        points = search.ask()
        search.tell([design(x) for x in points] if as_pairs else design(points))
    assert_same(search.result(), expected)


def test_points_may_be_told_singly_and_in_any_order_and_resumed(tmp_path):
    def start():
        search = LDPDE(asynchronous=True, **OPTIONS)
        return search.start(BOX, constraints=LIMITS, journal=tmp_path / "journal")

    search = start()
    while not search.done:
        for number, x in [*zip(*search.ask_points(3), strict=True)][::-1]:
            search.tell_points(number, np.nan if x[0] > 8 else design(x))
    assert_allclose(search.result().x, [2, 2], atol=1e-3)
    assert_same(start().result(), search.result())


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("failure", [np.nan, (np.nan, None), (0.0, np.nan), (0.0, [np.nan, 0])])
def test_a_nan_anywhere_is_a_failed_evaluation(failure, n_jobs, tmp_path):
    """The first point fails, before the number of outputs is known."""
    with parallel_config(backend="threading", n_jobs=n_jobs):
        f, limits = make_design(failure), Outputs(lb=-1, ub=np.inf)
        result = run(f, limits, x0=[9, 1], journal=tmp_path / "journal")
    points, rows = read_journal(tmp_path / "journal")
    assert_array_equal(np.isnan(rows), np.tile(points[:, :1] > 8, 3))
    assert result.n_failed == np.isnan(rows[:, 0]).sum() > 0
    assert result.x[0] <= 8


@pytest.mark.parametrize(
    ("f", "options", "text"),
    [
        (
            lambda x: (1.0, [1, 2, 3]),
            {},
            "must return 2 outputs, as Outputs has limits for, but got 3",
        ),
        (
            lambda x: (1.0, x[x > 4]),
            {"constraints": Outputs(), "x0": [[5, 5], [5, 1]]},
            "2 outputs",
        ),
        (lambda x: 1.0, {}, r"must return \(value, outputs\), but got the float"),
        (lambda x: (1.0, None), {}, "outputs of f must be real numbers"),
        (lambda X: (X[:, 0], X.T), {"vectorized": True}, "np.column_stack"),
    ],
)
def test_a_wrong_return_is_named(f, options, text):
    with pytest.raises(ValueError, match=text):
        run(f, on_error="nan", **options)


def test_what_cannot_serve_outputs_is_refused_first():
    for options in ({"jac": True}, {"jac": abs}, {"noisy": True}, {"strategy": "paper"}):
        with pytest.raises(ValueError, match="Outputs"):
            run(Counted(limit=0), **options)
    with pytest.raises(ValueError, match="Outputs need the default search"):
        baselines.CDE().start(BOX, constraints=LIMITS)


def test_a_broken_run_resumes_and_pays_for_nothing_twice(expected, tmp_path):
    first, second = Counted(design, limit=70), Counted(design)
    with pytest.raises(ZeroDivisionError):
        run(first, journal=tmp_path / "journal")
    assert_same(run(second, journal=tmp_path / "journal"), expected)
    assert len(second.values) == expected.nfev - 70


@pytest.mark.filterwarnings("ignore:this run departs", "ignore:the function has changed")
def test_a_file_of_format_3_stays_readable_and_serves_other_limits(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "format-3.journal", tmp_path)
    points, rows = read_journal(path)
    assert_array_equal(rows, np.column_stack(design(points)))
    assert rows.shape == (20, 3)
    with pytest.raises(JournalError, match="it holds 2 outputs, not 3"):
        run(constraints=Outputs([0, 0, 0], 1), journal=path)
    with pytest.raises(JournalError, match="it holds values with Outputs, not residuals"):
        ldpde.least_squares(design, BOX, journal=path)
    result = run(constraints=Outputs([9, -np.inf], np.inf), journal=path)
    assert_allclose([*result.x, result.fun], [3, 3, 6], atol=1e-4)
