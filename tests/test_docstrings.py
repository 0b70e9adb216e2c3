"""The reference is generated from the docstrings, so each public name needs one that works."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import ldpde


def public_objects():
    """The public modules, their classes and functions, and the methods of those, by name."""
    submodules = [info.name for info in pkgutil.iter_modules(ldpde.__path__, "ldpde.")]
    found = {}
    for path in ["ldpde", *(name for name in submodules if "._" not in name)]:
        found[path] = module = importlib.import_module(path)
        for name in module.__all__:
            if callable(member := getattr(module, name)):
                found[f"{path}.{name}"] = member
    for path, owner in list(found.items()):
        for name, method in inspect.getmembers(owner if inspect.isclass(owner) else None):
            is_ours = inspect.isfunction(method) and method.__module__.startswith("ldpde")
            if is_ours and name[0] != "_" and method not in found.values():
                found[f"{path}.{name}"] = method
    return found


PUBLIC = public_objects()
WITH_EXAMPLES = [name for name, member in PUBLIC.items() if ">>>" in (member.__doc__ or "")]


def test_every_public_name_has_a_docstring():
    exported = [name for name in PUBLIC if name.split(".")[-2:-1] != ["Result"]]
    assert [name for name in exported if not inspect.getdoc(PUBLIC[name])] == []


def test_the_reference_lists_every_public_class_and_function():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    listed = set()
    for module, name in re.findall(r"^\.\. \w+module:: (\S+)$|^   (\w+)$", page, re.MULTILINE):
        if module:
            owner = module
        else:
            listed.add(f"{owner}.{name}")
    modules = {path: member for path, member in PUBLIC.items() if inspect.ismodule(member)}
    exported = {f"{path}.{name}" for path, module in modules.items() for name in module.__all__}
    assert listed == exported & PUBLIC.keys()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_of_a_docstring_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "ldpde": ldpde, "LDPDE": ldpde.LDPDE}
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(examples, out=report.append).failed, "".join(report)
