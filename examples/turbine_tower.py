"""The lightest towers for a wind turbine, whose limits all come out of one simulation.

A tower must carry the wind, and must not resonate with the rotor or with its three blades. Its
natural frequency may lie below both of those, between them, or above both. So there are three
really different designs, and the designer wants to see each.
"""

import numpy as np

import ldpde

HEIGHT, TOP_MASS, THRUST = 60, 110e3, 150e3  # m, kg, N
STEEL_DENSITY, STEEL_MODULUS = 7850, 210e9  # kg/m³, Pa
ROTOR, BLADES = 0.3, 0.9  # Hz
LEVELS = np.linspace(0, HEIGHT, 41)
WEIGHTS = np.r_[0.5, np.ones(39), 0.5] * LEVELS[1]  # of the trapezoidal rule


def simulate(base, top, wall):
    """The mass in tonnes, the stress at each level in MPa, and the natural frequency in Hz."""
    diameters, thickness = np.linspace(base, top, len(LEVELS)), wall / 1000
    masses = STEEL_DENSITY * np.pi * diameters * thickness * WEIGHTS
    inertias = np.pi * diameters**3 * thickness / 8
    moments = THRUST * (HEIGHT - LEVELS)
    curvatures = moments / (STEEL_MODULUS * inertias)
    sway = np.maximum(LEVELS[:, None] - LEVELS, 0) @ (curvatures * WEIGHTS)
    # Rayleigh's quotient, for the shape that the thrust gives the tower
    swinging = TOP_MASS * sway[-1] ** 2 + masses @ sway**2
    frequency = np.sqrt(THRUST * sway[-1] / swinging) / (2 * np.pi)
    return masses.sum() / 1000, moments * diameters / (2 * inertias) / 1e6, frequency


def mass_and_outputs(base, top, wall):
    mass, stresses, frequency = simulate(base, top, wall)
    detuning = np.abs(frequency / np.array([ROTOR, BLADES]) - 1)
    return mass, [stresses[0], stresses[20], *detuning]


def buckling(base, top, wall):
    """It needs no simulation: a diameter may be 200 times the wall's thickness."""
    return np.array([base, top]) * 1000 - 200 * wall


limits = ldpde.Outputs(lb=[0, 0, 0.15, 0.15], ub=[200, 200, np.inf, np.inf])
bounds = {"base": (2, 7), "top": (1.5, 4), "wall": (8, 50)}  # m, m, mm
result = ldpde.minimize(
    mass_and_outputs, bounds, constraints=[limits, buckling], keep="all", random_state=0
)
print(result)
print("natural frequencies:", np.round([simulate(*design)[2] for design in result.optima], 3))
