"""Kernels that read whole states and give a few numbers for each point, or one."""

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats, Integers
from kinso3.base.jit import inline, kernel
from kinso3.base.lanes import WIDTH, Pointer, lane, load, peak, pointer, splat, store
from kinso3.so3.nearest import form_of, top_eigenvector


@inline
def term(bank: Floats, slots: Integers, weights: Floats, j: int) -> tuple[Pointer, float]:
    """The state and the weight of term j of a sum. Past its end, the first state with weight zero."""
    present = j < len(slots)
    return pointer(bank, slots[j if present else 0] * bank.shape[1] * bank.shape[2]), weights[j] if present else 0.0


@kernel
def _largest(bank: Floats, slots: Integers, weights: Floats, start: int, stop: int) -> float:
    # Six terms are written out, so that their addresses and weights stay in registers.
    a, u = term(bank, slots, weights, 0)
    b, v = term(bank, slots, weights, 1)
    c, w = term(bank, slots, weights, 2)
    d, x = term(bank, slots, weights, 3)
    e, y = term(bank, slots, weights, 4)
    f, z = term(bank, slots, weights, 5)
    largest = splat(0.0)
    for p in range(start * bank.shape[2], stop * bank.shape[2], WIDTH):
        first = load(a, p) * u + load(b, p) * v + load(c, p) * w
        largest = peak(largest, first + load(d, p) * x + load(e, p) * y + load(f, p) * z)
    for i in range(WIDTH):
        largest = peak(largest, splat(lane(largest, i)))
    return float(lane(largest, 0))


def largest(bank: Floats, slots: Integers, weights: Floats) -> float:
    """The largest magnitude in Σ weights_j bank[slots[j]], for six terms or fewer; NaN if there is one."""
    assert len(slots) <= 6
    each = threads.deal(lambda _, start, stop: _largest(bank, slots, weights, start, stop), bank.shape[1], bank[0].size)
    return each[0] if len(each) == 1 else float(np.max(each))


@kernel
def _energies(state: Floats, degrees: Integers, factor: float, out: Floats, start: int, stop: int) -> None:
    stride = state.shape[1]
    for row in range(len(state)):
        l = degrees[row]
        for p in range(start * WIDTH, stop * WIDTH, WIDTH):
            value = load(state, row * stride + p) * factor
            store(out, l * stride + p, load(out, l * stride + p) + value * value * (2.0 * l + 1.0))


def energies(state: Floats, degrees: Integers, scale: float) -> Floats:
    """The part of ∫ (f/scale)² dA in each degree, (degree + 1, stride), given the degree of each row."""
    out = np.zeros((degrees.max() + 1, state.shape[1]))
    threads.spread(
        lambda _, start, stop: _energies(state, degrees, 1 / scale, out, start, stop),
        out.shape[1] // WIDTH,
        state.size,
    )
    return out


@kernel
def _averages(
    state: Floats, rows: Integers, offset: Floats, factor: float, floor: float, fallback: Floats, out: Floats,
    start: int, stop: int,
) -> None:  # fmt: skip
    j = np.empty(9)
    for p in range(start, stop):
        size = 0.0
        for i in range(9):
            j[i] = state[rows[i], p] + factor * offset[i, p]
            size += abs(j[i])
        q = fallback[0], fallback[1], fallback[2], fallback[3]
        if size > floor:
            q = top_eigenvector(form_of((j[0], j[1], j[2], j[3], j[4], j[5], j[6], j[7], j[8])))
        out[0, p], out[1, p], out[2, p], out[3, p] = q


def averages(
    state: Floats, rows: Integers, offset: Floats, factor: float, floor: float, fallback: Floats, out: Floats
) -> None:
    """out (4, points) = the Λ of J + factor · offset, or ``fallback`` where that is under ``floor``."""
    threads.spread(
        lambda _, start, stop: _averages(state, rows, offset, factor, floor, fallback, out, start, stop),
        out.shape[1],
        80 * out.shape[1],
    )
