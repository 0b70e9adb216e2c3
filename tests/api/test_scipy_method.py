"""`minimize` as a method of `scipy.optimize.minimize`."""

import io

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from support import BOX, HIMMELBLAU_MINIMA, Counted, himmelblau, in_order

import ldpde


def wells(x):
    return np.sum((x**2 - 1) ** 2)


def through_scipy(f=wells, x0=(0.5, 0.5), bounds=((-2, 2),) * 2, options=None, **keywords):
    options = {"random_state": 0, **(options or {})}
    return scipy.optimize.minimize(
        f, x0, method=ldpde.minimize, bounds=bounds, options=options, **keywords
    )


def test_minimize_serves_as_a_method_for_scipy():
    seen = []
    result = scipy.optimize.minimize(
        lambda x, offset: himmelblau(x) + offset,
        [0.0, 0.0],
        args=(1.0,),
        method=ldpde.minimize,
        bounds=scipy.optimize.Bounds(-6, 6),
        callback=lambda xk: seen.append(xk),
        options={"maxfev": 30_000, "random_state": 0},
    )
    assert_allclose(in_order(result.optima), HIMMELBLAU_MINIMA, atol=1e-3)
    assert result.fun == pytest.approx(1)
    assert seen[-1].shape == (2,)


def test_scipys_other_callback_and_its_constraints():
    def stop(intermediate_result):
        if intermediate_result.nfev > 200:
            raise StopIteration

    result = scipy.optimize.minimize(
        himmelblau,
        [1.0, 1.0],
        method=ldpde.minimize,
        bounds=BOX,
        constraints={"type": "ineq", "fun": lambda x: x[0]},
        callback=stop,
        options={"random_state": 0},
    )
    assert result.stop_reason == "callback"
    assert (result.optima[:, 0] >= 0).all()


def test_scipy_needs_no_bounds():
    result = through_scipy(bounds=None)
    assert sorted(result.optima.round(4).tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    with pytest.raises(ValueError, match="bounds are required"):
        ldpde.minimize(wells, None)


@pytest.mark.parametrize("bounds", [[(-2, 2)], np.array([[-2, 2]]), (-2, 2), ldpde.Real(-2, 2)])
def test_one_pair_of_bounds_holds_for_every_variable(bounds):
    assert through_scipy(x0=[0.5] * 3, bounds=bounds).optima.shape == (8, 3)


def test_bounds_and_x0_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="x0 has 3 variables, but bounds has 2"):
        through_scipy(pytest.fail, x0=[0.5] * 3)


def test_x0_is_moved_into_the_bounds():
    f = Counted(wells)
    through_scipy(f, x0=[5, 0.5], options={"maxfev": 10})
    assert f.points[0].tolist() == [2, 0.5]


def test_named_bounds():
    result = through_scipy(lambda a, b: wells(np.r_[a, b]), bounds={"a": (0, 2), "b": (-2, 2)})
    assert (result.names, len(result.optima)) == (("a", "b"), 2)


def test_scipys_cache_does_not_hide_the_noise():
    f = Counted(lambda x: (wells(x) + 0.1 * rng.normal(), 4 * x * (x**2 - 1)))
    rng = np.random.default_rng(0)
    result = through_scipy(f, jac=True, options={"noisy": True})
    assert sorted(result.optima.round().tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert len(f.points) == result.nfev


def test_the_type_of_a_constraint_may_be_in_capitals():
    result = through_scipy(constraints={"type": "INEQ", "fun": lambda x: x[0]})
    assert sorted(result.optima.round(3).tolist()) == [[1, -1], [1, 1]]


def test_only_true_stops_the_search():
    log = io.StringIO()
    assert through_scipy(callback=lambda xk: log.write(f"{xk}\n")).stop_reason == "converged"
    assert through_scipy(callback=lambda xk: xk[0] < 9).stop_reason == "callback"


def test_the_annotations_of_a_callback_are_not_evaluated():
    def stop(intermediate_result: "OnlyForTypeCheckers") -> bool:  # noqa: F821
        return intermediate_result.nfev > 0

    assert through_scipy(callback=stop).stop_reason == "callback"


@pytest.mark.parametrize(
    ("keywords", "name"), [({"options": {"maxiter": 100}}, "maxiter"), ({"hess": np.diag}, "hess")]
)
def test_an_option_that_is_ignored_gets_a_warning(keywords, name):
    with pytest.warns(scipy.optimize.OptimizeWarning, match=f"'{name}' is ignored") as caught:
        assert len(through_scipy(**keywords).optima) == 4
    assert caught[0].filename == __file__
