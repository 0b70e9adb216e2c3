"""The user's problem on one side, minimisation in the unit box on the other."""

from ldpde._problem.problem import Batch, Problem, problem_factory
from ldpde._problem.variables.limits import check_population

__all__ = ["Batch", "Problem", "check_population", "problem_factory"]
