"""The 16 problems of the CEC 2026 competition on niching methods, and its measures of success.

All problems are minimised. Each has 10 or 20 global minima, which differ in hardness and crowd
together, so that some own a tiny part of the box. The suite is by A. Ahrari, J. E. Fieldsend,
M. Preuss, X. Li and M. G. Epitropakis. The competition has 960 cases: each problem, in each of
its 15 instances, in each of the ``DIMENSIONS`` 2, 5, 10 and 20.
"""

from ldpde.cec2026._measures import Score
from ldpde.cec2026._problem import DIMENSIONS, Problem

__all__ = ["DIMENSIONS", "Problem", "Score"]
