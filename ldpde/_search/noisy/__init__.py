"""The search for objectives that give another value each time.

`search` runs rounds of sampling and descending. `descent` is CMA-ES adapted to noise, `estimate`
holds the statistics of repeated evaluations, and `basins` merges and ranks the ends of descents.
"""

from ldpde._search.noisy.search import NoisySearch

__all__ = ["NoisySearch"]
