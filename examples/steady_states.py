"""The steady states of a genetic switch, and which of them are stable.

Two genes repress each other. Simulating the cell shows only the stable states, and only those near
the starting point. The saddle between them, which sets the threshold for switching, is a root too.
"""

import numpy as np

import ldpde

PRODUCTION_U, PRODUCTION_V = 10, 8  # without repression, in units of the decay rate


def rates(u, v):
    """How fast the concentrations of the two proteins change."""
    return PRODUCTION_U / (1 + v**2) - u, PRODUCTION_V / (1 + u**3) - v


# The concentrations are not known in advance, so the box is generous.
result = ldpde.find_roots(rates, {"u": (0, 1000), "v": (0, 1000)}, random_state=0)
print(result, end="\n\n")

# A state is stable if every eigenvalue of its Jacobian has a negative real part.
growth = np.linalg.eigvals(result.jacobians).real.max(axis=1)
for (u, v), rate in zip(result.roots, growth, strict=True):
    kind = "stable" if rate < 0 else "unstable"
    print(f"u = {u:6.3f}, v = {v:6.3f} is {kind}: the largest eigenvalue is {rate:+.3f}")
