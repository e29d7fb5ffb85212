"""The gradual model, Γ f = −∇·(f ∇(A·Λ)) + D Δf.

The operator moves Λ, so the implicit step must solve for Λ too: with Λ taken from the source, the scheme would
converge as ε → 0 to the macroscopic equations of the jump model. For eight points at a time the kernel finds Λ,
turns each block into its frame, solves the tridiagonal systems there, and turns back.
"""

from collections.abc import Callable

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats, Integers
from kinso3.base.errors import RunError
from kinso3.base.jit import device, inline, kernel
from kinso3.base.lanes import WIDTH, Pointer, aligned_zeros, lane, load, peak, pointer, prefetch, splat, store
from kinso3.kinetic import recoupling
from kinso3.kinetic.average import Average
from kinso3.kinetic.blocks import STRIP, butterflies, eliminate, substitute, turn
from kinso3.kinetic.modes import Modes
from kinso3.kinetic.newton import MEMORY, add_torques, advance, set_phases
from kinso3.kinetic.recoupling import Recoupling, Torques, Turning
from kinso3.kinetic.solve import Tau
from kinso3.model.equilibrium import Equilibrium, VonMises
from kinso3.model.tridiagonal import bands
from kinso3.so3 import basis, wigner

_ITERATIONS = 40
# Points are fetched several vectors at a time, because memory serves runs faster than single lines.
_TILE_BYTES = 4_000_000
_MOST_TILES = 4


@inline
def _start(l: int) -> int:
    return l * (4 * l * l - 1) // 3 * WIDTH


@inline
def _clear(values: Pointer, count: int) -> None:
    for p in range(0, count, WIDTH):
        store(values, p, splat(0.0))


@kernel
def _factorise(lower: Floats, diagonal: Floats, upper: Floats, tau: float, factors: Floats, weights: Floats) -> float:
    """Factor 1 − τΓ from high l to low, where diffusion keeps the pivots positive. Gives the least pivot."""
    degree, least = len(diagonal) - 1, np.inf
    for l in range(degree, -1, -1):
        for j in range(2 * l + 1):
            pivot = 1 - tau * diagonal[l, j]
            if l < degree:
                pivot -= tau * upper[l, j] * factors[2, l + 1, j]
            least = min(least, pivot)
            factors[0, l, j] = 1 / pivot
            factors[1, l, j], factors[2, l, j] = tau / pivot * upper[l, j], tau / pivot * lower[l, j]
    # The antisymmetric part of the new J is the sector j = 1 at l = 1: pull it back through the solve.
    chain = 1 / factors[0, 1, 1]
    for l in range(1, degree + 1):
        weights[l] = chain * factors[0, l, 1] * np.sqrt(6 / (l * (l + 1) * (2 * l + 1)))
        chain *= factors[1, l, 1]
    return least


@device
def _settle(
    turning: Turning, torques: Torques, weights: Floats, reach: Pointer, scale: float, tile: Pointer,
    first: Pointer, rotations: Pointer, phases: Pointer, work: Pointer, strip: Pointer,
) -> int:  # fmt: skip
    """Newton's method for Λ. ``first`` stands for F_1, and ``reach[l]`` bounds the torque of degrees from l on."""
    degree = len(weights) - 1
    span, sums, memory = 2 * (degree + 1) * WIDTH, work, pointer(work, 10 * WIDTH)
    block, moving = pointer(memory, MEMORY), 0
    for iteration in range(_ITERATIONS):
        set_phases(rotations, degree, phases)
        _clear(sums, 10 * WIDTH)
        for l in range(1, degree + 1):
            if l > 1 and reach[l] <= (1e-14 if iteration else 1e-4) * reach[1]:
                break
            turn(
                l, pointer(turning.blocks, 16 * l), pointer(turning.matrices, 0), phases, pointer(phases, span),
                pointer(phases, 2 * span), -1.0, first if l == 1 else pointer(tile, _start(l)), block, strip,
            )  # fmt: skip
            starts, entries = pointer(torques.starts, 10 * l), pointer(torques.entries, 0)
            add_torques(starts, entries, pointer(torques.factors, 0), weights[l], block, sums)
        moving = advance(sums, rotations, memory, iteration > 1, scale)
        if iteration and not moving:
            break
    return moving


