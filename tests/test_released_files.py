"""Files that release 0.1 wrote still open, whole."""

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
BOX = [(-2, 2)] * 2
CORNERS = [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def wells(x):
    return np.sum((x**2 - 1) ** 2)


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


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
