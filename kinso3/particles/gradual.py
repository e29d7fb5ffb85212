"""The gradual model: dA = P_A ∘ (Λ dt/ε + 2√(D/ε) dB), whose generator is (∇(A·Λ)·∇ + DΔ)/ε.

A step is the symmetric splitting drift, flight, noise, flight, drift, with each piece on the group. The last
drift needs the target at the end of the step, which is averaged from predicted attitudes and serves the
next step too. The weak order is two, for one average a step.
"""

import math

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats, Integers
from kinso3.base.jit import kernel
from kinso3.base.lanes import pointer
from kinso3.case.case import Case
from kinso3.particles.attitudes import drifted, read, turned, write
from kinso3.particles.chance import gaussian_lengths, random_turn, stream
from kinso3.particles.swarm import ATTITUDE, NUMBER, Triple, fly
from kinso3.particles.targets import Targets

# After its attitude, a row holds its latest target and the one before.


@kernel
def _depart(
    rows: Floats, size: int, box: Triple, middle: float, end: float, decay: float, deviation: float, seed: int,
    number: int, edges: Floats, below: Floats, guide: Integers, start: int, stop: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        row = pointer(rows, i * rows.shape[1])
        own = pointer(row, ATTITUDE)
        turn = random_turn(edges, below, guide, deviation, stream(seed, row[NUMBER], number))
        attitude = drifted(read(own, 1, size), read(pointer(own, size), 1, size), decay, size)
        write(own, 1, size, attitude)
        fly(row, size, middle, box)
        write(own, 1, size, turned(attitude, turn, size))
        fly(row, size, end, box)


@kernel
def _predict(
    rows: Floats, size: int, decays: tuple[float, float], seen: Floats, start: int, stop: int
) -> None:
    for i in range(start, stop):
        own = pointer(rows, i * rows.shape[1] + ATTITUDE)
        attitude = read(own, 1, size)
        for age in range(2):
            attitude = drifted(attitude, read(pointer(own, (1 + age) * size), 1, size), decays[age], size)
        write(pointer(seen, 3 * seen.shape[1] + i), seen.shape[1], size, attitude)


@kernel
def _arrive(rows: Floats, size: int, targets: Floats, decay: float, start: int, stop: int) -> None:
    for i in range(start, stop):
        own, target = pointer(rows, i * rows.shape[1] + ATTITUDE), read(pointer(targets, i * size), 1, size)
        write(own, 1, size, drifted(read(own, 1, size), target, decay, size))
        write(pointer(own, 2 * size), 1, size, read(pointer(own, size), 1, size))
        write(pointer(own, size), 1, size, target)


class Gradual:
    @staticmethod
    def columns(size: int) -> int:
        return 2 * size

    def __init__(self, case: Case, targets: Targets) -> None:
        self.noise = case.model.noise or 0.0
        self.rate = (1 + 2 * self.noise) / case.model.epsilon
        self._targets, self._swarm = targets, targets.swarm
        self._seed, self._epsilon = case.particles.seed, case.model.epsilon
        self._everyone = np.arange(self._swarm.count)

    def advance(self, start: float, end: float, number: int, previous: float) -> None:
        """Take step ``number``, from ``start`` to ``end``. The step before had the length ``previous``."""
        swarm, targets, count, size = self._swarm, self._targets, self._swarm.count, self._swarm.size
        if number == 0:
            targets.look(start)
            swarm.rows[:, -size:] = swarm.rows[:, -2 * size : -size] = targets.at(self._everyone)
        span = min((end - start) / self._epsilon, 20.0)
        decay, deviation = math.exp(-span / 2), self._deviation((end - start) / self._epsilon)
        leaving = (swarm.rows, size, swarm.box, (start + end) / 2, end, decay, deviation, self._seed, number)
        threads.spread(lambda _, *share: _depart(*leaving, *gaussian_lengths(), *share), count, 70 * count)
        targets.look(end)
        if targets.seen is not None:
            # Drifting too long towards the last target, then back from the one before, extrapolates them.
            # That would be unstable in a step as long as ε.
            ahead = min((end - start) / previous, 2.0) if number and span < 0.7 else 0.0
            guessing = (swarm.rows, size, (decay ** (1 + ahead), decay**-ahead), targets.seen)
            threads.spread(lambda _, *share: _predict(*guessing, *share), count, 20 * count)
        arriving = (swarm.rows, size, targets.at(self._everyone), decay)
        threads.spread(lambda _, *share: _arrive(*arriving, *share), count, 15 * count)

    def _deviation(self, span: float) -> float:
        """Of each component of the random rotation vector, for a step of ``span`` times ε."""
        diffusion, short = self.noise * span, min(max(span, 1e-8), 1.0)
        # The divisor allows for the curvature of the group, which second order needs. The last factor
        # makes the spread about a fixed target exact as the noise tends to zero.
        return math.sqrt(2 * diffusion / (1 + diffusion / 6) * math.sinh(short) / short)
