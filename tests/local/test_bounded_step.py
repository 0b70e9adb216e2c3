"""The compiled Levenberg-Marquardt step against plain linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ldpde._local.roots._bounded_step import bounded_step


@settings(max_examples=40)
@given(m=st.integers(1, 7), n=st.integers(1, 7), seed=st.integers(0, 1000))
def test_step(m, n, seed):
    rng = np.random.default_rng(seed)
    jacobian, residuals, centre = rng.normal(size=(m, n)), rng.normal(size=m), np.full(n, 0.5)
    newton = -np.linalg.lstsq(jacobian, residuals, rcond=None)[0]
    residuals *= 0.1 / np.linalg.norm(newton)
    newton *= 0.1 / np.linalg.norm(newton)
    assert_allclose(bounded_step(jacobian, residuals, centre, 1), newton, atol=1e-9)

    damped = bounded_step(jacobian, residuals, centre, 0.01)
    assert 0.0099 < np.linalg.norm(damped) <= 0.011
    gradient = jacobian.T @ (jacobian @ damped + residuals)
    assert_allclose(
        gradient / np.linalg.norm(gradient), -damped / np.linalg.norm(damped), atol=1e-7
    )

    x = rng.uniform(size=n)
    assert np.abs(x + bounded_step(jacobian, 100 * residuals, x, 10) - 0.5).max() <= 0.5


def test_free_variables_make_up_for_one_at_its_face():
    move = bounded_step(np.ones((1, 2)), np.array([-0.6]), np.array([0.9, 0.1]), 1)
    assert_allclose(move, [0.1, 0.5])


def test_wrong_shapes_raise():
    with pytest.raises(ValueError, match="needs 2 residuals"):
        bounded_step(np.ones((2, 2)), np.ones(3), np.ones(2), 1)
