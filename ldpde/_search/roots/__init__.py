"""The search for every root of a system; it is sent residual vectors in place of values."""

from ldpde._search.roots.search import RootSearch

__all__ = ["RootSearch"]
