"""The search for objectives that give another value each time.

`search` puts the `stages` and the audit on the shared loop. A descent (`descent`) alternates CMA-ES
adapted to noise (`evolution`) with scans along the axes (`scan`), and may begin with a quicker
`approach`. `basins` merges and ranks the ends, by the statistics of repeated
evaluations in `estimate`.
"""

from ldpde._search.noisy.search import NoisySearch

__all__ = ["NoisySearch"]
