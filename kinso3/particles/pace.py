"""The longest step whose bias stays under the sampling error.

Both schemes leave a bias of order (step · rate)², and the sampling error is of order count^(−1/2).
"""

import math

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.case.fields import Orientation
from kinso3.model.equilibrium import Equilibrium
from kinso3.particles.swarm import Swarm
from kinso3.so3.quaternions import matrix_of

_PROBES = 128


def step_share(count: int, equilibrium: Equilibrium) -> float:
    """The longest step, as a share of the time in which the solution changes."""
    # A narrow equilibrium has a small sampling error: its variance is 1 − c1, which is about D.
    narrowness = min(1.0, max(10 * (1 - equilibrium.moments(1)[1]), 1e-5))
    return float(min(0.5, 4 * (narrowness / count) ** 0.25))


def streaming_rate(swarm: Swarm) -> float:
    """The wave number of the fields at t = 0, as the root of their relative second derivative."""
    grid = swarm.grid
    power = (np.abs(np.fft.fftn(swarm.cell_means(0.0), axes=(0, 1, 2)) / grid.size) ** 2).sum(axis=-1)
    square = sum(k**2 for k in np.ix_(*(grid.wave_numbers(axis) for axis in range(3))))
    # Sampling alone puts at most 4 / count into a mode, on average.
    signal = np.where(power > 60 / swarm.count, power, 0.0)
    return float(((signal * square**2).sum() / power.sum()) ** 0.25)


def turning_rate(swarm: Swarm, target: Orientation, time: float, step: float) -> float:
    """How fast a given target changes along the paths of a few particles, over about one step."""
    every = max(1, swarm.count // _PROBES)
    places, attitudes = swarm.rows[::every, :3], swarm.attitudes[::every]
    headings = matrix_of(attitudes)[:, :, 0] if swarm.size == 4 else attitudes[:, ::3]

    def seen(delay: float) -> Floats:
        x, y, z = ((places + delay * headings) % swarm.box).T
        return matrix_of(target(x, y, z, time + delay))

    def angle(change: Floats) -> float:
        return math.sqrt((change**2).sum() / (2 * len(change)))

    # Uneven delays, so that no period of the target can hide between them.
    first, second, third = seen(0.0), seen(0.382 * step), seen(step)
    bend = angle(0.618 * first - second + 0.382 * third) / (0.382 * 0.618 / 2)
    return max(angle(third - first), math.sqrt(bend)) / step
