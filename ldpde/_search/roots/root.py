"""What is recorded of each root."""

from dataclasses import dataclass

from ldpde._common.typing import Floats
from ldpde._local.roots.system import Point
from ldpde._search.roots.linear_model import RootModel


@dataclass(eq=False, slots=True)
class Root:
    point: Point
    sizes: Floats  # of the variables, as the descent had them
    jacobian: Floats
    admitted: bool  # False: it breaks a constraint
    model: RootModel | None = None  # None at a singular root, and until it has been fitted
    isolated: bool = True
    n_uses: int = 0  # how often any descent has come to it, and starts have been drawn from it
