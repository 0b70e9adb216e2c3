"""Search with a simulation that takes uneven times, sometimes hangs and sometimes crashes.

At which angles does a ball, thrown at 30 m/s against air drag, land 40 m away? Stop this script at
any moment and run it again: it goes on from its journal.
"""

import math
import random
import time

import ldpde

STEP, GRAVITY, DRAG = 0.01, 9.81, 0.01


def squared_miss(angle):
    time.sleep(random.lognormvariate(-7.5, 1))  # stands for a solver's uneven work
    if random.random() < 0.001:
        time.sleep(3600)  # the solver never returns
    if random.random() < 0.002:
        raise ArithmeticError("the solver crashed")
    position, velocity = 1.5j, 30 * math.e ** (1j * math.radians(angle))  # x + iy
    while position.imag + STEP * velocity.imag > 0:
        position += STEP * velocity
        velocity -= STEP * (DRAG * abs(velocity) * velocity + GRAVITY * 1j)
    landing = position.real - position.imag * velocity.real / velocity.imag
    return (landing - 40) ** 2


def main():
    result = ldpde.minimize(
        squared_miss,
        {"angle": (0, 90)},
        n_jobs=2,
        asynchronous=True,  # a free worker gets a new point at once
        timeout=0.5,  # an evaluation that hangs is ended, and counts as failed
        on_error="nan",  # so does one that raises, or kills its process
        journal="slow_simulation.journal",
    )
    print(result)
    return result


if __name__ == "__main__":
    main()