@device
def _relax(
    turning: Turning,
    split: Recoupling,
    factors: Floats,
    tile: Pointer,
    phases: Pointer,
    carry: Pointer,
    strip: Pointer,
) -> None:
    """Solve in place, with the Λ whose ``phases`` are given."""
    degree, width = factors.shape[1] - 1, factors.shape[2]
    span, band = 2 * (degree + 1) * WIDTH, (degree + 1) * width
    alpha, beta, gamma = phases, pointer(phases, span), pointer(phases, 2 * span)
    entries, matrices, swaps = (
        pointer(split.entries, 0),
        pointer(split.matrices, 0),
        pointer(turning.matrices, 0),
    )
    _clear(carry, 2 * width * width * WIDTH)
    for step in range(-degree, degree + 2):
        l = -step if step <= 0 else step - 1
        block, swap, row = (
            pointer(tile, _start(l)),
            pointer(turning.blocks, 16 * l),
            pointer(factors, l * width),
        )
        at = pointer(split.starts, 3 * l)
        quads, pairs, blocks = (
            pointer(split.quads, 4 * at[0]),
            pointer(split.pairs, 2 * at[1]),
            pointer(split.blocks, 5 * at[2]),
        )
        if step <= 0:
            turn(l, swap, swaps, alpha, beta, gamma, -1.0, block, block, strip)
            butterflies(quads, at[3] - at[0], pairs, at[4] - at[1], block)
            eliminate(blocks, at[5] - at[2], entries, matrices, row, pointer(row, band), block, carry, width, strip)
        else:
            substitute(blocks, at[5] - at[2], entries, matrices, pointer(row, 2 * band), block, carry, width, strip)
            butterflies(quads, at[3] - at[0], pairs, at[4] - at[1], block)
            turn(l, swap, swaps, gamma, beta, alpha, 1.0, block, block, strip)


