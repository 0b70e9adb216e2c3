"""The journal: resuming, continuing, warm starts, and files that are not what they should be."""

import errno
import json
import os
import random
import signal
import struct
import subprocess
import sys
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    BOX,
    HIMMELBLAU_MINIMA,
    Counted,
    assert_same_result,
    himmelblau,
    himmelblau_gradient,
    in_order,
    make_objective,
    nth_point,
)

import ldpde
from ldpde import LDPDE, JournalError, read_journal

pytestmark = pytest.mark.filterwarnings("error:this run departs")
both_strategies = pytest.mark.parametrize("strategy", ["auto", "paper"])
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
RECORD = 4 + 3 * 8 + 4  # bytes, with two variables
BUDGET = 300


def run(f, journal, bounds=BOX, **options):
    options = {"max_evals": BUDGET, "random_state": 0} | options
    return ldpde.minimize(Counted(f), bounds, journal=journal, **options)


def break_off(journal, after, **options):
    f = Counted(limit=after)
    with pytest.raises(ZeroDivisionError):
        run(f, journal, **options)
    return f


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A whole run's file, its bytes and its result."""
    path = tmp_path_factory.mktemp("journal") / "finished"
    result = run(himmelblau, path)
    assert result.nfev == BUDGET
    return path, path.read_bytes(), result


def test_each_evaluation_is_in_the_file_before_the_next_begins(path):
    def checking(x):
        assert read_journal(path).values.tolist() == f.values
        return himmelblau(x)

    f = Counted(checking)
    assert_same_result(run(f, path, max_evals=50), run(himmelblau, None, max_evals=50))
    assert_array_equal(read_journal(path).points, f.points)


def test_the_bytes_are_as_documented(path):
    f = Counted()
    run(f, path, max_evals=3, random_state=7)
    data = path.read_bytes()
    magic, version, length = struct.unpack_from("<8sII", data)
    assert (magic, version) == (b"\x89LDPDE\r\n", 1)
    assert json.loads(data[20 : 20 + length])["bounds"] == [[-6, 6], [-6, 6]]
    bodies = [data[:16], data[20 : 20 + length], struct.pack("<iQQ8x", -1, 7, 3)]
    bodies += [struct.pack("<i3d", row, *f.points[row], f.values[row]) for row in range(3)]
    assert data == b"".join(
        body + struct.pack("<I", zlib.crc32(b"".join(bodies[: index + 1])))
        for index, body in enumerate(bodies)
    )


def test_a_file_of_format_1_stays_readable():
    points, values = read_journal(Path(__file__).parents[2] / "data" / "format-1.journal")
    assert points.shape == (12, 2)
    assert_array_equal(values, himmelblau(points))


def test_a_file_of_format_2_stays_readable(path):
    """An asynchronous run with jac=True wrote it."""
    path.write_bytes((Path(__file__).parents[2] / "data" / "format-2.journal").read_bytes())
    points, values = read_journal(path)
    assert points.shape == (60, 2)
    assert_array_equal(values, himmelblau(points))
    f = Counted(lambda x: (himmelblau(x), himmelblau_gradient(x)))
    with warnings.catch_warnings(action="ignore"):  # of another function and search
        result = run(f, path, jac=True, asynchronous=True, max_evals=100)
    assert (result.nfev, len(f.values)) == (100, 40)
    assert result.fun <= values.min()


@both_strategies
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"integrality": [True, False]},
        {"constraints": lambda x: x[0] + x[1] - 3},
        {"x0": [1, 1]},
    ],
)
def test_a_run_broken_twice_ends_as_an_unbroken_one(path, strategy, options):
    options = options | {"strategy": strategy}
    unbroken, last, again = Counted(), Counted(), Counted()
    expected = run(unbroken, None, **options)
    first, second = break_off(path, 45, **options), break_off(path, 100, **options)
    assert_same_result(run(last, path, **options), expected)
    assert first.values + second.values + last.values == unbroken.values
    data = path.read_bytes()
    assert_same_result(run(again, path, **options), expected)
    assert (again.values, path.read_bytes()) == ([], data)


def test_failed_evaluations_are_not_repeated(path):
    def holed(x):
        return np.nan if x[0] > 4 else himmelblau(x)

    with pytest.warns(RuntimeWarning, match="NaN"):
        first, second = run(holed, path), run(Counted(limit=0), path)
    assert_same_result(first, second)
    assert np.isnan(read_journal(path).values).sum() >= first.n_failed > 0


