"""The examples in Cython and C, built by their own build files against the installed package."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
# The roots of x² + y = 11, x + y² = 7, where y = 11 - x² makes the second a quartic.
HIMMELBLAU = [(x, 11 - x * x) for x in np.sort(np.roots([1, 0, -22, 1, 114]))]


def build(example, directory):
    source, built = shutil.copytree(EXAMPLES / example, directory / example), directory / "build"
    meson = [sys.executable, "-m", "mesonbuild.mesonmain"]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    for step in ["setup", "--buildtype=plain", built, source], ["compile", "-C", built]:
        subprocess.run([*meson, *step], check=True, env=os.environ | {"PATH": path})
    return built


def test_the_cython_extension(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(build("cython_extension", tmp_path))
    wells = __import__("wells")
    minima = wells.minima(np.full(2, -2.0), np.full(2, 2.0), 0.5)
    assert sorted(minima.round(3).tolist()) == [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]

    points = np.random.default_rng(0).random((30, 1))
    entropy, density, near, mutants = wells.generation(points, 0.1)
    x, squared = points[:, 0], (points - points.T) ** 2
    potential = np.exp(-squared / 0.01).sum(axis=1)
    shares = potential / potential.sum()
    assert_allclose(entropy, -shares @ np.log(shares))
    assert_allclose(density, np.exp(-squared / 0.045).sum(axis=1) - 1)
    assert_array_equal(near, squared.argsort(axis=1)[:, 1:16])
    steps = np.multiply.outer([0.9, 0.5], points - points.T).ravel()
    for i, [mutant] in enumerate(mutants):
        assert mutant in np.add.outer(x[near[i, :2]], steps)


def test_the_program_that_embeds_python(tmp_path):
    printed = subprocess.check_output([build("embed_in_c", tmp_path) / "himmelblau"], text=True)
    rows = np.array(sorted(np.loadtxt(printed.splitlines()).tolist()))
    assert_allclose(rows[:, :2], HIMMELBLAU, atol=1e-3)
    assert (rows[:, 2] < 1e-5).all()


def test_the_first_command_prints_every_optimum(capsys):
    runpy.run_path(str(EXAMPLES / "all_optima.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "himmelblau: 4 global minima" in printed
    assert printed.count("= -186.7309") == 18  # Shubert's function
