"""What the gradual solve does to one block G_l at eight points: turn it, and split it by j.

A block is (2l+1)² vectors of lanes, by rows. All arrays here are raw pointers, and offsets count float64s.
"""

import math

from kinso3.base.jit import device, inline
from kinso3.base.lanes import WIDTH, Pointer, load, pointer, splat, store

# Columns are turned four at a time, through two strips that stay in the first-level cache.
STRIP = 4 * WIDTH


@inline
def _spin(
    l: int, phases: Pointer, sign: float, columns: int, source: Pointer, step: int, out: Pointer, leap: int
) -> None:
    """Rotate about z: ``phases`` holds cos mθ and sin mθ, and rows are ``step`` and ``leap`` apart."""
    for c in range(0, columns * WIDTH, WIDTH):
        store(out, l * leap + c, load(source, l * step + c))
    for m in range(1, l + 1):
        cosine, sine = load(phases, 2 * m * WIDTH), load(phases, (2 * m + 1) * WIDTH) * sign
        for c in range(0, columns * WIDTH, WIDTH):
            a, b = load(source, (l + m) * step + c), load(source, (l - m) * step + c)
            store(out, (l + m) * leap + c, cosine * a - sine * b)
            store(out, (l - m) * leap + c, sine * a + cosine * b)


@inline
def _swap(blocks: Pointer, matrices: Pointer, source: Pointer, out: Pointer) -> None:
    for b in range(0, 16, 4):
        size, at = blocks[b], blocks[b + 3]
        for i in range(0, size, 2):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
            x = blocks[b + 2] * STRIP
            for _ in range(size):
                u, v = splat(matrices[at]), splat(matrices[at + 1])
                x0, x1, x2, x3 = (
                    load(source, x),
                    load(source, x + 8),
                    load(source, x + 16),
                    load(source, x + 24),
                )
                a0, a1, a2, a3 = a0 + u * x0, a1 + u * x1, a2 + u * x2, a3 + u * x3
                b0, b1, b2, b3 = b0 + v * x0, b1 + v * x1, b2 + v * x2, b3 + v * x3
                at, x = at + 2, x + 2 * STRIP
            y = (blocks[b + 1] + 2 * i) * STRIP
            store(out, y, a0), store(out, y + 8, a1), store(out, y + 16, a2), store(out, y + 24, a3)
            if i + 1 < size:
                y += 2 * STRIP
                store(out, y, b0), store(out, y + 8, b1), store(out, y + 16, b2), store(out, y + 24, b3)


@device
def turn(
    l: int, blocks: Pointer, matrices: Pointer, first: Pointer, middle: Pointer, last: Pointer, sign: float,
    source: Pointer, out: Pointer, strip: Pointer,
) -> None:  # fmt: skip
    """out = Z(±last) Y(±middle) Z(±first) source, perhaps in place. ``strip`` has 2 (2l+1) rows."""
    width = 2 * l + 1
    other = pointer(strip, width * STRIP)
    for n in range(0, width, 4):
        columns = min(4, width - n)
        _spin(l, first, sign, columns, pointer(source, n * WIDTH), width * WIDTH, strip, STRIP)
        _swap(blocks, matrices, strip, other)
        _spin(l, middle, sign, 4, other, STRIP, other, STRIP)
        _swap(blocks, matrices, other, strip)
        _spin(l, last, sign, columns, strip, STRIP, pointer(out, n * WIDTH), width * WIDTH)


@device
def butterflies(quads: Pointer, quad_count: int, pairs: Pointer, pair_count: int, block: Pointer) -> None:
    """The first stage of the split. It is its own inverse."""
    for q in range(0, 4 * quad_count, 4):
        i, j, k, m = quads[q] * WIDTH, quads[q + 1] * WIDTH, quads[q + 2] * WIDTH, quads[q + 3] * WIDTH
        a, b, c, d = load(block, i), load(block, j), load(block, k) * 0.5, load(block, m) * 0.5
        plus, minus, other_plus, other_minus = (a + b) * 0.5, (a - b) * 0.5, c + d, c - d
        store(block, i, plus + other_plus), store(block, j, minus + other_minus)
        store(block, k, plus - other_plus), store(block, m, minus - other_minus)
    for q in range(0, 2 * pair_count, 2):
        i, j = pairs[q] * WIDTH, pairs[q + 1] * WIDTH
        a, b = load(block, i), load(block, j)
        store(block, i, (a + b) * math.sqrt(0.5)), store(block, j, (a - b) * math.sqrt(0.5))


