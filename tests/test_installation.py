"""What someone is told who starts in a fresh clone, or with the wrong Python."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def failure(*arguments, cwd):
    variables = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONSAFEPATH")}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=variables, capture_output=True, text=True
    )
    assert done.returncode
    return done.stderr


@pytest.fixture
def clone(tmp_path):
    for path in "ldpde/__init__.py", "ldpde/_installation.py", "tests/conftest.py":
        (tmp_path / path).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / path, tmp_path / path)
    return tmp_path


def test_importing_the_sources_says_how_to_build_them(clone):
    assert "Run `python3 run.py`" in failure("-S", "-c", "import ldpde", cwd=clone)


def test_importing_the_sources_says_when_they_hide_an_installation(clone):
    (clone / "site" / "ldpde-1.dist-info").mkdir(parents=True)
    (clone / "site" / "ldpde-1.dist-info" / "METADATA").write_text("Name: ldpde\nVersion: 1\n")
    code = "import sys; sys.path.append('site'); import ldpde"
    assert "hide the installed ldpde" in failure("-S", "-c", code, cwd=clone)


def test_pytest_without_ldpde_gives_one_message(clone):
    code = "import sys, pytest; sys.modules['ldpde'] = None; sys.exit(pytest.main(['tests']))"
    (line,) = failure("-c", code, cwd=clone).strip().splitlines()
    assert "ldpde is not installed" in line
    assert "python3 run.py test" in line


def test_an_old_python_is_told_which_is_needed():
    code = "import runpy, sys; sys.version_info = (3, 9); runpy.run_path('run.py')"
    assert "needs Python 3.11 or later" in failure("-c", code, cwd=ROOT)


@pytest.mark.skipif(not shutil.which("meson"), reason="needs meson")
def test_an_editable_install_with_temporary_tools_is_told_the_command_that_works(tmp_path):
    for name in "meson.build", "meson.options":
        shutil.copy(ROOT / name, tmp_path)
    tools = tmp_path / "pip-build-env-1"
    tools.mkdir()
    (tools / "numpy.py").write_text("def get_include(): return __file__")
    done = subprocess.run(
        ["meson", "setup", "build/cp311"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tools)},
        capture_output=True,
        text=True,
    )
    assert done.returncode
    assert "pip install --no-build-isolation -e ." in done.stdout
