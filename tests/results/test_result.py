"""How the best evaluation joins the basins that a search reports, and how a result reads."""

import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import ldpde
from ldpde._api.base_estimator import BaseEstimator
from ldpde._jobs.protocol import Findings, Progress

BASINS = {0.25: 1.0, 0.75: 1.0}
BACKGROUND = {0.0: 9.0, 0.5: 9.0, 0.9: 9.0, 1.0: 9.0}


class Scripted(BaseEstimator):
    """Evaluates a table's points, but reports only `basins`."""

    def __init__(self, *, table, converged=True, basins=BASINS, keep="global", more=None):
        self.table, self.converged, self.basins = table, converged, basins
        self.keep, self.more = keep, more

    def _make_search(self, task):
        return self

    def _is_default_search(self):
        return True

    def run(self):
        yield np.array(list(self.table))[:, np.newaxis]
        return "converged"

    def progress(self):
        return Progress(0, 2)

    def findings(self):
        points = np.array(list(self.basins))[:, np.newaxis]
        values = np.array(list(self.basins.values()))
        flags = np.ones(len(values), bool)
        return Findings(
            points, values, flags, flags & self.converged, points, values, **self.more or {}
        )


def scripted(basins, others, **options):
    table = basins | others
    search = Scripted(table=table, basins=basins, **options)
    return search.fit(lambda x: table[x[0]], [(0, 1)]).result_


@pytest.mark.parametrize(
    ("stray", "converged", "optima", "flags", "local_optima"),
    [
        pytest.param({0.6: 1.0}, True, [0.25, 0.75], [1, 1], [], id="a tie"),
        pytest.param({0.7501: 1 - 1e-9}, True, [0.7501, 0.25], [1, 1], [], id="a polish"),
        pytest.param({0.6: 1 - 1e-9}, True, [0.6, 0.25, 0.75], [0, 1, 1], [], id="one more"),
        pytest.param({0.6: 0.0}, True, [0.6], [0], [0.25, 0.75], id="a deeper basin"),
        pytest.param({0.7: 0.0}, False, [0.7], [0], [0.25], id="a step of a descent"),
    ],
)
def test_a_better_evaluation_is_never_lost_nor_doubled(
    stray, converged, optima, flags, local_optima
):
    table = BASINS | BACKGROUND | stray
    search = Scripted(table=table, converged=converged).fit(lambda x: table[x[0]], [(0, 1)])
    assert search.optima_.ravel().tolist() == optima
    assert search.converged_.tolist() == flags
    assert search.local_optima_.ravel().tolist() == local_optima


def test_huge_values_do_not_make_a_worse_optimum_global():
    huge = dict.fromkeys(BACKGROUND, 1e30)
    result = scripted(BASINS, huge | {0.6: 0.5}, more={"tolerance": 1e-6})
    assert result.optima.ravel().tolist() == [0.6]
    assert (result.success, result.stop_reason) == (False, "not_converged")


@pytest.mark.parametrize(
    ("stray", "optima", "local_optima"),
    [
        pytest.param({1.5e-4: 1 - 1e-9}, [1.5e-4, 1e-4, 2e-4], [], id="one more"),
        pytest.param({1.5e-4: 0.0}, [1.5e-4], [1e-4, 2e-4], id="a deeper basin"),
        pytest.param({1.0001e-4: 1 - 1e-9}, [1.0001e-4, 2e-4], [], id="a polish"),
    ],
)
def test_a_box_far_too_wide_merges_nothing(stray, optima, local_optima):
    result = scripted({1e-4: 1.0, 2e-4: 1.0}, BACKGROUND | stray)
    assert result.optima.ravel().tolist() == optima
    assert result.local_optima.ravel().tolist() == local_optima


def test_a_lone_optimum_in_a_wide_box_survives_a_deeper_neighbour():
    result = scripted({1e-4: 1.0}, BACKGROUND | {3e-4: 0.0})
    assert (result.optima.tolist(), result.local_optima.tolist()) == ([[3e-4]], [[1e-4]])


@pytest.mark.parametrize(("keep", "optima"), [("all", [0.6, 0.25, 0.75]), (2, [0.6, 0.25])])
def test_keep_decides_what_a_better_evaluation_displaces(keep, optima):
    result = scripted({0.25: 1.0, 0.75: 2.0}, BACKGROUND | {0.6: 0.0}, keep=keep)
    assert result.optima.ravel().tolist() == optima


def test_the_message_ends_with_the_remark_of_the_search():
    assert scripted(BASINS, {}, more={"remark": "It saw this."}).message.endswith(". It saw this.")


