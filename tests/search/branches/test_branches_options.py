"""The arguments of `find_branches`, its result and its plot."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import ldpde

BOUNDS = {"x": (-9, 9), "load": (-5, 5)}
QUICK = {"along": "load", "random_state": 0, "smallest_basin": 0.3}


def balance(x, load):
    return load + 3 * x - x**3


@pytest.fixture(scope="module")
def result():
    return ldpde.find_branches(balance, BOUNDS, **QUICK)


def never(*args, **keywords):
    raise AssertionError("it was evaluated")


@pytest.mark.parametrize(
    ("bounds", "options", "error", "words"),
    [
        (BOUNDS, {"along": "rate"}, ValueError, "is no variable. The variables are 'x', 'load'"),
        (BOUNDS, {"along": 2}, ValueError, "is no variable"),
        (BOUNDS, {"along": 0.5}, TypeError, "name or the index"),
        (BOUNDS | {"load": (0, None)}, {}, ValueError, "finite range"),
        (BOUNDS | {"load": (1, 1)}, {}, ValueError, "finite range"),
        (BOUNDS | {"x": (1, 1)}, {}, ValueError, "needs a free unknown"),
        (BOUNDS | {"x": ldpde.Integer(0, 9)}, {}, ValueError, "Integer"),
        (BOUNDS | {"x": (0j, 1 + 1j)}, {}, TypeError, "no complex bounds"),
        (BOUNDS, {"constraints": [never]}, TypeError, "return NaN"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(bounds, options, error, words):
    with pytest.raises(error, match=words):
        ldpde.find_branches(never, bounds, **QUICK | options)


@pytest.mark.parametrize(("n_equations", "words"), [(1, "form a surface"), (3, "use find_roots")])
def test_a_wrong_number_of_equations_is_an_error(n_equations, words):
    with pytest.raises(ValueError, match=f"2 for these 3. .* returned {n_equations}.*{words}"):
        ldpde.find_branches(lambda v: v[:n_equations], [(0, 1)] * 3, along=0)


def test_the_parameter_may_stand_anywhere_among_fixed_variables():
    bounds = [(3, 3), (-5, 5), (-9, 9)]
    result = ldpde.find_branches(
        lambda v, power: v[1] + v[0] * v[2] - v[2] ** power, bounds, args=3, **QUICK | {"along": 1}
    )
    np.testing.assert_allclose(result.folds, [[3, -2, 1], [3, 2, -1]], rtol=1e-8)
    x = result.branches[0][:, 2]
    np.testing.assert_allclose(result.jacobians[0][:, 0, 0], 3 - 3 * x**2, atol=1e-6)


def test_a_complex_residual_counts_as_two_equations():
    def response(v):
        return complex(v[0], v[1]) * (1 - v[2] ** 2 + 0.1j * v[2]) - 1

    result = ldpde.find_branches(response, [(-99, 99), (-99, 99), (0, 2)], **QUICK | {"along": 2})
    np.testing.assert_allclose(result.at(1), [[0, -10, 1]], atol=1e-3)


def test_a_jacobian_saves_evaluations_and_a_wrong_one_is_dropped(result):
    given = ldpde.find_branches(balance, BOUNDS, jac=lambda x, load: [[3 - 3 * x * x, 1]], **QUICK)
    assert given.njev > 0
    assert given.nfev < result.nfev
    with pytest.warns(RuntimeWarning, match="jac disagrees"):
        wrong = ldpde.find_branches(balance, BOUNDS, jac=lambda x, load: [[x, -1]], **QUICK)
    for other in given, wrong:
        np.testing.assert_allclose(other.folds, [[1, -2], [-1, 2]], rtol=1e-8)


@pytest.mark.parametrize(
    "options", [{"vectorized": True}, {"batch_size": 16}, {"n_jobs": 2, "asynchronous": True}]
)
def test_other_ways_to_evaluate_give_the_same_folds(options):
    from joblib import parallel_config

    with parallel_config(backend="threading"):
        result = ldpde.find_branches(balance, BOUNDS, **QUICK | options)
    assert (result.success, len(result.branches)) == (True, 1)
    np.testing.assert_allclose(result.folds, [[1, -2], [-1, 2]], rtol=1e-8)


def test_a_run_that_is_cut_short_keeps_its_roots_and_goes_on_from_its_journal(result, tmp_path):
    options = QUICK | {"journal": tmp_path / "branches.journal"}
    short = ldpde.find_branches(balance, BOUNDS, max_evals=500, **options)
    assert (short.success, short.stop_reason) == (False, "max_evals")
    assert "unfinished" in short.ends[0]
    assert np.abs(balance(*short.branches[0].T)).max() < 1e-13
    whole = ldpde.find_branches(balance, BOUNDS, **options)
    np.testing.assert_array_equal(whole.branches[0], result.branches[0])


def test_at_gives_each_root_once_on_folds_and_bounds_too(result):
    assert [len(result.at(load)) for load in (-5, 0, result.folds[0, 1], 5)] == [1, 3, 2, 1]
    with pytest.raises(ValueError, match="known for load from -5 to 5"):
        result.at(6)


def test_the_result_prints_pickles_and_makes_a_frame(result):
    assert "1 branch:" in repr(result)
    assert "2 folds:" in repr(result)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).at(1), result.at(1))
    frame = result.to_frame()
    np.testing.assert_array_equal(frame[["x", "load"]], result.branches[0])
    np.testing.assert_array_equal(frame[frame.fold].sort_values("load").iloc[:, :2], result.folds)


def lines_of(result, **options):
    return ldpde.plot.branches(result, ax=Figure().add_subplot(), **options).lines


def test_the_plot_dashes_the_part_between_the_folds(result):
    solid, dashed, *_, folds = lines_of(result, stability=True, lw=3)
    assert (solid.get_linestyle(), dashed.get_linestyle(), dashed.get_linewidth()) == ("-", "--", 3)
    assert np.nanmin(np.abs(solid.get_ydata())) == pytest.approx(1)
    assert np.nanmax(np.abs(dashed.get_ydata())) == pytest.approx(1)
    np.testing.assert_array_equal(folds.get_xydata(), result.folds[:, ::-1])
    with pytest.raises(ValueError, match="variable must be"):
        lines_of(result, variable="y")


def test_the_plot_draws_no_line_across_a_period():
    bounds = {"angle": ldpde.Real(0, 360, periodic=True), "load": (-2, 2)}
    result = ldpde.find_branches(
        lambda angle, load: np.sin(np.radians(angle)) - load, bounds, **QUICK
    )
    assert np.nanmax(np.abs(np.diff(lines_of(result)[0].get_ydata()))) < 20


def test_the_plot_is_not_flattened_by_a_pole():
    bounds = BOUNDS | {"x": (None, None)}
    result = ldpde.find_branches(
        lambda x, load: x * (load - 1) - 1, bounds, **QUICK | {"smallest_basin": 0.1}
    )
    assert 3 < lines_of(result)[0].axes.get_ylim()[1] < 10
