"""ldpde.h, from a library that the real compiler builds and this process loads."""

import ctypes
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldpde
from ldpde._capi import STATUSES
from ldpde._results.minima import MESSAGES

SOURCE = Path(__file__).with_name("api_checks.c")


@pytest.fixture(scope="module")
def library(compile_library):
    path = compile_library(SOURCE, "-std=c99", "-ffp-contract=off")
    ctypes.PyDLL(path).import_api()
    return path


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("check", re.findall(r"int (check_\w+)", SOURCE.read_text()))
def test_without_the_gil(library, check):
    checks = ctypes.CDLL(library)
    checks.reset()
    assert checks[check]() == 0, f"that is the failing line of {SOURCE.name}"


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_with_the_gil_the_defaults_give_pythons_run(library, strategy):
    def wells(x):
        return (x[0] * x[0] - 1) * (x[0] * x[0] - 1) + (x[1] * x[1] - 1) * (x[1] * x[1] - 1)

    checks, optima = ctypes.PyDLL(library), np.empty((4, 2))
    checks.reset()
    calls = checks.optima_of_defaults(strategy == "paper", optima.ctypes)
    result = ldpde.minimize(
        wells, [(-2, 2)] * 2, strategy=strategy, max_evals=10_000, random_state=0
    )
    assert calls == result.nfev
    assert_array_equal(optima, result.optima)


def test_as_cpp_and_before_the_import(compile_library):
    checks = ctypes.PyDLL(compile_library(SOURCE, "-x", "c++", "-std=c++11", compiler="c++"))
    checks.reset()
    assert checks.before_import() == 0
    checks.import_api()
    assert checks.check_starts() == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [("ABI_VERSION 1", "ABI_VERSION 2"), ("} ldpde_table;", "void *added; } ldpde_table;")],
    ids=["another version", "a later addition"],
)
def test_a_header_that_does_not_match_fails_at_import(compile_library, tmp_path, old, new):
    header = Path(ldpde.get_include(), "ldpde.h").read_text()
    (tmp_path / "ldpde.h").write_text(header.replace(old, new))
    checks = ctypes.PyDLL(compile_library(SOURCE, include=tmp_path))
    with pytest.raises(ImportError, match="compile again"):
        checks.import_api()


def test_every_stop_reason_has_a_status():
    assert STATUSES.keys() == MESSAGES.keys()