def wells(x):
    return np.sum((x**2 - 1) ** 2)


def test_a_run_that_ends_at_its_cap_has_no_success_and_says_what_to_try():
    result = ldpde.minimize(wells, [(-2, 2)] * 3, max_evals=150, random_state=0)
    assert (result.success, result.status, result.stop_reason) == (False, 1, "max_evals")
    assert "raise max_evals" in result.message.lower()


@pytest.fixture(scope="module")
def tilted():
    """Two optima and two local ones, with names that clash with HTML and with a column."""

    def f(**named):
        return (named["<b>"] ** 2 - 1) ** 2 + (named["value"] ** 2 - 4) ** 2 + (named["value"] > 0)

    bounds = {"<b>": (-2, 2), "value": ldpde.Integer(-3, 3)}
    return ldpde.minimize(f, bounds, random_state=0, early_stopping=False, max_evals=3000)


def test_it_reads_as_the_result_of_scipy_does(tilted):
    assert list(tilted) == list(dict(tilted)) == [name for name, _ in tilted.items()]
    assert len(tilted) == len(list(tilted))
    assert tilted.get("x") is tilted["x"] is tilted.x
    assert tilted.get("hess", 7) == 7
    assert not [name for name in tilted if name.startswith("_")]
    assert repr(pickle.loads(pickle.dumps(tilted))) == repr(tilted)


def test_printing_shows_counts_names_and_values(tilted):
    lines = str(tilted).splitlines()
    assert "3,000 evaluations" in lines[0]
    assert "2 other local optima:" in lines
    first = lines.index("2 optima:")
    assert lines[first + 1].split()[:3] == ["<b>", "value", "value_"]
    rows = [line.split()[1:4] for line in lines[first + 2 : first + 4]]
    expected = np.c_[tilted.optima, tilted.values]
    assert np.array(rows, dtype=float) == pytest.approx(expected, rel=1e-5)


def test_36_optima_are_all_printed_and_close_ones_are_told_apart():
    basins = {0.5 + 1e-8 * index: 1.0 for index in range(36)}
    title, _, *rows = str(scripted(basins, {})).split("\n\n")[1].splitlines()
    assert title == "36 optima:"
    assert len({row.split()[1] for row in rows}) == 36
    many = scripted({index / 100: 1.0 for index in range(100)}, {})
    assert str(many).endswith("... and 60 more, in to_frame()")


def test_html_holds_the_same_table_with_the_names_escaped(tilted):
    texts = []
    parser = HTMLParser()
    parser.handle_data = texts.append
    parser.feed(tilted._repr_html_())
    assert " ".join(texts).split() == str(tilted).replace("optima:", "optima").split()


def test_to_frame(tilted):
    frame = tilted.to_frame()
    assert list(frame) == ["<b>", "value", "value_", "converged"]
    assert frame[list(tilted.names)].to_numpy().tolist() == tilted.optima.tolist()
    assert frame["value"].dtype == np.int64
    whole = tilted.to_frame(local=True)
    assert whole["local"].tolist() == [False, False, True, True]
    assert whole["value_"].tolist() == pytest.approx([0, 0, 1, 1], abs=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_result_without_optima_can_be_shown():
    result = ldpde.minimize(lambda x: np.nan, [(0, 1)], max_evals=50)
    assert str(result).endswith("0 optima")
    assert "no finite value" in result._repr_html_()
    assert result.to_frame().shape == (0, 3)
    assert result.names == ("x0",)


def test_the_progress_bar_ends_complete(capsys):
    result = ldpde.minimize(wells, [(-2, 2)], verbose=True, random_state=0)
    last = capsys.readouterr().err.split("\r")[-1]
    assert last.startswith("converged: 100%")
    assert f"{result.nfev}/{result.nfev}" in last


@pytest.mark.parametrize("solve", [ldpde.minimize, ldpde.least_squares, ldpde.find_roots])
def test_numpy_and_pandas_take_results_as_they_take_scipys(solve, tmp_path):
    results = [solve(lambda x: abs(x[0] - 1), [(0, 3)], max_evals=n) for n in (5, 9)]
    np.save(tmp_path / "one.npy", results[0])
    assert np.load(tmp_path / "one.npy", allow_pickle=True).item().x == results[0].x
    np.save(tmp_path / "both.npy", results)
    assert [each.nfev for each in np.load(tmp_path / "both.npy", allow_pickle=True)] == [5, 9]
    table = pd.DataFrame(results)
    assert sorted(table.columns) == sorted(results[0].keys())
    assert table["nfev"].tolist() == [5, 9]