@inline
def _multiply(size: int, matrix: Pointer, source: Pointer, out: Pointer) -> None:
    """out = matrix · source for the cosine and the sine, interleaved. ``out`` is padded to four rows."""
    at = 0
    for i in range(0, size, 4):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
        for k in range(0, 16 * size, 16):
            x, y = load(source, k), load(source, k + 8)
            m0, m1, m2, m3 = (
                splat(matrix[at]),
                splat(matrix[at + 1]),
                splat(matrix[at + 2]),
                splat(matrix[at + 3]),
            )
            a0, a1, a2, a3 = a0 + m0 * x, a1 + m1 * x, a2 + m2 * x, a3 + m3 * x
            b0, b1, b2, b3 = b0 + m0 * y, b1 + m1 * y, b2 + m2 * y, b3 + m3 * y
            at += 4
        to = pointer(out, 16 * i)
        store(to, 0, a0), store(to, 8, b0), store(to, 16, a1), store(to, 24, b1)
        store(to, 32, a2), store(to, 40, b2), store(to, 48, a3), store(to, 56, b3)


@device
def eliminate(
    blocks: Pointer, count: int, entries: Pointer, matrices: Pointer, inverse: Pointer, upper: Pointer,
    block: Pointer, carry: Pointer, span: int, strip: Pointer,
) -> None:  # fmt: skip
    """Split by j and take one row of the elimination from high l to low. ``carry`` holds the row above.

    ``carry`` is (span, span, 2) vectors, by μ and j.
    """
    for b in range(0, 5 * count, 5):
        size, mu, lowest, members = (
            blocks[b],
            blocks[b + 1],
            blocks[b + 2],
            pointer(entries, 2 * blocks[b + 3]),
        )
        split = pointer(strip, 16 * size)
        for k in range(2 * size):
            store(strip, k * WIDTH, load(block, members[k] * WIDTH))
        _multiply(size, pointer(matrices, blocks[b + 4]), strip, split)
        for k in range(size):
            j = lowest + 2 * k
            above, own, other = pointer(carry, 16 * (mu * span + j)), inverse[j], upper[j]
            x = load(split, 16 * k) * own + load(above, 0) * other
            y = load(split, 16 * k + 8) * own + load(above, 8) * other
            store(above, 0, x), store(above, 8, y)
            store(block, members[2 * k] * WIDTH, x), store(block, members[2 * k + 1] * WIDTH, y)


@device
def substitute(
    blocks: Pointer, count: int, entries: Pointer, matrices: Pointer, lower: Pointer, block: Pointer,
    carry: Pointer, span: int, strip: Pointer,
) -> None:  # fmt: skip
    """Take one row of the substitution from low l to high, and undo the split."""
    for b in range(0, 5 * count, 5):
        size, mu, lowest, members = (
            blocks[b],
            blocks[b + 1],
            blocks[b + 2],
            pointer(entries, 2 * blocks[b + 3]),
        )
        joined = pointer(strip, 16 * size)
        for k in range(size):
            j = lowest + 2 * k
            below, other = pointer(carry, 16 * (mu * span + j)), lower[j]
            x = load(block, members[2 * k] * WIDTH) + load(below, 0) * other
            y = load(block, members[2 * k + 1] * WIDTH) + load(below, 8) * other
            store(below, 0, x), store(below, 8, y), store(strip, 16 * k, x), store(strip, 16 * k + 8, y)
        _multiply(size, pointer(matrices, blocks[b + 4] + (size + 3) // 4 * 4 * size), strip, joined)
        for k in range(2 * size):
            store(block, members[k] * WIDTH, load(joined, k * WIDTH))
