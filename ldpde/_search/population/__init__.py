"""What the paper's algorithm shares with its rivals: one population, and its niches."""

from ldpde._search.population.search import PopulationSearch

__all__ = ["PopulationSearch"]
