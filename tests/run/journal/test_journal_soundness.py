"""A journal gives a value only for the point at which it was computed, and for the same data."""

import os
import sys
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import BOX, Counted, himmelblau

import ldpde
from ldpde import Integer, JournalError, Real, baselines, read_journal

pytestmark = pytest.mark.filterwarnings("ignore:this run departs")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


def waves(x, shift):
    return np.sin(3 * x[0] - shift) + (x[1] - 2) ** 2 / 7 + x[0] / 9


def left_side(x):
    return x[0] + x[1] - 4


def circle(x):
    return (x[0] - 3) ** 2 + (x[1] - 3) ** 2 - 2


CHOICES = {
    "bounds": [
        [(1, 6), (1, 6)],
        [(1, 6), (1, 5)],
        [(1, 6), (1, None)],
        [Real(1, 6, log=True), (1, 6)],
        [Real(1, 6, periodic=True), (1, 6)],
        [(1, 6), Integer(1, 6)],
    ],
    "constraints": [(), left_side, circle, {"type": "eq", "fun": circle}],
    "maximize": [False, True],
    "keep": ["global", "all", 2],
    "args": [(0.0,), (1.0,)],
    "x0": [None, [2.5, 3]],
    "asynchronous": [False, True],
    "smallest_basin": [None, 0.3],
    "random_state": [0, 1],
}


@settings(max_examples=40)
@given(st.data(), st.sampled_from(list(CHOICES)))
def test_after_any_one_change_a_run_is_refused_or_true(tmp_path_factory, data, changed):
    path = tmp_path_factory.mktemp("changed") / "journal"
    first = {name: data.draw(st.sampled_from(choices), name) for name, choices in CHOICES.items()}
    others = [choice for choice in CHOICES[changed] if choice is not first[changed]]
    second = first | {changed: data.draw(st.sampled_from(others))}
    with warnings.catch_warnings(action="ignore"):
        ldpde.minimize(waves, max_evals=80, journal=path, **first)
        if changed in ("bounds", "args"):
            with pytest.raises(JournalError, match="another problem"):
                ldpde.minimize(waves, journal=path, **second)
            return
        result = ldpde.minimize(waves, max_evals=200, journal=path, **second)
    for points, values in [
        ([result.x], [result.fun]),
        (result.optima, result.values),
        (result.local_optima, result.local_values),
        (result.population, result.population_values),
        read_journal(path),
    ]:
        assert_allclose(values, [waves(x, *second["args"]) for x in points], atol=1e-9)
    if callable(second["constraints"]):
        assert second["constraints"](result.x) <= 1e-8


@pytest.mark.parametrize("variable", [Integer(0, 20), (0, 20)])
def test_a_constraint_that_is_added_moves_the_optimum(path, variable):
    def f(x):
        return (x[0] - 7) ** 2

    assert_allclose(ldpde.minimize(f, [variable], journal=path, random_state=0).x, [7], atol=1e-6)
    result = ldpde.minimize(f, [variable], constraints=lambda x: x[0] - 4, journal=path)
    assert_allclose([*result.x, result.fun], [4, 9], atol=1e-6)
    assert result.success


def test_so_it_does_for_a_fit(path):
    def residuals(x):
        return [x[0] - 7, x[0] - 9]

    ldpde.least_squares(residuals, [(0, 20)], journal=path, random_state=0)
    result = ldpde.least_squares(residuals, [(0, 20)], constraints=lambda x: x[0] - 4, journal=path)
    assert_allclose([*result.x, result.fun], [4, 9 + 25], atol=1e-5)


