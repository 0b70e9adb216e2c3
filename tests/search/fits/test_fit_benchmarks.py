"""The reader of NIST's files, on a made-up one in their format."""

import runpy
from pathlib import Path

import pytest

import ldpde

NIST = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "problems" / "nist_models.py"))
# The table holds SciPy's fit of these data.
FILE = """Data:          1 Response Variable  (y)
Model:         y = b1*x**b2  +  e

        Start 1     Start 2           Parameter     Standard Deviation
  b1 =   1           0.7           2.0334814017E+00  9.7943835167E-02
  b2 =   5           4             1.9875196198E+00  3.7097034404E-02

Residual Sum of Squares:                    1.4152303641E-01

Data:  y              x
      2.1E0        1.0E0
      7.8E0        2.0E0
     18.3E0        3.0E0
     31.9E0        4.0E0
"""


@pytest.mark.filterwarnings("ignore:f returned NaN")
def test_a_certified_fit_is_read_and_met(tmp_path):
    (tmp_path / "DanWood.dat").write_text(FILE)
    case = NIST["Case"]("DanWood", 0, tmp_path, (100, 3000))
    result = ldpde.least_squares(case, case.bounds, random_state=0)
    assert abs(result.fun / case.least - 1) < 1e-8
    assert case.digits_of_errors(result) > 4