def test_without_a_seed_the_journal_has_one(path):
    first, second = break_off(path, 100, random_state=None), Counted()
    result = run(second, path, random_state=None)
    assert len(first.values) + len(second.values) == result.nfev


def test_start_fit_and_vectorized_share_a_journal(path, finished):
    run(serial := Counted(), None)
    with LDPDE(max_evals=BUDGET, random_state=0).start(BOX, journal=path) as search:
        search.tell(himmelblau(search.ask(5)))
    assert len(read_journal(path).values) == 5
    assert_same_result(run(himmelblau, path, vectorized=True), finished[2])
    assert_array_equal(read_journal(path).values, serial.values)
    assert LDPDE(max_evals=BUDGET).start(BOX, journal=path).done


def test_a_larger_budget_continues_the_default_search_exactly(path):
    f = Counted()
    for budget in (100, 201, BUDGET):
        result = run(f, path, max_evals=budget)
        assert len(f.values) == budget
    assert_same_result(result, run(himmelblau, None))


def test_a_larger_budget_continues_the_papers_search(path):
    f = Counted()
    for budget in (2000, 4000, 6000, 6000):
        result = run(f, path, max_evals=budget, strategy="paper")
        assert len(f.values) == result.nfev == budget
    best = run(himmelblau, None, max_evals=6000, strategy="paper").history["best"]
    assert_array_equal(result.history["best"][:35], best[:35])


def test_a_smaller_budget_replays_a_part(path, finished):
    path.write_bytes(finished[1])
    assert_same_result(
        run(Counted(limit=0), path, max_evals=111), run(himmelblau, None, max_evals=111)
    )
    assert path.read_bytes() == finished[1]


@both_strategies
def test_a_run_that_diverges_starts_warm_and_can_itself_be_resumed(path, strategy):
    options = {"strategy": strategy, "max_evals": 20_000, "random_state": 1}
    old = Counted()
    run(old, path, strategy="paper", max_evals=1000)
    twin = path.with_name("twin")
    twin.write_bytes(path.read_bytes())
    new = Counted()
    with pytest.warns(RuntimeWarning, match="1000 stored evaluations become a warm start"):
        result = run(new, path, **options)
    assert result.nfev == len(old.values) + len(new.values)
    assert read_journal(path).values.tolist() == old.values + new.values
    # One is repeated on purpose, to see whether f is noisy; any search may meet a corner again.
    repeated = set(map(tuple, old.points)) & set(map(tuple, new.points[:500]))
    assert sum(np.abs(point).max() < 6 for point in repeated) <= 1
    assert result.history["best"][0] <= min(old.values)
    assert_allclose(in_order(result.optima), HIMMELBLAU_MINIMA, atol=1e-2)

    with pytest.warns(RuntimeWarning, match="warm start"):
        break_off(twin, 50, **options)
    assert_same_result(run(himmelblau, twin, **options), result)
    assert twin.read_bytes() == path.read_bytes()


def test_a_warm_start_with_no_budget_left_keeps_the_best(path, finished):
    path.write_bytes(finished[1])
    with pytest.warns(RuntimeWarning, match="warm start"):
        result = run(Counted(limit=0), path, random_state=1)
    assert (result.fun, result.nfev) == (finished[2].fun, BUDGET)
    assert path.read_bytes() == finished[1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data())
