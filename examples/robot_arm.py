"""Every pose in which a robot arm holds its tool at a point.

The arm turns on its base and bends at the shoulder and the elbow. A local solver gives one pose;
a planner wants them all, to choose the one nearest to where the arm is now.
"""

import numpy as np

import ldpde

SHOULDER_HEIGHT, UPPER_ARM, FOREARM = 0.4, 0.6, 0.5  # metres
TARGET = np.array([0.5, 0.4, 0.7])
NOW = np.array([20, 70, -60])  # degrees


def tool(base, shoulder, elbow):
    base, upper, fore = np.radians([base, shoulder, shoulder + elbow])
    reach = UPPER_ARM * np.cos(upper) + FOREARM * np.cos(fore)
    height = SHOULDER_HEIGHT + UPPER_ARM * np.sin(upper) + FOREARM * np.sin(fore)
    return np.array([reach * np.cos(base), reach * np.sin(base), height])


def miss(base, shoulder, elbow):
    return tool(base, shoulder, elbow) - TARGET


joint = ldpde.Real(-180, 180, periodic=True)
result = ldpde.find_roots(miss, {"base": joint, "shoulder": joint, "elbow": joint}, random_state=0)
print(result)

turns = (result.roots - NOW + 180) % 360 - 180
nearest = np.abs(turns).max(axis=1).argmin()
print(f"\nPose {nearest} is the nearest: turn the joints by {turns[nearest].round(1)} degrees.")
