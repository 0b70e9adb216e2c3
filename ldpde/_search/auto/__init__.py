"""The default search: stages that run side by side, and report to one archive of basins."""

from ldpde._search.auto.search import AutoSearch

__all__ = ["AutoSearch"]
