"""Files that earlier releases wrote still open, whole."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import ldpde
from ldpde import baselines

FOLDER = Path(__file__).parent / "data" / "released-0.1"
FOLDER_2 = FOLDER.with_name("released-0.2")
BOX = [(-2, 2)] * 2
CORNERS = [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def wells(x):
    return np.sum((x**2 - 1) ** 2)


def load(name, folder=FOLDER):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def assert_whole(result):
    """It has every field that results have today, and can be shown and saved again."""
    again = pickle.loads(pickle.dumps(result))
    for name in result.keys():  # noqa: SIM118
        assert type(again[name]) is type(getattr(result, name))
    assert result.message in repr(result)


def test_a_fitted_estimator():
    search = load("estimator")
    assert search.get_params() == ldpde.LDPDE(random_state=0, tol=1e-6).get_params()
    assert sorted(search.optima_.round(5).tolist()) == CORNERS
    assert search.predict(search.optima_).tolist() == [0, 1, 2, 3]
    assert_whole(search.result_)
    assert len(clone(search).fit(wells, BOX).optima_) == 4


def test_an_unfitted_estimator():
    fresh = ldpde.LDPDE(strategy="paper", max_evals=2000, random_state=3)
    assert repr(load("unfitted")) == repr(fresh)
    assert_array_equal(load("unfitted").fit(wells, BOX).optima_, fresh.fit(wells, BOX).optima_)


def test_every_baseline():
    searches = load("baselines")
    assert [type(search).__name__ for search in searches] == baselines.__all__[: len(searches)]
    for search in searches:
        fresh = type(search)(max_evals=200, population_size=20, random_state=0)
        assert search.get_params() == fresh.get_params()
        assert_allclose(search.values_, [wells(x) for x in search.optima_])
        assert_whole(search.result_)
        assert search.fit(wells, BOX).n_evals_ == 200


def test_a_result():
    result = load("result")
    assert_whole(result)
    assert_allclose(result.optima[:, 0], [np.roots([4, 0, -4, 0.1]).min()] * 2, atol=1e-6)
    assert (result.success, len(result.local_optima)) == (True, 2)


def test_a_result_of_find_roots():
    result = load("roots")
    assert_whole(result)
    assert_allclose(result.roots, CORNERS)


@pytest.mark.filterwarnings("ignore:this run departs from the journal")
def test_a_journal_of_find_roots(tmp_path):
    journal = shutil.copy(FOLDER / "roots.journal", tmp_path)
    points, residuals = ldpde.read_journal(journal)
    assert len(points) == 150
    assert_array_equal(residuals, points**2 - 1)
    calls = []

    def squares(x, a):
        calls.append(x)
        return x**2 - a

    result = ldpde.find_roots(squares, BOX, args=(1.0,), random_state=0, journal=journal)
    assert_allclose(result.roots, CORNERS)
    assert len(calls) == result.nfev - 150
    assert_array_equal(ldpde.read_journal(journal).points[:150], points)


def test_the_results_of_the_second_release():
    result, fit, roots, zeros = results = [
        load(name, FOLDER_2) for name in ("result", "fit", "roots", "complex_roots")
    ]
    for each in results:
        assert_whole(each)
        assert len(each.to_frame()) == len(each.get("optima", each.get("roots")))
    assert sorted(result.optima.round(5).tolist()) == [[-1, 3], [1, 3]]
    assert_allclose(fit.x, np.polyfit([0, 1, 2, 3], [1.1, 2.9, 5.2, 6.8], 1))
    assert_allclose(fit.std_errors, [[0.0905539, 0.1694107]], rtol=1e-5)
    assert_allclose(roots.roots, CORNERS)
    assert_allclose(zeros.roots, [[1 - 2j], [1 + 2j]])


def test_the_other_pickles_of_the_second_release():
    search = load("estimator", FOLDER_2)
    assert search.get_params() == ldpde.LDPDE(random_state=0, tol=1e-6).get_params()
    assert search.predict(search.optima_).tolist() == [0, 1, 2, 3]
    assert_whole(search.result_)
    assert load("variables", FOLDER_2) == [
        ldpde.Real(1e-3, 10, log=True),
        ldpde.Real(0, 360, periodic=True),
        ldpde.Integer(-9, 9),
    ]
    errors = load("errors", FOLDER_2)
    assert list(map(type, errors[:2])) == [ldpde.JournalError, ldpde.WorkerError]
    assert all(isinstance(error, ValueError) for error in errors[2:])
    stored = ldpde.read_journal(FOLDER_2 / "gradient.journal")
    assert_array_equal(load("evaluations", FOLDER_2).values, stored.values)
    assert load("functions", FOLDER_2)[:3] == [ldpde.minimize, ldpde.curve_fit, ldpde.least_squares]


@pytest.mark.filterwarnings("ignore:this run departs from the journal")
@pytest.mark.parametrize("name", ["asynchronous", "gradient", "fit"])
def test_a_journal_of_the_second_release(name, tmp_path):
    journal = shutil.copy(FOLDER_2 / f"{name}.journal", tmp_path)
    points, _ = ldpde.read_journal(journal)
    assert len(points) == 120

    def line(x, slope, offset):
        return slope * x + offset

    def slopes(x):
        return 4 * x * (x**2 - 1)

    options = {"random_state": 0, "journal": journal}
    if name == "fit":
        x, y = [0, 1, 2, 3], [1.1, 2.9, 5.2, 6.8]
        result = ldpde.curve_fit(line, x, y, [(-99, 99)] * 2, **options)
        assert_allclose(result.optima, [np.polyfit(x, y, 1)])
    else:
        options |= {"jac": slopes} if name == "gradient" else {"asynchronous": True}
        result = ldpde.minimize(wells, BOX, **options)
        assert sorted(result.optima.round(4).tolist()) == CORNERS
    after, _ = ldpde.read_journal(journal)
    assert_array_equal(after[:120], points)
    assert len(after) == result.nfev
