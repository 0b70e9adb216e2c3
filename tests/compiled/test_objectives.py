"""Compiled objectives from ctypes, cffi, SciPy and numba."""

import ctypes
import pickle
import subprocess
import sys
import threading
import time
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_int, c_void_p
from pathlib import Path

import cffi
import joblib
import numba
import numpy as np
import pytest
from numba import types
from numpy.testing import assert_array_equal
from scipy import LowLevelCallable

import ldpde

BOX = [(-2, 2)] * 2
TYPES = c_double, c_int, POINTER(c_double), c_void_p
DECLARATION = "double wells(int, double *, void *);"


@pytest.fixture(scope="module")
def library(compile_library):
    return compile_library(Path(__file__).with_name("objectives.c"), "-ffp-contract=off")


def c_function(library, name):
    return CFUNCTYPE(*TYPES)((name, ctypes.CDLL(library)))


def from_cffi(library):
    ffi = cffi.FFI()
    ffi.cdef(DECLARATION)
    from_cffi.opened = ffi.dlopen(library)  # closed when it is collected
    return from_cffi.opened.wells


def from_numba(_):
    @numba.cfunc(types.double(types.intc, types.CPointer(types.double), types.voidptr))
    def wells(dim, x, data):
        return (x[0] * x[0] - 1) * (x[0] * x[0] - 1) + (x[1] * x[1] - 1) * (x[1] * x[1] - 1)

    return wells


def python_wells(x):
    return (x[0] * x[0] - 1) * (x[0] * x[0] - 1) + (x[1] * x[1] - 1) * (x[1] * x[1] - 1)


def fit(f, args=(), **options):
    options = {"max_evals": 600, "random_state": 0} | options
    return ldpde.LDPDE(**options).fit(f, BOX, args=args)


def assert_same_run(search, other):
    assert search.n_evals_ == other.n_evals_
    assert_array_equal(search.optima_, other.optima_)
    assert_array_equal(search.population_, other.population_)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda library: c_function(library, "wells"), id="ctypes"),
        pytest.param(lambda library: LowLevelCallable(c_function(library, "wells")), id="scipy"),
        pytest.param(lambda library: LowLevelCallable(from_cffi(library)), id="scipy-cffi"),
        from_cffi,
        from_numba,
    ],
)
def test_the_run_is_that_of_the_same_function_in_python(library, make):
    search = fit(make(library))
    assert_same_run(search, fit(python_wells))
    assert_same_run(search, pickle.loads(pickle.dumps(search)))


def test_a_function_of_a_compiled_cffi_module(library, compile_library, tmp_path, monkeypatch):
    ffi = cffi.FFI()
    ffi.cdef(DECLARATION)
    ffi.set_source("wells_by_cffi", DECLARATION)
    ffi.emit_c_code(str(tmp_path / "module.c"))
    built = compile_library(tmp_path / "module.c", "-w", "-Wl,--no-as-needed", library)
    Path(built).rename(tmp_path / "wells_by_cffi.so")
    monkeypatch.syspath_prepend(tmp_path)
    assert_same_run(fit(__import__("wells_by_cffi").lib.wells), fit(python_wells))


def test_user_data_comes_from_scipy_or_from_args(library):
    wells, offset = c_function(library, "wells"), np.array([0.5])
    by_args = fit(wells, offset, max_evals=20_000)
    corners = [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
    assert sorted(by_args.optima_.round(3).tolist()) == corners
    with_data = LowLevelCallable(wells, offset.ctypes.data_as(c_void_p))
    assert_same_run(fit(with_data), fit(wells, offset))
    with pytest.raises(TypeError, match="its own user data"):
        fit(with_data, offset)
    for args in (0.5,), (offset, offset), (np.zeros(4)[::2],):
        with pytest.raises(TypeError, match="one C-contiguous NumPy array"):
            fit(wells, args)


def test_a_journal_knows_the_user_data(library, tmp_path):
    options = {"f": c_function(library, "wells"), "bounds": [(-2, 2)], "journal": tmp_path / "j"}
    ldpde.minimize(args=np.array([0.5]), max_evals=5, **options)
    with pytest.raises(ldpde.JournalError, match="args differ"):
        ldpde.minimize(args=np.array([1.5]), max_evals=5, **options)


def test_a_timeout_cannot_end_it_and_that_is_said_first(library):
    with pytest.raises(ValueError, match="timeout cannot end a compiled function"):
        fit(c_function(library, "wells"), timeout=1)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_n_jobs_are_threads_under_any_backend_and_change_nothing(library, backend):
    f, alone, together = c_function(library, "overlapping"), *np.zeros((2, 2), np.intc)
    with joblib.parallel_config(backend=backend):
        assert_same_run(fit(f, together, max_evals=150, n_jobs=2), fit(f, alone, max_evals=150))
    assert (alone[1], together[1]) == (0, 1)


def test_python_runs_while_the_function_does(library):
    flags = np.zeros(2, np.intc)

    def answer():
        while not flags[0]:
            time.sleep(0.001)
        flags[1] = 1

    threading.Thread(target=answer, daemon=True).start()
    assert fit(c_function(library, "waiting"), flags, max_evals=1).values_[0] == 1


def test_ctrl_c_ends_a_batch_that_turns_slow(library):
    calls = np.zeros(1, np.intc)
    search = ldpde.LDPDE(strategy="paper", population_size=1000, random_state=0)
    with pytest.raises(KeyboardInterrupt):
        search.fit(c_function(library, "interrupted"), BOX, args=calls)
    assert calls[0] < 70
    assert search.stop_reason_ == "interrupted"
    assert search.n_evals_ == calls[0]


def test_find_roots_takes_one_compiled_residual():
    f = CFUNCTYPE(*TYPES)(lambda dim, x, data: x[0] ** 2 - 1)
    roots = ldpde.find_roots(f, [(-2, 2)], random_state=0).roots
    assert sorted(roots.ravel()) == pytest.approx([-1, 1])


def unary(x):
    return x


WRONG = [
    (lambda: CFUNCTYPE(c_double, c_double)(unary), r"got double \(double\)"),
    (lambda: CFUNCTYPE(c_float, *TYPES[1:])(unary), r"got float \(int, double \*, void \*\)"),
    (lambda: ctypes.CDLL(None).abs, "argtypes and restype are not set"),
    (lambda: ctypes.PYFUNCTYPE(*TYPES)(unary), "needs the GIL"),
    (lambda: LowLevelCallable(CFUNCTYPE(c_double, c_double)(unary)), r"got double \(double\)"),
    (lambda: cffi.FFI().cast("int (*)(int)", 1), r"got int\(\*\)\(int\)"),
    (lambda: cffi.FFI().new("double *"), r"got double \*"),
    (lambda: numba.cfunc("float64(float64)")(unary), r"got double \(double\)"),
]


@pytest.mark.parametrize(("make", "named"), WRONG)
def test_a_wrong_signature_is_refused_by_name(make, named):
    with pytest.raises(TypeError, match=rf"double \(int, double \*, void \*\), .*{named}"):
        fit(make())


def test_a_null_pointer_is_refused():
    with pytest.raises(ValueError, match="null pointer"):
        fit(CFUNCTYPE(*TYPES)())


def test_import_and_fit_load_no_heavy_package():
    script = """
import sys, ldpde
ldpde.minimize(lambda x: x[0] ** 2, [(-1, 1)], max_evals=200)
print(*{name.split(".")[0] for name in sys.modules})
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"scipy", "numba", "cffi", "_cffi_backend", "sklearn", "joblib", "tqdm", "matplotlib"}
    assert "ldpde" in loaded
    assert not heavy.intersection(loaded)
