"""The examples of find_roots print what can be worked out without it."""

import runpy
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_robot_arm(capsys):
    example = runpy.run_path(str(EXAMPLES / "robot_arm.py"))
    assert "4 roots" in capsys.readouterr().out
    poses = example["result"].roots
    for pose in poses:
        assert_allclose(example["tool"](*pose), example["TARGET"], atol=1e-14)
    elbow = np.degrees(np.arccos((0.5**2 + 0.4**2 + 0.3**2 - 0.6**2 - 0.5**2) / (2 * 0.6 * 0.5)))
    assert_allclose(np.sort(poses[:, 2]), [-elbow, -elbow, elbow, elbow])


def test_steady_states_are_stable_where_a_simulation_stays():
    example = runpy.run_path(str(EXAMPLES / "steady_states.py"))
    assert (example["growth"] < 0).tolist() == [True, False, True]
    for state, growth in zip(example["result"].roots, example["growth"], strict=True):
        end = solve_ivp(lambda t, x: example["rates"](*x), (0, 30), state * [1.01, 1]).y[:, -1]
        assert np.allclose(end, state, rtol=0.01) == (growth < 0)


def test_waveguide():
    result = runpy.run_path(str(EXAMPLES / "waveguide.py"))["result"]
    size = np.pi * 30 / 1.55
    v = size * np.sqrt(1.5**2 - 1.45**2)
    orders = np.arange(int(v / np.pi) + 1)
    phases = np.array(
        [brentq(lambda u, m=m: u - m * np.pi - np.arccos(u / v), 0, v) for m in orders]
    )
    assert_allclose(result.roots[::-1, 0], np.sqrt(1.5**2 - (phases / size) ** 2), rtol=1e-12)
