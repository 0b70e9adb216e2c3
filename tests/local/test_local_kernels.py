"""The compiled parts of the local methods, against plain formulas and known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from ldpde._common.random import Random
from ldpde._local._cma import Cma
from ldpde._local._quasi_newton import QuasiNewton
from ldpde._local._tree import Tree
from ldpde._local.basin import Basin, BasinIndex
from ldpde._search.minima._deflation import deflate


@given(st.integers(1, 4), st.integers(1, 300), st.integers(1, 5), st.booleans(), st.integers(0, 99))
def test_tree_agrees_with_all_distances(dim, n, k, is_sorted_grid, seed):
    rng = np.random.default_rng(seed)
    points, queries = rng.uniform(size=(n, dim)), rng.uniform(size=(7, dim))
    if is_sorted_grid:
        points = np.sort(points, axis=0).round(2)
    tree, is_removed = Tree(dim), rng.uniform(size=n) < 0.3
    for point, removed in zip(points, is_removed, strict=True):
        node = tree.insert(point)
        if removed:
            tree.remove(node)
    every = np.where(is_removed, np.inf, cdist(queries, points, "sqeuclidean"))
    every = np.hstack([every, np.full((7, k), np.inf)])
    nodes, squared = tree.query(queries, k)
    np.testing.assert_allclose(squared, np.sort(every)[:, :k])
    np.testing.assert_allclose(np.take_along_axis(every, nodes, axis=1), squared)
    assert tree.nearest(queries[0])[1] == squared[0, 0]


def test_wrong_shapes_raise():
    cma = Cma(Random(0), np.zeros(2), 0.1, 6)
    for call in (
        lambda: Tree(2).insert(np.zeros(3)),
        lambda: Tree(2).query(np.zeros((1, 3)), 1),
        lambda: Tree(2).nearest(np.zeros(1)),
        lambda: cma.tell(np.zeros(5)),
        lambda: deflate(np.zeros((2, 2)), np.zeros(1), 0, np.zeros((1, 2)), np.ones(1), 1),
    ):
        with pytest.raises(ValueError, match=r"expected|shapes"):
            call()


def test_cma_learns_a_rotated_ellipsoid():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    cma = Cma(Random(0), np.full(6, 0.9), 0.2, 10)
    for _ in range(500):
        cma.tell(np.square((cma.ask() - 0.4) @ turn) @ np.logspace(0, 6, 6))
    np.testing.assert_allclose(cma.mean, 0.4, atol=1e-7)


@pytest.mark.parametrize("dim", [3, 120])
def test_cma_stays_in_the_box_and_reaches_its_face(dim):
    goal = np.linspace(-0.2, 0.8, dim)
    cma = Cma(Random(1), np.full(dim, 0.5), 0.2, 20)
    for _ in range(60 + 6 * dim):
        points = cma.ask()
        assert ((points >= 0) & (points <= 1)).all()
        cma.tell(np.square(points - goal).sum(axis=1))
    np.testing.assert_allclose(cma.best_point, goal.clip(0, 1), atol=1e-3)


def test_quasi_newton_refuses_the_wrong_number_of_values():
    with pytest.raises(ValueError, match="expected 2 values, got 1"):
        QuasiNewton([0.5, 0.5], 1.0, 0.1, 1e-9, 1e-9).tell(np.zeros(1))


def test_the_index_finds_the_nearest_after_many_removals():
    rng = np.random.default_rng(0)
    basins = [Basin(point, 0.0) for point in rng.random((300, 3))]
    index = BasinIndex(3, basins)
    for basin in basins[20:]:
        index.discard(basin)
    for query in rng.random((20, 3)):
        nearest = min(basins[:20], key=lambda basin: np.linalg.norm(basin.point - query))
        assert index.nearest(query)[0] is nearest
