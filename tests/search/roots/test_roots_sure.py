"""Small versions of the systems on which a search is tempted to be sure of a wrong answer."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy import pi, sin, tan
from numpy.testing import assert_allclose
from support import Counted
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve

from ldpde._search.roots.rational import rational_zeros

FAMILY = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/problems/root_family.py"))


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
        "lossy_modes",  # complex zeros just beside poles
        "polaritons",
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
    case = FAMILY["diodes"](np.random.default_rng(1))  # its currents reach 1e308
    result = solve(case.residuals, case.bounds, max_evals=15_000)
    assert_roots(result, case.roots)
    assert result.success


def test_descents_do_not_leap_over_the_roots_of_a_high_power():
    result = solve(lambda z: z**10 - 1, [(-50 - 50j, 50 + 50j)], max_evals=40_000)
    assert_roots(result, np.exp(0.2j * pi * np.arange(10)))
    assert result.success


def test_a_multiple_root_with_a_bent_blur_is_one_root():
    def robertson(y):
        back = 0.04 * y[0] - 1e4 * y[1] * y[2]
        return back, back - 3e7 * y[1] ** 2, y.sum() - 1

    blur = [(y, 4e-6 * y / (1 - y), 1 - y) for y in np.linspace(0, 3e-11, 12)]
    assert_roots(solve(robertson, [(0, 1)] * 3, x0=blur, max_evals=8000), [0, 0, 1], 1e-9)


def test_noisy_roots_close_together_in_a_wide_box_are_no_continuum():
    coefficients = np.poly(np.arange(1, 14))
    assert_roots(solve(lambda x: np.polyval(coefficients, x), (0, 1e4)), np.arange(1, 14), 1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_domain_on_a_line_is_resolved(seed):
    result = solve(lambda x: np.sqrt(1 - (x - 300) ** 2) - 0.6, (0, 1e4), random_state=seed)
    assert_roots(result, [299.2, 300.8], 1e-11)


def test_rational_approximation_sees_a_zero_beside_a_weak_pole_but_none_in_noise():
    rng = np.random.default_rng(0)
    z = rng.uniform(-0.7, 0.7, (48, 2)) @ [1, 1j]
    zeros = rational_zeros(z, np.exp(z) * (z - 0.3) / (z - 0.3001))
    assert_allclose(zeros[np.abs(zeros) < 1], [0.3], atol=1e-7)
    assert not len(rational_zeros(z, rng.normal(size=48) + 0j))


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


@pytest.mark.filterwarnings("ignore:Some roots are not isolated")
def test_a_root_that_seemed_isolated_is_judged_again_once_a_continuum_is_known():
    def stub(p):
        """Around the left half of the line of roots, no descent leads to it."""
        return (p[0] + p[1] - 1, 0 * p[0]) if abs(p.sum() - 1) < 1e-9 or p[0] > 0.5 else (1, 1)

    result = solve(stub, [(0, 1)] * 2, x0=[0.25, 0.75], smallest_basin=0.2)
    assert [0.25, 0.75] in result.roots.tolist()
    assert not result.is_isolated[result.roots.tolist().index([0.25, 0.75])]


@pytest.mark.parametrize(
    ("residuals", "options"),
    [(lambda p: (p @ p + 1, p[0]), {}), (parabolas, {"constraints": lambda p: p @ p - 1})],
    ids=["no root", "infeasible"],
)
def test_no_verdict_without_evidence(residuals, options):
    result = solve(residuals, BOX, max_evals=500, **options)
    assert (result.stop_reason, result.status) == ("max_evals", 1)
    assert "Raise max_evals" in result.message
    assert result.smallest_basin > 0.1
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


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("width", [100, 1e5])
def test_a_tail_that_underflows_in_most_of_the_box_holds_no_root(dim, width):
    result = solve(lambda x: (x - 1) * np.exp(-x @ x), [(-width, width)] * dim, max_evals=20_000)
    assert_roots(result, [[1] * dim], atol=1e-14 * width)


@pytest.mark.parametrize("seed", range(3))
def test_starts_on_a_plateau_are_no_evidence_that_there_is_no_root(seed):
    result = solve(
        lambda x: np.tanh(x - [300, 700, 450]) - 0.2,
        [(0, 1000)] * 3,
        max_evals=20_000,
        random_state=seed,
    )
    assert result.stop_reason != "no_root"


def test_a_constant_has_no_root():
    assert solve(lambda x: (1, 2), BOX).stop_reason == "no_root"
