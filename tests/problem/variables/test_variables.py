"""Named, logarithmic and periodic variables."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ldpde import LDPDE, Integer, Real, baselines, least_squares, minimize
from ldpde._problem.variables.box import Box

TURN = 2 * np.pi
PLANE = {"a": (-2, 2), "b": (-2, 2)}
KINDS = [
    (-2, 3),
    (1, 1),
    Real(-1, 4),
    Integer(-3, 3),
    Real(1e-4, 1e2, log=True),
    Real(-1, 2, periodic=True),
]


def wells(a, b):
    return (a * a - 1) ** 2 + (b * b - 1) ** 2


def never(a, b):
    pytest.fail("an evaluation was spent")


def rounded(result, digits=4):
    return sorted(result.optima.round(digits).tolist())


@settings(max_examples=25)
@given(
    kinds=st.lists(st.sampled_from(KINDS), max_size=3),
    seed=st.integers(0, 2**32),
    vectorized=st.booleans(),
    strategy=st.sampled_from(["auto", "paper"]),
    constrained=st.booleans(),
    has_jac=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_naming_changes_no_evaluation(kinds, seed, vectorized, strategy, constrained, has_jac):
    kinds = [*kinds, (0, 1)]
    names = ["z", "rate", "not a word", "a"][: len(kinds)]

    def evaluations(bounds, spell):
        seen = []

        def f(x):
            seen.extend(np.atleast_2d(x).tolist())
            return np.sum(np.sin(3 * x) + 0.1 * x, axis=-1)

        constraints = [spell(lambda x: np.sum(x, axis=-1) - 4.5)] * constrained
        options = {"strategy": strategy, "vectorized": vectorized, "constraints": constraints}
        options["jac"] = spell(lambda x: 3 * np.cos(3 * x) + 0.1) if has_jac else None
        result = minimize(spell(f), bounds, max_evals=250, random_state=seed, **options)
        return seen, result.optima.tolist()

    def by_name(function):
        return lambda **named: function(np.stack([named[name] for name in names], -1) * 1.0)

    named = evaluations(dict(zip(names, kinds, strict=True)), by_name)
    assert named[0]
    assert named == evaluations(kinds, lambda function: function)


@settings(max_examples=12)
@given(
    seam=st.sampled_from([0, np.pi / 3, np.pi / 3 + 1e-7, -np.pi]) | st.floats(-10, 10),
    seed=st.integers(0, 2**32),
)
def test_moving_the_seam_changes_no_answer(seam, seed):
    def f(angle, y):
        return np.cos(3 * angle) + (y - np.sin(angle)) ** 2

    bounds = {"angle": Real(seam, seam + TURN, periodic=True), "y": (-2, 2)}
    result = minimize(f, bounds, vectorized=True, random_state=seed)
    angles, y = result.optima.T
    assert result.success
    assert ((seam <= angles) & (angles < seam + TURN)).all()
    assert_allclose(np.sort(angles % TURN), np.array([1, 3, 5]) * np.pi / 3, atol=1e-4)
    assert_allclose(y, np.sin(angles), atol=1e-4)
    assert not result.local_converged.any()


def test_three_angles_have_27_optima():
    bounds = [Real(0, TURN, periodic=True)] * 3
    options = {"maximize": True, "vectorized": True, "random_state": 0}
    result = minimize(lambda x: np.cos(3 * x).sum(axis=1), bounds, **options)
    thirds = (result.optima * 3 / TURN).round() % 3
    assert len(result.optima) == len(np.unique(thirds, axis=0)) == 27


@pytest.mark.parametrize(
    "search",
    [
        LDPDE(strategy="paper", max_evals=4000, population_size=40),
        LDPDE(noisy=True),
        baselines.NCDE(max_evals=4000, population_size=60),
    ],
    ids=["paper", "noisy", "baseline"],
)
def test_every_search_reports_an_optimum_on_the_seam_once(search):
    search.set_params(random_state=0, vectorized=True)
    search.fit(lambda x: -np.cos(2 * x[:, 0]), Real(0, TURN, periodic=True))
    assert_allclose(np.sort(np.cos(search.optima_[:, 0])), [-1, 1], atol=1e-4)
    assert not search.local_converged_.any()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("solve", [minimize, least_squares])
def test_a_jump_of_the_projection_makes_no_local_optimum(solve, seed):
    # The feasible angles run from 210 to 330 degrees, and the cosine rises all the way.
    options = {"keep": "all", "max_evals": 3000, "vectorized": True, "random_state": seed}
    bounds = {"t": Real(0, TURN, periodic=True)}
    result = solve(
        lambda t: 2 + np.cos(t), bounds, constraints=lambda t: np.sin(t) + 0.5, **options
    )
    assert_allclose(np.degrees(result.optima), [[210]])


def test_the_nearest_optimum_may_lie_across_the_seam():
    bounds = Real(0, 360, periodic=True)
    search = LDPDE(random_state=0).fit(lambda x: -np.cos(np.radians(x[0] - 10)), bounds)
    assert_allclose(search.transform([[350], [40]]), [[20], [30]], atol=1e-3)


def test_a_log_range_is_searched_by_decades():
    seen = []

    def f(rate):
        seen.append(rate)
        return np.sin(np.pi * np.log10(rate) / 4) ** 2

    result = minimize(f, {"rate": Real(1e-10, 1e6, log=True)}, random_state=0)
    assert_allclose(np.sort(result.optima[:, 0]), [1e-8, 1e-4, 1, 1e4], rtol=1e-4)
    assert 1e-10 <= min(seen) < max(seen) <= 1e6


@given(exponents=st.lists(st.floats(-300, 300), min_size=2, max_size=2), unit=st.floats(0, 1))
def test_a_log_range_reaches_its_bounds_and_never_passes_them(exponents, unit):
    low, high = sorted(10.0**exponent for exponent in exponents)
    box = Box([Real(low, high, log=True), (0, 1)])
    first, inner, last = box.to_user(np.tile([[0], [unit], [1]], box.dim).astype(float))[:, 0]
    assert low == first <= inner <= last == high
    assert_array_equal(box.from_linear(box.linear_bounds.T), box.bounds.T)


def test_what_the_box_tells_the_searches():
    box = Box(KINDS)
    assert_allclose(box.space.zero, [0.4, 0.2, np.nan, np.nan, np.nan])
    assert_allclose(box.period, [0, 0, 0, 0, 2 / 3])
    assert_allclose(box.space.offset[:2], [0.4, 0.2])
    unit, step = np.full((1, 5), 0.3), 1e-7
    point, moved = box.to_user(unit), box.to_user(unit + step)
    smooth = [0, 1, 3, 4]
    slopes = (moved - point)[:, box.is_free] / step
    assert_allclose(box.stretch(point)[:, smooth], slopes[:, smooth], rtol=1e-5)
    assert_allclose(box.to_unit(point)[:, smooth], 0.3)
    assert_allclose(box.to_user(unit + box.period), point)
    assert Box([(0, 1), Integer(0, 1)]).description() == {}
    assert Box({"k": KINDS[4], "t": KINDS[5]}).description() == {
        "names": ["k", "t"],
        "log": [0],
        "periodic": [1],
    }


def test_iterators_are_read_once():
    kinds = iter([Real(0.5, 2), (0.5, 2)])
    result = minimize(np.sum, kinds, integrality=iter([False, True]), random_state=0)
    assert result.x.tolist() == [0.5, 1]


def test_integers_arrive_as_integers():
    seen = set()
    minimize(lambda n, a: seen.add((type(n), type(a))) or n + a, {"n": Integer(1, 3), "a": (0, 1)})
    assert seen == {(int, np.float64)}
    seen.clear()
    minimize(lambda n: seen.add(n.dtype.kind) or n, {"n": Integer(1, 3)}, vectorized=True)
    assert seen == {"i"}


@pytest.mark.parametrize(
    "f",
    [
        lambda p, q, a: (a - p + q) ** 2,
        lambda a, p, q: (a - p + q) ** 2,
        lambda p, a, q: (a - p + q) ** 2,
        lambda p, /, *, q, a: (a - p + q) ** 2,
        lambda *data, a: (a - data[0] + data[1]) ** 2,
        lambda p, q, **named: (named["a"] - p + q) ** 2,
        functools.partial(lambda scale, a, p, q: scale * (a - p + q) ** 2, 2),
    ],
)
def test_args_go_to_the_parameters_that_are_not_variables(f):
    result = minimize(f, {"a": (0, 5)}, args=(3, 1), max_evals=200, random_state=0)
    assert result.x == pytest.approx([2], abs=1e-4)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda a, b: -a,
        lambda b, a: [-a, b - 5],
        {"type": "ineq", "fun": lambda a, b, least: a - least, "args": (0,)},
        NonlinearConstraint(lambda a, b: a, 0, np.inf),
        NonlinearConstraint(lambda a, b: a, 0, np.inf, jac=lambda a, b: {"b": 0, "a": 1}),
        LinearConstraint([[1, 0]], 0, np.inf),
    ],
)
def test_constraints_are_called_as_f_is(constraint):
    result = minimize(wells, PLANE, constraints=constraint, random_state=0)
    assert rounded(result) == [[1, -1], [1, 1]]


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("container", [dict, pd.Series])
def test_a_gradient_by_name_needs_only_the_variables_that_have_a_slope(container, paired):
    points = []

    def f(a, b, n, fixed):
        return (a * a - 1) ** 2 + (b - fixed) ** 2 + n

    def jac(a, b, n, fixed):
        points.append(a)
        return container({"b": 2 * (b - fixed), "a": 4 * a * (a * a - 1)})

    def both(**named):
        return f(**named), jac(**named)

    bounds = PLANE | {"n": Integer(0, 1), "fixed": (0.5, 0.5)}
    function, jac_option = (both, True) if paired else (f, jac)
    result = minimize(function, bounds, jac=jac_option, max_evals=400, random_state=0)
    assert rounded(result) == [[-1, 0.5, 0, 0.5], [1, 0.5, 0, 0.5]]
    assert result.njev == len(points) > 0


def test_a_missing_derivative_is_no_failed_evaluation():
    with pytest.raises(ValueError, match="no derivative for variable 'b'"):
        minimize(wells, PLANE, jac=lambda a, b: {"a": a}, on_error="nan")


def test_a_wrong_derivative_is_named():
    with pytest.warns(RuntimeWarning, match="for variable 'b'"):
        minimize(wells, PLANE, jac=lambda a, b: [4 * a * (a * a - 1), 7], max_evals=200)


def test_a_text_is_no_flag():
    with pytest.raises(TypeError, match="periodic must be True or False"):
        Real(0, 1, periodic="False")


def test_workers_get_named_variables():
    f = lambda a, b: (a * a - 1) ** 2 + b * b  # noqa: E731
    options = {"max_evals": 150, "random_state": 0}
    assert_array_equal(minimize(f, PLANE, n_jobs=2, **options).x, minimize(f, PLANE, **options).x)


@pytest.mark.parametrize(
    ("x0", "expected"),
    [
        ({"b": 0.3, "a": 0.1}, [[0.1, 0.3]]),
        ({"b": [0.3, 0.4], "a": 0.1}, [[0.1, 0.3], [0.1, 0.4]]),
        ([{"b": 0.3, "a": 0.1}, (0.5, 0.6)], [[0.1, 0.3], [0.5, 0.6]]),
        (pd.DataFrame({"value": [9], "b": [0.3], "a": [0.1]}), [[0.1, 0.3]]),
        (pd.Series({"b": 0.3, "a": 0.1}), [[0.1, 0.3]]),
        ([0.1, 0.3], [[0.1, 0.3]]),
    ],
)
def test_x0_by_name(x0, expected):
    with LDPDE(random_state=0).start(PLANE, x0=x0) as search:
        assert search.ask()[: len(expected)].tolist() == expected


def test_x0_of_each_kind_is_evaluated_exactly():
    bounds = [Real(1e-9, 1, log=True), Real(0, 360, periodic=True)]
    with LDPDE(random_state=0).start(bounds, x0=[[3e-7, 0.1], [1, -10], [1e-9, 360]]) as search:
        assert search.ask()[:3].tolist() == [[3e-7, 0.1], [1, 350], [1e-9, 0]]


@pytest.mark.parametrize(
    ("change", "options", "text"),
    [
        ({"b": Real(0, 1, log=True)}, {}, "variable 'b'.*positive"),
        ({"b": Real(1, 2, log=True, periodic=True)}, {}, "variable 'b'.*both"),
        ({"b": Real(1, 2, log=True)}, {"integrality": True}, "variable 'b'.*integrality"),
        ({"b": Real(2, 1)}, {}, "variable 'b'.*reversed"),
        ({"b": Real("low", 1)}, {}, "variable 'b'"),
        ({"b": Real(0, np.inf, periodic=True)}, {}, "variable 'b'.*finite"),
        ({"b": Integer(0.2, 0.8)}, {}, "variable 'b'.*no integer"),
        ({"b": 3}, {}, "variable 'b'"),
        ({"c": (0, 1)}, {}, r"variable 'c', but f takes \(a, b\)"),
        ({1: (0, 1)}, {}, "must be strings"),
        ({}, {"args": (1,)}, "no room for"),
        ({}, {"jac": lambda x: x}, r"variable 'a', but jac takes \(x\)"),
        ({}, {"constraints": lambda a: a}, r"variable 'b', but constraints\[0\] takes"),
        ({}, {"x0": {"a": 0}}, "no value for variable 'b'"),
        ({}, {"x0": {"a": 0, "b": 0, "c": 0}}, "x0 names 'c'"),
        ({}, {"x0": {"a": 0, "b": 3}}, "variable 'b' of point 0"),
        ({}, {"x0": {"a": [0, 1], "b": [0, 1, 2]}}, "equally many"),
    ],
)
def test_a_bad_specification_names_its_variable(change, options, text):
    with pytest.raises((TypeError, ValueError), match=text):
        minimize(never, PLANE | change, **options)


def test_a_parameter_without_bounds_is_named():
    with pytest.raises(TypeError, match=r"missing.*'b'"):
        minimize(never, {"a": (0, 1)})


def test_an_exception_names_the_values():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda n: 1 / n, {"n": Integer(0, 0)})
    assert "f was called with n=0" in caught.value.__notes__


def test_names_reach_the_estimator_and_survive_a_pickle():
    search = pickle.loads(pickle.dumps(LDPDE(random_state=0).fit(wells, PLANE)))
    assert search.result_.names == ("a", "b")
    shuffled = search.result_.to_frame()[["b", "value", "a"]]
    assert search.predict(shuffled).tolist() == [0, 1, 2, 3]
