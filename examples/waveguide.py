"""Every even mode of a slab waveguide.

A mode's effective index solves an equation with a tangent in it, so each root has a pole beside it.
The function changes sign at both, and the lowest modes lie very close to their poles.
"""

import numpy as np

import ldpde

CORE, CLADDING = 1.50, 1.45  # refractive indices
THICKNESS, WAVELENGTH = 30.0, 1.55  # micrometres


def mismatch(index):
    """Zero where the field in the core joins smoothly on to its tail in the cladding."""
    size = np.pi * THICKNESS / WAVELENGTH
    inside, outside = size * np.sqrt(CORE**2 - index**2), size * np.sqrt(index**2 - CLADDING**2)
    return inside * np.tan(inside) - outside


result = ldpde.find_roots(mismatch, {"index": (CLADDING, CORE)}, random_state=0)
print(result)