def test_a_journal_cut_anywhere_resumes(finished, data):
    path, whole, expected = finished
    size = data.draw(st.integers(0, len(whole)) | st.integers(0, 200))
    path.write_bytes(whole[:size])
    n_lost = min(-((size - len(whole)) // RECORD), BUDGET)
    assert len(read_journal(path).values) == BUDGET - n_lost
    f = Counted()
    assert_same_result(run(f, path), expected)
    assert (len(f.values), path.read_bytes()) == (n_lost, whole)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from(["flip", "drop byte", "drop record", "swap records"]))
def test_damage_before_the_last_record_is_refused(finished, data, kind):
    path, whole, _ = finished
    damaged = bytearray(whole)
    at = data.draw(st.integers(0, len(whole) - 3 * RECORD) | st.integers(0, 200))
    record = len(whole) - RECORD * data.draw(st.integers(3, BUDGET))
    middle, end = record + RECORD, record + 2 * RECORD
    if kind == "flip":
        damaged[at] ^= data.draw(st.integers(1, 255))
    elif kind == "drop byte":
        del damaged[at]
    elif kind == "drop record":
        del damaged[record:middle]
    else:
        damaged[record:end] = whole[middle:end] + whole[record:middle]
    path.write_bytes(damaged)
    for read in (read_journal, lambda path: run(Counted(limit=0), path)):
        with pytest.raises(JournalError, match=r"damaged|not a journal"):
            read(path)
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("n_zeros", [RECORD, 33, 4096, 100_000])
@pytest.mark.parametrize("n_cut", [0, 5, RECORD, 10 * RECORD + 7, 10**6])
def test_a_tail_of_zeros_is_torn(path, finished, n_cut, n_zeros):
    whole, f = finished[1], Counted()
    path.write_bytes(whole[: max(len(whole) - n_cut, 0)] + bytes(n_zeros))
    assert_same_result(run(f, path), finished[2])
    assert len(f.values) == min(-(-n_cut // RECORD), BUDGET)
    assert path.read_bytes() == whole + (b"" if n_cut else bytes(n_zeros))


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"n_jobs": 2}])
def test_a_slow_evaluation_is_forced_to_the_disk(path, monkeypatch, options):
    slow, synced, fsync = nth_point(5), [], os.fsync

    def watched_fsync(descriptor):
        fsync(descriptor)
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            synced.extend(read_journal(path).points.tolist())

    def check(result):
        assert slow.tolist() in synced
        return True

    monkeypatch.setattr(os, "fsync", watched_fsync)
    f = make_objective(lambda x: time.sleep(0.11 * (x == slow).all(axis=-1).any()))
    with parallel_config(backend="threading"):
        assert run(f, path, callback=check, **options).stop_reason == "callback"


def with_version(data, version):
    preamble = data[:8] + struct.pack("<I", version) + data[12:16]
    return preamble + struct.pack("<I", zlib.crc32(preamble)) + data[20:]


@pytest.mark.parametrize(
    ("change", "options", "text"),
    [
        (lambda data: b"x,y,f\n1,2,3\n", {}, "not a journal"),
        (lambda data: b"\n", {}, "not a journal"),
        (lambda data: with_version(data, 4), {}, "newer format 4"),
        (bytes, {"bounds": [(-6, 6)] * 3}, "another problem: it has 2 variables, not 3"),
        (bytes, {"bounds": [(-6, 6), (0, 6)]}, "another problem: its bounds for variable 1"),
        (bytes, {"integrality": [True, False]}, "another problem: its integrality"),
        (bytes, {"args": (np.arange(3),)}, "another problem: the numbers in args"),
    ],
)
def test_a_wrong_file_is_named_and_left_alone(path, finished, change, options, text):
    data = change(finished[1][:-5])
    path.write_bytes(data)
    with pytest.raises(JournalError, match=text):
        run(Counted(limit=0), path, **options)
    assert path.read_bytes() == data
    path.write_bytes(b"")
    assert run(himmelblau, path, max_evals=1).nfev == 1  # the refusal left no lock


def test_a_path_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="cannot open the journal"):
        run(Counted(limit=0), tmp_path / "missing" / "run.journal")
    with pytest.raises(TypeError, match="journal must be"):
        run(Counted(limit=0), True)


def test_one_run_at_a_time(path):
    search = LDPDE().start(BOX, journal=path)
    search.tell(himmelblau(search.ask(3)))
    data = path.read_bytes()
    with pytest.raises(JournalError, match="in use"):
        run(Counted(limit=0), path)
    assert path.read_bytes() == data
    del search
    assert run(himmelblau, path, random_state=None).nfev > 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_shows_before_the_first_evaluation():
    with pytest.raises(OSError, match="the disk is full") as caught:
        run(Counted(limit=0), "/dev/full")
    assert caught.value.errno == errno.ENOSPC


@posix_only
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_write_that_fails_halfway_leaves_whole_records(path, finished, vectorized):
    import resource

    size = len(finished[1]) - 100 * RECORD
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size + 10, limits[1]))
    try:
        with pytest.raises(OSError, match="cannot add to the journal") as caught:
            run(himmelblau, path, vectorized=vectorized)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == finished[1][:size]
    assert caught.value.ldpde_result.nfev > BUDGET - 100


