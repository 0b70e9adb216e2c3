import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldpde.cec2013 import ACCURACIES, Problem, _basic, _placement, peak_ratio, success_rate

ioh = pytest.importorskip("ioh")
ALL = range(1, 21)


def far_and_near(problem, n=300):
    """Points all over the box, and at every scale around the optima."""
    rng = np.random.default_rng(problem.number)
    far = rng.uniform(*problem.bounds.T, (n, problem.dim))
    steps = rng.normal(size=far.shape) * 10 ** rng.uniform(-14, 0, (n, 1))
    near = problem.optima[rng.integers(problem.n_optima, size=n)] + steps
    return np.clip(np.vstack([far, near]), *problem.bounds.T)


@pytest.mark.parametrize("number", ALL)
def test_values_agree_with_ioh(number):
    problem = Problem(number)
    points = far_and_near(problem)
    oracle = ioh.problem.CEC2013.create(1100 + number, 1, problem.dim)
    np.testing.assert_allclose(problem(points), oracle(points), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("number", ALL)
def test_figures_agree_with_ioh(number):
    problem = Problem(number)
    oracle = ioh.problem.CEC2013.create(1100 + number, 1, problem.dim)
    assert problem.n_optima == oracle.n_optima
    if number != 5:  # ioh's box is not the official one
        assert problem.bounds.T.tolist() == [list(oracle.bounds.lb), list(oracle.bounds.ub)]
    assert problem.count_optima([optimum.x for optimum in oracle.optima]) == problem.n_optima


def test_budgets_add_up():
    assert sum(Problem(number).max_evals for number in ALL) == 5_050_000


@pytest.mark.parametrize("number", ALL)
@pytest.mark.parametrize("instance", [0, 3])
def test_optima_are_the_highest_points(number, instance):
    problem = Problem(number, instance=instance)
    assert problem.optima.shape == (problem.n_optima, problem.dim)
    assert problem.count_optima(problem.optima, 2e-7) == problem.n_optima
    assert problem(far_and_near(problem)).max() <= problem.peak + 1e-10


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(-40, 40), st.sampled_from([1, 2, 3, 6, 18, 54]), st.floats(-16, 0))
def test_weierstrass_recurrence_holds_where_it_is_worst_conditioned(top, bottom, exponent):
    z = top / bottom + 10**exponent
    numerator, denominator = z.as_integer_ratio()
    turns = [3**k * numerator % denominator / denominator for k in range(21)]
    exact = sum((1 - np.cos(2 * np.pi * turn)) / 2**k for k, turn in enumerate(turns))
    assert _basic.weierstrass(np.full((1, 1, 1), z)).item() == pytest.approx(exact, abs=1e-10)


def test_one_point_no_point_and_a_pickled_copy():
    problem = Problem(15)
    points = far_and_near(problem, 3)
    assert isinstance(problem(points[0]), float)
    assert [problem(list(x)) for x in points] == pytest.approx(problem(points), abs=1e-8)
    assert problem(np.empty((0, 3))).shape == (0,)
    assert problem.count_optima(np.empty((0, 3))) == 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem))(points), problem(points))


def test_instances_repeat_and_differ():
    first, again, second = (Problem(13, instance=seed) for seed in (1, 1, 2))
    points = far_and_near(first)
    np.testing.assert_array_equal(first(points), again(points))
    assert second.count_optima(first.optima, 0.1) == 0


@pytest.mark.parametrize("number", [2, 7, 12])
def test_counting_follows_the_rule_as_written(number):
    problem = Problem(number)
    points = far_and_near(problem, 20)
    seeds = []
    for point in points[np.argsort(-problem(points))]:
        if all(np.linalg.norm(point - seed) > problem.radius for seed in seeds):
            seeds.append(point)
    for accuracy in ACCURACIES:
        close = sum(abs(problem(seed) - problem.peak) <= accuracy for seed in seeds)
        assert problem.count_optima(points, accuracy) == min(close, problem.n_optima)


def test_counting_by_accuracy():
    # The errors are 0, 7.4e-4 (beside the first), 7.4e-4 and 1.8e-2.
    points = [[0.1], [0.101], [0.301], [0.505]]
    assert [Problem(2).count_optima(points, level) for level in ACCURACIES] == [3, 2, 2, 1, 1]


def test_measures():
    assert peak_ratio([4, 3, 4, 1], 4) == 0.75
    assert success_rate([4, 3, 4, 1], 4) == 0.5
    for counts in ([], [5], [-1], [np.nan]):
        with pytest.raises(ValueError, match="counts must"):
            peak_ratio(counts, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem(21), "from 1 to 20"),
        (lambda: Problem("F1"), "from 1 to 20"),
        (lambda: Problem(11, instance=-1), "instance"),
        (lambda: Problem(4)(np.zeros((2, 3))), r"\(n, 2\), got \(2, 3\)"),
        (lambda: Problem(2).count_optima([[1.1]]), "inside the bounds"),
        (lambda: Problem(2).count_optima([[0.1]], -1), "accuracy"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_without_the_data_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(_placement.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(FileNotFoundError, match="pip install ioh"):
        Problem(11)
    assert Problem(11, instance=1).n_optima == 6


def test_data_from_a_named_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"optima\.dat is missing"):
        Problem(11, data_dir=tmp_path)
    shifts = np.linspace(-4, 4, 12).reshape(6, 2)
    np.savetxt(tmp_path / "optima.dat", shifts)
    assert Problem(11, data_dir=tmp_path).count_optima(shifts) == 6
    with pytest.raises(ValueError, match="at least 8 rows"):
        Problem(12, data_dir=tmp_path)
    (tmp_path / "optima.dat").write_text("<html>")
    with pytest.raises(ValueError, match="not a table of numbers"):
        Problem(11, data_dir=tmp_path)
