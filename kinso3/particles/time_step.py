"""The longest step whose bias stays under the sampling error, and the fewest neighbours that make a mean field.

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

    def seen(flight: float, delay: float) -> Floats:
        x, y, z = ((places + flight * headings) % swarm.box).T
        return matrix_of(target(x, y, z, time + delay))

    def change(second: Floats, third: Floats) -> Floats:
        """At each probe, step · rate from the first or the second derivative, whichever is more."""
        bend = (0.618 * first - second + 0.382 * third) / (0.382 * 0.618 / 2)
        turn, curve = (np.linalg.norm(each, axis=(1, 2)) / math.sqrt(2) for each in (third - first, bend))
        return np.asarray(np.maximum(turn, np.sqrt(curve)))

    # Uneven delays, so that no period of the target can hide between them.
    first = seen(0.0, 0.0)
    in_time = np.mean(change(seen(0.0, 0.382 * step), seen(0.0, step)) ** 4) ** 0.25
    # Particles cross a step in the field at random moments, which leaves no bias: a quantile ignores those few.
    in_space = np.quantile(change(seen(0.382 * step, 0.0), seen(step, 0.0)), 0.75)
    return math.hypot(in_time, in_space) / step


def least_neighbours(equilibrium: Equilibrium) -> float:
    """With fewer, the noise in an average makes the particles stray from the kinetic equation."""
    _, first, second = equilibrium.moments(2)
    # The average of n bodies at equilibrium has this variance about each axis, over n.
    variance = (2 + 3 * first - 5 * second) / (12 * first**2)
    return 30 * max(1.0, float(variance))