VICTIM = """
import os, sys, time
import ldpde
from support import BOX, Counted, himmelblau

calls = os.open(sys.argv[2], os.O_WRONLY | os.O_APPEND | os.O_CREAT)

def f(x):
    os.write(calls, b".")
    time.sleep(0.0005)
    return himmelblau(x)

def hold_back(result):
    if result.nfev > 200:
        time.sleep(60)

options = {"max_evals": 300, "random_state": 0, "callback": hold_back}
ldpde.minimize(Counted(f), BOX, journal=sys.argv[1], **options)
"""


def test_a_run_killed_at_random_moments_repeats_only_the_call_in_flight(path, finished):
    calls, n_kills = path.with_name("calls"), 3
    calls.touch()
    for moment in sorted(random.Random(0).sample(range(1, 150), n_kills)):
        moment = max(moment, calls.stat().st_size + 1)
        victim = subprocess.Popen(
            [sys.executable, "-c", VICTIM, path, calls], cwd=Path(__file__).parents[2]
        )
        try:
            deadline = time.monotonic() + 120
            while calls.stat().st_size < min(moment, 200) and victim.poll() is None:
                assert time.monotonic() < deadline
                time.sleep(0.002)
            assert victim.poll() is None
        finally:
            victim.kill()
            victim.wait()
    f = Counted()
    assert_same_result(run(f, path), finished[2])
    assert path.read_bytes() == finished[1]
    assert BUDGET <= calls.stat().st_size + len(f.values) <= BUDGET + n_kills


PARENT = """
import os, pathlib, sys, time
import joblib, ldpde

def f(x):
    pathlib.Path(f"{sys.argv[1]}.{os.getpid()}").touch()
    time.sleep(60)

with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
    ldpde.minimize(f, [(-6, 6)] * 2, random_state=0, journal=sys.argv[1])
"""


@posix_only
@pytest.mark.filterwarnings("ignore:the function has changed")
def test_orphaned_workers_do_not_hold_the_lock(path, finished):
    environment = os.environ | {"JOBLIB_START_METHOD": "fork"}
    parent = subprocess.Popen(
        [sys.executable, "-c", PARENT, path], env=environment, start_new_session=True
    )
    try:
        while len(workers := list(path.parent.glob("run.journal.*"))) < 2:
            assert parent.poll() is None
            time.sleep(0.01)
        parent.terminate()
        parent.wait()
        for worker in workers:
            os.kill(int(worker.suffix[1:]), 0)  # raises unless it still lives
        assert_same_result(run(himmelblau, path), finished[2])
    finally:
        os.killpg(parent.pid, signal.SIGKILL)


def test_a_second_process_is_refused(path):
    second = f"import ldpde; ldpde.minimize(sum, {BOX}, journal={str(path)!r})"
    with LDPDE().start(BOX, journal=path):
        data = path.read_bytes()
        refused = subprocess.run(
            [sys.executable, "-c", second], cwd=path.parent, capture_output=True, text=True
        )
    assert "JournalError" in refused.stderr
    assert "is in use" in refused.stderr
    assert path.read_bytes() == data


@pytest.mark.parametrize("vectorized", [False, True])
def test_find_roots_keeps_residuals_in_its_journal(path, vectorized):
    def residuals(x):
        return np.stack([x.T[0] * x.T[0] - 1, x.T[1] - x.T[0], x.T[0] - x.T[1]], axis=-1)

    def solve(f, journal):
        return ldpde.find_roots(f, BOX, vectorized=vectorized, random_state=0, journal=journal)

    unbroken, first, second = Counted(residuals), Counted(residuals, limit=3), Counted(residuals)
    expected = solve(unbroken, None)
    with pytest.raises(ZeroDivisionError):
        solve(first, path)
    with pytest.raises(ValueError, match="must return 3 numbers"):
        solve(Counted(lambda x: x), path)
    assert_array_equal(solve(second, path).roots, expected.roots)
    assert len(first.values) + len(second.values) == len(unbroken.values)
    points, values = read_journal(path)
    assert_array_equal(values, residuals(points))
    with pytest.raises(JournalError, match="it holds residuals"):
        run(Counted(limit=0), path)
