"""The tools of the stages, against plain formulas and known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from stepping import drive, state_of

from ldpde._local.basin import Basin
from ldpde._problem.variables.space import Space
from ldpde._search.minima._clearance import owners_of
from ldpde._search.minima._deflation import deflate
from ldpde._search.minima.stages.funnels.lattice import Lattice, sieve
from ldpde._search.minima.stages.funnels.periods import fit_lattice


def test_deflation_follows_its_formula():
    rng = np.random.default_rng(0)
    points, centers = rng.uniform(size=(50, 3)), rng.uniform(size=(4, 3))
    values, powers = rng.uniform(2, 3, 50), rng.uniform(0.5, 1.5, 4)
    factors = ((0.4 / cdist(points, centers)) ** powers).max(axis=1, initial=1)
    np.testing.assert_allclose(
        deflate(points, values, 2, centers, powers, 0.4), (values - 2) * factors
    )


@given(st.integers(1, 6), st.integers(0, 30), st.integers(1, 4), st.integers(0, 99))
def test_owners_are_the_optima_of_least_clearance(dim, n_optima, count, seed):
    rng = np.random.default_rng(seed)
    points, optima = rng.uniform(size=(9, dim)), rng.uniform(size=(n_optima, dim))
    spacings = rng.uniform(0.01, 1, n_optima)
    expected = (cdist(points, optima) / spacings).argsort(axis=1)[:, :count]
    np.testing.assert_array_equal(owners_of(points, optima, spacings, count), expected)


@given(st.integers(2, 6), st.integers(0, 99))
def test_sieve_keeps_the_lattice_and_shortens_its_vectors(dim, seed):
    skewed = np.eye(dim) + np.triu(np.random.default_rng(seed).integers(-2, 3, (dim, dim)), 1)
    short = sieve(skewed, 0.5)
    assert abs(np.linalg.det(short)) == pytest.approx(1)
    np.testing.assert_array_equal(short, np.rint(short))
    products = np.abs(np.triu(short @ short.T, 1))
    assert (2 * products <= np.square(short).sum(axis=1, keepdims=True)).all()


def test_lattice_fit_rejects_a_trapped_descent_and_finds_the_steps_between():
    turn = np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]

    def waves(x):
        return (1 - np.cos(2 * np.pi * (x - 0.5) @ turn.T / 0.03)).sum(axis=1)

    # These span every second bottom, and the last is no bottom at all.
    cells = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [0, 1, -1], [-1, 1, 1], [0.7, 0, 0.3]])
    points = 0.5 + 0.03 * cells @ turn
    bottoms = [Basin(point, 0.0) for point in points[:-1]] + [Basin(points[-1], 2.6)]
    steps = fit_lattice(bottoms, Lattice(np.empty((0, 3))), 0.015, 3, state_of(np.sum, [0] * 3))
    basis = drive(steps, waves).basis @ turn.T / 0.03
    np.testing.assert_allclose(basis, np.rint(basis), atol=1e-9)
    assert abs(np.linalg.det(basis)) == pytest.approx(1)


def test_lattice_points_near_a_face_stay_on_the_lattice():
    basis = 0.03 * np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    origin, targets = np.full(4, 0.5), np.random.default_rng(1).uniform(size=(200, 4))
    targets[:, 0] = 1
    points = Lattice(basis).place(Space.unit_box(4), origin, targets)
    cells = (points - origin) @ np.linalg.inv(basis)
    assert ((points >= 0) & (points <= 1)).all()
    assert np.mean(np.abs(cells - np.rint(cells)).max(axis=1) < 1e-9) > 0.95
