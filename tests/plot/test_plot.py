import subprocess
import sys

import numpy as np
import pytest

from ldpde import LDPDE, Integer, Real, find_roots, minimize, plot

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

BOX = [(-2, 2), (-1, 3)]


def wells(x):
    return (x[..., 0] ** 2 - 1) ** 2 + x[..., 1] ** 2


def fit(seed=0, f=wells, bounds=BOX, max_evals=3000):
    options = {"strategy": "paper", "population_size": 30, "vectorized": True}
    return LDPDE(max_evals=max_evals, random_state=seed, **options).fit(f, bounds)


@pytest.fixture(scope="module")
def search():
    return fit()


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata()


def by_generation(search, field):
    return dict(zip(search.history_["n_iter"], search.history_[field], strict=True))


@pytest.mark.parametrize(
    "draw", [plot.convergence, plot.optima_found, plot.mutation_share, plot.parallel_coordinates]
)
def test_axes_are_taken_and_returned_for_estimators_and_results(draw, search):
    _, ax = pyplot.subplots()
    assert draw(search, ax=ax, color="green") is ax
    assert ax.lines[0].get_color() == "green"
    other = draw(search.result_)
    assert other is not ax
    np.testing.assert_array_equal(other.lines[0].get_xydata(), ax.lines[0].get_xydata())
    with pytest.raises(TypeError, match="fitted estimator"):
        draw(LDPDE())


def test_convergence_of_several_runs_is_the_log_of_their_mean_error(search):
    short = fit(1, max_evals=600)
    curve = dict(plot.convergence([search, short], target=-1e-9).lines[0].get_xydata())
    first, second = by_generation(search, "best"), by_generation(short, "best")
    assert curve[5] == pytest.approx(np.log10((first[5] + second[5]) / 2 + 1e-9))
    assert curve[60] == pytest.approx(np.log10((first[60] + short.values_[0]) / 2 + 1e-9))


def test_an_error_of_zero_is_left_out(search):
    errors = plot.convergence(search).lines[0].get_ydata()
    assert np.isfinite(errors[0])
    assert np.isnan(errors[-1])


def test_convergence_of_the_default_search_is_the_best_value_so_far():
    values = []
    result = minimize(lambda x: values.append(wells(x) + 3) or values[-1], BOX, random_state=0)
    ax = plot.convergence(result)
    spent, best = ax.lines[0].get_xydata().T
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("evaluations", "best value")
    assert best.tolist() == np.minimum.accumulate(values)[spent.astype(int) - 1].tolist()
    assert len(set(best)) > 5
    assert spent[-1] == result.nfev
    ax = plot.convergence(result, target=3)
    assert ax.lines[0].get_ydata() == pytest.approx(best - 3)
    assert ax.get_yscale() != "linear"


def test_optima_found(search):
    assert plot.optima_found(search).lines[0].get_xydata()[[0, -1]].tolist() == [[0, 0], [3000, 2]]


def test_mutation_share(search):
    curve = dict(plot.mutation_share(search).lines[0].get_xydata())
    assert curve[20] == by_generation(search, "low_density_share")[20]
    with pytest.raises(ValueError, match="no generation of LDPDE"):
        plot.mutation_share(minimize(wells, BOX, max_evals=3))


def test_landscape_in_two_variables(search):
    ax = plot.landscape(wells, BOX, search, resolution=41)
    np.testing.assert_array_equal(drawn(ax, "global optima"), search.optima_)
    np.testing.assert_array_equal(drawn(ax, "population"), search.population_)
    assert (ax.get_xlim(), ax.get_ylim()) == ((-2, 2), (-1, 3))
    lowest = ax.collections[0].get_paths()[0]
    assert lowest.contains_points([(1, 0), (-1, 0), (0, 1)]).tolist() == [True, True, False]


def test_landscape_along_the_one_free_variable():
    bounds = [(1, 1), (-1, 3)]
    search = fit(bounds=bounds)
    ax = plot.landscape(wells, bounds, search, vectorized=True, population=False)
    x, y = ax.lines[0].get_xydata().T
    assert y == pytest.approx(x**2)
    assert drawn(ax, "global optima") == pytest.approx(np.zeros((1, 2)), abs=1e-6)
    assert ax.get_xlabel() == "x[1]"
    assert "population" not in ax.get_legend_handles_labels()[1]


