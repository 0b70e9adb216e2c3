"""The default search's machinery, each part against a plain formula or a known answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from ldpde._random import Random
from ldpde._search._cma import Cma
from ldpde._search._deflation import deflate
from ldpde._search._tree import Tree
from ldpde._search.basin import Basin
from ldpde._search.funnels.lattice import Lattice, sieve
from ldpde._search.funnels.periods import fit_lattice
from ldpde._search.lockstep import together
from ldpde._search.protocol import Task
from ldpde._search.scheduler import Account, Scheduler
from ldpde._search.terrain import Terrain


def drive(steps, f):
    try:
        points = next(steps)
        while True:
            points = steps.send(f(points))
    except StopIteration as end:
        return end.value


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


def test_deflation_follows_its_formula():
    rng = np.random.default_rng(0)
    points, centers = rng.uniform(size=(50, 3)), rng.uniform(size=(4, 3))
    values, powers = rng.uniform(2, 3, 50), rng.uniform(0.5, 1.5, 4)
    factors = ((0.4 / cdist(points, centers)) ** powers).max(axis=1, initial=1)
    np.testing.assert_allclose(
        deflate(points, values, 2, centers, powers, 0.4), (values - 2) * factors
    )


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
    steps = fit_lattice(bottoms, Lattice(np.empty((0, 3))), 0.015, 3, Random(0))
    basis = drive(steps, waves).basis @ turn.T / 0.03
    np.testing.assert_allclose(basis, np.rint(basis), atol=1e-9)
    assert abs(np.linalg.det(basis)) == pytest.approx(1)


def test_lattice_points_near_a_face_stay_on_the_lattice():
    basis = 0.03 * np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    origin, targets = np.full(4, 0.5), np.random.default_rng(1).uniform(size=(200, 4))
    targets[:, 0] = 1
    points = Lattice(basis).place(origin, targets)
    cells = (points - origin) @ np.linalg.inv(basis)
    assert ((points >= 0) & (points <= 1)).all()
    assert np.mean(np.abs(cells - np.rint(cells)).max(axis=1) < 1e-9) > 0.95


def echo(size, n_steps, finds=False):
    for step in range(n_steps):
        points = (np.arange(size)[:, None] + step) / 100
        np.testing.assert_array_equal((yield points), points[:, 0])
    return finds


def test_together_gives_each_job_its_own_values():
    jobs = [echo(3, 4, "long"), echo(5, 1, "short"), echo(1, 0, "empty")]
    assert drive(together(jobs), lambda x: x[:, 0]) == ["empty", "short", "long"]


def test_together_takes_a_job_only_when_there_is_room():
    jobs = [echo(3, 4, "long"), echo(5, 1, "short"), echo(2, 1, "late")]
    sizes = []

    def f(x):
        sizes.append(len(x))
        return x[:, 0]

    assert drive(together(jobs, width=2), f) == ["short", "late", "long"]
    assert sizes == [8, 5, 3, 3]


class Stage:
    promise = 1.0

    def __init__(self, finds):
        self.finds, self.n_jobs = finds, 0

    def next_job(self, n_running):
        self.n_jobs += 1
        return echo(7, 10, self.finds)


@pytest.mark.parametrize("batch_size", [None, 5, 64])
@pytest.mark.parametrize(("finds", "low", "high"), [(False, 0.8, 1.25), (True, 5, np.inf)])
def test_the_stage_that_finds_gets_the_budget(batch_size, finds, low, high):
    task = Task(1, Random(0), int, np.empty((0, 1)), np.zeros(1), batch_size=batch_size)
    terrain, stages = Terrain(task), [Stage(finds), Stage(False)]
    scheduler = Scheduler(terrain, [Account(stage) for stage in stages])

    def f(points):
        assert batch_size in (None, len(points))
        terrain.spent += len(points)
        return points[:, 0].copy()

    while terrain.spent < 40_000:
        drive(scheduler.advance(), f)
    assert low < stages[0].n_jobs / stages[1].n_jobs < high
    assert stages[1].n_jobs > 3
