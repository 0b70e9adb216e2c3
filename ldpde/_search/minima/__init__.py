"""The default search: stages that run side by side, and report to one archive of basins."""

from ldpde._search.minima.search import MinimaSearch

__all__ = ["MinimaSearch"]
