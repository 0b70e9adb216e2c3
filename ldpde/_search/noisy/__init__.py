"""The search for objectives that give another value each time.

`search` runs descents from the points that `starts` chooses, until the evidence suffices. A descent
(`descent`) alternates CMA-ES adapted to noise (`evolution`) with scans along the axes (`scan`).
`basins` merges and ranks the ends, by the statistics of repeated evaluations in `estimate`.
"""

from ldpde._search.noisy.search import NoisySearch

__all__ = ["NoisySearch"]
