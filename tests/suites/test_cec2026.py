"""The suite against its definition, written out here a second time in the plainest way."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.spatial.distance import pdist

from ldpde._common.random import Random
from ldpde.cec2026 import Problem
from ldpde.cec2026._draws import OfficialDraws
from ldpde.cec2026._placement import place

cases = st.tuples(st.integers(1, 16), st.integers(1, 15), st.sampled_from([2, 3, 5, 10, 20]))


def basic_function(kind, z, h):
    blend, ramp = (5**h - 1) / 4, np.linspace(0, 1, len(z))
    y, t = z * 5 ** (h * np.sign(z)), z + 420.968746359982027
    m = np.arange(21)[:, None]
    rosenbrock = 100 * (z[1:] + 1 - (z[:-1] + 1) ** 2) ** 2 + z[:-1] ** 2
    ackley = 20 * np.exp(-0.2 * np.sqrt(np.mean(y**2))) + np.exp(np.mean(np.cos(2 * np.pi * y)))
    weierstrass = np.sum(0.5**m * (1 + np.cos(2 * np.pi * 3.0**m * (z + 0.5))), axis=0)
    penalty = np.select([t < -500, t > 500], [-300 - t, t - 420])
    schwefel = 418.982887272433706 - t * np.sin(np.sqrt(abs(t))) + 1.5 * penalty
    return [
        10 ** (2 - 4 * h) * np.sum((10 ** (3 * h * ramp) * z) ** 2),
        np.sqrt(np.sum(abs(z) ** (2 + 4 * h * ramp))),
        np.sum(np.cumsum(y) ** 2),
        h * rosenbrock.sum() + 20 * (1 - h) * z @ z,
        20 + np.e - ackley,
        np.sum(z**2 + 10 * blend * (1 - np.cos(2 * np.pi * z))),
        np.sum(blend * (weierstrass + np.maximum(0, abs(z) - 0.5)) + (1 - blend) * abs(z)),
        np.sum(blend * schwefel + (1 - blend) * abs(z)),
    ][kind]


def by_definition(problem, x):
    offsets = x - problem.optima
    q = (2 * np.linalg.norm(offsets, axis=1) / problem._radii) ** 2
    weights = np.exp(-q + max(0, q.min() - 1))
    weights[weights < weights.max() - 1e-14] *= 1 - weights.max() ** 10
    parts = [
        basic_function((problem.number - 1) % 8, turn.T @ offset, h)
        for turn, offset, h in zip(problem._maps, offsets, problem._hardness, strict=True)
    ]
    return np.average(parts, weights=weights)


@pytest.mark.parametrize("number", range(1, 17))
def test_values_follow_the_formulas_near_the_optima_and_far_from_them(number):
    problem = Problem(number, 1 + number % 15, [2, 5, 10][number % 3], placement=1)
    offsets = np.geomspace(1e-4, 10, 10)[:, None] * Random(0).normal((10, problem.dim))
    points = (problem.optima[:10] + offsets).clip(-5, 5)
    expected = [by_definition(problem, x) for x in points]
    assert_allclose(problem(points) - problem.minimum, expected, rtol=1e-8, atol=1e-8)
    assert_allclose(problem(problem.optima), problem.minimum, rtol=0, atol=1e-11)
    assert problem(points[3]) == problem(np.asfortranarray(points))[3]


@settings(max_examples=25)
@given(cases)
def test_optima_are_apart_and_rotations_join_the_variables_in_blocks(case):
    seed, instance, dim = case
    centres, radii, hardness, rotations = place(Random(seed), 10, dim, instance, 0.5)
    assert np.abs(centres).max() <= 4.5
    assert 2 * radii.min() == pytest.approx(pdist(centres).min())
    assert pdist(centres).min() >= 0.3 * math.sqrt(dim)
    assert_allclose(np.sort(hardness), np.linspace(0, 1, 10))
    for rotation in rotations:
        assert_allclose(rotation @ rotation.T, np.eye(dim), atol=1e-12)
        n_blocks = len(np.unique(rotation != 0, axis=0))
        assert n_blocks == 1 + math.floor((instance - 1) * (dim - 1) / 14 + 0.5)


def test_a_placement_is_a_seed():
    first, again, other = (Problem(3, 7, 5, placement=seed) for seed in (1, 1, 2))
    assert_array_equal(first.optima, again.optima)
    assert not np.allclose(first.optima, other.optima)
    assert pickle.loads(pickle.dumps(first))(np.ones(5)) == first(np.ones(5))


def test_credit_falls_with_the_logarithm_of_the_error_and_duplicates_cost_precision():
    problem = Problem(9, 15, 2, placement=1)
    best = problem.optima[3]
    reach = brentq(lambda r: problem(best + r) - problem.minimum - 1e-3, 0, 0.01, xtol=1e-15)
    points = [best + reach, best + 2 * reach]
    assert_allclose(problem.credits(points), 0.6 * (np.arange(10) == 3))
    assert_allclose(problem.score(points), [0.06, 0.3, 0.1, 0.08])
    assert problem.score(problem.optima) == (1, 1, 1, 1)
    assert problem.score([]) == (0, 0, 0, 0)


UNIFORM, NORMAL = Random(1).uniform(10_000), Random(2).normal(10_000)


def write_tables(folder, separator=",", point=".", encoding="utf-8", uniform=UNIFORM):
    for kind, table in ("uniform", uniform), ("normal", NORMAL):
        text = separator.join(str(number).replace(".", point) for number in table)
        (folder / f"num-{kind}.csv").write_text(text + "\n", encoding)
    return folder


@pytest.mark.parametrize(
    "form", [(), ("\r\n",), (";", ","), ("\t", ".", "utf-16"), (", ", ".", "utf-8-sig")]
)
def test_official_tables_are_drawn_in_the_organisers_order(form, tmp_path):
    draws = OfficialDraws(write_tables(tmp_path, *form), 17)
    order = np.argsort(np.random.RandomState(2).rand(18, 10_000), axis=1)[17]
    assert_array_equal(np.r_[draws.uniform(3), draws.uniform(4)], UNIFORM[order[:7]])
    assert_array_equal(draws.normal(5), NORMAL[order[:5]])


def test_the_first_optimum_comes_from_the_first_official_numbers(tmp_path):
    problem = Problem(2, 3, 5, data_dir=write_tables(tmp_path))
    draws = OfficialDraws(tmp_path, 17)
    first = 9 * draws.uniform(500)[:5] - 4.5
    focus = problem.optima[math.ceil(20 * draws.uniform(1)[0]) - 1]
    pulls = (problem.optima[0] - focus) / (first - focus)
    assert_allclose(pulls, pulls[0])
    assert 0.2 < pulls[0] <= 1


@pytest.mark.parametrize(
    ("uniform", "message"),
    [
        (UNIFORM[:-1], "holds 9999 numbers, not 10000"),
        (NORMAL, "does not hold uniform random numbers"),
        (["value", *UNIFORM], "is not a list of numbers.*'value'"),
    ],
)
def test_a_damaged_table_is_named(uniform, message, tmp_path):
    with pytest.raises(ValueError, match=f"num-uniform.csv {message}"):
        Problem(1, 1, 2, data_dir=write_tables(tmp_path, uniform=uniform))


def test_bad_arguments(tmp_path):
    for folder in None, tmp_path:
        with pytest.raises(FileNotFoundError, match="or give a placement above 0"):
            Problem(1, 1, 2, data_dir=folder)
    with pytest.raises(ValueError, match="do not suffice"):
        Problem(1, 1, 120, data_dir=write_tables(tmp_path))
    for name, case in {"number": (17, 1, 2), "instance": (1, 0, 2), "dim": (1, 1, 2.0)}.items():
        with pytest.raises(ValueError, match=f"{name} must be an integer"):
            Problem(*case, placement=1)
    problem = Problem(1, 1, 2, placement=1)
    with pytest.raises(ValueError, match=r"shape \(2,\) or \(n, 2\)"):
        problem(np.zeros(3))
    with pytest.raises(ValueError, match="inside the bounds"):
        problem.score([[0, np.nan]])