def test_infinite_bounds_resume_to_the_last_bit(path):
    options = {"bounds": [(None, None), (0, np.inf)], "random_state": 0, "journal": path}
    ldpde.minimize(first := Counted(), max_evals=100, **options)
    with warnings.catch_warnings(action="error"):
        ldpde.minimize(second := Counted(), max_evals=200, **options)
    ldpde.minimize(unbroken := Counted(), max_evals=200, **options | {"journal": None})
    assert_array_equal(first.points + second.points, unbroken.points)
    with pytest.raises(JournalError, match=r"variable 1 are \(0.0, inf\), not \(0.0, 1e\+100\)"):
        ldpde.minimize(Counted(), **options | {"bounds": [(None, None), (0, 1e100)]})


class Tensor:
    """As on a GPU. Its numbers are in its state."""

    def __init__(self, value):
        self.value = value

    def __array__(self, dtype=None, copy=None):
        raise TypeError("can't convert cuda:0 device type tensor to numpy")


class TensorBehindHandle(Tensor):
    def __init__(self, value):
        self._read, self._handle = lambda: value, threading.Lock()

    @property
    def value(self):
        return self._read()


class TensorWithList(TensorBehindHandle):
    def tolist(self):
        return [self.value]


def run_with(tensor, path):
    def f(x, tensor):
        return (x[0] - tensor.value) ** 2

    return ldpde.minimize(f, [(0, 9)], args=(tensor,), max_evals=20, journal=path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [Tensor, TensorWithList])
def test_tensors_that_numpy_cannot_read_are_told_apart(path, kind):
    assert run_with(kind(1.0), path).fun == run_with(kind(1.0), path).fun
    with pytest.raises(JournalError, match="args differ"):
        run_with(kind(2.0), path)


def test_data_that_cannot_be_read_at_all_get_a_warning(path):
    run_with(TensorBehindHandle(1.0), path)
    with pytest.warns(RuntimeWarning, match="TensorBehindHandle in args cannot be read"):
        run_with(TensorBehindHandle(1.0), path)


def test_a_journal_from_before_tensors_were_read_opens_with_a_warning(path, monkeypatch):
    from ldpde._run.journal import fingerprint, identity

    with monkeypatch.context() as patch:
        patch.setattr(identity, "Fingerprint", lambda: fingerprint.Fingerprint(reads_tensors=False))
        first = run_with(Tensor(1.0), path)
    with pytest.warns(RuntimeWarning, match="earlier release"):
        assert run_with(Tensor(1.0), path).fun == first.fun


def test_a_large_journal_is_announced_with_its_size(path):
    data = np.linspace(0, 1, 100_000)
    with pytest.warns(RuntimeWarning, match="0.8 MB for each evaluation, so expect 800 MB after"):
        result = ldpde.least_squares(
            lambda x: x[0] - data, [(0, 1)], max_evals=1000, journal=path, callback=lambda _: True
        )
    assert_allclose(path.stat().st_size, result.nfev * 0.8e6, rtol=0.01, atol=1e6)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
@pytest.mark.parametrize("is_supported", [True, False])
def test_where_there_is_a_full_sync_it_is_used(path, monkeypatch, is_supported):
    import fcntl

    from ldpde._run.journal.file import _force_to_disk

    def command(descriptor, number):
        calls.append(number)
        if not is_supported:
            raise OSError

    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", command)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    _force_to_disk(0)
    assert calls == ([51] if is_supported else [51, "fsync"])


def test_numpys_default_integer_may_have_32_bits(path, monkeypatch):
    """As in NumPy 1.26 on Windows."""

    def narrow(function):
        def call(*args, **options):
            array = function(*args, **options)
            is_default = array.dtype.kind == "i" and "dtype" not in options
            return array.astype(np.int32) if is_default else array

        return call

    monkeypatch.setattr(np, "arange", narrow(np.arange))
    for name in baselines.__all__:
        search = getattr(baselines, name)(max_evals=200, population_size=20, random_state=0)
        assert search.fit(himmelblau, BOX).n_evals_ == 200
    for seed, budget in enumerate([100, 3000]):
        result = ldpde.minimize(himmelblau, BOX, max_evals=budget, journal=path, random_state=seed)
    assert len(read_journal(path).values) == result.nfev
    assert result.fun < 1e-6
