"""A program written and built against the header of release 0.1 runs unchanged."""

import ctypes
import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "data" / "released-0.1"
SOURCE = FOLDER / "api_checks.c"


@pytest.fixture(scope="module")
def library(compile_library):
    path = compile_library(SOURCE, "-std=c99", "-ffp-contract=off", include=FOLDER)
    ctypes.PyDLL(path).import_api()
    return path


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("check", re.findall(r"int (check_\w+)", SOURCE.read_text()))
def test_the_released_program(library, check, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # it writes a journal
    checks = ctypes.CDLL(library)
    checks.reset()
    assert checks[check]() == 0, f"that is the failing line of {SOURCE.name}"
