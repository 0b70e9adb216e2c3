import itertools
import runpy
from pathlib import Path

from checks import assert_each_once
from scipy.optimize import curve_fit

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_model_fit_finds_scipys_answer_and_its_flip():
    example = runpy.run_path(str(EXAMPLES / "model_fit.py"))
    (fast, slow, volume), _ = curve_fit(
        example["concentration"], example["HOURS"], example["MEASURED"], [1, 0.1, 30]
    )
    expected = [(fast, slow, volume), (slow, fast, volume * slow / fast)]
    assert_each_once(example["result"].optima, expected)


def test_the_gearboxes_agree_with_enumeration():
    example = runpy.run_path(str(EXAMPLES / "constrained_design.py"))
    gears = [
        (a, b, c, a + b - c)
        for a, b, c in itertools.product(range(17, 31), range(17, 81), range(17, 31))
        if abs(b / a * (a + b - c) / c - 6) <= 0.06
    ]
    least = min(a + b for a, b, _, _ in gears)
    assert_each_once(example["fit"].optima_, [g for g in gears if g[0] + g[1] == least], 0)
