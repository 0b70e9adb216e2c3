"""Small versions of the systems on which a search is tempted to be sure of a wrong answer."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy import pi, sin, tan
from numpy.testing import assert_allclose
from support import Counted
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve

FAMILY = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/root_family.py"))


@pytest.mark.filterwarnings("ignore:Some roots are not isolated")
@pytest.mark.parametrize(
    "name",
    [
        "slab_waveguide",  # roots just beside poles
        "secular_equation",  # weak poles, in a box far too wide
        "schloegl",  # roots decades apart
        "complexes",  # a root in 1e-30 of the box
        "catalyst",  # a continuum of trivial roots
        "competition",  # roots on the faces of the box
        "duffing",  # a narrow, bent valley
        "diodes",  # exponentials that overflow
        "lattice_in_a_ball",  # nearly every root breaks the constraint
        "no_pose",  # no root, by a hair
    ],
)
def test_right_and_sure(name):
    with np.errstate(all="ignore"):
        case = FAMILY[name](np.random.default_rng(1))
    result = solve(case.residuals, case.bounds, constraints=case.constraints)
    found, true = result.roots[result.is_isolated], np.reshape(case.roots, (-1, len(case.bounds)))
    matches = np.isclose(found[:, None], true, case.rtol, case.atol).all(axis=2)
    assert len(found) == len(true) == matches.any(axis=0).sum()
    assert all(map(case.on_continuum, result.roots[~result.is_isolated]))
    assert result.success if len(true) else result.stop_reason == "no_root"


def test_a_box_far_too_wide_costs_a_small_factor():
    wide = solve(parabolas, np.multiply(BOX, 1000))
    assert_roots(wide, CROSSINGS, 1e-11)
    assert wide.nfev < 5 * solve(parabolas, BOX).nfev


def test_descents_leap_down_exponentials():
    result = solve(lambda p: (np.expm1(p[0]) + p[1] - 9, p[1] - p[0]), [(0, 700)] * 2)
    assert (len(result.roots), result.success) == (1, True)
    assert result.nfev < 6000  # Newton's method takes a step for each power of e


def test_every_change_of_sign_is_a_root_or_a_pole():
    result = solve(lambda x: tan(x) - 1e6, (0, 100))
    assert_roots(result, np.arctan(1e6) + pi * np.arange(32))
    assert result.n_missing == 0


def test_constraints_steer_the_search_to_the_one_order_wanted():
    def moments(x):
        return np.sum(x ** np.arange(1, 8)[:, None] - nodes ** np.arange(1, 8)[:, None], axis=1)

    nodes = np.linspace(-0.9, 0.8, 7)  # and 5,039 other orders
    until_found = {"callback": lambda now: len(now.roots) > 0, "max_evals": 5000}
    result = solve(moments, [(-1, 1)] * 7, constraints=lambda x: -np.diff(x), **until_found)
    assert_roots(result, nodes, 1e-10)


def test_roots_of_a_continuum_are_not_taken_for_isolated_ones():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        results = [solve(lambda p: (p @ p - 1) * (p - 0.2), BOX, random_state=s) for s in (1, 2)]
    for result in results:
        assert_allclose(result.roots[result.is_isolated], [[0.2, 0.2]])
        assert "1 isolated root" in repr(result)


@pytest.mark.parametrize(
    ("residuals", "options"),
    [(lambda p: (p @ p + 1, p[0]), {}), (parabolas, {"constraints": lambda p: p @ p - 1})],
    ids=["no root", "infeasible"],
)
def test_no_verdict_without_evidence(residuals, options):
    result = solve(residuals, BOX, max_evals=500, **options)
    assert (result.stop_reason, result.status) == ("max_evals", 1)
    assert "independent descents ended" in result.message
    assert np.isnan(result.n_missing)


def test_n_missing_tells_a_short_run_from_a_complete_one():
    box = [(0.5, 10.5)] * 2
    short, complete = (solve(lambda p: sin(pi * p), box, max_evals=n) for n in (600, None))
    assert len(short.roots) < len(complete.roots) == 100
    assert complete.n_missing < 1 < short.n_missing


def test_a_function_that_fails_almost_everywhere_gives_no_success():
    f = Counted(lambda p: p - 0.3 if np.abs(p - 0.3).max() < 1e-4 else [np.nan, np.nan])
    result = solve(f, BOX, x0=[0.30005, 0.29995], max_evals=5000)
    assert (len(result.roots), result.success) == (1, False)