@kernel
def _solve(
    turning: Turning, split: Recoupling, torques: Torques, factors: Floats, weights: Floats, positions: Integers,
    source: Floats, out: Floats, target: Floats, offset: Floats, seek: bool, scale: float, tiles: Floats,
    space: Floats, start: int, stop: int,
) -> int:  # fmt: skip
    degree, stride, points, unsettled = len(weights) - 1, source.shape[1], target.shape[1], 0
    rotations, first, reach = pointer(space, 0), pointer(space, 4 * WIDTH), pointer(space, 13 * WIDTH)
    phases = pointer(reach, (degree + 1) * WIDTH)
    strip = pointer(phases, 6 * (degree + 1) * WIDTH)
    work = pointer(strip, (4 * degree + 6) * STRIP)
    for begin in range(start, stop, len(tiles)):
        count = min(len(tiles), stop - begin)
        for row in range(len(positions)):
            for t in range(count):
                prefetch(source, (row + 12) * stride + (begin + t) * WIDTH)
                store(
                    tiles,
                    t * tiles.shape[1] + positions[row] * WIDTH,
                    load(source, row * stride + (begin + t) * WIDTH),
                )
        for t in range(count):
            tile, p = pointer(tiles, t * tiles.shape[1]), (begin + t) * WIDTH
            for i in range(4):
                store(rotations, i * WIDTH, load(target, i * points + p))
            if seek:
                for i in range(9):
                    # The harmonics of degree one are y, z, x.
                    extra = load(offset, ((i // 3 + 1) % 3 * 3 + (i + 1) % 3) * points + p) * (1 / factors[0, 1, 1])
                    store(first, i * WIDTH, load(tile, (1 + i) * WIDTH) + extra)
                total = 0.0
                for l in range(degree, 0, -1):
                    largest = splat(0.0)
                    for i in range(_start(l), _start(l + 1), WIDTH):
                        largest = peak(largest, load(tile, i))
                    for i in range(WIDTH):
                        total += lane(largest, i) * abs(weights[l]) * l * (2 * l + 1)
                    reach[l] = total
                unsettled += _settle(
                    turning, torques, weights, reach, scale, tile, first, rotations, phases, work, strip
                )
            set_phases(rotations, degree, phases)
            _relax(turning, split, factors, tile, phases, work, strip)
        for row in range(len(positions)):
            for t in range(count):
                prefetch(out, (row + 12) * stride + (begin + t) * WIDTH)
                store(
                    out,
                    row * stride + (begin + t) * WIDTH,
                    load(tiles, t * tiles.shape[1] + positions[row] * WIDTH),
                )
    return unsettled


def _tile_count(degree: int) -> int:
    return min(max(1, _TILE_BYTES // (8 * WIDTH * basis.size(degree))), _MOST_TILES)


class Gradual:
    closes = False

    def __init__(self, modes: Modes, equilibrium: Equilibrium, scale: float, points: int) -> None:
        assert isinstance(equilibrium, VonMises)
        degree = self._degree = modes.degree
        self._noise, self._scale, self._positions = equilibrium.noise, scale, modes.positions
        self.rate = max(1.0, 2 * self._noise)
        self.unsettled = 0
        self._table, self._average = modes.recurrence, Average(modes, scale, points)
        self._moments = equilibrium.moments(degree)
        self._tables = recoupling.turning(degree), recoupling.recoupling(degree), recoupling.torques(degree)
        self._bands = bands(self._noise, degree)
        self._factors, self._weights = np.zeros((3, degree + 1, 2 * degree + 1)), np.zeros(degree + 1)
        self._spaces: dict[int, tuple[Floats, Floats]] = {}

    @staticmethod
    def work_space(degree: int, threads: int) -> int:
        """Bytes of tables (twice, while they are built) and tiles."""
        return 2 * 6 * (degree + 4) ** 4 + threads * _tile_count(degree) * 8 * WIDTH * basis.size(degree)

    def prepare(self, tau: Tau) -> Tau:
        assert isinstance(tau, float)
        if not _factorise(*self._bands, tau, self._factors, self._weights) > 0:
            needed = VonMises(self._noise).degree_for(1e-4)
            raise RunError(
                f"at grid.degree = {self._degree} the alignment operator is unstable for this noise; "
                f"raise the degree{f' to {needed} or more' if needed else ' or the noise'}"
            )
        return float(1 / self._factors[0, 1, 1])

    def solve(self, source: Floats, out: Floats, offset: Floats, predicted: Callable[[], Floats]) -> None:
        self._run(source, out, self._average(source, offset, float(1 / self._factors[0, 1, 1])), offset)

    def solve_towards(self, source: Floats, out: Floats, target: Floats) -> None:
        self._run(source, out, target, None)

    def subtract_equilibrium(self, state: Floats, out: Floats, target: Floats) -> None:
        wigner.blend(self._table, target, state[0, : target.shape[1]], -self._moments, 1.0, state, out)

    def _run(self, source: Floats, out: Floats, target: Floats, offset: Floats | None) -> None:
        def task(worker: int, start: int, stop: int) -> int:
            return _solve(
                *self._tables, self._factors, self._weights, self._positions, source, out, target,
                target if offset is None else offset, offset is not None, self._scale, *self._space(worker),
                start, stop,
            )  # fmt: skip

        self.unsettled += sum(threads.deal(task, target.shape[1] // WIDTH, 6 * source.size))

    def _space(self, worker: int) -> tuple[Floats, Floats]:
        if worker not in self._spaces:
            degree, width = self._degree, 2 * self._degree + 1
            vectors = 13 + 7 * (degree + 1) + 4 * (4 * degree + 6) + 18 + 2 * width * width
            tiles = aligned_zeros(_tile_count(degree), basis.size(degree) * WIDTH)
            self._spaces[worker] = tiles, aligned_zeros(vectors * WIDTH)
        return self._spaces[worker]
