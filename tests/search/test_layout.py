"""Imports between the folders of the searches point one way."""

import ast
from pathlib import Path

import pytest

import ldpde

PACKAGE = Path(ldpde.__file__).parent
SEARCH = PACKAGE / "_search"
# What each folder may import beside itself. "" stands for the modules that lie in _search/ itself.
ALLOWED = {
    "": set(),
    "local": {""},
    "population": {"", "local"},
    "paper": {"", "population"},
    "auto": {"", "local", "paper"},
    "fitting": {"", "local", "auto"},
    "roots": {"", "local"},
    "noisy": {"", "local"},
}
BELOW_THE_SEARCHES = {"_core", "_random", "_typing"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def folder_of(name):
    return name if (SEARCH / name).is_dir() else ""


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_folder_imports_only_what_lies_below_it(folder):
    for path in SEARCH.rglob("*.py"):
        if folder_of(path.relative_to(SEARCH).parts[0]) == folder:
            for name in imports_of(path):
                if name[:2] == ["ldpde", "_search"]:
                    assert folder_of(name[2]) in {folder, *ALLOWED[folder]}, (path, name)
                elif name[0] == "ldpde":
                    assert name[1] in BELOW_THE_SEARCHES, (path, name)


def test_every_folder_has_its_rule():
    assert {path.parent.name for path in SEARCH.glob("*/__init__.py")} <= ALLOWED.keys()
