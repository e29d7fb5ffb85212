"""Sums over l for one pair of orders m, n ≥ 0, at eight values of x = cos β at once.

With a and b as in ``wigner``, the entries of R^l are made of P = u_l(x) a^(m+n) b^(m−n) and
Q = v_l(x) a^(m−n) b^(m+n), where a negative power is that of the conjugate:

    (m, n): Re(P + Q)      (−m, n): Im(P + Q)      (m, −n): Im(Q − P)      (−m, −n): Re(P − Q)

u and v are Jacobi polynomials, scaled so that a step in l takes two multiply-adds. The transform and the sums
over scattered rotations differ only in what they do with the phases, and both are built on this file.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kinso3.base.arrays import Floats, Integers
from kinso3.base.jit import inline, kernel
from kinso3.base.lanes import WIDTH, Lanes, lane, load, pointer, splat, store

Pointer = Any


class Polynomials(NamedTuple):
    """The recurrences up to a degree."""

    offsets: Integers  # (m, n): the row of ``steps`` for l = max(m, n)
    starts: Floats  # (m, n, 2): u and v at l = max(m, n)
    steps: Floats  # (rows, 3): slope and shift of the step from l to l + 1, and the scale at l


@kernel
def _tabulate(offsets: Integers, starts: Floats, steps: Floats) -> None:
    row = 0
    for m in range(len(offsets)):
        for n in range(len(offsets)):
            top, offsets[m, n] = max(m, n), row
            root = 1.0  # √C(2 top, |m − n|), which is also √C(2 top, m + n)
            for k in range(abs(m - n)):
                root *= math.sqrt((2 * top - k) / (k + 1))
            root *= 0.5 if top == 0 else math.sqrt(0.5) if m * n == 0 else 1.0
            starts[m, n, 0] = -root if n > m and (n - m) % 2 else root
            starts[m, n, 1] = -root if n % 2 else root
            below, scale = 1.0, 1.0
            for l in range(top, len(offsets)):
                norm = math.sqrt(((l + 1) ** 2 - m * m) * ((l + 1) ** 2 - n * n))
                above = 1.0
                if l > top:
                    above = below * (l + 1) * math.sqrt((l * l - m * m) * (l * l - n * n)) / (l * norm)
                slope = (l + 1) * (2 * l + 1) * scale / (norm * above)
                steps[row, 0], steps[row, 1], steps[row, 2] = slope, slope * m * n / max(l * l + l, 1), scale
                below, scale, row = scale, above, row + 1


@lru_cache(maxsize=8)
def polynomials(degree: int) -> Polynomials:
    """The tables for a degree."""
    count = degree + 1
    rows = count * (count + 1) * (2 * count + 1) // 6
    tables = Polynomials(np.empty((count, count), np.int64), np.empty((count, count, 2)), np.empty((rows, 3)))
    _tabulate(*tables)
    return tables


@inline
def _centre(l: int) -> int:
    return l * (4 * l * l - 1) // 3 + 2 * l * (l + 1)


@inline
def gather(coefficients: Pointer, steps: Pointer, degree: int, m: int, n: int, terms: Pointer) -> None:
    """Fill ``terms`` with what multiplies Re P, Im P, Re Q and Im Q in Σ (2l+1) ⟨F_l, R^l⟩, for each l."""
    top = max(m, n)
    for l in range(top, degree + 1):
        plus, minus, i = _centre(l) + m * (2 * l + 1), _centre(l) - m * (2 * l + 1), l - top
        cc = coefficients[plus + n]
        sc = coefficients[minus + n] if m else 0.0
        cs = coefficients[plus - n] if n else 0.0
        ss = coefficients[minus - n] if m and n else 0.0
        scale = steps[3 * i + 2] * (2 * l + 1)
        terms[4 * i], terms[4 * i + 1] = scale * (cc + ss), scale * (sc - cs)
        terms[4 * i + 2], terms[4 * i + 3] = scale * (cc - ss), scale * (sc + cs)


@inline
def series(steps: Pointer, terms: Pointer, length: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The four sums over l of ``terms`` times u, u, v and v, for polynomials that start at 1."""
    u, v, u_below, v_below = splat(1.0), splat(1.0), splat(0.0), splat(0.0)
    pr, pi, qr, qi = splat(terms[0]), splat(terms[1]), splat(terms[2]), splat(terms[3])
    for i in range(1, length):
        slope, shift = steps[3 * i - 3], steps[3 * i - 2]
        u, u_below = (x * slope - shift) * u - u_below, u
        v, v_below = (x * slope + shift) * v - v_below, v
        pr, pi = pr + u * terms[4 * i], pi + u * terms[4 * i + 1]
        qr, qi = qr + v * terms[4 * i + 2], qi + v * terms[4 * i + 3]
    return pr, pi, qr, qi


@inline
def accumulate(
    steps: Pointer, sums: Pointer, length: int, x: Lanes, pr: Lanes, pi: Lanes, qr: Lanes, qi: Lanes
) -> None:
    """The transpose of ``series``: add to the four lanes of ``sums`` for each l."""
    u, v, u_below, v_below = splat(1.0), splat(1.0), splat(0.0), splat(0.0)
    for i in range(length):
        at = pointer(sums, 4 * WIDTH * i)
        store(at, 0, load(at, 0) + u * pr), store(at, 8, load(at, 8) + u * pi)
        store(at, 16, load(at, 16) + v * qr), store(at, 24, load(at, 24) + v * qi)
        slope, shift = steps[3 * i], steps[3 * i + 1]
        u, u_below = (x * slope - shift) * u - u_below, u
        v, v_below = (x * slope + shift) * v - v_below, v


@inline
def _drain(at: Pointer, index: int) -> float:
    v = load(at, index)
    store(at, index, splat(0.0))
    low = (lane(v, 0) + lane(v, 4)) + (lane(v, 2) + lane(v, 6))
    return float(low + ((lane(v, 1) + lane(v, 5)) + (lane(v, 3) + lane(v, 7))))


@inline
def scatter(sums: Pointer, steps: Pointer, degree: int, m: int, n: int, coefficients: Pointer) -> None:
    """Add ``sums`` to the coefficients (l, ±m, ±n), and leave it zero."""
    top = max(m, n)
    for l in range(top, degree + 1):
        plus, minus, i = _centre(l) + m * (2 * l + 1), _centre(l) - m * (2 * l + 1), l - top
        at, scale = pointer(sums, 4 * WIDTH * i), steps[3 * i + 2]
        pr, pi, qr, qi = _drain(at, 0), _drain(at, 8), _drain(at, 16), _drain(at, 24)
        coefficients[plus + n] += scale * (pr + qr)
        if m:
            coefficients[minus + n] += scale * (pi + qi)
        if n:
            coefficients[plus - n] += scale * (qi - pi)
            if m:
                coefficients[minus - n] += scale * (pr - qr)
