"""The published algorithm, LDPDE, and nothing else.

Min Tao and Yang Sheng, "Differential Evolution Algorithm Based on Low-Density Individual in
Neighborhood for Multimodal Optimization Problem", Computer Systems & Applications 30(3), 2021,
117-125. Equations have the paper's numbers: `cutoff` holds eq. 3-5, `generation` eq. 2, 6 and 7
(Algorithm 2), and `search` the loop around them. docs/paper.md lists where the paper is silent.
"""

from ldpde._search.paper.generation import Settings
from ldpde._search.paper.search import PaperSearch

__all__ = ["PaperSearch", "Settings"]
