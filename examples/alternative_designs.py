"""The five best anti-reflection coatings of three layers, on glass.

The best design on paper may have a layer too thin to make, or be sensitive to small errors. So a
designer wants a few really different ones to choose from.
"""

import numpy as np

import ldpde

WAVELENGTHS = np.linspace(420, 680, 27)  # nm
GLASS = 1.52
INDICES = {"Al2O3": 1.63, "ZrO2": 2.05, "MgF2": 1.38}  # from the glass outward


def reflectance(thicknesses, wavelengths=WAVELENGTHS):
    """In per cent, at normal incidence. Each layer transforms the admittance below it."""
    admittance = GLASS
    for material, n in INDICES.items():
        tangent = 1j * np.tan(2 * np.pi * n * thicknesses[material] / wavelengths)
        admittance = n * (admittance + n * tangent) / (n + admittance * tangent)
    return 100 * np.abs((1 - admittance) / (1 + admittance)) ** 2


def mean_reflectance(**thicknesses):
    return reflectance(thicknesses).mean()


bounds = dict.fromkeys(INDICES, (0, 300))  # nm
result = ldpde.minimize(mean_reflectance, bounds, keep=5, random_state=0)
print(result)
