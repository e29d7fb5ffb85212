"""Real Fourier sums down a panel of 24 columns, as four small matrix products.

The 4Q angles 2π(i + ½)/4Q are symmetric under θ → −θ and θ → π − θ. So cosines and sines of even and odd
order are needed at the first Q angles only, which saves three quarters of a dense product, and at the
lengths used here beats an FFT. Row ``degree + k`` of the modes is cos kθ, and row ``degree − k`` is sin kθ.
"""

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.jit import device, inline
from kinso3.base.lanes import WIDTH, Pointer, load, pointer, prefetch, splat, store

PANEL = 3 * WIDTH
# The lowest signed order of each family: even cosines, odd cosines, odd sines, even sines.
_FIRST = (0, 1, -1, -2)


def waves(degree: int, quarter: int, *, forward: bool) -> Floats:
    """The table (4, triples of outputs, inputs, 3) of ``to_modes`` if ``forward``, else ``to_angles``."""
    orders = np.abs(_FIRST)[:, None, None] + 2 * np.arange(degree // 2 + 1)[:, None]
    # Whole turns are dropped in integers, so that a high order is as accurate as a low one.
    turns = (orders * (2 * np.arange(quarter) + 1) + 4 * quarter) % (8 * quarter) - 4 * quarter
    angles = np.pi * turns / (4 * quarter)
    table = np.concatenate([np.cos(angles[:2]), np.sin(angles[2:])])
    table = table if forward else table.mT
    table = np.pad(table, ((0, 0), (0, -table.shape[1] % 3), (0, 0)))
    return np.ascontiguousarray(table.reshape(4, -1, 3, table.shape[2]).mT)


@inline
def _product(table: Pointer, count: int, source: Pointer, stride: int, out: Pointer, pitch: int) -> None:
    """Three rows of a panel, from ``count`` rows and their factors (count, 3)."""
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = splat(0.0)
    for k in range(count):
        x, y, z = load(source, k * stride), load(source, k * stride + 8), load(source, k * stride + 16)
        a, b, c = table[3 * k], table[3 * k + 1], table[3 * k + 2]
        a0, a1, a2 = a0 + x * a, a1 + y * a, a2 + z * a
        b0, b1, b2 = b0 + x * b, b1 + y * b, b2 + z * b
        c0, c1, c2 = c0 + x * c, c1 + y * c, c2 + z * c
    store(out, 0, a0), store(out, 8, a1), store(out, 16, a2)
    store(out, pitch, b0), store(out, pitch + 8, b1), store(out, pitch + 16, b2)
    store(out, 2 * pitch, c0), store(out, 2 * pitch + 8, c1), store(out, 2 * pitch + 16, c2)


@inline
def _fetch_next(panel: Pointer, stride: int, start: int, stop: int) -> None:
    """Ask for some rows of the panel to the right: there are too many for the processor to follow."""
    for row in range(start, stop):
        for column in range(PANEL + WIDTH - 1, 2 * PANEL, WIDTH):
            prefetch(panel, row * stride + column)


@device
def to_angles(
    table: Pointer, degree: int, quarter: int, modes: Pointer, stride: int, out: Pointer, pitch: int,
    work: Pointer,
) -> None:  # fmt: skip
    """Values, in rows ``pitch`` apart, from modes in rows ``stride`` apart. ``work`` has 12 rows."""
    triples, inputs = (quarter + 2) // 3, degree // 2 + 1
    for triple in range(triples):
        for family in range(4):
            first, share = _FIRST[family], 3 * (4 * triple + family)
            _fetch_next(modes, stride, share, min(share + 3, 2 * degree + 1))
            _fetch_next(out, pitch, share, min(share + 3, 4 * quarter))
            _product(
                pointer(table, 3 * inputs * (family * triples + triple)), (degree - abs(first)) // 2 + 1,
                pointer(modes, (degree + first) * stride), 2 * stride if family < 2 else -2 * stride,
                pointer(work, family * PANEL), 4 * PANEL,
            )  # fmt: skip
        for i in range(3 * triple, min(3 * triple + 3, quarter)):
            for column in range(0, PANEL, WIDTH):
                at, to = pointer(work, 4 * PANEL * (i - 3 * triple) + column), pointer(out, column)
                even, odd = load(at, 0), load(at, PANEL)
                odd_sine, even_sine = load(at, 2 * PANEL), load(at, 3 * PANEL)
                a, b, c, d = even + odd, even - odd, odd_sine + even_sine, odd_sine - even_sine
                store(to, i * pitch, a + c), store(to, (4 * quarter - 1 - i) * pitch, a - c)
                store(to, (2 * quarter - 1 - i) * pitch, b + d), store(to, (2 * quarter + i) * pitch, b - d)


@device
def to_modes(
    table: Pointer, degree: int, quarter: int, values: Pointer, pitch: int, out: Pointer, stride: int,
    work: Pointer,
) -> None:  # fmt: skip
    """The transpose of ``to_angles``. ``work`` has 4·quarter rows, and ``out`` six spare rows at each end."""
    for i in range(quarter):
        for column in range(0, PANEL, WIDTH):
            at, to = pointer(values, column), pointer(work, i * PANEL + column)
            w, x = load(at, i * pitch), load(at, (4 * quarter - 1 - i) * pitch)
            y, z = load(at, (2 * quarter - 1 - i) * pitch), load(at, (2 * quarter + i) * pitch)
            a, b, c, d = w + x, y + z, w - x, y - z
            store(to, 0, a + b), store(to, quarter * PANEL, a - b)
            store(to, 2 * quarter * PANEL, c + d), store(to, 3 * quarter * PANEL, c - d)
    triples = (degree // 2 + 3) // 3
    for family in range(4):
        first, step = _FIRST[family], 2 * stride if family < 2 else -2 * stride
        for triple in range(((degree - abs(first)) // 2 + 3) // 3):
            share = 3 * (family * triples + triple)
            _fetch_next(values, pitch, share, min(share + 3, 4 * quarter))
            _fetch_next(out, stride, share, min(share + 3, 2 * degree + 1))
            _product(
                pointer(table, 3 * quarter * (family * triples + triple)), quarter,
                pointer(work, family * quarter * PANEL), PANEL,
                pointer(out, (degree + first) * stride + 3 * triple * step), step,
            )  # fmt: skip
