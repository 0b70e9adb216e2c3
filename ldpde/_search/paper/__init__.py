"""The published algorithm and nothing else, to be read beside the paper (docs/paper.md)."""

from ldpde._search.paper.generation import Settings
from ldpde._search.paper.search import PaperSearch

__all__ = ["PaperSearch", "Settings"]
