"""A program written and built against the header of an earlier release runs unchanged."""

import ctypes
import re
from pathlib import Path

import pytest

SOURCES = sorted((Path(__file__).parents[1] / "data").glob("released-*/api_checks.c"))
CHECKS = [
    pytest.param(source, check, id=f"{source.parent.name}-{check}")
    for source in SOURCES
    for check in re.findall(r"int (check_\w+)", source.read_text())
]


@pytest.fixture(scope="module")
def library(compile_library, request):
    source = request.param
    path = compile_library(source, "-std=c99", "-ffp-contract=off", include=source.parent)
    ctypes.PyDLL(path).import_api()
    return path


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("library", "check"), CHECKS, indirect=["library"], scope="module")
def test_the_released_program(library, check, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # it writes a journal
    checks = ctypes.CDLL(library)
    checks.reset()
    assert checks[check]() == 0, "that is the failing line of api_checks.c"
