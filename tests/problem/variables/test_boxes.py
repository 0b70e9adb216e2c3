import numpy as np
import pytest
from checks import SQUARE, WELLS, Watched, assert_each_once, fit, wells
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds

quickly = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize(
    "make_bounds",
    [
        lambda: (-2, 3),
        lambda: np.array([[-2, 3]]),
        lambda: Bounds(-2, 3),
        lambda: zip([-2], [3], strict=True),
    ],
)
def test_every_form_of_bounds_gives_the_same_run(make_bounds):
    found = fit(wells, make_bounds()).optima_
    assert_each_once(found, [-1, 1])
    assert np.array_equal(found, fit(wells, [(-2, 3)]).optima_)


def test_a_variable_whose_bounds_meet_is_fixed():
    f = Watched(wells)
    assert_each_once(fit(f, [(0.3, 0.3), (-2, 2)]).optima_, [(0.3, -1), (0.3, 1)])
    assert (f.points[:, 0] == 0.3).all()


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_a_box_with_nothing_free_costs_one_evaluation(strategy):
    found = fit(wells, [(2, 2), (1, 1)], strategy=strategy)
    assert (found.optima_.tolist(), found.values_.tolist(), found.n_evals_) == ([[2, 1]], [9], 1)


@pytest.mark.parametrize(
    ("scale", "shift", "atol"),
    [((1e-9, 1e9), 0, 1e-5), (1, (1e6, -1e6), 1e-5), (1, (1e9, -1e9), 1e-4), (1e-3, 1e6, 1e-4)],
)
def test_odd_boxes_hold_the_optima_of_a_tidy_one(scale, shift, atol):
    found = fit(lambda x: wells((x - shift) / scale), (SQUARE.T * scale + shift).T)
    assert_each_once((found.optima_ - shift) / scale, WELLS, atol)


@pytest.mark.parametrize(
    ("factor", "offset", "atol"),
    [(1, 1e6, 1e-4), (1, -1e9, 3e-3), (1e-9, 0, 1e-5), (1e9, 0, 1e-5), (1e-9, 1, 3e-3)],
)
def test_the_offset_and_scale_of_f_change_neither_global_nor_local_optima(factor, offset, atol):
    def tilted(x):  # the wells at y = -1 lie 0.04 higher
        return wells(x) + 0.01 * (x[:, 1] - 1) ** 2 * (x[:, 1] + 2)

    found = fit(lambda x: offset + factor * tilted(x), SQUARE)
    assert_each_once(found.optima_, [(-1, 1), (1, 1)], atol)
    assert_each_once(found.local_optima_, [(-1, -1), (1, -1)], 0.1)


@quickly
@given(
    st.lists(st.floats(-9, 9), min_size=3, max_size=3),
    st.lists(st.floats(-1e4, 1e4), min_size=3, max_size=3),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_shifting_or_scaling_f_or_the_box_leaves_the_optima(exponents, shifts, maximize, seed):
    *scale, factor = 10.0 ** np.array(exponents)
    *shift, offset = np.array(shifts) * [*scale, factor]
    sign = -1 if maximize else 1
    found = fit(
        lambda x: sign * (offset + factor * wells((x - shift) / scale)),
        (SQUARE.T * scale + shift).T,
        maximize=maximize,
        random_state=seed,
    )
    assert_each_once((found.optima_ - shift) / scale, WELLS, 1e-4)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x: -(x * x).sum(axis=1), 0.7 * WELLS),
        (lambda x: (x[:, 1] - 0.2) ** 2 - x[:, 0] ** 2, [(-0.7, 0.2), (0.7, 0.2)]),
        (lambda x: np.sqrt(0.7 - x[:, 0]) + (x[:, 1] ** 2 - 0.25) ** 2, [(0.7, -0.5), (0.7, 0.5)]),
    ],
)
def test_optima_on_faces_and_corners(f, expected):
    f = Watched(f)
    assert_each_once(fit(f, [(-0.7, 0.7)] * 2).optima_, expected)
    assert np.abs(f.points).max() == 0.7


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(quickly, max_examples=50)
@given(
    st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.floats(0, 1e3), st.booleans()), min_size=1, max_size=4
    ),
    st.integers(1, 1001),
    st.sampled_from([{}, {"strategy": "paper"}, {"noisy": True}, {"early_stopping": False}]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_f_is_never_called_outside_the_box_or_the_budget(variables, budget, how, limited, seed):
    low, width, whole = map(np.array, zip(*variables, strict=True))
    high = low + width + 1.001 * whole
    middle = (low + high) / 2
    f = Watched(lambda x: -np.abs(x - middle).sum(axis=1))  # best in every corner
    found = fit(
        f,
        np.c_[low, high],
        integrality=whole,
        constraints=[lambda x: x[0] - middle[0] - 0.5] * limited,
        max_evals=budget,
        random_state=seed,
        **how,
    )
    seen = f.points
    assert len(seen) == found.n_evals_ <= budget
    assert ((low <= seen) & (seen <= high)).all()
    assert (seen[:, whole] % 1 == 0).all()
    assert not limited or (seen[:, 0] - middle[0] - 0.5 <= 0).all()
    assert len(found.optima_) >= 1


@pytest.mark.parametrize("strategy", ["auto", "paper"])
@pytest.mark.parametrize("x0", [[0.1, 1 / 3], [[0.1, 1 / 3], [-1.7, 2.0], [1e-17, 0.3]]])
def test_x0_joins_the_first_sample_to_the_last_bit(x0, strategy):
    f = Watched(wells)
    fit(f, SQUARE, x0=x0, strategy=strategy, max_evals=500)
    assert all(point in f.batches[0].tolist() for point in np.atleast_2d(x0).tolist())


def test_x0_leads_to_an_optimum_that_no_sample_would_meet():
    def needle(x):
        return np.minimum(1 + wells(x), 1e10 * ((x - 0.3) ** 2).sum(axis=1))

    assert_each_once(fit(needle, SQUARE, x0=[0.3 + 2e-6, 0.3]).optima_, [0.3, 0.3], 1e-7)
