"""Local optima on request, and small basins among large ones."""

import numpy as np
import pytest
from stepping import run, state_of

import ldpde
from ldpde import cec2026
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._search.minima.screening import SMOOTH_FIT

RIPPLES = np.polynomial.Polynomial.fromroots([-3, -2.2, -1, 0.1, 1, 2.1, 3.3]).integ()
BOTTOMS = np.array([-3, -1, 1, 3.3])
ALL = np.array([(x, y) for x in BOTTOMS for y in BOTTOMS])


def ripples(points):
    return RIPPLES(points) @ [1, 1.37]


@pytest.mark.parametrize("options", [{"keep": "all"}, {"tol": np.inf}, {"keep": 5}, {"keep": 99}])
@pytest.mark.parametrize("seed", range(2))
def test_the_optima_asked_for_come_back_in_order(options, seed):
    result = ldpde.minimize(ripples, [(-4, 4)] * 2, vectorized=True, random_state=seed, **options)
    expected = ALL[ripples(ALL).argsort()][: 5 if options.get("keep") == 5 else None]
    np.testing.assert_allclose(result.optima, expected, atol=1e-5)
    assert result.success
    assert result.converged.all()


@pytest.mark.parametrize("placement", [1, 2])
def test_every_crowded_ellipsoid_is_found_in_ten_variables(placement):
    problem = cec2026.Problem(9, 3, 10, placement=placement)
    options = {"max_evals": 80_000, "early_stopping": False, "vectorized": True}
    result = ldpde.minimize(problem, problem.bounds, random_state=0, **options)
    assert problem.credits(result.optima).tolist() == [1] * 10


def two_bowls(x):
    return min(np.square(x - 0.2).sum(), 30 * np.square(x - 0.7).sum())


@pytest.fixture
def knows_one():
    state, bottom = state_of(two_bowls, [0] * 3), np.full(3, 0.2)
    state.tolerances.note_batch(bottom[None], np.zeros(1))
    run(state.report(Basin(bottom, 0.0, converged=True)), two_bowls)
    return state


def test_screening_tells_a_known_basin_from_a_new_one(knows_one):
    points = np.array([[0.1, 0.5, 0.3], [0.72, 0.7, 0.68]])
    values = np.array([two_bowls(x) for x in points])
    misfits, spent = run(knows_one.screen.misfits(points, values, SMOOTH_FIT), two_bowls)
    assert misfits.tolist() == [pytest.approx(1), np.inf]
    assert spent == 3


@pytest.mark.parametrize(("point", "is_new"), [([0.1, 0.5, 0.3], False), ([0.72, 0.7, 0.68], True)])
def test_only_a_descent_in_a_known_basin_is_cut_short(knows_one, point, is_new):
    start = Basin(np.array(point), two_bowls(np.array(point)), 0.003)
    end, _ = run(knows_one.screen.watch(descend(knows_one, start), start, SMOOTH_FIT), two_bowls)
    if is_new:
        np.testing.assert_allclose(end.point, 0.7, atol=1e-6)
    else:
        assert end is None
