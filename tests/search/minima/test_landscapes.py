import numpy as np
import pytest
from checks import SQUARE, WELLS, assert_each_once, fit, wells


@pytest.mark.parametrize("strategy", ["auto", "paper"])
@pytest.mark.parametrize(("bad", "sign"), [(np.nan, 1), (np.inf, 1), (np.nan, -1), (-np.inf, -1)])
def test_a_broken_region_is_counted_and_reported_once(bad, sign, strategy):
    failures = []

    def f(x):
        broken = x.sum(axis=1) > 1
        failures.append(broken.sum())
        return np.where(broken, bad, sign * wells(x))

    with pytest.warns(RuntimeWarning, match="ranked worst") as caught:
        found = fit(f, SQUARE, maximize=sign < 0, strategy=strategy, max_evals=20_000)
    assert_each_once(found.optima_, WELLS[:3], 1e-3)
    assert len(caught) == 1
    assert found.n_failed_ == sum(failures) > 0
    assert f"in {found.n_failed_} of" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:f returned NaN")
def test_f_may_be_defined_in_a_thousandth_of_the_box():
    found = fit(lambda x: np.where(np.abs(x).max(axis=1) < 1.6, wells(x), np.nan), [(-50, 50)] * 2)
    assert_each_once(found.optima_, WELLS, 1e-4)


def test_two_optima_a_ten_thousandth_of_the_box_apart_are_two():
    pair = np.array([(0.4, 0.6), (0.4001, 0.6)])
    found = fit(lambda x: ((x[:, None] - pair) ** 2).sum(axis=2).min(axis=1), [(0, 1)] * 2)
    assert_each_once(found.optima_, pair, 1e-6)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1e6 * (x[:, 0] - x[:, 1]) ** 2 + (x[:, 0] + x[:, 1] - 2) ** 2,
        lambda x: 1e4 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2,
    ],
)
def test_a_long_thin_valley_is_one_optimum(f):
    found = fit(f, SQUARE)
    assert_each_once(found.optima_, [1, 1], 1e-3)
    assert found.result_.isolated


def test_kinks_at_the_optima():
    assert_each_once(fit(lambda x: np.abs(x * x - 1).sum(axis=1), SQUARE).optima_, WELLS)


@pytest.mark.parametrize(
    "f",
    [
        pytest.param(lambda x: np.zeros(len(x)), id="constant"),
        pytest.param(lambda x: np.maximum((x * x).sum(axis=1) - 1, 0), id="plateau"),
        pytest.param(lambda x: ((x * x).sum(axis=1) - 1) ** 2, id="ring"),
        pytest.param(lambda x: (x[:, 0] - 1) ** 2, id="ignored variable"),
    ],
)
def test_optima_that_are_not_isolated_end_the_search_promptly(f):
    with pytest.warns(RuntimeWarning, match="not isolated"):
        found = fit(f, SQUARE)
    assert found.stop_reason_ == "not_isolated"
    assert found.n_evals_ < 20_000
    assert 1 <= len(found.optima_) <= 200
    assert f(found.optima_).max() < 1e-6


@pytest.mark.parametrize("dim", [100, 1000])
def test_many_variables(dim):
    centre = np.linspace(-0.5, 0.5, dim)
    found = fit(lambda x: ((x - centre) ** 2).sum(axis=1), [(-1, 1)] * dim, max_evals=30 * dim)
    assert_each_once(found.optima_, centre, 1e-4)


def test_walls_far_from_the_optima_do_not_make_a_local_one_global():
    def tilted(x):  # the wells at y = -1 lie 0.04 higher; the walls reach 1e8
        return wells(x) + 0.01 * (x[:, 1] - 1) ** 2 * (x[:, 1] + 2)

    assert_each_once(fit(tilted, [(-100, 100)] * 2).optima_, [(-1, 1), (1, 1)])


def test_a_plateau_above_the_optima_leaves_them_isolated():
    found = fit(lambda x: np.minimum(wells(x), 0.1), SQUARE)
    assert_each_once(found.optima_, WELLS)
    assert found.result_.isolated
