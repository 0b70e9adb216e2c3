"""The search for every branch of solutions of n equations in n + 1 variables."""

from ldpde._search.branches.search import BranchSearch

__all__ = ["BranchSearch"]
