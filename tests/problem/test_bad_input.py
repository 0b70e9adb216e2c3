import numpy as np
import pytest
import sympy
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ldpde import LDPDE, Integer, find_roots, least_squares, minimize

UNIT = [(0, 1), (0, 1)]


def never(x):
    pytest.fail("an evaluation was spent")


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        ([(0, 1), (2, 1)], "variable 1.*reversed"),
        (Bounds([0, 2], [1, 1]), "variable 1.*reversed"),
        ([(0, 1), (np.inf, np.inf)], "variable 1.*no finite number"),
        ([(np.nan, 1), (0, 1)], "variable 0.*NaN"),
        ([(0, 1), Integer(0, None)], "variable 1.*finite for an integer"),
        ([(0, 1), (-1e308, 1e308)], "variable 1.*overflows"),
        ([(0, 1), ()], "variable 1"),
        ([(0, 1), (0, 1, 2)], "variable 1"),
        ([(0, 1), (0, 1j)], "variable 1"),
        ([(0, 1), ("low", "high")], "variable 1"),
        ([], "empty"),
        (np.zeros((2, 3)), r"shape \(2, 3\)"),
        (None, "pair of numbers.*None"),
        ({"x": 1}, "pair of numbers for each variable; for variable 'x'"),
        ([(0, 1)] * 2001, "2001 free variables.*limit is 2000"),
    ],
)
def test_bad_bounds(bounds, text):
    with pytest.raises(ValueError, match=text):
        LDPDE().fit(never, bounds)


@pytest.mark.parametrize(
    ("bounds", "options", "text"),
    [
        (UNIT, {"x0": [0.5]}, r"x0 must have shape \(2,\)"),
        (UNIT, {"x0": [[0, 0], [0, 1.5]]}, "variable 1 of point 1"),
        (UNIT, {"x0": [np.nan, 0]}, "variable 0 of point 0"),
        (UNIT, {"integrality": [True]}, "each of the 2 variables"),
        (UNIT, {"integrality": [0, 2]}, "True or False"),
        ([(0, 1), (0.2, 0.8)], {"integrality": True}, "variable 1.*no integer"),
        ([(0, 2**60)], {"integrality": True}, "variable 0.*limit for integers"),
    ],
)
def test_bad_starts_and_integers(bounds, options, text):
    with pytest.raises(ValueError, match=text):
        LDPDE().fit(never, bounds, **options)


@pytest.mark.parametrize(
    ("constraint", "error", "text"),
    [
        ("x < 1", TypeError, "must be a callable"),
        (lambda x: None, TypeError, "real numbers.*None"),
        (lambda x: x[0] < 1, TypeError, "real numbers.*True"),
        (lambda x: 1j, TypeError, "real numbers.*1j"),
        (lambda x: x[2], IndexError, "called with x = "),
        (lambda x: x[x > 0.5], ValueError, "as many values"),
        (LinearConstraint([1, 1, 1], 0, 1), ValueError, "each of the 2 variables"),
        (LinearConstraint([1, np.nan], 0, 1), ValueError, "finite"),
        (LinearConstraint([1, 1], 1, 0), ValueError, "No value meets row 0"),
        (NonlinearConstraint(lambda x: x, [0, 0, 0], 1), ValueError, "gives 2 values"),
        ({"type": "less", "fun": sum}, ValueError, "'eq' or 'ineq'"),
    ],
)
def test_a_bad_constraint_is_named(constraint, error, text):
    with pytest.raises(error, match=rf"(?s)(?=.*constraints\[1\])(?=.*{text})"):
        LDPDE().fit(never, UNIT, constraints=[lambda x: -1, constraint])


def test_a_population_too_large_for_memory():
    with pytest.raises(ValueError, match=r"population_size.*limit is 10000"):
        LDPDE(population_size=10**6).fit(never, UNIT)


@pytest.mark.parametrize("solve", [minimize, least_squares, find_roots])
@pytest.mark.parametrize("bounds", [[(0, 1)], [Integer(0, 1)], [(None, None)]], ids=str)
def test_too_many_variables_are_refused_before_each_is_read(solve, bounds, monkeypatch):
    monkeypatch.setattr("ldpde._problem.variables.bounds._read_table", never)
    with pytest.raises(ValueError, match="10000 free variables"):
        solve(never, bounds * 10_000 + [(3, 3)])


def test_sympy_gets_advice_that_works():
    x, y = sympy.symbols("x y")
    bounds, expression = {"x": (0, 2), "y": (0, 2)}, (x - 1) ** 2 + y
    for call in [
        lambda: minimize(expression, bounds),
        lambda: minimize(lambda v: expression, UNIT),
        lambda: minimize(lambda x, y: x, bounds, jac=[x, y]),
        lambda: minimize(lambda x, y: x, bounds, constraints=x < y),
        lambda: find_roots([x - y, x + y], bounds),
        lambda: find_roots(sympy.Matrix([x - y, x + y]), bounds),
    ]:
        with pytest.raises(TypeError, match=r"sympy.lambdify\(symbols, expression\)"):
            call()
    f = sympy.lambdify([x, y], expression)
    for options in ({"bounds": {x: (0, 2), y: (0, 2)}}, {"bounds": bounds, "x0": {x: 1, y: 1}}):
        with pytest.raises(TypeError, match="got the Symbol x: write 'x'"):
            minimize(f, **options)
    assert minimize(f, bounds, max_evals=500, random_state=0).x.round(4).tolist() == [1, 0]