def test_a_slice_marks_only_the_optima_that_lie_in_it(search):
    ax = plot.landscape(wells, [(1, 1), (-1, 3)], search)
    assert len(drawn(ax, "global optima")) == 1
    ax = plot.landscape(wells, [(-2, 2), (0, 0)], minimize(wells, BOX, random_state=0))
    assert len(drawn(ax, "global optima")) == 2
    ax = plot.landscape(wells, [(0, 2), (-1, 3)], search, resolution=5)
    assert drawn(ax, "global optima").round(3).tolist() == [[1, 0]]
    ax = plot.landscape(wells, [(-2, 2), (0.5, 0.5)], search, population=False)
    assert "global optima" not in [line.get_label() for line in ax.lines]


def test_names_and_kinds_reach_the_plots():
    def f(rate, n):
        return (np.log10(rate) + 3) ** 2 + len(range(n - 1))

    bounds = {"rate": Real(1e-6, 1, log=True), "n": Integer(1, 4)}
    result = minimize(f, bounds, random_state=0)
    ax = plot.landscape(f, dict(reversed(bounds.items())), result, resolution=9)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("n", "rate", "log")
    assert drawn(ax, "global optima") == pytest.approx(np.array([[1, 1e-3]]), rel=1e-3)
    assert ax.figure.axes[1].get_ylabel() == "f"
    ax = plot.parallel_coordinates(result, bounds)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["rate", "n"]
    assert ax.lines[0].get_ydata() == pytest.approx([0.5, 0], abs=1e-3)


def test_parallel_coordinates_are_coloured_by_value():
    search = fit(f=lambda x: wells(x) + (x[..., 0] > 0))
    ax = plot.parallel_coordinates(search, local=True)
    bar = ax.figure.axes[1]
    assert bar.get_ylim() == pytest.approx((search.values_[0], search.local_values_[-1]))
    assert ax.lines[0].get_color() != ax.lines[-1].get_color()
    assert [ax.lines[i].get_linestyle() for i in (0, -1)] == ["-", "--"]


@pytest.mark.parametrize(("left", "right"), [(np.nan, 1), (np.inf, -1e300), (0, 0), (np.nan,) * 2])
def test_landscape_of_a_broken_or_flat_function(left, right):
    ax = plot.landscape(lambda x, a, b: b if x[0] > 0 else a, BOX, args=(left, right), resolution=8)
    assert len(ax.collections) == np.isfinite(right)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda search: plot.landscape(pytest.fail, [(0, 1)] * 3), "parallel_coordinates"),
        (lambda search: plot.landscape(pytest.fail, [(0, 1)], search), "the result 2"),
        (lambda search: plot.landscape(pytest.fail, BOX, resolution=1), "resolution"),
        (lambda search: plot.landscape(lambda x: x, BOX, resolution=3), "one number"),
        (lambda search: plot.parallel_coordinates(search, names=["a"]), "2 entries"),
    ],
)
def test_bad_arguments(call, message, search):
    with pytest.raises(ValueError, match=message):
        call(search)


def test_roots_are_drawn_too():
    result = find_roots(lambda x: x**2 - 1, [(-2, 2)], random_state=0)
    marked = drawn(plot.landscape(lambda x: x**2 - 1, [(-2, 2)], result), "roots")
    assert sorted(marked.round(6).tolist()) == [[-1, 0], [1, 0]]
    assert len(plot.parallel_coordinates(result).lines) == 2


def test_complex_roots_are_drawn_in_their_plane():
    def f(z, k):
        return [z * z + k, k - 1]

    bounds = {"z": (-2 - 3j, 2 + 3j), "k": (0, 2)}
    result = find_roots(f, bounds, random_state=0)
    ax = plot.landscape(lambda z, k: z * z + k, bounds | {"k": (1, 1)}, result, resolution=9)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z.real", "z.imag")
    assert sorted(drawn(ax, "roots").round(6).tolist()) == [[0, -1], [0, 1]]
    assert ax.collections[0].zmax == pytest.approx(abs((2 + 3j) ** 2 + 1))
    titles = plot.parallel_coordinates(result).get_xticklabels()
    assert [title.get_text() for title in titles] == ["Re z", "Im z", "k"]


