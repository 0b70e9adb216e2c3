"""The 20 problems of the CEC2013 competition on niching methods, and its measures of success.

All problems are maximised. They are defined in X. Li, A. Engelbrecht and M. G. Epitropakis,
"Benchmark Functions for CEC'2013 Special Session and Competition on Niching Methods for
Multimodal Function Optimization". ``ACCURACIES`` holds the competition's five, from 1e-1 to 1e-5.
"""

from ldpde.cec2013._measures import ACCURACIES, peak_ratio, success_rate
from ldpde.cec2013._problem import Problem

__all__ = ["ACCURACIES", "Problem", "peak_ratio", "success_rate"]
