import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from ldpde._local.sqp._hessian import lagrangian_hessian
from ldpde._local.sqp._quadratic import QuadraticProgram


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(0, 9), st.sampled_from([1, 1e-7]))
def test_a_quadratic_program_meets_the_conditions_of_optimality(seed, dim, rows, curvature):
    rng = np.random.default_rng(seed)
    root, normals = rng.normal(size=(dim + 1, dim)), rng.normal(size=(rows, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    limits, is_equality = rng.normal(0.3, 0.5, rows), rng.random(rows) < 0.2
    normals[1:2], limits[1:2] = normals[:1], limits[:1]  # a row that is given twice
    hessian, gradient, ones = curvature * root.T @ root, rng.normal(size=dim), np.ones(dim)
    program = QuadraticProgram(rows, dim)
    solution = program(hessian, gradient, normals, limits, is_equality, -ones, ones)
    peer = linprog(gradient, normals, limits, normals[is_equality], limits[is_equality], (-1, 1))
    assert (solution is not None) == peer.success
    if solution is not None:
        step, multipliers = solution
        excess = np.r_[normals @ step - limits, np.abs(step) - 1]
        forces = multipliers @ np.vstack([normals, np.eye(dim)])
        assert_allclose(gradient + hessian @ step + forces, 0, atol=1e-6)
        assert excess.max() < 1e-10
        assert_allclose(excess[:rows][is_equality], 0, atol=1e-10)
        assert_allclose(multipliers * excess, 0, atol=1e-9)
        assert (multipliers[:rows][~is_equality] >= -1e-9).all()


def test_the_hessian_follows_the_latest_multipliers():
    steps, of_f, of_row = np.eye(2), np.diag([1.0, 2.0]), np.diag([4.0, 1.0])
    moves = [(step, np.array([of_f @ step, of_row @ step])) for step in steps]
    for multiplier in 0.0, 3.0:
        hessian = lagrangian_hessian(moves, np.array([1, multiplier]), np.ones(2), 1.0, None)
        assert_allclose(hessian, of_f + multiplier * of_row)
