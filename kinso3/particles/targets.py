"""What a particle aligns with: a given field, the average of all, or the average of its neighbours."""

import math
from abc import ABC, abstractmethod

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats, Integers
from kinso3.base.errors import InputError
from kinso3.base.jit import kernel
from kinso3.base.lanes import WIDTH, aligned_zeros, padded, pointer
from kinso3.case.fields import Orientation
from kinso3.model.kernels import Kernel
from kinso3.particles import neighbours
from kinso3.particles.attitudes import Moments, added, average, read, write
from kinso3.particles.swarm import ATTITUDE, Swarm, Triple, in_form, position_at

_PIECE = 1 << 15
_MOST_IMAGES = 1e4
_MOST_RUNS = 2e6


class Targets(ABC):
    """The targets at one time.

    Call ``look``, correct the attitudes in ``seen`` if there is one, and then call ``at``.
    """

    # (3 + size, padded count): the positions and attitudes that are averaged, by row of the swarm
    seen: Floats | None = None

    def __init__(self, swarm: Swarm) -> None:
        self.swarm, self.time = swarm, 0.0
        # The number of averages taken, and the sum of one over the number of neighbours in each.
        self.tally = np.zeros(2)

    def look(self, time: float) -> None:
        """See the particles where straight flight takes them by ``time``. The rows may change places."""
        self.time = time

    @abstractmethod
    def at(self, who: Integers, *, exact_self: bool = False) -> Floats:
        """The targets (len(who), size) at the positions that these rows hold.

        With ``exact_self`` a particle counts itself as its row has it, rather than as the others see it.
        """


class Given(Targets):
    def __init__(self, swarm: Swarm, field: Orientation) -> None:
        super().__init__(swarm)
        self._field = field

    def at(self, who: Integers, *, exact_self: bool = False) -> Floats:
        out = np.empty((len(who), self.swarm.size))
        for start in range(0, len(who), _PIECE):
            x, y, z = self.swarm.rows[who[start : start + _PIECE], :3].T
            out[start : start + _PIECE] = in_form(self._field(x, y, z, self.time), self.swarm.size)
        return out


@kernel
def _show(rows: Floats, size: int, time: float, box: Triple, seen: Floats, start: int, stop: int) -> None:
    pitch = seen.shape[1]
    for i in range(start, stop):
        row = pointer(rows, i * rows.shape[1])
        seen[0, i], seen[1, i], seen[2, i] = position_at(row, size, time, box)
        write(pointer(seen, 3 * pitch + i), pitch, size, read(pointer(row, ATTITUDE), 1, size))


@kernel
def _sum_all(seen: Floats, size: int, count: int) -> Moments:
    sums, pitch = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), seen.shape[1]
    for i in range(count):
        sums = added(sums, 1.0, read(pointer(seen, 3 * pitch + i), pitch, size), size)
    return sums


@kernel
def _averages_of_all(
    rows: Floats, size: int, who: Integers, seen: Floats, sums: Moments, out: Floats, start: int, stop: int
) -> None:
    pitch = seen.shape[1]
    for n in range(start, stop):
        others = added(sums, -1.0, read(pointer(seen, 3 * pitch + who[n]), pitch, size), size)
        own = read(pointer(rows, who[n] * rows.shape[1] + ATTITUDE), 1, size)
        write(pointer(out, n * size), 1, size, average(added(others, 1.0, own, size), size))


class _Average(Targets):
    seen: Floats

    def __init__(self, swarm: Swarm) -> None:
        super().__init__(swarm)
        # An odd number of cache lines between rows keeps them from competing for the same cache sets.
        self.seen = aligned_zeros(3 + swarm.size, padded(swarm.count + WIDTH) | WIDTH)

    def look(self, time: float) -> None:
        super().look(time)
        swarm = self.swarm
        arguments = (swarm.rows, swarm.size, time, swarm.box, self.seen)
        threads.spread(lambda _, *share: _show(*arguments, *share), swarm.count, 6 * swarm.count)


class Everyone(_Average):
    """The average of all particles."""

    def at(self, who: Integers, *, exact_self: bool = False) -> Floats:
        swarm, out = self.swarm, np.empty((len(who), self.swarm.size))
        sums = _sum_all(self.seen, swarm.size, swarm.count)
        self.tally += len(who), len(who) / swarm.count
        if exact_self:
            arguments = (swarm.rows, swarm.size, who, self.seen, sums, out)
            threads.spread(lambda _, *share: _averages_of_all(*arguments, *share), len(who), 100 * len(who))
        else:
            first = np.zeros((1, ATTITUDE + swarm.size))
            first[0, ATTITUDE:] = self.seen[3:, 0]
            _averages_of_all(first, swarm.size, np.zeros(1, np.int64), self.seen, sums, out, 0, 1)
            out[1:] = out[0]
        return out


class Neighbours(_Average):
    """The average weighted by a kernel, from a cell list."""

    def __init__(self, swarm: Swarm, interaction: Kernel) -> None:
        super().__init__(swarm)
        self._reach = float(interaction.reach)
        images = math.prod(max(1.0, 2 * self._reach / length) for length in swarm.box)
        self._bins = neighbours.bins_for(swarm.box, swarm.count)
        runs = neighbours.most_runs(self._reach, swarm.box, self._bins)
        if images > _MOST_IMAGES or runs > _MOST_RUNS:
            raise InputError(
                f"model.kernel reaches over {images:.2g} periodic copies of the box, too many to sum over "
                f"{swarm.count} particles; lower its radius or enlarge grid.box"
            )
        self._shape, self._table = neighbours.weights_for(interaction)
        self._work = WIDTH + 5 * math.ceil(runs)
        self._starts = np.zeros(math.prod(self._bins) + 1, np.int64)
        self._keys, self._order = np.zeros((2, swarm.count), np.int64)
        self._spare = np.empty_like(swarm.rows)
        # (Σ K)² / Σ K² neighbours of equal weight would give the same sampling error.
        mass = self._table * np.arange(len(self._table)) ** 2
        self._neighbours_per_mass = mass.sum() / (mass * self._table).sum()
        self._cost = 250 + 4 * swarm.count * math.prod(self._reach / length for length in swarm.box)

    def look(self, time: float) -> None:
        swarm = self.swarm
        finding = (swarm.rows, swarm.size, time, swarm.box, self._bins, self._keys)
        threads.spread(lambda _, *share: neighbours.find_bins(*finding, *share), swarm.count, 5 * swarm.count)
        neighbours.sort_by_bin(self._keys, self._starts, self._order)
        moving = (swarm.rows, self._order, self._spare)
        threads.spread(lambda _, *share: neighbours.reorder(*moving, *share), swarm.count, 6 * swarm.count)
        swarm.rows, self._spare = self._spare, swarm.rows
        super().look(time)

    def at(self, who: Integers, *, exact_self: bool = False) -> Floats:
        swarm, out, masses = self.swarm, np.empty((len(who), self.swarm.size)), np.empty(len(who))

        def task(_: int, start: int, stop: int) -> None:
            neighbours.averages(
                swarm.rows, swarm.size, who, exact_self, self.seen, self._starts, self._bins, swarm.box,
                self._reach, self._shape, self._table, np.empty(self._work), out, masses, start, stop,
            )  # fmt: skip

        threads.spread(task, len(who), self._cost * len(who))
        self.tally += len(who), (1 / np.maximum(masses * self._neighbours_per_mass, 1)).sum()
        return out
