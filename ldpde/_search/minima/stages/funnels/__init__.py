"""The stage for rugged functions, whose local optima are too many to visit one by one.

A *funnel* is a region in which the local optima get better toward one centre, as on Rastrigin's
function. A *well* is the hollow around one of them, and its *bottom* is that local optimum. Where
the ruggedness is periodic the bottoms lie on a *lattice*: each is another plus an integer
combination of a few basis vectors. Seen only at the points of its lattice, a funnel is a smooth
bowl. A *scout* is a short, coarse descent that looks for a well.

`stage` sends the scouts and chooses a well, which `well` measures. `funnel` follows it down: it
learns the lattice (`periods`, `lattice`) and moves on it (`moves`).
"""

from ldpde._search.minima.stages.funnels.stage import Funnels

__all__ = ["Funnels"]
