"""The search for minima under constraints: the default one, with SQP as its local method."""

from ldpde._search.constrained.search import ConstrainedSearch

__all__ = ["ConstrainedSearch"]