def test_parallel_coordinates_scale_to_the_bounds(search):
    ax = plot.parallel_coordinates(search, BOX, names=["a", "b"])
    lines = sorted(line.get_ydata().round(3).tolist() for line in ax.lines)
    assert lines == [[0.25, 0.25], [0.75, 0.25]]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]


def test_without_matplotlib_the_error_says_what_to_install(tmp_path):
    code = (
        "import sys; sys.modules['matplotlib'] = None; from ldpde import plot; "
        "plot.landscape(sum, [(0, 1)])"
    )
    ended = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "pip install matplotlib" in ended.stderr.splitlines()[-1]


def test_names_stay_text(tmp_path):
    def f(**named):
        return (named["$a_$"] - 1) ** 2 + named["$b$"] ** 2

    bounds = {"$a_$": (0, 2), "$b$": (0, 2)}
    result = minimize(f, bounds, max_evals=200, random_state=0)
    for ax in (
        plot.landscape(f, bounds, result, resolution=5),
        plot.parallel_coordinates(result),
        plot.parallel_coordinates(result, names=["$a_$", "$^$"]),
    ):
        ax.figure.savefig(tmp_path / "names.png", dpi=20)
        assert r"\$a_\$" in [ax.get_xlabel(), ax.get_xticklabels()[0].get_text()]


@pytest.mark.parametrize(
    "draw",
    [
        plot.convergence,
        plot.optima_found,
        lambda result, **style: plot.parallel_coordinates(result, local=True, **style),
        lambda result, **style: plot.landscape(lambda x: x[0], BOX, result, resolution=3, **style),
    ],
)
def test_matplotlibs_aliases_work(draw):
    result = minimize(lambda x: wells(x) + x[0] / 9, BOX, max_evals=1500, random_state=0)
    line = draw(result, lw=3, ls=":", c="red", ms=2, ds="default").lines[-1]
    assert (line.get_linewidth(), line.get_linestyle(), line.get_color()) == (3, ":", "red")


@pytest.mark.parametrize("is_object", [False, True])
def test_a_short_colour_map_is_used_whole(search, is_object):
    from matplotlib import colormaps

    cmap = colormaps["tab20"] if is_object else "tab20"
    surface = plot.landscape(wells, BOX, resolution=30, cmap=cmap).collections[0]
    assert len(np.unique(surface.get_facecolor(), axis=0)) == 20
    bar = plot.parallel_coordinates(search, cmap=cmap).figure.axes[1]
    assert bar.collections[-1].cmap.N == 20


@pytest.mark.parametrize(("place", "limits"), [(0, (-1, 1)), (2e-20, (1e-20, 3e-20))])
def test_the_window_tells_a_tiny_answer_from_zero(place, limits):
    def f(x):
        return (x[0] / (place or 1) - bool(place)) ** 2 + 1

    result = minimize(f, [(None, None)], x0=[place or 1e-9], max_evals=1)
    drawn = plot.landscape(f, [(None, None)], result, resolution=2).lines[0].get_xdata()
    assert np.allclose(drawn, limits, rtol=1e-9, atol=0)


def test_an_infinite_range_is_drawn_around_the_answers():
    def f(x):
        return ((x[0] - 1000) ** 2 - 100) ** 2 + (x[1] - 2) ** 2

    result = minimize(f, [(900, 1100), (0, 9)], random_state=0)
    bounds = [(None, None), (0, np.inf)]
    ax = plot.landscape(f, bounds, result, resolution=5)
    assert np.allclose([ax.get_xlim(), ax.get_ylim()], [(980, 1020), (0, 3)], atol=1e-3)
    heights = [line.get_ydata() for line in plot.parallel_coordinates(result, bounds).lines]
    assert np.allclose(sorted(map(list, heights)), [[1 / 4, 2 / 3], [3 / 4, 2 / 3]], atol=1e-3)
    ax = plot.landscape(f, bounds, resolution=5)
    assert (ax.get_xlim(), ax.get_ylim()) == ((-1, 1), (0, 1))
